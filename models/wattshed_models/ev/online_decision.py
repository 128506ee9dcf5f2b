"""Decide, interval by interval and with no hindsight, whether the car is charging now.

Plain comparisons pass over most intervals. The live network is asked only around a step that could
be the charger's, and now and then while the load stays high.
"""

import math
from array import array

import numpy as np

from wattshed_models.ev.network import glance, shipped_weights
from wattshed_models.ev.online_features import RECENT_SLOTS, OnlineFeatures
from wattshed_models.ev.window import LEAST_CHARGING_KW, SLOTS_PER_HALF, SLOTS_PER_HOUR

#: A flag can be withdrawn, and a late one is of little use, so the bar is low.
START_PROBABILITY = 0.25
STOP_PROBABILITY = 0.12
_LONGEST_BACKDATING_SLOTS = 2 * SLOTS_PER_HOUR
_RECENT = np.arange(RECENT_SLOTS)


def may_have_started(load_kw: array, stride: int, level_kw: float) -> bool:
    """The load has just risen by about the charger's power, and held if intervals are short."""
    now_kw = load_kw[-1] if stride > 1 else min(load_kw[-1], load_kw[-2])
    least_kw = now_kw - 0.7 * level_kw
    back = stride if stride > 1 else 2
    return (
        load_kw[-1 - back] < least_kw
        or load_kw[-1 - back - stride] < least_kw
        or (load_kw[-1 - back - 2 * stride] < least_kw)
    )


def is_raised(load_kw: array, level_kw: float) -> bool:
    return min(load_kw[-1:-RECENT_SLOTS:-SLOTS_PER_HALF]) < load_kw[-1] - 0.8 * level_kw


def may_have_stopped(load_kw: array, stride: int, power_kw: float) -> bool:
    most_kw = load_kw[-1] + 0.45 * power_kw
    return load_kw[-1 - stride] > most_kw or load_kw[-1 - 3 * stride] > most_kw


def ask_network(load_kw: array, outlook: OnlineFeatures, half_of_day: int) -> tuple[float, float]:
    """The chance that the car charged in the latest interval, which was measured, and its power."""
    recent_kw = np.frombuffer(load_kw[-RECENT_SLOTS:], np.float32)
    if math.isnan(recent_kw.dot(recent_kw)):
        known = ~np.isnan(recent_kw)
        recent_kw = np.interp(_RECENT, _RECENT[known], recent_kw[known]).astype(np.float32)
    logit, log_ratio = glance(shipped_weights(), outlook.features(recent_kw, half_of_day))
    power_kw = outlook.level_kw * math.exp(min(log_ratio, 3.0))
    return 0.5 + 0.5 * math.tanh(logit / 2), min(max(power_kw, LEAST_CHARGING_KW), 25.0)


def slots_since_start(load_kw: array, stride: int, power_kw: float) -> int:
    """How long the load has been within half the charger's power of where it is now."""
    slots, least_kw = stride, load_kw[-1] - power_kw / 2
    while slots + stride <= _LONGEST_BACKDATING_SLOTS and load_kw[-1 - slots] > least_kw:
        slots += stride
    return slots
