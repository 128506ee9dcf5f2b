"""Routes for the totals of the fleet, a group or a feeder: current, historical and forecast.

The sites are divided among partitions, each of which reports its own totals. A tick is the message that gives
the engine the current time.
"""

from collections import defaultdict

import msgspec
import numpy as np

from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.forecasts import Bands
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import GroupForecast, GroupStatus
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.dispatch.offers import firm_part_kw
from wattshed_models.forecast import group_bands
from wattshed_stream.api.parameters import FleetFilter, Paged, Paging, Span
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import Service, ServiceDependency
from wattshed_stream.store.queries.alerts import AlertCount
from wattshed_stream.store.schema import FORECAST_SUMS

routes = RouteSet("fleet")

#: A partition this far behind the others has stalled, and its sites are not counted as online.
_STALLED_AFTER_S = 1800
_FLEXIBILITY_STEP_S = 1800
_FLEXIBILITY_STEPS = 48
#: A site's offer of flexibility is left out once it is older than this.
_MAX_OFFER_AGE_S = 2 * HOUR_S


class FleetNow(msgspec.Struct):
    """The current state of the selected sites."""

    #: The time of the newest tick that these figures include.
    as_of_s: int | None
    stalled_partitions: int
    sites: int
    sites_online: int
    #: Sums over the online sites, positive for grid import, solar generation, battery discharge and use.
    grid_kw: float
    load_kw: float
    solar_kw: float
    battery_kw: float
    ev_kw: float
    cars_charging: int
    #: The share of a day that was measured, for the last day that each site's models learned from, averaged
    #: over the sites.
    measured_fraction: float | None
    #: The share of recent site-hours that fell between the forecast's 10th and 90th percentiles.
    forecast_coverage: float | None
    #: The number of messages rejected in the last day.
    dead_letters_last_day: int
    alerts: list[AlertCount]


class FleetLoad(msgspec.Struct):
    """Measured mean power for each finished half hour, summed over the sites that reported."""

    starts_s: list[int]
    durations_s: list[int]
    sites: list[float]
    grid_kw: list[float]
    load_kw: list[float]
    solar_kw: list[float]
    battery_kw: list[float]
    ev_kw: list[float]


class FleetForecast(msgspec.Struct):
    """Forecast kWh for each hour if no device were controlled.

    Load excludes cars, and hot-water tanks that have their own channel.
    """

    starts_s: list[int]
    sites: list[int]
    grid: Bands
    load_kwh: list[float]
    solar_kwh: list[float]


class FleetFlexibility(msgspec.Struct):
    """How far the enrolled sites could lower or raise their import in any one step, from their plans."""

    sites: int
    step_s: int
    starts_s: list[int]
    lower_kw: list[float]
    raise_kw: list[float]
    #: The firm part of each, which allows for sites that fail to deliver.
    firm_lower_kw: list[float]
    firm_raise_kw: list[float]


class FeederNow(msgspec.Struct):
    """A feeder's current load and its limits."""

    feeder: str
    sites: int
    sites_online: int
    #: Net import, summed over the online sites. It is null if no site is online.
    grid_kw: float | None
    import_limit_kw: float | None
    export_limit_kw: float | None
    #: Power as a share of the limit in the direction of flow. It is null if that limit is absent or zero.
    loading_fraction: float | None
    over_limit: bool


class Group(msgspec.Struct):
    """A group and its number of sites."""

    group: str
    sites: int


def _live_statuses(service: Service, group: str | None, feeder: str | None) -> tuple[list[GroupStatus], int]:
    """Return the statuses of the partitions that are keeping up, and the number that have stalled."""
    statuses = service.store.fleet.statuses(group, feeder)
    since_s = (service.store.fleet.newest_tick_s() or 0) - _STALLED_AFTER_S
    stalled = {status.partition for status in statuses if status.at_s < since_s}
    return [status for status in statuses if status.partition not in stalled], len(stalled)


