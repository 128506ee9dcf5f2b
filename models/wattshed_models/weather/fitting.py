"""Two methods of fitting the weather model's parameters to a table of days.

For each day type (weekday or weekend) and clock hour, the model is::

    kWh = base + heating slope * heating degrees + cooling slope * cooling degrees

The *degrees* are how far the day's temperature is past a thermostat point, up to a saturation point. A *term*
is the heating or the cooling part. A *search* tries a grid of thermostat points, saturation points and
weights of today's temperature against yesterday's temperature, and keeps the terms with the least squared
error.

``sintef`` is the method of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013): a separate search for each
hour and day type. It was made for groups of homes, and on one home its 48 searches mostly fit noise.

``pooled`` is our own. It runs one search on whole days, and then fits a slope for each hour and day type.
Each slope is *shrunk*, which means moved part of the way, towards the slopes of the neighbouring hours. The
constants of this method were tuned on half of the homes in ``benchmarks.weather``.
"""

from typing import Literal, NamedTuple

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import known_count, known_mean
from wattshed_models.core.state import Floats
from wattshed_models.weather.occupancy import unoccupied_days
from wattshed_models.weather.parameters import SLOPE, WeatherParameters
from wattshed_models.weather.search import COOLING, HEATING, ComplexityPenalty, Grid, Term, search
from wattshed_models.weather.table import DAY_TYPES, EXPORT_THRESHOLD_KWH, WeatherDays

Method = Literal["pooled", "sintef"]

#: A season with fewer days than this is fitted to the whole record.
_MIN_SEASON_DAYS = 14
#: A term is kept only if it lowers the sum of squared errors by 8 times the variance of one day's error,
#: and a saturation point only if it does so by a further 12 times. These thresholds are higher than
#: independent errors would need, because a home's errors are correlated from day to day.
_PENALTY = ComplexityPenalty(term=8.0, saturation=12.0)
#: The search on whole days uses a day only if it has at least this share of the measured hours of the most
#: complete day.
_MIN_SEARCH_COVERAGE = 0.75
#: A clock hour that exports on more than this share of days is taken to have unmetered solar.
_SOLAR_EXPORT_SHARE = 0.05
#: Hours with unmetered solar are left out of the search, if at least this many other hours have readings.
_MIN_HOURS_WITHOUT_SOLAR = 6
#: An hour needs at least this many measured days to have a slope of its own.
_MIN_DAYS_FOR_SLOPE = 8
#: How far an hour's slope is expected to differ from the slopes of its neighbours, as a standard deviation
#: divided by the whole-day slope. A smaller value shrinks the slopes more.
_HOUR_PRIOR_SHARE = 0.3
#: How far a day type's slope is expected to differ from the slope of its hour, as a standard deviation
#: divided by that slope, or by the whole-day slope if that is larger.
_DAY_TYPE_PRIOR_SHARE = 0.15
#: A day type with few days, compared with this number, has its base load shrunk towards the mean of both
#: types.
_BASE_PRIOR_DAYS = 8.0
#: Each hour's regression has a constant for each day type, a heating slope and a cooling slope.
_REGRESSOR_COUNT = len(DAY_TYPES) + 2
#: Added to the diagonal of the normal equations, to keep them solvable if a term or day type is absent.
_DIAGONAL_PADDING = 1e-9
# These two prevent a division by zero, when a term has no degrees and when a fit is exact.
_MIN_DEGREE_DAYS = 1e-9
_MIN_ERROR_VARIANCE = 1e-12


class _SeasonFit(NamedTuple):
    """The arrays of ``WeatherParameters`` for one season."""

    base_kwh: Floats
    heating: Floats
    cooling: Floats


class _HourlyRegression(NamedTuple):
    """A separate least-squares fit for each clock hour."""

    #: The slopes in kWh per degree, with a row for heating and a row for cooling.
    slopes: Floats
    #: The variance of each of those estimates.
    slope_variances: Floats
    #: The errors of the fit by day and hour, which are zero where the hour was not measured.
    errors_kwh: Floats
    #: The variance of those errors, by hour.
    error_variance: Floats


def fit_parameters(
    table: WeatherDays, method: Method = "pooled", by_season: bool = False, grid: Grid | None = None
) -> WeatherParameters:
    """Fit the model to the days that have a temperature. If none has, the model is the base load alone."""
    if method not in _FIT_BY_METHOD:
        raise InputError(f"unknown weather method {method!r}; expected pooled or sintef")
    fit_season = _FIT_BY_METHOD[method]
    is_usable = table.is_usable
    if is_usable.any():
        tables = _season_tables(table.rows(is_usable)) if by_season else [table.rows(is_usable)]
        fits = [fit_season(season_table, grid or Grid()) for season_table in tables]
    else:
        base_kwh = _base_kwh(table.kwh, table)
        fits = [_SeasonFit(base_kwh, heating=_for_every_hour(Term()), cooling=_for_every_hour(Term()))]
    return WeatherParameters(
        base_kwh=np.stack([fit.base_kwh for fit in fits]),
        heating=np.stack([fit.heating for fit in fits], axis=1),
        cooling=np.stack([fit.cooling for fit in fits], axis=1),
    )


