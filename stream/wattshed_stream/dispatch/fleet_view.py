"""Read from the store the offers, loads and limits that dispatch allocates from.

An offer is a site's latest ``Flexibility`` message, which says how far it could lower or raise its import.
"""

from collections import defaultdict

import numpy as np
from sqlalchemy import Row, select

from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.offers import FleetOffers, OtherLoads
from wattshed_stream.dispatch.event_store import EventStore
from wattshed_stream.store import Store
from wattshed_stream.store.schema import sites

#: How far back a site's time in earlier events is counted, so that events are shared fairly among sites.
_FAIRNESS_DAYS = 30
#: An offer or a reading is still used for this long after the next one was due.
_OVERDUE_S = 900
_FORECAST_CACHE_S = 900
_HOURS_PER_DAY = 24


class FleetView:
    """Reads the fleet's present state for the coordinator."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._forecasts_kw: dict[str, Floats] = {}
        self._forecasts_period = -1

    def controlled_sites(self) -> list[str]:
        with self._store.database.reading() as connection:
            return list(
                connection.scalars(select(sites.c.site).where(sites.c.control).order_by(sites.c.site))
            )

    def offers(self, now_s: int) -> dict[str, Flexibility]:
        """Return the current offer of each site that is controlled, reporting and not opted out."""
        return self._offers(self._sites(), now_s)

    def fleet(self, now_s: int, needs_load: bool = True) -> FleetOffers:
        """Return the offers, with the feeders' limits and the sites' loads.

        Reading the loads is slow, so without ``needs_load`` it is done only if a feeder has settings.
        """
        rows = self._sites()
        offers = self._offers(rows, now_s)
        feeders = {feeder.feeder: feeder for feeder in self._store.messages.shared(FeederSettings)}
        called_hours = EventStore(self._store.database).called_hours(now_s - _FAIRNESS_DAYS * DAY_S, now_s)
        if not (needs_load or feeders):
            return FleetOffers(now_s, offers, called_hours=called_hours)
        forecasts = self._hourly_kw(now_s)
        other_loads: OtherLoads = defaultdict(lambda: np.zeros(_HOURS_PER_DAY))
        measured_kw: dict[tuple[str, str], float] = defaultdict(float)
        for row in rows:
            group_and_feeder = (row.group_name, row.feeder)
            forecast_kw = forecasts.get(row.site)
            if _is_reporting(row, now_s) and row.grid_kw is not None:
                present_kw = row.grid_kw
            elif forecast_kw is not None:
                # A silent site still draws power, and its forecast is the best estimate of how much.
                present_kw = forecast_kw[0]
            else:
                present_kw = 0.0
            measured_kw[group_and_feeder] += present_kw
            if row.site not in offers:
                other_loads[group_and_feeder] += present_kw if forecast_kw is None else forecast_kw
        return FleetOffers(now_s, offers, feeders, dict(other_loads), dict(measured_kw), called_hours)

    def _sites(self) -> list[Row]:
        columns = sites.c["site", "group_name", "feeder", "control", "last_reading_s", "step_s", "grid_kw"]
        with self._store.database.reading() as connection:
            return list(connection.execute(select(*columns).order_by(sites.c.site)))

    def _offers(self, rows: list[Row], now_s: int) -> dict[str, Flexibility]:
        messages = self._store.messages
        available = {row.site for row in rows if row.control and _is_reporting(row, now_s)}
        if not available:
            return {}
        available -= {
            settings.site for settings in messages.latest_of_sites(SiteSettings) if settings.dispatch_opt_out
        }
        return {
            offer.site: offer
            for offer in messages.latest_of_sites(Flexibility)
            if offer.site in available
            and offer.baseline_kw
            and now_s - offer.issued_s <= offer.step_s + _OVERDUE_S
        }

    def _hourly_kw(self, now_s: int) -> dict[str, Floats]:
        """Return each site's forecast grid power for this hour and the next 23, cached for 15 minutes."""
        period = now_s // _FORECAST_CACHE_S
        if period != self._forecasts_period:
            by_site = {}
            for forecast in self._store.messages.latest_of_sites(Forecast):
                mean_kw = np.array(forecast.grid.mean)
                if len(mean_kw) < _HOURS_PER_DAY:
                    continue
                hours = max((now_s - forecast.start_s) // HOUR_S, 0) + np.arange(_HOURS_PER_DAY)
                # Beyond the end of the forecast, repeat its last 24 hours.
                last_day_start = len(mean_kw) - _HOURS_PER_DAY
                hours_in_last_day = last_day_start + (hours - last_day_start) % _HOURS_PER_DAY
                by_site[forecast.site] = mean_kw[np.minimum(hours, hours_in_last_day)]
            self._forecasts_kw = by_site
            self._forecasts_period = period
        return self._forecasts_kw


def _is_reporting(row: Row, now_s: int) -> bool:
    return row.last_reading_s is not None and now_s - row.last_reading_s <= (row.step_s or 0) + _OVERDUE_S
