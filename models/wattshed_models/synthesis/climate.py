"""Simulated weather for a temperate town: temperature, and sunshine under clouds that all share."""

import numpy as np
from scipy.special import ndtr

from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.solar.clear_sky import output_per_kw
from wattshed_models.synthesis.keyed_rng import KeyedRng

_YEAR_S = 365.2422 * DAY_S
_MEAN_C, _SEASONAL_C, _FRONTS_C = 16.5, 5.5, 2.8
_FRONT_S = 2.5 * DAY_S
#: The warmest day in the south, counted from 1 January.
_WARMEST_DAY = 22

CLOUD_STEP_S = 300
#: How long the sun is hidden or out, on a day when it is each half of the time.
_CLOUD_S = 1500
_SHADED_LIGHT = 0.28


class Climate:
    def __init__(self, chance: KeyedRng, latitude: float, longitude: float) -> None:
        self._chance = chance
        self.latitude = latitude
        self.longitude = longitude

    def cloud_cover(self, times_s: np.ndarray) -> Floats:
        """The share of the time that the sun is hidden."""
        return ndtr(1.4 * self._chance.drift("cover", times_s / (0.8 * DAY_S)) - 0.8)

    def temp_c(self, times_s: np.ndarray) -> Floats:
        summer = np.cos(2 * np.pi * (times_s - _WARMEST_DAY * DAY_S) / _YEAR_S)
        solar_hour = times_s % DAY_S / HOUR_S + self.longitude / 15
        swing_c = (6.0 - 3.5 * self.cloud_cover(times_s)) * np.cos(2 * np.pi * (solar_hour - 15) / 24)
        fronts_c = _FRONTS_C * self._chance.drift("fronts", times_s / _FRONT_S)
        return _MEAN_C + _SEASONAL_C * (summer if self.latitude < 0 else -summer) + swing_c + fronts_c

    def forecast_temp_c(self, times_s: np.ndarray, issued_s: int) -> Floats:
        """Wrong by about a degree a day ahead."""
        error_c = 0.4 + 0.6 * np.maximum(times_s - issued_s, 0) / DAY_S
        return self.temp_c(times_s) + error_c * self._chance.drift("forecast", times_s / (12 * HOUR_S))

    def solar_per_kw(self, day: LocalDay, facing: Floats) -> Floats:
        """Output per kW of panels in each five minutes, for roofs facing from east (-1) to west (1)."""
        times_s = np.arange(day.start_s, day.end_s, CLOUD_STEP_S) + CLOUD_STEP_S // 2
        return output_per_kw(times_s, self.latitude, self.longitude, facing) * self._light(times_s)

    def _light(self, times_s: np.ndarray) -> Floats:
        """A Markov chain of sun and shade, whose long-run share of shade is the cloud cover."""
        step = times_s // CLOUD_STEP_S
        is_redrawn = self._chance.uniform("cloud change", step) < 2 * CLOUD_STEP_S / _CLOUD_S
        is_shaded = self._chance.uniform("cloud", step) < self.cloud_cover(times_s)
        last_drawn = np.maximum.accumulate(np.where(is_redrawn, np.arange(len(step)), 0))
        thickness = 0.6 + 0.8 * self._chance.uniform("cloud thickness", step[last_drawn])
        return np.where(is_shaded[last_drawn], _SHADED_LIGHT * thickness, 1.0)
