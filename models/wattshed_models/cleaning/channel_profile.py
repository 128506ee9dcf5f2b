"""A channel's typical day and its last eight days of hourly energy, from which its gaps are imputed.

The constants are our choices, set before any scoring and fitted to no data.

To impute is to estimate a missing value. The day types are workday and weekend. A closed day is one that no
longer accepts late readings.
"""

from typing import NamedTuple

import msgspec
import numpy as np

from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats, State

#: Eight days are enough to reach the last day of the same type, and the day before a gap.
RECENT_HOURS = 8 * DAY_S // HOUR_S
#: Positions along the middle axis of ``ChannelProfile.moments``. The sum of squares is third.
MOMENT_COUNT = 0
MOMENT_SUM = 1
#: The moments are multiplied by this each day, so the typical day averages about the last 20 days.
_DAILY_DECAY = 0.95
#: With this many days of one type, that type's own mean counts as much as the mean of all days.
_DAY_TYPE_PRIOR_DAYS = 12.0
#: The weight of the all-hours mean in each hour's mean. It matters only for an hour never measured.
_ALL_HOURS_PRIOR_DAYS = 1e-6
#: Variance added to an hour that has been measured on few days, as a share of its squared mean.
_PRIOR_RELATIVE_VARIANCE = 0.3


class ChannelProfile(State):
    """What has been learned of one channel from its closed days."""

    #: Decayed count, sum and sum of squares of hourly kWh. The axes are day type (weekend first),
    #: moment, and clock hour.
    moments: Floats = msgspec.field(default_factory=lambda: np.zeros((2, 3, 24), np.float32))
    #: The hours up to ``recent_end_s``, NaN where not measured.
    recent_kwh: Floats = msgspec.field(default_factory=lambda: np.full(RECENT_HOURS, np.nan, np.float32))
    recent_end_s: int = 0

    def learn(self, day: LocalDay, hourly_kwh: Floats) -> None:
        is_measured = ~np.isnan(hourly_kwh)
        if is_measured.any():
            kwh = np.where(is_measured, hourly_kwh, 0.0)
            self.moments *= _DAILY_DECAY
            self.moments[int(day.is_workday)][:, day.clock_hours] += (is_measured, kwh, kwh * kwh)
        skipped_hours = min(max(day.start_s - self.recent_end_s, 0) // HOUR_S, RECENT_HOURS)
        joined_kwh = np.concatenate([self.recent_kwh, np.full(skipped_hours, np.nan), hourly_kwh])
        self.recent_kwh = joined_kwh[-RECENT_HOURS:].astype(np.float32)
        self.recent_end_s = day.end_s

    def recent_kwh_at(self, hour_starts_s: np.ndarray) -> Floats:
        """The energy of the given hours, or NaN outside the last eight closed days."""
        index = RECENT_HOURS + (hour_starts_s - self.recent_end_s) // HOUR_S
        is_held = (index >= 0) & (index < RECENT_HOURS)
        return np.where(is_held, self.recent_kwh[np.clip(index, 0, RECENT_HOURS - 1)], np.nan)


class TypicalDay(NamedTuple):
    """A channel's hourly energy on a typical day."""

    #: By day type (weekend first) and clock hour.
    mean_kwh: Floats
    #: The standard deviation, by clock hour.
    deviation_kwh: Floats


def typical_day(moments: Floats) -> TypicalDay:
    """The typical day from a profile's moments, which must hold at least one measured hour.

    Weekends are few, so each day type's mean is pulled ("shrunk") towards the mean of all days: ``(type_sum +
    k * all_days_mean) / (type_count + k)``, where ``k`` is ``_DAY_TYPE_PRIOR_DAYS``.
    """
    count, total, squares = moments.sum(axis=0, dtype=np.float64)
    prior = _ALL_HOURS_PRIOR_DAYS
    mean = (total + prior * total.sum() / count.sum()) / (count + prior)
    mean_square = (squares + prior * squares.sum() / count.sum()) / (count + prior)
    shrunk_total = moments[:, MOMENT_SUM] + _DAY_TYPE_PRIOR_DAYS * mean
    shrunk_count = moments[:, MOMENT_COUNT] + _DAY_TYPE_PRIOR_DAYS
    sample_variance = np.maximum(mean_square - mean**2, 0.0)
    prior_variance = _PRIOR_RELATIVE_VARIANCE * mean**2 / (1 + count)
    return TypicalDay(
        mean_kwh=shrunk_total / shrunk_count,
        deviation_kwh=np.sqrt(sample_variance + prior_variance),
    )
