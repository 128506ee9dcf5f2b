"""The fleet, or one group or feeder of it: now, over time, and against its limits."""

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
from wattshed_stream.api.parameters import FleetPart, Paged, Paging, Span
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import Service, TheService
from wattshed_stream.store.alerts import AlertCount
from wattshed_stream.store.schema import FORECAST_SUMS

routes = Routes("fleet")

#: A partition this far behind the others has stalled, and its sites are not counted as online.
_STALLED_AFTER_S = 1800
_FLEXIBILITY_STEP_S = 1800
_FLEXIBILITY_STEPS = 48
_FLEXIBILITY_LIFE_S = 2 * HOUR_S


class FleetNow(msgspec.Struct):
    #: The newest tick behind these figures.
    as_of_s: int | None
    stalled_partitions: int
    sites: int
    sites_online: int
    #: Sums over the online sites.
    grid_kw: float
    load_kw: float
    solar_kw: float
    battery_kw: float
    ev_kw: float
    cars_charging: int
    #: The mean share of each site's last learned day that was measured.
    measured_fraction: float | None
    #: The share of recent site-hours that fell between the forecast's p10 and p90.
    forecast_coverage: float | None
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
    """kWh for each hour if no device were steered. Load leaves out cars and metered tanks."""

    starts_s: list[int]
    sites: list[int]
    grid: Bands
    load_kwh: list[float]
    solar_kwh: list[float]


class FleetFlexibility(msgspec.Struct):
    """How far the enrolled sites could move their import in any one step, from their present plans."""

    sites: int
    step_s: int
    starts_s: list[int]
    lower_kw: list[float]
    raise_kw: list[float]
    #: What can be promised of each.
    firm_lower_kw: list[float]
    firm_raise_kw: list[float]


class FeederNow(msgspec.Struct):
    feeder: str
    sites: int
    sites_online: int
    #: Summed over the online sites; null if none is.
    grid_kw: float | None
    import_limit_kw: float | None
    export_limit_kw: float | None
    #: Of the limit in the direction of flow; null without one, or if it is zero.
    loading_fraction: float | None
    over_limit: bool


class Group(msgspec.Struct):
    group: str
    sites: int


def _live_statuses(service: Service, group: str | None, feeder: str | None) -> tuple[list[GroupStatus], int]:
    """The statuses that are current, and the number of partitions whose are not."""
    statuses = service.store.fleet.statuses(group, feeder)
    since_s = (service.store.fleet.newest_tick_s() or 0) - _STALLED_AFTER_S
    stalled = {status.partition for status in statuses if status.at_s < since_s}
    return [status for status in statuses if status.partition not in stalled], len(stalled)


@routes.get("/fleet")
def get_fleet(part: FleetPart, service: TheService) -> FleetNow:
    """Power, sites online, data quality and open alerts."""
    store = service.store
    statuses, stalled = service.cached(
        ("statuses", part), lambda: _live_statuses(service, part.group, part.feeder)
    )

    def total(name: str) -> float:
        return float(sum(getattr(status, name) for status in statuses))

    sites, measured_fraction = store.sites.data_quality(part.group, part.feeder)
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
        alerts=store.alerts.counts(part.group, part.feeder),
    )


def measured_load(
    service: Service, start_s: int, end_s: int, group: str | None, feeder: str | None
) -> FleetLoad:
    now_s = service.now_s()
    rows = [
        row
        for row in service.store.fleet.loads(start_s, end_s, group, feeder)
        if row.start_s + row.duration_s <= now_s
    ]

    def power_kw(name: str) -> list[float]:
        return [(getattr(row, name) or 0.0) * HOUR_S / row.duration_s for row in rows]

    return FleetLoad(
        [row.start_s for row in rows],
        [row.duration_s for row in rows],
        [row.site_seconds / row.duration_s for row in rows],
        *map(power_kw, ("grid_kwh", "load_kwh", "solar_kwh", "battery_kwh", "ev_kwh")),
    )


@routes.get("/fleet/load")
def get_fleet_load(part: FleetPart, span: Span, service: TheService) -> FleetLoad:
    """By default the last day."""
    return measured_load(service, *span.bounded(service.now_s(), 1, 400), part.group, part.feeder)


