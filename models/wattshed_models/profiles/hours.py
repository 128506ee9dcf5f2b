"""A site's whole history as a table of days by clock hours, from which exact profiles follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.profiles import EndUse
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import HOUR_S, SEASONS
from wattshed_models.core.series import Day
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.profiles.monthly import end_uses_of

_CIRCUITS = ("solar", "battery", "hot_water", "hvac", "ev", "controlled")
_EXPORT_KWH = 0.05
_EXPORTING_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class SiteHours:
    """A row for each consecutive local day. NaN is an hour that was not wholly measured."""

    settings: SiteSettings
    dates: NDArray[np.datetime64]
    #: Places in ``SEASONS``.
    seasons: NDArray[np.intp]
    is_workday: NDArray[np.bool_]
    #: As in a profile: without the car, and with hot water per occupant.
    kwh: dict[EndUse, Floats]
    grid_kwh: Floats
    #: Gross load with the car, for each elapsed hour from ``start_s``.
    load_kwh: Floats
    start_s: int

    @property
    def months(self) -> NDArray[np.datetime64]:
        return self.dates.astype("datetime64[M]")

    @cached_property
    def hides_solar(self) -> bool:
        """It exports more than its channels generate, so its gross load is not known."""
        return bool(
            (self.load_kwh < -_EXPORT_KWH).sum() > _EXPORTING_SHARE * np.isfinite(self.load_kwh).sum()
        )


def with_known_load(sites: Sequence[SiteHours]) -> list[SiteHours]:
    return [site for site in sites if not site.hides_solar]


def site_hours(series: SiteSeries, sessions: Sequence[EvSession] = ()) -> SiteHours:
    """``sessions`` are taken out of the profiles where the car has no circuit of its own."""
    days = list(series.days())
    _forget_unfitted_circuits(days)
    if sessions and "ev" not in series.kwh:
        _add_charging(days, sessions)
    kwh: dict[EndUse, Floats] = {}
    grid_kwh = np.full((len(days), 24), np.nan, np.float32)
    for row, day in enumerate(days):
        grid_kwh[row, day.local.clock_hours] = day.grid_kwh
        for use, hourly_kwh in end_uses_of(day, series.settings.occupants).items():
            if use not in kwh:
                kwh[use] = np.full((len(days), 24), np.nan, np.float32)
            kwh[use][row, day.local.clock_hours] = hourly_kwh
    return SiteHours(
        series.settings,
        np.datetime64(days[0].local.date) + np.arange(len(days)),
        np.array([SEASONS.index(day.local.season) for day in days]),
        np.array([day.local.is_workday for day in days]),
        {use: values for use, values in kwh.items() if not np.isnan(values).all()},
        grid_kwh,
        np.concatenate([day.load_kwh for day in days], dtype=np.float32),
        days[0].local.start_s,
    )


def _forget_unfitted_circuits(days: Sequence[Day]) -> None:
    """Before a circuit's first reading the site had no such circuit, and no gap."""
    for name in (f"{circuit}_kwh" for circuit in _CIRCUITS):
        for day in days:
            kwh = getattr(day, name)
            if kwh is None or not np.isnan(kwh).all():
                break
            setattr(day, name, None)


def _add_charging(days: Sequence[Day], sessions: Sequence[EvSession]) -> None:
    first_s = days[0].local.start_s
    edges_s = first_s + HOUR_S * np.arange(sum(day.local.hours for day in days) + 1)
    kwh = np.zeros(len(edges_s) - 1)
    for session in sessions:
        first = max(session.start_s - first_s, 0) // HOUR_S
        end = min((session.end_s - first_s) // HOUR_S + 1, len(kwh))
        shares = np.diff(np.interp(edges_s[first : end + 1], [session.start_s, session.end_s], [0, 1]))
        kwh[first:end] += session.energy_kwh * shares
    first = 0
    for day in days:
        day.ev_kwh = kwh[first : first + day.local.hours]
        first += day.local.hours
