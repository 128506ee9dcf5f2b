"""Simulated weather for a temperate town: its temperature, and sunshine under clouds that all homes share.

Every constant here is our own choice of a plausible value. They describe no real place.
"""

import numpy as np
from scipy.special import ndtr

from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.solar.clear_sky import output_per_kw
from wattshed_models.solar.sun import YEAR_S
from wattshed_models.synthesis.keyed_rng import KeyedRng

_ANNUAL_MEAN_C = 16.5
_SEASONAL_AMPLITUDE_C = 5.5
#: The warmest day of the southern hemisphere, counted from 1 January.
_WARMEST_DAY = 22
_WARMEST_SOLAR_HOUR = 15
#: The amplitude of the daily cycle under a clear sky, and how much full cloud reduces it.
_CLEAR_DAILY_AMPLITUDE_C = 6.0
_CLOUD_DAMPING_C = 3.5
#: The standard deviation of the temperature from passing weather systems, and how long one lasts.
_WEATHER_SYSTEM_SD_C = 2.8
_WEATHER_SYSTEM_S = 2.5 * DAY_S

#: The standard deviation of the forecast error at issue, its growth per day of lead time, and how long an
#: error lasts.
_FORECAST_ERROR_C = 0.4
_FORECAST_ERROR_GROWTH_C = 0.6
_FORECAST_ERROR_S = 12 * HOUR_S

#: The time step of the cloud model, and so of the solar output.
CLOUD_STEP_S = 300
#: How long the cloud cover stays about the same.
_COVER_DURATION_S = 0.8 * DAY_S
#: The mean length of a spell of sun or shade, when each takes half of the time.
_SPELL_S = 1500
#: The mean share of the clear-sky output that remains in shade.
_SHADED_OUTPUT_SHARE = 0.28
#: The cloud cover is the normal cumulative probability of a random score with this mean and deviation.
_COVER_SCORE_MEAN = -0.8
_COVER_SCORE_SD = 1.4


class Climate:
    """The weather at one position, in degrees north and east. Any time can be simulated on its own."""

    def __init__(self, rng: KeyedRng, latitude: float, longitude: float) -> None:
        self._rng = rng
        self.latitude = latitude
        self.longitude = longitude

    def cloud_cover(self, times_s: np.ndarray) -> Floats:
        """The share of the time for which the sun is hidden, from 0 to 1. Its median is about 0.2."""
        standard_score = self._rng.smooth_normal("cover", times_s / _COVER_DURATION_S)
        return ndtr(_COVER_SCORE_SD * standard_score + _COVER_SCORE_MEAN)

    def temp_c(self, times_s: np.ndarray) -> Floats:
        """The outdoor temperature: a seasonal cycle, a daily cycle and passing weather systems."""
        southern_summer = np.cos(2 * np.pi * (times_s - _WARMEST_DAY * DAY_S) / YEAR_S)
        seasonal_c = _SEASONAL_AMPLITUDE_C * (southern_summer if self.latitude < 0 else -southern_summer)
        solar_hour = times_s % DAY_S / HOUR_S + self.longitude / 15
        daily_amplitude_c = _CLEAR_DAILY_AMPLITUDE_C - _CLOUD_DAMPING_C * self.cloud_cover(times_s)
        daily_c = daily_amplitude_c * np.cos(2 * np.pi * (solar_hour - _WARMEST_SOLAR_HOUR) / 24)
        systems_c = _WEATHER_SYSTEM_SD_C * self._rng.smooth_normal("fronts", times_s / _WEATHER_SYSTEM_S)
        return _ANNUAL_MEAN_C + seasonal_c + daily_c + systems_c

    def forecast_temp_c(self, times_s: np.ndarray, issued_s: int) -> Floats:
        """The temperature with a forecast's error, which is about 1 °C at a day ahead."""
        lead_s = np.maximum(times_s - issued_s, 0)
        error_sd_c = _FORECAST_ERROR_C + _FORECAST_ERROR_GROWTH_C * lead_s / DAY_S
        error_c = error_sd_c * self._rng.smooth_normal("forecast", times_s / _FORECAST_ERROR_S)
        return self.temp_c(times_s) + error_c

    def solar_per_kw(self, day: LocalDay, facing: Floats) -> Floats:
        """Output in kW per rated kW, with a row for each roof and a column for each ``CLOUD_STEP_S``.

        ``facing`` runs from -1 for a roof that faces east to 1 for one that faces west.
        """
        times_s = np.arange(day.start_s, day.end_s, CLOUD_STEP_S) + CLOUD_STEP_S // 2
        clear_sky = output_per_kw(times_s, latitude=self.latitude, longitude=self.longitude, facing=facing)
        return clear_sky * self._cloud_transmittance(times_s)

    def _cloud_transmittance(self, times_s: np.ndarray) -> Floats:
        """The share of the clear-sky output that passes the clouds, from a Markov chain of sun and shade.

        At random steps the choice of sun or shade is drawn again, with the cloud cover as the probability
        of shade.
        """
        step = times_s // CLOUD_STEP_S
        # A redraw changes the state only half of the time, so redraws are twice as frequent as spells.
        is_redrawn = self._rng.uniform("cloud change", step) < 2 * CLOUD_STEP_S / _SPELL_S
        is_shaded = self._rng.uniform("cloud", step) < self.cloud_cover(times_s)
        last_redrawn = np.maximum.accumulate(np.where(is_redrawn, np.arange(len(step)), 0))
        # Each spell of shade passes from 0.6 to 1.4 times the mean share.
        variation = 0.6 + 0.8 * self._rng.uniform("cloud thickness", step[last_redrawn])
        return np.where(is_shaded[last_redrawn], _SHADED_OUTPUT_SHARE * variation, 1.0)