@routes.get("/fleet/forecast")
def get_fleet_forecast(part: FleetPart, span: Span, service: TheService) -> FleetForecast:
    """By default a day back and two ahead. A past hour has the last forecast made before it."""
    start_s, end_s = span.bounded(service.now_s() + 2 * DAY_S, 3, 400)
    rows = service.store.fleet.forecasts(start_s, end_s, part.group, part.feeder)
    sums = {name: tuple(getattr(row, name) or 0.0 for row in rows) for name in FORECAST_SUMS}
    bands = group_bands(GroupForecast(0, "", "", start_s, start_s, 0, **sums))
    starts_s, sites = [row.start_s for row in rows], [int(row.sites) for row in rows]
    return FleetForecast(starts_s, sites, bands, list(sums["load_kwh"]), list(sums["solar_kwh"]))


@routes.get("/fleet/flexibility")
def get_fleet_flexibility(part: FleetPart, service: TheService) -> FleetFlexibility:
    """For the next 24 hours."""
    return service.cached(("flexibility", part), lambda: _flexibility(service, part.group, part.feeder))


def _flexibility(service: Service, group: str | None, feeder: str | None) -> FleetFlexibility:
    now_s = service.now_s()
    starts_s = (now_s // _FLEXIBILITY_STEP_S + np.arange(_FLEXIBILITY_STEPS)) * _FLEXIBILITY_STEP_S
    offers = service.store.messages.latest_of_sites(Flexibility, group, feeder)
    offers = [offer for offer in offers if now_s - offer.issued_s <= _FLEXIBILITY_LIFE_S]
    power_kw, largest_kw = np.zeros((2, 2, len(starts_s)))
    reach = 0
    for offer in offers:
        steps = (np.maximum(starts_s, now_s) - offer.start_s) // offer.step_s
        covered = np.flatnonzero((steps >= 0) & (steps < len(offer.lower_kw)))
        if len(covered):
            own_kw = np.array([offer.lower_kw, offer.raise_kw])[:, steps[covered]]
            power_kw[:, covered] += own_kw
            largest_kw[:, covered] = np.maximum(largest_kw[:, covered], own_kw)
            reach = max(reach, covered[-1] + 1)
    series_kw = np.vstack([power_kw, firm_part_kw(power_kw, largest_kw)])[:, :reach].tolist()
    return FleetFlexibility(len(offers), _FLEXIBILITY_STEP_S, starts_s[:reach].tolist(), *series_kw)


@routes.get("/feeders")
def list_feeders(paging: Paging, service: TheService) -> Paged[FeederNow]:
    """Each feeder against its limit, the most loaded first."""
    statuses = defaultdict(list)
    for status in service.cached("all statuses", lambda: _live_statuses(service, None, None))[0]:
        statuses[status.feeder].append(status)
    settings = {one.feeder: one for one in service.store.messages.shared(FeederSettings)}
    counts = service.store.sites.count_by("feeder")
    feeders = [
        _feeder_now(settings.get(name) or FeederSettings(name), counts.get(name, 0), statuses[name])
        for name in sorted({*settings, *counts} - {""})
    ]
    return paging.cut(sorted(feeders, key=lambda one: (not one.over_limit, -(one.loading_fraction or 0.0))))


def _feeder_now(settings: FeederSettings, sites: int, statuses: list[GroupStatus]) -> FeederNow:
    online = sum(status.sites_online for status in statuses)
    grid_kw = sum(status.grid_kw for status in statuses)
    limit_kw = settings.import_limit_kw if grid_kw >= 0 else settings.export_limit_kw
    return FeederNow(
        settings.feeder,
        sites,
        online,
        grid_kw if online else None,
        settings.import_limit_kw,
        settings.export_limit_kw,
        abs(grid_kw) / limit_kw if online and limit_kw else None,
        limit_kw is not None and abs(grid_kw) > limit_kw,
    )


@routes.get("/groups")
def list_groups(paging: Paging, service: TheService) -> Paged[Group]:
    return paging.cut([Group(*entry) for entry in service.store.sites.count_by("group_name").items()])
