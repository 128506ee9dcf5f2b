"""Convert a local day's elapsed hours, of which there are 23 to 25, to the 24 hours of the clock."""

import numpy as np

from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.nan_stats import known_mean_by_group
from wattshed_models.core.state import Floats


def by_clock_hour(values: Floats | None, day: LocalDay) -> Floats:
    """One value for each clock hour, from one for each elapsed hour. ``None`` gives 24 NaNs.

    When daylight saving starts, the skipped hour is NaN. When it ends, the repeated hour is the mean
    of its two values.
    """
    if values is None:
        return np.full(24, np.nan)
    if day.hours == 24:
        return values
    return known_mean_by_group(values, groups=day.clock_hours, group_count=24)
