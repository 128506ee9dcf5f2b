"""Messages that correct a site's past, and that have the engine learn a site again from the store.

A rebuild feeds a site's stored values, oldest first, to a second copy of the site in the engine. The copy's
models then replace the live ones. A recount does the same for the half-hourly sums of groups and feeders.
"""

from typing import Literal, NamedTuple

from wattshed_common.messages.base import Count, Message, Name, Role, SiteResult, UnixSeconds
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert, GroupLoad

#: The work that a change to the past calls for.
#:
#: - ``rebuild``: learn the site again, and then recount its group.
#: - ``rebuild_channels``: the same, after giving stored values the roles and signs in the dated settings.
#: - ``recount``: recount the site's group, or else the group that is named.
#: - ``undo``: put back the values that a monitor overwrote.
#: - ``report``: raise an alert if an upload has replaced many measured values.
HistoryTask = Literal["rebuild", "rebuild_channels", "recount", "undo", "report"]


class HistoryChanged(Message, frozen=True, tag="history_changed"):
    """The engine's request for work on a span of the past, which it cannot do without the store."""

    site: str
    task: HistoryTask
    start_s: int
    end_s: int
    #: The service's time when the change arrived.
    at_s: int = 0
    #: The group and feeder to recount, if no site is named.
    group_name: str | None = None
    feeder: str | None = None


class WithdrawnValue(NamedTuple):
    """The place of one stored value."""

    channel: str
    role: Role
    start_s: int
    duration_s: int


class Withdrawal(Message, frozen=True, tag="withdrawal"):
    """An operator's order to treat some of a site's stored values as never sent."""

    site: Name
    values: tuple[WithdrawnValue, ...]
    #: The name of the operator's token.
    source: str


class ProgressMark(Message, frozen=True, tag="progress_mark"):
    """A number that the engine passes to the store, to show that it has processed all that came before."""

    site: Name
    number: Count


class StartRebuild(Message, frozen=True, tag="start_rebuild"):
    """Begins a rebuild, in place of any that is running. A number that has been used is ignored."""

    site: Name
    number: Count
    #: The start of the site's first stored value.
    first_s: UnixSeconds
    #: The span in which the past changed. Results from before it are left as they are.
    changed_start_s: UnixSeconds
    changed_end_s: UnixSeconds
    #: From this time on, stored values are given the roles and signs in the site's dated settings.
    channels_from_s: UnixSeconds | None = None


class SteeredSpan(NamedTuple):
    """A time during which a device followed our setpoints, and so did not show the household's habits."""

    device: DeviceKind
    start_s: int
    end_s: int


class RebuildStep(Message, frozen=True, tag="rebuild_step"):
    """What the store holds of a site for one span. It is ignored unless the rebuild has reached its start."""

    site: Name
    number: Count
    start_s: UnixSeconds
    end_s: UnixSeconds
    #: The measured and estimated values that start in the span, in time order.
    intervals: tuple[Interval, ...] = ()
    weather: tuple[Weather, ...] = ()
    ev_sessions: tuple[EvSession, ...] = ()
    steered: tuple[SteeredSpan, ...] = ()
    #: Whether the store has merged short intervals of this span into half hours.
    is_rolled_up: bool = False
    is_last: bool = False


class RebuildStatus(SiteResult, frozen=True, tag="rebuild_status"):
    """How far the site's latest rebuild has got."""

    site: str
    number: int
    #: A rebuild is ``abandoned``, and later begun again, if the site's past changes much while it runs.
    #: It has ``failed`` if one of its steps raised an exception.
    state: Literal["running", "done", "abandoned", "failed"]
    #: The start of the site's history, the time that the rebuild has reached, and the history's end.
    first_s: int = 0
    reached_s: int = 0
    last_s: int = 0
    #: When it is done, its profiles replace all the stored ones from this year and month on.
    profiles_from: tuple[int, int] | None = None


class GroupLoadCorrections(Message, frozen=True, tag="group_load_corrections"):
    """The amounts to add to the partitions' sums so that they agree with the stored values."""

    loads: tuple[GroupLoad, ...]


class RestoreFeeds(Message, frozen=True, tag="restore_feeds"):
    """Stored weather, prices and feeder limits, for an engine that has not yet read the store."""

    messages: tuple[Weather | Prices | FeederSettings, ...]


class RestoreSite(Message, frozen=True, tag="restore_site"):
    """What the store holds of a site, for an engine that has not yet read the store."""

    site: Name
    at_s: UnixSeconds
    settings_history: SettingsHistory
    #: The start of its first stored value and the end of its last, if it has any.
    span_s: tuple[int, int] | None = None
    open_alerts: tuple[Alert, ...] = ()
    #: When the newest edit that these settings include was made.
    last_edit_s: int = 0


class RestoreFinished(Message, frozen=True, tag="restore_finished"):
    """Tells every partition that it has been given all that the store holds."""

    at_s: UnixSeconds
    #: The open alerts that are not about one site.
    fleet_alerts: tuple[Alert, ...] = ()


#: The inputs of this module that are about one site, and those that go to every partition.
SiteHistoryInput = Withdrawal | ProgressMark | StartRebuild | RebuildStep | RestoreSite
BroadcastHistoryInput = GroupLoadCorrections | RestoreFeeds | RestoreFinished
HistoryInput = SiteHistoryInput | BroadcastHistoryInput
