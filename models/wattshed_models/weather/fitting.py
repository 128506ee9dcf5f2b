"""Two ways to fit the model: as published, and pooled across hours for a single home.

The published method is from Feilberg, Sæle and Morch, SINTEF TR A7340 (2013). It was made for
groups: one home's 48 separate searches mostly find noise.
"""

from typing import Literal

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats
from wattshed_models.weather.parameters import Parameters
from wattshed_models.weather.quiet import quiet_days
from wattshed_models.weather.search import COOLING, HEATING, Evidence, Grid, Term, degrees, search
from wattshed_models.weather.table import EXPORT_KWH, WeatherDays, known_mean

Method = Literal["pooled", "sintef"]

#: A home's errors run on from day to day, so these are above the textbook's for independent days.
_EVIDENCE = Evidence(term=8.0, saturation=12.0)
#: The spread of true values about what they are pooled with, as a share of the pooled size.
_HOUR_SPREAD = 0.3
_DAY_TYPE_SPREAD = 0.15
#: Days' worth of belief that both day types have the same constant.
_BASE_PRIOR_DAYS = 8.0


def fit_parameters(
    table: WeatherDays, method: Method = "pooled", by_season: bool = False, grid: Grid | None = None
) -> Parameters:
    """Fit the days that have a temperature. If none has, the model is the constant alone."""
    if method not in _FITS:
        raise InputError(f"unknown weather method {method!r}; expected pooled or sintef")
    fit, grid = _FITS[method], grid or Grid()
    usable = table.is_usable
    if not usable.any():
        base_kwh = _base_kwh(table.kwh, table.day_types)
        return Parameters(base_kwh[None], _everywhere(Term())[:, None], _everywhere(Term())[:, None])
    table = table.rows(usable)
    groups = [table]
    if by_season:
        seasons = (table.rows(table.seasons == season) for season in range(len(SEASONS)))
        # A season that has hardly been seen borrows the whole record.
        groups = [season if len(season.kwh) >= 14 else table for season in seasons]
    bases, heatings, coolings = zip(*(fit(group, grid) for group in groups), strict=True)
    return Parameters(np.stack(bases), np.stack(heatings, axis=1), np.stack(coolings, axis=1))


def _everywhere(term: Term) -> Floats:
    return np.tile(np.array(term)[:, None, None], (1, 2, 24))


def _term_degrees(table: WeatherDays, heating: Term, cooling: Term) -> Floats:
    """A row each for heating and cooling."""
    sides = ((HEATING, heating), (COOLING, cooling))
    return np.array([degrees(sign, table.today_c, table.yesterday_c, *term[:3]) for sign, term in sides])


def _fit_each_hour(table: WeatherDays, grid: Grid) -> tuple[Floats, Floats, Floats]:
    base_kwh = _base_kwh(table.kwh, table.day_types)
    heating, cooling = _everywhere(Term()), _everywhere(Term())
    for day_type, hour in np.ndindex(2, 24):
        cell = table.rows((table.day_types == day_type) & ~np.isnan(table.kwh[:, hour]))
        if len(cell.kwh):
            terms = search(cell.kwh[:, hour], cell.today_c, cell.yesterday_c, grid)
            heating[:, day_type, hour], cooling[:, day_type, hour] = terms
            weather_kwh = np.array([term.kwh_per_c for term in terms]) @ _term_degrees(cell, *terms)
            base_kwh[day_type, hour] = np.mean(cell.kwh[:, hour] - weather_kwh)
    return base_kwh, heating, cooling


def _fit_pooled(table: WeatherDays, grid: Grid) -> tuple[Floats, Floats, Floats]:
    """Quiet spells have no say in the thermostats. They stay in the slopes and constants, to keep energy."""
    at_home = ~quiet_days(table)
    terms, slopes = _pooled_terms(table.rows(at_home), grid)
    term_degrees = _term_degrees(table, *terms)
    slopes *= (term_degrees @ at_home / np.maximum(term_degrees.sum(axis=1), 1e-9))[:, None, None]
    heating, cooling = map(_everywhere, terms)
    heating[3], cooling[3] = slopes
    weather_kwh = (slopes[:, table.day_types] * term_degrees[:, :, None]).sum(axis=0)
    return _base_kwh(table.kwh - weather_kwh, table.day_types), heating, cooling


