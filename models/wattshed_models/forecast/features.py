"""One series' past as the network's inputs, free of the site's size and sign.

Energy is measured from the hour's usual median, in units of its usual spread, through an inverse
hyperbolic sine: like a logarithm for peaks, but at ease with zero and with export.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.forecast.conditions import HOURS, ForecastConditions, cut
from wattshed_models.forecast.history import PAST_DAYS

#: Means between these levels stand for quantiles, and are steadier than single order statistics.
_LEVELS = np.array([0.0, 0.04, 0.16, 0.4, 0.6, 0.84, 0.96, 1.0])
_LEVEL_SPANS = np.diff(_LEVELS)
_P10, _P50, _P90, _MEAN = 1, 3, 5, 7
#: In the order of ``Bands``.
_OUTPUTS = np.array([_MEAN, _P10, _P50, _P90])
_LEAST_UNIT_KWH = 1e-5
#: A low, a middling and a high day stand in for history until there is some.
_STARTING_LOAD = np.array([[0.35], [0.8], [1.85]])
_STARTING_SUN = np.array([[0.2], [0.55], [0.8]])
_ENOUGH_DAYS = 5
_EVERY_DAY = np.ones(PAST_DAYS + len(_STARTING_LOAD))
_COLUMN = np.arange(HOURS) % 24
_HOUR_BEFORE, _HOUR_AFTER = (np.roll(np.arange(HOURS).reshape(2, 24), by, 1).reshape(-1) for by in (1, -1))
_HOURS_AGO = np.arange(48.0)[::-1]
_RECENCY = np.array(
    [*(np.exp(-_HOURS_AGO / hours) for hours in (0.7, 3, 10)), _HOURS_AGO < 24, _HOURS_AGO >= 24]
)
_RECENCY_HOURS = _RECENCY.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Inputs:
    """A column for each coming hour."""

    features: Floats
    #: Where the network starts from, for the mean, p10, p50 and p90, on the transformed scale.
    start: Floats
    centre_kwh: Floats
    unit_kwh: Floats
    known_hours: int
    lowest_kwh: float
    highest_kwh: Floats | float


def inputs_for(timeline: Floats, conditions: ForecastConditions, is_solar: bool) -> Inputs:
    past_kwh = _under_todays_sun(timeline, conditions) if is_solar else cut(timeline, conditions.hour)[0]
    known = ~np.isnan(past_kwh)
    sample_kwh, weights = _with_starting_days(past_kwh, known, conditions, is_solar)
    summaries = _summaries(sample_kwh, weights)
    slow, fast = summaries[0], summaries[1]
    spread_kwh = (slow[_P90] - slow[_P10] + fast[_P90] - fast[_P10]) / 2
    site_kwh = _mean(spread_kwh) + _LEAST_UNIT_KWH
    unit_kwh = (0.25 * spread_kwh + (0.003 if is_solar else 0.03) * site_kwh + _LEAST_UNIT_KWH)[_COLUMN]
    centre_kwh = slow[_P50, _COLUMN]

    starts_kwh, levels_kwh = _levels_kwh(summaries, np.where(known[-7:], past_kwh[-7:], fast[_P50]))
    levels = _squashed((np.concatenate([starts_kwh, levels_kwh]) - centre_kwh) / unit_kwh, 6.0)
    surprise, surprise_kwh = _recent_surprise(past_kwh, known, slow, unit_kwh)
    changes_kwh = np.concatenate([conditions.weather_change_kwh * (not is_solar), _each_hour(surprise_kwh)])
    # How the series moves with the sun: up for solar, and down for a meter that exports.
    sunniness = 1.0 if is_solar else -min(max(-3 * slow[_P10].min() / site_kwh, 0.0), 1.0)
    known_hours = int(np.count_nonzero(known))
    newness = 3 * min(known_hours / 24 + 1, 30) ** -0.5
    features = [
        levels,
        _squashed(changes_kwh / unit_kwh, 5.0),
        np.log(unit_kwh / site_kwh)[None] / 2,
        _each_hour(np.concatenate([surprise, [is_solar, sunniness, newness]])),
        # The last hour's and the last few hours' surprise, fading with the lead time.
        surprise.take([0, 1, 5, 6])[:, None] * conditions.features.take([0, 1, 0, 1], axis=0),
        sunniness * conditions.sky,
        conditions.features,
    ]
    return Inputs(
        np.concatenate(features, dtype=np.float32),
        levels[: len(starts_kwh)].reshape(3, 4, HOURS).sum(axis=0) / 3,
        centre_kwh,
        unit_kwh,
        known_hours,
        lowest_kwh=0.0 if is_solar else 1.3 * min(sample_kwh.min(), 0.0),
        highest_kwh=1.25 * sample_kwh.max(axis=0).clip(0)[_COLUMN] if is_solar else np.inf,
    )


def _mean(values: Floats) -> float:
    """On arrays this small, ``mean`` and ``clip`` spend most of their time before they reach the numbers."""
    return float(values.sum()) / len(values)


def _squashed(values: Floats, most: float) -> Floats:
    return np.minimum(np.maximum(np.arcsinh(values), -most), most)


def _each_hour(values: Floats) -> Floats:
    return values[:, None].repeat(HOURS, axis=1)


def _levels_kwh(summaries: Floats, last_week_kwh: Floats) -> tuple[Floats, Floats]:
    """Rows of 48: the outputs under three weightings, which are the network's start, and other evidence."""
    slow, outputs = summaries[0], summaries.take(_OUTPUTS, axis=1)
    fast = outputs[1]
    alike, as_warm = outputs[2:].reshape(2, 2, 4, 24).transpose(0, 2, 1, 3).reshape(2, 4, HOURS)
    # Habits slip by an hour or two, so the hours on either side are evidence too.
    usual = np.concatenate([outputs[0], fast, last_week_kwh[-1:]])
    further = usual.take([0, 3, 4, 7], axis=0)
    by_column = [
        slow,
        last_week_kwh[-3:],
        np.sort(last_week_kwh, axis=0)[::3],
        [np.zeros(24), np.full(24, summaries[1, _P10].min())],
        usual.take(_COLUMN[23:47], axis=1),
        usual.take(_COLUMN[1:25], axis=1),
        (further.take(_COLUMN[22:46], axis=1) + further.take(_COLUMN[2:26], axis=1)) / 2,
    ]
    beside = (alike.take(_HOUR_BEFORE, axis=1) + alike.take(_HOUR_AFTER, axis=1)) / 2
    week_before = last_week_kwh[:2].reshape(1, HOURS)
    return (
        np.concatenate([alike, as_warm, fast.take(_COLUMN, axis=1)]),
        np.concatenate([np.concatenate(by_column).take(_COLUMN, axis=1), beside, week_before]),
    )