def _season_tables(table: WeatherDays) -> list[WeatherDays]:
    seasons = [table.rows(table.seasons == season) for season in range(len(SEASONS))]
    return [season if len(season.kwh) >= _MIN_SEASON_DAYS else table for season in seasons]


def _for_every_hour(term: Term) -> Floats:
    """An array by field, day type and clock hour that holds the same term throughout."""
    return np.tile(np.array(term)[:, None, None], (1, len(DAY_TYPES), 24))


def _daily_degrees(table: WeatherDays, heating: Term, cooling: Term) -> Floats:
    """A row of each day's heating degrees, and a row of its cooling degrees."""
    heating_degrees = heating.degrees(HEATING, table.today_c, table.yesterday_c)
    cooling_degrees = cooling.degrees(COOLING, table.today_c, table.yesterday_c)
    return np.array([heating_degrees, cooling_degrees])


def _fit_each_hour(table: WeatherDays, grid: Grid) -> _SeasonFit:
    """Fit by the ``sintef`` method, with a separate search for each day type and clock hour."""
    fit = _SeasonFit(
        _base_kwh(table.kwh, table), heating=_for_every_hour(Term()), cooling=_for_every_hour(Term())
    )
    for day_type, hour in np.ndindex(len(DAY_TYPES), 24):
        days = table.rows((table.day_types == day_type) & ~np.isnan(table.kwh[:, hour]))
        if not len(days.kwh):
            continue
        heating, cooling = search(days.kwh[:, hour], days.today_c, days.yesterday_c, grid)
        slopes = np.array([heating.kwh_per_c, cooling.kwh_per_c])
        weather_kwh = slopes @ _daily_degrees(days, heating, cooling)
        fit.base_kwh[day_type, hour] = np.mean(days.kwh[:, hour] - weather_kwh)
        fit.heating[:, day_type, hour] = heating
        fit.cooling[:, day_type, hour] = cooling
    return fit


def _fit_pooled(table: WeatherDays, grid: Grid) -> _SeasonFit:
    """Fit by the ``pooled`` method, with one search on the occupied days and then a slope for each hour."""
    is_occupied = ~unoccupied_days(table)
    occupied = table.rows(is_occupied)
    has_solar = _hours_with_unmetered_solar(occupied.kwh)
    heating, cooling = _search_whole_days(occupied, grid, hours=~has_solar)
    slopes = _hourly_slopes(occupied, heating, cooling)
    # Weak winter sun looks like heating, so the slopes of the solar hours are capped at the mean slope of
    # the other hours.
    mean_slopes = slopes[..., ~has_solar].mean(axis=-1, keepdims=True)
    slopes[..., has_solar] = np.minimum(slopes[..., has_solar], mean_slopes)

    # So far, days on which the home was empty were left out. To keep the total energy right, each slope is
    # scaled by the share of its degrees that fell on occupied days, and the base load is fitted to all
    # days.
    degrees = _daily_degrees(table, heating, cooling)
    occupied_share = degrees @ is_occupied / np.maximum(degrees.sum(axis=1), _MIN_DEGREE_DAYS)
    slopes *= occupied_share[:, None, None]
    weather_kwh = (slopes[:, table.day_types] * degrees[:, :, None]).sum(axis=0)
    fit = _SeasonFit(
        base_kwh=_base_kwh(table.kwh - weather_kwh, table),
        heating=_for_every_hour(heating),
        cooling=_for_every_hour(cooling),
    )
    fit.heating[SLOPE], fit.cooling[SLOPE] = slopes
    return fit


def _hours_with_unmetered_solar(kwh: Floats) -> np.ndarray:
    """Mark the clock hours that often export, and the hours next to them."""
    often_exports = (kwh < EXPORT_THRESHOLD_KWH).sum(axis=0) > _SOLAR_EXPORT_SHARE * len(kwh)
    has_solar = often_exports | np.roll(often_exports, 1) | np.roll(often_exports, -1)
    other_measured_hours = np.count_nonzero(known_count(kwh[:, ~has_solar]))
    if other_measured_hours < _MIN_HOURS_WITHOUT_SOLAR:
        return np.zeros(24, dtype=bool)
    return has_solar


def _search_whole_days(table: WeatherDays, grid: Grid, hours: np.ndarray) -> tuple[Term, Term]:
    """Search once, on each day's mean load over the clock hours that ``hours`` marks."""
    measured_hours = known_count(table.kwh[:, hours], axis=1)
    days = table.rows(measured_hours >= _MIN_SEARCH_COVERAGE * measured_hours.max())
    # Each hour's mean is removed first, so that a day which lacks its peak hour does not look mild.
    anomaly_kwh = days.kwh - known_mean(days.kwh)
    return search(
        kwh=known_mean(anomaly_kwh[:, hours], axis=1),
        today_c=days.today_c,
        yesterday_c=days.yesterday_c,
        grid=grid,
        fixed_regressors=days.day_type_indicators,
        penalty=_PENALTY,
    )


