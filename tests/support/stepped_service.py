"""An engine, a store and the history jobs in one thread, on a clock that the test sets."""

import threading

import msgspec

from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.forecasts import WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.status import SiteSummary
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
    """``submit`` returns once the results are stored. ``after_record`` gets each record's inputs."""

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


def posted(readings, source="clerk"):
    """The readings as the API logs an upload of them."""
    return [msgspec.structs.replace(reading, source=source, is_correction=True) for reading in readings]


def learned(store, site="home"):
    """All that the store holds of the site's models."""
    return {
        "profiles": store.messages.history(Profile, site),
        "weather": store.messages.latest(WeatherFit, site),
        "sessions": store.messages.history(EvSession, site),
        "summary": store.messages.latest(SiteSummary, site),
    }


def grid_sums(store, group=None):
    """``{start_s: (site_seconds, grid_kwh)}`` for each half hour."""
    rows = store.fleet.loads(0, 2**40, group)
    return {row.start_s: (row.site_seconds, round(row.grid_kwh, 4)) for row in rows}


def plain_grid_sums(readings):
    """The same as ``grid_sums``, added up from readings whose first channel is the grid."""
    sums = {}
    for reading in readings:
        seconds, kwh = sums.get(reading.start_s // 1800 * 1800, (0, 0.0))
        sums[reading.start_s // 1800 * 1800] = seconds + reading.duration_s, kwh + reading.kwh[0]
    return {start_s: (seconds, round(kwh, 4)) for start_s, (seconds, kwh) in sums.items()}


def stored_kwh(store, site="home", channel="grid"):
    """``{start_s: kwh}`` of the channel's measured values."""
    values = store.intervals.rows(site)
    return {each.start_s: each.kwh for each in values if each.channel == channel and each.quality == "actual"}
