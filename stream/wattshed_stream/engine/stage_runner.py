"""Send events to the stages in order, and keep one stage's failure from stopping the others.

A stage is one step of the analytics, such as forecasting. An event tells it of something at a site, such as a
new interval.
"""

from collections import defaultdict
from collections.abc import Sequence

import msgspec

from wattshed_common.messages.wire import Output
from wattshed_models.core import state
from wattshed_models.core.events import SiteEvent
from wattshed_models.core.stage import SiteFailure, Stage
from wattshed_models.core.state import State
from wattshed_stream.engine.partition_context import PartitionContext
from wattshed_stream.engine.site_state import EngineSite
from wattshed_stream.engine.stage_list import STAGES

_EngineBatch = Sequence[tuple[EngineSite, SiteEvent]]


class StageRunner:
    """The stages for one partition, which is the share of the sites that one engine handles."""

    def __init__(self, partition: PartitionContext) -> None:
        self.stages = [create_stage(partition) for create_stage in STAGES]
        _check_distinct(self.stages)
        self._raise_faults = partition.options.raise_faults
        self._state_types = {stage.name: stage.state_type for stage in self.stages if stage.state_type}
        self._subscribers: dict[type[SiteEvent], list[Stage]] = defaultdict(list)
        for stage in self.stages:
            for event_type in stage.event_types:
                self._subscribers[event_type].append(stage)

    def send(self, site: EngineSite, event: SiteEvent, out: list[Output]) -> None:
        """Send one site's event through the stages, as a batch of one."""
        self.run(type(event), ((site, event),), out)

    def run(self, event_type: type[SiteEvent], batch: _EngineBatch, out: list[Output]) -> None:
        """Send a batch of events of one type through the stages, and append their messages to ``out``."""
        for stage in self._subscribers[event_type]:
            try:
                results = stage.process(batch)
            except Exception as error:  # A stage that works on the whole batch at once fails for all of it.
                results = [SiteFailure(site.id, error) for site, _ in batch]
            if results:
                self._collect(stage, batch, results, out)

    def _collect(
        self, stage: Stage, batch: _EngineBatch, results: Sequence[Output | SiteFailure], out: list[Output]
    ) -> None:
        for result in results:
            if isinstance(result, SiteFailure):
                site = next(site for site, _ in batch if site.id == result.site_id)
                self._report_failure(stage, site, result.error, out)
            else:
                out.append(result)

    def save_states(self, states: dict[type[State], State]) -> dict[str, msgspec.Raw]:
        """One site's stage states, encoded under the stages' names."""
        return {
            name: msgspec.Raw(state.save(states[state_type]))
            for name, state_type in self._state_types.items()
            if state_type in states
        }

    def restore_states(self, saved: dict[str, msgspec.Raw]) -> dict[type[State], State]:
        """The reverse of ``save_states``. The state of a stage that is no longer listed is dropped."""
        return {
            state_type: state.restore(state_type, saved[name])
            for name, state_type in self._state_types.items()
            if name in saved
        }

    def _report_failure(self, stage: Stage, site: EngineSite, error: Exception, out: list[Output]) -> None:
        if self._raise_faults:
            raise error
        faults = site.saved.faults
        out += faults.record(site.id, stage.name, error, at_s=site.saved.cleaner.cursor_s, alerts=site.alerts)
        if faults.needs_reset(stage.name):
            stage.reset(site)


def _check_distinct(stages: Sequence[Stage]) -> None:
    """Two stages with one name, or one type of state, would overwrite each other's state."""
    for index, stage in enumerate(stages):
        for earlier in stages[:index]:
            shares_state = stage.state_type is not None and stage.state_type is earlier.state_type
            if stage.name == earlier.name or shares_state:
                pair = f"{type(earlier).__name__} and {type(stage).__name__}"
                raise TypeError(f"{pair} each need a name and a state_type of their own")
