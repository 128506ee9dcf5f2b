"""Score a site's midnight forecasts of its hourly grid energy, and a plain baseline beside them.

The score is the pinball loss, averaged over the 10th, 50th and 90th percentiles (p10, p50 and p90). For a
quantile level q and an error e (measured less forecast) it is ``max(q * e, (q - 1) * e)``. The baseline
forecasts each hour by the same quantiles of that hour over the 28 days before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wattshed_common.messages.forecasts import Forecast
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.nan_stats import column_quantiles, ratio_or_nan
from wattshed_models.core.state import Floats
from wattshed_models.forecast.calibration import pinball_kwh
from wattshed_models.profiles.hours import SiteHours

_BASELINE_DAYS = 28
_MIN_BASELINE_DAYS = 14
#: The number of days, at the end of the scored period, whose forecasts are kept for the report's plot.
_SAMPLE_DAYS = 7
#: The number of columns in ``ForecastScores.sums``.
SUM_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class ForecastScores:
    """One site's scores as daily sums. A total over any days and sites can be passed to ``accuracy``."""

    #: A row for each day of the site's ``SiteHours``. The columns are the hours scored, the hours within p10
    #: to p90, the pinball loss, and then, over the hours that have a baseline, our loss and the baseline's
    #: loss.
    sums: Floats
    #: The report plots a sample, which is the last week of scored days. This is the row of its first day.
    sample_row: int
    #: The forecasts for those days, by quantile, day and hour.
    sample_kwh: Floats


class ForecastAccuracy(NamedTuple):
    """The accuracy of some forecasts.

    Each field is a number, or an array with one for each row of sums. It is NaN with no hours to score.
    """

    pinball_loss_kwh: Any
    #: Our pinball loss divided by the baseline's loss. Below 1, the forecasts beat the baseline.
    loss_over_baseline: Any
    #: The share of hours that fell within p10 to p90.
    coverage: Any


def score_forecasts(forecasts: Sequence[Forecast], hours: SiteHours) -> ForecastScores | None:
    """Score each forecast on the day on which it was issued. None if no forecast hour was measured."""
    measured_kwh = hours.grid_kwh
    quantiles_kwh = _quantiles_by_day(forecasts, hours)
    loss_kwh = pinball_kwh(measured_kwh, quantiles_kwh)
    baseline_loss_kwh = pinball_kwh(measured_kwh, _baseline_quantiles_kwh(measured_kwh))
    is_scored = np.isfinite(loss_kwh)
    if not is_scored.any():
        return None
    has_baseline = is_scored & np.isfinite(baseline_loss_kwh)
    p10_kwh, _, p90_kwh = quantiles_kwh
    hourly_terms = [
        is_scored,
        (p10_kwh <= measured_kwh) & (measured_kwh <= p90_kwh),
        np.where(is_scored, loss_kwh, 0),
        np.where(has_baseline, loss_kwh, 0),
        np.where(has_baseline, baseline_loss_kwh, 0),
    ]
    scored_rows = np.flatnonzero(is_scored.any(axis=1))
    end_row = scored_rows[-1] + 1
    sample_row = int(max(scored_rows[0], end_row - _SAMPLE_DAYS))
    return ForecastScores(
        sums=np.sum(hourly_terms, axis=2).T,
        sample_row=sample_row,
        sample_kwh=quantiles_kwh[:, sample_row:end_row].copy(),
    )


def accuracy(sums: Floats) -> ForecastAccuracy:
    """The accuracy from one row of ``ForecastScores.sums``, or from each of several rows."""
    hours, covered_hours, loss_kwh, compared_loss_kwh, baseline_loss_kwh = sums.T
    return ForecastAccuracy(
        pinball_loss_kwh=ratio_or_nan(loss_kwh, hours),
        loss_over_baseline=ratio_or_nan(compared_loss_kwh, baseline_loss_kwh),
        coverage=ratio_or_nan(covered_hours, hours),
    )


def _quantiles_by_day(forecasts: Sequence[Forecast], hours: SiteHours) -> Floats:
    """Each forecast's first day, by quantile, day and clock hour. NaN where none was issued."""
    calendar = calendar_of(hours.settings)
    quantiles_kwh = np.full((3, *hours.grid_kwh.shape), np.nan, np.float32)
    first_date = hours.dates[0].item()
    for forecast in forecasts:
        day = calendar.day_at(forecast.issued_s)
        row = (day.date - first_date).days
        if 0 <= row < len(hours.grid_kwh):
            grid = forecast.grid
            quantiles_kwh[:, row, day.clock_hours] = [
                kwh[: day.hours] for kwh in (grid.p10, grid.p50, grid.p90)
            ]
    return quantiles_kwh


def _baseline_quantiles_kwh(measured_kwh: Floats) -> Floats:
    padding = np.full((_BASELINE_DAYS, 24), np.nan, measured_kwh.dtype)
    earlier_kwh = np.vstack([padding, measured_kwh[:-1]])
    # A column for each day and hour, holding that hour on the 28 days before.
    windows_kwh = sliding_window_view(earlier_kwh, _BASELINE_DAYS, axis=0).reshape(-1, _BASELINE_DAYS).T
    known_days = np.isfinite(windows_kwh).sum(axis=0)
    quantiles_kwh = np.where(
        known_days >= _MIN_BASELINE_DAYS, column_quantiles(windows_kwh, known_days), np.nan
    )
    return quantiles_kwh.reshape(3, -1, 24)
