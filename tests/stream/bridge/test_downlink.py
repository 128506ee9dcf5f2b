import msgspec
import pytest

from wattshed_common.messages.control import Plan, Setpoint, SetpointAck
from wattshed_common.messages.readings import EdgeStatus
from wattshed_stream.bridge.downlink import FIRST_RESEND_S, Downlink
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.bridge import BridgeMetrics


def setpoint(id, issued_s=1000, **fields):
    return Setpoint(id, "a", "battery", issued_s, issued_s, issued_s + 1800, "cheap", **fields)


class Rig:
    def __init__(self):
        self.now_s, self.elapsed_s, self.is_connected, self._sent = 1000, 0.0, True, []
        self._downlink = Downlink(self._publish, lambda: self.now_s, BridgeMetrics(new_registry()))

    def _publish(self, topic, payload):
        if self.is_connected:
            self._sent.append(msgspec.json.decode(payload).get("id", topic))
        return self.is_connected

    def sent_after(self, *messages, wait_s=0.0):
        self._sent, self.elapsed_s = [], self.elapsed_s + wait_s
        self._downlink.process(messages)
        self._downlink.send_due(self.elapsed_s)
        return self._sent


@pytest.fixture
def rig():
    return Rig()


def test_a_setpoint_is_sent_until_it_is_acknowledged(rig):
    assert rig.sent_after(setpoint("one")) == ["one"]
    assert rig.sent_after() == []
    assert rig.sent_after(SetpointAck("a", "other", "battery", 1000, "applied"), wait_s=FIRST_RESEND_S) == [
        "one"
    ]
    assert rig.sent_after(SetpointAck("a", "one", "battery", 1000, "applied"), wait_s=999) == []


def test_advice_and_history_are_never_sent(rig):
    assert rig.sent_after(setpoint("past", issued_s=-801)) == []
    assert (
        rig.sent_after(setpoint("advice", advisory=True), EdgeStatus("a", False), EdgeStatus("a", True)) == []
    )


def test_one_that_expires_during_an_outage_is_never_sent(rig):
    rig.is_connected = False
    rig.sent_after(setpoint("one"))
    rig.is_connected, rig.now_s = True, 2800
    assert rig.sent_after(wait_s=999) == []


def test_a_stale_workers_setpoint_does_not_follow_a_newer_one(rig):
    assert rig.sent_after(setpoint("old", 900), setpoint("new", revision=1)) == ["new"]
    assert rig.sent_after(setpoint("old", 900), setpoint("unrevised"), setpoint("new", revision=1)) == []


def test_leaving_control_withdraws_what_was_waiting(rig):
    assert rig.sent_after(setpoint("live"), setpoint("advice", revision=1, advisory=True)) == []


def test_an_agent_that_comes_back_is_told_again_at_once(rig):
    rig.sent_after(setpoint("one"))
    rig.sent_after(SetpointAck("a", "one", "battery", 1000, "applied"))
    assert rig.sent_after(EdgeStatus("a", True)) == []
    assert rig.sent_after(EdgeStatus("a", False), EdgeStatus("a", True)) == ["one"]


def test_only_a_present_plan_under_control_is_sent(rig):
    old, advice = Plan("a", 0, 0, 300, (1.0,)), Plan("a", 1000, 900, 300, (1.0,), advisory=True)
    assert rig.sent_after(old, advice, Plan("a", 1000, 900, 300, (1.0,))) == ["wattshed/v1/sites/a/plan"]
