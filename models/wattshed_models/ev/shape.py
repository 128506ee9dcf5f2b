"""Describe a window's load for the networks: steps, plateaus, and how both differ from routine."""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev import baseline_profile
from wattshed_models.ev.window import HALVES_PER_DAY, WINDOW_HALVES, ReviewWindow, by_half, half_means

_HALVES_PER_WEEK = 7 * HALVES_PER_DAY
_STEP_BINS = 48
_NEIGHBOURS = np.array([0.5, 1.0, 0.5])
_NO_WEATHER = np.zeros((WINDOW_HALVES, 3), np.float32)


def _clock_table() -> Floats:
    halves = np.arange(_HALVES_PER_WEEK + WINDOW_HALVES)
    angle = 2 * np.pi * halves / HALVES_PER_DAY
    is_weekend = (halves // HALVES_PER_DAY + 3) % 7 >= 5  # 1970 began on a Thursday.
    columns = [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle), is_weekend]
    return np.column_stack(columns).astype(np.float32)


_CLOCK = _clock_table()


def clock_features(first_half: int, count: int) -> Floats:
    start = first_half % _HALVES_PER_WEEK
    return _CLOCK[start : start + count]


def held_kw(load_kw: Floats, width: int) -> Floats:
    """The highest level that the load holds for ``width`` values on end around each one.

    This is a morphological opening: kettles and cycling compressors vanish, and plateaus keep
    their edges.
    """
    held = np.concatenate([np.full(width - 1, load_kw[0]), load_kw, np.full(width - 1, load_kw[-1])])
    for extreme in (np.minimum, np.maximum):
        covered = 1
        while covered < width:
            shift = min(covered, width - covered)
            held = extreme(held[shift:], held[:-shift])
            covered += shift
    return held


def _step_rarity(window: ReviewWindow) -> Floats:
    """Signed, and near zero for a size of step that recurs all day, as a compressor's does."""
    size_kw = np.abs(window.step_kw)
    bins = np.minimum(14 * np.log(np.maximum(size_kw, 0.9) / 0.9), _STEP_BINS - 1).astype(np.intp)
    counts = np.convolve(np.bincount(bins, minlength=_STEP_BINS), _NEIGHBOURS, "same")
    rarity = np.sqrt(4 * window.stride / (counts + 1)).astype(np.float32)
    rarity[0] = 0.0
    return np.copysign(rarity[bins], window.step_kw)


def _weather_features(temp_c: Floats | None) -> Floats:
    if temp_c is None:
        return _NO_WEATHER
    cold, heat = np.fmax(16 - temp_c, 0), np.fmax(temp_c - 21, 0)
    return np.column_stack([~np.isnan(temp_c), np.minimum(cold / 8, 3), np.minimum(heat / 6, 3)])


@dataclass(slots=True, eq=False)
class Shape:
    #: A row for each half hour.
    features: Floats
    #: Each slot's load above what the home holds for half a day.
    raised_kw: Floats


def describe(window: ReviewWindow, home: baseline_profile.BaselineProfile) -> Shape:
    load_kw, stride = window.load_kw, window.stride
    mean_kw = half_means(load_kw)
    plateau_kw = held_kw(load_kw, max(8, 2 * stride))
    low_kw = half_means(plateau_kw)
    floors_kw = np.column_stack([held_kw(low_kw, width) for width in (4, 8, 28)])
    change_kw = np.zeros_like(load_kw)
    change_kw[stride:] = load_kw[stride:] - load_kw[:-stride]
    usual = home.table[window.half_of_day]
    is_familiar = usual[:, : baseline_profile.DAYS + 1] > 0

    in_kw = [
        by_half(load_kw),
        by_half(change_kw),
        by_half(window.step_kw),
        by_half(plateau_kw) - floors_kw[:, 2:],
        usual[:, baseline_profile.STEPS] * 2,
        (mean_kw[:, None] - usual[:, baseline_profile.LEVELS]) * is_familiar,
        usual[:, baseline_profile.USUAL : baseline_profile.SPREAD + 1] * 2,
        low_kw[:, None] - floors_kw,
        floors_kw[:, 2:] * 2,
        (mean_kw - low_kw)[:, None] * 6,
        half_means(np.abs(change_kw))[:, None] * 12,
    ]
    whole_window = np.array([np.log(stride) - 1, stride == 1, np.arcsinh(mean_kw.mean())], np.float32)
    columns = [
        np.arcsinh(np.concatenate(in_kw, axis=1) * 0.6),
        by_half(_step_rarity(window)),
        # Level changes of a few percent tell a steady charger from a drifting compressor.
        by_half(np.exp(-12 * np.abs(change_kw))),
        1 - window.coverage[:, None],
        1 / (1 + usual[:, : baseline_profile.DAYS + 1]),
        clock_features(window.first_half, WINDOW_HALVES),
        _weather_features(window.temp_c),
        np.broadcast_to(whole_window, (WINDOW_HALVES, 3)),
    ]
    raised_kw = by_half(load_kw) - floors_kw[:, 2:]
    return Shape(np.concatenate(columns, axis=1, dtype=np.float32), raised_kw)
