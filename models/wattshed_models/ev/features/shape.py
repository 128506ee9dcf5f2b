"""The inputs of the neural network that recognises EV charging by the shape of a home's load.

They describe a window's steps and plateaus, and how they differ from the usual load. A window is 32 hours of
load in five-minute *slots*. The unnamed scale factors here are our own choices, which bring each input to
about unit size. The shipped weights were fitted to them, so a change needs a refit.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev import baseline_profile
from wattshed_models.ev.baseline_profile import BaselineProfile
from wattshed_models.ev.window import (
    HALF_HOURS_PER_DAY,
    WINDOW_HALF_HOURS,
    ReviewWindow,
    by_half_hour,
    half_hour_means,
)

_HALF_HOURS_PER_WEEK = 7 * HALF_HOURS_PER_DAY
#: 1 January 1970 was a Thursday, and Monday is 0.
_FIRST_WEEKDAY = 3
#: A plateau lasts at least this long, which is 40 minutes, and at least two meter intervals.
_MIN_PLATEAU_SLOTS = 8
#: A floor is the load that is sustained for one of these spans: 2, 4 and 14 hours.
_FLOOR_HALF_HOURS = (4, 8, 28)

# Steps are counted by size in bins that are about 7% wide. The first bin takes all the small ones.
_MIN_STEP_KW = 0.9
_STEP_BINS = 48
_STEP_BINS_PER_LOG_UNIT = 14
_BIN_SMOOTHING = np.array([0.5, 1.0, 0.5])

# The outdoor temperatures at which a home is assumed to start heating and cooling.
_HEATING_BELOW_C = 16
_COOLING_ABOVE_C = 21
_NO_WEATHER = np.zeros((WINDOW_HALF_HOURS, 3), np.float32)


@dataclass(slots=True, eq=False)
class ShapeFeatures:
    """A review window as the networks see it. Both arrays have a row for each half hour."""

    features: Floats
    #: Each slot's load above the level that the home sustains for 14 hours.
    above_floor_kw: Floats


def shape_features(window: ReviewWindow, baseline: BaselineProfile) -> ShapeFeatures:
    """Describe a window's load, using nothing that is known about the home's car."""
    load_kw, interval_slots = window.load_kw, window.interval_slots
    mean_kw = half_hour_means(load_kw)
    plateau_kw = sustained_kw(load_kw, width=max(_MIN_PLATEAU_SLOTS, 2 * interval_slots))
    mean_plateau_kw = half_hour_means(plateau_kw)
    floors_kw = np.column_stack([sustained_kw(mean_plateau_kw, width) for width in _FLOOR_HALF_HOURS])
    longest_floor_kw = floors_kw[:, -1:]
    change_kw = np.zeros_like(load_kw)
    change_kw[interval_slots:] = load_kw[interval_slots:] - load_kw[:-interval_slots]
    usual = baseline.table[window.half_hour_of_day]
    baseline_days = usual[:, baseline_profile.DAYS, None]

    powers_kw = [
        by_half_hour(load_kw),
        by_half_hour(change_kw),
        by_half_hour(window.step_kw),
        by_half_hour(plateau_kw) - longest_floor_kw,
        usual[:, baseline_profile.STEPS] * 2,
        (mean_kw[:, None] - usual[:, baseline_profile.LEVELS]) * (baseline_days > 0),
        usual[:, baseline_profile.USUAL_LOW_AND_SPREAD] * 2,
        mean_plateau_kw[:, None] - floors_kw,
        longest_floor_kw * 2,
        (mean_kw - mean_plateau_kw)[:, None] * 6,
        half_hour_means(np.abs(change_kw))[:, None] * 12,
    ]
    # A charger holds its power to a few percent, but a compressor's power drifts.
    steadiness = np.exp(-12 * np.abs(change_kw))
    whole_window = np.array([*resolution_features(interval_slots), np.arcsinh(mean_kw.mean())], np.float32)
    columns = [
        np.arcsinh(np.concatenate(powers_kw, axis=1) * 0.6),
        by_half_hour(_step_rarity(window)),
        by_half_hour(steadiness),
        1 - window.coverage[:, None],
        1 / (1 + baseline_days),
        clock_features(window.first_half_hour, count=WINDOW_HALF_HOURS),
        _weather_features(window.temp_c),
        np.broadcast_to(whole_window, (WINDOW_HALF_HOURS, len(whole_window))),
    ]
    return ShapeFeatures(
        features=np.concatenate(columns, axis=1, dtype=np.float32),
        above_floor_kw=by_half_hour(load_kw) - longest_floor_kw,
    )


def sustained_kw(load_kw: Floats, width: int) -> Floats:
    """At each value, the highest power that the load sustains for ``width`` consecutive values around it.

    This is a morphological opening: a moving minimum followed by a moving maximum. It removes short
    peaks, such as those of kettles and cycling compressors, and keeps the edges of plateaus.

    >>> sustained_kw(np.array([0.0, 5.0, 0.0, 3.0, 4.0, 3.0, 0.0]), width=3).tolist()
    [0.0, 0.0, 0.0, 3.0, 3.0, 3.0, 0.0]
    """
    padding_before = np.full(width - 1, load_kw[0])
    padding_after = np.full(width - 1, load_kw[-1])
    filtered_kw = np.concatenate([padding_before, load_kw, padding_after])
    for extreme in (np.minimum, np.maximum):
        # Each pass doubles the span that a value covers, until it reaches the width.
        span = 1
        while span < width:
            shift = min(span, width - span)
            filtered_kw = extreme(filtered_kw[shift:], filtered_kw[:-shift])
            span += shift
    return filtered_kw


def resolution_features(interval_slots: int) -> tuple[float, bool]:
    """The length of the meter's interval on a log scale, and whether it is a single slot."""
    return np.log(interval_slots) - 1, interval_slots == 1


