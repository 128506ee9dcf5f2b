"""What a channel usually does, and what it did in the last week: all that imputation knows."""

import msgspec
import numpy as np

from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats, State

#: Enough to reach the last day of the same type, and the day before a gap.
RECENT_HOURS = 8 * DAY_S // HOUR_S
_DAILY_DECAY = 0.95
#: Days of evidence at which a day type's own mean counts as much as the mean of all days.
_DAY_TYPE_PRIOR_DAYS = 12.0


class ChannelProfile(State):
    #: Decayed count, sum and sum of squares of kWh, by day type (weekend first) and clock hour.
    moments: Floats = msgspec.field(default_factory=lambda: np.zeros((2, 3, 24), np.float32))
    recent_kwh: Floats = msgspec.field(default_factory=lambda: np.full(RECENT_HOURS, np.nan, np.float32))
    recent_end_s: int = 0

    def learn(self, day: LocalDay, hourly_kwh: Floats) -> None:
        measured = ~np.isnan(hourly_kwh)
        if measured.any():
            kwh = np.where(measured, hourly_kwh, 0.0)
            self.moments *= _DAILY_DECAY
            self.moments[int(day.is_workday)][:, day.clock_hours] += (measured, kwh, kwh * kwh)
        skipped = min(max(day.start_s - self.recent_end_s, 0) // HOUR_S, RECENT_HOURS)
        joined = np.concatenate([self.recent_kwh, np.full(skipped, np.nan), hourly_kwh])
        self.recent_kwh = joined[-RECENT_HOURS:].astype(np.float32)
        self.recent_end_s = day.end_s

    def recent_at(self, hour_starts_s: np.ndarray) -> Floats:
        index = RECENT_HOURS + (hour_starts_s - self.recent_end_s) // HOUR_S
        inside = (index >= 0) & (index < RECENT_HOURS)
        return np.where(inside, self.recent_kwh[np.clip(index, 0, RECENT_HOURS - 1)], np.nan)


def usual_kwh(moments: Floats) -> tuple[Floats, Floats]:
    """Mean by day type and clock hour, and deviation by clock hour. Needs one measured hour."""
    count, total, squares = moments.sum(axis=0, dtype=np.float64)
    # A faint pull towards the overall mean covers hours that have never been seen.
    faint = 1e-6
    mean = (total + faint * total.sum() / count.sum()) / (count + faint)
    mean_square = (squares + faint * squares.sum() / count.sum()) / (count + faint)
    by_day_type = (moments[:, 1] + _DAY_TYPE_PRIOR_DAYS * mean) / (moments[:, 0] + _DAY_TYPE_PRIOR_DAYS)
    variance = np.maximum(mean_square - mean**2, 0.0) + 0.3 * mean**2 / (1 + count)
    return by_day_type, np.sqrt(variance)
