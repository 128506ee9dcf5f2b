"""The stretch of load that one review looks at, on a grid that is the same for every meter.

Load is held in five-minute slots; a longer interval repeats over its slots. The networks step
through half hours and see each one's six slots, so a review costs the same at any resolution.
"""

from dataclasses import dataclass, field

import numpy as np

from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats

SLOT_S = 300
HALF_HOUR_S = 1800
SLOTS_PER_HALF = HALF_HOUR_S // SLOT_S
SLOTS_PER_HOUR = 2 * SLOTS_PER_HALF
HALVES_PER_DAY = DAY_S // HALF_HOUR_S
WINDOW_HALVES = 64
WINDOW_SLOTS = WINDOW_HALVES * SLOTS_PER_HALF
#: An interval counts as charging when the car's mean power is above this.
CHARGING_KW = 1.0
#: So an estimate of power, given that the car is charging, is never below this.
LEAST_CHARGING_KW = 1.05

_ONE_SIXTH = np.full(SLOTS_PER_HALF, 1 / SLOTS_PER_HALF, np.float32)
_SLOT_INDEX = np.arange(WINDOW_SLOTS)


def by_half(slots: np.ndarray) -> np.ndarray:
    return slots.reshape(-1, SLOTS_PER_HALF)


def half_means(slots: np.ndarray) -> Floats:
    return by_half(slots) @ _ONE_SIXTH


def step_kw(load_kw: Floats, stride: int) -> Floats:
    """The change across each interval, from the one before to the one after.

    A load that switches on part way through an interval shows its whole size only in this.
    """
    steps = np.zeros_like(load_kw)
    steps[stride:-stride] = load_kw[2 * stride :] - load_kw[: -2 * stride]
    return steps


@dataclass(slots=True, eq=False)
class ReviewWindow:
    """32 hours of load, at least one slot of it measured. Gaps are bridged and flagged."""

    #: NaN where not measured.
    measured_kw: Floats
    #: Half hours on the local clock from 1970 to the window's start.
    first_half: int
    #: Slots in one of the meter's intervals.
    stride: int
    #: For each half hour, NaN where unknown.
    temp_c: Floats | None = None
    load_kw: Floats = field(init=False)
    step_kw: Floats = field(init=False)
    #: The share of each half hour that was measured.
    coverage: Floats = field(init=False)
    half_of_day: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        known = ~np.isnan(self.measured_kw)
        self.load_kw = self.measured_kw
        if not known.all():
            bridged = np.interp(_SLOT_INDEX, _SLOT_INDEX[known], self.measured_kw[known])
            self.load_kw = bridged.astype(np.float32)
        self.step_kw = step_kw(self.load_kw, self.stride)
        self.coverage = half_means(known)
        self.half_of_day = (self.first_half + _SLOT_INDEX[:WINDOW_HALVES]) % HALVES_PER_DAY
