"""Settle an event from the readings and weather in the store."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from sqlalchemy import select

from wattshed_common.messages.base import QUALITIES
from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Stations
from wattshed_models.dispatch.events import STEP_S, Event, SiteShare
from wattshed_models.dispatch.history import REBOUND_S, EventWindow, Meter
from wattshed_models.dispatch.settlement import Settlement, settle
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.store import Store
from wattshed_stream.store.intervals import Value, without_overlaps
from wattshed_stream.store.resampling import series_of
from wattshed_stream.store.schema import intervals

_HISTORY_S = 120 * DAY_S


def settle_from_store(coordinator: Coordinator, event: Event) -> Settlement:
    """Its sites are those that were asked for something at some time during it."""
    store, records = coordinator.store, coordinator.records
    first_s, last_s = event.start_s - _HISTORY_S, event.end_s + REBOUND_S
    windows: dict[str, list[EventWindow]] = defaultdict(list)
    for other, _ in records.overlapping(first_s, last_s):
        if other.has_run:
            for site in records.shares(other.id):
                windows[site].append(_window(other))
    stations = Stations.holding(store.feeds.weather(first_s - DAY_S, last_s + DAY_S))
    meters = []
    for site, share in records.shares(event.id).items():
        if share.asked_kwh(event.start_s, event.end_s):
            measured, filled = _series(store, site, first_s, last_s)
            filled = _while_ordered(filled, event, share)
            meters.append(Meter(measured, filled, windows[site], stations.station_for(measured.settings)))
    terms = event.terms
    return settle(meters, _window(event), terms.lowers, terms.price_per_kwh, terms.baseline)


def _window(event: Event) -> EventWindow:
    return EventWindow(event.start_s, event.end_s, event.notified_s)


def _series(store: Store, site: str, start_s: int, end_s: int) -> tuple[SiteSeries, SiteSeries]:
    """What was measured, and that with imputed values. Only the grid's channels are read."""
    column, settings = intervals.c, store.sites.settings(site)
    in_span = column.site == site, column.start_s >= start_s, column.start_s < end_s
    with store.database.reading() as connection:
        roles = list(connection.scalars(select(column.role).where(*in_span).distinct()))
        wanted = [roles[index] for index, _ in end_use_terms(roles).get("grid", ())]
        query = select(*column["channel", "role", "start_s", "duration_s", "kwh", "rank", "version"])
        rows = connection.execute(
            query.where(*in_span, column.role.in_(wanted)).order_by(column.start_s)
        ).all()
    values = [Value._make((*row[:5], QUALITIES[row.rank // 2])) for row in without_overlaps(rows)]
    step_s = HOUR_S if values and values[-1].duration_s >= HOUR_S else STEP_S
    nothing = SiteSeries(settings, start_s, step_s, {"grid": np.full(1, np.nan)})
    measured, filled = (series_of(settings, values, worst, step_s) for worst in ("actual", "imputed"))
    return measured or nothing, filled or nothing


def _while_ordered(series: SiteSeries, event: Event, share: SiteShare) -> SiteSeries:
    """A site is not paid for time in which nothing was asked of it, such as time given to another event."""
    middles_s = series.starts_s + series.step_s / 2
    counts = (middles_s < event.start_s) | (middles_s >= event.end_s)
    for from_s, until_s, _ in share.spans:
        counts |= (middles_s >= from_s) & (middles_s < until_s)
    return replace(series, kwh={"grid": np.where(counts, series.kwh["grid"], np.nan)})
