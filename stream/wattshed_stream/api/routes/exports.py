"""Routes for downloads: CSV files of sites, alerts, load and intervals, and all the data of one site."""

import secrets
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Annotated

import msgspec
from fastapi import Query, Response

from wattshed_stream.api.csv_export import csv_chunks, download, iso_time
from wattshed_stream.api.parameters import FleetFilter, KnownSite, Span
from wattshed_stream.api.routes.alerts import AlertFilters
from wattshed_stream.api.routes.fleet import measured_load
from wattshed_stream.api.routes.session import fleet_zone
from wattshed_stream.api.routes.sites import SiteFilters
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import Service, ServiceDependency
from wattshed_stream.dispatch.event_store import EventStore
from wattshed_stream.store.queries.alerts import AlertSearch

routes = RouteSet("exports")

#: An archive of up to this size is built in memory, and a larger one in a temporary file.
_MAX_ZIP_BYTES_IN_MEMORY = 32_000_000
_DOWNLOAD_CHUNK_BYTES = 65_536
_encode_lines = msgspec.json.Encoder().encode_lines
_INTERVAL_COLUMNS = ("site", "channel", "role", "start", "minutes", "kwh", "quality")


def _minutes(duration_s: int) -> float:
    """Convert to minutes, as an integer where possible, so that the CSV shows no decimal point."""
    return duration_s / 60 if duration_s % 60 else duration_s // 60


def _interval_rows(service: Service, site: str, span_s: tuple[int, int], alias: str = "") -> Iterator[tuple]:
    """Yield a site's CSV rows. An ``alias`` replaces its id, and channels are then named by role."""
    zone = service.store.sites.settings(site).zone
    # Channel names can identify a home, since installers use rooms, people and serial numbers.
    anonymous_names: dict[str, str] = {}
    channels_by_role: Counter[str] = Counter()
    for values in service.store.intervals.chunks(site, *span_s):
        starts = {start_s: iso_time(start_s, zone) for start_s in {value.start_s for value in values}}
        for channel, role, start_s, duration_s, kwh, quality in values:
            if alias and channel not in anonymous_names:
                channels_by_role[role] += 1
                anonymous_names[channel] = f"{role}_{channels_by_role[role]}"
            name = anonymous_names.get(channel, channel)
            yield alias or site, name, role, starts[start_s], _minutes(duration_s), kwh, quality


def _alerts_csv(service: Service, search: AlertSearch, zone: str) -> Iterator[bytes]:
    header = (
        "site",
        "kind",
        "subject",
        "severity",
        "raised",
        "cleared",
        "acknowledged",
        "acknowledged_by",
        "note",
        "cause",
        "advice",
    )
    rows = (
        (
            *(alert.site, alert.kind, alert.subject, alert.severity),
            *(iso_time(time_s, zone) for time_s in (alert.raised_s, alert.cleared_s, alert.acknowledged_s)),
            *(alert.acknowledged_by, alert.note, alert.cause, alert.advice),
        )
        for alert in service.store.alerts.search(search).items
    )
    return csv_chunks(header, rows)


@routes.get("/exports/sites.csv", media_type="text/csv")
def export_sites(search: SiteFilters, service: ServiceDependency) -> Response:
    """Download every site that the same search of `/sites` finds."""
    columns = (
        "site",
        "name",
        "group",
        "feeder",
        "zone",
        "control",
        "online",
        "grid_kw",
        "measured_fraction",
        "car_probability",
        "open_alerts",
    )
    rows = (
        (*(getattr(site, name) for name in columns), iso_time(site.last_reading_s, site.zone))
        for site in service.store.sites.search(search, service.now_s()).items
    )
    return download(csv_chunks((*columns, "last_reading"), rows), "sites.csv")


@routes.get("/exports/alerts.csv", media_type="text/csv")
def export_alerts(search: AlertFilters, service: ServiceDependency) -> Response:
    """Download every alert that the same search of `/alerts` finds."""
    return download(_alerts_csv(service, search, fleet_zone(service)), "alerts.csv")


@routes.get("/exports/load.csv", media_type="text/csv")
def export_load(selection: FleetFilter, span: Span, service: ServiceDependency) -> Response:
    """Download the half-hourly totals of the selected sites. They identify no site."""
    load = measured_load(service, *span.whole(), selection.group, selection.feeder)
    zone = fleet_zone(service)
    columns = ("sites", "grid_kw", "load_kw", "solar_kw", "battery_kw", "ev_kw")
    starts = [iso_time(start_s, zone) for start_s in load.starts_s]
    rows = zip(
        starts, map(_minutes, load.durations_s), *(getattr(load, name) for name in columns), strict=True
    )
    return download(csv_chunks(("start", "minutes", *columns), rows), "load.csv")


@routes.get("/exports/intervals.csv", media_type="text/csv")
def export_intervals(
    selection: FleetFilter,
    span: Span,
    service: ServiceDependency,
    site_ids: Annotated[
        bool, Query(description="If false, sites get random numbers and channels are named by role.")
    ] = True,
) -> Response:
    """Download the selected sites' intervals as a plain readings file, which the file commands can read."""
    span_s = span.whole()
    sites = service.store.sites.ids(selection.group, selection.feeder)
    if not site_ids:
        secrets.SystemRandom().shuffle(sites)
    rows = (
        row
        for number, site in enumerate(sites, 1)
        for row in _interval_rows(
            service=service, site=site, span_s=span_s, alias="" if site_ids else f"site_{number}"
        )
    )
    return download(csv_chunks(_INTERVAL_COLUMNS, rows), "intervals.csv")


@routes.get("/sites/{site}/intervals.csv", media_type="text/csv")
def export_site_intervals(site: KnownSite, span: Span, service: ServiceDependency) -> Response:
    """Download one site's intervals as a plain readings file."""
    rows = _interval_rows(service, site.site, span.whole())
    return download(csv_chunks(_INTERVAL_COLUMNS, rows), f"{site.site}-intervals.csv")


@routes.get("/sites/{site}/export.zip", media_type="application/zip")
def export_site(site: KnownSite, span: Span, service: ServiceDependency) -> Response:
    """Download everything that the store holds about the site. A span limits only the intervals."""
    files = {
        "intervals.csv": csv_chunks(_INTERVAL_COLUMNS, _interval_rows(service, site.site, span.whole())),
        "alerts.csv": _alerts_csv(service, AlertSearch("all", site.site), site.zone),
        "messages.jsonl": (f"{body}\n".encode() for body in service.store.messages.all_of_site(site.site)),
        "replaced_values.jsonl": iter([_encode_lines(service.store.replaced_values.page(site.site).items)]),
        "dispatch.jsonl": EventStore(service.store.database).of_site(site.site),
    }
    return download(_zipped(files), f"{site.site}.zip", "application/zip")


def _zipped(files: dict[str, Iterator[bytes]]) -> Iterator[bytes]:
    with tempfile.SpooledTemporaryFile(max_size=_MAX_ZIP_BYTES_IN_MEMORY) as temporary:
        with zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, chunks in files.items():
                with archive.open(name, "w") as member:
                    member.writelines(chunks)
        temporary.seek(0)
        while chunk := temporary.read(_DOWNLOAD_CHUNK_BYTES):
            yield chunk
