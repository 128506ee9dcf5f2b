"""Find sites, and read what a site measured."""

from typing import Annotated

import msgspec
import numpy as np
from fastapi import Depends, Query

from wattshed_common.messages.base import QUALITIES, Quality, Role
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.readings import DeadLetter, EdgeStatus
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.api.parameters import FleetPart, KnownSite, Paged, Paging, Span
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import TheService
from wattshed_stream.store.resampling import channels_between, common_step_s
from wattshed_stream.store.sites import SiteRow, SiteSearch, SiteSort, SiteStatus

routes = Routes("sites")

_ROUND_STEPS_S = (60, 300, 900, 1800, HOUR_S, 3 * HOUR_S, 6 * HOUR_S, 24 * HOUR_S)
_MOST_STEPS = 2100


class SiteDetail(SiteRow, frozen=True):
    #: The defaults, for a site that has been given none.
    settings: SiteSettings
    summary: SiteSummary | None
    edge: EdgeStatus | None
    devices: list[DeviceState]


class IntervalValue(msgspec.Struct):
    channel: str
    role: Role
    start_s: int
    duration_s: int
    kwh: float | None
    quality: Quality


class ChannelPower(msgspec.Struct):
    channel: str
    role: Role
    #: Null where the step is not wholly known.
    power_kw: list[float | None]
    #: The worst within each step.
    qualities: list[Quality]


class SitePower(msgspec.Struct):
    start_s: int
    step_s: int
    channels: list[ChannelPower]


async def _site_search(
    part: FleetPart,
    q: Annotated[str, Query(max_length=128, description="Any part of the id or name")] = "",
    status: SiteStatus | None = None,
    sort: SiteSort = "site",
    descending: bool = False,
) -> SiteSearch:
    return SiteSearch(q, part.group, part.feeder, status, sort, descending)


WantedSites = Annotated[SiteSearch, Depends(_site_search)]


@routes.get("/sites")
def list_sites(search: WantedSites, paging: Paging, service: TheService) -> Paged[SiteRow]:
    page = service.store.sites.search(search, service.now_s(), paging.limit, paging.offset)
    return paging.page(page.items, page.total)


@routes.get("/sites/{site}")
def get_site(site: KnownSite, service: TheService) -> SiteDetail:
    messages = service.store.messages
    return SiteDetail(
        **msgspec.structs.asdict(site),
        settings=service.store.sites.settings(site.site),
        summary=messages.latest(SiteSummary, site.site),
        edge=messages.latest(EdgeStatus, site.site),
        devices=messages.history(DeviceState, site.site),
    )


@routes.get("/sites/{site}/intervals")
def list_intervals(site: KnownSite, span: Span, paging: Paging, service: TheService) -> Paged[IntervalValue]:
    """Values as stored, oldest first. By default those of the site's last day."""
    values = service.store.intervals.rows(
        site.site, *span.bounded(site.last_reading_s or service.now_s(), 1, 35)
    )
    page = paging.cut(values)
    return paging.page([IntervalValue(*value) for value in page.items], page.total)


@routes.get("/sites/{site}/power")
def get_power(site: KnownSite, span: Span, service: TheService) -> SitePower:
    """Each channel's mean power at one step, chosen to suit a chart. By default the last two days."""
    start_s, end_s = span.bounded(service.now_s(), 2, 100)
    values = service.store.intervals.rows(site.site, start_s, end_s)
    if not values:
        return SitePower(start_s, site.step_s or 1800, [])
    first_s, last_s = values[0].start_s, max(value.start_s + value.duration_s for value in values)
    step_s = common_step_s(values)
    if (last_s - first_s) / step_s > _MOST_STEPS:
        step_s = next(step for step in _ROUND_STEPS_S if (last_s - first_s) / step <= _MOST_STEPS)
        first_s -= first_s % step_s
    channels = [
        ChannelPower(
            one.channel,
            one.role,
            np.round(one.kwh * HOUR_S / step_s, 4).tolist(),
            [QUALITIES[index] for index in one.quality],
        )
        for one in channels_between(values, np.arange(first_s, last_s + step_s, step_s))
    ]
    return SitePower(first_s, step_s, channels)


@routes.get("/dead-letters")
def list_dead_letters(paging: Paging, service: TheService, site: str | None = None) -> Paged[DeadLetter]:
    """What was refused, with the reason, newest first."""
    page = service.store.messages.dead_letters(site, paging.limit, paging.offset)
    return paging.page(page.items, page.total)
