"""The bridge between real brokers and a log that the test can hold up."""

import threading
import time
from contextlib import contextmanager

import pytest

from tests.support.homes import only
from tests.support.mqtt_probe import probe_on
from tests.support.waiting import wait_for
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import EdgeStatus, Reading
from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.bridge import connection
from wattshed_stream.bridge.bridge import Bridge
from wattshed_stream.embedded.broker import embedded_broker
from wattshed_stream.log.records import LogUnavailableError
from wattshed_stream.metrics import new_registry


class HeldLog:
    def __init__(self, is_up=True):
        self.is_up, self.refusals, self.inputs, self.dead_letters = is_up, 0, [], []

    def append(self, inputs, dead_letters=()):
        if not self.is_up:
            self.refusals += 1
            raise LogUnavailableError("the log is down")
        self.inputs += inputs
        self.dead_letters += dead_letters


def reading(number):
    return Reading("a", 300 * number, 300, ("grid",), (0.1,), sender="spool", sequence=number)


@contextmanager
def bridging(broker, log, tick_s=0):
    bridge = Bridge(broker, log, time.time, new_registry(), tick_s=tick_s)
    with ThreadGroup(threading.Event()) as threads:
        threads.start("bridge", lambda: bridge.run(threads.stop))
        assert bridge.connection.subscribed.wait(60)
        yield bridge


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request):
    if request.param == "mosquitto":
        yield Broker(port=request.getfixturevalue("mosquitto").port)
    else:
        with embedded_broker(0) as running:
            yield running


def test_a_tick_comes_first_and_a_bad_message_stops_nothing(broker):
    log = HeldLog()
    with bridging(broker, log, tick_s=3600), probe_on(broker) as site:
        for message in (reading(1), b"\xff\0", b" " * 200_000, reading(2)):
            site.send("a", "readings", message)
        wait_for(lambda: site.confirmed() == {1, 2}, "receipts")
    assert isinstance(log.inputs[0], Tick)
    assert log.inputs[1:] == [reading(1), reading(2)]
    assert [letter.cause for letter in log.dead_letters] == ["unreadable", "oversized"]
    assert log.dead_letters[0].payload == "\\xff\\x00"


def test_what_was_not_logged_gets_no_receipt_and_comes_again_to_the_next_bridge(broker):
    down, up = HeldLog(is_up=False), HeldLog()
    with probe_on(broker) as site:
        with bridging(broker, down) as bridge:
            site.send("a", "readings", reading(1))
            wait_for(lambda: down.refusals >= 2, "the log to be tried again")
            assert bridge.problems() == ["the log is down"]
        assert site.confirmed() == set()
        with bridging(broker, up):
            wait_for(lambda: site.confirmed() == {1}, "the receipt")
    assert up.inputs == [reading(1)]


def test_a_reading_that_is_redelivered_before_the_subscriptions_are_confirmed_gets_its_receipt(
    broker, monkeypatch
):
    down = HeldLog(is_up=False)
    with probe_on(broker) as site:
        with bridging(broker, down):
            site.send("a", "readings", reading(1))
            wait_for(lambda: down.refusals, "the log to be tried")
        # The next bridge never handles the broker's confirmation.
        monkeypatch.setattr(
            connection.BridgeConnection, "_on_subscribe", lambda self, *_: self.subscribed.set()
        )
        with bridging(broker, HeldLog()):
            wait_for(lambda: site.confirmed() == {1}, "the receipt")


def test_a_full_queue_pushes_back_and_loses_nothing(broker, monkeypatch):
    monkeypatch.setattr(connection, "MAX_QUEUED_MESSAGES", 5)
    log = HeldLog(is_up=False)
    with bridging(broker, log) as bridge, probe_on(broker) as site:
        for number in range(60):
            site.send("a", "readings", reading(number))
        wait_for(lambda: log.refusals >= 2, "the log to be tried again")
        assert bridge.connection.queued == 5
        log.is_up = True
        wait_for(lambda: len(site.confirmed()) == 60, "receipts")
    assert log.inputs == [reading(number) for number in range(60)]


def test_a_retained_status_is_logged_when_it_is_news_and_not_again(broker):
    first, second = HeldLog(), HeldLog()
    with probe_on(broker) as site:
        with bridging(broker, first):
            site.send("a", "status", EdgeStatus("a", True), retain=True)
            wait_for(lambda: first.inputs, "the status")
            site.send("a", "readings", reading(1))
            wait_for(lambda: site.confirmed() == {1}, "the receipt")
        with bridging(broker, second):
            site.send("a", "status", EdgeStatus("a", False))
            wait_for(lambda: EdgeStatus("a", False) in second.inputs, "the next status")
    assert only(EdgeStatus, second.inputs) == [EdgeStatus("a", False)]
