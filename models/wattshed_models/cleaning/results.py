"""The results of cleaning a reading, and of closing a day.

A day is closed when it is used to train the models, which then take no more late readings for it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from wattshed_common.messages.base import Quality, Role
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_models.cleaning.validate import Rejection, dead_letter
from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.events import SiteEvent
from wattshed_models.core.history.channels import Channel
from wattshed_models.core.series import SiteInterval


class ChannelValue(NamedTuple):
    """One channel's part of a reading, with the role and sign from the site's settings applied."""

    name: str
    role: Role
    kwh: float | None
    quality: Quality
    sign: int = 1


class ReadyInterval(NamedTuple):
    """The next span to give the models. ``interval`` is ``None`` if the grid was not measured in it."""

    start_s: int
    end_s: int
    interval: SiteInterval | None


@dataclass(slots=True)
class CleanResult:
    """The outcome of cleaning one reading."""

    #: The messages to publish.
    outputs: list[Interval | DeadLetter] = field(default_factory=list)
    #: Notifications to the engine's analytics that a gap ended, a channel was replaced or an interval was
    #: revised.
    events: list[SiteEvent] = field(default_factory=list)
    #: An alert to raise about this reading, with its cause.
    warning: tuple[AlertKind, str] | None = None
    #: Names of channels that had been retired (taken out of use), and that this reading lists again.
    returned_channels: list[str] = field(default_factory=list)
    #: True if the readings before this one came from an unset clock, so that the site's days begin here.
    has_started_again: bool = False

    def publish(self, reading: Reading, values: list[ChannelValue]) -> None:
        """Add the reading's accepted values to the outputs, as one ``Interval``."""
        if not values:
            return
        names, roles, kwh, qualities, signs = zip(*values, strict=True)
        is_all_measured = set(qualities) == {"actual"}
        interval = Interval(
            site=reading.site,
            start_s=reading.start_s,
            duration_s=reading.duration_s,
            channels=names,
            roles=roles,
            kwh=kwh,
            qualities=() if is_all_measured else qualities,
            signs=signs if -1 in signs else (),
        )
        self.outputs.append(interval)

    def reject_overlaps(self, reading: Reading, channels: list[str], at_s: int) -> None:
        """Add a dead letter (a record of rejected input) for channels that would count energy twice."""
        if channels:
            reason = f"{', '.join(channels)}: overlaps a measured interval of another start or length"
            self.outputs.append(dead_letter(reading, Rejection("overlap", reason), at_s))


@dataclass(slots=True)
class ChannelRetirements:
    """How the site's list of channels changed when a day closed."""

    #: Channels that have been replaced, or that readings no longer list.
    retired: list[Channel] = field(default_factory=list)
    #: Names of channels retired so long ago that they are no longer tracked.
    dropped: list[str] = field(default_factory=list)
