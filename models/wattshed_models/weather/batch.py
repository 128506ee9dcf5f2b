"""Fit a whole record of days at once, and give the expected energy of any day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.weather.corrections import Absences, Corrections
from wattshed_models.weather.fitting import Method, fit_parameters
from wattshed_models.weather.parameters import Parameters, Split
from wattshed_models.weather.quiet import quiet_days
from wattshed_models.weather.search import Grid
from wattshed_models.weather.table import EXPORT_KWH, WeatherDays, day_before, hourly_temps_c


@dataclass(frozen=True, eq=False)
class WeatherResponse:
    parameters: Parameters
    #: For the dates around those fitted: the model of days at home, its corrections, and the days
    #: away. ``None`` for the published method.
    dated: tuple[Parameters, Corrections, Absences] | None
    #: Unless it has been seen to, nothing expected of it is below zero.
    exports: bool
    #: The days it was fitted to.
    table: WeatherDays

    def predict(self, days: Sequence[Day]) -> Split:
        """Expected energy for every elapsed hour of the days, end to end. Their readings are not used.

        Give the days in order, with the day before any that matter: its temperature counts.
        """
        rows = np.repeat(np.arange(len(days)), [day.local.hours for day in days])
        hours = np.concatenate([day.local.clock_hours for day in days])
        return Split(*(values[rows, hours] for values in self.by_clock_hour(days)))

    def by_clock_hour(self, days: Sequence[Day]) -> Split:
        """As ``predict``, with a row of 24 for each day."""
        table = _with_temperatures_filled(WeatherDays.of(days), self.table)
        if self.dated is None:
            return self.in_weather(table)
        at_home, corrections, absences = self.dated
        split = corrections.apply(table, hourly_temps_c(days), at_home.predict(table))
        return self._bounded(absences.apply(table, split))

    def in_weather(self, table: WeatherDays) -> Split:
        """By day and clock hour in other weather, without what was peculiar to the dates fitted."""
        return self._bounded(self.parameters.predict(table))

    def _bounded(self, split: Split) -> Split:
        if self.exports:
            return split
        kwh = np.maximum(split.kwh, 0.0)
        share = np.minimum(kwh / np.maximum(split.heating_kwh + split.cooling_kwh, 1e-12), 1.0)
        return Split(kwh, split.heating_kwh * share, split.cooling_kwh * share)


def fit_weather(
    days: Sequence[Day],
    kwh: Sequence[Floats | None] | None = None,
    *,
    method: Method = "pooled",
    by_season: bool = False,
    grid: Grid | None = None,
) -> WeatherResponse:
    """Fit days in order, each with ``kwh`` by elapsed hour: by default its gross load.

    To leave hours or whole days out, such as those of a dispatch event, make them NaN.
    """
    table = WeatherDays.of(days, kwh)
    if np.isnan(table.kwh).all():
        raise InputError("no whole hour was measured, so there is nothing to fit the weather model to")
    parameters = fit_parameters(table, method, by_season, grid)
    dated = None
    if method == "pooled":
        is_quiet = quiet_days(table)
        busy = replace(table, kwh=np.where(is_quiet[:, None], np.nan, table.kwh))
        at_home = fit_parameters(busy, method, by_season, grid) if is_quiet.any() else parameters
        busy = _with_temperatures_filled(busy, table)
        corrections = Corrections.fit(busy, hourly_temps_c(days), at_home.predict(busy))
        dated = at_home, corrections, Absences.fit(table, is_quiet)
    return WeatherResponse(parameters, dated, bool(np.nanmin(table.kwh) < EXPORT_KWH), table)


def _with_temperatures_filled(table: WeatherDays, fitted: WeatherDays) -> WeatherDays:
    """Give a day with no temperature that of the days nearest to it, in this year or in others."""
    unknown = np.isnan(table.today_c)
    ordinals = np.concatenate([table.ordinals, fitted.ordinals])
    today_c = np.concatenate([table.today_c, fitted.today_c])
    ordinals, today_c = ordinals[~np.isnan(today_c)], today_c[~np.isnan(today_c)]
    if not unknown.any() or not len(today_c):
        return table
    apart_days = np.abs(table.ordinals[unknown, None] - ordinals)
    apart_in_year = np.abs((apart_days + 182.62) % 365.24 - 182.62)
    weights = np.exp(-apart_in_year / 7.0) + 20.0 * np.exp(-np.minimum(apart_days, 100))
    filled_c = table.today_c.copy()
    filled_c[unknown] = weights @ today_c / weights.sum(axis=1)
    return replace(table, today_c=filled_c, yesterday_c=day_before(filled_c, table.ordinals))
