"""Judge the last day with hindsight: which intervals held charging, and at what power."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from wattshed_models.core.context import SiteContext
from wattshed_models.core.state import Floats
from wattshed_models.ev.network import second_look, shipped_weights
from wattshed_models.ev.sessions import runs_of, steady_kw
from wattshed_models.ev.shape import describe
from wattshed_models.ev.site_history import SiteHistory
from wattshed_models.ev.timeline import LoadTimeline
from wattshed_models.ev.window import (  # fmt: skip
    HALF_HOUR_S,
    LEAST_CHARGING_KW,
    SLOT_S,
    SLOTS_PER_HALF,
    SLOTS_PER_HOUR,
    WINDOW_HALVES,
    WINDOW_SLOTS,
    ReviewWindow,
)

#: A session is a stretch above the first probability that somewhere passes a second. That one is
#: higher at half an hour and longer, where more loads look like a car.
_POSSIBLE = 0.36
_PROBABLE_FINE, _PROBABLE_COARSE = 0.47, 0.7
#: Pumps, heaters and small compressors run for hours below this power, so it must be beyond doubt.
TRICKLE_KW, TRICKLE_PROBABILITY = 1.8, 0.85
_SHORTEST_SLOTS = 3
#: Missing readings inside a session are bridged for up to this long.
LONGEST_BRIDGE_SLOTS = SLOTS_PER_HOUR


@dataclass(slots=True, eq=False)
class Findings:
    """For each slot from ``first`` to the timeline's end."""

    first: int
    charging_kw: Floats
    probability: Floats
    car_probability: float


def clock_offset_s(context: SiteContext, time_s: int) -> int:
    offset = dt.datetime.fromtimestamp(time_s, context.calendar.zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _by_interval(slots: Floats, stride: int) -> Floats:
    """Means over the meter's own intervals, counted back from the last slot."""
    if stride > 1:
        intervals = slots[len(slots) % stride :].reshape(-1, stride)
        intervals[:] = intervals.sum(axis=1, keepdims=True) / stride
    return slots


def _is_session(probability: Floats, power_kw: Floats, stride: int) -> bool:
    if len(probability) < _SHORTEST_SLOTS:
        return False
    if steady_kw(power_kw) < TRICKLE_KW:
        return bool(probability.mean() > TRICKLE_PROBABILITY)
    return bool(probability.max() > (_PROBABLE_FINE if stride < SLOTS_PER_HALF else _PROBABLE_COARSE))


def _charging_kw(probability: Floats, power_kw: Floats, is_unknown: np.ndarray, stride: int) -> Floats:
    """Also bridges ``probability`` over short gaps, and zeroes it in long ones."""
    for first, end in runs_of(is_unknown):
        probability[first:end] = 0.0
        if first > 0 and end < len(probability) and end - first <= LONGEST_BRIDGE_SLOTS:
            probability[first:end] = min(probability[first - 1], probability[end])
            power_kw[first:end] = min(power_kw[first - 1], power_kw[end])
    charging_kw = np.zeros(len(probability))
    for first, end in runs_of(probability > _POSSIBLE):
        if _is_session(probability[first:end], power_kw[first:end], stride):
            charging_kw[first:end] = np.maximum(power_kw[first:end], LEAST_CHARGING_KW)
    return charging_kw


def review(timeline: LoadTimeline, memory: SiteHistory, stride: int, context: SiteContext) -> Findings | None:
    """Learn from the latest window and judge it; ``None`` if none of it was measured."""
    end_half = -(-timeline.end // SLOTS_PER_HALF)
    history_kw = timeline.history_kw(end_half * SLOTS_PER_HALF)
    is_unknown = np.isnan(history_kw[-WINDOW_SLOTS:])
    if is_unknown.all():
        memory.reviewed_half = end_half
        return None
    start_s, now_s = (end_half - WINDOW_HALVES) * HALF_HOUR_S, timeline.end * SLOT_S
    temp_c = (
        np.repeat(context.hourly_temp_c(start_s, WINDOW_HALVES // 2, now_s), 2) if context.station else None
    )
    first_half = (start_s + clock_offset_s(context, now_s)) // HALF_HOUR_S
    window = ReviewWindow(history_kw[-WINDOW_SLOTS:], first_half, stride, temp_c)

    weights = shipped_weights()
    memory.learn_routine(history_kw, end_half, window)
    look, features = memory.weigh(weights, end_half, window, describe(window, memory.routine))
    verdict = second_look(weights, features, look)

    first = start_s // SLOT_S
    past = slice(timeline.end - first)
    probability = _by_interval(verdict.probability[past], stride)
    power_kw = _by_interval(verdict.power_kw[past], stride)
    charging_kw = _charging_kw(probability, power_kw, is_unknown[past], stride)
    return Findings(first, charging_kw, probability, verdict.car_probability)
