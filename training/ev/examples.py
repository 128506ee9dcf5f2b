"""Turn drawn homes into training examples, by reviewing them as the detector would."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from training.ev.homes import LabelledHome, draw_home
from training.ev.measured import Measured
from wattshed_models.core.state import Floats
from wattshed_models.ev.features.online import RECENT_SLOTS, OnlineFeatures
from wattshed_models.ev.features.shape import shape_features
from wattshed_models.ev.network import Weights
from wattshed_models.ev.site_history import HISTORY_SLOTS, SiteHistory
from wattshed_models.ev.window import (
    CHARGING_KW,
    HALVES_PER_DAY,
    SLOTS_PER_HALF_HOUR,
    WINDOW_HALF_HOURS,
    WINDOW_SLOTS,
    ReviewWindow,
    by_half_hour,
)

Examples = dict[str, np.ndarray]


def _homes(rng: Generator, measured: Measured, total_days: int, lengths: list[int]) -> Iterator[LabelledHome]:
    while total_days > 0:
        days = int(rng.choice(lengths))
        total_days -= days
        yield draw_home(rng, measured, days)


def _reviews(rng: Generator, home: LabelledHome, history: SiteHistory) -> Iterator[tuple[int, ReviewWindow]]:
    """Each review's end, in half hours from the home's start, and its window. It learns the baseline."""
    grid_kw = np.concatenate([np.full(HISTORY_SLOTS, np.nan, np.float32), home.grid_kw])
    end = 0
    while (end := end + min(2 * int(rng.integers(6, 40)), 40)) * SLOTS_PER_HALF_HOUR <= len(home.grid_kw):
        history_kw = grid_kw[end * SLOTS_PER_HALF_HOUR :][:HISTORY_SLOTS]
        if np.isnan(history_kw[-WINDOW_SLOTS:]).all():
            continue
        temp_c = None if home.temp_c is None else _in_window(home.temp_c, end)[:, SLOTS_PER_HALF_HOUR // 2]
        first_half_hour = home.first_day * HALVES_PER_DAY + end - WINDOW_HALF_HOURS
        window = ReviewWindow(history_kw[-WINDOW_SLOTS:], first_half_hour, home.stride, temp_c)
        history.learn_baseline(history_kw, end, window)
        yield end, window


def _in_window(slots: Floats, end_half_hour: int) -> Floats:
    end = end_half_hour * SLOTS_PER_HALF_HOUR
    return by_half_hour(slots.take(np.arange(end - WINDOW_SLOTS, end), mode="clip"))


def _labels(home: LabelledHome, end: int, window: ReviewWindow) -> Examples:
    return {
        "ev_kw": _in_window(home.ev_kw, end),
        "level_kw": _in_window(home.level_kw, end).max(axis=1),
        "known": by_half_hour(~np.isnan(window.measured_kw)),
    }


def _keep(kept: dict[str, list[np.ndarray]], example: Examples) -> None:
    for name, values in example.items():
        kept[name].append(np.asarray(values, np.float16))


def first_examples(rng: Generator, measured: Measured, total_days: int) -> Examples:
    kept = defaultdict(list)
    for home in _homes(rng, measured, total_days, [4, 10, 22]):
        history = SiteHistory()
        for end, window in _reviews(rng, home, history):
            history.reviewed_half_hour = end
            _keep(
                kept,
                {"features": shape_features(window, history.baseline).features} | _labels(home, end, window),
            )
    return {name: np.stack(kept.pop(name)) for name in list(kept)}


def _live_moments(
    rng: Generator, home: LabelledHome, filled_kw: Floats, online: OnlineFeatures, slots: range
) -> Examples:
    """Interval ends between two reviews: most of those near a big step, and a few of the rest."""
    last = np.array(slots, np.intp)
    recent_kw = sliding_window_view(filled_kw, RECENT_SLOTS)[last]
    change_kw = recent_kw[:, -1:] - recent_kw[:, -1 - home.stride * np.arange(1, 4)]
    is_step = np.abs(change_kw).max(axis=1) > 0.5 * online.level_kw
    is_raised = recent_kw[:, -1] - recent_kw.min(axis=1) > 0.7 * online.level_kw
    chance = np.maximum(0.03 + 0.2 * is_raised, 0.8 * is_step) * min(1, home.stride / 6) ** 0.6
    chosen = (rng.random(len(last)) < chance) & ~np.isnan(home.grid_kw[last])
    last = last[chosen]
    return {
        "features": online.features(recent_kw[chosen], last // SLOTS_PER_HALF_HOUR % HALVES_PER_DAY),
        "is_charging": home.ev_kw[last] > CHARGING_KW,
        "log_ratio": np.log(np.maximum(home.level_kw[last], CHARGING_KW) / online.level_kw),
    }


def later_examples(
    rng: Generator, measured: Measured, total_days: int, weights: Weights
) -> tuple[Examples, Examples]:
    """For the context and online networks, which both need a fitted shape network."""
    second, live = defaultdict(list), defaultdict(list)
    for home in _homes(rng, measured, total_days, [7, 7, 14, 14, 21, 30, 30, 50, 80, 170]):
        history = SiteHistory()
        slots, known = np.arange(len(home.grid_kw)), ~np.isnan(home.grid_kw)
        if not known.any():
            continue
        filled_kw = np.interp(np.arange(1 - RECENT_SLOTS, len(slots)), slots[known], home.grid_kw[known])
        filled_kw = filled_kw.astype(np.float32)
        for end, window in _reviews(rng, home, history):
            since = range(
                history.reviewed_half_hour * SLOTS_PER_HALF_HOUR + home.stride - 1,
                end * SLOTS_PER_HALF_HOUR,
                home.stride,
            )
            _keep(
                live,
                _live_moments(
                    rng,
                    home,
                    filled_kw,
                    OnlineFeatures(history.baseline, history.charger_prior, home.stride),
                    since,
                ),
            )
            features, shape_output = history.learn_charger(weights, end, window)
            inputs = {
                "features": features,
                "hidden": shape_output.hidden,
                "log_level": shape_output.log_level,
            }
            has_car = home.has_car[end * SLOTS_PER_HALF_HOUR - 1]
            _keep(second, inputs | _labels(home, end, window) | {"has_car": has_car})
    return (
        {name: np.stack(second.pop(name)) for name in list(second)},
        {name: np.concatenate(live.pop(name)) for name in list(live)},
    )
