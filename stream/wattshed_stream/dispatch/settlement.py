"""Settle an event from the readings and weather in the store.

Settlement compares each site's metered import with a baseline, which is an estimate of its import without the
event, and pays for the difference. Readings are also read for ``REBOUND_S`` after the event, while devices
make up the energy that they deferred.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Stations
from wattshed_models.dispatch.events import STEP_S, Event, SiteShare
from wattshed_models.dispatch.history import REBOUND_S, EventWindow, Meter
from wattshed_models.dispatch.settlement import Settlement, settle
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.store import Store

#: How much history before the event is read to estimate each site's baseline.
_HISTORY_S = 120 * DAY_S
#: A phase that has stopped looks like a reduction. A site is not paid for it within this time, by when the
#: ``channel_gone`` alert has been raised.
_PHASE_DOUBTED_S = 3 * DAY_S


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
            # The baseline goes by the site's zone, holidays and weather station at the time of the event.
            settings = store.sites.settings_history(site).at(event.start_s)
            measured, filled = replace(measured, settings=settings), replace(filled, settings=settings)
            filled = _only_while_ordered(filled, event, share)
            meters.append(Meter(measured, filled, windows[site], stations.station_for(measured.settings)))
    terms = event.terms
    return settle(meters, _window(event), terms.lowers, terms.price_per_kwh, terms.baseline)


def _window(event: Event) -> EventWindow:
    return EventWindow(event.start_s, event.end_s, event.notified_s)


def _grid_series(store: Store, site: str, start_s: int, end_s: int) -> tuple[SiteSeries, SiteSeries]:
    """Return the site's grid energy twice: with measured values only, and with imputed values too."""
    series = store.series(site, start_s, end_s, worst="imputed", step_s=STEP_S)
    if series is None or series.metering is None:
        no_readings = SiteSeries(store.sites.settings(site), start_s, STEP_S, {"grid": np.full(1, np.nan)})
        return no_readings, no_readings
    metering = series.metering
    doubtful_s = [at_s for at_s in metering.phase_ends_s if at_s > end_s - _PHASE_DOUBTED_S]
    is_doubtful = series.starts_s + STEP_S > min(doubtful_s, default=math.inf)
    series = replace(series, kwh={"grid": np.where(is_doubtful, np.nan, series.kwh["grid"])})
    measured, filled = series.grid_no_worse_than("actual"), series.grid_no_worse_than("imputed")
    if metering.longest_interval_s(series.end_s - DAY_S, series.end_s) >= HOUR_S:
        return _by_the_hour(measured), _by_the_hour(filled)
    return measured, filled


def _by_the_hour(series: SiteSeries) -> SiteSeries:
    """The grid's energy in whole UTC hours, which is all that hourly readings can tell."""
    edges_s = np.arange(series.start_s - series.start_s % HOUR_S, series.end_s + HOUR_S, HOUR_S)
    grid_kwh = rebin_kwh(series.kwh["grid"], series.start_s, series.step_s, edges_s)
    return SiteSeries(series.settings, int(edges_s[0]), HOUR_S, {"grid": grid_kwh}, series.metering)


def _only_while_ordered(series: SiteSeries, event: Event, share: SiteShare) -> SiteSeries:
    """Set to NaN the parts of the event in which the site had no order, so that it is not paid for them."""
    middles_s = series.starts_s + series.step_s / 2
    is_counted = (middles_s < event.start_s) | (middles_s >= event.end_s)
    for from_s, until_s, _ in share.spans:
        is_counted |= (middles_s >= from_s) & (middles_s < until_s)
    return replace(series, kwh={"grid": np.where(is_counted, series.kwh["grid"], np.nan)})