def _pooled_terms(table: WeatherDays, grid: Grid) -> tuple[tuple[Term, Term], Floats]:
    """One search on whole days, then a slope for each term, day type and hour."""
    is_sunny = _hours_of_unmetered_solar(table.kwh)
    hours = (~np.isnan(table.kwh[:, ~is_sunny])).sum(axis=1)
    whole = table.rows(hours >= 0.75 * hours.max())
    # Departures from each hour's mean, so that a missing peak hour does not look like a mild day.
    level_kwh = known_mean((whole.kwh - known_mean(whole.kwh))[:, ~is_sunny], axis=1)
    terms = search(level_kwh, whole.today_c, whole.yesterday_c, grid, np.eye(2)[whole.day_types], _EVIDENCE)
    term_degrees = _term_degrees(table, *terms)
    slopes = _hourly_slopes(table, term_degrees, np.array([term.kwh_per_c for term in terms]))
    slopes[..., is_sunny] = np.minimum(slopes[..., is_sunny], slopes[..., ~is_sunny].mean(-1, keepdims=True))
    return terms, slopes


def _hours_of_unmetered_solar(kwh: Floats) -> np.ndarray:
    """Hours in and beside those that often export, where a weak winter sun would pass for heating."""
    exports = (kwh < EXPORT_KWH).sum(axis=0) > 0.05 * len(kwh)
    is_sunny = exports | np.roll(exports, 1) | np.roll(exports, -1)
    return is_sunny if (~np.isnan(kwh[:, ~is_sunny])).any(axis=0).sum() >= 6 else np.zeros(24, dtype=bool)


def _hourly_slopes(table: WeatherDays, term_degrees: Floats, day_slopes: Floats) -> Floats:
    """kWh per degree by term, day type and hour, each drawn towards its neighbours as its noise warrants."""
    known = ~np.isnan(table.kwh)
    columns = np.vstack([np.eye(2)[table.day_types].T, term_degrees])
    gram = (known.T @ (columns[:, None] * columns).reshape(16, -1).T).reshape(24, 4, 4)
    inverse = np.linalg.inv(gram + 1e-9 * np.eye(4))
    fitted = np.einsum("hij,jh->ih", inverse, columns @ np.where(known, table.kwh, 0.0))
    errors = np.where(known, table.kwh - columns.T @ fitted, 0.0)
    variance = (errors**2).sum(axis=0) / np.maximum(known.sum(axis=0) - 4, 1) + 1e-12

    slopes = np.zeros((2, 2, 24))
    for side in np.flatnonzero(day_slopes):
        own = np.where(known.sum(axis=0) >= 8, fitted[2 + side], day_slopes[side])
        nearby = (np.roll(own, 1) + own + np.roll(own, -1)) / 3
        prior = (_HOUR_SPREAD * day_slopes[side]) ** 2
        pooled = nearby + (own - nearby) * prior / (prior + variance * inverse[:, 2 + side, 2 + side])
        for day_type in (0, 1):
            rows = table.day_types == day_type
            centred = term_degrees[side, rows] - term_degrees[side, rows].sum() / max(rows.sum(), 1)
            prior = (_DAY_TYPE_SPREAD * np.maximum(pooled, day_slopes[side])) ** 2
            extra = centred @ errors[rows] / (centred**2 @ known[rows] + variance / prior)
            slopes[side, day_type] = np.maximum(pooled + extra, 0.0)
    return slopes


def _base_kwh(kwh: Floats, day_types: np.ndarray) -> Floats:
    """Means by day type and hour. An hour that was never measured takes the mean of the others."""
    usual_kwh = known_mean(kwh)
    usual_kwh[np.isnan(usual_kwh)] = known_mean(usual_kwh, otherwise=0.0)
    known = ~np.isnan(kwh)
    members = np.eye(2)[day_types].T
    sums, counts = members @ np.where(known, kwh - usual_kwh, 0.0), members @ known
    # The prior fades as a day type's days build up, so that a long record keeps its own mean.
    return usual_kwh + sums / np.hypot(counts, _BASE_PRIOR_DAYS)


_FITS = {"pooled": _fit_pooled, "sintef": _fit_each_hour}
