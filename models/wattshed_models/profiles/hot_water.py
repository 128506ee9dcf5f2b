"""Recognise the type of a water heater, and its tariff, from its own channel.

Mohseni, Rutovitz, Smith and McCoy (2023, sections 3.3 and 4.2) did this by eye. They recognised a heat pump
by its low power, a solar booster by its idle summer, and the tariff by the hours in which the heater ran.
The thresholds here are our own, and have been checked only on simulated tanks.
"""

from typing import Literal

import msgspec
import numpy as np

from wattshed_models.core.local_time import HOUR_S, SEASONS
from wattshed_models.core.series import Day, water_heater_use
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats, State
from wattshed_models.profiles.heyfield import WaterHeater, WaterRate

#: An hour at or below this is standby. A *run* is a day with at least one hour above it.
_STANDBY_KWH = 0.1
#: The type and the tariff are each reported after this many runs.
_MIN_RUNS = 7
_MAX_RUNS_KEPT = 60

# The type of heater.
#: The report's heat pumps drew up to 1.25 kW, and the smallest common element is 1.8 kW.
_MAX_HEAT_PUMP_KW = 1.6
#: A low-power heater is a heat pump if it holds more than the first share of its usual peak for two
#: consecutive readings, in more than the second share of its runs.
_SUSTAINED_POWER_SHARE = 0.7
_MIN_SUSTAINED_RUN_SHARE = 1 / 3
#: A low-power heater is also a heat pump if about 70% of its runs exceed this share of its highest peak.
_STEADY_PEAK_SHARE = 0.9
#: Summer energy divided by winter energy is about 0.5 for the report's elements, and 0.2 to 0.3 for its
#: boosters.
_MAX_BOOSTER_SUMMER_SHARE = 0.35
#: A season's means are used once it has this many days.
_MIN_SEASON_DAYS = 21
#: After this many days, a season's means become moving averages with this time constant.
_MAX_SEASON_DAYS = 90
_SUMMER, _WINTER = SEASONS.index("summer"), SEASONS.index("winter")

# The tariff.
#: The energy by clock hour has a half-life of 14 runs.
_TIMING_DECAY = 0.5 ** (1 / 14)
#: The off-peak windows are 23:00 to 07:00 and 13:00 to 16:00. The lists below are wider, because many
#: timers ignore daylight saving.
_EARLY_NIGHT_HOURS = [22, 23, 0, 1, 2, 3, 4]
_NIGHT_HOURS = [*_EARLY_NIGHT_HOURS, 5, 6, 7]
_AFTERNOON_HOURS = [13, 14, 15, 16]
#: A heater is on an off-peak tariff if at least 90% of its energy is in the off-peak windows, and at least
#: 30% is in the early night. If at least 5% is in the afternoon, that tariff also has an afternoon boost.
_MIN_OFF_PEAK_SHARE = 0.9
_MIN_EARLY_NIGHT_SHARE = 0.3
_MIN_AFTERNOON_SHARE = 0.05


