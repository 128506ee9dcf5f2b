"""Give an engine that started with no state all that the store holds: settings, feeds, alerts and orders."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence

from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.history import RestoreFeeds, RestoreFinished, RestoreSite
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.status import Alert
from wattshed_common.messages.wire import Input
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.dispatch.event_store import EventStore
from wattshed_stream.history.link import EngineLink

log = logging.getLogger(__name__)

#: The engine keeps about this much weather.
_WEATHER_S = 400 * DAY_S
#: A week of a station's weather is a small message, however often it reports.
_WEATHER_PART_S = 7 * DAY_S
_FEED_AHEAD_S = 21 * DAY_S
_PRICES_S = 35 * DAY_S
_SITES_PER_SUBMIT = 500
#: How long to wait for the partitions' statuses to show that they have read the store, before trying again.
_RETRY_S = 600.0
_CHECK_EVERY_S = 5.0
_RECENT_STATUS_S = 120
POLL_EVERY_S = 0.5


class Restorer:
    """Sends the store's contents to the engine when that needs them. An engine that has them ignores them."""

    def __init__(self, link: EngineLink) -> None:
        self._link = link
        self._store = link.store
        self._lock = threading.Lock()
        #: When to check the partitions' statuses next, on the monotonic clock. ``None`` at first.
        self._next_check_s: float | None = None

    def submit(self, messages: Sequence[Input]) -> None:
        """Log messages, but only after the first check, because new settings must follow the stored ones."""
        if self._next_check_s is None:
            self.poll()
        self._link.submit(messages)

    def poll(self) -> None:
        """Restore if a partition has not read the store or, at the first call, if none is reporting."""
        with self._lock:
            is_first = self._next_check_s is None
            if time.monotonic() < (self._next_check_s or 0.0):
                return
            has_read_store = self._store.fleet.has_read_store()
            # A database that was copied whole has the statuses of a service that is gone.
            is_reporting = has_read_store is not None and self._has_recent_status()
            if has_read_store is False or (is_first and not is_reporting):
                self.restore()
            else:
                self._next_check_s = time.monotonic() + _CHECK_EVERY_S

    def restore(self) -> None:
        now_s, store = self._link.now_s(), self._store
        alerts: dict[str, list[Alert]] = defaultdict(list)
        for alert in store.alerts.open():
            alerts[alert.site].append(alert)
        sites = self._sites(now_s, alerts)
        # Settings go first, so that as few readings as possible are cleaned without them.
        for first in range(0, len(sites), _SITES_PER_SUBMIT):
            self._link.submit(sites[first : first + _SITES_PER_SUBMIT])
        for message in self._feeds(now_s):
            self._link.submit([RestoreFeeds((message,))])
        if sites:
            log.info("sent the engine the stored settings of %d sites", len(sites))
            EventStore(store.database).resend_standing_orders(now_s)
            store.fleet.drop_restored_outlook(now_s)
        self._link.submit([RestoreFinished(now_s, fleet_alerts=tuple(alerts[""]))])
        self._next_check_s = time.monotonic() + _RETRY_S

    def _has_recent_status(self) -> bool:
        return (self._store.fleet.newest_tick_s() or 0) > self._link.now_s() - _RECENT_STATUS_S

    def _sites(self, now_s: int, alerts: dict[str, list[Alert]]) -> list[RestoreSite]:
        """Return a message for each site. Controlled sites come first, so that they are rebuilt first."""
        last_edits_s = self._store.settings_log.last_edit_times_s()
        histories = self._store.sites.settings_histories()
        sites = [
            RestoreSite(
                site=site,
                at_s=now_s,
                settings_history=histories.get(site) or SettingsHistory.unset(SiteSettings(site)),
                span_s=self._store.intervals.span(site),
                open_alerts=tuple(alerts[site]),
                last_edit_s=last_edits_s.get(site, 0),
            )
            for site in self._store.sites.ids()
        ]
        return sorted(sites, key=lambda each: not each.settings_history.at(now_s).control)

    def _feeds(self, now_s: int) -> Iterator[FeederSettings | Prices | Weather]:
        yield from self._store.messages.shared(FeederSettings)
        yield from self._store.feeds.prices(now_s - _PRICES_S)
        for start_s in range(now_s - _WEATHER_S, now_s + _FEED_AHEAD_S, _WEATHER_PART_S):
            yield from self._store.feeds.weather(start_s, start_s + _WEATHER_PART_S)
