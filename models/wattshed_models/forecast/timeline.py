"""The layout of the hourly arrays that a forecast is made from.

A *timeline* has a column for each clock hour, and a row for each of the last 56 local days, for today
and for the next two days. ``split_at_hour`` realigns it to the hour at which the forecast is issued.
Each column then still holds one clock hour, but the column's index is also the lead time. So a
forecast at any hour of the day is the same calculation as the forecast at midnight.
"""

from typing import NamedTuple

import numpy as np

PAST_DAYS = 56
HORIZON_HOURS = 48
#: The past days, today, and the two further days that the horizon can reach.
TIMELINE_DAYS = PAST_DAYS + 3


class PastAndFuture(NamedTuple):
    """A timeline, divided at the hour of issue."""

    #: ``PAST_DAYS`` rows of 24 hours. The last row ends at the hour of issue.
    past: np.ndarray
    #: The ``HORIZON_HOURS`` that follow.
    future: np.ndarray


def split_at_hour(timeline: np.ndarray, issue_hour: int) -> PastAndFuture:
    """Divide a timeline at a clock hour of today.

    >>> clock_hours = np.tile(np.arange(24), (TIMELINE_DAYS, 1))
    >>> past, future = split_at_hour(clock_hours, issue_hour=17)
    >>> past[-1, -2:].tolist(), future[:2].tolist()
    ([15, 16], [17, 18])
    """
    end = issue_hour + 24 * PAST_DAYS + HORIZON_HOURS
    rows = timeline.reshape(-1)[issue_hour:end].reshape(-1, 24)
    return PastAndFuture(past=rows[:PAST_DAYS], future=rows[PAST_DAYS:].reshape(-1))
