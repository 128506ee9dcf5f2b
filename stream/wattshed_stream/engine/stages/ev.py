"""The stage that finds EV charging sessions.

The detector takes intervals only in time order. So that late readings still count, the stage saves
a checkpoint of the detector before each gap. When the gap is filled, it restores the checkpoint,
runs the intervals again, and publishes the sessions that came out differently.
"""

from collections.abc import Sequence

import msgspec

from wattshed_common.messages.ev import EvSession
from wattshed_models.core import events
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.stage import Site
from wattshed_models.core.state import State, restore, save
from wattshed_models.ev import EvDetector
from wattshed_stream.engine.stages.base import SiteBySiteStage


class EvState(State):
    """One site's detector, and what is needed to run it again over late readings."""

    detector: EvDetector = msgspec.field(default_factory=EvDetector)
    #: End of the last interval that the detector was given.
    fed_until_s: int = 0
    #: The encoded detector from before the oldest gap that may still be filled. Empty with no such gap.
    checkpoint: bytes = b""
    checkpoint_s: int = 0
    #: The latest version of each session published since the checkpoint, by its id.
    published: dict[str, EvSession] = {}
    #: True once a late reading has changed an interval after the checkpoint.
    needs_rerun: bool = False


class EvStage(SiteBySiteStage):
    name = "charging"
    state_type = EvState

    def subscribe(self) -> None:
        self.on(SiteInterval, self.update)
        self.on(events.IntervalRevised, self.mark_for_rerun)
        self.on(events.RecomputeRevised, self.rerun)
        self.on(events.CompletedDay, self.advance_checkpoint)
        self.on(events.IntervalsEnded, self.finish)

    def update(self, site: Site, interval: SiteInterval) -> Sequence[EvSession]:
        state = site.state(EvState)
        follows_gap = state.fed_until_s != 0 and interval.start_s != state.fed_until_s
        if follows_gap and not state.checkpoint:
            state.checkpoint = save(state.detector)
            state.checkpoint_s = state.fed_until_s
        state.fed_until_s = interval.start_s + interval.duration_s
        sessions = state.detector.update(interval, site.context)
        if sessions and state.checkpoint:
            state.published.update((session.id, session) for session in sessions)
        return sessions

    def mark_for_rerun(self, site: Site, event: events.IntervalRevised) -> None:
        state = site.state(EvState)
        if state.checkpoint and event.start_s >= state.checkpoint_s:
            state.needs_rerun = True

    def rerun(self, site: Site, _event: events.RecomputeRevised) -> list[EvSession]:
        """Run again from the checkpoint, and return the sessions that changed or must be withdrawn."""
        state = site.state(EvState)
        if not state.needs_rerun:
            return []
        state.needs_rerun = False
        intervals = site.buffer.intervals_between(state.checkpoint_s, state.fed_until_s)
        state.detector, sessions = _run_from(state.checkpoint, intervals, site.context)
        changed = [session for session in sessions.values() if state.published.get(session.id) != session]
        withdrawn = [
            msgspec.structs.replace(session, status="withdrawn")
            for session in state.published.values()
            if session.id not in sessions and session.status != "withdrawn"
        ]
        state.published = sessions
        return changed + withdrawn

    def advance_checkpoint(self, site: Site, event: events.CompletedDay) -> None:
        """The day's gaps can no longer be filled, so move the checkpoint to the next gap, or drop it."""
        state, closed_until_s = site.state(EvState), event.day.local.end_s
        if not state.checkpoint or state.checkpoint_s >= closed_until_s:
            return
        intervals = site.buffer.intervals_between(state.checkpoint_s, state.fed_until_s)
        previous_end_s = state.checkpoint_s
        for index, interval in enumerate(intervals):
            gap_start_s = max(previous_end_s, closed_until_s)
            if interval.start_s > gap_start_s:
                detector, _ = _run_from(state.checkpoint, intervals[:index], site.context)
                state.checkpoint = save(detector)
                state.checkpoint_s = gap_start_s
                _, state.published = _run_from(state.checkpoint, intervals[index:], site.context)
                return
            previous_end_s = interval.end_s
        state.checkpoint = b""
        state.published = {}

    def finish(self, site: Site, _event: events.IntervalsEnded) -> Sequence[EvSession]:
        return site.state(EvState).detector.finish(site.context)


def _run_from(
    checkpoint: bytes, intervals: list[SiteInterval], context: SiteContext
) -> tuple[EvDetector, dict[str, EvSession]]:
    """The checkpoint's detector after these intervals, and the latest version of each session it gave."""
    detector = restore(EvDetector, checkpoint)
    sessions = {}
    for interval in intervals:
        for session in detector.update(interval, context):
            sessions[session.id] = session
    return detector, sessions
