"""Hot-water draws: Poisson counts and Weibull sizes in eight periods of the day.

From Azuatalam, Chapman and Verbič (2020), section III-B. Litres are those taken from the tank.
"""

from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, pdtr

from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import HotWater
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats
from wattshed_models.profiles import heyfield
from wattshed_models.synthesis.keyed_rng import KeyedRng

PERIODS = 8
PERIOD_HOURS = 3
#: The first period starts at 23:00.
FIRST_HOUR = 23

#: Assumed where nothing is measured: mostly taps, with a tail of showers.
DEFAULT_DRAW_L = 9.0
DEFAULT_SHAPE = 1.2

_MOST_DRAWS = 60
_FEWEST_FOR_A_SHAPE = 10
#: Below this mean power the heater is taken to be off.
_HEATING_KW = 0.1
#: A heater is on a timer if three periods each have less than this share of its energy.
_IDLE_SHARE = 0.01


class Draws(NamedTuple):
    """Draws in no order: which of the asked-for home-days, the clock hour, and the size."""

    row: np.ndarray
    hour: Floats
    litres: Floats


class DrawModel(msgspec.Struct, frozen=True):
    """For each period: the mean number of draws, and the Weibull scale and shape of their sizes."""

    counts: tuple[float, ...]
    scales_l: tuple[float, ...]
    shapes: tuple[float, ...]

    @property
    def period_l(self) -> Floats:
        return np.multiply(self.counts, self.scales_l) * gamma(1 + 1 / np.array(self.shapes))

    @property
    def daily_l(self) -> float:
        return float(self.period_l.sum())

    def scaled(self, factor: float) -> "DrawModel":
        return DrawModel(tuple(factor * count for count in self.counts), self.scales_l, self.shapes)

    def sample(self, chance: KeyedRng, home: ArrayLike, day: ArrayLike, busyness: ArrayLike = 1.0) -> Draws:
        """Draws for each pair of home and day number. ``busyness`` multiplies a pair's counts."""
        home, day, busyness = (each.ravel() for each in np.broadcast_arrays(home, day, busyness))
        uniform = chance.uniform("draw count", home[:, None], day[:, None], np.arange(PERIODS))
        counts = _poisson(uniform.ravel(), (busyness[:, None] * self.counts).ravel())
        cell = np.repeat(np.arange(len(counts)), counts)
        row, period = np.divmod(cell, PERIODS)
        keys = home[row], day[row], period, np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
        hour = (FIRST_HOUR + PERIOD_HOURS * (period + chance.uniform("draw time", *keys))) % 24
        size = (-np.log(chance.uniform("draw size", *keys))) ** (1 / np.array(self.shapes)[period])
        return Draws(row, hour, np.array(self.scales_l)[period] * size)


def _poisson(uniform: Floats, mean: Floats) -> np.ndarray:
    counts = np.zeros(len(uniform), np.intp)
    rising = np.arange(len(uniform))
    for count in range(_MOST_DRAWS):
        rising = rising[pdtr(count, mean[rising]) < uniform[rising]]
        if not len(rising):
            break
        counts[rising] += 1
    return counts


def _period_of(hour: ArrayLike) -> np.ndarray:
    return ((np.asarray(hour) - FIRST_HOUR) % 24 // PERIOD_HOURS).astype(np.intp)


def electricity_needs(tank: HotWater) -> tuple[float, float]:
    """The kWh that replace a litre drawn, and the kW that make up standing loss, on the thermostat."""
    physics = TankPhysics.of(tank)
    held_c = (tank.cut_in_c + tank.cut_out_c) / 2
    kwh_per_l = (held_c - tank.inlet_temp_c) / tank.volume_l / physics.kelvin_per_kwh
    return kwh_per_l, physics.loss_per_hour * (held_c - tank.air_temp_c) / physics.kelvin_per_kwh


@cache
def default_draws(occupants: float = heyfield.TYPICAL_OCCUPANTS) -> DrawModel:
    """Timed and sized as Heyfield's day-rate elements imply, once standing loss is taken out."""
    kwh_per_l, standing_kw = electricity_needs(HotWater())
    hourly_kwh = np.mean([heyfield.hot_water_kwh(season, "element") for season in SEASONS], axis=0)
    drawn_kwh = np.maximum(hourly_kwh - standing_kw / heyfield.TYPICAL_OCCUPANTS, 0.0)
    period_l = occupants * np.bincount(_period_of(np.arange(24)), drawn_kwh) / kwh_per_l
    scale_l = DEFAULT_DRAW_L / float(gamma(1 + 1 / DEFAULT_SHAPE))
    counts = tuple((period_l / DEFAULT_DRAW_L).tolist())
    return DrawModel(counts, (scale_l,) * PERIODS, (DEFAULT_SHAPE,) * PERIODS)


def fit_draws(heater_kwh: Floats, tank: HotWater) -> DrawModel | None:
    """Fit to a heater's electricity, given as a row per whole day. ``None`` if it never draws.

    Each run of heating counts as one draw, less its share of standing loss. A heater on a timer
    shows how much is drawn but not when, so it keeps the default timing.
    """
    days, slots = heater_kwh.shape
    kwh_per_l, standing_kw = electricity_needs(tank)
    kwh = np.where(heater_kwh > _HEATING_KW * 24 / slots, heater_kwh, 0.0).ravel()
    daily_l = (kwh.sum() / days - 24 * standing_kw) / kwh_per_l
    if daily_l <= 0:
        return None
    is_start = (kwh > 0) & (np.concatenate([[0.0], kwh[:-1]]) == 0)
    run_kwh = np.add.reduceat(kwh, np.flatnonzero(is_start))
    period = _period_of(np.flatnonzero(is_start) % slots * 24 / slots)
    shares = np.bincount(_period_of(np.arange(len(kwh)) % slots * 24 / slots), kwh) / kwh.sum()
    if np.count_nonzero(shares < _IDLE_SHARE) >= 3 or len(run_kwh) < days / 2:
        return default_draws().scaled(daily_l / default_draws().daily_l)
    litres = run_kwh * (daily_l * days / run_kwh.sum())
    fits = [_weibull(litres[period == each]) for each in range(PERIODS)]
    counts = np.bincount(period, minlength=PERIODS) / days
    return DrawModel(tuple(counts.tolist()), *zip(*fits, strict=True))


def _weibull(litres: Floats) -> tuple[float, float]:
    """Scale and shape by Justus's moment formula, which keeps the mean exactly."""
    if not len(litres):
        return DEFAULT_DRAW_L, DEFAULT_SHAPE
    shape = DEFAULT_SHAPE
    if len(litres) >= _FEWEST_FOR_A_SHAPE:
        shape = float(np.clip(litres.std() / litres.mean(), 0.1, 2.0) ** -1.086)
    return float(litres.mean() / gamma(1 + 1 / shape)), shape
