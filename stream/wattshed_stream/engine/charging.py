"""Run the EV detector so that late readings count: go back to before the hole, and run forward again."""

from collections.abc import Sequence

import msgspec

from wattshed_common.messages.ev import EvSession
from wattshed_models.core import state
from wattshed_models.core.context import SiteContext
from wattshed_models.core.history.interval_buffer import IntervalBuffer
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.ev import EvDetector


class Charging(State):
    detector: EvDetector = msgspec.field(default_factory=EvDetector)
    fed_until_s: int = 0
    #: The detector as it was before the oldest hole that may still be filled; empty with no such hole.
    saved: bytes = b""
    saved_until_s: int = 0
    #: The last word on each session since ``saved``.
    said: dict[str, EvSession] = {}
    is_outdated: bool = False

    def update(self, frame: SiteInterval, context: SiteContext) -> Sequence[EvSession]:
        if frame.start_s != self.fed_until_s and self.fed_until_s and not self.saved:
            self.saved, self.saved_until_s = state.save(self.detector), self.fed_until_s
        self.fed_until_s = frame.start_s + frame.duration_s
        sessions = self.detector.update(frame, context)
        if sessions and self.saved:
            self.said.update((session.id, session) for session in sessions)
        return sessions

    def note_late(self, start_s: int) -> None:
        if self.saved and start_s >= self.saved_until_s:
            self.is_outdated = True

    def catch_up(self, ledger: IntervalBuffer, context: SiteContext) -> list[EvSession]:
        """Run again over what late readings changed, and return the corrections."""
        if not self.is_outdated:
            return []
        self.is_outdated = False
        frames = ledger.frames_between(self.saved_until_s, self.fed_until_s)
        self.detector, now_said = _rerun(self.saved, frames, context)
        corrections = [session for key, session in now_said.items() if self.said.get(key) != session]
        corrections += [
            msgspec.structs.replace(session, status="withdrawn")
            for key, session in self.said.items()
            if key not in now_said and session.status != "withdrawn"
        ]
        self.said = now_said
        return corrections

    def let_go_before(self, time_s: int, ledger: IntervalBuffer, context: SiteContext) -> None:
        """Holes before ``time_s`` are final: move the saved copy up to the next one, if there is one."""
        if not self.saved or self.saved_until_s >= time_s:
            return
        frames = ledger.frames_between(self.saved_until_s, self.fed_until_s)
        until_s = self.saved_until_s
        for count, frame in enumerate(frames):
            if frame.start_s > max(until_s, time_s):
                detector, _ = _rerun(self.saved, frames[:count], context)
                self.saved, self.saved_until_s = state.save(detector), max(until_s, time_s)
                self.said = _rerun(self.saved, frames[count:], context)[1]
                return
            until_s = frame.end_s
        self.saved, self.said = b"", {}


def _rerun(
    saved: bytes, frames: list[SiteInterval], context: SiteContext
) -> tuple[EvDetector, dict[str, EvSession]]:
    detector = state.restore(EvDetector, saved)
    said = {session.id: session for frame in frames for session in detector.update(frame, context)}
    return detector, said
