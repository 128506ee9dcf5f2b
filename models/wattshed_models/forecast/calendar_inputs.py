"""The forecast inputs that depend only on the calendar and the sun.

A *timeline* is a table with a column for each clock hour, and a row for each recent day, for today and for
the next two days. A *lead time* is the number of hours after the forecast is issued.

The inputs are cached, because all the sites of one calendar within half a degree of each other share them.
The shipped network was fitted to these inputs, so a change to them needs a refit.
"""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S, Calendar
from wattshed_models.core.state import Floats
from wattshed_models.forecast import weighting
from wattshed_models.forecast.timeline import HORIZON_HOURS, PAST_DAYS, TIMELINE_DAYS, split_at_hour
from wattshed_models.solar.sun import sin_elevation

_LEAD_HOURS = np.arange(HORIZON_HOURS)
#: Three exponential decays with lead time, whose time constants are 1.5, 6 and 20 hours, and a flag for the
#: second day.
LEAD_FEATURES = np.array(
    [np.exp(-_LEAD_HOURS / 1.5), np.exp(-_LEAD_HOURS / 6), np.exp(-_LEAD_HOURS / 20), _LEAD_HOURS >= 24]
)
_HOUR_ANGLES = np.arange(24) * np.pi / 12
#: The sine and cosine of the day's first two harmonics, with a column for each clock hour.
_CLOCK_FEATURES = np.array(
    [np.sin(_HOUR_ANGLES), np.cos(_HOUR_ANGLES), np.sin(2 * _HOUR_ANGLES), np.cos(2 * _HOUR_ANGLES)]
)

# Under the weighting by day type, a past day gets the first of these weights, plus the second if it has the
# forecast day's type (workday or not), plus the third if it also has its weekday. They are our own choices.
_ANY_DAY_WEIGHT = 0.1
_SAME_DAY_TYPE_WEIGHT = 0.9
_SAME_WEEKDAY_WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class CalendarTimelines:
    """The calendar and the sun for each hour of a forecast's timeline."""

    is_workday: np.ndarray
    weekday: np.ndarray
    #: The sine of the sun's elevation in the middle of each hour.
    sin_elevation: Floats
    #: For each day, the hours by which its clock is behind today's clock, because of daylight saving.
    clock_shift_hours: np.ndarray


class CalendarInputs(NamedTuple):
    """The inputs for one hour of issue. Callers share these arrays, and must not change them."""

    #: The weight of each past hour in the forecaster's weighted means of past days, before temperature is
    #: considered. The axes are the weighting scheme, the past day and the hour.
    weights: Floats
    #: Network inputs, with a column for each lead time.
    features: Floats
    #: The sine of the sun's elevation at each lead time.
    sin_elevation: Floats
    #: ``sin_elevation`` less its recent mean at the same clock hour, as an array with one row.
    sin_elevation_change: Floats


@lru_cache(maxsize=512)
def calendar_timelines(
    calendar: Calendar, today: dt.date, latitude: float, longitude: float
) -> CalendarTimelines:
    """The timelines around a date, at a position in degrees north and east."""
    days = [calendar.day_on(today + dt.timedelta(days=row - PAST_DAYS)) for row in range(TIMELINE_DAYS)]
    # Midnight is taken as 24 hours before the day's end. Daylight saving changes the clock before dawn, so
    # even on a 23- or 25-hour day the daylight hours then fall at the right clock hours.
    midnights_s = np.array([day.end_s - 24 * HOUR_S for day in days])
    mid_hours_s = midnights_s[:, None] + HOUR_S * np.arange(24) + HOUR_S // 2
    hours_from_today = (midnights_s - midnights_s[PAST_DAYS]) // HOUR_S
    return CalendarTimelines(
        is_workday=np.repeat([day.is_workday for day in days], 24),
        weekday=np.repeat(np.array([day.date.weekday() for day in days], np.int8), 24),
        sin_elevation=sin_elevation(mid_hours_s, latitude, longitude).astype(np.float32),
        clock_shift_hours=(hours_from_today + 12) % 24 - 12,
    )


@lru_cache(maxsize=512)
def calendar_inputs(timelines: CalendarTimelines, issue_hour: int) -> CalendarInputs:
    """The inputs for a forecast that is issued at a clock hour of today."""
    is_workday = split_at_hour(timelines.is_workday, issue_hour)
    weekday = split_at_hour(timelines.weekday, issue_hour)
    sun = split_at_hour(timelines.sin_elevation, issue_hour)

    # Compare each of the two forecast days with each past day.
    is_same_day_type = is_workday.past == is_workday.future.reshape(2, 1, 24)
    is_same_weekday = weekday.past == weekday.future.reshape(2, 1, 24)
    similarity = is_same_day_type * (_SAME_DAY_TYPE_WEIGHT + _SAME_WEEKDAY_WEIGHT * is_same_weekday)
    weights = np.empty((weighting.WEIGHTING_COUNT, PAST_DAYS, 24))
    weights[weighting.SLOW] = weighting.SLOW_DECAY
    weights[weighting.FAST] = weighting.FAST_DECAY
    weights[weighting.BY_DAY_TYPE] = weighting.SIMILAR_DAYS_DECAY * (similarity + _ANY_DAY_WEIGHT)
    weights[weighting.BY_TEMPERATURE] = weighting.SIMILAR_DAYS_DECAY

    clock_features = _CLOCK_FEATURES[:, (issue_hour + _LEAD_HOURS) % 24]
    is_same_type_as_last_day = (is_workday.future.reshape(2, 24) == is_workday.past[-1]).reshape(-1)
    slow_window = weighting.MEAN_WINDOWS[weighting.SLOW]
    usual_sin_elevation = slow_window @ sun.past / slow_window.sum()
    return CalendarInputs(
        weights=weights,
        features=np.vstack(
            [LEAD_FEATURES, clock_features, is_workday.future, is_same_type_as_last_day, sun.future]
        ),
        sin_elevation=sun.future,
        sin_elevation_change=(sun.future.reshape(2, 24) - usual_sin_elevation).reshape(1, HORIZON_HOURS),
    )
