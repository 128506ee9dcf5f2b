"""A statistical model of hot-water draws.

The source is Azuatalam, Chapman and Verbič (2020), section III-B. In each of eight three-hour periods, the
number of draws is Poisson, their times are uniform and their sizes are Weibull. Volumes are litres taken
from the tank, before any mixing with cold water.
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

#: The mean size and Weibull shape of a draw where none was measured. They are our own assumptions, and
#: give mostly small draws at taps, with a tail of showers.
DEFAULT_DRAW_L = 9.0
DEFAULT_SHAPE = 1.2

#: The Poisson number of draws in one period is limited to this.
_MAX_DRAWS_PER_PERIOD = 60
#: A period with fewer measured draws than this keeps the default shape.
_MIN_DRAWS_FOR_SHAPE = 10
#: In Justus's formula, the Weibull shape is the coefficient of variation raised to this power.
_JUSTUS_EXPONENT = -1.086
#: The coefficient of variation is limited to this range, our own choice, to keep the shape plausible.
_VARIATION_LIMITS = (0.1, 2.0)
#: A heater is taken to be off at or below this mean power.
_STANDBY_KW = 0.1
#: A heater is taken to be on a timer if at least ``_MIN_IDLE_PERIODS`` periods each have less than
#: ``_IDLE_SHARE`` of its energy.
_MIN_IDLE_PERIODS = 3
_IDLE_SHARE = 0.01


class Draws(NamedTuple):
    """Sampled draws, in no particular order."""

    #: The index of each draw's home and day, among the pairs that were asked for.
    row: np.ndarray
    #: The time of day, in hours.
    hour: Floats
    litres: Floats


class TankElectricity(NamedTuple):
    """The electricity that a tank needs to stay at its thermostat's mean temperature."""

    #: To replace one litre that is drawn.
    kwh_per_l: float
    #: To make up its standing loss.
    standing_kw: float


class DrawModel(msgspec.Struct, frozen=True):
    """One home's draws. Each field has a value for each of the eight periods."""

    #: The mean number of draws.
    counts: tuple[float, ...]
    #: The Weibull scale and shape of their sizes.
    scales_l: tuple[float, ...]
    shapes: tuple[float, ...]

    @property
    def period_l(self) -> Floats:
        """The mean volume drawn in each period."""
        return np.multiply(self.counts, self.scales_l) * gamma(1 + 1 / np.array(self.shapes))

    @property
    def daily_l(self) -> float:
        """The mean volume drawn in a day."""
        return float(self.period_l.sum())

    def scaled(self, factor: float) -> "DrawModel":
        """The same model with ``factor`` times as many draws."""
        return DrawModel(tuple(factor * count for count in self.counts), self.scales_l, self.shapes)

    def sample(self, rng: KeyedRng, home: ArrayLike, day: ArrayLike, count_factor: ArrayLike = 1.0) -> Draws:
        """Draws for each pair of home number and day number. The three arrays broadcast together.

        ``count_factor`` multiplies a pair's mean number of draws.
        """
        home, day, count_factor = (values.ravel() for values in np.broadcast_arrays(home, day, count_factor))
        # A cell is one three-hour period of one home on one day.
        uniform = rng.uniform("draw count", home[:, None], day[:, None], np.arange(PERIODS))
        mean_counts = count_factor[:, None] * self.counts
        counts = _poisson_quantile(uniform.ravel(), mean_counts.ravel())

        # From here on, the arrays have an element for each draw.
        cell = np.repeat(np.arange(len(counts)), counts)
        row, period = np.divmod(cell, PERIODS)
        first_draw_of_cell = np.cumsum(counts) - counts
        number_in_cell = np.arange(len(cell)) - first_draw_of_cell[cell]
        keys = (home[row], day[row], period, number_in_cell)
        hour = (FIRST_HOUR + PERIOD_HOURS * (period + rng.uniform("draw time", *keys))) % 24
        unit_weibull = (-np.log(rng.uniform("draw size", *keys))) ** (1 / np.array(self.shapes)[period])
        return Draws(row=row, hour=hour, litres=np.array(self.scales_l)[period] * unit_weibull)


def electricity_needs(tank: HotWater) -> TankElectricity:
    """The electricity that a tank needs for each litre drawn, and for its standing loss."""
    physics = TankPhysics.of(tank)
    mean_temp_c = (tank.cut_in_c + tank.cut_out_c) / 2
    return TankElectricity(
        kwh_per_l=(mean_temp_c - tank.inlet_temp_c) / tank.volume_l / physics.kelvin_per_kwh,
        standing_kw=physics.loss_per_hour * (mean_temp_c - tank.air_temp_c) / physics.kelvin_per_kwh,
    )


