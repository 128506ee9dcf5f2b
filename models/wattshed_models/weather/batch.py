"""Fit the weather model to a whole record at once, and give the expected energy of any day.

There are two methods. ``sintef`` is that of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013), which fits each
hour separately. ``pooled`` is our own, and shares the thermostat points between all hours.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.weather.corrections import Absences, Corrections
from wattshed_models.weather.fitting import Method, fit_parameters
from wattshed_models.weather.occupancy import unoccupied_days
from wattshed_models.weather.parameters import LoadSplit, WeatherParameters
from wattshed_models.weather.search import Grid
from wattshed_models.weather.table import EXPORT_THRESHOLD_KWH, WeatherDays, hourly_temps_c, previous_day_c

_YEAR_DAYS = 365.24
# A missing temperature is a weighted mean of the known ones. The weights are our own choice. They decay
# with the distance in the year, and the adjacent dates get much more.
_SEASON_DECAY_DAYS = 7.0
_ADJACENT_DATE_WEIGHT = 20.0
#: Prevents a division by zero in an hour with no heating or cooling.
_TINY_KWH = 1e-12


class DatedModel(NamedTuple):
    """The parts of a ``pooled`` fit that apply only to dates in and near the fitted record."""

    #: The model of the days on which the home was occupied, and the corrections to it.
    occupied: WeatherParameters
    corrections: Corrections
    absences: Absences


@dataclass(frozen=True, eq=False)
class WeatherResponse:
    """A site's load as a function of the weather, fitted to a whole record by ``fit_weather``."""

    #: The model of all the days, with no corrections for particular dates.
    parameters: WeatherParameters
    #: The refinements for dates in and near the record, or ``None`` for the ``sintef`` method.
    dated: DatedModel | None
    #: True if the site has exported. Otherwise predictions are clipped at 0 kWh.
    exports: bool
    #: The days that were fitted.
    table: WeatherDays

    def predict(self, days: Sequence[Day]) -> LoadSplit:
        """The expected energy in each elapsed hour of the days, as one series. Their readings are not used.

        Give the days in order. Each depends on the previous day's temperature, so start one day early.
        """
        rows = np.repeat(np.arange(len(days)), [day.local.hours for day in days])
        clock_hours = np.concatenate([day.local.clock_hours for day in days])
        return LoadSplit(*(kwh[rows, clock_hours] for kwh in self.by_clock_hour(days)))

    def by_clock_hour(self, days: Sequence[Day]) -> LoadSplit:
        """As ``predict``, but with a row for each day and a column for each clock hour."""
        table = _fill_temperatures(WeatherDays.of(days), fitted=self.table)
        if self.dated is None:
            return self.in_weather(table)
        occupied = self.dated.occupied.predict(table)
        corrected = self.dated.corrections.apply(table, hourly_temps_c(days), occupied)
        return self._clip_export(self.dated.absences.apply(table, corrected))

    def in_weather(self, table: WeatherDays) -> LoadSplit:
        """The expected energy by day and clock hour in any weather, with no corrections for the dates."""
        return self._clip_export(self.parameters.predict(table))

    def _clip_export(self, split: LoadSplit) -> LoadSplit:
        """For a site that never exports, clip the total at zero, and keep heating and cooling within it."""
        if self.exports:
            return split
        kwh = np.maximum(split.kwh, 0.0)
        scale = np.minimum(kwh / np.maximum(split.heating_kwh + split.cooling_kwh, _TINY_KWH), 1.0)
        return LoadSplit(kwh, split.heating_kwh * scale, split.cooling_kwh * scale)


def fit_weather(
    days: Sequence[Day],
    kwh: Sequence[Floats | None] | None = None,
    *,
    method: Method = "pooled",
    by_season: bool = False,
    grid: Grid | None = None,
) -> WeatherResponse:
    """Fit the weather model to a site's days.

    Parameters
    ----------
    days
        The days in order, with their hourly temperatures.
    kwh
        The energy to fit, by elapsed hour, for each day. The default is the gross load. To leave out hours
        or days, such as those of a dispatch event, make them NaN.
    method
        ``pooled`` suits one home, and ``sintef`` suits the summed load of many. See ``fitting``.
    by_season
        Whether to fit each season separately.
    grid
        The thermostat points, saturation points and weights to try.

    Raises
    ------
    InputError
        If no hour was measured.
    """
    table = WeatherDays.of(days, kwh)
    if np.isnan(table.kwh).all():
        raise InputError("no whole hour was measured, so there is nothing to fit the weather model to")
    parameters = fit_parameters(table, method=method, by_season=by_season, grid=grid)

    dated = None
    if method == "pooled":
        is_unoccupied = unoccupied_days(table)
        occupied_days = replace(table, kwh=np.where(is_unoccupied[:, None], np.nan, table.kwh))
        occupied = parameters
        if is_unoccupied.any():
            occupied = fit_parameters(occupied_days, method=method, by_season=by_season, grid=grid)
        occupied_days = _fill_temperatures(occupied_days, fitted=table)
        dated = DatedModel(
            occupied=occupied,
            corrections=Corrections.fit(occupied_days, hourly_temps_c(days), occupied.predict(occupied_days)),
            absences=Absences.fit(table, is_unoccupied),
        )
    has_exported = bool(np.nanmin(table.kwh) < EXPORT_THRESHOLD_KWH)
    return WeatherResponse(parameters=parameters, dated=dated, exports=has_exported, table=table)


def _fill_temperatures(table: WeatherDays, fitted: WeatherDays) -> WeatherDays:
    """Estimate missing daily temperatures from nearby dates, and from the same time of other years.

    The known temperatures are taken from both tables.
    """
    is_missing = np.isnan(table.today_c)
    all_ordinals = np.concatenate([table.ordinals, fitted.ordinals])
    all_c = np.concatenate([table.today_c, fitted.today_c])
    is_known = ~np.isnan(all_c)
    if not is_missing.any() or not is_known.any():
        return table

    days_apart = np.abs(table.ordinals[is_missing, None] - all_ordinals[is_known])
    days_apart_in_year = np.abs((days_apart + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
    season_weights = np.exp(-days_apart_in_year / _SEASON_DECAY_DAYS)
    adjacent_weights = _ADJACENT_DATE_WEIGHT * np.exp(-np.minimum(days_apart, 100))  # Avoids underflow.
    weights = season_weights + adjacent_weights
    today_c = table.today_c.copy()
    today_c[is_missing] = weights @ all_c[is_known] / weights.sum(axis=1)
    return replace(table, today_c=today_c, yesterday_c=previous_day_c(today_c, table.ordinals))