@routes.get("/fleet")
def get_fleet(selection: FleetFilter, service: ServiceDependency) -> FleetNow:
    """Return current power, sites online, data quality and open alerts."""
    store = service.store
    statuses, stalled = service.cached(
        ("statuses", selection), lambda: _live_statuses(service, selection.group, selection.feeder)
    )

    def total(name: str) -> float:
        return float(sum(getattr(status, name) for status in statuses))

    sites, measured_fraction = store.sites.data_quality(selection.group, selection.feeder)
    scored_hours = total("forecast_hours")
    return FleetNow(
        as_of_s=max((status.at_s for status in statuses), default=None),
        stalled_partitions=stalled,
        sites=sites,
        sites_online=min(int(total("sites_online")), sites),
        grid_kw=total("grid_kw"),
        load_kw=total("load_kw"),
        solar_kw=total("solar_kw"),
        battery_kw=total("battery_kw"),
        ev_kw=total("ev_kw"),
        cars_charging=int(total("cars_charging")),
        measured_fraction=measured_fraction,
        forecast_coverage=total("forecast_covered_hours") / scored_hours if scored_hours else None,
        dead_letters_last_day=store.messages.count_dead_letters(service.now_s() - DAY_S),
        alerts=store.alerts.counts(selection.group, selection.feeder),
    )


def measured_load(
    service: Service, start_s: int, end_s: int, group: str | None, feeder: str | None
) -> FleetLoad:
    """Return the mean power of each finished half hour in the span."""
    now_s = service.now_s()
    rows = [
        row
        for row in service.store.fleet.loads(start_s, end_s, group, feeder)
        if row.start_s + row.duration_s <= now_s
    ]

    def power_kw(name: str) -> list[float]:
        return [(getattr(row, name) or 0.0) * HOUR_S / row.duration_s for row in rows]

    return FleetLoad(
        starts_s=[row.start_s for row in rows],
        durations_s=[row.duration_s for row in rows],
        sites=[row.site_seconds / row.duration_s for row in rows],
        grid_kw=power_kw("grid_kwh"),
        load_kw=power_kw("load_kwh"),
        solar_kw=power_kw("solar_kwh"),
        battery_kw=power_kw("battery_kwh"),
        ev_kw=power_kw("ev_kwh"),
    )


@routes.get("/fleet/load")
def get_fleet_load(selection: FleetFilter, span: Span, service: ServiceDependency) -> FleetLoad:
    """Return measured half-hourly power. The default span is the last day."""
    start_s, end_s = span.bounded(service.now_s(), default_days=1, max_days=400)
    return measured_load(
        service=service, start_s=start_s, end_s=end_s, group=selection.group, feeder=selection.feeder
    )


@routes.get("/fleet/forecast")
def get_fleet_forecast(selection: FleetFilter, span: Span, service: ServiceDependency) -> FleetForecast:
    """Return the hourly forecast, by default from a day ago to two days ahead.

    A past hour has the last forecast that was issued before it.
    """
    start_s, end_s = span.bounded(service.now_s() + 2 * DAY_S, default_days=3, max_days=400)
    rows = service.store.fleet.forecasts(start_s, end_s, selection.group, selection.feeder)
    sums = {name: tuple(getattr(row, name) or 0.0 for row in rows) for name in FORECAST_SUMS}
    bands = group_bands(
        GroupForecast(partition=0, group="", feeder="", issued_s=start_s, start_s=start_s, sites=0, **sums)
    )
    starts_s = [row.start_s for row in rows]
    sites = [int(row.sites) for row in rows]
    return FleetForecast(
        starts_s=starts_s,
        sites=sites,
        grid=bands,
        load_kwh=list(sums["load_kwh"]),
        solar_kwh=list(sums["solar_kwh"]),
    )


@routes.get("/fleet/flexibility")
def get_fleet_flexibility(selection: FleetFilter, service: ServiceDependency) -> FleetFlexibility:
    """Return the flexibility available in each half hour of the next 24 hours."""
    return service.cached(
        ("flexibility", selection), lambda: _flexibility(service, selection.group, selection.feeder)
    )


