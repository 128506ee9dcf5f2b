import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed_common.messages import mqtt_topics
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.feeds import EndOfData, Tick, Weather
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Reading
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_common.messages.wire import encode
from wattshed_stream.bridge.admission import admit

READING = Reading("a/b", 600, 300, ("grid",), (0.25,), sender="spool", sequence=7)
WEATHER = Weather("station", (0,), (20.0,))
TOPIC = mqtt_topics.site_topic("a/b", "readings")


def test_a_reading_is_admitted_and_owed_a_receipt():
    assert admit(TOPIC, encode(READING), 0) == (READING, ("a/b", "spool", 7))


def test_a_feed_is_admitted_on_its_own_topic_only():
    assert admit(mqtt_topics.WEATHER, encode(WEATHER), 0).message == WEATHER
    assert admit(mqtt_topics.PRICES, encode(WEATHER), 0).message.cause == "wrong_type"


@pytest.mark.parametrize(
    "message",
    [
        SiteSettings("a/b", control=True),
        EraseSite("a/b"),
        EndOfData("a/b"),
        SiteOrder("a/b", "event", 1, 0, 60),
        EdgeStatus("a/b", True),
        Tick(5),
        WEATHER,
    ],
)
def test_a_site_cannot_send_anything_else_as_a_reading(message):
    assert admit(TOPIC, encode(message), 0).message.cause == "wrong_type"


def test_a_payload_cannot_claim_another_site_or_earn_it_a_receipt():
    letter, receipt_key = admit(mqtt_topics.site_topic("c", "readings"), encode(READING), 0)
    assert (letter.cause, letter.site, receipt_key) == ("wrong_site", "c", ("c", "spool", 7))


def test_a_site_has_one_spelling():
    assert admit("wattshed/v1/sites/%61%2Fb/readings", encode(READING), 0).message.cause == "wrong_topic"


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (encode(READING) + b" " * 70_000, "oversized"),
        (encode(READING).replace(b"0.25", b'"x"'), "unreadable"),
        (encode(READING).replace(b"0.25", b"0.25,1"), "unreadable"),
        (encode(READING).replace(b"300", b"9" * 30), "unreadable"),
    ],
    ids=["oversized", "text", "ragged", "huge number"],
)
def test_a_refused_reading_still_gets_its_receipt_so_its_sender_can_move_on(payload, cause):
    letter, receipt_key = admit(TOPIC, payload, 0)
    assert (letter.cause, receipt_key) == (cause, ("a/b", "spool", 7))


def test_endless_nesting_is_only_unreadable():
    assert admit(TOPIC, b'{"x":' + b"[" * 60_000, 0).message.cause == "unreadable"


@given(st.integers(0, len(encode(READING))), st.binary(max_size=8))
def test_no_damage_raises_or_gives_what_cannot_be_logged(place, noise):
    payload = encode(READING)
    message = admit(TOPIC, payload[:place] + noise + payload[place + len(noise) :], 0).message
    assert isinstance(message, Reading | DeadLetter)
    assert message.site == "a/b"
    assert encode(message)
