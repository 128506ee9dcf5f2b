"""What the sites would have drawn with no event, and how far off that is likely to be.

The uncertainty comes from rehearsal: the same method is run on each earlier day that had no event,
from what was known by then, and compared with what was measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.history import REBOUND_S, EventWindow, Meter
from wattshed_models.dispatch.predictors import PRIOR_SHARES, ten_of_ten, weather_and_day
from wattshed_models.weather.table import known_mean

Method = Literal["weather", "10-of-10"]

CONFIDENCE = 0.9
_PREDICTORS = {"weather": weather_and_day, "10-of-10": ten_of_ten}
_PRIOR = np.array(list(PRIOR_SHARES.values()))
#: How firmly the prior shares are held, against days whose departures are measured in sizes of the load.
_PRIOR_WEIGHT = 3.0
_ERROR_HALF_LIFE_DAYS = 25.0
_FEWEST_REHEARSALS = 3


@dataclass(frozen=True, eq=False)
class Baselines:
    """Arrays have a row for each site, which is NaN if it has no earlier day to go by."""

    #: Of the event's steps, and then of the rebound's.
    edges_s: np.ndarray
    event_steps: int
    kwh: Floats
    #: By site and day, over the event's hours: each rehearsal's error, and the load it is a share of.
    _errors_kwh: Floats
    _sizes_kwh: Floats

    def uncertainty_kwh(self, rows: Sequence[int] | np.ndarray) -> float | None:
        """Half the width of the band for these sites' summed energy. ``None``: too few earlier days."""
        errors_kwh, sizes_kwh = self._errors_kwh[rows], self._sizes_kwh[rows]
        is_known = ~np.isnan(errors_kwh)
        days = np.flatnonzero(2 * is_known.sum(axis=0) > len(errors_kwh))
        if len(days) < _FEWEST_REHEARSALS:
            return None
        sizes_then_kwh = np.where(is_known, sizes_kwh, 0.0).sum(axis=0)[days]
        errors = np.nansum(errors_kwh, axis=0)[days] / np.maximum(sizes_then_kwh, 1e-9)
        weights = 0.5 ** ((days[-1] - days) / _ERROR_HALF_LIFE_DAYS)
        spread = np.sqrt(weights @ errors**2 / weights.sum())
        effective_days = weights.sum() ** 2 / (weights @ weights)
        return float(stdtrit(effective_days, (1 + CONFIDENCE) / 2) * spread * np.nansum(sizes_kwh[:, -1]))


def event_edges_s(window: EventWindow, step_s: int, midnight_s: int) -> tuple[np.ndarray, int]:
    """The edges of the event's steps and the rebound's, cut on the clock, and the count of the event's."""
    last_s = window.end_s + REBOUND_S
    on_clock_s = np.arange(window.start_s + (midnight_s - window.start_s) % step_s, last_s, step_s)
    edges_s = np.union1d(on_clock_s, [window.start_s, window.end_s, last_s])
    return edges_s, int(edges_s.searchsorted(window.end_s))


def baselines_for(meters: Sequence[Meter], window: EventWindow, method: Method = "weather") -> Baselines:
    """Nothing measured after the sites were told, or within an hour of the start, is used."""
    is_hourly = bool(meters) and all(meter.measured.step_s >= HOUR_S for meter in meters)
    midnight_s = meters[0].measured.calendar.day_at(window.start_s).start_s if meters else 0
    edges_s, steps = event_edges_s(window, HOUR_S if is_hourly else HOUR_S // 2, midnight_s)
    hours = np.diff(edges_s) / HOUR_S
    # Two columns that turn a row of kW into the energy of the event, and that of the rebound.
    parts = np.stack([np.arange(len(hours)) < steps, np.arange(len(hours)) >= steps], axis=1)
    days, terms = 1 + max((meter.days_to_look_back(window) for meter in meters), default=0), len(_PRIOR)
    usual_kwh, measured_kwh = np.empty((2, len(meters), 2, days))
    departures_kwh = np.empty((len(meters), 2, days, terms), np.float32)
    today_kw = np.empty((len(meters), len(hours), 1 + terms))
    for row, meter in enumerate(meters):
        past = meter.lookback(window, edges_s, days - 1)
        usual_kw, departures_kw = _PREDICTORS[method](meter, past, steps)
        today_kw[row] = np.column_stack([usual_kw[-1], departures_kw[-1]])
        for part, inside in enumerate(parts.T):
            usual_kwh[row, part] = usual_kw[:, inside] @ hours[inside]
            measured_kwh[row, part] = past.load_kw[:, inside] @ hours[inside]
            departures_kwh[row, part] = hours[inside] @ departures_kw[:, inside]

    shares = np.array(
        [_learn_shares(usual_kwh[:, part], departures_kwh[:, part], measured_kwh[:, part]) for part in (0, 1)]
    )
    floors = np.array([-np.inf if meter.exports else 0.0 for meter in meters])[:, None]
    baseline_kw = today_kw[..., 0] + (today_kw[..., 1:] * (parts @ shares[:, -1])).sum(axis=2)
    rehearsed_kwh = np.maximum(usual_kwh[:, 0] + (departures_kwh[:, 0] * shares[0]).sum(axis=2), floors)
    sizes_kwh = np.abs(rehearsed_kwh) + _typical(measured_kwh[:, 0])
    errors_kwh = measured_kwh[:, 0] - rehearsed_kwh
    return Baselines(edges_s, steps, np.maximum(baseline_kw, floors) * hours, errors_kwh, sizes_kwh)


def _typical(kwh: Floats) -> Floats:
    return known_mean(np.abs(kwh), axis=1, otherwise=0.0)[:, None]


def _learn_shares(usual_kwh: Floats, departures_kwh: Floats, measured_kwh: Floats) -> Floats:
    """For each day, the shares that best fit the sites' sum on the days before it, drawn to the prior.

    The sum is what is settled, and it follows a hot afternoon far more closely than one home does.
    """
    is_known = ~np.isnan(measured_kwh - usual_kwh)
    sizes_kwh = np.where(is_known, np.abs(usual_kwh) + _typical(measured_kwh), 0.0).sum(axis=0) / 2 + 1e-9
    terms = (departures_kwh * is_known[..., None]).sum(axis=0, dtype=float) / sizes_kwh[:, None]
    unexplained = np.nansum(measured_kwh - usual_kwh, axis=0) / sizes_kwh - terms @ _PRIOR
    # A day with few sites is a noisy one.
    weighted = terms * (is_known.sum(axis=0) / max(len(is_known), 1))[:, None]
    squares, products = weighted[:, :, None] * terms[:, None], weighted * unexplained[:, None]
    gram = np.cumsum(squares, axis=0) - squares + _PRIOR_WEIGHT * np.eye(len(_PRIOR))
    return _PRIOR + np.linalg.solve(gram, (np.cumsum(products, axis=0) - products)[..., None])[..., 0]
