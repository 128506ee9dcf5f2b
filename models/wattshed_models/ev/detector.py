"""The live detector: flag charging at once, then review it with hindsight within the day."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import field

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import Floats, State
from wattshed_models.ev import online_decision
from wattshed_models.ev.circuits import CIRCUIT_PATIENCE_S, CarCircuit, Circuits
from wattshed_models.ev.online_features import OnlineFeatures
from wattshed_models.ev.ownership import Ownership
from wattshed_models.ev.review import (
    LONGEST_BRIDGE_SLOTS,
    TRICKLE_KW,
    TRICKLE_PROBABILITY,
    Findings,
    clock_offset_s,
    review,
)
from wattshed_models.ev.sessions import Run, Sessions, runs_of
from wattshed_models.ev.site_history import SiteHistory
from wattshed_models.ev.timeline import LoadTimeline
from wattshed_models.ev.window import HALF_HOUR_S, HALVES_PER_DAY, SLOT_S, SLOTS_PER_HALF, SLOTS_PER_HOUR

#: Nothing older than this is ever changed.
_REVISABLE_SLOTS = 23 * SLOTS_PER_HOUR
#: Reviews come this far apart at most, and sooner once a flagged session has been over for a while.
_LONGEST_WAIT_S = 20 * HOUR_S
_SHORTEST_WAIT_S = 8 * HOUR_S
_AFTER_SESSION_S = 2 * HOUR_S
#: How much of what the last review decided is looked at again.
_OVERLAP_SLOTS = 6 * SLOTS_PER_HOUR
#: A review has no more to go on than the live network for a session younger than this.
_YOUNG_S = 90 * 60
#: A flag that falls this soon was a kettle or a compressor.
_BLIP_S = 25 * 60
_UNLIKELY_CAR = 0.1
#: No home draws this. Larger values are taken as unknown.
_MOST_KW = 1e4


class EvDetector(State):
    """Finds one site's charging sessions in its frames, at steps of up to an hour."""

    #: The car's power in the latest interval.
    charging_kw: float = 0.0
    timeline: LoadTimeline = field(default_factory=LoadTimeline)
    memory: SiteHistory = field(default_factory=SiteHistory)
    sessions: Sessions = field(default_factory=Sessions)
    ownership: Ownership = field(default_factory=Ownership)
    circuits: Circuits = field(default_factory=Circuits)
    car_circuit: CarCircuit = field(default_factory=CarCircuit)
    now_s: int = 0
    #: Slots in one of the meter's intervals.
    stride: int = SLOTS_PER_HALF
    review_due_s: int = 0
    reviewed_slot: int = 0
    #: Charging before this slot is final.
    settled_slot: int = 0

    @property
    def car_probability(self) -> float:
        return self.ownership.probability

    @property
    def charger_kw(self) -> float | None:
        """``None`` until the home seems to have a car and has shown two clear sessions."""
        return self.ownership.charger_kw

    def charging_kwh(self, edges_s: np.ndarray) -> Floats:
        """Charging between consecutive edges, for the last six days. The last 23 hours may be revised."""
        return self.timeline.charging_kwh(edges_s)

    def update(self, frame: SiteInterval, context: SiteContext) -> Sequence[EvSession]:
        """Take the next measured frame. One that overlaps the last, or lasts over an hour, is passed over."""
        start_s, end_s = frame.start_s, frame.start_s + frame.duration_s
        if start_s < self.now_s or not start_s < end_s <= start_s + HOUR_S:
            return ()
        if frame.ev_kwh is not None and math.isfinite(frame.ev_kwh):
            return self._read_circuit(frame, frame.ev_kwh, context)

        events = self._close_circuit() if self.car_circuit.session else []
        if end_s > self.review_due_s:
            events += self._review(context)
        if start_s - self.now_s > LONGEST_BRIDGE_SLOTS * SLOT_S:
            events += self._stop_charging()

        load_kw = self.circuits.unexplained_kw(frame)
        if not abs(load_kw) < _MOST_KW or start_s - self.car_circuit.read_until_s < CIRCUIT_PATIENCE_S:
            load_kw = math.nan
        self._set_stride(frame.duration_s)
        before = self.timeline.end
        self.timeline.add(start_s, end_s, load_kw, 0.0)
        self.now_s = end_s
        if self.timeline.end > before:
            events += self._follow(context) if self.charging_kw else self._look_for_start(context)
        return events

    def finish(self, context: SiteContext) -> Sequence[EvSession]:
        """The data has ended: review what is left, and end any open session."""
        return self._close_circuit() + self._review(context) + self._stop_charging()

    def _read_circuit(self, frame: SiteInterval, kwh: float, context: SiteContext) -> list[EvSession]:
        events: list[EvSession] = []
        if self.car_circuit.read_until_s < self.now_s - CIRCUIT_PATIENCE_S:
            events += self.finish(context)
            self.sessions.told.clear()
        for session in self.car_circuit.update(frame, kwh, context.site):
            self.ownership.note(session)
            events.append(session)
        self.charging_kw = kwh * HOUR_S / frame.duration_s if self.car_circuit.session else 0.0
        self.timeline.add(frame.start_s, frame.end_s, math.nan, self.charging_kw)
        self.now_s = frame.end_s
        return events

    def _close_circuit(self) -> list[EvSession]:
        events = self.car_circuit.finish()
        for session in events:
            self.ownership.note(session)
            self.charging_kw = 0.0
        return events

    @cached_property
    def _outlook(self) -> OnlineFeatures:
        return OnlineFeatures(self.memory, self.stride)

    def _set_stride(self, duration_s: int) -> None:
        stride = (duration_s + SLOT_S // 2) // SLOT_S or 1
        if stride != self.stride:
            self.stride = stride
            vars(self).pop("_outlook", None)

    def _ask_network(self, context: SiteContext) -> tuple[float, float]:
        local_s = (self.timeline.end - 1) * SLOT_S + clock_offset_s(context, self.now_s)
        return online_decision.ask_network(
            self.timeline.load_kw, self._outlook, local_s // HALF_HOUR_S % HALVES_PER_DAY
        )

    def _look_for_start(self, context: SiteContext) -> list[EvSession]:
        load_kw, end, level_kw = self.timeline.load_kw, self.timeline.end, self._outlook.level_kw
        is_step = self.ownership.probability > _UNLIKELY_CAR and online_decision.may_have_started(
            load_kw, self.stride, level_kw
        )
        if not (
            is_step or (end % SLOTS_PER_HOUR < self.stride and online_decision.is_raised(load_kw, level_kw))
        ):
            return []
        probability, power_kw = self._ask_network(context)
        if probability < (
            online_decision.START_PROBABILITY if power_kw > TRICKLE_KW else TRICKLE_PROBABILITY
        ):
            return []
        first = end - online_decision.slots_since_start(load_kw, self.stride, power_kw)
        if self.sessions.told:
            first = max(first, self.sessions.told[-1].end_s // SLOT_S)
        self.charging_kw = power_kw
        self.timeline.set_charging(first, end, power_kw)
        run = Run.of(first, self.timeline.charging_kw(first), probability)
        return [self.sessions.start(run, context.site, self.now_s)]

    def _follow(self, context: SiteContext) -> list[EvSession]:
        """Carry the open session through the newest slots, or end it before them."""
        load_kw, end, session = self.timeline.load_kw, self.timeline.end, self.sessions.told[-1]
        if math.isnan(load_kw[-1]):
            is_lost = all(map(math.isnan, load_kw[-LONGEST_BRIDGE_SLOTS - 1 :]))
            return self._stop_charging() if is_lost else []
        confidence = session.confidence
        is_due = end * SLOT_S - session.end_s >= HALF_HOUR_S
        is_checked = end % SLOTS_PER_HOUR < self.stride or online_decision.may_have_stopped(
            load_kw, self.stride, self.charging_kw
        )
        if is_checked:
            probability, _ = self._ask_network(context)
            if probability < online_decision.STOP_PROBABILITY:
                return self._stop_charging()
            confidence = (confidence + probability) / 2
        self.timeline.set_charging(self.timeline.charged_until(), end, self.charging_kw)
        return [self.sessions.carry_on(self.timeline, end, confidence, is_open=True)] if is_due else []

    def _stop_charging(self) -> list[EvSession]:
        session = self.sessions.open
        if session is None:
            return []
        self.charging_kw, end = 0.0, self.timeline.charged_until()
        if end * SLOT_S - session.start_s < _BLIP_S:
            self.timeline.set_charging(session.start_s // SLOT_S, end, 0.0)
            return [self.sessions.withdraw_last()]
        soonest_s = max(end * SLOT_S + _AFTER_SESSION_S, self.reviewed_slot * SLOT_S + _SHORTEST_WAIT_S)
        self.review_due_s = min(self.review_due_s, soonest_s - soonest_s % HALF_HOUR_S)
        return [self.sessions.carry_on(self.timeline, end, session.confidence, is_open=False)]

    def _review(self, context: SiteContext) -> list[EvSession]:
        last_end, end = self.reviewed_slot, self.timeline.end
        if end == last_end:
            return []
        self.reviewed_slot = end
        self.review_due_s = end // SLOTS_PER_HALF * HALF_HOUR_S + _LONGEST_WAIT_S
        findings = review(self.timeline, self.memory, self.stride, context)
        if findings is None:
            return []
        vars(self).pop("_outlook", None)
        new_hours = min(end - last_end, _REVISABLE_SLOTS) / SLOTS_PER_HOUR
        self.ownership.weigh(findings.car_probability, new_hours, bool(findings.charging_kw.any()))
        metered_until = -(-self.car_circuit.read_until_s // SLOT_S)
        first = max(end - _REVISABLE_SLOTS, last_end - _OVERLAP_SLOTS)
        first = self.settled_slot = max(first + (end - first) % self.stride, metered_until, self.settled_slot)
        events = self._adopt(findings, first, context.site) if first < end else []
        for session in events:
            self.ownership.note(session)
        return events

    def _adopt(self, findings: Findings, first: int, site: str) -> list[EvSession]:
        """Put a review's findings on the timeline from a slot on, and read the sessions back off it."""
        until = end = self.timeline.end
        live = self.sessions.open
        if live is not None and self.now_s - live.start_s < _YOUNG_S:
            until = max(live.start_s // SLOT_S, first)
            findings.probability[until - findings.first :] = live.confidence
        self.timeline.set_charging(
            first, until, findings.charging_kw[first - findings.first : until - findings.first]
        )
        self.sessions.settle(first * SLOT_S)
        first = min([first, *(session.start_s // SLOT_S for session in self.sessions.told)])
        first = max(first, self.timeline.first_charging_slot)
        slots_kw = self.timeline.charging_kw(first)
        runs = []
        for start, stop in runs_of(slots_kw > 0):
            judged = findings.probability[
                max(first + start - findings.first, 0) : first + stop - findings.first
            ]
            runs.append(Run.of(first + start, slots_kw[start:stop], float(judged.sum()) / len(judged)))
        is_open = bool(runs) and runs[-1].end_s == end * SLOT_S
        self.charging_kw = runs[-1].power_kw if is_open else 0.0
        return self.sessions.revise(runs, site, self.now_s, self.stride * SLOT_S, is_open)