def _under_todays_sun(timeline: Floats, conditions: ForecastConditions) -> Floats:
    """Past solar output, moved to today's clock and scaled to today's sun."""
    almanac = conditions.almanac
    if almanac.clock_shifts.any():
        columns = (np.arange(24) - almanac.clock_shifts[:, None]) % 24
        timeline, sun = (np.take_along_axis(values, columns, axis=1) for values in (timeline, almanac.sun))
    else:
        sun = almanac.sun
    past_sun, coming_sun = cut(sun, conditions.hour)
    # The constant is the sky's diffuse light, and keeps the ratio tame at dawn or if the site is misplaced.
    return cut(timeline, conditions.hour)[0] * (coming_sun[:24] + 0.15) / (past_sun + 0.15)


def _with_starting_days(
    past_kwh: Floats, known: np.ndarray, conditions: ForecastConditions, is_solar: bool
) -> tuple[Floats, Floats]:
    """The past and its weights, with three made-up days that count only where there is little else."""
    counts, measured_kwh = known.sum(axis=0), np.where(known, past_kwh, 0.0)
    sample_kwh = np.concatenate([measured_kwh, np.zeros((3, 24))])
    weights = np.zeros((len(conditions.weights), PAST_DAYS + 3, 24))
    np.multiply(conditions.weights, known.astype(float), out=weights[:, :PAST_DAYS])
    if not is_solar:
        weights[2:, :PAST_DAYS] *= _likeness_of_activity(measured_kwh, known).repeat(24).reshape(-1, 24)
    if counts.min() >= _ENOUGH_DAYS:
        return sample_kwh, weights
    if is_solar:
        starting_kwh = _STARTING_SUN * conditions.solar_kw * conditions.sun[:24]
    else:
        starting_kwh = _STARTING_LOAD * conditions.starting_kwh
    usual_kwh = starting_kwh.mean(axis=0)
    belief_kwh = _mean(usual_kwh) / (1 + counts.sum()) + 1e-9
    starting_kwh = (
        starting_kwh * (np.abs(measured_kwh).sum() + belief_kwh) / (counts @ usual_kwh + belief_kwh)
    )
    weights[:, PAST_DAYS:] = 0.1 * np.maximum(1 - counts / _ENOUGH_DAYS, 0.0) ** 2
    sample_kwh[PAST_DAYS:] = starting_kwh * (counts < _ENOUGH_DAYS)
    return sample_kwh, weights


