"""Decide whether the car is charging now, from the readings so far.

Cheap comparisons rule out most intervals. The online network runs only after a step in load that a charger
could have caused, and once an hour while the load stays high. The thresholds are our own choices: looser
ones miss fewer sessions, and run the network more often.

In every function, ``load_kw`` is the load in five-minute slots with the latest last, and
``interval_slots`` is the number of slots in one meter interval.
"""

import math
from array import array
from typing import NamedTuple

import numpy as np

from wattshed_models.ev.features.online import RECENT_SLOTS, OnlineFeatures
from wattshed_models.ev.network import online_network, shipped_weights
from wattshed_models.ev.window import MIN_CHARGING_KW, SLOTS_PER_HALF_HOUR, SLOTS_PER_HOUR

#: A session starts at this probability. It is low because a false start can be withdrawn, whereas a
#: late one is of little use.
START_PROBABILITY = 0.25
#: A session ends below this probability.
STOP_PROBABILITY = 0.12

# The smallest changes in load that cause the network to be run, as shares of the charger's power.
_START_STEP_SHARE = 0.7
_RAISED_LOAD_SHARE = 0.8
_STOP_STEP_SHARE = 0.45

# Limits on the network's power estimate: as the log of its ratio to the home's charger power, and in kW.
_MAX_LOG_POWER_RATIO = 3.0
_MAX_CHARGING_KW = 25.0
#: A new session may start at most this long before it is detected.
_MAX_BACKDATING_SLOTS = 2 * SLOTS_PER_HOUR
_RECENT_INDEX = np.arange(RECENT_SLOTS)


class ChargingNow(NamedTuple):
    """The probability that the car charged in the latest interval, and its power if it did."""

    probability: float
    power_kw: float


def may_have_started(load_kw: array, interval_slots: int, level_kw: float) -> bool:
    """Whether the load rose by most of the charger's power, ``level_kw``, in the last three intervals."""
    if interval_slots > 1:
        now_kw, slots_back = load_kw[-1], interval_slots
    else:
        # At five minutes the rise must last for two slots, which rules out a kettle.
        now_kw, slots_back = min(load_kw[-1], load_kw[-2]), 2
    threshold_kw = now_kw - _START_STEP_SHARE * level_kw
    return (
        load_kw[-1 - slots_back] < threshold_kw
        or load_kw[-1 - slots_back - interval_slots] < threshold_kw
        or load_kw[-1 - slots_back - 2 * interval_slots] < threshold_kw
    )


def is_raised(load_kw: array, level_kw: float) -> bool:
    """Whether the load is above its lowest value of the last eight hours by most of the charger's power."""
    half_hourly_kw = load_kw[-1:-RECENT_SLOTS:-SLOTS_PER_HALF_HOUR]
    return min(half_hourly_kw) < load_kw[-1] - _RAISED_LOAD_SHARE * level_kw


def may_have_stopped(load_kw: array, interval_slots: int, power_kw: float) -> bool:
    """Whether the load fell by about half the car's power, or more, since one or three intervals ago."""
    threshold_kw = load_kw[-1] + _STOP_STEP_SHARE * power_kw
    return load_kw[-1 - interval_slots] > threshold_kw or load_kw[-1 - 3 * interval_slots] > threshold_kw


def estimate_charging(load_kw: array, online_features: OnlineFeatures, half_hour_of_day: int) -> ChargingNow:
    """Run the online network on the latest interval, which must have been measured."""
    recent_kw = np.frombuffer(load_kw[-RECENT_SLOTS:], np.float32)
    has_gap = math.isnan(recent_kw.dot(recent_kw))  # Faster than np.isnan(recent_kw).any().
    if has_gap:
        is_known = ~np.isnan(recent_kw)
        recent_kw = np.interp(_RECENT_INDEX, _RECENT_INDEX[is_known], recent_kw[is_known]).astype(np.float32)
    output = online_network(shipped_weights(), online_features.features(recent_kw, half_hour_of_day))
    power_kw = online_features.level_kw * math.exp(min(output.log_power_ratio, _MAX_LOG_POWER_RATIO))
    return ChargingNow(
        probability=0.5 + 0.5 * math.tanh(output.logit / 2),  # The logistic function.
        power_kw=min(max(power_kw, MIN_CHARGING_KW), _MAX_CHARGING_KW),
    )


def slots_since_start(load_kw: array, interval_slots: int, power_kw: float) -> int:
    """How far to backdate a new session: to when the load was last lower by half the car's power."""
    threshold_kw = load_kw[-1] - power_kw / 2
    slots = interval_slots
    while slots + interval_slots <= _MAX_BACKDATING_SLOTS and load_kw[-1 - slots] > threshold_kw:
        slots += interval_slots
    return slots
