"""Forecast accuracy beside the 28-day baseline: ``python -m benchmarks.forecast``.

Each home is replayed day by day. A forecast issued at local midnight is scored on that day's hours,
after the first eight weeks. Observed temperature stands in for its forecast.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.weather_homes import HomeWithWeather, is_set_aside, load_homes
from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, save
from wattshed_models.forecast import Forecaster, group_bands, sum_forecasts
from wattshed_models.forecast.calibration import pinball_kwh
from wattshed_models.weather import WeatherModel

WARM_UP_DAYS = 56
BASELINE_DAYS = 28


@dataclass
class Replay:
    days: list[Day]
    forecasts: list[Forecast]
    cpu_s: float
    saved_bytes: int


def replay(home: HomeWithWeather, hour: int = 0) -> Replay:
    """The forecast of each day, as issued this many hours after midnight."""
    forecaster, weather, context, days = Forecaster(), WeatherModel(), home.context, home.days()
    forecasts, cpu_s = [], 0.0
    for day in days:
        began_s = time.process_time()
        forecasts.append(forecaster.forecast(day.local.start_s, [], weather, context, is_daily=True))
        if hour:
            issued_s = day.local.start_s + hour * HOUR_S
            forecasts[-1] = forecaster.forecast(issued_s, [so_far(day, hour)], weather, context, False)
        forecaster.learn(day, context)
        cpu_s += time.process_time() - began_s
        weather.learn(day, context)
    return Replay(days, forecasts, cpu_s, len(save(forecaster)))


def so_far(day: Day, hours: int) -> Day:
    def hidden(values: Floats | None) -> Floats | None:
        return None if values is None else np.where(np.arange(len(values)) < hours, values, np.nan)

    return replace(day, **{name: hidden(getattr(day, name)) for name in ("grid_kwh", "solar_kwh", "temp_c")})


def _rows(bands: Bands) -> Floats:
    return np.array([bands.mean, bands.p10, bands.p50, bands.p90])


def _baseline_kwh(by_clock: Floats) -> Floats:
    """Rows for p10, p50 and p90 of each clock hour's known values."""
    counts = (~np.isnan(by_clock)).sum(axis=0)
    ordered = np.sort(by_clock, axis=0)
    position = np.array([[0.1], [0.5], [0.9]]) * np.maximum(counts - 1, 0)
    below, above = (np.take_along_axis(ordered, to(position).astype(int), 0) for to in (np.floor, np.ceil))
    return below + (above - below) * (position % 1)


def scored_hours(
    run: Replay, series: str = "grid", first_day: int = WARM_UP_DAYS, days_ahead: int = 0,
    hours: slice = slice(None),
) -> Floats:  # fmt: skip
    """Rows for the actual value, our mean and three quantiles, and the baseline's three."""
    actual = [getattr(day, f"{series}_kwh") for day in run.days]
    by_clock = np.array([by_clock_hour(kwh, day.local) for kwh, day in zip(actual, run.days, strict=True)])
    columns = []
    for issue in range(first_day, len(run.days) - days_ahead):
        forecast, local = run.forecasts[issue], run.days[issue + days_ahead].local
        leads = (local.hour_edges_s[:-1][hours] - forecast.start_s) // HOUR_S
        ours = _rows(getattr(forecast, series))[:, leads.clip(max=47)]
        baseline = _baseline_kwh(by_clock[max(issue - BASELINE_DAYS, 0) : issue])[:, local.clock_hours[hours]]
        columns.append(np.vstack([actual[issue + days_ahead][hours], ours, baseline]))
    table = np.hstack(columns).round(9)
    return table[:, ~np.isnan(table).any(axis=0)]


def scores(table: Floats) -> tuple[float, float, float, float]:
    """Our pinball loss, the baseline's, and the share of hours inside each one's band."""
    actual_kwh, bands = table[0], (table[2:5], table[5:8])
    losses = [pinball_kwh(actual_kwh, band).mean() for band in bands]
    inside = [((band[0] <= actual_kwh) & (actual_kwh <= band[2])).mean() for band in bands]
    return losses[0], losses[1], inside[0], inside[1]


def show(label: str, tables: Sequence[Floats]) -> None:
    table = np.hstack(tables)
    ours, baseline, covered, baseline_covered = scores(table)
    worst = max(scores(home)[0] / scores(home)[1] for home in tables)
    bias = (table[1] - table[0]).mean() / np.abs(table[0]).mean()
    print(
        f"| {label} | {len(tables)} | {ours:.4f} | {baseline:.4f} | {ours / baseline:.3f} | {worst:.3f} "
        f"| {covered:.1%} | {baseline_covered:.1%} | {bias:+.1%} |",
        flush=True,
    )


