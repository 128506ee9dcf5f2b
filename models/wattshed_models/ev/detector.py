"""The streaming EV detector: it flags charging as readings arrive, and revises its sessions within a day.

Load is kept in five-minute *slots*. As each slot completes, the *online* network decides whether the car is
charging. Every 8 to 20 hours a *review* runs two larger networks over the last 32 hours, and corrects those
decisions. ``network`` describes all three.

The timing constants are our own choices. More frequent reviews correct a session sooner, and cost more CPU.
"""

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
from wattshed_models.ev.circuits import CIRCUIT_TIMEOUT_S, CarCircuit, OtherCircuits
from wattshed_models.ev.features.online import OnlineFeatures
from wattshed_models.ev.ownership import CarOwnership
from wattshed_models.ev.review import (
    LOW_POWER_KW,
    LOW_POWER_PROBABILITY,
    MAX_GAP_SLOTS,
    ReviewResult,
    review,
    utc_offset_s,
)
from wattshed_models.ev.sessions import ChargingRun, SessionTracker, runs_of
from wattshed_models.ev.site_history import SiteHistory
from wattshed_models.ev.timeline import LoadTimeline
from wattshed_models.ev.window import (
    HALF_HOUR_S,
    HALF_HOURS_PER_DAY,
    SLOT_S,
    SLOTS_PER_HALF_HOUR,
    SLOTS_PER_HOUR,
)

#: Charging older than this is final.
_REVISABLE_SLOTS = 23 * SLOTS_PER_HOUR
#: A review is due this long after a session ends, provided that reviews stay 8 to 20 hours apart.
_REVIEW_AFTER_SESSION_S = 2 * HOUR_S
_MIN_REVIEW_SPACING_S = 8 * HOUR_S
_MAX_REVIEW_SPACING_S = 20 * HOUR_S
#: A review may revise this much of what the previous review decided.
_REVIEW_OVERLAP_SLOTS = 6 * SLOTS_PER_HOUR
#: A review does not change an open session until it is this old. Before then, the review has no more
#: information than the online network.
_MIN_REVIEWED_SESSION_S = 90 * 60
#: A shorter session is taken to be a kettle or a compressor, and is withdrawn.
_MIN_SESSION_S = 25 * 60
#: At or below this probability that the home has a car, steps in load do not trigger the online network.
_MIN_CAR_PROBABILITY = 0.1
#: No home draws this much, so a larger load is treated as missing.
_MAX_LOAD_KW = 1e4