class WaterHeaterRecogniser(State):
    """Learns one site's water heater from its recent days, and so follows a change of heater or tariff."""

    #: A row for each recent run: its peak power, and the highest power that lasted for two readings.
    runs_kw: np.ndarray = msgspec.field(default_factory=lambda: np.empty((0, 2), np.float32))
    #: For each season: the days seen, the mean daily energy, and the share of days without a run.
    season_days: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(4))
    season_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(4))
    season_idle: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(4))
    #: An exponentially decaying sum of energy by clock hour. Days on which the heater followed our
    #: setpoints are left out.
    timing_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(24))
    #: The runs in ``timing_kwh``, counted no higher than ``_MIN_RUNS``.
    timed_runs: int = 0

    def learn(self, day: Day, power_kw: Floats | None = None) -> None:
        """Add a closed day, unless the heater's channel has a gap in it.

        ``power_kw`` is the heater's power through the day, if it was measured more often than hourly.
        """
        kwh = day.water_heater_kwh
        if kwh is None or np.isnan(kwh).any():
            return
        running_kwh = np.where(kwh > _STANDBY_KWH, kwh, 0.0)
        has_run = bool(running_kwh.any())

        season = SEASONS.index(day.local.season)
        days = min(self.season_days[season] + 1, _MAX_SEASON_DAYS)
        self.season_days[season] = days
        self.season_kwh[season] += (running_kwh.sum() - self.season_kwh[season]) / days
        self.season_idle[season] += ((not has_run) - self.season_idle[season]) / days
        if not has_run:
            return

        if power_kw is None or np.isnan(power_kw).any():
            power_kw = kwh  # An hour's kWh is its mean power in kW.
        sustained_kw = np.minimum(power_kw[1:], power_kw[:-1]).max()
        earlier_runs_kw = self.runs_kw[-(_MAX_RUNS_KEPT - 1) :]
        self.runs_kw = np.vstack([earlier_runs_kw, [power_kw.max(), sustained_kw]], dtype=np.float32)

        if "hot_water" not in day.steered:
            by_clock_kwh = np.bincount(day.local.clock_hours, weights=running_kwh, minlength=24)
            self.timing_kwh = _TIMING_DECAY * self.timing_kwh + by_clock_kwh
            self.timed_runs = min(self.timed_runs + 1, _MIN_RUNS)

    @property
    def heater(self) -> WaterHeater | Literal[""]:
        """The type of heater, or an empty string while it is unknown."""
        run_count = len(self.runs_kw)
        if run_count < _MIN_RUNS:
            return ""
        peaks_kw, sustained_kw = self.runs_kw.T
        # The test uses the 70th percentile of the peaks and not the maximum, because many heat pumps run a
        # backup element once a week.
        p30_peak_kw, p70_peak_kw = np.sort(peaks_kw)[[run_count * 3 // 10, run_count * 7 // 10]]
        if p70_peak_kw > _MAX_HEAT_PUMP_KW:
            return "solar_boost" if self._is_mostly_idle_in_summer() else "element"

        # In coarse readings, an element's short bursts also average out to a low power. But that power
        # neither lasts from one reading to the next, nor is the same from day to day.
        is_sustained = np.mean(sustained_kw > _SUSTAINED_POWER_SHARE * p70_peak_kw) > _MIN_SUSTAINED_RUN_SHARE
        has_steady_peak = p30_peak_kw > _STEADY_PEAK_SHARE * peaks_kw.max()
        return "heat_pump" if is_sustained or has_steady_peak else ""

    @property
    def rate(self) -> WaterRate | Literal[""]:
        """The heater's tariff, or an empty string while it is unknown."""
        if self.timed_runs < _MIN_RUNS:
            return ""
        share = self.timing_kwh / self.timing_kwh.sum()
        afternoon_share = share[_AFTERNOON_HOURS].sum()
        off_peak_share = share[_NIGHT_HOURS].sum() + afternoon_share
        # An off-peak tank reheats as soon as its window opens. This tells it from an always-on tank that
        # reheats after early morning showers, which also falls within the night hours.
        early_night_share = share[_EARLY_NIGHT_HOURS].sum()
        if off_peak_share < _MIN_OFF_PEAK_SHARE or early_night_share < _MIN_EARLY_NIGHT_SHARE:
            return "day"
        return "night_and_afternoon" if afternoon_share >= _MIN_AFTERNOON_SHARE else "night"

    def _is_mostly_idle_in_summer(self) -> bool:
        if self.season_days[_SUMMER] < _MIN_SEASON_DAYS:
            return False
        if self.season_days[_WINTER] < _MIN_SEASON_DAYS:
            # There is no winter to compare with, but a plain element runs every day to make up its losses.
            return bool(self.season_idle[_SUMMER] > 0.5)
        return bool(self.season_kwh[_SUMMER] < _MAX_BOOSTER_SUMMER_SHARE * self.season_kwh[_WINTER])


def recognise_heater(series: SiteSeries) -> WaterHeaterRecogniser:
    """A recogniser that has learned a site's whole history."""
    recogniser = WaterHeaterRecogniser()
    use = water_heater_use(series.kwh)
    if use is None:
        return recogniser
    power_kw = series.kwh[use] * (HOUR_S / series.step_s)
    for day in series.days():
        first = max(day.local.start_s - series.start_s, 0) // series.step_s
        end = (day.local.end_s - series.start_s) // series.step_s
        recogniser.learn(day, power_kw[first:end])
    return recogniser
