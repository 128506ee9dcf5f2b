"""The sessions that may still change, and the events that tell the world when they do."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.state import Floats, State
from wattshed_models.ev.timeline import LoadTimeline
from wattshed_models.ev.window import SLOT_S, SLOTS_PER_HOUR


def runs_of(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first index and the end of each stretch of true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def steady_kw(slots_kw: Floats) -> float:
    """A session's full power: above the middle, to pass over its partial intervals and its taper."""
    return sorted(slots_kw.tolist())[2 * len(slots_kw) // 3]


@dataclass(slots=True)
class Run:
    """A stretch of charging on the timeline."""

    start_s: int
    end_s: int
    power_kw: float
    energy_kwh: float
    confidence: float

    @classmethod
    def of(cls, first: int, slots_kw: Floats, confidence: float) -> "Run":
        power_kw = round(steady_kw(slots_kw), 3)
        energy_kwh = round(float(slots_kw.sum()) / SLOTS_PER_HOUR, 4)
        return cls(
            first * SLOT_S, (first + len(slots_kw)) * SLOT_S, power_kw, energy_kwh, round(confidence, 3)
        )

    def first_view(self, site: str, now_s: int) -> EvSession:
        return EvSession(
            f"{site}/{self.start_s}/{now_s - self.start_s}", site, "started", self.start_s, self.end_s,
            self.power_kw, self.energy_kwh, self.confidence, now_s,
        )  # fmt: skip

    def later_view(self, session: EvSession, is_open: bool) -> EvSession:
        return EvSession(
            session.id, session.site, "updated" if is_open else "ended", self.start_s, self.end_s,
            self.power_kw, self.energy_kwh, self.confidence, session.detected_s,
        )  # fmt: skip


class Sessions(State):
    """The last thing said of each, in time order. Only the last can be open."""

    told: list[EvSession] = []

    @property
    def open(self) -> EvSession | None:
        return self.told[-1] if self.told and self.told[-1].status != "ended" else None

    def start(self, run: Run, site: str, now_s: int) -> EvSession:
        self.told.append(run.first_view(site, now_s))
        return self.told[-1]

    def carry_on(self, timeline: LoadTimeline, end: int, confidence: float, is_open: bool) -> EvSession:
        """Bring the open session up to a slot, and perhaps end it there."""
        first = max(self.told[-1].start_s // SLOT_S, timeline.first_charging_slot)
        run = Run.of(first, timeline.charging_kw(first)[: end - first], confidence)
        self.told[-1] = run.later_view(self.told[-1], is_open)
        return self.told[-1]

    def withdraw_last(self) -> EvSession:
        return replace(self.told.pop(), status="withdrawn")

    def settle(self, before_s: int) -> None:
        self.told = [session for session in self.told if session.end_s >= before_s or session is self.open]

    def revise(
        self, runs: list[Run], site: str, now_s: int, step_s: int, last_is_open: bool
    ) -> list[EvSession]:
        """Replace every unsettled session with what a review found. An overlap keeps the id."""
        unclaimed, self.told = self.told, []
        events = []
        for run in runs:
            is_open = last_is_open and run is runs[-1]
            known = next((s for s in unclaimed if s.start_s < run.end_s and run.start_s < s.end_s), None)
            if known is None:
                known = run.first_view(site, now_s)
                events.append(known)
            else:
                unclaimed.remove(known)
            view = run.later_view(known, is_open)
            # A flag raised before the revised start cannot count as having come any sooner than this.
            view = replace(view, detected_s=max(view.detected_s, min(run.start_s + step_s, now_s)))
            if view != known and not (is_open and view == replace(known, status="updated")):
                events.append(view)
            self.told.append(view)
        return [replace(session, status="withdrawn") for session in unclaimed] + events
