"""Recognise a water heater and its tariff from its own channel.

Mohseni, Rutovitz, Smith and McCoy (2023, sections 3.3 and 4.2) did this by eye: a heat pump by its
low power, a solar booster by its idle summer, and the tariff by the hours in which it runs.
"""

from typing import Literal

import msgspec
import numpy as np

from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.series import Day
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats, State
from wattshed_models.profiles.heyfield import WaterHeater, WaterRate

#: The channels that count as a water heater, best first.
HEATER_USES = ("hot_water", "controlled")

#: The report's heat pumps drew up to 1.25 kW, and the smallest common element is 1.8 kW.
_MOST_HEAT_PUMP_KW = 1.6
#: Summer over winter energy is about 0.5 for the report's elements, and 0.2 to 0.3 for its boosters.
_MOST_BOOSTER_SUMMER_SHARE = 0.35
_STANDBY_KWH = 0.1
_FEWEST_RUNS = 7
_RUNS_KEPT = 60
_FEWEST_SEASON_DAYS = 21
_SEASON_DAYS = 90
_TIMING_DECAY = 0.5 ** (1 / 14)
#: An hour wider than the tariffs' 23:00 to 07:00 and 13:00 to 16:00: many timers ignore summer time.
_EARLY_NIGHT = [22, 23, 0, 1, 2, 3, 4]
_NIGHT = [*_EARLY_NIGHT, 5, 6, 7]
_AFTERNOON = [13, 14, 15, 16]
_SUMMER, _WINTER = SEASONS.index("summer"), SEASONS.index("winter")


class WaterHeaterRecogniser(State):
    """``heater`` and ``rate`` are empty until the channel has shown them, and follow a change."""

    #: For each recent day on which it ran: the highest power, and the highest held for two readings.
    runs_kw: np.ndarray = msgspec.field(default_factory=lambda: np.empty((0, 2), np.float32))
    #: By season: days seen, and running means of their energy and of whether it stood idle.
    season_days: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(4))
    season_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(4))
    season_idle: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(4))
    #: Decayed energy by clock hour, over the days on which we did not steer it.
    timing_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(24))
    timed_runs: int = 0

    def learn(self, day: Day, power_kw: Floats | None = None) -> None:
        """``power_kw`` is the channel's day at its own step, where that is finer than an hour."""
        kwh = day.hot_water_kwh if day.hot_water_kwh is not None else day.controlled_kwh
        if kwh is None or np.isnan(kwh).any():
            return
        running_kwh = np.where(kwh > _STANDBY_KWH, kwh, 0.0)
        has_run = bool(running_kwh.any())
        season = SEASONS.index(day.local.season)
        days = self.season_days[season] = min(self.season_days[season] + 1, _SEASON_DAYS)
        self.season_kwh[season] += (running_kwh.sum() - self.season_kwh[season]) / days
        self.season_idle[season] += ((not has_run) - self.season_idle[season]) / days
        if not has_run:
            return
        power_kw = kwh if power_kw is None or np.isnan(power_kw).any() else power_kw
        run_kw = [power_kw.max(), np.minimum(power_kw[1:], power_kw[:-1]).max()]
        self.runs_kw = np.vstack([self.runs_kw[1 - _RUNS_KEPT :], run_kw], dtype=np.float32)
        if "hot_water" not in day.steered:
            by_clock_kwh = np.bincount(day.local.clock_hours, running_kwh, 24)
            self.timing_kwh = _TIMING_DECAY * self.timing_kwh + by_clock_kwh
            self.timed_runs = min(self.timed_runs + 1, _FEWEST_RUNS)

    @property
    def heater(self) -> WaterHeater | Literal[""]:
        if len(self.runs_kw) < _FEWEST_RUNS:
            return ""
        # Not the maximum: many heat pumps run a backup element about once a week.
        runs = len(self.runs_kw)
        lesser_peak_kw, peak_kw = np.sort(self.runs_kw[:, 0])[[runs * 3 // 10, runs * 7 // 10]]
        if peak_kw > _MOST_HEAT_PUMP_KW:
            return "solar_boost" if self._rests_in_summer() else "element"
        # An element's short bursts also average out low in coarse readings. But they hold no level
        # from one reading to the next, nor reach the same ceiling day after day.
        holds_level = np.mean(self.runs_kw[:, 1] > 0.7 * peak_kw) > 1 / 3
        has_ceiling = lesser_peak_kw > 0.9 * self.runs_kw[:, 0].max()
        return "heat_pump" if holds_level or has_ceiling else ""

    @property
    def rate(self) -> WaterRate | Literal[""]:
        if self.timed_runs < _FEWEST_RUNS:
            return ""
        share = self.timing_kwh / self.timing_kwh.sum()
        night, afternoon = share[_NIGHT].sum(), share[_AFTERNOON].sum()
        # A switched tank reheats as its window opens; one that only follows morning showers does not.
        if night + afternoon < 0.9 or share[_EARLY_NIGHT].sum() < 0.3:
            return "day"
        return "night_and_afternoon" if afternoon >= 0.05 else "night"

    def _rests_in_summer(self) -> bool:
        if self.season_days[_SUMMER] < _FEWEST_SEASON_DAYS:
            return False
        if self.season_days[_WINTER] < _FEWEST_SEASON_DAYS:
            # A plain element runs daily, if only to make up the tank's losses.
            return bool(self.season_idle[_SUMMER] > 0.5)
        return bool(self.season_kwh[_SUMMER] < _MOST_BOOSTER_SUMMER_SHARE * self.season_kwh[_WINTER])


def recognise_heater(series: SiteSeries) -> WaterHeaterRecogniser:
    """The recogniser after a whole history."""
    recogniser = WaterHeaterRecogniser()
    use = next((use for use in HEATER_USES if use in series.kwh), None)
    if use is not None:
        power_kw = series.kwh[use] * (3600 / series.step_s)
        for day in series.days():
            first = max(day.local.start_s - series.start_s, 0) // series.step_s
            recogniser.learn(day, power_kw[first : (day.local.end_s - series.start_s) // series.step_s])
    return recogniser
