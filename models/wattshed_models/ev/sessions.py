"""Track the detected charging sessions that can still be revised, and make their messages.

A *slot* is five minutes, and slots are numbered from 1970. A *review* is the detector's periodic second look
at the last 32 hours of load.
"""

from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.state import Floats, State
from wattshed_models.ev.timeline import LoadTimeline
from wattshed_models.ev.window import SLOT_S, SLOTS_PER_HOUR


def runs_of(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first index and the exclusive end of each run of true values.

    >>> runs_of(np.array([True, True, False, True]))
    [(0, 2), (3, 4)]
    """
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def steady_kw(slots_kw: Floats) -> float:
    """A session's full power, taken as the 67th percentile of its slots.

    A percentile above the median is used because partly filled intervals and the final taper lower some
    slots.

    >>> steady_kw(np.array([3.0, 7.0, 7.0, 7.0, 5.0, 2.0]))
    7.0
    """
    return sorted(slots_kw.tolist())[2 * len(slots_kw) // 3]


@dataclass(slots=True)
class ChargingRun:
    """Consecutive slots of charging, which have no session id yet."""

    start_s: int
    end_s: int
    power_kw: float
    energy_kwh: float
    confidence: float

    @classmethod
    def from_slots(cls, first_slot: int, slots_kw: Floats, confidence: float) -> "ChargingRun":
        """Summarise the car's power in each slot, rounded as in a message."""
        return cls(
            start_s=first_slot * SLOT_S,
            end_s=(first_slot + len(slots_kw)) * SLOT_S,
            power_kw=round(steady_kw(slots_kw), 3),
            energy_kwh=round(float(slots_kw.sum()) / SLOTS_PER_HOUR, 4),
            confidence=round(confidence, 3),
        )

    def overlaps(self, session: EvSession) -> bool:
        return session.start_s < self.end_s and self.start_s < session.end_s

    def as_new_session(self, site: str, now_s: int) -> EvSession:
        """The ``started`` message for this run.

        Its id includes the detection delay, so a session that is withdrawn and later detected again gets a
        new id.
        """
        return EvSession(
            id=f"{site}/{self.start_s}/{now_s - self.start_s}",
            site=site,
            status="started",
            start_s=self.start_s,
            end_s=self.end_s,
            power_kw=self.power_kw,
            energy_kwh=self.energy_kwh,
            confidence=self.confidence,
            detected_s=now_s,
        )

    def as_revision_of(self, session: EvSession, is_open: bool) -> EvSession:
        """An ``updated`` or ``ended`` message that gives an existing session this run's figures."""
        return EvSession(
            id=session.id,
            site=session.site,
            status="updated" if is_open else "ended",
            start_s=self.start_s,
            end_s=self.end_s,
            power_kw=self.power_kw,
            energy_kwh=self.energy_kwh,
            confidence=self.confidence,
            detected_s=session.detected_s,
        )


class SessionTracker(State):
    """One site's detected sessions that are not yet final. A method that changes one returns its message."""

    #: The latest message of each session, in time order. Only the last session can be open. ``name=`` is
    #: the field's key in stored snapshots.
    emitted: list[EvSession] = msgspec.field(default_factory=list, name="told")

    @property
    def open(self) -> EvSession | None:
        """The session that is still charging, if there is one."""
        if self.emitted and self.emitted[-1].status != "ended":
            return self.emitted[-1]
        return None

    def start(self, run: ChargingRun, site: str, now_s: int) -> EvSession:
        """Open a new session."""
        self.emitted.append(run.as_new_session(site, now_s))
        return self.emitted[-1]

    def extend(self, timeline: LoadTimeline, *, end_slot: int, confidence: float, is_open: bool) -> EvSession:
        """Extend the open session to ``end_slot``, and end it there unless ``is_open``."""
        session = self.emitted[-1]
        first_slot = max(session.start_s // SLOT_S, timeline.first_charging_slot)
        slots_kw = timeline.charging_kw(first_slot)[: end_slot - first_slot]
        run = ChargingRun.from_slots(first_slot, slots_kw, confidence)
        self.emitted[-1] = run.as_revision_of(session, is_open)
        return self.emitted[-1]

    def withdraw_last(self) -> EvSession:
        """Withdraw the latest session, because it was not a car."""
        return replace(self.emitted.pop(), status="withdrawn")

    def finalise(self, before_s: int) -> None:
        """Stop tracking the sessions that ended before a given time."""
        self.emitted = [
            session for session in self.emitted if session.end_s >= before_s or session is self.open
        ]

    def revise(
        self, runs: list[ChargingRun], *, site: str, now_s: int, interval_s: int, last_is_open: bool
    ) -> list[EvSession]:
        """Replace the tracked sessions with the runs that a review found.

        A run that overlaps a session takes that session's id, and any other run starts a new session. A
        session that no run overlaps is withdrawn. Only changes produce messages.
        """
        unmatched, self.emitted = self.emitted, []
        events = []
        for run in runs:
            is_open = last_is_open and run is runs[-1]
            previous = next((session for session in unmatched if run.overlaps(session)), None)
            if previous is None:
                previous = run.as_new_session(site, now_s)
                events.append(previous)
            else:
                unmatched.remove(previous)

            # A session cannot have been detected before the end of its first interval.
            earliest_detection_s = min(run.start_s + interval_s, now_s)
            revised = run.as_revision_of(previous, is_open)
            revised = replace(revised, detected_s=max(revised.detected_s, earliest_detection_s))

            is_still_running_unchanged = is_open and revised == replace(previous, status="updated")
            if revised != previous and not is_still_running_unchanged:
                events.append(revised)
            self.emitted.append(revised)
        withdrawals = [replace(session, status="withdrawn") for session in unmatched]
        return withdrawals + events
