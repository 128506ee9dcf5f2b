"""Convert a request's body to messages, and submit them to the input log."""

from collections.abc import Sequence
from typing import Any, TypeVar

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Message
from wattshed_common.messages.wire import Input, encode
from wattshed_models.core.state import save
from wattshed_stream.api.service import Service

M = TypeVar("M", bound=Message)

#: This keeps each message well inside one record of the log.
_MAX_MESSAGE_BYTES = 200_000


class Accepted(msgspec.Struct):
    """The number of messages that are now safely in the input log. Their results follow a moment later."""

    accepted: int


def convert(message_type: type[M], fields: Any, place: str) -> M:
    """Convert decoded JSON to a message, or raise an ``InputError`` that names ``place``."""
    try:
        message = msgspec.convert(fields, message_type)
        # Check that a snapshot could hold it, since JSON allows integers of any size.
        save(message)
    except (msgspec.ValidationError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None
    # MQTT messages may have extra fields, but here one is probably a misspelling that changes the meaning.
    unknown = fields.keys() - {"type", *message_type.__struct_fields__}
    if unknown:
        raise InputError(
            f"{place}: unknown field {min(unknown)!r}; expected {', '.join(message_type.__struct_fields__)}"
        )
    return message


def convert_with_id(message_type: type[M], body: dict[str, Any], field: str, name: str) -> M:
    """Convert a body whose id, in ``field``, is given by the path as ``name``."""
    if body.get(field, name) != name:
        raise InputError(f"body: {field} is {body[field]!r}, but the path names {name!r}")
    return convert(message_type, body | {field: name}, "body")


def submit(service: Service, messages: Sequence[Input], count: int = 1) -> Accepted:
    if any(len(encode(message)) > _MAX_MESSAGE_BYTES for message in messages):
        raise InputError(f"body: one message may be at most {_MAX_MESSAGE_BYTES:,} bytes")
    if messages:
        service.submit(messages)
    return Accepted(count)
