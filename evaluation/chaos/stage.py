"""The folder through which a run directs its processes: their clock, and cues for staged faults."""

import os
import time
from pathlib import Path

from wattshed_common.runtime.clock import Clock

FOLDER_VARIABLE = "CHAOS_FOLDER"


class FaultTarget:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._clock_path = folder / "clock"

    def now_s(self) -> float:
        return Clock(*map(float, self._clock_path.read_text().split()))()

    def set_clock(self, speed: float, at_s: float | None = None) -> None:
        """From now on every process's clock runs at this speed, which may be 0."""
        draft = self._clock_path.with_suffix(".new")
        draft.write_text(f"{self.now_s() if at_s is None else at_s!r} {time.time()!r} {speed!r}")
        draft.replace(self._clock_path)

    def raise_cue(self, cue: str) -> None:
        (self.folder / f"{cue}.taken").unlink(missing_ok=True)
        (self.folder / f"{cue}.cue").touch()

    def is_raised(self, cue: str) -> bool:
        return (self.folder / f"{cue}.cue").exists()

    def take_cue(self, cue: str) -> bool:
        """True for the one process that gets there first."""
        try:
            (self.folder / f"{cue}.cue").unlink()
        except FileNotFoundError:
            return False
        (self.folder / f"{cue}.taken").write_text(str(os.getpid()))
        return True

    def taker(self, cue: str) -> int | None:
        """The id of the process that took the cue."""
        taken = self.folder / f"{cue}.taken"
        return int(taken.read_text() or 0) or None if taken.exists() else None
