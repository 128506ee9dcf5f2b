"""An engine, a store and the history jobs in one thread, on a clock that the caller sets."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Self, TypeVar

from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import Input, Output, decode_inputs, decode_outputs, encode
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.rebuilder import Rebuilder
from wattshed_stream.history.recounter import Recounter, settled_s
from wattshed_stream.history.restorer import Restorer
from wattshed_stream.history.undo import Undoer
from wattshed_stream.log.records import pack_inputs, version_of
from wattshed_stream.store import Store

T = TypeVar("T")

_OPTIONS = EngineOptions(raise_faults=True)
_MAX_POLLS = 20


class _InstantLink(EngineLink):
    """In one thread, what is not true at once never will be."""

    def wait_until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        if not condition():
            raise AssertionError(f"a job would wait {timeout_s:g} s in vain")
        return True


class SteppedService:
    """``submit`` returns once the results are stored. ``after_record`` gets each record's inputs."""

    def __init__(self, store: Store, now_s: int, origin_ms: int = 1_700_000_000_000) -> None:
        self.store = store
        self.now_s = now_s
        self.engine = Engine(options=_OPTIONS)
        self.outputs: list[Output] = []
        self.after_record: Callable[[Sequence[Input]], None] = lambda inputs: None
        self.link: EngineLink = _InstantLink(store, self.submit, lambda: self.now_s, threading.Event())
        self._origin_ms = origin_ms
        self._log: list[bytes] = []
        self.checkpoint()

    def start(self) -> Self:
        Restorer(self.link).restore()
        self.tick(self.now_s)
        return self

    def submit(self, messages: Iterable[Input]) -> None:
        for record in pack_inputs(list(messages)):
            self._log.append(record)
            inputs, outputs = self._process(offset=len(self._log) - 1)
            self.outputs += outputs
            self.after_record(inputs)

    def _process(self, offset: int) -> tuple[Sequence[Input], Sequence[Output]]:
        inputs = decode_inputs(self._log[offset])
        outputs = decode_outputs(encode(self.engine.process(inputs)))
        self.store.write(outputs, version_of(self._origin_ms, offset))
        return inputs, outputs

    def tick(self, now_s: int) -> None:
        self.now_s = now_s
        self.submit([Tick(now_s)])

    def send_live(self, readings: Iterable[Reading]) -> None:
        """Send each reading as its interval ends."""
        messages: list[Input] = []
        for reading in readings:
            self.now_s = reading.start_s + reading.duration_s
            messages += [Tick(self.now_s), reading]
        self.submit(messages)

    def checkpoint(self) -> None:
        self._checkpoint = list(self.engine.snapshot()), len(self._log)

    def restart(self) -> None:
        """Stop cleanly, and start again."""
        self.checkpoint()
        self.recover()

    def recover(self) -> None:
        """Start again as after a kill: from the last checkpoint, storing the later results a second time."""
        parts, next_offset = self._checkpoint
        self.engine = Engine.restore(parts, _OPTIONS)
        for offset in range(next_offset, len(self._log)):
            self._process(offset)

    def is_settled(self) -> bool:
        queue = self.store.history_tasks
        tasks = queue.waiting(["undo", "rebuild", "rebuild_channels"])
        return not (tasks or queue.has_recount(settled_s(self.now_s)))

    def settle(self) -> None:
        """Run the jobs until they have nothing left to do."""
        jobs = Undoer(self.link), Rebuilder(self.link, quiet_s=0), Recounter(self.link)
        for _ in range(_MAX_POLLS):
            if self.is_settled():
                return
            for job in jobs:
                job.poll()
        raise AssertionError("the history jobs never finished")

    def published(self, message_type: type[T]) -> list[T]:
        return [output for output in self.outputs if type(output) is message_type]
