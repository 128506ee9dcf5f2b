"""The way in which a job talks to the engine: it writes to the log, and looks in the store for the answer."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from wattshed_common.messages.wire import Input
from wattshed_stream.store import Store

_FIRST_POLL_S = 0.01
_LONGEST_POLL_S = 0.25
_POLL_GROWTH = 1.3


@dataclass(frozen=True)
class EngineLink:
    """The store, the input log and the service's clock."""

    store: Store
    #: Returns once the messages are safely in the input log.
    submit: Callable[[Sequence[Input]], None]
    clock_s: Callable[[], float]
    #: Set when the service is stopping.
    stop: threading.Event

    def now_s(self) -> int:
        return int(self.clock_s())

    def wait_until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Return whether the condition came true before the time ran out or the service stopped."""
        deadline_s = time.monotonic() + timeout_s
        poll_s = _FIRST_POLL_S
        while not condition():
            if time.monotonic() >= deadline_s or self.stop.wait(poll_s):
                return False
            poll_s = min(poll_s * _POLL_GROWTH, _LONGEST_POLL_S)
        return True
