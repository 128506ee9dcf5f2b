"""Detect a shift in a home's daily use, even one as short as a holiday, for the forecaster to follow.

The Page-Hinkley test sums each day's departure from the running mean, less a tolerance, and declares a change
when that sum passes a threshold. The implementation is that of the ``river`` library.
"""

import math
from typing import Literal

import msgspec

from wattshed_models.core.state import State

# The test runs on the natural logarithm of daily kWh. These settings are our choices: with them a
# trebling of use is found within two weeks, and the seasons are too slow to trigger the test.
_MIN_DAYS = 14
#: A day whose log use is this close to the mean (about 35% in kWh) is no evidence of change. Page-Hinkley's
#: delta.
_TOLERANCE = 0.3
#: The summed evidence at which a change is declared. Page-Hinkley's lambda.
_THRESHOLD = 4.0
#: No single day counts for more than a trebling, since ln 3 is about 1.1.
_MAX_DAILY_EVIDENCE = 1.1
#: Capping the count of days makes the mean a moving one, which follows the seasons.
_MEAN_MEMORY_DAYS = 45
#: Added to daily use so that a day of no use has a logarithm.
OFFSET_KWH = 1.0
#: The private attributes that hold the running sums of river's test.
_RIVER_SUMS = ("_sum_increase", "_sum_decrease", "_min_increase", "_max_decrease")


class ChangeDetector(State):
    """The Page-Hinkley test, from river, on the logarithm of daily use after allowing for weather."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    #: The values of ``_RIVER_SUMS``, then the count of days and their mean. Empty before the first day.
    test_state: list[float] = msgspec.field(default_factory=list, name="saved")

    def learn(self, used_kwh: float, weather_factor: float = 1.0) -> Literal["risen", "fallen"] | None:
        """Take a day's use, and return the direction of a change on the day that it is found.

        ``weather_factor`` is the use expected at this day's temperature divided by the use on a mild day.
        """
        from river.drift import PageHinkley  # Imported late, because it takes a second.

        test = PageHinkley(min_instances=_MIN_DAYS, delta=_TOLERANCE, threshold=_THRESHOLD, alpha=1.0)
        log_use = math.log((abs(used_kwh) + OFFSET_KWH) / weather_factor)
        mean_log_use = log_use
        if self.test_state:
            *sums, day_count, mean_log_use = self.test_state
            test._x_mean.n = day_count
            test._x_mean._mean = mean_log_use
            for name, value in zip(_RIVER_SUMS, sums, strict=True):
                setattr(test, name, value)

        evidence = max(-_MAX_DAILY_EVIDENCE, min(_MAX_DAILY_EVIDENCE, log_use - mean_log_use))
        test.update(mean_log_use + evidence)
        if test.drift_detected:
            self.test_state = []
            return "risen" if log_use > mean_log_use else "fallen"
        sums = [getattr(test, name) for name in _RIVER_SUMS]
        self.test_state = [*sums, min(test._x_mean.n, _MEAN_MEMORY_DAYS), test._x_mean.get()]
        return None
