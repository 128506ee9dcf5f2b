"""The events that the engine sends to stages.

Most stages need only two. ``SiteInterval`` is each measured interval, in time order, and
``CompletedDay`` is each local day, once no late reading can improve it. Events follow the readings'
own time, so a site that catches up after an outage gets the same intervals and days as it would
have had without one.

A tick is the periodic message that gives a live service the time. A replay of files has no ticks.
"""

import msgspec

from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.history.channels import Channel, Gap
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.series import Day, SiteInterval
from wattshed_models.core.state import Floats


class _Event(msgspec.Struct, frozen=True, eq=False, gc=False):
    """The base of the events. They form no reference cycles, so garbage collection is off for them."""


class FirstReading(_Event, frozen=True):
    """The site has sent its first reading, which starts at ``at_s``."""

    at_s: int


class FirstInterval(_Event, frozen=True):
    """The site's first interval, which falls on ``day``, is about to be sent."""

    day: LocalDay


class MonitorTime(_Event, frozen=True):
    """A reading has arrived with the time at which the monitor's own clock says that it was sent."""

    sent_s: int
    #: The service's time, which is that of the latest tick.
    arrived_s: int


class FreshInterval(_Event, frozen=True):
    """The interval just sent is recent enough to act on. History and backlogs never cause this event."""

    end_s: int


class IntervalRevised(_Event, frozen=True):
    """A late reading has changed an interval whose time the stages have already passed.

    ``before`` or ``after`` is ``None`` if that version has no grid value.
    """

    start_s: int
    before: SiteInterval | None
    after: SiteInterval | None


class RecomputeRevised(_Event, frozen=True):
    """The signal to do any costly recomputation that earlier ``IntervalRevised`` events made necessary.

    It comes at the next tick, at the next midnight or at the end of the data, so that a burst of
    late readings causes one recomputation.
    """


class CompletedDay(_Event, frozen=True):
    """A local day that no late reading can still improve. Each comes once, in date order."""

    day: Day
    #: Measured kWh with a row for each channel of the site's buffer and a column for each hour.
    #: An hour that was not wholly measured is NaN.
    channel_kwh: Floats
    #: The midnight that the readings have reached. It is after the day's end if the day had a gap.
    completed_s: int


class Midnight(_Event, frozen=True):
    """The readings have reached a local midnight. Any days that it completed have been sent."""

    at_s: int


class GapEnded(_Event, frozen=True):
    """A channel has a value again after a gap."""

    gap: Gap


class ReadingsOverdue(_Event, frozen=True):
    """On a live service, some or all channels have no value up to ``until_s``, when they should have."""

    until_s: int


class ChannelReplaced(_Event, frozen=True):
    """A new channel has taken over from ``channel`` at ``at_s``, as when a meter is exchanged."""

    channel: Channel
    at_s: int
    #: How far the site's readings had reached at that moment.
    known_until_s: int


class ChannelDropped(_Event, frozen=True):
    """A channel that stopped long ago is no longer tracked, so its learned state can be deleted."""

    name: str


class SettingsChanged(_Event, frozen=True):
    """The site's readings have new settings from here on, which are already in its ``context``."""

    previous: SiteSettings


class PresentSettingsChanged(_Event, frozen=True):
    """Other settings are in force at the service's present time. They are in ``present_context``."""


class SettingsChangedWhileStale(_Event, frozen=True):
    """New settings are in force, but the site's readings are too old to plan by."""

    now_s: int
    previous: SiteSettings


class PriceChanged(_Event, frozen=True):
    """A feed has published or revised the price of the present interval."""

    feed: str


class ControlInputChanged(_Event, frozen=True):
    """A device message, an order or new settings came between readings, and the site's data is fresh."""

    now_s: int


class IntervalsEnded(_Event, frozen=True):
    """A replay has sent the site's last interval. Its remaining whole days come next."""


class DaysEnded(_Event, frozen=True):
    """A replay has sent the site's last whole day. The data ends at ``at_s``."""

    at_s: int


SiteEvent = (
    # Each reading that passed validation, in the order in which its sender queued it.
    Reading
    | FirstReading
    | MonitorTime
    # Intervals.
    | FirstInterval
    | SiteInterval
    | FreshInterval
    | IntervalRevised
    | RecomputeRevised
    # Days.
    | CompletedDay
    | Midnight
    # Gaps and channels.
    | GapEnded
    | ReadingsOverdue
    | ChannelReplaced
    | ChannelDropped
    # Inputs other than readings.
    | SettingsChanged
    | PresentSettingsChanged
    | SettingsChangedWhileStale
    | PriceChanged
    | DeviceState
    | SetpointAck
    | SiteOrder
    | ControlInputChanged
    # The end of a replay.
    | IntervalsEnded
    | DaysEnded
)
