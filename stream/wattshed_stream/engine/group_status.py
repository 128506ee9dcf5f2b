"""Sum the present state and the forecasts of a partition's sites, by group and feeder."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.status import GroupForecast, GroupStatus
from wattshed_models.forecast.groups import sum_contributions
from wattshed_models.hems import Controller
from wattshed_stream.engine.site_state import EngineSite
from wattshed_stream.engine.stages.ev import EvState
from wattshed_stream.engine.stages.forecast import ForecastState

GroupAndFeeder = tuple[str, str]
#: Zeros for the figures from ``grid_kw`` to ``cars_charging``.
_NO_POWER_OR_CAR = (0.0,) * 5


class _Figures(NamedTuple):
    """What one site adds to its group's status, or the sum of that over the group."""

    sites_online: float
    grid_kw: float
    solar_kw: float
    battery_kw: float
    ev_kw: float
    cars_charging: float
    #: The forecast's score: the hours scored, their pinball (quantile) loss, and the hours in which the
    #: measured value lay within the forecast band.
    forecast_hours: float
    forecast_pinball_kwh: float
    forecast_covered_hours: float


class GroupStatusTable:
    """A row of figures for each site. The sites of one group and feeder have adjacent rows."""

    def __init__(self, sites: Iterable[EngineSite]) -> None:
        self.members: dict[GroupAndFeeder, list[EngineSite]] = defaultdict(list)
        for site in sites:
            self.members[_key_of(site)].append(site)
        #: In row order.
        self.sites = [site for members in self.members.values() for site in members]
        self._first_rows = np.cumsum([0, *map(len, self.members.values())])[:-1]
        self._figures = np.zeros((len(self.sites), len(_Figures._fields)))
        self._sums: list[_Figures] = []
        self._alert_kinds_by_row: list[tuple[str, ...]] = [()] * len(self.sites)
        self._open_alerts: dict[GroupAndFeeder, Counter[str]] = defaultdict(Counter)

    def refresh(self, rows: Sequence[int], now_s: int) -> None:
        """Read the figures of the sites in these rows again."""
        self._figures[rows] = [_figures_of(self.sites[row], now_s) for row in rows]
        # Every sum is redone, because running totals would round differently after a restore.
        self._sums = list(map(_Figures._make, np.add.reduceat(self._figures, self._first_rows).tolist()))
        for row in rows:
            site = self.sites[row]
            kinds = _open_alert_kinds(site)
            if kinds != self._alert_kinds_by_row[row]:
                counts = self._open_alerts[_key_of(site)]
                counts += Counter(kinds)
                counts -= Counter(self._alert_kinds_by_row[row])
                self._alert_kinds_by_row[row] = kinds

    def statuses(self, partition: int, now_s: int, has_read_store: bool) -> list[GroupStatus]:
        statuses = []
        for ((group, feeder), members), sums in zip(self.members.items(), self._sums, strict=True):
            status = GroupStatus(
                partition=partition,
                group=group,
                feeder=feeder,
                at_s=now_s,
                sites=len(members),
                sites_online=int(sums.sites_online),
                grid_kw=sums.grid_kw,
                load_kw=sums.grid_kw + sums.solar_kw + sums.battery_kw,
                solar_kw=sums.solar_kw,
                battery_kw=sums.battery_kw,
                ev_kw=sums.ev_kw,
                cars_charging=int(sums.cars_charging),
                open_alerts=dict(sorted(self._open_alerts[group, feeder].items())),
                forecast_hours=sums.forecast_hours,
                forecast_pinball_kwh=sums.forecast_pinball_kwh,
                forecast_covered_hours=sums.forecast_covered_hours,
                has_read_store=has_read_store,
            )
            statuses.append(status)
        return statuses

    def forecast(self, key: GroupAndFeeder, partition: int, now_s: int) -> GroupForecast | None:
        """The sum of the latest forecasts of one group's sites on one feeder, if any has one."""
        group, feeder = key
        contributions = (site.state(ForecastState).latest.contribution for site in self.members[key])
        return sum_contributions(filter(None, contributions), partition, group, feeder, now_s)


def _key_of(site: EngineSite) -> GroupAndFeeder:
    return site.saved.settings.group, site.saved.settings.feeder


def _figures_of(site: EngineSite, now_s: int) -> tuple[float, ...]:
    """The site's ``_Figures``, as a plain tuple, which numpy reads much faster."""
    liveness = site.saved.liveness
    power = liveness.present_power(now_s) if liveness.is_online else None
    forecast_score = site.state(ForecastState).forecaster.score
    if power is None:
        return liveness.is_online, *_NO_POWER_OR_CAR, *forecast_score
    ev_kw = site.state(EvState).detector.charging_kw
    is_charging = ev_kw > 0
    return liveness.is_online, *power, ev_kw, is_charging, *forecast_score


def _open_alert_kinds(site: EngineSite) -> tuple[str, ...]:
    alerts = list(site.alerts.by_key.values())
    controller = site.state_or_none(Controller)
    if controller is not None:
        alerts += controller.alerts.by_key.values()
    return tuple(alert.kind for alert in alerts) if alerts else ()
