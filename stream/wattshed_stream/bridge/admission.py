"""Decides whether an MQTT message may enter the log. A topic's access rule is all we can trust."""

from typing import Annotated, NamedTuple, get_args

import msgspec

from wattshed_common.messages import mqtt_topics
from wattshed_common.messages.base import Message, Name
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Reading, ShortReading
from wattshed_common.messages.wire import Input, decode_input
from wattshed_stream.log.dead_letters import dead_letter
from wattshed_stream.log.records import UNREADABLE

SITE_BYTES = 2**16
FEED_BYTES = 2**17

_FROM_SITES: dict[str, type[Message]] = {
    "readings": Reading,
    "power": ShortReading,
    "status": EdgeStatus,
    "acks": SetpointAck,
    "devices": DeviceState,
}
_FROM_FEEDS: dict[str, type[Message]] = {mqtt_topics.WEATHER: Weather, mqtt_topics.PRICES: Prices}
SUBSCRIPTIONS = [*map(mqtt_topics.every_site, get_args(mqtt_topics.Uplink)), *_FROM_FEEDS]


class _Stub(msgspec.Struct):
    """The part of a reading that its receipt quotes, which may be legible when the rest is not."""

    sender: Name
    sequence: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Admitted(NamedTuple):
    message: Input | DeadLetter
    #: Site, sender and sequence, if a receipt is owed.
    owed: tuple[str, str, int] | None = None


class _RefusedError(Exception):
    """Its arguments are a dead letter's cause and reason."""


_decode_stub = msgspec.json.Decoder(_Stub).decode
_as_saved = msgspec.msgpack.Encoder().encode


def admit(topic: str, payload: bytes, now_s: float) -> Admitted:
    site, leaf = mqtt_topics.parse_site_topic(topic) or ("", "")
    try:
        message = _read(topic, site, leaf, payload)
    except _RefusedError as refusal:
        cause, reason = refusal.args
        named = site if site.isprintable() and len(site) <= 128 else ""
        owed = _owed_for_refused(site, payload) if leaf == "readings" else None
        return Admitted(dead_letter(cause, reason, payload, now_s, topic, named), owed)
    if isinstance(message, Reading) and message.sender:
        return Admitted(message, (site, message.sender, message.sequence))
    return Admitted(message)


def _read(topic: str, site: str, leaf: str, payload: bytes) -> Input:
    expected = _FROM_SITES.get(leaf) or _FROM_FEEDS.get(topic)
    if expected is None:
        raise _RefusedError("wrong_topic", "no such topic; a site's id must be percent-encoded")
    limit = SITE_BYTES if site else FEED_BYTES
    if len(payload) > limit:
        raise _RefusedError("oversized", f"{len(payload)} bytes; the most on this topic is {limit}")
    try:
        message = decode_input(payload)
        # JSON allows whole numbers of any length, which a snapshot could not hold.
        _as_saved(message)
    except UNREADABLE as error:
        raise _RefusedError("unreadable", str(error)) from None
    if type(message) is not expected:
        wanted, found = expected.__struct_config__.tag, message.__struct_config__.tag
        raise _RefusedError("wrong_type", f"this topic carries {wanted}, not {found}")
    if (claimed := getattr(message, "site", "")) != site:
        raise _RefusedError("wrong_site", f"the payload names site {claimed!r}, its topic {site!r}")
    return message


def _owed_for_refused(site: str, payload: bytes) -> tuple[str, str, int] | None:
    try:
        stub = _decode_stub(payload)
    except UNREADABLE:
        return None
    return site, stub.sender, stub.sequence
