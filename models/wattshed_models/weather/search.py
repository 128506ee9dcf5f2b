"""The grid search for thermostat, saturation and the weight of today, for heating and cooling at once.

Every candidate is the difference of two hinge functions of temperature. So one Gram matrix of the
hinges gives the squared error of every pair of candidates, and no regression is run for any of them.
Cooling is heating with the sign of the temperature turned, and shares its code.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats

HEATING, COOLING = 1, -1


@dataclass(frozen=True)
class Grid:
    """What the search tries. Thermostat and saturation points are whole degrees."""

    heating_thermostat_c: tuple[int, int] = (4, 22)
    cooling_thermostat_c: tuple[int, int] = (14, 30)
    #: Today's share of the blend of today's and yesterday's mean temperature.
    weights: tuple[float, ...] = (1.0, 0.9, 0.8, 0.7, 0.6)
    #: From thermostat to saturation. Any closer, and the term is a step rather than a slope.
    narrowest_c: int = 3
    #: Days that must lie past a thermostat or saturation point, so that no one day sets a slope.
    fewest_days: int = 6


class Term(NamedTuple):
    """Heating or cooling. With no thermostat there is none; with no saturation it rises without limit."""

    thermostat_c: float = math.nan
    saturation_c: float = math.nan
    weight: float = 1.0
    kwh_per_c: float = 0.0


class Evidence(NamedTuple):
    """The fall in squared error, in units of one day's error variance, that each choice must bring."""

    term: float = 0.0
    saturation: float = 0.0


def degrees(
    sign: int, today_c: Floats, yesterday_c: Floats, thermostat_c: Floats | float,
    saturation_c: Floats | float, weight: Floats | float,
) -> Floats:  # fmt: skip
    """How far the blended temperature is past the thermostat, up to saturation. Never negative."""
    blend_c = yesterday_c + weight * (today_c - yesterday_c)
    return np.fmin(np.fmax(sign * (thermostat_c - blend_c), 0.0), sign * (thermostat_c - saturation_c))


class _Candidates:
    """One side's hinges, and the candidates as pairs of them. Candidate 0, like hinge 0, is nothing."""

    def __init__(self, sign: int, today_c: Floats, yesterday_c: Floats, grid: Grid) -> None:
        weights = np.array(grid.weights)
        blend_c = sign * (yesterday_c + weights[:, None] * (today_c - yesterday_c))
        limits = grid.heating_thermostat_c if sign == HEATING else grid.cooling_thermostat_c
        lowest, highest = sorted(sign * limit for limit in limits)
        # Thermostats beyond the mildest day all fit alike. The nearest claims the least energy.
        highest = min(highest, max(lowest, math.ceil(blend_c.max())))
        knots_c = np.arange(min(math.floor(blend_c.min()), highest), highest + 1.0)
        hinges = np.maximum(knots_c[:, None] - blend_c[:, None, :], 0.0)
        is_seen = (hinges > 0).sum(axis=2) >= grid.fewest_days
        self.hinges = np.vstack([np.zeros(len(today_c)), hinges[is_seen]])

        weight_of, knot_of = np.nonzero(is_seen)
        knot_c = knots_c[knot_of]
        is_thermostat = knot_c >= lowest
        saturates = (weight_of[:, None] == weight_of) & (knot_c[:, None] - knot_c >= grid.narrowest_c)
        pairs = np.zeros((len(knot_c) + 1,) * 2, dtype=bool)
        pairs[0, 0], pairs[1:, 0], pairs[1:, 1:] = True, is_thermostat, saturates & is_thermostat[:, None]
        self.starts, self.ends = np.nonzero(pairs)
        self._knot_c = np.concatenate([[np.nan], sign * knot_c + 0.0])
        self._weight = np.concatenate([[1.0], weights[weight_of]])

    def remove(self, basis: Floats) -> None:
        self.hinges -= (self.hinges @ basis) @ basis.T

    def score(self, kwh: Floats) -> tuple[Floats, Floats]:
        """Each candidate's inverse length, and its product with ``kwh`` once scaled to unit length."""
        gram, products = self.hinges @ self.hinges.T, self.hinges @ kwh
        starts, ends = self.starts, self.ends
        squares = gram[starts, starts] - 2 * gram[starts, ends] + gram[ends, ends]
        inverse = np.where(squares > 1e-6, np.maximum(squares, 1e-6) ** -0.5, 0.0)
        return inverse, (products[starts] - products[ends]) * inverse

    def cost(self, evidence: Evidence) -> Floats:
        return evidence.term * (self.starts > 0) + evidence.saturation * (self.ends > 0)

    @property
    def thermostats_c(self) -> Floats:
        return self._knot_c[self.starts]

    def term(self, index: int, kwh_per_c: float) -> Term:
        start, end = self.starts[index], self.ends[index]
        values = (self._knot_c[start], self._knot_c[end], self._weight[start], kwh_per_c)
        return Term(*map(float, values)) if start else Term()


def search(
    kwh: Floats, today_c: Floats, yesterday_c: Floats, grid: Grid,
    others: Floats | None = None, evidence: Evidence | None = None,
) -> tuple[Term, Term]:  # fmt: skip
    """The heating and cooling terms with the least squared error, of all pairs on the grid.

    ``others`` has a column for each regressor that is always in the fit: by default the constant.
    Both slopes must be positive, and heating must stop before cooling starts.
    """
    if len(kwh) < 2 * grid.fewest_days:
        return Term(), Term()
    vectors, sizes, _ = np.linalg.svd(np.ones((len(kwh), 1)) if others is None else others, False)
    basis = vectors[:, sizes > 1e-9 * sizes[0]]
    rounding = 1e-9 * float(np.abs(kwh).max())
    kwh = kwh - basis @ (kwh @ basis)
    total = float(kwh @ kwh)
    if total <= rounding**2 * len(kwh):
        return Term(), Term()
    heating, cooling = (_Candidates(sign, today_c, yesterday_c, grid) for sign in (HEATING, COOLING))
    heating.remove(basis)
    cooling.remove(basis)
    (heat_inverse, heat_fit), (cool_inverse, cool_fit) = heating.score(kwh), cooling.score(kwh)

    cross = heating.hinges @ cooling.hinges.T
    cross = (cross[:, cooling.starts] - cross[:, cooling.ends]) * cool_inverse
    cosine = (cross[heating.starts] - cross[heating.ends]) * heat_inverse[:, None]
    # What cooling explains of the error that heating leaves.
    left = cool_fit - cosine * heat_fit[:, None]
    cool_slope = left / np.maximum(1 - cosine**2, 1e-9)
    heat_slope = heat_fit[:, None] - cosine * cool_slope
    gain = heat_fit[:, None] ** 2 + left * cool_slope
    overlaps = heating.thermostats_c[:, None] > cooling.thermostats_c
    gain[(heat_slope < 0) | (cool_slope < 0) | overlaps] = -np.inf

    # The small least cost settles ties in favour of the simpler model.
    variance = max(total - gain.max(), 0.0) / len(kwh)
    costs = Evidence(*(variance * needed + 1e-11 * total for needed in evidence or Evidence()))
    gain -= heating.cost(costs)[:, None]
    gain -= cooling.cost(costs)
    heat, cool = divmod(int(gain.argmax()), gain.shape[1])
    return (
        heating.term(heat, heat_slope[heat, cool] * heat_inverse[heat]),
        cooling.term(cool, cool_slope[heat, cool] * cool_inverse[cool]),
    )
