"""What the sites in a dispatch event would have drawn with no event, and the uncertainty of that.

A site's baseline is its typical load plus some adjustment terms, each multiplied by a fitted coefficient.
The rebound is the hours just after the event, in which sites take energy back.

The uncertainty comes from a backtest. The same method is run on each earlier day that had no event,
using only what was known by then, and is compared with what was measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.history import REBOUND_S, EventWindow, Meter
from wattshed_models.dispatch.predictors import PRIOR_COEFFICIENTS, ten_of_ten, weather_adjusted

Method = Literal["weather", "10-of-10"]

#: The probability that the uncertainty band holds the true value.
CONFIDENCE = 0.9
_PREDICTORS = {"weather": weather_adjusted, "10-of-10": ten_of_ten}
_PRIOR = np.array(list(PRIOR_COEFFICIENTS.values()))
# The next three constants are our choices, tuned on the Sydney homes of ``benchmarks.baseline``.
#: The ridge penalty that pulls the coefficients towards their priors.
_RIDGE_PENALTY = 3.0
#: A backtest day's weight in the uncertainty halves with each this many days of age.
_ERROR_HALF_LIFE_DAYS = 25.0
#: With fewer backtest days than this, no uncertainty is given.
_MIN_BACKTEST_DAYS = 3
#: Prevents division by zero for sites with no load.
_MIN_SCALE_KWH = 1e-9
#: The indices of the two periods, the event and the rebound, which each get coefficients of their own.
_EVENT, _REBOUND = _PERIODS = (0, 1)


@dataclass(frozen=True, eq=False)
class Baselines:
    """The sites' baselines for one event, with their backtest errors.

    Arrays have a row for each site. A row is NaN if the site has no earlier day to predict from.
    """

    #: The edges of the event's steps, and then of the rebound's.
    edges_s: np.ndarray
    event_steps: int
    #: Net import in each step.
    kwh: Floats
    #: The backtest's error over the event's hours (measured less predicted), by site and day.
    errors_kwh: Floats
    #: The divisor that makes each error relative. It is the magnitude of that day's predicted energy, plus
    #: the site's mean absolute energy over the same hours of all days.
    scales_kwh: Floats

    def uncertainty_kwh(self, rows: Sequence[int] | np.ndarray) -> float | None:
        """Half the width of the 90% band for these sites' summed energy, or ``None`` with too few days.

        The errors of the sum are used, because homes' errors are correlated. The band is Student's t
        times their recency-weighted RMS relative error, scaled to the load on the event's day.
        """
        errors_kwh, scales_kwh = self.errors_kwh[rows], self.scales_kwh[rows]
        is_known = ~np.isnan(errors_kwh)
        has_most_sites = 2 * is_known.sum(axis=0) > len(errors_kwh)
        days = np.flatnonzero(has_most_sites)
        if len(days) < _MIN_BACKTEST_DAYS:
            return None
        daily_scales_kwh = np.where(is_known, scales_kwh, 0.0).sum(axis=0)[days]
        relative_errors = np.nansum(errors_kwh, axis=0)[days] / np.maximum(daily_scales_kwh, _MIN_SCALE_KWH)
        weights = 0.5 ** ((days[-1] - days) / _ERROR_HALF_LIFE_DAYS)
        rms_error = np.sqrt(weights @ relative_errors**2 / weights.sum())
        effective_days = weights.sum() ** 2 / (weights @ weights)
        t_quantile = stdtrit(effective_days, (1 + CONFIDENCE) / 2)
        return float(t_quantile * rms_error * np.nansum(scales_kwh[:, -1]))


def event_edges_s(window: EventWindow, step_s: int, midnight_s: int) -> tuple[np.ndarray, int]:
    """The edges of the event's and the rebound's steps, aligned to the clock, and the event's step count."""
    rebound_end_s = window.end_s + REBOUND_S
    first_on_clock_s = window.start_s + (midnight_s - window.start_s) % step_s
    on_clock_s = np.arange(first_on_clock_s, rebound_end_s, step_s)
    edges_s = np.union1d(on_clock_s, [window.start_s, window.end_s, rebound_end_s])
    return edges_s, int(edges_s.searchsorted(window.end_s))


