"""Tabulate a site's load around the time of a dispatch event, and at the same clock times on earlier days.

These tables are the input to the baselines, which estimate what a site would have drawn with no dispatch
event.
"""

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

# The constants are our choices, tuned on the Sydney homes of ``benchmarks.baseline``.
#: A baseline uses this many days before the event.
LOOKBACK_DAYS = 150
#: If those days include fewer event-free days than this, the lookback is extended, up to two years.
_MIN_EVENT_FREE_DAYS = 20
_MAX_LOOKBACK_DAYS = 730
#: Energy taken back within this time of an event's end is its rebound.
REBOUND_S = 4 * HOUR_S
#: Load in the hour before an event may be preparation for it, so it is not used to adjust a baseline.
_PREPARATION_S = HOUR_S
#: The same-day adjustment corrects a baseline by the site's load in the hours before the event. It uses three
#: consecutive spans, of six hours, two hours and one hour, that end before any preparation.
_ADJUSTMENT_EDGES_S = np.array([-9, -3, -1, 0]) * HOUR_S
#: The weather model is refitted this often. A fit needs three weeks of days, and uses at most a year.
_REFIT_DAYS = 28
_MIN_FIT_DAYS = 21
_MAX_FIT_DAYS = 365
#: The base temperatures for heating degrees and cooling degrees.
_HEATING_BELOW_C = 17.0
_COOLING_ABOVE_C = 22.0
#: A house has thermal mass, so degrees are taken from the mean outdoor temperature of this many hours.
_THERMAL_LAG_HOURS = 4


class EventWindow(NamedTuple):
    """The times of an event that matter to a baseline."""

    start_s: int
    end_s: int
    #: When the sites were notified. Their load from then on may be preparation.
    notified_s: int | None = None

    @property
    def undisturbed_until_s(self) -> int:
        """The time up to which the event cannot have affected the sites' load."""
        notified_s = self.start_s if self.notified_s is None else self.notified_s
        return min(self.start_s - _PREPARATION_S, notified_s)


@dataclass(frozen=True, eq=False)
class Lookback:
    """Mean grid import in kW, with a row for each day and the event's day last.

    A value is NaN if it was not measured, or if some event may have changed it.
    """

    is_workday: np.ndarray
    #: A column for each span of the same-day adjustment.
    before_kw: Floats
    #: A column for each step of the event, and then of the rebound. The last row is NaN.
    load_kw: Floats
    #: For each day, the edges of the columns of ``before_kw`` and then of ``load_kw``.
    edges_s: np.ndarray

    def cut(self, kwh: Floats, start_s: int, step_s: int) -> tuple[Floats, Floats]:
        """Average an evenly spaced series, such as modelled energy, over this table's time spans.

        Returns two arrays of its mean rate per hour, with the shapes of ``before_kw`` and ``load_kw``.
        """
        return _split_at_event(_mean_kw(kwh, start_s, step_s, self.edges_s))


