"""The contract that every analytics stage keeps.

A stage is one step of a site's analytics, such as EV detection or forecasting. The engine sends it
the events that it asks for (see ``events``), and publishes the messages that it returns.

A stage keeps these rules, and ``tests/stream/engine/test_stage_contract.py`` checks them:

- All that it remembers of a site is in the fields of its ``state_type``, so a restore from a
  snapshot gives the same results as no restart. It reads no clock, file or database.
- A batch gives the same results as its sites taken one by one.
- Its state does not grow without limit.
- It copes with gaps, repeated and late readings, and days of 23 and 25 hours.
- After ``reset`` it starts again from nothing.

A stage may read another stage's state, but changes only its own.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import Output
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.events import SiteEvent
from wattshed_models.core.history.interval_buffer import IntervalBuffer
from wattshed_models.core.state import State

StateT = TypeVar("StateT", bound=State)


@dataclass(slots=True, eq=False)
class Site:
    """What a stage can see of one site."""

    #: The site's settings, calendar and weather station at the time that its readings have reached.
    context: SiteContext
    #: The measured values of the days that are still open to late readings. Stages only read it.
    buffer: IntervalBuffer
    alerts: OpenAlerts
    #: Each stage's state, keyed by its class. A type checker cannot tell that each value is an instance of
    #: its key, so the methods below need ``type: ignore``.
    states: dict[type[State], State]

    @property
    def id(self) -> str:
        return self.context.settings.site

    @property
    def present_context(self) -> SiteContext:
        """The context at the service's present time, which is what control must obey."""
        return self.context

    def settings_at(self, time_s: int) -> SiteSettings:
        """The settings that held at a time, for a reading that comes late."""
        return self.context.settings

    def state(self, state_type: type[StateT]) -> StateT:
        """The site's state of this type, created with its defaults on first use."""
        try:
            return self.states[state_type]  # type: ignore[return-value]
        except KeyError:
            state = self.states[state_type] = state_type()
            return state

    def state_or_none(self, state_type: type[StateT]) -> StateT | None:
        """The site's state of this type, if its stage has created one."""
        return self.states.get(state_type)  # type: ignore[return-value]


#: Events of one type, each for a different site.
Batch = Sequence[tuple[Site, SiteEvent]]


@dataclass(frozen=True, slots=True)
class SiteFailure:
    """An error that a stage returns in place of one site's outputs, so that the other sites go on."""

    site_id: str
    error: Exception


class Stage(Protocol):
    """One step of the analytics, for all the sites of a partition."""

    @property
    def name(self) -> str:
        """The stage's key in snapshots, which must never change. It also labels ``model_fault`` alerts."""
        ...

    @property
    def state_type(self) -> type[State] | None:
        """What the stage remembers of each site, or ``None`` if it remembers nothing."""
        ...

    @property
    def event_types(self) -> Collection[type[SiteEvent]]:
        """The events that the stage is sent."""
        ...

    def process(self, batch: Batch) -> Sequence[Output | SiteFailure]:
        """Update each site's state with its event, and return the messages to publish, in batch order."""
        ...

    def reset(self, site: Site) -> None:
        """Discard what has been learned of a site. The engine calls this after repeated failures."""
        ...
