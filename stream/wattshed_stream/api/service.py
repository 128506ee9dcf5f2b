"""The ``Service`` object, through which routes reach the store, the input log and the clock."""

import logging
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request

from wattshed_common.messages.wire import Input
from wattshed_stream.store import Store
from wattshed_stream.store.actions import Action

T = TypeVar("T")

_log = logging.getLogger(__name__)
#: A result is cached only if it took more CPU time than this.
_MIN_CACHED_CPU_S = 0.1
#: A result stays cached for this many times the CPU time that it took.
_CACHE_LIFE_PER_CPU_S = 20


@dataclass
class Service:
    """The running service, as route handlers see it."""

    store: Store
    submit_to_log: Callable[[Sequence[Input]], None]
    clock_s: Callable[[], float]
    problems: Callable[[], Sequence[str]]
    banner: str
    #: By key, the time at which a result expires, on the monotonic clock, and the result.
    _cache: dict[Hashable, tuple[float, Any]] = field(default_factory=dict)

    def now_s(self) -> int:
        return int(self.clock_s())

    def submit(self, messages: Sequence[Input]) -> None:
        """Return once the messages are safely in the input log, or raise an HTTP 503."""
        try:
            self.submit_to_log(messages)
        except Exception as error:
            _log.warning("could not log %d messages: %r", len(messages), error)
            detail = "the log did not confirm this; it is safe to send it again"
            raise HTTPException(503, detail, {"Retry-After": "5"}) from error

    def record(self, actor: str, action: str, subject: str = "", site: str = "") -> None:
        """Add an action to the audit log."""
        self.store.actions.record(
            Action(at_s=self.now_s(), actor=actor, action=action, subject=subject, site=site)
        )

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return ``compute()``, caching a slow result so that polling it uses at most 5% of a core."""
        started_s = time.monotonic()
        expires_s, result = self._cache.get(key, (0.0, None))
        if started_s < expires_s:
            return result
        started_cpu_s = time.thread_time()
        result = compute()
        cpu_s = time.thread_time() - started_cpu_s
        self._cache = {
            entry_key: entry for entry_key, entry in list(self._cache.items()) if entry[0] > started_s
        }
        if cpu_s > _MIN_CACHED_CPU_S:
            self._cache[key] = (time.monotonic() + _CACHE_LIFE_PER_CPU_S * cpu_s, result)
        return result


async def _service(request: Request) -> Service:
    return request.app.state.service


ServiceDependency = Annotated[Service, Depends(_service)]
