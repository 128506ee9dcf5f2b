"""Settle an event from the readings and weather in the store.

Settlement compares each site's metered import with a baseline, which is an estimate of its import without the
event, and pays for the difference. Readings are also read for ``REBOUND_S`` after the event, while devices
make up the energy that they deferred.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from sqlalchemy import select

from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Stations
from wattshed_models.dispatch.events import STEP_S, Event, SiteShare
from wattshed_models.dispatch.history import REBOUND_S, EventWindow, Meter
from wattshed_models.dispatch.settlement import Settlement, settle
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.store import Store
from wattshed_stream.store.keys import quality_of_rank
from wattshed_stream.store.queries.intervals import StoredValue, without_overlaps
from wattshed_stream.store.queries.resampling import series_of
from wattshed_stream.store.schema import intervals

#: How much history before the event is read to estimate each site's baseline.
_HISTORY_S = 120 * DAY_S


def settle_from_store(coordinator: Coordinator, event: Event) -> Settlement:
    """Settle an event for every site that had a non-zero order at some time during it."""
    store = coordinator.store
    records = coordinator.records
    first_s = event.start_s - _HISTORY_S
    last_s = event.end_s + REBOUND_S
    windows: dict[str, list[EventWindow]] = defaultdict(list)
    for other, _ in records.overlapping(first_s, last_s):
        if other.has_run:
            for site in records.shares(other.id):
                windows[site].append(_window(other))
    stations = Stations.holding(store.feeds.weather(first_s - DAY_S, last_s + DAY_S))
    meters = []
    for site, share in records.shares(event.id).items():
        if share.asked_kwh(event.start_s, event.end_s):
            measured, filled = _grid_series(store=store, site=site, start_s=first_s, end_s=last_s)
            filled = _only_while_ordered(filled, event, share)
            meters.append(Meter(measured, filled, windows[site], stations.station_for(measured.settings)))
    terms = event.terms
    return settle(meters, _window(event), terms.lowers, terms.price_per_kwh, terms.baseline)


def _window(event: Event) -> EventWindow:
    return EventWindow(event.start_s, event.end_s, event.notified_s)


def _grid_series(store: Store, site: str, start_s: int, end_s: int) -> tuple[SiteSeries, SiteSeries]:
    """Return the site's grid energy twice: with measured values only, and with imputed values too."""
    column = intervals.c
    settings = store.sites.settings(site)
    in_span = column.site == site, column.start_s >= start_s, column.start_s < end_s
    with store.database.reading() as connection:
        roles = list(connection.scalars(select(column.role).where(*in_span).distinct()))
        wanted = [roles[index] for index, _ in end_use_terms(roles).get("grid", ())]
        query = select(*column["channel", "role", "start_s", "duration_s", "kwh", "rank", "version"])
        rows = connection.execute(
            query.where(*in_span, column.role.in_(wanted)).order_by(column.start_s)
        ).all()
    values = [StoredValue._make((*row[:5], quality_of_rank(row.rank))) for row in without_overlaps(rows)]
    step_s = HOUR_S if values and values[-1].duration_s >= HOUR_S else STEP_S
    no_readings = SiteSeries(settings, start_s, step_s, {"grid": np.full(1, np.nan)})
    measured = series_of(settings, values, worst="actual", step_s=step_s)
    filled = series_of(settings, values, worst="imputed", step_s=step_s)
    return measured or no_readings, filled or no_readings


def _only_while_ordered(series: SiteSeries, event: Event, share: SiteShare) -> SiteSeries:
    """Set to NaN the parts of the event in which the site had no order, so that it is not paid for them."""
    middles_s = series.starts_s + series.step_s / 2
    is_counted = (middles_s < event.start_s) | (middles_s >= event.end_s)
    for from_s, until_s, _ in share.spans:
        is_counted |= (middles_s >= from_s) & (middles_s < until_s)
    return replace(series, kwh={"grid": np.where(is_counted, series.kwh["grid"], np.nan)})
