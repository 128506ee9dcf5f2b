"""The files through which a fault run controls its child processes: a shared clock, and fault triggers.

Some faults must happen at one exact step inside a process, such as half-way through a checkpoint. The run
arms a named trigger. The first process to reach that step claims the trigger, and injects the fault.
"""

import os
import time
from pathlib import Path
from typing import Self

from wattshed_common.runtime.clock import Clock

#: The environment variable that gives a child process the run's folder.
FOLDER_VARIABLE = "CHAOS_FOLDER"
#: Simulated seconds in each real second, when no fault is fast-forwarding the clock.
CLOCK_SPEED = 200


class RunControl:
    """The simulated clock and the triggers of one run, kept in its folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._clock_path = folder / "clock"

    @classmethod
    def from_environment(cls) -> Self:
        return cls(Path(os.environ[FOLDER_VARIABLE]))

    def now_s(self) -> float:
        """The simulated time."""
        simulated_origin_s, real_origin_s, speed = map(float, self._clock_path.read_text().split())
        clock = Clock(simulated_origin_s, real_origin_s, speed)
        return clock()

    def set_clock(self, speed: float, at_s: float | None = None) -> None:
        """Run every process's clock at this multiple of real time, from ``at_s`` or its present reading.

        A speed of 0 stops it.
        """
        simulated_origin_s = self.now_s() if at_s is None else at_s
        # Written aside and renamed, so that no process reads half of it.
        draft = self._clock_path.with_suffix(".new")
        draft.write_text(f"{simulated_origin_s!r} {time.time()!r} {speed!r}")
        draft.replace(self._clock_path)

    def arm(self, trigger: str) -> None:
        self._claimed_path(trigger).unlink(missing_ok=True)
        self._armed_path(trigger).touch()

    def is_armed(self, trigger: str) -> bool:
        return self._armed_path(trigger).exists()

    def claim(self, trigger: str) -> bool:
        """Disarm the trigger. If it was armed, this is true for exactly one of the processes that try."""
        try:
            self._armed_path(trigger).unlink()
        except FileNotFoundError:
            return False
        self._claimed_path(trigger).write_text(str(os.getpid()))
        return True

    def claimant_pid(self, trigger: str) -> int | None:
        """The id of the process that claimed the trigger, if one has."""
        path = self._claimed_path(trigger)
        # The file is empty for a moment while it is being written.
        text = path.read_text() if path.exists() else ""
        return int(text) if text else None

    def _armed_path(self, trigger: str) -> Path:
        return self._folder / f"{trigger}.armed"

    def _claimed_path(self, trigger: str) -> Path:
        return self._folder / f"{trigger}.claimed"