def _flexibility(service: Service, group: str | None, feeder: str | None) -> FleetFlexibility:
    now_s = service.now_s()
    starts_s = (now_s // _FLEXIBILITY_STEP_S + np.arange(_FLEXIBILITY_STEPS)) * _FLEXIBILITY_STEP_S
    offers = service.store.messages.latest_of_sites(Flexibility, group, feeder)
    offers = [offer for offer in offers if now_s - offer.issued_s <= _MAX_OFFER_AGE_S]
    # The total offer and the largest single offer. Row 0 is for lowering import, and row 1 for raising it.
    power_kw = np.zeros((2, len(starts_s)))
    largest_kw = np.zeros((2, len(starts_s)))
    steps_covered = 0
    for offer in offers:
        steps = (np.maximum(starts_s, now_s) - offer.start_s) // offer.step_s
        covered = np.flatnonzero((steps >= 0) & (steps < len(offer.lower_kw)))
        if len(covered):
            offer_kw = np.array([offer.lower_kw, offer.raise_kw])[:, steps[covered]]
            power_kw[:, covered] += offer_kw
            largest_kw[:, covered] = np.maximum(largest_kw[:, covered], offer_kw)
            steps_covered = max(steps_covered, covered[-1] + 1)
    lower_kw, raise_kw = power_kw[:, :steps_covered].tolist()
    firm_lower_kw, firm_raise_kw = firm_part_kw(power_kw, largest_kw)[:, :steps_covered].tolist()
    return FleetFlexibility(
        sites=len(offers),
        step_s=_FLEXIBILITY_STEP_S,
        starts_s=starts_s[:steps_covered].tolist(),
        lower_kw=lower_kw,
        raise_kw=raise_kw,
        firm_lower_kw=firm_lower_kw,
        firm_raise_kw=firm_raise_kw,
    )


@routes.get("/feeders")
def list_feeders(paging: Paging, service: ServiceDependency) -> Paged[FeederNow]:
    """List the feeders with their load and limits, the most heavily loaded first."""
    statuses = defaultdict(list)
    live_statuses, _ = service.cached(
        "all statuses", lambda: _live_statuses(service, group=None, feeder=None)
    )
    for status in live_statuses:
        statuses[status.feeder].append(status)
    settings = {feeder.feeder: feeder for feeder in service.store.messages.shared(FeederSettings)}
    counts = service.store.sites.count_by("feeder")
    feeders = [
        _feeder_now(settings.get(name) or FeederSettings(name), counts.get(name, 0), statuses[name])
        for name in sorted({*settings, *counts} - {""})
    ]
    feeders.sort(key=lambda feeder: (not feeder.over_limit, -(feeder.loading_fraction or 0.0)))
    return paging.cut(feeders)


def _feeder_now(settings: FeederSettings, sites: int, statuses: list[GroupStatus]) -> FeederNow:
    online = sum(status.sites_online for status in statuses)
    grid_kw = sum(status.grid_kw for status in statuses)
    limit_kw = settings.import_limit_kw if grid_kw >= 0 else settings.export_limit_kw
    return FeederNow(
        feeder=settings.feeder,
        sites=sites,
        sites_online=online,
        grid_kw=grid_kw if online else None,
        import_limit_kw=settings.import_limit_kw,
        export_limit_kw=settings.export_limit_kw,
        loading_fraction=abs(grid_kw) / limit_kw if online and limit_kw else None,
        over_limit=limit_kw is not None and abs(grid_kw) > limit_kw,
    )


@routes.get("/groups")
def list_groups(paging: Paging, service: ServiceDependency) -> Paged[Group]:
    """List the groups, with the number of sites in each."""
    counts = service.store.sites.count_by("group_name")
    return paging.cut([Group(group, sites) for group, sites in counts.items()])