@dataclass(eq=False)
class Meter:
    """All that one site's baselines are made from."""

    #: NaN where the grid was not measured.
    measured: SiteSeries
    #: The measured series with estimated and imputed values added. Those count in settlement, but no baseline
    #: learns from them.
    filled: SiteSeries
    #: Every event that the site took part in.
    events: Sequence[EventWindow] = ()
    station: Station | None = None
    #: The day up to which the weather model was last fitted, as an ordinal, and its predictions.
    _fitted_until: int = field(default=-1, init=False, repr=False)
    _modelled_kwh: Floats | None = field(default=None, init=False, repr=False)

    @property
    def site(self) -> str:
        return self.measured.site

    @cached_property
    def has_exported(self) -> bool:
        """True if the site has ever exported. Otherwise its baseline is clipped at 0 kW."""
        return bool((self.filled.kwh["grid"] < 0).any())

    @cached_property
    def _event_ordinals(self) -> list[int]:
        """The dates on which the site had an event."""
        calendar = self.measured.calendar
        days = [day for event in self.events for day in calendar.days_between(event.start_s, event.end_s)]
        return [day.date.toordinal() for day in days]

    @cached_property
    def _undisturbed_kwh(self) -> Floats:
        """The measured grid energy, with NaN from each event's preparation to the end of its rebound."""
        series = self.measured
        kwh = series.kwh["grid"].astype(float)
        for event in self.events:
            from_start_s = max(event.undisturbed_until_s - series.start_s, 0)
            to_end_s = max(event.end_s + REBOUND_S - series.start_s, 0)
            end_step_rounded_up = -(-to_end_s // series.step_s)
            kwh[from_start_s // series.step_s : end_step_rounded_up] = np.nan
        return kwh

    def days_to_look_back(self, window: EventWindow) -> int:
        """How many days before the event its baseline should use."""
        event_day = self.measured.calendar.day_at(window.start_s).date.toordinal()
        earlier_days = event_day - np.arange(1, _MAX_LOOKBACK_DAYS + 1)
        event_free_days_so_far = np.cumsum(~np.isin(earlier_days, self._event_ordinals))
        needed_days = int(event_free_days_so_far.searchsorted(_MIN_EVENT_FREE_DAYS)) + 1
        return min(max(needed_days, LOOKBACK_DAYS), _MAX_LOOKBACK_DAYS)

    def lookback(self, window: EventWindow, edges_s: np.ndarray, days: int) -> Lookback:
        """The site's load at the clock times of ``edges_s``, on the event's day and ``days`` days before."""
        series = self.measured
        midnight_s = series.calendar.day_at(window.start_s).start_s
        earlier_today = [event for event in self.events if midnight_s <= event.start_s < window.start_s]
        cutoff_s = min(event.undisturbed_until_s for event in (window, *earlier_today))
        cutoff_s -= (cutoff_s - series.start_s) % min(series.step_s, HOUR_S)

        starts_s, ordinals, is_workday = _same_time_each_day(series.calendar, window.start_s, days)
        offsets_s = np.concatenate([cutoff_s + _ADJUSTMENT_EDGES_S, edges_s]) - window.start_s
        daily_edges_s = starts_s[:, None] + offsets_s
        power_kw = _mean_kw(self._undisturbed_kwh, series.start_s, series.step_s, daily_edges_s)
        had_event = np.isin(ordinals[:-1], self._event_ordinals)
        power_kw[:-1][had_event] = np.nan
        before_kw, load_kw = _split_at_event(power_kw)
        load_kw[-1] = np.nan
        return Lookback(is_workday=is_workday, before_kw=before_kw, load_kw=load_kw, edges_s=daily_edges_s)

    @cached_property
    def hourly_start_s(self) -> int:
        """The midnight before the first reading, where the hourly series below begin."""
        return self.measured.calendar.day_at(self.measured.start_s).start_s

    @cached_property
    def degree_hours(self) -> tuple[Floats, Floats] | None:
        """Hourly heating degrees and cooling degrees, or ``None`` if the site has no weather station."""
        if self.station is None:
            return None
        hours = (self.measured.end_s - self.hourly_start_s) // HOUR_S + 24
        temp_c = self.station.hourly_temp_c(self.hourly_start_s, hours)
        lagged_c = np.convolve(temp_c, np.full(_THERMAL_LAG_HOURS, 1 / _THERMAL_LAG_HOURS))[:hours]
        return np.maximum(_HEATING_BELOW_C - lagged_c, 0.0), np.maximum(lagged_c - _COOLING_ABOVE_C, 0.0)

    @cached_property
    def _weather_days(self) -> tuple[WeatherDays, np.ndarray]:
        """The site's measured history as a table with a row for each day and 24 clock-hour columns.

        The second result gives the position of each successive real hour in the flattened table. It turns
        the table back into an hourly series, even across days of 23 or 25 hours.
        """
        assert self.station is not None
        days = list(self.measured.days(self.station.day_temp_c))
        flat_indices = np.concatenate([24 * row + day.local.clock_hours for row, day in enumerate(days)])
        return WeatherDays.of(days, [day.grid_kwh for day in days]), flat_indices

    def modelled_kwh(self, before_s: int) -> Floats | None:
        """Hourly kWh from a weather model that is fitted to the event-free days before ``before_s``.

        Returns ``None`` if the site has no weather station, or too few such days.
        """
        if self.station is None:
            return None
        ordinal = self.measured.calendar.day_at(before_s).date.toordinal()
        fit_until = ordinal - ordinal % _REFIT_DAYS
        if fit_until != self._fitted_until:
            self._modelled_kwh = self._fit_and_predict(fit_until)
            self._fitted_until = fit_until
        return self._modelled_kwh

    def _fit_and_predict(self, until_ordinal: int) -> Floats | None:
        table, flat_indices = self._weather_days
        is_in_period = (table.ordinals < until_ordinal) & (table.ordinals >= until_ordinal - _MAX_FIT_DAYS)
        is_usable = table.is_usable & is_in_period & ~np.isin(table.ordinals, self._event_ordinals)
        if is_usable.sum() < _MIN_FIT_DAYS:
            return None
        predicted_kwh = fit_parameters(table.rows(is_usable)).predict(table).kwh
        has_no_temperature = np.isnan(table.today_c)[:, None]
        return np.where(has_no_temperature, np.nan, predicted_kwh).ravel()[flat_indices]


@lru_cache(maxsize=16)
def _same_time_each_day(
    calendar: Calendar, time_s: int, days: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same wall-clock time on each day up to ``time_s``: its instant, date ordinal and workday flag."""
    last = dt.datetime.fromtimestamp(time_s, calendar.zone)
    moments = [last - dt.timedelta(days=back) for back in range(days, 0, -1)] + [last]
    return (
        np.array([int(moment.timestamp()) for moment in moments]),
        np.array([moment.toordinal() for moment in moments]),
        np.array([calendar.day_on(moment.date()).is_workday for moment in moments]),
    )


def _mean_kw(kwh: Floats, start_s: int, step_s: int, edges_s: np.ndarray) -> Floats:
    """The mean power of a regular series between the consecutive edges in each row of ``edges_s``."""
    first = max((int(edges_s.min()) - start_s) // step_s, 0)
    end = max((int(edges_s.max()) - start_s) // step_s + 1, 0)
    flat_kwh = rebin_kwh(kwh[first:end], start_s + first * step_s, step_s, edges_s.ravel())
    # The rows were joined end to end, so each has one extra bin, up to the next row's first edge.
    binned_kwh = np.append(flat_kwh, 0.0).reshape(edges_s.shape)[:, :-1]
    return binned_kwh * HOUR_S / np.maximum(np.diff(edges_s), 1)


def _split_at_event(power_kw: Floats) -> tuple[Floats, Floats]:
    """Split the columns into those before the event and those from its start.

    The column between them covers the time of preparation, and is dropped.
    """
    spans = len(_ADJUSTMENT_EDGES_S) - 1
    return power_kw[:, :spans], power_kw[:, spans + 1 :]
