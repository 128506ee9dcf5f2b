"""Find a change in a home's daily use that an operator should hear of, and not a holiday or a cold spell.

Nearly every recent day must differ from the weeks before, both as measured and after allowing for weather.
The new level must also be about as far out as any fortnight of the past year, so that a return from holiday,
or a season that the home has been through, is no change. The settings were tuned on the Sydney homes.
"""

import math
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wattshed_models.checks.change import OFFSET_KWH
from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.state import Floats, State

HOME_CHANGED = AlertKind(
    "home_changed",
    severity="info",
    advice="Nothing, unless unexpected: the forecast favours recent days.",
)
Direction = Literal["risen", "fallen"]


class _Test(NamedTuple):
    """One test for a change. It runs on the natural logarithm of daily kWh."""

    direction: Direction
    sign: int
    #: How many recent days are tested.
    days: int
    #: How far the new level must be from the earlier median. 0.3 is a factor of 1.35, and 0.2 of 1.22.
    min_step: float
    #: How far the new level may fall short of the furthest fortnight.
    short_of_furthest: float


#: A fall must last longer than a rise, because households go away for weeks.
_TESTS = (
    _Test("risen", sign=1, days=12, min_step=0.3, short_of_furthest=0.0),
    _Test("risen", sign=1, days=35, min_step=0.2, short_of_furthest=0.0),
    _Test("fallen", sign=-1, days=42, min_step=0.3, short_of_furthest=0.3),
)
#: The share of the recent days that need not show the change. The least changed of the rest is the new level.
_SPARED_SHARE = 0.1
#: The earlier median is of this many days, or of at least the lesser number.
_EARLIER_DAYS = 42
_MIN_EARLIER_DAYS = 28
_FORTNIGHT_DAYS = 14
_KEPT_DAYS = 365
#: One change is reported once, so none is sought for this long afterwards.
_QUIET_DAYS = 60


class LastingChangeDetector(State):
    """A home's past year of daily use."""

    #: The logarithm of each day's use, oldest first. One row is as measured, and one allows for weather.
    log_use: Floats = msgspec.field(default_factory=lambda: np.empty((2, 0), np.float16))
    quiet_days: int = 0

    def learn(self, used_kwh: float, weather_factor: float = 1.0) -> Direction | None:
        """Take a day's use, and return the direction of a change on the day that it is found.

        ``weather_factor`` is the use expected at this day's temperature divided by the use on a mild day.
        """
        measured = math.log(used_kwh + OFFSET_KWH)
        today = np.array([[measured], [measured - math.log(weather_factor)]], np.float16)
        self.log_use = np.hstack([self.log_use[:, 1 - _KEPT_DAYS :], today])
        if self.quiet_days:
            self.quiet_days -= 1
            return None
        for test in _TESTS:
            if _has_risen(test.sign * self.log_use.astype(np.float64), test):
                self.quiet_days = _QUIET_DAYS
                return test.direction
        return None


def _has_risen(log_use: Floats, test: _Test) -> bool:
    earlier, recent = log_use[:, : -test.days], log_use[:, -test.days :]
    if earlier.shape[1] < _MIN_EARLIER_DAYS:
        return False
    level = np.sort(recent)[:, int(_SPARED_SHARE * test.days)]
    before = np.sort(earlier[:, -_EARLIER_DAYS:])
    if (level - before[:, before.shape[1] // 2] <= test.min_step).any():
        return False
    furthest = np.median(sliding_window_view(earlier[1], _FORTNIGHT_DAYS), axis=1).max()
    return bool(level[1] > furthest - test.short_of_furthest)
