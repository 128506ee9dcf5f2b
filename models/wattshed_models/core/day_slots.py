"""Tables with a row for each local day and a column for each slot of the clock, such as an hour.

A slot with no value is NaN, and so is the hour that is skipped when daylight saving starts. The hour
that is repeated when it ends has two values for one column. ``day_slot_table`` keeps the later one,
so that every cell is a real measurement, and ``day_hour_means`` averages the two.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.state import Floats


def clock_slots(day: LocalDay, slots_per_hour: int = 1) -> np.ndarray:
    """The table column of each of a day's elapsed slots."""
    if slots_per_hour == 1:
        return day.clock_hours
    columns = slots_per_hour * day.clock_hours[:, None] + np.arange(slots_per_hour)
    # Where the clocks change by half an hour, the day's last elapsed hour is incomplete.
    slot_count = (day.end_s - day.start_s) * slots_per_hour // HOUR_S
    return columns.ravel()[:slot_count]


def empty_day_table(day_count: int, *, slots_per_hour: int = 1, dtype: DTypeLike = np.float64) -> Floats:
    """A table in which every slot is NaN, for a caller that fills it as the days arrive."""
    return np.full((day_count, 24 * slots_per_hour), np.nan, dtype)


def day_slot_table(
    days: Sequence[LocalDay],
    values_by_day: Sequence[Floats | None],
    *,
    slots_per_hour: int = 1,
    dtype: DTypeLike = np.float64,
) -> Floats:
    """A table from each day's values by elapsed slot. A day with ``None`` gives a row of NaN."""
    table = empty_day_table(len(days), slots_per_hour=slots_per_hour, dtype=dtype)
    for row, day, values in zip(table, days, values_by_day, strict=True):
        if values is not None:
            row[clock_slots(day, slots_per_hour)] = values
    return table


def day_hour_means(days: Sequence[LocalDay], values_by_day: Sequence[Floats | None]) -> Floats:
    """An hourly table like that of ``day_slot_table``, with the mean of a repeated hour's two values."""
    table = empty_day_table(len(days))
    for row, day, values in zip(table, days, values_by_day, strict=True):
        row[:] = by_clock_hour(values, day)
    return table
