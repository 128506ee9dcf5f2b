"""Turn one series' past into the forecast network's inputs, which do not depend on the site's size.

Energy enters the network on a transformed scale::

    transformed = arcsinh((kwh - centre_kwh) / unit_kwh)

The centre is the clock hour's usual median, and the unit is about a quarter of its usual spread from p10
to p90. The inverse hyperbolic sine compresses peaks as a logarithm does, and also accepts zero and export.

p10, p50 and p90 are the 10th, 50th and 90th percentiles. The *slow* and *fast* statistics weight past days
by age, with half-lives of 14 and 3 days (see ``weighting``). A *lead time* is the number of hours after the
forecast is issued, and a *residual* is a recent hour's energy less its usual value.

The scales and offsets are our own choices. The shipped network was fitted to them, and to the order of the
rows. After any change, refit it with ``python -m training.forecast_network``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.forecast.calendar_inputs import LEAD_FEATURES
from wattshed_models.forecast.conditions import ForecastConditions
from wattshed_models.forecast.past_statistics import (
    MEAN,
    MIN_SCALE_KWH,
    P10,
    P50,
    P90,
    fast_mean,
    past_solar_kwh,
    weighted_sample,
    weighted_statistics,
)
from wattshed_models.forecast.timeline import HORIZON_HOURS, split_at_hour
from wattshed_models.forecast.weighting import BY_DAY_TYPE, BY_TEMPERATURE, FAST, SLOW

#: The statistics that are forecast, in the order of the fields of ``Bands``.
_OUTPUTS = np.array([MEAN, P10, P50, P90])
#: The mean and p90 under the slow and the fast weighting, when their outputs are stacked.
_MEAN_AND_P90_ROWS = [0, 3, 4, 7]
#: An hour's unit is at least this share of the series' mean spread, for the hours that hardly vary.
_MIN_LOAD_UNIT_SHARE = 0.03
_MIN_SOLAR_UNIT_SHARE = 0.003
#: A forecast may exceed the largest past export, or an hour's largest past generation, by these factors.
_EXPORT_MARGIN = 1.3
_GENERATION_MARGIN = 1.25

#: The column of the past that has the same clock hour as each lead time.
_COLUMN_OF_LEAD = np.arange(HORIZON_HOURS) % 24
#: For each column, the column that is a number of hours later, wrapping round the day.
_COLUMN_AT_OFFSET = {hours: (np.arange(24) + hours) % 24 for hours in (-2, -1, 1, 2)}
#: For each lead time, the one an hour earlier and an hour later, wrapping round within its forecast day.
_LEADS_BY_DAY = np.arange(HORIZON_HOURS).reshape(2, 24)
_PREVIOUS_LEAD = np.roll(_LEADS_BY_DAY, 1, axis=1).reshape(-1)
_NEXT_LEAD = np.roll(_LEADS_BY_DAY, -1, axis=1).reshape(-1)

#: Five windows over the last 48 hours: about the last hour, 3 hours and 10 hours, then each of the two days.
_HOURS_AGO = np.arange(48.0)[::-1]
_RECENT_WINDOWS = np.array(
    [
        np.exp(-_HOURS_AGO / 0.7),
        np.exp(-_HOURS_AGO / 3),
        np.exp(-_HOURS_AGO / 10),
        _HOURS_AGO < 24,
        _HOURS_AGO >= 24,
    ]
)
_RECENT_WINDOW_HOURS = _RECENT_WINDOWS.sum(axis=1)
#: Added to each window's measured hours, so that a window with no readings gives a residual of zero.
_EMPTY_WINDOW_HOURS = 0.1
_SHORT_WINDOWS, _LONG_WINDOWS = slice(0, 2), slice(2, 5)
_LAST_HOUR_AND_LAST_DAY = [0, 3]
#: Positions in ``_RecentResiduals.features``: the hourly residual in the 1-hour and 3-hour windows, then
#: the energy residual in the same two. The hourly residual scales each hour and then averages, and the energy
#: residual sums kWh and then scales. Each is multiplied by a decay with lead time, which is faster for the
#: 1-hour window.
_SHORT_RESIDUAL_ROWS = [0, 1, 5, 6]
_SHORT_RESIDUAL_DECAY = LEAD_FEATURES[[0, 1, 0, 1]]


@dataclass(frozen=True, eq=False)
class NetworkInputs:
    """What the network needs to forecast one series. Each array has a column for each lead time."""

    features: Floats
    #: The statistical forecast that the network corrects: transformed rows for the mean, p10, p50 and p90.
    statistical: Floats
    #: The centre and the unit of the transformed scale.
    centre_kwh: Floats
    unit_kwh: Floats
    #: The number of past hours that were measured.
    known_hours: int
    #: The limits of the forecast. The lower one is 0 unless the site has exported.
    min_kwh: float
    max_kwh: Floats | float


class _RecentResiduals(NamedTuple):
    """How the last two days differed from the usual."""

    #: Unitless network inputs, which are the same at every lead time.
    features: Floats
    #: The mean residual in each of the two short windows.
    short_mean_kwh: Floats


def network_inputs(timeline: Floats, conditions: ForecastConditions, *, is_solar: bool) -> NetworkInputs:
    """The inputs for a series, from its timeline of hourly kWh, in which unknown hours are NaN."""
    if is_solar:
        past_kwh = past_solar_kwh(timeline, conditions)
    else:
        past_kwh = split_at_hour(timeline, conditions.issue_hour).past
    is_known = ~np.isnan(past_kwh)
    sample = weighted_sample(past_kwh, is_known, conditions, is_solar=is_solar)
    statistics = weighted_statistics(sample)
    slow, fast = statistics[SLOW], statistics[FAST]

    spread_kwh = (slow[P90] - slow[P10] + fast[P90] - fast[P10]) / 2
    mean_spread_kwh = fast_mean(spread_kwh) + MIN_SCALE_KWH
    min_unit_share = _MIN_SOLAR_UNIT_SHARE if is_solar else _MIN_LOAD_UNIT_SHARE
    unit_kwh = (0.25 * spread_kwh + min_unit_share * mean_spread_kwh + MIN_SCALE_KWH)[_COLUMN_OF_LEAD]
    centre_kwh = slow[P50, _COLUMN_OF_LEAD]

    outputs_kwh = statistics.take(_OUTPUTS, axis=1)
    by_day_type_kwh = _join_days(outputs_kwh[BY_DAY_TYPE])
    last_week_kwh = np.where(is_known[-7:], past_kwh[-7:], fast[P50])
    # The first three entries are the statistical forecasts, of four rows each.
    levels_kwh = [
        by_day_type_kwh,
        _join_days(outputs_kwh[BY_TEMPERATURE]),
        outputs_kwh[FAST].take(_COLUMN_OF_LEAD, axis=1),
        _reference_levels_kwh(statistics, outputs_kwh, last_week_kwh).take(_COLUMN_OF_LEAD, axis=1),
        (by_day_type_kwh.take(_PREVIOUS_LEAD, axis=1) + by_day_type_kwh.take(_NEXT_LEAD, axis=1)) / 2,
        last_week_kwh[:2].reshape(1, HORIZON_HOURS),  # The same hours one week earlier.
    ]
    levels = _transform((np.concatenate(levels_kwh) - centre_kwh) / unit_kwh, limit=6.0)
    three_forecasts = levels[: 3 * len(_OUTPUTS)].reshape(3, len(_OUTPUTS), HORIZON_HOURS)

    residuals = _recent_residuals(past_kwh, is_known, slow=slow, unit_kwh=unit_kwh)
    weather_change_kwh = conditions.weather_change_kwh * (not is_solar)
    changes_kwh = np.concatenate([weather_change_kwh, _at_every_lead(residuals.short_mean_kwh)])
    sun_response = 1.0 if is_solar else _export_response(slow[P10], mean_spread_kwh)
    known_hours = int(np.count_nonzero(is_known))
    # This input falls from 3 with no history to about 0.5 after a month.
    history_shortness = 3 * min(known_hours / 24 + 1, 30) ** -0.5
    features = [
        levels,
        _transform(changes_kwh / unit_kwh, limit=5.0),
        np.log(unit_kwh / mean_spread_kwh)[None] / 2,
        _at_every_lead(np.concatenate([residuals.features, [is_solar, sun_response, history_shortness]])),
        residuals.features.take(_SHORT_RESIDUAL_ROWS)[:, None] * _SHORT_RESIDUAL_DECAY,
        sun_response * conditions.sky_features,
        conditions.features,
    ]
    return NetworkInputs(
        features=np.concatenate(features, dtype=np.float32),
        statistical=three_forecasts.sum(axis=0) / 3,
        centre_kwh=centre_kwh,
        unit_kwh=unit_kwh,
        known_hours=known_hours,
        min_kwh=0.0 if is_solar else _EXPORT_MARGIN * min(sample.kwh.min(), 0.0),
        max_kwh=_GENERATION_MARGIN * sample.kwh.max(axis=0).clip(0)[_COLUMN_OF_LEAD] if is_solar else np.inf,
    )


def _transform(relative: Floats, limit: float) -> Floats:
    """The inverse hyperbolic sine, limited in size. On arrays this small, ``np.clip`` is slower."""
    return np.minimum(np.maximum(np.arcsinh(relative), -limit), limit)


def _at_every_lead(values: Floats) -> Floats:
    return values[:, None].repeat(HORIZON_HOURS, axis=1)


def _join_days(by_day: Floats) -> Floats:
    """Join a table of 24 columns for each of the two forecast days into one table of 48 columns."""
    return by_day.transpose(1, 0, 2).reshape(-1, HORIZON_HOURS)


def _export_response(p10_kwh: Floats, mean_spread_kwh: float) -> float:
    """How a meter responds to the sun: from 0 if it never exports, to -1 if it often exports much."""
    export_depth = -3 * p10_kwh.min() / mean_spread_kwh
    return -min(max(export_depth, 0.0), 1.0)


def _reference_levels_kwh(statistics: Floats, outputs_kwh: Floats, last_week_kwh: Floats) -> Floats:
    """Further rows of 24 hourly energies, such as recent days, that the network can move the forecast to."""
    last_three_days_kwh = last_week_kwh[-3:]
    week_min_median_max_kwh = np.sort(last_week_kwh, axis=0)[::3]
    standby_kwh = statistics[FAST, P10].min()
    # Habits shift by an hour or two, so the neighbouring hours are informative too.
    usual_kwh = np.concatenate([outputs_kwh[SLOW], outputs_kwh[FAST], last_week_kwh[-1:]])
    mean_and_p90_kwh = usual_kwh.take(_MEAN_AND_P90_ROWS, axis=0)
    two_hours_earlier_kwh = mean_and_p90_kwh.take(_COLUMN_AT_OFFSET[-2], axis=1)
    two_hours_later_kwh = mean_and_p90_kwh.take(_COLUMN_AT_OFFSET[2], axis=1)
    rows = [
        statistics[SLOW],
        last_three_days_kwh,
        week_min_median_max_kwh,
        [np.zeros(24), np.full(24, standby_kwh)],
        usual_kwh.take(_COLUMN_AT_OFFSET[-1], axis=1),
        usual_kwh.take(_COLUMN_AT_OFFSET[1], axis=1),
        (two_hours_earlier_kwh + two_hours_later_kwh) / 2,
    ]
    return np.concatenate(rows)


def _recent_residuals(
    past_kwh: Floats, is_known: np.ndarray, *, slow: Floats, unit_kwh: Floats
) -> _RecentResiduals:
    """Compare the last 48 hours with ``slow``, their statistics under the slow weighting."""
    windows = _RECENT_WINDOWS * is_known[-2:].reshape(-1)
    window_hours = windows.sum(axis=1) + _EMPTY_WINDOW_HOURS
    mean_unit_kwh = fast_mean(unit_kwh)
    recent_kwh = np.where(is_known[-2:], past_kwh[-2:], slow[P50])
    above_median_kwh = (recent_kwh - slow[P50]).reshape(-1)
    above_mean_kwh = (recent_kwh - slow[MEAN]).reshape(-1)

    hourly_residual = windows @ _transform(above_median_kwh / unit_kwh, limit=5.0) / window_hours
    # The energy residual sums kWh before scaling, so that a cloudy afternoon is not diluted by the night
    # after it.
    energy_residual = windows @ above_mean_kwh / (windows @ unit_kwh + _EMPTY_WINDOW_HOURS * mean_unit_kwh)
    # Measure how much the load changes from hour to hour, because an empty house's load is flat as well as
    # low.
    hourly_changes_kwh = np.abs(recent_kwh.flat[1:] - recent_kwh.flat[:-1])
    mean_change_kwh = windows[_LONG_WINDOWS, 1:] @ hourly_changes_kwh / window_hours[_LONG_WINDOWS]
    log_activity = np.minimum(np.log(mean_change_kwh / mean_unit_kwh + 0.05), 3.0)
    measured_share = (window_hours / _RECENT_WINDOW_HOURS).take(_LAST_HOUR_AND_LAST_DAY)

    features = [hourly_residual, _transform(energy_residual, limit=5.0), log_activity, measured_share]
    return _RecentResiduals(
        features=np.concatenate(features),
        short_mean_kwh=windows[_SHORT_WINDOWS] @ above_median_kwh / window_hours[_SHORT_WINDOWS],
    )
