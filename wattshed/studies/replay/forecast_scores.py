"""How a site's midnight forecasts did, beside the percentiles of the same hour over 28 days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wattshed_common.messages.forecasts import Forecast
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.state import Floats
from wattshed_models.profiles.hours import SiteHours
from wattshed_models.profiles.monthly import column_quantiles

_LEVELS = np.array([0.1, 0.5, 0.9])[:, None, None]
_BASELINE_DAYS = 28
_FEWEST_BASELINE_DAYS = 14
_SAMPLE_DAYS = 7
#: The columns of ``ForecastScores.sums``. The last two are over the hours that have a baseline.
HOURS, COVERED, PINBALL, COMPARED, BASELINE = range(5)


@dataclass(frozen=True, eq=False)
class ForecastScores:
    #: A row for each day of the site's hours.
    sums: Floats
    #: The last days that were scored: the first one's row, and p10, p50 and p90 by day and hour.
    sample_row: int
    sample_kwh: Floats


def score_forecasts(forecasts: Sequence[Forecast], hours: SiteHours) -> ForecastScores | None:
    actual_kwh, calendar = hours.grid_kwh, calendar_of(hours.settings)
    bands_kwh = np.full((3, *actual_kwh.shape), np.nan, np.float32)
    first_date = hours.dates[0].item()
    for forecast in forecasts:
        day, grid = calendar.day_at(forecast.issued_s), forecast.grid
        if 0 <= (row := (day.date - first_date).days) < len(actual_kwh):
            bands_kwh[:, row, day.clock_hours] = [kwh[: day.hours] for kwh in (grid.p10, grid.p50, grid.p90)]
    pinball_kwh, baseline_kwh = (_pinball(kwh, actual_kwh) for kwh in (bands_kwh, _baseline(actual_kwh)))
    is_scored = np.isfinite(pinball_kwh)
    if not is_scored.any():
        return None
    is_compared = is_scored & np.isfinite(baseline_kwh)
    by_hour = [
        is_scored,
        (bands_kwh[0] <= actual_kwh) & (actual_kwh <= bands_kwh[2]),
        np.where(is_scored, pinball_kwh, 0),
        np.where(is_compared, pinball_kwh, 0),
        np.where(is_compared, baseline_kwh, 0),
    ]
    rows = np.flatnonzero(is_scored.any(axis=1))
    first = max(rows[0], rows[-1] + 1 - _SAMPLE_DAYS)
    return ForecastScores(np.sum(by_hour, axis=2).T, int(first), bands_kwh[:, first : rows[-1] + 1].copy())


def accuracy(sums: Floats) -> Floats:
    """Pinball loss, its ratio to the baseline's, and coverage, from sums along the last axis."""
    over = sums[..., [HOURS, BASELINE, HOURS]]
    return sums[..., [PINBALL, COMPARED, COVERED]] / np.where(over > 0, over, np.nan)


def _pinball(bands_kwh: Floats, actual_kwh: Floats) -> Floats:
    error_kwh = actual_kwh - bands_kwh
    return np.maximum(_LEVELS * error_kwh, (_LEVELS - 1) * error_kwh).mean(axis=0)


def _baseline(kwh: Floats) -> Floats:
    earlier = np.vstack([np.full((_BASELINE_DAYS, 24), np.nan, kwh.dtype), kwh[:-1]])
    windows = sliding_window_view(earlier, _BASELINE_DAYS, axis=0).reshape(-1, _BASELINE_DAYS).T
    count = np.isfinite(windows).sum(axis=0)
    return np.where(count >= _FEWEST_BASELINE_DAYS, column_quantiles(windows, count), np.nan).reshape(
        3, -1, 24
    )
