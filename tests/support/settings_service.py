"""An engine and a store with no log between them, on a clock that the test moves."""

import datetime as dt
from zoneinfo import ZoneInfo

from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import decode_inputs, decode_outputs, encode
from wattshed_stream.engine import Engine, EngineOptions

OPTIONS = EngineOptions(raise_faults=True)


def local_s(text, zone="Australia/Sydney"):
    return int(dt.datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp())


def hourly_readings(start_s, end_s, kwh=1.0, site="home"):
    return [Reading(site, at_s, 3600, ("grid",), (kwh,)) for at_s in range(start_s, end_s, 3600)]


class SettingsService:
    """Messages are encoded and decoded on their way in and out, as they are in the log."""

    def __init__(self, store, now_s):
        self.store = store
        self.engine = Engine(options=OPTIONS)
        self.submitted = []
        #: While this is a list, outputs wait in it, as they do when the store lags behind the log.
        self.held = None
        self._version = 0
        self.move_to(now_s)

    def move_to(self, now_s):
        self.now_s = now_s
        self._process([Tick(now_s)])

    def submit(self, messages):
        self.submitted += messages
        self._process(messages)

    def restart(self):
        self.engine = Engine.restore(self.engine.snapshot(), OPTIONS)

    def catch_up(self):
        outputs, self.held = self.held, None
        self._write(outputs)

    def _process(self, messages):
        outputs = decode_outputs(encode(self.engine.process(decode_inputs(encode(messages)))))
        if self.held is None:
            self._write(outputs)
        else:
            self.held += outputs

    def _write(self, outputs):
        self._version += 1
        self.store.write(outputs, self._version)
