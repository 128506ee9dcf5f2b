"""What a route can reach: the store, the log and the clock."""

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
_WORTH_KEEPING_S = 0.1
_KEPT_FOR_TIMES_ITS_COST = 20


@dataclass
class Service:
    store: Store
    submit_to_log: Callable[[Sequence[Input]], None]
    clock_s: Callable[[], float]
    problems: Callable[[], Sequence[str]]
    banner: str
    _answers: dict[Hashable, tuple[float, Any]] = field(default_factory=dict)

    def now_s(self) -> int:
        return int(self.clock_s())

    def submit(self, messages: Sequence[Input]) -> None:
        """Return once the messages are durably logged, or raise a 503."""
        try:
            self.submit_to_log(messages)
        except Exception as error:
            _log.warning("could not log %d messages: %r", len(messages), error)
            detail = "the log did not confirm this; it is safe to send it again"
            raise HTTPException(503, detail, {"Retry-After": "5"}) from error

    def record(self, actor: str, action: str, subject: str = "", site: str = "") -> None:
        self.store.actions.record(Action(self.now_s(), actor, action, subject, site))

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep a slow answer long enough that polling it takes a twentieth of a core."""
        started_s = time.monotonic()
        expires_s, answer = self._answers.get(key, (0.0, None))
        if started_s < expires_s:
            return answer
        started_cpu_s = time.thread_time()
        answer = compute()
        cost_s = time.thread_time() - started_cpu_s
        self._answers = {other: kept for other, kept in list(self._answers.items()) if kept[0] > started_s}
        if cost_s > _WORTH_KEEPING_S:
            self._answers[key] = (time.monotonic() + _KEPT_FOR_TIMES_ITS_COST * cost_s, answer)
        return answer


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]
