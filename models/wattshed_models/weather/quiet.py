"""Spells when nobody is home. A winter away would otherwise pass for a home that only cools."""

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.weather.table import EXPORT_KWH, WeatherDays, known_mean

#: Days are compared in batches of about this many, of like temperature.
_BATCH_DAYS = 36
#: An empty home uses less than this share of a busy day's energy, and varies by less than this share.
_LOW, _FLAT = 0.5, 0.3
_SHORTEST_SPELL_DAYS = 3


def quiet_days(table: WeatherDays) -> np.ndarray:
    """Days in a run that are both low and flat, beside others of the same temperature."""
    is_quiet = np.zeros(len(table.kwh), dtype=bool)
    rows = np.flatnonzero(table.is_usable & ((~np.isnan(table.kwh)).sum(axis=1) >= 18))
    if len(rows) < _BATCH_DAYS:
        return is_quiet
    rows = rows[table.today_c[rows].argsort(kind="stable")]
    kwh = table.kwh[rows]
    level_kwh, range_kwh = known_mean(kwh, axis=1), np.nanmax(kwh, axis=1) - np.nanmin(kwh, axis=1)
    is_low = (level_kwh >= EXPORT_KWH) & (level_kwh < _LOW * _busy(level_kwh))
    is_quiet[rows] = is_low & (range_kwh < _FLAT * _busy(range_kwh))
    spell = np.ones(_SHORTEST_SPELL_DAYS)
    is_middle = np.convolve(is_quiet, spell, "same") == len(spell)
    return np.convolve(is_middle, spell, "same") > 0


def _busy(values: Floats) -> Floats:
    """For values in order of temperature, the 80th percentile of each one's batch, or of all if less."""

    def high(batch: Floats) -> float:
        return np.sort(batch)[int(0.8 * len(batch))]

    batches = np.array_split(values, len(values) // _BATCH_DAYS)
    return np.minimum(np.repeat(list(map(high, batches)), list(map(len, batches))), high(values))
