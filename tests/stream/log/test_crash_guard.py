"""Setting aside fatal messages. A death is an exception that nothing in the service catches."""

import math
import random
import subprocess
import sys
from contextlib import suppress

import pytest
from msgspec.structs import replace

from tests.support.homes import MONDAY_S, STRICT, home_readings, only
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_common.messages.status import Alert
from wattshed_common.messages.wire import encode
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.log import crash_guard
from wattshed_stream.log.crash_guard import CrashGuard
from wattshed_stream.log.partition import Partition
from wattshed_stream.log.records import LogUnavailableError
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics

A, B, C = (home_readings(1, site)[:8] for site in "abc")
HOUR_MS = 3_600_000


class Death(BaseException):
    pass


class Log:
    """A partition's records and notes, and the processes that replay it in turn from the start."""

    def __init__(self, *records, every_ms=60_000):
        self.records = [
            (encode(record), MONDAY_S * 1000 + index * every_ms) for index, record in enumerate(records)
        ]
        self.notes = {}
        self.writes = 0

    def store(self, note):
        self.writes += 1
        self.notes[note.key] = note.value

    def replay(self, options=STRICT):
        partition = Partition(0, 1, options, EngineMetrics(new_registry()))
        partition.end_offset = len(self.records)
        guard, outputs = CrashGuard(partition, dict(self.notes)), []
        for record, written_ms in self.records:
            if note := guard.note_before():
                self.store(note)
            outputs += guard.apply(record, written_ms, self.store)
        return outputs

    def replay_until_it_survives(self):
        for self.deaths in range(100):
            try:
                return self.replay()
            except Death:
                continue
        raise AssertionError("it never got through")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(crash_guard, "sleep", lambda _: None)


@pytest.fixture
def die_at(monkeypatch):
    """Make the engine die at each message that a function accepts."""
    process = Engine.process

    def install(is_fatal):
        def checked(messages):
            for message in messages:
                if is_fatal(message):
                    raise Death
                yield message

        monkeypatch.setattr(Engine, "process", lambda engine, messages: process(engine, checked(messages)))

    return install


def set_aside(outputs):
    return [letter.payload.encode() for letter in only(DeadLetter, outputs) if letter.cause == "set_aside"]


def alerts(outputs):
    return [alert for alert in only(Alert, outputs) if alert.kind == "message_set_aside"]


def test_only_the_fatal_message_is_set_aside_and_every_replay_agrees(die_at):
    # It is longer than an ordinary dead letter's payload may be.
    fatal = replace(B[3], sender="x" * 100_000)
    records = [[A[index], fatal if index == 3 else B[index], C[index]] for index in range(8)]
    wanted = Log(*([each for each in record if each != fatal] for record in records)).replay()
    die_at(lambda message: message == fatal)
    log = Log(*records)
    outputs = log.replay_until_it_survives()
    assert log.deaths == 5
    assert set_aside(outputs) == [encode(fatal)]
    (alert,) = alerts(outputs)
    assert (alert.site, alert.severity, alert.cleared_s) == ("b", "critical", None)
    assert [each for each in outputs if type(each) is not DeadLetter and each != alert] == wanted
    # The verdict stands even for a worker that the message would not kill.
    die_at(lambda message: False)
    assert log.replay() == outputs


def test_two_fatal_messages_of_one_record_are_both_found(die_at):
    die_at(lambda message: message in (A[1], C[1]))
    outputs = Log(*zip(A, B, C, strict=True)).replay_until_it_survives()
    assert set_aside(outputs) == [encode(A[1]), encode(C[1])]


def test_a_copy_of_the_message_costs_no_more_deaths_and_holds_nothing_else(die_at):
    die_at(lambda message: message == A[1])
    log = Log(A[:2], A[1:4])
    assert set_aside(log.replay_until_it_survives()) == [encode(A[1])] * 2
    assert log.deaths == 5