def group_hours(runs: Sequence[Replay]) -> Iterator[tuple[Day, Floats, list[Forecast]]]:
    """After the warm-up, each day that all the homes have: its summed grid and their forecasts."""
    by_date = [
        {day.local.date: (day, forecast) for day, forecast in zip(run.days, run.forecasts, strict=True)}
        for run in runs
    ]
    for date in sorted(set.intersection(*(set(list(days)[WARM_UP_DAYS:]) for days in by_date))):
        days, forecasts = zip(*(days[date] for days in by_date), strict=True)
        yield days[0], np.sum([day.grid_kwh for day in days], axis=0), list(forecasts)


def show_group(label: str, runs: Sequence[Replay]) -> None:
    columns = []
    for day, actual_kwh, forecasts in group_hours(runs):
        bands = group_bands(sum_forecasts(forecasts, 0, "all", "", day.local.start_s))
        columns.append(np.vstack([actual_kwh, _rows(bands)[1:, : day.local.hours]]))
    table = np.hstack(columns)
    actual_kwh, low, middle, high = table[:, ~np.isnan(table[0])]
    below, under_half, above = np.mean([actual_kwh < low, actual_kwh < middle, actual_kwh > high], axis=1)
    print(
        f"| {label} | {len(runs)} | {1 - below - above:.1%} | {below:.1%} | {under_half:.1%} | {above:.1%} |"
    )


def _show_homes() -> dict[str, list[Replay]]:
    fleets = {}
    for name in ("sydney_homes", "sydney_homes_later", "london_homes", "ev_mix"):
        homes = load_homes(name)
        for with_weather in (True, False) if homes[0].station else (False,):
            label = f"{name}, {'with' if with_weather else 'no'} weather"
            fleets[label] = [replay(home if with_weather else replace(home, station=None)) for home in homes]
            tables = [scored_hours(run) for run in fleets[label]]
            show(label, tables)
            show("set aside", [table for index, table in enumerate(tables) if is_set_aside(name, index)])
    return fleets


def _show_other_horizons(sydney: Sequence[Replay]) -> None:
    aside = [index for index in range(len(sydney)) if is_set_aside("sydney_homes", index)]
    runs, homes = [sydney[index] for index in aside], load_homes("sydney_homes")
    show("set aside: second day", [scored_hours(run, days_ahead=1) for run in runs])
    show(
        "set aside: days 2 to 14",
        [scored_hours(replace(run, days=run.days[:14]), first_day=1) for run in runs],
    )
    evening = slice(17, 20)
    show("set aside: 17 to 20 h, from midnight", [scored_hours(run, hours=evening) for run in runs])
    show(
        "set aside: 17 to 20 h, from 17 h", [scored_hours(replay(homes[i], 17), hours=evening) for i in aside]
    )
    (home,) = load_homes("solar_home")
    daily, refreshed = replay(home), replay(home, 11)
    show("solar_home's last year: grid", [scored_hours(daily, first_day=730)])
    show("load", [scored_hours(daily, "load", 730)])
    show("solar, 8 to 17 h", [scored_hours(daily, "solar", 730, hours=slice(8, 17))])
    show(
        "solar, 8 to 17 h, no weather",
        [scored_hours(replay(replace(home, station=None)), "solar", 730, hours=slice(8, 17))],
    )
    show("solar, 11 to 15 h, from midnight", [scored_hours(daily, "solar", 730, hours=slice(11, 15))])
    show("solar, 11 to 15 h, from 11 h", [scored_hours(refreshed, "solar", 730, hours=slice(11, 15))])
    for label, run in (("A grid-only home", sydney[0]), ("The solar home", daily)):
        print(
            f"{label}: {1e3 * run.cpu_s / len(run.days):.2f} ms of CPU a day, {run.saved_bytes:,} bytes saved"
        )


def main() -> None:
    print("| Data | Homes | Pinball | Baseline | Ratio | Worst home | In band | Baseline | Bias of mean |")
    fleets = _show_homes()
    _show_other_horizons(fleets["sydney_homes, with weather"])
    _show_groups(fleets)


def _show_groups(fleets: dict[str, list[Replay]]) -> None:
    print("\n| Group | Homes | In band | Below p10 | Below p50 | Above p90 |")
    for label, runs in fleets.items():
        show_group(label, runs)
    later = fleets["sydney_homes_later, no weather"]
    aside = [run for index, run in enumerate(later) if is_set_aside("sydney_homes_later", index)]
    for size in (3, len(aside)):
        show_group("sydney_homes_later, set aside", aside[:size])


if __name__ == "__main__":
    main()
