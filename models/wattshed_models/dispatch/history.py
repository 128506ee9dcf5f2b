"""A site's meter record, cut into the same clock hours on an event's day and on the days before it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S, Calendar
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Station
from wattshed_models.weather.fitting import fit_parameters
from wattshed_models.weather.table import WeatherDays

LOOKBACK_DAYS = 150
#: If events leave fewer free days than this, the look goes further back.
_FEWEST_FREE_DAYS, _MOST_LOOKBACK_DAYS = 20, 730
REBOUND_S = 4 * HOUR_S
#: The same-day adjustment looks at three spans, which end this long before the event.
_LEAD_S = HOUR_S
_ADJUSTMENT_EDGES_S = np.array([-9, -3, -1, 0]) * HOUR_S
_REFIT_DAYS, _FEWEST_FIT_DAYS, _MOST_FIT_DAYS = 28, 21, 365
_HEATING_BELOW_C, _COOLING_ABOVE_C = 17.0, 22.0
#: A house follows the air of the last few hours.
_LAG_HOURS = 4


class EventWindow(NamedTuple):
    """An event as a baseline sees it."""

    start_s: int
    end_s: int
    #: When the sites were told. Their load from then on may be preparation, and adjusts nothing.
    notified_s: int | None = None

    @property
    def undisturbed_until_s(self) -> int:
        return min(self.start_s - _LEAD_S, self.start_s if self.notified_s is None else self.notified_s)


@dataclass(frozen=True, eq=False)
class Lookback:
    """Mean kW with a row for each day, the event's last. What an event may have moved is NaN."""

    is_workday: np.ndarray
    #: A column for each span of the same-day adjustment.
    before_kw: Floats
    #: A column for each step of the event, and of the rebound after it. The last row is NaN.
    load_kw: Floats
    #: The edges of all those columns, for each day.
    edges_s: np.ndarray

    def cut(self, kwh: Floats, start_s: int, step_s: int) -> tuple[Floats, Floats]:
        """Another series, laid out as ``before_kw`` and ``load_kw``."""
        return _split(_mean_kw(kwh, start_s, step_s, self.edges_s))