@cache
def default_draws(occupants: float = heyfield.TYPICAL_OCCUPANTS) -> DrawModel:
    """The draws that are assumed for a home whose water heater is not metered.

    They account for the electricity of a resistive heater with no timer, less its standing loss. That
    electricity is from the Heyfield report (Mohseni, Rutovitz, Smith and McCoy, 2023).
    """
    kwh_per_l, standing_kw = electricity_needs(HotWater())
    per_occupant_kwh = np.mean([heyfield.hot_water_kwh(season, "element") for season in SEASONS], axis=0)
    drawn_kwh = np.maximum(per_occupant_kwh - standing_kw / heyfield.TYPICAL_OCCUPANTS, 0.0)
    period_l = occupants * np.bincount(_period_of(np.arange(24)), weights=drawn_kwh) / kwh_per_l
    scale_l = DEFAULT_DRAW_L / float(gamma(1 + 1 / DEFAULT_SHAPE))
    return DrawModel(
        counts=tuple((period_l / DEFAULT_DRAW_L).tolist()),
        scales_l=(scale_l,) * PERIODS,
        shapes=(DEFAULT_SHAPE,) * PERIODS,
    )


def fit_draws(heater_kwh: Floats, tank: HotWater) -> DrawModel | None:
    """Fit a model to a heater's electricity, given as kWh with a row for each day and equal intervals.

    Each run of heating counts as one draw, less its share of the standing loss. A heater on a timer shows
    how much is drawn but not when, so it gets the default timing. Returns ``None`` if the heater uses no
    more than its standing loss.
    """
    days, slots = heater_kwh.shape
    kwh_per_l, standing_kw = electricity_needs(tank)
    kwh = np.where(heater_kwh > _STANDBY_KW * 24 / slots, heater_kwh, 0.0).ravel()
    daily_l = (kwh.sum() / days - 24 * standing_kw) / kwh_per_l
    if daily_l <= 0:
        return None

    previous_kwh = np.concatenate([[0.0], kwh[:-1]])
    run_starts = np.flatnonzero((kwh > 0) & (previous_kwh == 0))
    run_kwh = np.add.reduceat(kwh, run_starts)
    period_of_slot = _period_of(np.arange(len(kwh)) % slots * 24 / slots)
    period_shares = np.bincount(period_of_slot, weights=kwh) / kwh.sum()
    is_on_timer = np.count_nonzero(period_shares < _IDLE_SHARE) >= _MIN_IDLE_PERIODS
    has_too_few_runs = len(run_kwh) < days / 2
    if is_on_timer or has_too_few_runs:
        return default_draws().scaled(daily_l / default_draws().daily_l)

    run_l = run_kwh * (daily_l * days / run_kwh.sum())
    period_of_run = period_of_slot[run_starts]
    scales_l, shapes = zip(
        *(_fit_weibull(run_l[period_of_run == period]) for period in range(PERIODS)), strict=True
    )
    counts = np.bincount(period_of_run, minlength=PERIODS) / days
    return DrawModel(counts=tuple(counts.tolist()), scales_l=scales_l, shapes=shapes)


def _period_of(hour: ArrayLike) -> np.ndarray:
    return ((np.asarray(hour) - FIRST_HOUR) % 24 // PERIOD_HOURS).astype(np.intp)


def _poisson_quantile(probability: Floats, mean: Floats) -> np.ndarray:
    """For each element, the smallest count whose Poisson cumulative probability reaches ``probability``."""
    counts = np.zeros(len(probability), np.intp)
    unfinished = np.arange(len(probability))
    for count in range(_MAX_DRAWS_PER_PERIOD):
        unfinished = unfinished[pdtr(count, mean[unfinished]) < probability[unfinished]]
        if not len(unfinished):
            break
        counts[unfinished] += 1
    return counts


def _fit_weibull(litres: Floats) -> tuple[float, float]:
    """The Weibull scale and shape by Justus's method of moments, which keeps the mean exactly."""
    if not len(litres):
        return DEFAULT_DRAW_L, DEFAULT_SHAPE
    shape = DEFAULT_SHAPE
    if len(litres) >= _MIN_DRAWS_FOR_SHAPE:
        variation = np.clip(litres.std() / litres.mean(), *_VARIATION_LIMITS)
        shape = float(variation**_JUSTUS_EXPONENT)
    scale_l = float(litres.mean() / gamma(1 + 1 / shape))
    return scale_l, shape
