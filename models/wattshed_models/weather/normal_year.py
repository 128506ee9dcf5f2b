"""A site's consumption in a year of normal weather.

Averaging temperatures first would smooth away the cold snaps and heat waves that cost the energy.
So the model is run over every day of a weather record, and the energy is averaged month by month.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import Calendar
from wattshed_models.core.series import Day
from wattshed_models.core.stations import Station
from wattshed_models.weather.parameters import Split
from wattshed_models.weather.table import WeatherDays

_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_FEWEST_DAYS_A_MONTH = 14
#: A day this far outside the temperatures that a site was fitted to is a guess.
_EXTRAPOLATED_C = 2.0


class NormalYear(NamedTuple):
    kwh: float
    heating_kwh: float
    cooling_kwh: float


def weather_record(station: Station, calendar: Calendar) -> WeatherDays:
    """Every day for which the station has a mean temperature, with no readings."""
    times_s = station.observed.times_s
    local_days = calendar.days_between(int(times_s[0]), int(times_s[-1])) if len(times_s) else []
    days = [
        Day(local, np.full(local.hours, np.nan), temp_c=station.day_temp_c(local)) for local in local_days
    ]
    table = WeatherDays.of(days)
    return table.rows(~np.isnan(table.today_c))


def normal_year(split: Split, record: WeatherDays) -> NormalYear | None:
    """From the energy expected on each day of the record. ``None`` unless it covers every month."""
    months = np.array([dt.date.fromordinal(ordinal).month - 1 for ordinal in record.ordinals], dtype=np.intp)
    days = np.bincount(months, minlength=12)
    if days.min() < _FEWEST_DAYS_A_MONTH:
        return None
    weights = (_MONTH_DAYS / days)[months]
    return NormalYear(*(float(weights @ kwh.sum(axis=1)) for kwh in split))


def extrapolated_share(fitted: WeatherDays, record: WeatherDays) -> float:
    """The share of the record's days that are much colder or warmer than any the site was fitted to."""
    seen_c = fitted.today_c[fitted.is_usable]
    if not len(seen_c) or not len(record.today_c):
        return 1.0
    return float(
        np.mean(np.abs(record.today_c - record.today_c.clip(seen_c.min(), seen_c.max())) > _EXTRAPOLATED_C)
    )
