"""How like the measured homes the synthetic ones are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from wattshed_models.core.state import Floats
from wattshed_models.synthesis.days import DayTable

#: Days that differ by no more than this in any slot are the same day, as meters record to the Wh.
_SAME_KWH = 0.001
_DAYS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class FleetSummary:
    """Load in kW, by slot where it is an array."""

    mean_day_kw: Floats
    daily_peaks_kw: Floats
    #: The standard deviation of a home's daily energy, averaged over the homes.
    home_spread_kwh: float
    #: The same for the mean of all the homes, which shows how far they move together.
    fleet_spread_kwh: float

    @classmethod
    def of(cls, tables: Sequence[DayTable]) -> "FleetSummary":
        kw = np.vstack([table.kwh for table in tables]) * tables[0].slots / 24
        totals_kwh = [table.kwh.sum(axis=1) for table in tables]
        day = np.unique(np.concatenate([table.dates.ordinal for table in tables]), return_inverse=True)[1]
        homes = np.bincount(day)
        fleet_kwh = np.bincount(day, np.concatenate([each - each.mean() for each in totals_kwh])) / homes
        spread_kwh = float(np.mean([each.std() for each in totals_kwh]))
        return cls(
            kw.mean(axis=0), kw.max(axis=1), spread_kwh, float(fleet_kwh[homes >= homes.max() / 2].std())
        )


def percent_off(found: Floats | float, wanted: Floats | float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * np.subtract(found, wanted) / np.abs(wanted)


def rmse_percent(found: Floats, wanted: Floats) -> Floats:
    """Root mean square error over the mean size of what was wanted, along the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * np.sqrt(np.mean((found - wanted) ** 2, axis=-1)) / np.abs(wanted).mean(axis=-1)


def errors_percent(synthetic: FleetSummary, measured: FleetSummary) -> dict[str, float]:
    hourly = (each.mean_day_kw.reshape(24, -1).mean(axis=1) for each in (synthetic, measured))
    errors = {
        "mean day RMSE": rmse_percent(synthetic.mean_day_kw, measured.mean_day_kw),
        "worst hour": max(percent_off(*hourly), key=abs),
        "energy": percent_off(synthetic.mean_day_kw.sum(), measured.mean_day_kw.sum()),
        "mean daily peak": percent_off(synthetic.daily_peaks_kw.mean(), measured.daily_peaks_kw.mean()),
        "95th-percentile daily peak": percent_off(
            *(float(np.quantile(each.daily_peaks_kw, 0.95)) for each in (synthetic, measured))
        ),
        "a home's day-to-day spread": percent_off(synthetic.home_spread_kwh, measured.home_spread_kwh),
        "the fleet's day-to-day spread": percent_off(synthetic.fleet_spread_kwh, measured.fleet_spread_kwh),
    }
    return {name: float(error) for name, error in errors.items()}


def copied_days(synthetic_kwh: Floats, measured_kwh: Floats) -> int:
    """How many synthetic days equal some measured day. Only days of about equal energy are compared."""
    measured_kwh = measured_kwh[np.argsort(measured_kwh.sum(axis=1))]
    synthetic_kwh = synthetic_kwh[np.argsort(synthetic_kwh.sum(axis=1))]
    totals_kwh, margin_kwh = measured_kwh.sum(axis=1), _SAME_KWH * measured_kwh.shape[1]
    copies = 0
    for first in range(0, len(synthetic_kwh), _DAYS_AT_ONCE):
        days = synthetic_kwh[first : first + _DAYS_AT_ONCE]
        near = slice(*np.searchsorted(totals_kwh, (days[0].sum() - margin_kwh, days[-1].sum() + margin_kwh)))
        copies += int((cdist(days, measured_kwh[near], "chebyshev") <= _SAME_KWH).any(axis=1).sum())
    return copies
