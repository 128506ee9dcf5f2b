"""Keeping what cannot be used, and reading the rest of a record that holds some of it."""

import re
from collections.abc import Callable
from typing import TypeVar

import msgspec

from wattshed_common.messages.readings import DeadLetter
from wattshed_stream.log.records import UNREADABLE

T = TypeVar("T")

#: Of a longer payload only the start is kept.
KEPT_BYTES = 2**16
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_split_record = msgspec.json.Decoder(list[msgspec.Raw]).decode


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def dead_letter(
    cause: str, reason: str, payload: bytes, at_s: float, origin: str, site: str = ""
) -> DeadLetter:
    text = _printable(payload[:KEPT_BYTES].decode(errors="backslashreplace"))
    return DeadLetter(cause, _printable(reason[:500]), text, int(at_s), site, _printable(origin[:500]))


def unpack(
    record: bytes, decode: Callable[[bytes], list[T]], at_s: float, origin: str
) -> tuple[list[T], list[DeadLetter]]:
    """A record's readable messages, and a dead letter for each of the others."""
    try:
        return decode(record), []
    except UNREADABLE:
        pass
    try:
        items = _split_record(record)
    except UNREADABLE as error:
        return [], [dead_letter("unreadable", f"not a JSON array: {error}", record, at_s, origin)]
    messages: list[T] = []
    refused = []
    for item in map(bytes, items):
        try:
            messages += decode(b"[%b]" % item)
        except UNREADABLE as error:
            refused.append(dead_letter("unreadable", str(error), item, at_s, origin))
    return messages, refused
