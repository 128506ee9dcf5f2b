"""Routes that list rejected messages, and send them again."""

from typing import Annotated

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.mqtt_topics import ROOT
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import decode_input
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import Paged, Paging
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.log.records import DECODE_ERRORS
from wattshed_stream.store.queries.dead_letters import DeadLetterRow, DeadLetterSearch

routes = RouteSet("sites")

_MAX_REPLAYED = 10_000
#: The sender of such a message had no right to send it, and a replay must not give it an operator's.
_UNAUTHORISED_CAUSES = ("wrong_site", "wrong_type", "wrong_topic")


class ReplayRequest(msgspec.Struct, forbid_unknown_fields=True):
    """The dead letters to send again: those with these ids, or those not yet replayed of a site or cause."""

    ids: Annotated[list[str], msgspec.Meta(max_length=1000)] | None = None
    site: str | None = None
    cause: str | None = None


class SkippedLetter(msgspec.Struct):
    """A dead letter that cannot be sent again."""

    id: str
    reason: str


class ReplayOutcome(msgspec.Struct):
    """How many messages are now in the input log again. Any that is still faulty is rejected again."""

    accepted: int
    skipped: list[SkippedLetter]
    #: How many more match, beyond what one request replays.
    remaining: int


@routes.get("/dead-letters")
def list_dead_letters(
    paging: Paging,
    service: ServiceDependency,
    site: str | None = None,
    cause: str | None = None,
    replayed: bool | None = None,
) -> Paged[DeadLetterRow]:
    """List the messages that were rejected, with the reasons, newest first."""
    search = DeadLetterSearch(site=site, cause=cause, is_replayed=replayed)
    page = service.store.dead_letters.search(search, paging.limit, paging.offset)
    return paging.page(page.items, page.total)


@routes.post("/dead-letters/replay", status=202)
def replay_dead_letters(body: ReplayRequest, caller: Operator, service: ServiceDependency) -> ReplayOutcome:
    """Send rejected readings, weather or prices again. Readings go as corrections, and are not held."""
    if body == ReplayRequest():
        raise InputError("body: give ids, site or cause")
    search = DeadLetterSearch(
        body.site, body.cause, body.ids, is_replayed=False if body.ids is None else None
    )
    page = service.store.dead_letters.search(search, limit=_MAX_REPLAYED)
    if unknown := set(body.ids or ()) - {letter.id for letter in page.items}:
        raise InputError(f"body: ids: no dead letter matches {min(unknown)!r}")
    messages: dict[str, Reading | Weather | Prices] = {}
    skipped = []
    for letter in reversed(page.items):
        try:
            messages[letter.id] = _message_of(letter, caller.name)
        except InputError as error:
            skipped.append(SkippedLetter(letter.id, str(error)))
    if messages:
        service.submit(sorted(messages.values(), key=_replay_order))
        service.store.dead_letters.mark_replayed(list(messages), caller.name, service.now_s())
        service.record(caller.name, "replay_dead_letters", f"{len(messages):,} messages", body.site or "")
    return ReplayOutcome(len(messages), skipped, remaining=page.total - len(page.items))


def _message_of(letter: DeadLetterRow, actor: str) -> Reading | Weather | Prices:
    if letter.cause in _UNAUTHORISED_CAUSES:
        raise InputError("its sender was not allowed to send it")
    try:
        message = decode_input(letter.payload)
        msgspec.msgpack.encode(message)  # JSON allows whole numbers that a snapshot could not hold.
    except DECODE_ERRORS as error:
        raise InputError(f"it cannot be read, so correct it and post it: {error}") from None
    if not isinstance(message, Reading | Weather | Prices):
        raise InputError("only readings, weather and prices can be replayed")
    if letter.origin.startswith(ROOT) and letter.site != getattr(message, "site", ""):
        raise InputError("its sender was not allowed to send it")
    if not isinstance(message, Reading):
        return message
    return msgspec.structs.replace(
        message, sender="", sequence=0, follows_s=None, sent_s=None, source=actor, is_correction=True
    )


def _replay_order(message: Reading | Weather | Prices) -> tuple[str, int]:
    """Puts feeds first, and then each site's readings in time order."""
    return (message.site, message.start_s) if isinstance(message, Reading) else ("", 0)
