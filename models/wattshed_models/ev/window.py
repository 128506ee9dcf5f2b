"""The EV detector's time grid, and the 32 hours of load that one review examines.

Load is held in five-minute slots, numbered from 1970. A longer meter interval repeats its power over
its slots. The neural networks read one half hour, of six slots, at a time, so a review costs the
same at any meter resolution. A *review* is the detector's periodic second look at recent load.
"""

from dataclasses import dataclass, field

import numpy as np

from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats

SLOT_S = 300
HALF_HOUR_S = 1800
SLOTS_PER_HALF_HOUR = HALF_HOUR_S // SLOT_S
SLOTS_PER_HOUR = 2 * SLOTS_PER_HALF_HOUR
#: The number of half hours in a day.
HALF_HOURS_PER_DAY = DAY_S // HALF_HOUR_S
WINDOW_HALF_HOURS = 64
WINDOW_SLOTS = WINDOW_HALF_HOURS * SLOTS_PER_HALF_HOUR
#: In training and scoring, an interval counts as charging when the car's mean power is above this.
CHARGING_KW = 1.0
#: The lowest power that the detector reports, so that whatever it flags counts as charging.
MIN_CHARGING_KW = 1.05

_MEAN_WEIGHTS = np.full(SLOTS_PER_HALF_HOUR, 1 / SLOTS_PER_HALF_HOUR, np.float32)
_SLOT_INDEX = np.arange(WINDOW_SLOTS)
_HALF_HOUR_INDEX = np.arange(WINDOW_HALF_HOURS)


def by_half_hour(slots: np.ndarray) -> np.ndarray:
    """Reshape a series of slots to a row of six for each half hour."""
    return slots.reshape(-1, SLOTS_PER_HALF_HOUR)


def half_hour_means(slots: np.ndarray) -> Floats:
    """The mean of each half hour's six slots."""
    return by_half_hour(slots) @ _MEAN_WEIGHTS


def step_kw(load_kw: Floats, interval_slots: int) -> Floats:
    """The step in load across each meter interval: the power in the next one less that in the previous.

    A load that switches on part of the way through an interval raises that interval by only a part
    of its power, so the difference between adjacent intervals would understate it. Here 4 kW switches
    on half way through the third interval:

    >>> step_kw(np.array([0.0, 0.0, 2.0, 4.0, 4.0]), interval_slots=1).tolist()
    [0.0, 2.0, 4.0, 2.0, 0.0]
    """
    next_kw = load_kw[2 * interval_slots :]
    previous_kw = load_kw[: -2 * interval_slots]
    steps_kw = np.zeros_like(load_kw)
    steps_kw[interval_slots:-interval_slots] = next_kw - previous_kw
    return steps_kw


@dataclass(slots=True, eq=False)
class ReviewWindow:
    """The 32 hours of load that one review examines. At least one slot must have been measured."""

    #: The load in each slot, or NaN where it was not measured.
    measured_kw: Floats
    #: The window's start, in half hours from 1970 on the local clock.
    first_half_hour: int
    #: The number of slots in one meter interval.
    interval_slots: int
    #: The outdoor temperature in each half hour, or NaN where it is unknown.
    temp_c: Floats | None = None
    #: ``measured_kw`` with its gaps filled by linear interpolation.
    load_kw: Floats = field(init=False)
    #: The step in load across each slot's meter interval, from the function ``step_kw``.
    step_kw: Floats = field(init=False)
    #: The share of each half hour that was measured.
    coverage: Floats = field(init=False)
    #: Each half hour's local time of day, from 0 to 47.
    half_hour_of_day: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        is_known = ~np.isnan(self.measured_kw)
        self.load_kw = self.measured_kw
        if not is_known.all():
            filled_kw = np.interp(_SLOT_INDEX, _SLOT_INDEX[is_known], self.measured_kw[is_known])
            self.load_kw = filled_kw.astype(np.float32)
        self.step_kw = step_kw(self.load_kw, self.interval_slots)
        self.coverage = half_hour_means(is_known)
        self.half_hour_of_day = (self.first_half_hour + _HALF_HOUR_INDEX) % HALF_HOURS_PER_DAY
