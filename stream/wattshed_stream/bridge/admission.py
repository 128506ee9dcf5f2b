"""Decide whether an MQTT message may enter the log.

The broker controls who may publish to each topic, so a message's type and site must match its topic.

A dead letter is a rejected message, kept with the reason. A receipt tells a site that it may delete a reading
from its spool, its queue on disk.
"""

from typing import Annotated, NamedTuple, get_args

import msgspec

from wattshed_common.messages import mqtt_topics
from wattshed_common.messages.base import Message, Name
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Reading, ShortReading
from wattshed_common.messages.wire import Input, decode_input
from wattshed_stream.log.dead_letters import dead_letter
from wattshed_stream.log.records import DECODE_ERRORS

MAX_SITE_MESSAGE_BYTES = 2**16
_MAX_SITE_ID_LENGTH = 128
MAX_FEED_MESSAGE_BYTES = 2**17

#: The type of message that each of a site's topics carries, by the topic's last level (its leaf).
_TYPE_BY_SITE_LEAF: dict[str, type[Message]] = {
    "readings": Reading,
    "power": ShortReading,
    "status": EdgeStatus,
    "acks": SetpointAck,
    "devices": DeviceState,
}
_TYPE_BY_FEED_TOPIC: dict[str, type[Message]] = {mqtt_topics.WEATHER: Weather, mqtt_topics.PRICES: Prices}
SUBSCRIPTIONS = [*map(mqtt_topics.every_site, get_args(mqtt_topics.Uplink)), *_TYPE_BY_FEED_TOPIC]


class _ReceiptFields(msgspec.Struct):
    """The fields of a reading that its receipt repeats. They may be valid when the rest is not."""

    sender: Name
    sequence: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class ReceiptKey(NamedTuple):
    """The fields that identify a reading in its sender's spool."""

    site: str
    sender: str
    sequence: int


class Admitted(NamedTuple):
    """An input, or the dead letter that takes the place of a rejected message."""

    message: Input | DeadLetter
    #: This is set if the sender expects a receipt.
    receipt_key: ReceiptKey | None = None


class _RefusedError(Exception):
    """A message is rejected. The arguments are its dead letter's cause and reason."""


_decode_receipt_fields = msgspec.json.Decoder(_ReceiptFields).decode
_encode_as_snapshot = msgspec.msgpack.Encoder().encode


def admit(topic: str, payload: bytes, now_s: float) -> Admitted:
    """Decode and check one MQTT message. A rejected reading still gets a receipt, so it is not resent."""
    site, leaf = mqtt_topics.parse_site_topic(topic) or ("", "")
    try:
        message = _decode_and_check(topic, site, leaf, payload)
    except _RefusedError as refusal:
        cause, reason = refusal.args
        valid_site = site if site.isprintable() and len(site) <= _MAX_SITE_ID_LENGTH else ""
        receipt_key = _receipt_key_of_rejected(site, payload) if leaf == "readings" else None
        return Admitted(
            dead_letter(
                cause=cause, reason=reason, payload=payload, at_s=now_s, origin=topic, site=valid_site
            ),
            receipt_key,
        )
    if isinstance(message, Reading) and (message.source or message.is_correction):
        # Only the API can vouch for these.
        message = msgspec.structs.replace(message, source="", is_correction=False)
    if isinstance(message, Reading) and message.sender:
        return Admitted(message, ReceiptKey(site, message.sender, message.sequence))
    return Admitted(message)


def _decode_and_check(topic: str, site: str, leaf: str, payload: bytes) -> Input:
    expected = _TYPE_BY_SITE_LEAF.get(leaf) or _TYPE_BY_FEED_TOPIC.get(topic)
    if expected is None:
        raise _RefusedError("wrong_topic", "no such topic; a site's id must be percent-encoded")
    limit = MAX_SITE_MESSAGE_BYTES if site else MAX_FEED_MESSAGE_BYTES
    if len(payload) > limit:
        raise _RefusedError("oversized", f"{len(payload)} bytes; the most on this topic is {limit}")
    try:
        message = decode_input(payload)
        # JSON allows whole numbers of any length, which a snapshot could not hold.
        _encode_as_snapshot(message)
    except DECODE_ERRORS as error:
        raise _RefusedError("unreadable", str(error)) from None
    if type(message) is not expected:
        wanted = expected.__struct_config__.tag
        found = message.__struct_config__.tag
        raise _RefusedError("wrong_type", f"this topic carries {wanted}, not {found}")
    claimed = getattr(message, "site", "")
    if claimed != site:
        raise _RefusedError("wrong_site", f"the payload names site {claimed!r}, its topic {site!r}")
    return message


def _receipt_key_of_rejected(site: str, payload: bytes) -> ReceiptKey | None:
    try:
        fields = _decode_receipt_fields(payload)
    except DECODE_ERRORS:
        return None
    return ReceiptKey(site, fields.sender, fields.sequence)
