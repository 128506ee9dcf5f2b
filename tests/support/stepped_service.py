"""An engine, a store and the history jobs in one thread, on a clock that the test sets."""

import threading

from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.wire import decode_inputs, decode_outputs, encode
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.rebuilder import Rebuilder
from wattshed_stream.history.recounter import Recounter, settled_s
from wattshed_stream.history.restorer import Restorer
from wattshed_stream.history.undo import Undoer
from wattshed_stream.log.records import pack_inputs, version_of

OPTIONS = EngineOptions(raise_faults=True)


class SteppedService:
    """``submit`` returns once the results are stored. ``after_record`` is called with each record's inputs."""

    def __init__(self, store, now_s, origin_ms=1_700_000_000_000):
        self.store = store
        self.now_s = now_s
        self.engine = Engine(options=OPTIONS)
        self.outputs = []
        self.after_record = lambda inputs: None
        self.link = EngineLink(store, self.submit, lambda: self.now_s, threading.Event())
        self._origin_ms = origin_ms
        self._offset = 0

    def start(self):
        Restorer(self.link).restore()
        self.tick(self.now_s)
        return self

    def submit(self, messages):
        for record in pack_inputs(list(messages)):
            inputs = decode_inputs(record)
            outputs = decode_outputs(encode(self.engine.process(inputs)))
            self.store.write(outputs, version_of(self._origin_ms, self._offset))
            self._offset += 1
            self.outputs += outputs
            self.after_record(inputs)

    def tick(self, now_s):
        self.now_s = now_s
        self.submit([Tick(now_s)])

    def send_live(self, readings):
        """Send each reading as its interval ends."""
        messages = []
        for reading in readings:
            self.now_s = reading.start_s + reading.duration_s
            messages += [Tick(self.now_s), reading]
        self.submit(messages)

    def restart(self):
        self.engine = Engine.restore(list(self.engine.snapshot()), OPTIONS)

    def settle(self):
        """Run the jobs until they have nothing left to do."""
        jobs = Undoer(self.link), Rebuilder(self.link, quiet_s=0), Recounter(self.link)
        queue = self.store.history_tasks
        for _ in range(20):
            if not (
                queue.waiting(["undo", "rebuild", "rebuild_channels"])
                or queue.has_recount(settled_s(self.now_s))
            ):
                return
            for job in jobs:
                job.poll()
        raise AssertionError("the history jobs never finished")

    def published(self, message_type):
        return [output for output in self.outputs if type(output) is message_type]
