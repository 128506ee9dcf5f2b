"""The fleet as dispatch needs it, read from the store."""

from collections import defaultdict

import numpy as np
from sqlalchemy import Row, select

from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.offers import FleetOffers, OtherLoads
from wattshed_stream.dispatch.records import Records
from wattshed_stream.store import Store
from wattshed_stream.store.schema import sites

_FAIRNESS_DAYS = 30
#: A plan or a reading counts for this long after the next was due.
_OVERDUE_S = 900
_FORECASTS_KEPT_S = 900


class FleetView:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._forecasts: tuple[int, dict[str, Floats]] = (-1, {})

    def controlled_sites(self) -> list[str]:
        with self._store.database.reading() as connection:
            return list(
                connection.scalars(select(sites.c.site).where(sites.c.control).order_by(sites.c.site))
            )

    def offers(self, now_s: int) -> dict[str, Flexibility]:
        return self._offers(self._sites(), now_s)

    def fleet(self, now_s: int, needs_load: bool = True) -> FleetOffers:
        """Without ``needs_load``, the load is read only if a feeder has a limit."""
        rows = self._sites()
        offers = self._offers(rows, now_s)
        feeders = {one.feeder: one for one in self._store.messages.shared(FeederSettings)}
        called_hours = Records(self._store.database).called_hours(now_s - _FAIRNESS_DAYS * DAY_S, now_s)
        if not (needs_load or feeders):
            return FleetOffers(now_s, offers, called_hours=called_hours)
        forecasts = self._hourly_kw(now_s)
        other_loads: OtherLoads = defaultdict(lambda: np.zeros(24))
        measured_kw: dict[tuple[str, str], float] = defaultdict(float)
        for row in rows:
            part, forecast_kw = (row.group_name, row.feeder), forecasts.get(row.site)
            is_heard = _is_heard(row, now_s) and row.grid_kw is not None
            # A silent site still draws, and its forecast is the best guess at how much.
            present_kw = row.grid_kw if is_heard else 0.0 if forecast_kw is None else forecast_kw[0]
            measured_kw[part] += present_kw
            if row.site not in offers:
                other_loads[part] += present_kw if forecast_kw is None else forecast_kw
        return FleetOffers(now_s, offers, feeders, dict(other_loads), dict(measured_kw), called_hours)

    def _sites(self) -> list[Row]:
        columns = sites.c["site", "group_name", "feeder", "control", "last_reading_s", "step_s", "grid_kw"]
        with self._store.database.reading() as connection:
            return list(connection.execute(select(*columns).order_by(sites.c.site)))

    def _offers(self, rows: list[Row], now_s: int) -> dict[str, Flexibility]:
        messages = self._store.messages
        available = {row.site for row in rows if row.control and _is_heard(row, now_s)}
        if not available:
            return {}
        available -= {one.site for one in messages.latest_of_sites(SiteSettings) if one.dispatch_opt_out}
        return {
            offer.site: offer
            for offer in messages.latest_of_sites(Flexibility)
            if offer.site in available
            and offer.baseline_kw
            and now_s - offer.issued_s <= offer.step_s + _OVERDUE_S
        }

    def _hourly_kw(self, now_s: int) -> dict[str, Floats]:
        """Each site's forecast for this hour and the next 23. They are many, and change slowly."""
        if self._forecasts[0] != now_s // _FORECASTS_KEPT_S:
            by_site = {}
            for forecast in self._store.messages.latest_of_sites(Forecast):
                hours = max((now_s - forecast.start_s) // HOUR_S, 0) + np.arange(24)
                if len(mean_kw := np.array(forecast.grid.mean)) >= 24:
                    # Past its end, the last day that it covers is repeated.
                    last_day = len(mean_kw) - 24
                    by_site[forecast.site] = mean_kw[np.minimum(hours, last_day + (hours - last_day) % 24)]
            self._forecasts = now_s // _FORECASTS_KEPT_S, by_site
        return self._forecasts[1]


def _is_heard(row: Row, now_s: int) -> bool:
    return row.last_reading_s is not None and now_s - row.last_reading_s <= (row.step_s or 0) + _OVERDUE_S
