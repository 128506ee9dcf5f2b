"""The decision to set aside a message that keeps killing the process, and the outputs that report it.

A decision is stored before it takes effect, and is read by every later owner of the partition. What it covers
depends only on the log, so each replay sets the same messages aside. A dead letter is a rejected message,
kept with the reason.
"""

from collections.abc import Sequence
from hashlib import blake2b

import msgspec

from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.log.attempts import LogStep
from wattshed_stream.log.records import DECODE_ERRORS

CAUSE = "set_aside"
MESSAGE_SET_ASIDE = AlertKind(
    "message_set_aside",
    severity="critical",
    advice="It is kept whole as a dead letter. Please report it, and check the site before billing.",
)
#: The alert stays open this long, and a second fatal message within this time counts as a repeat.
_REMEMBERED_S = DAY_S
#: The engine refuses readings that are an hour ahead of its clock, so it must not go that long without ticks.
_MAX_TICK_HOLD_S = 900


def digest(text: str | bytes) -> str:
    """Return a short fingerprint, by which a site can be recognised without its id being stored."""
    return blake2b(text.encode() if isinstance(text, str) else text, digest_size=12).hexdigest()


class Heading(msgspec.Struct, frozen=True):
    """A message's type, and the fields that say whose it is."""

    type: str = "unreadable"
    site: str = ""
    station: str = ""
    feed: str = ""
    feeder: str = ""

    @classmethod
    def of(cls, message: bytes) -> "Heading":
        try:
            return msgspec.json.decode(message, type=cls)
        except DECODE_ERRORS:
            return cls()

    @property
    def source(self) -> str:
        """A digest that is the same for all messages of one type from one site, station, feed or feeder."""
        return digest(f"{self.type}:{self.site or self.station or self.feed or self.feeder}")


class SetAside(msgspec.Struct, frozen=True):
    """One message that is set aside, and with it those like it that are logged up to ``until_ms``."""

    offset: int
    message: int
    #: Who it was from, as ``Heading.source`` gives it.
    source: str
    #: The message's digest, if only copies of it are covered. If empty, all from its source are.
    only_copies_of: str
    written_ms: int
    until_ms: int
    #: The alert as raised, or ``None`` once its site has been erased.
    alert: Alert | None

    @property
    def key(self) -> str:
        return f"{CAUSE}-{self.offset}-{self.message}-{self.source}"

    def is_in_force(self, offset: int, written_ms: int) -> bool:
        return self.offset <= offset and written_ms <= self.until_ms

    def covers(self, offset: int, position: int, source: str, message: bytes) -> bool:
        is_like = source == self.source and self.only_copies_of in ("", digest(message))
        return is_like and (offset, position) >= (self.offset, self.message)

    def cleared_alert(self, written_ms: int) -> Alert | None:
        """Return the cleared alert, if a record that was logged at this time is late enough to clear it."""
        if self.alert is None or written_ms <= self.written_ms + _REMEMBERED_S * 1000:
            return None
        return msgspec.structs.replace(self.alert, cleared_s=self.alert.raised_s + _REMEMBERED_S)


def decide(
    step: LogStep, heading: Heading, message: bytes, written_ms: int, now_s: int, earlier: Sequence[SetAside]
) -> SetAside:
    """Set aside the message of a step. For one site's share of a tick, ``heading`` names that site.

    Each verdict costs the partition several restarts. So when a source sends a second fatal message, all its
    messages of that type are set aside for an hour, and for twice as long at each further one, up to a day.
    """
    since_ms = written_ms - _REMEMBERED_S * 1000
    repeats = sum(each.source == heading.source and each.until_ms >= since_ms for each in earlier)
    # Ticks differ only in their time, so the next would be as fatal as this one.
    is_held = bool(repeats) or heading.type == "tick"
    hold_s = min(HOUR_S * 2 ** max(0, repeats - 1), DAY_S)
    if heading == Heading("tick"):
        hold_s = _MAX_TICK_HOLD_S
    cause = f"a {heading.type} message kept stopping the engine, and was set aside"
    if is_held:
        cause += f", as are all others like it for {hold_s // 60} minutes"
    alert = Alert(
        id=f"{heading.site}:{MESSAGE_SET_ASIDE.name}:{digest(message)}:{now_s}",
        site=heading.site,
        kind=MESSAGE_SET_ASIDE.name,
        severity=MESSAGE_SET_ASIDE.severity,
        raised_s=now_s,
        cause=cause,
        advice=MESSAGE_SET_ASIDE.advice,
    )
    return SetAside(
        offset=step.offset,
        message=step.message,
        source=heading.source,
        only_copies_of="" if is_held else digest(message),
        written_ms=written_ms,
        until_ms=written_ms + hold_s * 1000,
        alert=alert,
    )


def whole_dead_letter(decision: SetAside, site: str, message: bytes, at_s: int) -> DeadLetter:
    """Return the dead letter of a message that a decision covers. Its payload is never cut short."""
    return DeadLetter(
        cause=CAUSE,
        reason=f"it or one like it kept stopping the engine, at offset {decision.offset} of the log",
        payload=message.decode(errors="backslashreplace"),
        at_s=at_s,
        site=site,
        origin="log",
    )
