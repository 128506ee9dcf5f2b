"""The grid search for the heating and cooling terms that best fit a series of daily energies.

The search is that of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013), section 4.3, except that it
tries heating and cooling together.

A *term* is the heating or the cooling part of the load. It begins at a *thermostat point*, and stops rising
at a *saturation point*.

A *hinge* is the series ``max(knot - temperature, 0)`` over the days, where the *knot* is a whole degree. A
candidate term is the hinge at its thermostat point less the hinge at its saturation point. The inner
products of the hinges therefore give the least-squares fit of every pair of candidates, with no separate
regression for any of them. Cooling is heating with the sign of the temperature reversed, so the two share
their code.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats

#: The sign that makes "colder than the thermostat" positive for heating, and "warmer" for cooling.
HEATING, COOLING = 1, -1
#: A candidate whose sum of squares is below this is constant, and can explain nothing.
_MIN_SUM_OF_SQUARES = 1e-6
#: A value this small, relative to the largest of its kind, is treated as floating-point error.
_RELATIVE_ROUNDING = 1e-9
#: Prevents a division by zero when a heating and a cooling candidate are parallel.
_MIN_SINE_SQUARED = 1e-9
#: A tiny extra penalty, as a share of the total sum of squares, so that the simpler of two equal fits wins.
_TIE_BREAK_SHARE = 1e-11


@dataclass(frozen=True)
class Grid:
    """The values that the search tries. Thermostat and saturation points are whole degrees Celsius.

    The weights span the report's range of 60% to 100%. The other defaults are our own.
    """

    #: The lowest and highest thermostat points.
    heating_thermostat_c: tuple[int, int] = (4, 22)
    cooling_thermostat_c: tuple[int, int] = (14, 30)
    #: Today's share in the blend of today's and yesterday's mean temperatures.
    weights: tuple[float, ...] = (1.0, 0.9, 0.8, 0.7, 0.6)
    #: The least distance from thermostat to saturation. With less, a term is a step and not a slope.
    min_span_c: int = 3
    #: The least number of days that must lie beyond a thermostat or saturation point, so that no one day
    #: sets a slope.
    min_days: int = 6


class Term(NamedTuple):
    """A heating or cooling term. The default is no term at all."""

    #: The temperature at which the load begins, or NaN if there is no such load.
    thermostat_c: float = math.nan
    #: The temperature at which the load stops rising, or NaN if it rises without limit.
    saturation_c: float = math.nan
    #: Today's share in the blend of today's and yesterday's mean temperatures.
    weight: float = 1.0
    kwh_per_c: float = 0.0

    def degrees(self, sign: int, today_c: Floats, yesterday_c: Floats) -> Floats:
        """``degrees_past_thermostat`` for this term."""
        return degrees_past_thermostat(
            sign,
            today_c=today_c,
            yesterday_c=yesterday_c,
            thermostat_c=self.thermostat_c,
            saturation_c=self.saturation_c,
            weight=self.weight,
        )


class ComplexityPenalty(NamedTuple):
    """How much a term, and a saturation point, must each reduce the squared error to be chosen.

    The unit is the variance of one day's error.
    """

    term: float = 0.0
    saturation: float = 0.0


NO_PENALTY = ComplexityPenalty()


def degrees_past_thermostat(
    sign: int,
    *,
    today_c: Floats,
    yesterday_c: Floats,
    thermostat_c: Floats | float,
    saturation_c: Floats | float,
    weight: Floats | float,
) -> Floats:
    """How far the blended temperature is past the thermostat point, up to the saturation point.

    The blend is the report's equation 2: ``weight * today + (1 - weight) * yesterday``. It represents
    the building's thermal lag. The result, in °C, is never negative, and is zero where the temperature or
    the thermostat is NaN. ``sign`` is ``HEATING`` or ``COOLING``.

    >>> days_c = np.array([20.0, 12.0, 0.0])
    >>> degrees_past_thermostat(
    ...     HEATING, today_c=days_c, yesterday_c=days_c, thermostat_c=15, saturation_c=5, weight=1.0
    ... ).tolist()
    [0.0, 3.0, 10.0]
    """
    blend_c = yesterday_c + weight * (today_c - yesterday_c)
    past_thermostat_c = np.fmax(sign * (thermostat_c - blend_c), 0.0)
    span_c = sign * (thermostat_c - saturation_c)
    return np.fmin(past_thermostat_c, span_c)


def search(
    kwh: Floats,
    today_c: Floats,
    yesterday_c: Floats,
    grid: Grid,
    *,
    fixed_regressors: Floats | None = None,
    penalty: ComplexityPenalty = NO_PENALTY,
) -> tuple[Term, Term]:
    """Find the heating and cooling terms with the least squared error, of all pairs on the grid.

    Neither slope may be negative, and the heating thermostat may not be above the cooling one.

    Parameters
    ----------
    kwh, today_c, yesterday_c
        Each day's energy, its mean temperature and that of the day before. None may be NaN.
    grid
        The values to try.
    fixed_regressors
        A column for each regressor that is in every fit. The default is a constant.
    penalty
        The improvement that each extra term or saturation point must bring.

    Examples
    --------
    >>> days_c = np.linspace(0, 25, 51)
    >>> heating, cooling = search(1 + 0.2 * np.maximum(15 - days_c, 0), days_c, days_c, Grid())
    >>> heating.thermostat_c, round(heating.kwh_per_c, 3), cooling.kwh_per_c
    (15.0, 0.2, 0.0)
    """
    if len(kwh) < 2 * grid.min_days:
        return Term(), Term()

    # Projecting the fixed regressors out of the energy and the hinges leaves a fit of two slopes.
    basis = _orthonormal_basis(np.ones((len(kwh), 1)) if fixed_regressors is None else fixed_regressors)
    rounding_kwh = _RELATIVE_ROUNDING * float(np.abs(kwh).max())
    residual_kwh = kwh - basis @ (kwh @ basis)
    total_squares = float(residual_kwh @ residual_kwh)
    if total_squares <= rounding_kwh**2 * len(kwh):
        return Term(), Term()
    heating = _Candidates(HEATING, today_c=today_c, yesterday_c=yesterday_c, grid=grid, basis=basis)
    cooling = _Candidates(COOLING, today_c=today_c, yesterday_c=yesterday_c, grid=grid, basis=basis)

    # From here on, candidates are scaled to unit length. The matrices have a row for each heating
    # candidate and a column for each cooling candidate. For a heating candidate h, a cooling candidate c and
    # the energy y, with cosine = h.c, least squares gives:
    #     cooling slope = (c.y - cosine * h.y) / (1 - cosine**2)
    #     heating slope = h.y - cosine * cooling slope
    #     explained sum of squares = (h.y)**2 + (c.y - cosine * h.y) * cooling slope
    heating_projection = heating.projections(residual_kwh)[:, None]
    cooling_projection = cooling.projections(residual_kwh)
    cosine = heating.cosines_with(cooling)
    cooling_after_heating = cooling_projection - cosine * heating_projection
    cooling_slope = cooling_after_heating / np.maximum(1 - cosine**2, _MIN_SINE_SQUARED)
    heating_slope = heating_projection - cosine * cooling_slope
    explained_squares = heating_projection**2 + cooling_after_heating * cooling_slope

    thermostats_overlap = heating.thermostats_c[:, None] > cooling.thermostats_c
    explained_squares[(heating_slope < 0) | (cooling_slope < 0) | thermostats_overlap] = -np.inf

    error_variance = max(total_squares - explained_squares.max(), 0.0) / len(kwh)
    tie_break = _TIE_BREAK_SHARE * total_squares
    term_cost = error_variance * penalty.term + tie_break
    saturation_cost = error_variance * penalty.saturation + tie_break
    explained_squares -= heating.costs(term_cost, saturation_cost)[:, None]
    explained_squares -= cooling.costs(term_cost, saturation_cost)

    row, column = divmod(int(explained_squares.argmax()), explained_squares.shape[1])
    return heating.term(row, heating_slope[row, column]), cooling.term(column, cooling_slope[row, column])


def _orthonormal_basis(regressors: Floats) -> Floats:
    vectors, singular_values, _ = np.linalg.svd(regressors, full_matrices=False)
    return vectors[:, singular_values > _RELATIVE_ROUNDING * singular_values[0]]


class _Candidates:
    """All the candidate terms for heating, or all for cooling.

    Each candidate is a pair of indices into ``hinges``: one for its thermostat and one for its saturation.
    Hinge 0 is all zeros and means "none", so candidate 0, which is the pair (0, 0), is no term.
    """

    def __init__(self, sign: int, *, today_c: Floats, yesterday_c: Floats, grid: Grid, basis: Floats) -> None:
        # Temperatures are multiplied by the sign here, so that cooling looks like heating.
        weights = np.array(grid.weights)
        blend_c = sign * (yesterday_c + weights[:, None] * (today_c - yesterday_c))
        limits_c = grid.heating_thermostat_c if sign == HEATING else grid.cooling_thermostat_c
        lowest_c, highest_c = sorted(sign * limit_c for limit_c in limits_c)
        # All heating thermostat points above the warmest day's temperature fit equally well. Only the lowest
        # of them is tried, because it attributes the least energy to heating.
        highest_c = min(highest_c, max(lowest_c, math.ceil(blend_c.max())))
        all_knots_c = np.arange(min(math.floor(blend_c.min()), highest_c), highest_c + 1.0)

        # The axes are weight, knot and day. Only the hinges with enough days beyond their knot are kept.
        all_hinges = np.maximum(all_knots_c[:, None] - blend_c[:, None, :], 0.0)
        has_enough_days = (all_hinges > 0).sum(axis=2) >= grid.min_days
        self.hinges = np.vstack([np.zeros(len(today_c)), all_hinges[has_enough_days]])
        self.hinges -= (self.hinges @ basis) @ basis.T
        weight_index, knot_index = np.nonzero(has_enough_days)
        knots_c = all_knots_c[knot_index]
        self._hinge_knots_c = np.concatenate([[np.nan], sign * knots_c + 0.0])  # Adding 0 removes -0.0.
        self._hinge_weights = np.concatenate([[1.0], weights[weight_index]])

        can_be_thermostat = knots_c >= lowest_c
        has_same_weight = weight_index[:, None] == weight_index
        is_wide_enough = knots_c[:, None] - knots_c >= grid.min_span_c
        is_candidate = np.zeros((len(self.hinges), len(self.hinges)), dtype=bool)
        is_candidate[0, 0] = True
        is_candidate[1:, 0] = can_be_thermostat
        is_candidate[1:, 1:] = can_be_thermostat[:, None] & has_same_weight & is_wide_enough
        self.thermostat_hinges, self.saturation_hinges = np.nonzero(is_candidate)
        #: The factor that scales each candidate to unit length, or 0 for a constant candidate.
        self.unit_scales = self._unit_scales()

    @property
    def thermostats_c(self) -> Floats:
        return self._hinge_knots_c[self.thermostat_hinges]

    def projections(self, kwh: Floats) -> Floats:
        """The inner product of ``kwh`` with each candidate at unit length."""
        products = self.hinges @ kwh
        return (products[self.thermostat_hinges] - products[self.saturation_hinges]) * self.unit_scales

    def cosines_with(self, other: "_Candidates") -> Floats:
        """The cosine of the angle between each of these candidates and each candidate of ``other``."""
        products = self.hinges @ other.hinges.T
        # Turn the columns from hinges into unit-length candidates, and then do the same to the rows.
        products = products[:, other.thermostat_hinges] - products[:, other.saturation_hinges]
        products = products * other.unit_scales
        products = products[self.thermostat_hinges] - products[self.saturation_hinges]
        return products * self.unit_scales[:, None]

    def costs(self, term_cost: float, saturation_cost: float) -> Floats:
        """Each candidate's penalty for having a thermostat and for having a saturation point."""
        return term_cost * (self.thermostat_hinges > 0) + saturation_cost * (self.saturation_hinges > 0)

    def term(self, index: int, unit_slope: float) -> Term:
        """One candidate as a term, given its fitted slope at unit length."""
        thermostat, saturation = self.thermostat_hinges[index], self.saturation_hinges[index]
        if not thermostat:
            return Term()
        return Term(
            thermostat_c=float(self._hinge_knots_c[thermostat]),
            saturation_c=float(self._hinge_knots_c[saturation]),
            weight=float(self._hinge_weights[thermostat]),
            kwh_per_c=float(unit_slope * self.unit_scales[index]),
        )

    def _unit_scales(self) -> Floats:
        # For hinges a and b, a candidate's squared length is (a - b).(a - b) = a.a - 2 a.b + b.b.
        gram = self.hinges @ self.hinges.T
        first, second = self.thermostat_hinges, self.saturation_hinges
        squares = gram[first, first] - 2 * gram[first, second] + gram[second, second]
        return np.where(squares > _MIN_SUM_OF_SQUARES, np.maximum(squares, _MIN_SUM_OF_SQUARES) ** -0.5, 0.0)
