"""Tables of days by clock time, on the days when daylight saving starts and ends."""

import datetime as dt

import numpy as np

from wattshed_models.core.day_slots import day_hour_means, day_slot_table
from wattshed_models.core.local_time import calendar_for

SYDNEY = calendar_for("Australia/Sydney")
LONG_DAY = SYDNEY.day_on(dt.date(2024, 4, 7))
SHORT_DAY = SYDNEY.day_on(dt.date(2024, 10, 6))


def test_a_repeated_hour_keeps_its_later_value_or_the_mean():
    values = np.arange(25.0)
    assert day_slot_table([LONG_DAY], [values])[0, :4].tolist() == [0, 1, 3, 4]
    assert day_hour_means([LONG_DAY], [values])[0, :4].tolist() == [0, 1, 2.5, 4]


def test_skipped_half_hours_and_missing_days_are_nan():
    table = day_slot_table([SHORT_DAY, LONG_DAY], [np.arange(46.0), None], slots_per_hour=2)
    assert np.flatnonzero(np.isnan(table[0])).tolist() == [4, 5]
    assert table[0, -1] == 45
    assert np.isnan(table[1]).all()
