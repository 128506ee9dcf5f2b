"""What a monitor measured, and what the service made of it."""

from wattshed_common.messages.base import Count, Message, Name, Quality, Role, UnixSeconds


class Reading(Message, frozen=True, tag="reading"):
    """One interval's energy on some or all of a site's channels.

    The tuples run parallel to ``channels``; an optional one is either empty or complete.
    """

    site: Name
    start_s: UnixSeconds
    duration_s: Count
    channels: tuple[str, ...]
    #: ``None`` where the channel has no value for this interval.
    kwh: tuple[float | None, ...]
    #: Empty: each role follows from the channel's name. The site's settings override both.
    roles: tuple[Role, ...] = ()
    #: Empty: all ``actual``.
    qualities: tuple[Quality, ...] = ()
    volts_min: tuple[float | None, ...] = ()
    volts_max: tuple[float | None, ...] = ()
    amps_max: tuple[float | None, ...] = ()
    #: The spool this came from and its place there, which a receipt quotes back.
    sender: str = ""
    sequence: Count = 0
    #: Start of the sender's previous reading for this site if that has no receipt yet, else 0.
    #: It tells a gap at the meter from a message lost on the way. ``None``: order is not promised.
    follows_s: UnixSeconds | None = None
    #: The sender's clock when it published this, which shows clock drift.
    sent_s: UnixSeconds | None = None

    def __post_init__(self) -> None:
        count = len(self.channels)
        if not count or len(self.kwh) != count:
            raise ValueError(f"{count} channels but {len(self.kwh)} kwh values")
        for column in (self.roles, self.qualities, self.volts_min, self.volts_max, self.amps_max):
            if column and len(column) != count:
                raise ValueError(f"{count} channels but a list of {len(column)} values")


class ShortReading(Message, frozen=True, tag="short_reading"):
    """Mean power over the last few seconds. Shown live; never billed, stored or resent."""

    site: Name
    at_s: UnixSeconds
    channels: tuple[str, ...]
    power_kw: tuple[float | None, ...]
    roles: tuple[Role, ...] = ()
    volts: tuple[float | None, ...] = ()
    amps: tuple[float | None, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.channels)
        if len(self.power_kw) != count or len(self.roles) not in (0, count):
            raise ValueError(f"{count} channels but lists of another length")


class Receipt(Message, frozen=True, tag="receipt"):
    """These readings are durably logged or dead-lettered, so their sender may forget them."""

    site: Name
    sender: str
    sequences: tuple[int, ...]


class EdgeStatus(Message, frozen=True, tag="edge_status"):
    """An edge agent's presence. Its last will is this with ``online`` false and no time."""

    site: Name
    online: bool
    at_s: UnixSeconds = 0
    spool_depth: Count = 0
    version: str = ""


class Interval(Message, frozen=True, tag="interval"):
    """Cleaned values, keyed by site, channel and start.

    A later value replaces an earlier one unless its quality is worse.
    """

    site: str
    start_s: int
    duration_s: int
    channels: tuple[str, ...]
    roles: tuple[Role, ...]
    kwh: tuple[float | None, ...]
    #: Empty: all ``actual``.
    qualities: tuple[Quality, ...] = ()


class DeadLetter(Message, frozen=True, tag="dead_letter"):
    """Something that could not be used, kept with the reason."""

    #: A short fixed word, fit for a metric label.
    cause: str
    reason: str
    #: The message as text, with bytes that are not UTF-8 escaped.
    payload: str
    at_s: int
    site: str = ""
    #: The MQTT topic or the stage that refused it.
    origin: str = ""
