"""Learn how much hot water a household draws in each hour of the local clock."""

import msgspec
import numpy as np

from wattshed_common.messages.devices import HotWater
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.state import Floats, State

#: Our own starting guess, by clock hour: about 90 litres a day, mostly at breakfast and in the evening.
_INITIAL_MEAN_L = (1, 0, 0, 0, 0, 2, 8, 12, 9, 5, 3, 2, 2, 2, 2, 2, 3, 5, 8, 9, 7, 4, 3, 1)
#: The starting guess for each hour's largest draw, as a multiple of its mean.
_INITIAL_LARGEST_TO_MEAN = 3.0
#: The mean is a moving average over about this many days. A longer one is steadier, but slower to follow the
#: seasons.
_MEMORY_DAYS = 14
#: Each hour's largest draw is multiplied by this every day, so that a one-off is forgotten within weeks.
_LARGEST_DAILY_DECAY = 0.96
#: A day that was observed for less than this is not learned from.
_MIN_OBSERVED_S = 22 * HOUR_S
#: The tank temperature that ``margin_c`` asks for is at most this far above the thermostat's cut-out. The
#: hotter the tank is, the more heat leaves with each litre that is drawn from it.
_MAX_OVER_THERMOSTAT_K = 1.0
#: ``margin_c`` leaves this much clearance from the tank's minimum and maximum temperatures.
_CLEARANCE_K = 1
#: However large a draw, this share of the tank's water is taken to remain.
_MIN_REMAINING_SHARE = 0.1
#: Added to each hour of the usual pattern, so that the pattern is never all zeros.
_PATTERN_FLOOR_L = 0.01
#: Prevents division by zero on a day with no draws.
_MIN_DIVISOR_L = 1e-6


def _hourly_l(litres: tuple[int, ...] = (0,) * 24, scale: float = 1.0) -> np.ndarray:
    return np.array(litres, np.float32) * np.float32(scale)


class HotWaterUse(State):
    """The mean and the largest recent draw, in litres, for each of the 24 clock hours."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    mean_l: np.ndarray = msgspec.field(default_factory=lambda: _hourly_l(_INITIAL_MEAN_L))
    largest_l: np.ndarray = msgspec.field(
        default_factory=lambda: _hourly_l(_INITIAL_MEAN_L, scale=_INITIAL_LARGEST_TO_MEAN)
    )
    days_learned: int = msgspec.field(default=0, name="days")
    today_l: np.ndarray = msgspec.field(default_factory=_hourly_l)
    today_ordinal: int = msgspec.field(default=0, name="today")
    today_observed_s: int = msgspec.field(default=0, name="today_seen_s")
    #: False if today's total is known but its timing is not, as for a controlled tank with no sensor.
    is_timing_known: bool = True

    def update(
        self, day: LocalDay, time_s: int, drawn_l: float, observed_s: int = 0, is_timing_known: bool = True
    ) -> None:
        """Count a draw at this time of the day. A negative one corrects an earlier overestimate."""
        if day.date.toordinal() > self.today_ordinal:
            self._close_day()
            self.today_ordinal = day.date.toordinal()
        self.today_l[_clock_hour(day, time_s)] += drawn_l
        self.today_observed_s += observed_s
        self.is_timing_known &= is_timing_known

    def _close_day(self) -> None:
        if self.today_observed_s >= _MIN_OBSERVED_S:
            self._learn_today()
        self.today_l = _hourly_l()
        self.today_observed_s = 0
        self.is_timing_known = True

    def _learn_today(self) -> None:
        if self.is_timing_known:
            shape_l = np.maximum(self.today_l, 0)
            decay = _LARGEST_DAILY_DECAY
        else:
            # Spread the day's total in the usual pattern.
            shape_l = self.mean_l + np.float32(_PATTERN_FLOOR_L)
            decay = 1.0
        total_l = max(float(self.today_l.sum()), 0.0)
        day_l = shape_l * np.float32(total_l / max(float(shape_l.sum()), _MIN_DIVISOR_L))
        self.days_learned += 1
        # The starting guess counts as one day.
        self.mean_l += (day_l - self.mean_l) / np.float32(min(self.days_learned + 1, _MEMORY_DAYS))
        self.largest_l = np.maximum(self.largest_l * np.float32(decay), day_l)

    def mean_l_per_hour(self, day: LocalDay, time_s: int) -> float:
        """The usual rate of use at this time of the day."""
        return float(self.mean_l[_clock_hour(day, time_s)])

    def margin_c(self, tank: HotWater) -> Floats:
        """By clock hour, the temperature from which a large draw leaves the tank above its minimum.

        The draw is the largest recent one in that hour or in the hours on either side.
        """
        nearby_l = [np.roll(self.largest_l, hours) for hours in (-1, 0, 1)]
        largest_l = np.max(nearby_l, axis=0).astype(np.float64)
        remaining_share = np.maximum(1 - largest_l / tank.volume_l, _MIN_REMAINING_SHARE)
        needed_c = tank.inlet_temp_c + (tank.min_temp_c + _CLEARANCE_K - tank.inlet_temp_c) / remaining_share
        highest_c = min(tank.cut_out_c + _MAX_OVER_THERMOSTAT_K, tank.max_temp_c - _CLEARANCE_K)
        return np.minimum(needed_c, highest_c)


def _clock_hour(day: LocalDay, time_s: int) -> int:
    return day.clock_hours[(time_s - day.start_s) // HOUR_S]
