"""A base class for stages that take the sites of a batch one at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import ClassVar, TypeVar, cast

from wattshed_common.messages.wire import Output
from wattshed_models.core.events import SiteEvent
from wattshed_models.core.stage import Batch, Site, SiteFailure
from wattshed_models.core.state import State
from wattshed_stream.engine.partition_context import PartitionContext

EventT = TypeVar("EventT", bound=SiteEvent)
#: Takes one site's event, and returns the messages to publish, if any.
Handler = Callable[[Site, EventT], Iterable[Output] | None]


class SiteBySiteStage(ABC):
    """Implements the ``Stage`` protocol by calling a handler for each site.

    A subclass sets ``name`` and ``state_type``, and names its handlers in ``subscribe``. It keeps
    nothing of a site on ``self``, because one instance serves every site of the partition.
    """

    name: ClassVar[str]
    state_type: ClassVar[type[State] | None]

    def __init__(self, partition: PartitionContext) -> None:
        self.partition = partition
        self._handlers: dict[type, Handler[SiteEvent]] = {}
        self.subscribe()

    @abstractmethod
    def subscribe(self) -> None:
        """Call ``on`` for each type of event that the stage needs."""

    def on(self, event_type: type[EventT], handler: Handler[EventT]) -> None:
        # The cast is safe, because ``process`` finds the handler by the event's type.
        self._handlers[event_type] = cast("Handler[SiteEvent]", handler)

    @property
    def event_types(self) -> Collection[type[SiteEvent]]:
        return self._handlers.keys()

    def process(self, batch: Batch) -> Sequence[Output | SiteFailure]:
        results: list[Output | SiteFailure] = []
        for site, event in batch:
            try:
                handler = self._handlers[type(event)]
                outputs = handler(site, event)
                if outputs:
                    results += outputs
            except Exception as error:
                results.append(SiteFailure(site.id, error))
        return results

    def reset(self, site: Site) -> None:
        if self.state_type is not None:
            site.states[self.state_type] = self.state_type()