def _likeness_of_activity(measured_kwh: Floats, known: np.ndarray) -> Floats:
    """A weight for each past day, which falls if the home was empty then and is not now, or the reverse."""
    is_step = known[:, 1:] & known[:, :-1]
    steps = is_step.sum(axis=1)
    steps_kwh = (np.abs(measured_kwh[:, 1:] - measured_kwh[:, :-1]) * is_step).sum(axis=1)
    usual_kwh = steps_kwh.sum() / max(steps.sum(), 1) + _LEAST_UNIT_KWH
    # A day with few readings is taken to be usual.
    activity = np.log((steps_kwh + usual_kwh * (23 - steps)) / (23 * usual_kwh) + 0.05)
    return 0.05 + 1 / (1 + ((activity - activity[-1]) / 1.1) ** 4)


def _summaries(sample_kwh: Floats, weights: Floats) -> Floats:
    """For each weighting and column, the mean between each pair of levels and then the whole mean."""
    order = (sample_kwh.T.argsort(axis=1) * 24 + np.arange(24)[:, None]).reshape(-1)
    shares = (weights / (_EVERY_DAY @ weights)[:, None]).reshape(len(weights), -1).take(order, axis=1)
    # Every distribution weighs one, so end to end they make one rising curve to interpolate in.
    rank, integral = np.zeros((2, shares.size + 1))
    shares.cumsum(out=rank[1:])
    (shares * sample_kwh.take(order)).cumsum(out=integral[1:])
    at_levels = np.interp(np.arange(len(weights) * 24)[:, None] + _LEVELS, rank, integral)
    between = (at_levels[:, 1:] - at_levels[:, :-1]) / _LEVEL_SPANS
    means = np.concatenate([between, at_levels[:, -1:] - at_levels[:, :1]], axis=1)
    return means.reshape(len(weights), 24, -1).transpose(0, 2, 1)


def _recent_surprise(
    past_kwh: Floats, known: np.ndarray, slow: Floats, unit_kwh: Floats
) -> tuple[Floats, Floats]:
    """How the last hours and days differed from the usual: unitless measures, and two in kWh."""
    recency = _RECENCY * known[-2:].reshape(-1)
    recent_kwh = np.where(known[-2:], past_kwh[-2:], slow[_P50])
    departure_kwh = (recent_kwh - slow[_P50]).reshape(-1)
    hours, mean_unit_kwh = recency.sum(axis=1) + 0.1, _mean(unit_kwh)
    plain = recency @ _squashed(departure_kwh / unit_kwh, 5.0) / hours
    # By energy, so that a cloudy afternoon is not diluted by the night after it.
    by_energy = recency @ (recent_kwh - slow[_MEAN]).reshape(-1) / (recency @ unit_kwh + 0.1 * mean_unit_kwh)
    # An empty house is flat as well as low.
    steps_kwh = np.abs(recent_kwh.flat[1:] - recent_kwh.flat[:-1])
    liveliness = np.minimum(np.log(recency[2:, 1:] @ steps_kwh / hours[2:] / mean_unit_kwh + 0.05), 3.0)
    seen = (hours / _RECENCY_HOURS)[::3]
    surprise = np.concatenate([plain, _squashed(by_energy, 5.0), liveliness, seen])
    return surprise, recency[:2] @ departure_kwh / hours[:2]
