"""Estimate a site's consumption in a *normal year*, which is a year of average weather for its location.

The site's weather model is run over every day of a weather record, and the energy is averaged month by
month. Averaging the temperatures first would smooth away the cold snaps and heat waves, which use the most
energy.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import Calendar
from wattshed_models.core.series import Day
from wattshed_models.core.stations import Station
from wattshed_models.weather.parameters import LoadSplit
from wattshed_models.weather.table import WeatherDays

_DAYS_IN_MONTH = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
#: The record must have at least this many days in each calendar month.
_MIN_DAYS_A_MONTH = 14
#: A day counts as extrapolated if it is more than this far outside the fitted temperatures. It is our own
#: figure.
_EXTRAPOLATION_MARGIN_C = 2.0


class NormalYear(NamedTuple):
    """A year's energy, and the parts of it that are heating and cooling."""

    kwh: float
    heating_kwh: float
    cooling_kwh: float


def weather_record(station: Station, calendar: Calendar) -> WeatherDays:
    """A table of every day for which the station has a mean temperature. Its energies are NaN."""
    times_s = station.observed.times_s
    local_days = calendar.days_between(int(times_s[0]), int(times_s[-1])) if len(times_s) else []
    days = [
        Day(local, grid_kwh=np.full(local.hours, np.nan), temp_c=station.day_temp_c(local))
        for local in local_days
    ]
    table = WeatherDays.of(days)
    return table.rows(~np.isnan(table.today_c))


def normal_year(expected: LoadSplit, record: WeatherDays) -> NormalYear | None:
    """Scale the energy expected on each day of a record to one year, month by month.

    Returns ``None`` unless the record covers all twelve months.
    """
    months = np.array([dt.date.fromordinal(ordinal).month - 1 for ordinal in record.ordinals], dtype=np.intp)
    days_by_month = np.bincount(months, minlength=12)
    if days_by_month.min() < _MIN_DAYS_A_MONTH:
        return None
    day_weights = (_DAYS_IN_MONTH / days_by_month)[months]
    return NormalYear(*(float(day_weights @ kwh.sum(axis=1)) for kwh in expected))


def extrapolated_share(fitted: WeatherDays, record: WeatherDays) -> float:
    """The share of a record's days that are over 2 °C colder or warmer than any fitted day."""
    fitted_c = fitted.today_c[fitted.is_usable]
    if not len(fitted_c) or not len(record.today_c):
        return 1.0
    outside_c = np.abs(record.today_c - record.today_c.clip(fitted_c.min(), fitted_c.max()))
    return float(np.mean(outside_c > _EXTRAPOLATION_MARGIN_C))
