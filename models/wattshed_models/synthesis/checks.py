"""Measures of how closely synthetic homes resemble the measured homes that they were fitted to.

A *slot* is one of a day's equal intervals, such as a half hour.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from wattshed_models.core.state import Floats
from wattshed_models.synthesis.days import DayTable

#: Two days count as the same if no slot differs by more than this, since meters record to the Wh.
_SAME_WITHIN_KWH = 0.001
#: Synthetic days are compared in batches of this size, to limit memory.
_BATCH_DAYS = 500


@dataclass(frozen=True, eq=False)
class FleetSummary:
    """The statistics by which two fleets of homes are compared."""

    #: The mean load of one home in each slot of the day.
    mean_day_kw: Floats
    #: The highest slot of every day of every home.
    daily_peaks_kw: Floats
    #: The standard deviation of a home's daily energy, averaged over the homes.
    home_spread_kwh: float
    #: The standard deviation of the fleet's daily energy per home, which shows how far they move together.
    fleet_spread_kwh: float

    @classmethod
    def of(cls, tables: Sequence[DayTable]) -> "FleetSummary":
        """Summarise a table of days for each home."""
        load_kw = np.vstack([table.kwh for table in tables]) * tables[0].slots / 24
        daily_kwh_by_home = [table.kwh.sum(axis=1) for table in tables]

        # Each home's own mean is removed, so that a home's missing days do not move the fleet's mean.
        anomalies_kwh = np.concatenate([daily_kwh - daily_kwh.mean() for daily_kwh in daily_kwh_by_home])
        ordinals = np.concatenate([table.dates.ordinal for table in tables])
        _, date_index = np.unique(ordinals, return_inverse=True)
        home_counts = np.bincount(date_index)
        fleet_anomaly_kwh = np.bincount(date_index, weights=anomalies_kwh) / home_counts
        has_most_homes = home_counts >= home_counts.max() / 2
        return cls(
            mean_day_kw=load_kw.mean(axis=0),
            daily_peaks_kw=load_kw.max(axis=1),
            home_spread_kwh=float(np.mean([daily_kwh.std() for daily_kwh in daily_kwh_by_home])),
            fleet_spread_kwh=float(fleet_anomaly_kwh[has_most_homes].std()),
        )

    @property
    def hourly_mean_day_kw(self) -> Floats:
        return self.mean_day_kw.reshape(24, -1).mean(axis=1)

    @property
    def p95_daily_peak_kw(self) -> float:
        return float(np.quantile(self.daily_peaks_kw, 0.95))


def percent_off(value: Floats | float, reference: Floats | float) -> Floats:
    """The signed error of a value, in per cent of the size of its reference.

    >>> float(percent_off(1.5, reference=2.0))
    -25.0
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * np.subtract(value, reference) / np.abs(reference)


def rmse_percent(values: Floats, reference: Floats) -> Floats:
    """The root mean square error along the last axis, in per cent of the reference's mean absolute value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * np.sqrt(np.mean((values - reference) ** 2, axis=-1)) / np.abs(reference).mean(axis=-1)


def errors_percent(synthetic: FleetSummary, measured: FleetSummary) -> dict[str, float]:
    """The synthetic fleet's error in each statistic, under the name that reports show."""
    hourly_errors = percent_off(synthetic.hourly_mean_day_kw, measured.hourly_mean_day_kw)
    errors = {
        "mean day RMSE": rmse_percent(synthetic.mean_day_kw, measured.mean_day_kw),
        "worst hour": max(hourly_errors, key=abs),
        "energy": percent_off(synthetic.mean_day_kw.sum(), measured.mean_day_kw.sum()),
        "mean daily peak": percent_off(synthetic.daily_peaks_kw.mean(), measured.daily_peaks_kw.mean()),
        "95th-percentile daily peak": percent_off(synthetic.p95_daily_peak_kw, measured.p95_daily_peak_kw),
        "a home's day-to-day spread": percent_off(synthetic.home_spread_kwh, measured.home_spread_kwh),
        "the fleet's day-to-day spread": percent_off(synthetic.fleet_spread_kwh, measured.fleet_spread_kwh),
    }
    return {name: float(error) for name, error in errors.items()}


def copied_days(synthetic_kwh: Floats, measured_kwh: Floats) -> int:
    """The number of synthetic days that equal some measured day. Both tables have a row for each day."""
    # Equal days have nearly equal energy, so sorting by energy leaves few days to compare with each batch.
    measured_kwh = measured_kwh[np.argsort(measured_kwh.sum(axis=1))]
    synthetic_kwh = synthetic_kwh[np.argsort(synthetic_kwh.sum(axis=1))]
    measured_totals_kwh = measured_kwh.sum(axis=1)
    margin_kwh = _SAME_WITHIN_KWH * measured_kwh.shape[1]
    copies = 0
    for start in range(0, len(synthetic_kwh), _BATCH_DAYS):
        batch_kwh = synthetic_kwh[start : start + _BATCH_DAYS]
        first = np.searchsorted(measured_totals_kwh, batch_kwh[0].sum() - margin_kwh)
        end = np.searchsorted(measured_totals_kwh, batch_kwh[-1].sum() + margin_kwh)
        largest_difference_kwh = cdist(batch_kwh, measured_kwh[first:end], metric="chebyshev")
        copies += int((largest_difference_kwh <= _SAME_WITHIN_KWH).any(axis=1).sum())
    return copies