@dataclass(eq=False)
class Meter:
    """All that a site's baselines are made from."""

    #: NaN where the grid was not measured.
    measured: SiteSeries
    #: The same with estimated and imputed values. They are settled on, and never learned from.
    filled: SiteSeries
    #: Every event that the site took part in.
    events: Sequence[EventWindow] = ()
    station: Station | None = None
    _fitted: tuple[int, Floats | None] = field(default=(-1, None), init=False, repr=False)

    @property
    def site(self) -> str:
        return self.measured.site

    @cached_property
    def exports(self) -> bool:
        return bool((self.filled.kwh["grid"] < 0).any())

    @cached_property
    def _event_ordinals(self) -> list[int]:
        between = self.measured.calendar.days_between
        return [day.date.toordinal() for event in self.events for day in between(event.start_s, event.end_s)]

    @cached_property
    def _disturbed_s(self) -> np.ndarray:
        spans = [(event.undisturbed_until_s, event.end_s + REBOUND_S) for event in self.events]
        return np.array(spans, np.int64).reshape(-1, 2)

    @cached_property
    def _undisturbed_kwh(self) -> Floats:
        series = self.measured
        kwh = series.kwh["grid"].astype(float)
        for first_s, end_s in (self._disturbed_s - series.start_s).clip(0).tolist():
            kwh[first_s // series.step_s : -(-end_s // series.step_s)] = np.nan
        return kwh

    def days_to_look_back(self, window: EventWindow) -> int:
        today = self.measured.calendar.day_at(window.start_s).date.toordinal()
        is_free = ~np.isin(today - np.arange(1, _MOST_LOOKBACK_DAYS + 1), self._event_ordinals)
        needed = int(np.cumsum(is_free).searchsorted(_FEWEST_FREE_DAYS)) + 1
        return min(max(needed, LOOKBACK_DAYS), _MOST_LOOKBACK_DAYS)

    def lookback(self, window: EventWindow, edges_s: np.ndarray, days: int) -> Lookback:
        series, midnight_s = self.measured, self.measured.calendar.day_at(window.start_s).start_s
        earlier = [event for event in self.events if midnight_s <= event.start_s < window.start_s]
        until_s = min(event.undisturbed_until_s for event in (window, *earlier))
        until_s -= (until_s - series.start_s) % min(series.step_s, HOUR_S)
        starts_s, ordinals, is_workday = _same_time_each_day(series.calendar, window.start_s, days)
        offsets_s = np.concatenate([until_s + _ADJUSTMENT_EDGES_S, edges_s]) - window.start_s
        every_edge_s = starts_s[:, None] + offsets_s
        power_kw = _mean_kw(self._undisturbed_kwh, series.start_s, series.step_s, every_edge_s)
        power_kw[:-1][np.isin(ordinals[:-1], self._event_ordinals)] = np.nan
        before_kw, load_kw = _split(power_kw)
        load_kw[-1] = np.nan
        return Lookback(is_workday, before_kw, load_kw, every_edge_s)

    @cached_property
    def hourly_start_s(self) -> int:
        return self.measured.calendar.day_at(self.measured.start_s).start_s

    @cached_property
    def degree_hours(self) -> tuple[Floats, Floats] | None:
        """Of heating and of cooling, for each hour from ``hourly_start_s``."""
        if self.station is None:
            return None
        hours = (self.measured.end_s - self.hourly_start_s) // HOUR_S + 24
        temp_c = self.station.hourly_temp_c(self.hourly_start_s, hours)
        felt_c = np.convolve(temp_c, np.full(_LAG_HOURS, 1 / _LAG_HOURS))[:hours]
        return np.maximum(_HEATING_BELOW_C - felt_c, 0.0), np.maximum(felt_c - _COOLING_ABOVE_C, 0.0)

    @cached_property
    def _days(self) -> tuple[WeatherDays, np.ndarray]:
        """The record by day, and where each elapsed hour is in that table."""
        assert self.station is not None
        days = list(self.measured.days(self.station.day_temp_c))
        places = np.concatenate([24 * row + day.local.clock_hours for row, day in enumerate(days)])
        return WeatherDays.of(days, [day.grid_kwh for day in days]), places

    def modelled_kwh(self, before_s: int) -> Floats | None:
        """Each hour from ``hourly_start_s``, by the weather model fitted to earlier days with no event."""
        if self.station is None:
            return None
        until = self.measured.calendar.day_at(before_s).date.toordinal() // _REFIT_DAYS * _REFIT_DAYS
        if self._fitted[0] != until:
            table, places = self._days
            usable = table.is_usable & ~np.isin(table.ordinals, self._event_ordinals)
            usable &= (table.ordinals < until) & (table.ordinals >= until - _MOST_FIT_DAYS)
            kwh = None
            if usable.sum() >= _FEWEST_FIT_DAYS:
                kwh = fit_parameters(table.rows(usable)).predict(table).kwh
                kwh = np.where(np.isnan(table.today_c)[:, None], np.nan, kwh).ravel()[places]
            self._fitted = until, kwh
        return self._fitted[1]


@lru_cache(maxsize=16)
def _same_time_each_day(
    calendar: Calendar, time_s: int, days: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By the clock on the wall, up to ``time_s`` itself: each instant, its date, and if that is a workday."""
    last = dt.datetime.fromtimestamp(time_s, calendar.zone)
    moments = [last - dt.timedelta(days=back) for back in range(days, 0, -1)] + [last]
    return (
        np.array([int(moment.timestamp()) for moment in moments]),
        np.array([moment.toordinal() for moment in moments]),
        np.array([calendar.day_on(moment.date()).is_workday for moment in moments]),
    )


def _mean_kw(kwh: Floats, start_s: int, step_s: int, edges_s: np.ndarray) -> Floats:
    first = max((int(edges_s.min()) - start_s) // step_s, 0)
    end = max((int(edges_s.max()) - start_s) // step_s + 1, 0)
    # The step from one day's last edge to the next day's first is cut off again.
    sums_kwh = np.append(rebin_kwh(kwh[first:end], start_s + first * step_s, step_s, edges_s.ravel()), 0.0)
    return sums_kwh.reshape(edges_s.shape)[:, :-1] * HOUR_S / np.maximum(np.diff(edges_s), 1)


def _split(power_kw: Floats) -> tuple[Floats, Floats]:
    """Without the column between the adjustment's spans and the event."""
    spans = len(_ADJUSTMENT_EDGES_S) - 1
    return power_kw[:, :spans], power_kw[:, spans + 1 :]
