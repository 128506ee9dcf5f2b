"""A site's whole history as tables of day by clock hour, from which exact profiles are computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.profiles import EndUse
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.day_slots import day_slot_table
from wattshed_models.core.local_time import HOUR_S, SEASONS
from wattshed_models.core.series import Day
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.profiles.rules import end_uses_of

#: The fields of ``Day`` for circuits that may have been installed after the site's first reading.
_CIRCUIT_FIELDS = ("solar_kwh", "battery_kwh", "hot_water_kwh", "hvac_kwh", "ev_kwh", "controlled_kwh")
#: A site has unmetered solar if its gross load is below ``_NEGATIVE_LOAD_KWH`` in more than
#: ``_MAX_NEGATIVE_SHARE`` of its measured hours. Both are our own figures, set to ignore meter noise.
_NEGATIVE_LOAD_KWH = -0.05
_MAX_NEGATIVE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class SiteHours:
    """One site's history, with a row for each consecutive local day. An hour not wholly measured is NaN."""

    settings: SiteSettings
    dates: NDArray[np.datetime64]
    #: Indices into ``SEASONS``.
    seasons: NDArray[np.intp]
    is_workday: NDArray[np.bool_]
    #: Each end use by clock hour, as ``rules.end_uses_of`` defines them.
    kwh: dict[EndUse, Floats]
    #: Net import by clock hour.
    grid_kwh: Floats
    #: Gross load including the car, as one series of elapsed hours from ``start_s``.
    load_kwh: Floats
    start_s: int

    @property
    def months(self) -> NDArray[np.datetime64]:
        """The month of each row."""
        return self.dates.astype("datetime64[M]")

    @cached_property
    def has_unmetered_solar(self) -> bool:
        """Whether the site exports more than its channels generate, so that its true load is unknown."""
        negative_hours = (self.load_kwh < _NEGATIVE_LOAD_KWH).sum()
        return bool(negative_hours > _MAX_NEGATIVE_SHARE * np.isfinite(self.load_kwh).sum())


def with_known_load(sites: Sequence[SiteHours]) -> list[SiteHours]:
    """The sites that have no unmetered solar."""
    return [site for site in sites if not site.has_unmetered_solar]


def site_hours(series: SiteSeries, sessions: Sequence[EvSession] = ()) -> SiteHours:
    """Tabulate a site's history. If the car has no circuit, its detected ``sessions`` are subtracted."""
    days = list(series.days())
    _remove_circuits_before_installation(days)
    if sessions and "ev" not in series.kwh:
        _set_detected_charging(days, sessions)

    local_days = [day.local for day in days]
    uses_by_day = [end_uses_of(day, series.settings.occupants) for day in days]
    # The keys of a dict give each end use once, in order of first appearance.
    all_uses = dict.fromkeys(use for uses in uses_by_day for use in uses)
    tables = {
        use: day_slot_table(local_days, [uses.get(use) for uses in uses_by_day], dtype=np.float32)
        for use in all_uses
    }
    return SiteHours(
        settings=series.settings,
        dates=np.datetime64(local_days[0].date) + np.arange(len(days)),
        seasons=np.array([SEASONS.index(local.season) for local in local_days]),
        is_workday=np.array([local.is_workday for local in local_days]),
        kwh={use: table for use, table in tables.items() if not np.isnan(table).all()},
        grid_kwh=day_slot_table(local_days, [day.grid_kwh for day in days], dtype=np.float32),
        load_kwh=np.concatenate([day.load_kwh for day in days], dtype=np.float32),
        start_s=local_days[0].start_s,
    )


def _remove_circuits_before_installation(days: Sequence[Day]) -> None:
    """Mark each circuit as absent before its first reading, so that those days do not count as gaps."""
    for field_name in _CIRCUIT_FIELDS:
        for day in days:
            kwh = getattr(day, field_name)
            if kwh is None or not np.isnan(kwh).all():
                break
            setattr(day, field_name, None)


def _set_detected_charging(days: Sequence[Day], sessions: Sequence[EvSession]) -> None:
    """Set each day's ``ev_kwh``, spreading each session's energy evenly over its span."""
    start_s = days[0].local.start_s
    hour_count = sum(day.local.hours for day in days)
    edges_s = start_s + HOUR_S * np.arange(hour_count + 1)
    ev_kwh = np.zeros(hour_count)
    for session in sessions:
        first = max(session.start_s - start_s, 0) // HOUR_S
        end = min((session.end_s - start_s) // HOUR_S + 1, hour_count)
        share_elapsed = np.interp(edges_s[first : end + 1], [session.start_s, session.end_s], [0, 1])
        ev_kwh[first:end] += session.energy_kwh * np.diff(share_elapsed)

    first = 0
    for day in days:
        day.ev_kwh = ev_kwh[first : first + day.local.hours]
        first += day.local.hours
