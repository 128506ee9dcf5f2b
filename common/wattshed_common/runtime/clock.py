"""The time, which a demonstration or a test may shift and speed up."""

import math
import os
import time
from dataclasses import dataclass

from wattshed_common.errors import InputError

#: The environment variable that passes a clock to a child process, as ``start,anchor,speed``.
CLOCK_VARIABLE = "WATTSHED_CLOCK"


@dataclass(frozen=True)
class Clock:
    """A callable that returns Unix seconds. ``Clock()`` is the wall clock.

    It reads ``start_s`` when the wall clock reads ``anchor_s``, and runs ``speed`` times as fast.
    """

    start_s: float = 0.0
    anchor_s: float = 0.0
    speed: float = 1.0

    def __call__(self) -> float:
        return self.start_s + (time.time() - self.anchor_s) * self.speed

    @classmethod
    def starting_at(cls, start_s: float, speed: float = 1.0) -> "Clock":
        """Return a clock that reads ``start_s`` now."""
        return cls(start_s, time.time(), speed)

    @classmethod
    def from_environment(cls) -> "Clock":
        """Return the clock that a parent process passed down, or the wall clock if there is none."""
        text = os.environ.get(CLOCK_VARIABLE)
        if not text:
            return cls()
        try:
            start_s, anchor_s, speed = map(float, text.split(","))
        except ValueError:
            start_s = anchor_s = speed = math.nan
        if not math.isfinite(start_s + anchor_s + speed) or speed <= 0:
            raise InputError(f"{CLOCK_VARIABLE}: expected start,anchor,speed as numbers, not {text!r}")
        return cls(start_s, anchor_s, speed)

    def environment(self) -> dict[str, str]:
        """Return the environment variables that pass this clock to a child process."""
        return {CLOCK_VARIABLE: f"{self.start_s!r},{self.anchor_s!r},{self.speed!r}"}