class EvDetector(State):
    """Finds one site's EV charging sessions in its meter intervals, which may be up to an hour long.

    Call ``update`` with each measured interval in time order, and ``finish`` when the data ends. Both
    return session messages, each of which replaces any earlier one with the same id. Where the site has
    an ``ev`` circuit, sessions are read from it and nothing is inferred.
    """

    #: The car's power in the latest interval.
    charging_kw: float = 0.0
    timeline: LoadTimeline = field(default_factory=LoadTimeline)
    #: Here and below, ``name=`` is the field's key in stored snapshots.
    history: SiteHistory = field(default_factory=SiteHistory, name="memory")
    sessions: SessionTracker = field(default_factory=SessionTracker)
    ownership: CarOwnership = field(default_factory=CarOwnership)
    circuits: OtherCircuits = field(default_factory=OtherCircuits)
    car_circuit: CarCircuit = field(default_factory=CarCircuit)
    #: The end of the latest interval.
    now_s: int = 0
    #: The number of five-minute slots in one meter interval.
    interval_slots: int = field(default=SLOTS_PER_HALF_HOUR, name="stride")
    #: The time of the next review.
    review_due_s: int = 0
    #: Where the timeline ended at the last review.
    reviewed_slot: int = 0
    #: Charging before this slot is final.
    settled_slot: int = 0

    @property
    def car_probability(self) -> float:
        """The probability that the home has an electric car."""
        return self.ownership.probability

    @property
    def charger_kw(self) -> float | None:
        """The charger's power, or ``None`` until a car is likely and two clear sessions have been seen."""
        return self.ownership.charger_kw

    def charging_kwh(self, edges_s: np.ndarray) -> Floats:
        """The car's energy between consecutive times in the last six days. The last 23 hours may change."""
        return self.timeline.charging_kwh(edges_s)

    def update(self, interval: SiteInterval, context: SiteContext) -> Sequence[EvSession]:
        """Process the next interval. One that overlaps the last, or is longer than an hour, is ignored."""
        start_s = interval.start_s
        end_s = start_s + interval.duration_s
        if start_s < self.now_s or end_s <= start_s or end_s > start_s + HOUR_S:
            return ()
        if interval.ev_kwh is not None and math.isfinite(interval.ev_kwh):
            return self._read_car_circuit(interval, interval.ev_kwh, context)

        events = self._end_metered_session() if self.car_circuit.session else []
        if end_s > self.review_due_s:
            events += self._review(context)
        if start_s - self.now_s > MAX_GAP_SLOTS * SLOT_S:
            events += self._end_detected_session()

        load_kw = self.circuits.update(interval)
        is_plausible = abs(load_kw) < _MAX_LOAD_KW
        is_car_metered = start_s - self.car_circuit.read_until_s < CIRCUIT_TIMEOUT_S
        if is_car_metered or not is_plausible:
            load_kw = math.nan
        self._set_interval_slots(interval.duration_s)
        previous_end_slot = self.timeline.end_slot
        self.timeline.update(start_s, end_s, load_kw, charging_kw=0.0)
        self.now_s = end_s

        if self.timeline.end_slot > previous_end_slot:
            events += self._continue_session(context) if self.charging_kw else self._detect_start(context)
        return events

    def finish(self, context: SiteContext) -> Sequence[EvSession]:
        """At the end of the data, review the remaining load and end any open session."""
        return self._end_metered_session() + self._review(context) + self._end_detected_session()

    # Sessions from the car's own circuit.

    def _read_car_circuit(self, interval: SiteInterval, kwh: float, context: SiteContext) -> list[EvSession]:
        events: list[EvSession] = []
        was_inferring = self.car_circuit.read_until_s < self.now_s - CIRCUIT_TIMEOUT_S
        if was_inferring:
            events += self.finish(context)
            self.sessions.emitted.clear()
        for session in self.car_circuit.update(interval, kwh, context.site):
            self.ownership.update_from_session(session)
            events.append(session)
        self.charging_kw = kwh * HOUR_S / interval.duration_s if self.car_circuit.session else 0.0
        self.timeline.update(interval.start_s, interval.end_s, load_kw=math.nan, charging_kw=self.charging_kw)
        self.now_s = interval.end_s
        return events

    def _end_metered_session(self) -> list[EvSession]:
        events = self.car_circuit.finish()
        for session in events:
            self.ownership.update_from_session(session)
            self.charging_kw = 0.0
        return events

    # The online decision, made as each slot completes.

    @cached_property
    def _online_features(self) -> OnlineFeatures:
        return OnlineFeatures(self.history.baseline, self.history.charger_prior, self.interval_slots)

    def _clear_online_features(self) -> None:
        vars(self).pop("_online_features", None)

    def _set_interval_slots(self, duration_s: int) -> None:
        rounded_slots = (duration_s + SLOT_S // 2) // SLOT_S
        interval_slots = rounded_slots or 1
        if interval_slots != self.interval_slots:
            self.interval_slots = interval_slots
            self._clear_online_features()

    def _estimate_charging(self, context: SiteContext) -> online_decision.ChargingNow:
        local_s = (self.timeline.end_slot - 1) * SLOT_S + utc_offset_s(context, self.now_s)
        half_hour_of_day = local_s // HALF_HOUR_S % HALF_HOURS_PER_DAY
        return online_decision.estimate_charging(
            self.timeline.load_kw, self._online_features, half_hour_of_day
        )

    def _detect_start(self, context: SiteContext) -> list[EvSession]:
        """Start a session if the online network finds charging in the latest interval."""
        load_kw, end_slot = self.timeline.load_kw, self.timeline.end_slot
        level_kw = self._online_features.level_kw
        may_have_car = self.ownership.probability > _MIN_CAR_PROBABILITY
        has_stepped = may_have_car and online_decision.may_have_started(
            load_kw, self.interval_slots, level_kw
        )
        is_new_hour = end_slot % SLOTS_PER_HOUR < self.interval_slots
        needs_check = has_stepped or (is_new_hour and online_decision.is_raised(load_kw, level_kw))
        if not needs_check:
            return []

        probability, power_kw = self._estimate_charging(context)
        threshold = online_decision.START_PROBABILITY if power_kw > LOW_POWER_KW else LOW_POWER_PROBABILITY
        if probability < threshold:
            return []

        first_slot = end_slot - online_decision.slots_since_start(load_kw, self.interval_slots, power_kw)
        if self.sessions.emitted:
            first_slot = max(first_slot, self.sessions.emitted[-1].end_s // SLOT_S)
        self.charging_kw = power_kw
        self.timeline.set_charging(first_slot, end_slot, power_kw)
        run = ChargingRun.from_slots(first_slot, self.timeline.charging_kw(first_slot), probability)
        return [self.sessions.start(run, context.site, self.now_s)]

    def _continue_session(self, context: SiteContext) -> list[EvSession]:
        """Extend the open session through the latest slots, or end it before them."""
        load_kw, end_slot = self.timeline.load_kw, self.timeline.end_slot
        if math.isnan(load_kw[-1]):
            is_gap_too_long = all(map(math.isnan, load_kw[-MAX_GAP_SLOTS - 1 :]))
            return self._end_detected_session() if is_gap_too_long else []

        session = self.sessions.emitted[-1]
        confidence = session.confidence
        is_new_hour = end_slot % SLOTS_PER_HOUR < self.interval_slots
        if is_new_hour or online_decision.may_have_stopped(load_kw, self.interval_slots, self.charging_kw):
            probability = self._estimate_charging(context).probability
            if probability < online_decision.STOP_PROBABILITY:
                return self._end_detected_session()
            confidence = (confidence + probability) / 2

        self.timeline.set_charging(self.timeline.charging_end_slot(), end_slot, self.charging_kw)
        is_message_due = end_slot * SLOT_S - session.end_s >= HALF_HOUR_S
        if not is_message_due:
            return []
        return [self.sessions.extend(self.timeline, end_slot=end_slot, confidence=confidence, is_open=True)]

    def _end_detected_session(self) -> list[EvSession]:
        """End any open session and bring the next review forward, or withdraw the session if it is short."""
        session = self.sessions.open
        if session is None:
            return []
        self.charging_kw = 0.0
        end_slot = self.timeline.charging_end_slot()
        end_s = end_slot * SLOT_S
        if end_s - session.start_s < _MIN_SESSION_S:
            self.timeline.set_charging(session.start_s // SLOT_S, end_slot, power_kw=0.0)
            return [self.sessions.withdraw_last()]

        due_s = max(end_s + _REVIEW_AFTER_SESSION_S, self.reviewed_slot * SLOT_S + _MIN_REVIEW_SPACING_S)
        self.review_due_s = min(self.review_due_s, due_s - due_s % HALF_HOUR_S)
        return [
            self.sessions.extend(
                self.timeline, end_slot=end_slot, confidence=session.confidence, is_open=False
            )
        ]

    # Reviews, which revise the online decisions.

    def _review(self, context: SiteContext) -> list[EvSession]:
        previous_end_slot, end_slot = self.reviewed_slot, self.timeline.end_slot
        if end_slot == previous_end_slot:
            return []
        self.reviewed_slot = end_slot
        self.review_due_s = end_slot // SLOTS_PER_HALF_HOUR * HALF_HOUR_S + _MAX_REVIEW_SPACING_S
        result = review(self.timeline, self.history, self.interval_slots, context)
        if result is None:
            return []
        self._clear_online_features()
        self.ownership.update_from_review(
            result.car_probability,
            new_hours=min(end_slot - previous_end_slot, _REVISABLE_SLOTS) / SLOTS_PER_HOUR,
            found_charging=bool(result.charging_kw.any()),
        )

        self.settled_slot = self._first_revisable_slot(previous_end_slot)
        if self.settled_slot >= end_slot:
            return []
        self._write_to_timeline(result)
        events = self._revise_sessions(result, context.site)
        for session in events:
            self.ownership.update_from_session(session)
        return events

    def _first_revisable_slot(self, previous_end_slot: int) -> int:
        """The first slot that this review may change. It never changes metered or final charging."""
        end_slot = self.timeline.end_slot
        first_slot = max(end_slot - _REVISABLE_SLOTS, previous_end_slot - _REVIEW_OVERLAP_SLOTS)
        first_slot += (end_slot - first_slot) % self.interval_slots  # Moves it to an interval's start.
        metered_end_slot = math.ceil(self.car_circuit.read_until_s / SLOT_S)
        return max(first_slot, metered_end_slot, self.settled_slot)

    def _write_to_timeline(self, result: ReviewResult) -> None:
        """Overwrite the revisable charging, except that a newly opened session keeps its online figures."""
        first_slot, end_slot = self.settled_slot, self.timeline.end_slot
        open_session = self.sessions.open
        if open_session is not None and self.now_s - open_session.start_s < _MIN_REVIEWED_SESSION_S:
            end_slot = max(open_session.start_s // SLOT_S, first_slot)
            result.probability[end_slot - result.first_slot :] = open_session.confidence
        reviewed_kw = result.charging_kw[first_slot - result.first_slot : end_slot - result.first_slot]
        self.timeline.set_charging(first_slot, end_slot, reviewed_kw)

    def _revise_sessions(self, result: ReviewResult, site: str) -> list[EvSession]:
        """Make the sessions that are not yet final match the charging on the timeline."""
        self.sessions.finalise(before_s=self.settled_slot * SLOT_S)
        # A session that can still change may have started before the revisable slots.
        session_start_slots = [session.start_s // SLOT_S for session in self.sessions.emitted]
        first_slot = max(min([self.settled_slot, *session_start_slots]), self.timeline.first_charging_slot)

        slots_kw = self.timeline.charging_kw(first_slot)
        offset = first_slot - result.first_slot
        runs = []
        for start, end in runs_of(slots_kw > 0):
            probability = result.probability[max(offset + start, 0) : offset + end]
            confidence = float(probability.sum()) / len(probability)
            runs.append(ChargingRun.from_slots(first_slot + start, slots_kw[start:end], confidence))

        is_open = bool(runs) and runs[-1].end_s == self.timeline.end_slot * SLOT_S
        self.charging_kw = runs[-1].power_kw if is_open else 0.0
        return self.sessions.revise(
            runs, site=site, now_s=self.now_s, interval_s=self.interval_slots * SLOT_S, last_is_open=is_open
        )
