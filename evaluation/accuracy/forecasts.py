"""Replay a home through the forecaster, and score its forecasts beside a simple baseline.

The baseline's quantiles for an hour are those of the same clock hour over the previous 28 days.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from training.homes_with_weather import HomeWithWeather
from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, save
from wattshed_models.forecast import Forecaster, group_bands, sum_forecasts
from wattshed_models.forecast.calibration import pinball_kwh
from wattshed_models.forecast.timeline import HORIZON_HOURS
from wattshed_models.weather import WeatherModel

#: The days at the start of each home that are learned from but not scored.
WARM_UP_DAYS = 56
BASELINE_DAYS = 28

# The rows of the table that ``scored_hours`` returns. Each set of quantiles is p10, p50 and p90.
ACTUAL_ROW = 0
MEAN_ROW = 1
_QUANTILE_ROWS = slice(2, 5)
_BASELINE_ROWS = slice(5, 8)


@dataclass
class ForecastReplay:
    """A home's days, the forecast that was issued on each, and what the forecaster cost."""

    days: list[Day]
    forecasts: list[Forecast]
    cpu_s: float
    saved_bytes: int


class ForecastScore(NamedTuple):
    """The mean pinball loss, and the share of hours from p10 to p90, for the forecast and the baseline."""

    loss_kwh: float
    baseline_loss_kwh: float
    coverage: float
    baseline_coverage: float

    @property
    def loss_ratio(self) -> float:
        return self.loss_kwh / self.baseline_loss_kwh


def replay(home: HomeWithWeather, issue_hour: int = 0) -> ForecastReplay:
    """Forecast each day ``issue_hour`` hours after its midnight, and then learn from that day."""
    forecaster, weather = Forecaster(), WeatherModel()
    context, days = home.context, home.days()
    forecasts = []
    cpu_s = 0.0
    for day in days:
        started_s = time.process_time()
        # The service makes the midnight forecast every day, whether or not it refreshes it later.
        forecast = forecaster.forecast(day.local.start_s, [], weather, context, is_daily=True)
        if issue_hour:
            issued_s = day.local.start_s + issue_hour * HOUR_S
            today = first_hours_of(day, issue_hour)
            forecast = forecaster.forecast(issued_s, [today], weather, context, is_daily=False)
        forecasts.append(forecast)
        forecaster.learn(day, context)
        cpu_s += time.process_time() - started_s
        weather.learn(day, context)
    return ForecastReplay(days=days, forecasts=forecasts, cpu_s=cpu_s, saved_bytes=len(save(forecaster)))


def first_hours_of(day: Day, hours: int) -> Day:
    """The day as it was known after this many hours: later grid, solar and temperature values are NaN."""

    def truncated(values: Floats | None) -> Floats | None:
        if values is None:
            return None
        return np.where(np.arange(len(values)) < hours, values, np.nan)

    return replace(
        day,
        grid_kwh=truncated(day.grid_kwh),
        solar_kwh=truncated(day.solar_kwh),
        temp_c=truncated(day.temp_c),
    )


def _band_rows(bands: Bands) -> Floats:
    return np.array([bands.mean, bands.p10, bands.p50, bands.p90])


def _baseline_kwh(history_kwh: Floats) -> Floats:
    """Rows for p10, p50 and p90 of each column's known values, interpolated between order statistics."""
    known_counts = (~np.isnan(history_kwh)).sum(axis=0)
    ordered_kwh = np.sort(history_kwh, axis=0)  # NaN sorts last.
    rank = np.array([[0.1], [0.5], [0.9]]) * np.maximum(known_counts - 1, 0)
    below_kwh = np.take_along_axis(ordered_kwh, np.floor(rank).astype(int), axis=0)
    above_kwh = np.take_along_axis(ordered_kwh, np.ceil(rank).astype(int), axis=0)
    return below_kwh + (above_kwh - below_kwh) * (rank % 1)


