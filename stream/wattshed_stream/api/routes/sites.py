"""Routes for finding sites and reading their measurements."""

from typing import Annotated

import msgspec
import numpy as np
from fastapi import Depends, Query

from wattshed_common.messages.base import QUALITIES, Quality, Role
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.readings import EdgeStatus
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.metering.values import common_step_s
from wattshed_stream.api.parameters import FleetFilter, KnownSite, Paged, Paging, Span
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.history.progress import RebuildProgress, rebuild_progress
from wattshed_stream.store.queries.resampling import channel_values, channels_between
from wattshed_stream.store.queries.sites import SiteRow, SiteSearch, SiteSort, SiteStatus

routes = RouteSet("sites")

#: The step that is reported for a site with no readings.
_DEFAULT_STEP_S = 1800
#: The time steps to choose from when the readings' own step would give a chart too many points.
_ROUND_STEPS_S = (60, 300, 900, 1800, HOUR_S, 3 * HOUR_S, 6 * HOUR_S, 24 * HOUR_S)
_MAX_CHART_STEPS = 2100


class SiteDetail(SiteRow, frozen=True):
    """A site's list entry, with its settings and the latest reports about it."""

    #: These are the defaults if the site has been given no settings.
    settings: SiteSettings
    summary: SiteSummary | None
    edge: EdgeStatus | None
    devices: list[DeviceState]
    rebuild: RebuildProgress


class IntervalValue(msgspec.Struct):
    """One channel's energy in one interval. `kwh` is null if the quality is `missing`."""

    channel: str
    role: Role
    start_s: int
    duration_s: int
    kwh: float | None
    quality: Quality


class ChannelPower(msgspec.Struct):
    """One channel's mean power in each step."""

    channel: str
    role: Role
    #: Null where any part of the step has no value.
    power_kw: list[float | None]
    #: The worst quality within each step.
    qualities: list[Quality]


class SitePower(msgspec.Struct):
    """The power of each of a site's channels, in steps of `step_s` from `start_s`."""

    start_s: int
    step_s: int
    channels: list[ChannelPower]


async def _site_search(
    selection: FleetFilter,
    q: Annotated[str, Query(max_length=128, description="Any part of the id or name")] = "",
    status: SiteStatus | None = None,
    sort: SiteSort = "site",
    descending: bool = False,
) -> SiteSearch:
    return SiteSearch(
        text=q,
        group=selection.group,
        feeder=selection.feeder,
        status=status,
        sort=sort,
        descending=descending,
    )


SiteFilters = Annotated[SiteSearch, Depends(_site_search)]


@routes.get("/sites")
def list_sites(search: SiteFilters, paging: Paging, service: ServiceDependency) -> Paged[SiteRow]:
    """Search and sort the sites."""
    page = service.store.sites.search(search, service.now_s(), paging.limit, paging.offset)
    return paging.page(page.items, page.total)


@routes.get("/sites/{site}")
def get_site(site: KnownSite, service: ServiceDependency) -> SiteDetail:
    messages = service.store.messages
    return SiteDetail(
        **msgspec.structs.asdict(site),
        settings=service.store.sites.settings(site.site),
        summary=messages.latest(SiteSummary, site.site),
        edge=messages.latest(EdgeStatus, site.site),
        devices=messages.history(DeviceState, site.site),
        rebuild=rebuild_progress(service.store, site.site),
    )


@routes.get("/sites/{site}/intervals")
def list_intervals(
    site: KnownSite, span: Span, paging: Paging, service: ServiceDependency
) -> Paged[IntervalValue]:
    """List the stored values, oldest first. The default span is the site's last day of readings."""
    values = service.store.intervals.rows(
        site.site, *span.bounded(site.last_reading_s or service.now_s(), default_days=1, max_days=35)
    )
    page = paging.cut(values)
    return paging.page([IntervalValue(*value) for value in page.items], page.total)


@routes.get("/sites/{site}/power")
def get_power(site: KnownSite, span: Span, service: ServiceDependency) -> SitePower:
    """Return each channel's mean power, at a time step that suits a chart. The default span is two days."""
    start_s, end_s = span.bounded(service.now_s(), default_days=2, max_days=100)
    values = service.store.intervals.rows(site.site, start_s, end_s)
    if not values:
        return SitePower(start_s, site.step_s or _DEFAULT_STEP_S, [])
    first_s = values[0].start_s
    last_s = max(value.start_s + value.duration_s for value in values)
    by_channel = channel_values(values, by_role=False)
    step_s = common_step_s(by_channel)
    if (last_s - first_s) / step_s > _MAX_CHART_STEPS:
        step_s = next(step for step in _ROUND_STEPS_S if (last_s - first_s) / step <= _MAX_CHART_STEPS)
        first_s -= first_s % step_s
    channels = [
        ChannelPower(
            channel=series.channel,
            role=series.role,
            power_kw=np.round(series.kwh * HOUR_S / step_s, 4).tolist(),
            qualities=[QUALITIES[index] for index in series.quality],
        )
        for series in channels_between(by_channel, np.arange(first_s, last_s + step_s, step_s))
    ]
    return SitePower(first_s, step_s, channels)