def clock_features(first_half_hour: int, count: int) -> Floats:
    """A row for each half hour: the sine and cosine of the day's first two harmonics, then a weekend flag."""
    start = first_half_hour % _HALF_HOURS_PER_WEEK
    return _CLOCK_TABLE[start : start + count]


def _build_clock_table() -> Floats:
    """``clock_features`` for a week and one window more, so that no window has to wrap round."""
    half_hours = np.arange(_HALF_HOURS_PER_WEEK + WINDOW_HALF_HOURS)
    angle = 2 * np.pi * half_hours / HALF_HOURS_PER_DAY
    weekday = (half_hours // HALF_HOURS_PER_DAY + _FIRST_WEEKDAY) % 7
    columns = [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle), weekday >= 5]
    return np.column_stack(columns).astype(np.float32)


_CLOCK_TABLE = _build_clock_table()


def _step_rarity(window: ReviewWindow) -> Floats:
    """How rare each slot's size of step is within the window, with the sign of the step.

    The result is near zero for a size of step that recurs all day, as when a compressor cycles.
    """
    log_size = np.log(np.maximum(np.abs(window.step_kw), _MIN_STEP_KW) / _MIN_STEP_KW)
    bins = np.minimum(_STEP_BINS_PER_LOG_UNIT * log_size, _STEP_BINS - 1).astype(np.intp)
    slot_counts = np.convolve(np.bincount(bins, minlength=_STEP_BINS), _BIN_SMOOTHING, "same")
    rarity = np.sqrt(4 * window.interval_slots / (slot_counts + 1)).astype(np.float32)
    rarity[0] = 0.0
    return np.copysign(rarity[bins], window.step_kw)


def _weather_features(temp_c: Floats | None) -> Floats:
    """Whether the temperature is known, and the need for heating and for cooling, each from 0 to 3."""
    if temp_c is None:
        return _NO_WEATHER
    heating_need = np.minimum(np.fmax(_HEATING_BELOW_C - temp_c, 0) / 8, 3)
    cooling_need = np.minimum(np.fmax(temp_c - _COOLING_ABOVE_C, 0) / 6, 3)
    return np.column_stack([~np.isnan(temp_c), heating_need, cooling_need])
