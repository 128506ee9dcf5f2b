"""Put a day's elapsed hours on the 24 hours of the wall clock."""

import numpy as np

from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.state import Floats


def by_clock_hour(values: Floats | None, day: LocalDay) -> Floats:
    """24 values: NaN for an hour the clocks skipped, and the mean of an hour they repeated."""
    if values is None:
        return np.full(24, np.nan)
    if day.hours == 24:
        return values
    known = ~np.isnan(values)
    sums = np.bincount(day.clock_hours[known], values[known], minlength=24)
    counts = np.bincount(day.clock_hours[known], minlength=24)
    return sums / np.where(counts, counts, np.nan)
