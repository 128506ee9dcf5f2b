"""Review the last 32 hours of load, and decide which slots held EV charging and at what power.

A *slot* is five minutes. A review uses the load after each slot as well as before it, so it is more
accurate than the online decision, whose sessions it revises. The thresholds are our own. They trade missed
sessions against false ones, and ``docs/ev.md`` says which homes were held out when they were chosen.
"""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from wattshed_models.core.context import SiteContext
from wattshed_models.core.state import Floats
from wattshed_models.ev.network import context_network, shipped_weights
from wattshed_models.ev.sessions import runs_of, steady_kw
from wattshed_models.ev.site_history import SiteHistory
from wattshed_models.ev.timeline import LoadTimeline
from wattshed_models.ev.window import (
    HALF_HOUR_S,
    MIN_CHARGING_KW,
    SLOT_S,
    SLOTS_PER_HALF_HOUR,
    SLOTS_PER_HOUR,
    WINDOW_HALF_HOURS,
    WINDOW_SLOTS,
    ReviewWindow,
)

#: A candidate session is a run of slots whose probability of charging stays above this.
_RUN_PROBABILITY = 0.36
#: A candidate is accepted if its highest probability exceeds one of these two. The coarse one is for meter
#: intervals of half an hour or more, in which more loads look like a car.
_FINE_PEAK_PROBABILITY = 0.47
_COARSE_PEAK_PROBABILITY = 0.7
#: Pumps, heaters and small compressors run for hours below this power, so a session below it needs a
#: much higher probability.
LOW_POWER_KW = 1.8
LOW_POWER_PROBABILITY = 0.85
#: A shorter candidate is rejected.
_MIN_SESSION_SLOTS = 3
#: A session continues across missing readings for up to this long.
MAX_GAP_SLOTS = SLOTS_PER_HOUR


@dataclass(slots=True, eq=False)
class ReviewResult:
    """What a review found. The arrays cover each slot from ``first_slot`` to the timeline's end."""

    first_slot: int
    #: The car's power, which is zero outside sessions.
    charging_kw: Floats
    #: The probability of charging.
    probability: Floats
    #: The probability that the home has a car.
    car_probability: float


def review(
    timeline: LoadTimeline, history: SiteHistory, interval_slots: int, context: SiteContext
) -> ReviewResult | None:
    """Update ``history`` from the latest window, and find the charging in it.

    Returns ``None`` if no slot of the window was measured.
    """
    end_half_hour = math.ceil(timeline.end_slot / SLOTS_PER_HALF_HOUR)
    history_kw = timeline.history_kw(until_slot=end_half_hour * SLOTS_PER_HALF_HOUR)
    window_kw = history_kw[-WINDOW_SLOTS:]
    is_missing = np.isnan(window_kw)
    if is_missing.all():
        history.reviewed_half_hour = end_half_hour
        return None

    start_s = (end_half_hour - WINDOW_HALF_HOURS) * HALF_HOUR_S
    now_s = timeline.end_slot * SLOT_S
    window = ReviewWindow(
        measured_kw=window_kw,
        first_half_hour=(start_s + utc_offset_s(context, now_s)) // HALF_HOUR_S,
        interval_slots=interval_slots,
        temp_c=_half_hourly_temp_c(context, start_s, now_s),
    )
    weights = shipped_weights()
    history.learn_baseline(history_kw, end_half_hour, window)
    inputs = history.learn_charger(weights, end_half_hour, window)
    output = context_network(weights, inputs.features, inputs.shape_output)

    # The window ends on a half hour, so its last slots may lie in the future.
    first_slot = start_s // SLOT_S
    elapsed = slice(timeline.end_slot - first_slot)
    probability = _average_over_intervals(output.probability[elapsed], interval_slots)
    power_kw = _average_over_intervals(output.power_kw[elapsed], interval_slots)
    _fill_gaps(probability, power_kw, is_missing[elapsed])
    return ReviewResult(
        first_slot=first_slot,
        charging_kw=_charging_kw(probability, power_kw, interval_slots),
        probability=probability,
        car_probability=output.car_probability,
    )


def utc_offset_s(context: SiteContext, time_s: int) -> int:
    """How far the site's clock is ahead of UTC at a given time."""
    offset = dt.datetime.fromtimestamp(time_s, context.calendar.zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _half_hourly_temp_c(context: SiteContext, start_s: int, now_s: int) -> Floats | None:
    if not context.station:
        return None
    hourly_c = context.hourly_temp_c(start_s, hours=WINDOW_HALF_HOURS // 2, known_at_s=now_s)
    return np.repeat(hourly_c, 2)


def _average_over_intervals(slots: Floats, interval_slots: int) -> Floats:
    """Give each slot the mean of its meter interval, in place. The last slot ends an interval."""
    if interval_slots > 1:
        intervals = slots[len(slots) % interval_slots :].reshape(-1, interval_slots)
        intervals[:] = intervals.sum(axis=1, keepdims=True) / interval_slots
    return slots


def _fill_gaps(probability: Floats, power_kw: Floats, is_missing: np.ndarray) -> None:
    """In place, give a short gap the lower of the values at its two ends, and a long gap no charging."""
    for first, end in runs_of(is_missing):
        has_both_ends = first > 0 and end < len(probability)
        if has_both_ends and end - first <= MAX_GAP_SLOTS:
            probability[first:end] = min(probability[first - 1], probability[end])
            power_kw[first:end] = min(power_kw[first - 1], power_kw[end])
        else:
            probability[first:end] = 0.0


def _charging_kw(probability: Floats, power_kw: Floats, interval_slots: int) -> Floats:
    """The car's power in the runs that are accepted as sessions, and zero elsewhere."""
    charging_kw = np.zeros(len(probability))
    for first, end in runs_of(probability > _RUN_PROBABILITY):
        if _is_session(probability[first:end], power_kw[first:end], interval_slots):
            charging_kw[first:end] = np.maximum(power_kw[first:end], MIN_CHARGING_KW)
    return charging_kw


def _is_session(probability: Floats, power_kw: Floats, interval_slots: int) -> bool:
    if len(probability) < _MIN_SESSION_SLOTS:
        return False
    if steady_kw(power_kw) < LOW_POWER_KW:
        return bool(probability.mean() > LOW_POWER_PROBABILITY)
    is_fine = interval_slots < SLOTS_PER_HALF_HOUR
    threshold = _FINE_PEAK_PROBABILITY if is_fine else _COARSE_PEAK_PROBABILITY
    return bool(probability.max() > threshold)
