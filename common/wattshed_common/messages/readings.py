"""Readings from a site's monitor, their delivery receipts, and the cleaned intervals made from them."""

from typing import Literal

import msgspec

from wattshed_common.messages.base import Count, Message, Name, Quality, Role, UnixSeconds

#: The sources of values, besides tokens. No token can have such a name.
MONITOR_SOURCE = "(monitor)"
SETTINGS_SOURCE = "(settings)"
UNDO_SOURCE = "(undo)"
OWN_SOURCES = (MONITOR_SOURCE, SETTINGS_SOURCE, UNDO_SOURCE)
#: What the engine could not bring up to date with a late value. Outdated models imply outdated sums.
Outdated = Literal["nothing", "group_sums", "models"]


class Reading(Message, frozen=True, tag="reading"):
    """One interval's energy on some or all of a site's channels.

    Each tuple has one value for each channel, in the order of ``channels``. An optional tuple may be empty
    instead. Energy is positive for grid import, solar generation, battery discharge and a load's use.
    """

    site: Name
    start_s: UnixSeconds
    duration_s: Count
    channels: tuple[str, ...]
    #: ``None`` where the channel has no value for this interval.
    kwh: tuple[float | None, ...]
    #: If this is empty, each role is taken from the channel's name. The site's settings override both.
    roles: tuple[Role, ...] = ()
    #: If this is empty, every value is ``actual``.
    qualities: tuple[Quality, ...] = ()
    volts_min: tuple[float | None, ...] = ()
    volts_max: tuple[float | None, ...] = ()
    amps_max: tuple[float | None, ...] = ()
    #: The id of the edge agent's spool (its queue of readings on disk) and the reading's number in it. The
    #: ``Receipt`` repeats both.
    sender: str = ""
    sequence: Count = 0
    #: The start of the sender's previous reading for this site if that has no receipt yet, and otherwise 0.
    #: It distinguishes a gap at the meter from a message lost in transit. ``None`` means that the sender does
    #: not guarantee order.
    follows_s: UnixSeconds | None = None
    #: The sender's time when it published the reading, from which clock drift is detected.
    sent_s: UnixSeconds | None = None
    #: The name of the token with which it was posted, which the API fills in. It is empty from MQTT.
    source: str = ""
    #: True if it is meant to replace measured values, so that it is never held as a mass overwrite.
    is_correction: bool = False

    def __post_init__(self) -> None:
        count = len(self.channels)
        if not count or len(self.kwh) != count:
            raise ValueError(f"{count} channels but {len(self.kwh)} kwh values")
        for column in (self.roles, self.qualities, self.volts_min, self.volts_max, self.amps_max):
            if column and len(column) != count:
                raise ValueError(f"{count} channels but a list of {len(column)} values")


class ShortReading(Message, frozen=True, tag="short_reading"):
    """Mean power over the last few seconds, with the same signs as a ``Reading``.

    It is shown live, and is never billed, stored or resent.
    """

    site: Name
    at_s: UnixSeconds
    channels: tuple[str, ...]
    power_kw: tuple[float | None, ...]
    roles: tuple[Role, ...] = ()
    volts: tuple[float | None, ...] = ()
    amps: tuple[float | None, ...] = ()
    #: How long before ``at_s`` each channel's power was sampled. If this is empty, all are new.
    ages_s: tuple[float, ...] = ()
    #: The current in each phase of the grid connection, positive on import, if one channel sums the phases.
    phase_amps: tuple[float | None, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.channels)
        if len(self.power_kw) != count or {len(self.roles), len(self.ages_s)} - {0, count}:
            raise ValueError(f"{count} channels but lists of another length")


class Receipt(Message, frozen=True, tag="receipt"):
    """A confirmation that readings are safely stored, so that their sender may delete them.

    Each reading is either in the input log or kept as a ``DeadLetter``.
    """

    site: Name
    sender: str
    sequences: tuple[int, ...]


class EdgeStatus(Message, frozen=True, tag="edge_status"):
    """A report of whether a site's edge agent is connected.

    If the connection is lost, the broker publishes one for the agent (its MQTT last will), with ``online``
    false and no time.
    """

    site: Name
    online: bool
    at_s: UnixSeconds = 0
    #: The number of readings that the agent holds without a receipt.
    spool_depth: Count = 0
    version: str = ""


class Lateness(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """How values for a past time arrived. The store keeps this with any measured value that they replace."""

    #: A token's name, ``(monitor)`` for MQTT, or ``(settings)`` for a backdated role or sign.
    source: str
    received_s: int
    outdates: Outdated = "nothing"
    is_withdrawal: bool = False
    #: False if the store is to hold it rather than replace a measured value, because the engine cannot tell.
    may_replace: bool = True


class Interval(Message, frozen=True, tag="interval"):
    """One interval's cleaned energy, with the same signs as a ``Reading``.

    A value is identified by its site, channel and start. A later value replaces an earlier one unless its
    quality is worse. A withdrawal removes the earlier one whatever its quality.
    """

    site: str
    start_s: int
    duration_s: int
    channels: tuple[str, ...]
    roles: tuple[Role, ...]
    kwh: tuple[float | None, ...]
    #: If this is empty, every value is ``actual``.
    qualities: tuple[Quality, ...] = ()
    #: The sign from the site's settings by which each value has been multiplied. Empty if all are 1.
    signs: tuple[int, ...] = ()
    #: Set by a live service on values for a time that it had already passed.
    late: Lateness | None = None


class DeadLetter(Message, frozen=True, tag="dead_letter"):
    """A message that could not be used, kept with the reason."""

    #: One of a few fixed words, such as ``unreadable``, which is used as a metric label.
    cause: str
    reason: str
    #: The message as text, with bytes that are not UTF-8 escaped.
    payload: str
    at_s: int
    site: str = ""
    #: The MQTT topic or the stage that refused it.
    origin: str = ""