def baselines_for(meters: Sequence[Meter], window: EventWindow, method: Method = "weather") -> Baselines:
    """Each site's net import in kWh had there been no event, by half hour, or by hour for hourly meters.

    Nothing that was measured after the sites were notified, or within an hour of the start, is used.
    """
    is_hourly = bool(meters) and all(meter.measured.step_s >= HOUR_S for meter in meters)
    midnight_s = meters[0].measured.calendar.day_at(window.start_s).start_s if meters else 0
    edges_s, event_steps = event_edges_s(window, HOUR_S if is_hourly else HOUR_S // 2, midnight_s)
    step_hours = np.diff(edges_s) / HOUR_S
    is_event_step = np.arange(len(step_hours)) < event_steps
    is_in_period = np.stack([is_event_step, ~is_event_step], axis=1)
    earlier_days = max((meter.days_to_look_back(window) for meter in meters), default=0)

    # Energy by site, period and day, to fit the coefficients. The last day is the event's.
    shape = (len(meters), len(_PERIODS), earlier_days + 1)
    typical_kwh = np.empty(shape)
    measured_kwh = np.empty(shape)
    terms_kwh = np.empty((*shape, len(_PRIOR)), np.float32)
    # Power by site and step on the event's day, to apply them.
    typical_today_kw = np.empty((len(meters), len(step_hours)))
    terms_today_kw = np.empty((len(meters), len(step_hours), len(_PRIOR)))
    for row, meter in enumerate(meters):
        past = meter.lookback(window, edges_s, earlier_days)
        prediction = _PREDICTORS[method](meter, past, event_steps)
        typical_today_kw[row] = prediction.typical_kw[-1]
        terms_today_kw[row] = prediction.terms_kw[-1]
        for period in _PERIODS:
            steps = is_in_period[:, period]
            typical_kwh[row, period] = prediction.typical_kw[:, steps] @ step_hours[steps]
            measured_kwh[row, period] = past.load_kw[:, steps] @ step_hours[steps]
            terms_kwh[row, period] = step_hours[steps] @ prediction.terms_kw[:, steps]

    # The array's axes are period, day and term.
    coefficients = np.array(
        [
            _fit_coefficients(typical_kwh[:, period], terms_kwh[:, period], measured_kwh[:, period])
            for period in _PERIODS
        ]
    )
    coefficients_by_step = is_in_period @ coefficients[:, -1]
    baseline_kw = typical_today_kw + (terms_today_kw * coefficients_by_step).sum(axis=2)
    # The baseline of a site that has never been seen to export cannot be negative.
    floors = np.array([-np.inf if meter.has_exported else 0.0 for meter in meters])[:, None]

    adjustments_kwh = (terms_kwh[:, _EVENT] * coefficients[_EVENT]).sum(axis=2)
    backtest_kwh = np.maximum(typical_kwh[:, _EVENT] + adjustments_kwh, floors)
    return Baselines(
        edges_s=edges_s,
        event_steps=event_steps,
        kwh=np.maximum(baseline_kw, floors) * step_hours,
        errors_kwh=measured_kwh[:, _EVENT] - backtest_kwh,
        scales_kwh=np.abs(backtest_kwh) + _mean_magnitude(measured_kwh[:, _EVENT]),
    )


def _mean_magnitude(kwh: Floats) -> Floats:
    """Each site's mean absolute energy over the days, as a column. It keeps error scales above zero."""
    return known_mean(np.abs(kwh), axis=1, otherwise=0.0)[:, None]


def _fit_coefficients(typical_kwh: Floats, terms_kwh: Floats, measured_kwh: Floats) -> Floats:
    """For each day, the terms' coefficients from a ridge regression on the days before it.

    The regression is on the sites' summed energy, relative to its scale. The sum is what is settled,
    and it follows the weather far more closely than one home does.

    With a row of ``X`` for each earlier day's terms, ``y`` the measured less the typical energy, and ``W``
    the days' weights::

        coefficients = prior + (X' W X + penalty * I)^-1 X' W (y - X prior)
    """
    residual_kwh = measured_kwh - typical_kwh
    is_known = ~np.isnan(residual_kwh)
    site_scales_kwh = np.abs(typical_kwh) + _mean_magnitude(measured_kwh)
    # Each site's scale adds two estimates of its load, so halving the total gives their mean.
    scales_kwh = np.where(is_known, site_scales_kwh, 0.0).sum(axis=0) / 2 + _MIN_SCALE_KWH
    terms = (terms_kwh * is_known[..., None]).sum(axis=0, dtype=float) / scales_kwh[:, None]
    unexplained_by_prior = np.nansum(residual_kwh, axis=0) / scales_kwh - terms @ _PRIOR

    # A day with few sites is noisy, so it is weighted by the share of sites that it has.
    day_weights = is_known.sum(axis=0) / max(len(is_known), 1)
    weighted_terms = terms * day_weights[:, None]
    outer_products = weighted_terms[:, :, None] * terms[:, None]
    cross_products = weighted_terms * unexplained_by_prior[:, None]
    # A running total less the day's own value is the sum over the days before it.
    normal_matrices = (
        np.cumsum(outer_products, axis=0) - outer_products + _RIDGE_PENALTY * np.eye(len(_PRIOR))
    )
    right_sides = np.cumsum(cross_products, axis=0) - cross_products
    return _PRIOR + np.linalg.solve(normal_matrices, right_sides[..., None])[..., 0]