def _hourly_slopes(table: WeatherDays, heating: Term, cooling: Term) -> Floats:
    """Slopes in kWh per degree, by term (heating, then cooling), day type and clock hour.

    Each hour's least-squares slope is shrunk towards the mean of it and its two neighbours, by more where
    it is less certain. Each day type then gets a ridge-regression adjustment from the remaining errors::

        kept share = prior variance / (prior variance + variance of the hour's own slope)
        hour's slope = local mean + kept share * (own slope - local mean)
        adjustment = sum(x * error) / (sum(x**2) + ridge)

    The sums are over the days of that type, and x is a day's degrees less their mean over those days.
    """
    is_known = ~np.isnan(table.kwh)
    degrees = _daily_degrees(table, heating, cooling)
    regression = _regress_each_hour(table, degrees)
    whole_day_slopes = np.array([heating.kwh_per_c, cooling.kwh_per_c])

    slopes = np.zeros((2, len(DAY_TYPES), 24))
    for term in np.flatnonzero(whole_day_slopes):
        whole_day_slope = whole_day_slopes[term]
        own_slope = np.where(
            is_known.sum(axis=0) >= _MIN_DAYS_FOR_SLOPE, regression.slopes[term], whole_day_slope
        )
        local_mean = (np.roll(own_slope, 1) + own_slope + np.roll(own_slope, -1)) / 3
        hour_prior_variance = (_HOUR_PRIOR_SHARE * whole_day_slope) ** 2
        total_variance = hour_prior_variance + regression.slope_variances[term]
        hour_slope = local_mean + (own_slope - local_mean) * hour_prior_variance / total_variance

        day_type_prior_variance = (_DAY_TYPE_PRIOR_SHARE * np.maximum(hour_slope, whole_day_slope)) ** 2
        ridge = regression.error_variance / day_type_prior_variance
        for day_type in range(len(DAY_TYPES)):
            rows = table.day_types == day_type
            mean_degrees = degrees[term, rows].sum() / max(rows.sum(), 1)
            centred = degrees[term, rows] - mean_degrees
            adjustment = centred @ regression.errors_kwh[rows] / (centred**2 @ is_known[rows] + ridge)
            slopes[term, day_type] = np.maximum(hour_slope + adjustment, 0.0)
    return slopes


def _regress_each_hour(table: WeatherDays, degrees: Floats) -> _HourlyRegression:
    """Fit all 24 clock hours by ordinary least squares, each over the days on which it was measured.

    For one hour, y holds its kWh on each day. X has a row for each day, with the columns: is a weekday, is a
    weekend day, heating degrees and cooling degrees. Then::

        gram = X.T @ X
        coefficients = inverse(gram) @ X.T @ y
        variance of the coefficients = variance of the errors * diagonal of inverse(gram)
    """
    is_known = ~np.isnan(table.kwh)
    regressors = np.vstack([table.day_type_indicators.T, degrees])
    pair_products = (regressors[:, None] * regressors).reshape(_REGRESSOR_COUNT**2, -1)
    gram = (is_known.T @ pair_products.T).reshape(24, _REGRESSOR_COUNT, _REGRESSOR_COUNT)
    inverse_gram = np.linalg.inv(gram + _DIAGONAL_PADDING * np.eye(_REGRESSOR_COUNT))
    coefficients = np.einsum("hij,jh->ih", inverse_gram, regressors @ np.where(is_known, table.kwh, 0.0))

    errors_kwh = np.where(is_known, table.kwh - regressors.T @ coefficients, 0.0)
    degrees_of_freedom = np.maximum(is_known.sum(axis=0) - _REGRESSOR_COUNT, 1)
    error_variance = (errors_kwh**2).sum(axis=0) / degrees_of_freedom + _MIN_ERROR_VARIANCE
    coefficient_variances = error_variance * inverse_gram.diagonal(axis1=1, axis2=2).T
    return _HourlyRegression(
        slopes=coefficients[len(DAY_TYPES) :],
        slope_variances=coefficient_variances[len(DAY_TYPES) :],
        errors_kwh=errors_kwh,
        error_variance=error_variance,
    )


def _base_kwh(kwh: Floats, table: WeatherDays) -> Floats:
    """The mean of ``kwh`` by day type and clock hour. An hour never measured takes the mean of the others."""
    hourly_mean_kwh = known_mean(kwh)
    hourly_mean_kwh[np.isnan(hourly_mean_kwh)] = known_mean(hourly_mean_kwh, otherwise=0.0)
    is_known = ~np.isnan(kwh)
    is_of_type = table.day_type_indicators.T
    excess_kwh = is_of_type @ np.where(is_known, kwh - hourly_mean_kwh, 0.0)
    day_counts = is_of_type @ is_known
    # The divisor is sqrt(days**2 + prior**2). It soon approaches the number of days, so a long record gives
    # each day type almost exactly its own mean.
    return hourly_mean_kwh + excess_kwh / np.hypot(day_counts, _BASE_PRIOR_DAYS)


_FIT_BY_METHOD = {"pooled": _fit_pooled, "sintef": _fit_each_hour}
