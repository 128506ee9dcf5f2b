"""Make dead letters from unusable messages, and recover the usable messages of the same record.

A dead letter is a rejected message, kept with the reason. A record is a JSON array of messages.
"""

import re
from collections.abc import Callable
from typing import TypeVar

import msgspec

from wattshed_common.messages.readings import DeadLetter
from wattshed_stream.log.records import DECODE_ERRORS

T = TypeVar("T")

#: A longer payload is truncated.
MAX_PAYLOAD_BYTES = 2**16
_MAX_TEXT_LENGTH = 500
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_split_record = msgspec.json.Decoder(list[msgspec.Raw]).decode


def _printable(text: str) -> str:
    return _CONTROL_CHARACTER.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def dead_letter(
    cause: str, reason: str, payload: bytes, at_s: float, origin: str, site: str = ""
) -> DeadLetter:
    """Return a dead letter whose text is limited in length and has its control characters escaped."""
    text = _printable(payload[:MAX_PAYLOAD_BYTES].decode(errors="backslashreplace"))
    return DeadLetter(
        cause=cause,
        reason=_printable(reason[:_MAX_TEXT_LENGTH]),
        payload=text,
        at_s=int(at_s),
        site=site,
        origin=_printable(origin[:_MAX_TEXT_LENGTH]),
    )


def unpack(
    record: bytes, decode: Callable[[bytes], list[T]], at_s: float, origin: str
) -> tuple[list[T], list[DeadLetter]]:
    """Return a record's readable messages, and a dead letter for each of the others."""
    try:
        return decode(record), []
    except DECODE_ERRORS:
        pass
    try:
        items = _split_record(record)
    except DECODE_ERRORS as error:
        return [], [
            dead_letter(
                cause="unreadable",
                reason=f"not a JSON array: {error}",
                payload=record,
                at_s=at_s,
                origin=origin,
            )
        ]
    messages: list[T] = []
    dead_letters = []
    for item in map(bytes, items):
        try:
            messages += decode(b"[%b]" % item)
        except DECODE_ERRORS as error:
            dead_letters.append(
                dead_letter(cause="unreadable", reason=str(error), payload=item, at_s=at_s, origin=origin)
            )
    return messages, dead_letters
