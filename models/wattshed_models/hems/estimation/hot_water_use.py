"""When a household draws hot water, learned by the clock hour."""

import msgspec
import numpy as np

from wattshed_common.messages.devices import HotWater
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.state import Floats, State

#: Until something is learned: 90 litres a day, most of it at breakfast and in the evening.
_STARTING_L = (1, 0, 0, 0, 0, 2, 8, 12, 9, 5, 3, 2, 2, 2, 2, 2, 3, 5, 8, 9, 7, 4, 3, 1)
_MEMORY_DAYS = 14
#: How fast an hour's largest draw is forgotten, each day.
_LARGEST_DECAY = 0.96
#: The margin stops this far over the thermostat, as a hotter tank loses more with every draw.
_MOST_OVER_THERMOSTAT_K = 1.0


def _hours(values: tuple[int, ...] = (0,) * 24, scale: float = 1.0) -> np.ndarray:
    return np.array(values, np.float32) * np.float32(scale)


class TankHabits(State):
    mean_l: np.ndarray = msgspec.field(default_factory=lambda: _hours(_STARTING_L))
    largest_l: np.ndarray = msgspec.field(default_factory=lambda: _hours(_STARTING_L, 3.0))
    days: int = 0
    today_l: np.ndarray = msgspec.field(default_factory=_hours)
    today: int = 0
    today_seen_s: int = 0
    #: A steered tank with no sensor shows how much was drawn, but not when.
    is_timing_known: bool = True

    def note(
        self, day: LocalDay, time_s: int, drawn_l: float, seen_s: int = 0, is_timed: bool = True
    ) -> None:
        if day.date.toordinal() > self.today:
            self._close_day()
            self.today = day.date.toordinal()
        self.today_l[day.clock_hours[(time_s - day.start_s) // 3600]] += drawn_l
        self.today_seen_s += seen_s
        self.is_timing_known &= is_timed

    def _close_day(self) -> None:
        if self.today_seen_s >= 22 * 3600:
            total_l = max(float(self.today_l.sum()), 0.0)
            shape_l = np.maximum(self.today_l, 0) if self.is_timing_known else self.mean_l + np.float32(0.01)
            day_l = shape_l * np.float32(total_l / max(float(shape_l.sum()), 1e-6))
            self.days += 1
            self.mean_l += (day_l - self.mean_l) / np.float32(min(self.days + 1, _MEMORY_DAYS))
            faded_l = self.largest_l * np.float32(_LARGEST_DECAY if self.is_timing_known else 1.0)
            self.largest_l = np.maximum(faded_l, day_l)
        self.today_l, self.today_seen_s, self.is_timing_known = _hours(), 0, True

    def margin_c(self, tank: HotWater) -> Floats:
        """By clock hour: the temperature at which a large draw for that time leaves the tank warm."""
        largest_l = np.max([np.roll(self.largest_l, shift) for shift in (-1, 0, 1)], axis=0).astype(
            np.float64
        )
        kept = np.maximum(1 - largest_l / tank.volume_l, 0.1)
        needed_c = tank.inlet_temp_c + (tank.min_temp_c + 1 - tank.inlet_temp_c) / kept
        return np.minimum(needed_c, min(tank.cut_out_c + _MOST_OVER_THERMOSTAT_K, tank.max_temp_c - 1))