def scored_hours(
    run: ForecastReplay,
    series: str = "grid",
    first_day: int = WARM_UP_DAYS,
    days_ahead: int = 0,
    hours: slice = slice(None),
) -> Floats:
    """A table in kWh with a column for each hour that has an actual value, a forecast and a baseline.

    Its rows are the actual value, the forecast's mean and three quantiles, and the baseline's three.

    Parameters
    ----------
    series
        ``grid``, ``load`` or ``solar``.
    first_day
        The index of the first day whose forecast is scored.
    days_ahead
        0 scores each forecast on the day of its issue, and 1 on the next day.
    hours
        Which hours of that day to score.
    """
    actual_kwh = [getattr(day, f"{series}_kwh") for day in run.days]
    by_clock_kwh = np.array(
        [by_clock_hour(kwh, day.local) for kwh, day in zip(actual_kwh, run.days, strict=True)]
    )
    day_tables = []
    for issue_day in range(first_day, len(run.days) - days_ahead):
        forecast = run.forecasts[issue_day]
        scored_day = issue_day + days_ahead
        local = run.days[scored_day].local
        lead_hours = (local.hour_edges_s[:-1][hours] - forecast.start_s) // HOUR_S
        # Two days that include a clock change can be an hour longer than the horizon.
        forecast_kwh = _band_rows(getattr(forecast, series))[:, lead_hours.clip(max=HORIZON_HOURS - 1)]
        history_kwh = by_clock_kwh[max(issue_day - BASELINE_DAYS, 0) : issue_day]
        baseline_kwh = _baseline_kwh(history_kwh)[:, local.clock_hours[hours]]
        day_tables.append(np.vstack([actual_kwh[scored_day][hours], forecast_kwh, baseline_kwh]))
    # Rounded, so that floating-point error cannot put a value outside a band that it lies on the edge of.
    table = np.hstack(day_tables).round(9)
    return table[:, ~np.isnan(table).any(axis=0)]


def scores(table: Floats) -> ForecastScore:
    """Score a table from ``scored_hours``."""
    actual_kwh = table[ACTUAL_ROW]

    def coverage(quantiles_kwh: Floats) -> float:
        p10_kwh, _, p90_kwh = quantiles_kwh
        return ((p10_kwh <= actual_kwh) & (actual_kwh <= p90_kwh)).mean()

    return ForecastScore(
        loss_kwh=pinball_kwh(actual_kwh, table[_QUANTILE_ROWS]).mean(),
        baseline_loss_kwh=pinball_kwh(actual_kwh, table[_BASELINE_ROWS]).mean(),
        coverage=coverage(table[_QUANTILE_ROWS]),
        baseline_coverage=coverage(table[_BASELINE_ROWS]),
    )


def scored_group_hours(runs: Sequence[ForecastReplay]) -> Floats:
    """Rows for the homes' summed grid energy and for its forecast p10, p50 and p90, in kWh.

    There is a column for each hour after the warm-up in which every home was measured.
    """
    day_tables = []
    for days, forecasts in _common_days(runs):
        local = days[0].local
        actual_kwh = np.sum([day.grid_kwh for day in days], axis=0)
        summed = sum_forecasts(forecasts, partition=0, group="all", feeder="", issued_s=local.start_s)
        bands = group_bands(summed)
        day_tables.append(np.vstack([actual_kwh, _band_rows(bands)[1:, : local.hours]]))
    table = np.hstack(day_tables)
    return table[:, ~np.isnan(table[ACTUAL_ROW])]


def _common_days(runs: Sequence[ForecastReplay]) -> Iterator[tuple[list[Day], list[Forecast]]]:
    """Every home's day and forecast, for each date that all of them have after their warm-up."""
    homes_by_date = [
        {day.local.date: (day, forecast) for day, forecast in zip(run.days, run.forecasts, strict=True)}
        for run in runs
    ]
    scored_dates = [set(list(by_date)[WARM_UP_DAYS:]) for by_date in homes_by_date]
    for date in sorted(set.intersection(*scored_dates)):
        days, forecasts = zip(*(by_date[date] for by_date in homes_by_date), strict=True)
        yield list(days), list(forecasts)