def test_a_site_whose_every_reading_is_fatal_is_held_and_can_still_be_given_settings(die_at):
    die_at(lambda message: type(message) is Reading and message.site == "b" and message != B[7])
    records = [*zip(A[:6], B[:6], strict=True), [SiteSettings("b", name="Mended")], [], [A[6], B[7]]]
    log = Log(*records, every_ms=600_000)
    outputs = log.replay_until_it_survives()
    assert log.deaths <= 10
    assert set_aside(outputs) == [encode(reading) for reading in B[:6]]
    assert "for 60 minutes" in alerts(outputs)[1].cause
    assert only(SiteSettings, outputs)[0].name == "Mended"
    assert [each.site for each in only(Interval, outputs)] == ["a"] * 7 + ["b"]


def test_a_site_that_dies_at_every_tick_goes_without_them_and_the_clock_runs_on(monkeypatch):
    on_tick = SitePipeline.on_tick

    def die_for_b(pipeline, site, *rest):
        if site.id == "b":
            raise Death
        return on_tick(pipeline, site, *rest)

    monkeypatch.setattr(SitePipeline, "on_tick", die_for_b)
    log = Log([A[0], B[0], C[0]], *([Tick(MONDAY_S + hours * 3600)] for hours in (1, 2, 9)))
    outputs = log.replay_until_it_survives()
    assert log.deaths == 5
    assert [alert.site for alert in alerts(outputs)] == ["b"]
    assert {alert.site for alert in only(Alert, outputs) if alert.kind == "silent_site"} == {"a", "c"}
    assert log.replay() == outputs


def test_a_note_that_cannot_be_stored_during_a_tick_stops_the_work(die_at):
    log = Log([A[0], Tick(MONDAY_S + 3600)])
    die_at(lambda message: type(message) is Tick)
    for _ in range(2):
        with pytest.raises(Death):
            log.replay()
    die_at(lambda message: False)

    def refuse_sites(note):
        if b'"site_digest":""' not in note.value.partition(b"deaths")[0]:
            raise LogUnavailableError("the disk is full")

    log.store = refuse_sites
    with pytest.raises(LogUnavailableError):
        log.replay(EngineOptions())


def test_the_alert_clears_after_a_day_unless_its_site_was_erased(die_at):
    die_at(lambda message: message in (A[0], B[0]))
    sites = [A[0], B[0]]
    log = Log(sites, [EraseSite("b")], [], [], every_ms=13 * HOUR_MS)
    raised, _, cleared = alerts(log.replay_until_it_survives())
    assert cleared == replace(raised, cleared_s=raised.raised_s + 86_400)
    assert b'"site":"b"' not in b"".join(log.notes.values())


@pytest.mark.parametrize(("earliest_ms", "latest_ms"), [(1, 12), (1, 30), (8, 8), (9, 9), (10, 10), (12, 14)])
def test_kills_soon_after_every_start_set_nothing_aside(die_at, monkeypatch, earliest_ms, latest_ms):
    """Sending a note, confirming it and processing a message each take a millisecond."""
    rng, log = random.Random(latest_ms), Log([A[0], B[0]], [A[1], B[1], C[0]])
    store, wanted = log.store, log.replay()
    left_ms = 0

    def spend(milliseconds=1):
        nonlocal left_ms
        left_ms -= milliseconds
        if left_ms <= 0:
            raise Death

    log.store = lambda note: (spend(), store(note), spend())
    die_at(lambda _: spend())
    monkeypatch.setattr(crash_guard, "sleep", lambda seconds: spend(1000 * seconds))
    for _ in range(25):
        left_ms = rng.randint(earliest_ms, latest_ms)
        with suppress(Death):
            log.replay()
    left_ms = math.inf
    assert log.replay() == wanted


def test_ordinary_work_costs_a_note_for_hundreds_of_records():
    log = Log(*[[]] * 1000)
    log.replay()
    assert log.writes == 4


def test_a_hang_that_lets_no_thread_run_ends_the_process_with_its_stack():
    program = """
import re
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.log.crash_guard import CrashGuard
from wattshed_stream.log.partition import Partition
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics

def hang(*_):
    re.match("(a+)+b", "a" * 99)

Engine.process = hang
guard = CrashGuard(Partition(0, 1, EngineOptions(), EngineMetrics(new_registry())), {}, timeout_s=0.1)
guard.apply(b"[]", 0, print)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert ended.returncode == 1
    assert "Timeout" in ended.stderr
    assert "in hang" in ended.stderr
