"""Make training examples from labelled demand, by reviewing it with the same code that the detector uses.

A review is the EV detector's pass over a window of the last 32 hours of load, and a slot is five minutes. The
shape, context and online networks are described in ``wattshed_models.ev.network``.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from training.ev.labelled_demand import LabelledDemand, draw_labelled_demand
from training.ev.measured import MeasuredSources
from wattshed_models.core.state import Floats
from wattshed_models.ev.features.online import RECENT_SLOTS, OnlineFeatures
from wattshed_models.ev.features.shape import shape_features
from wattshed_models.ev.network import Weights
from wattshed_models.ev.site_history import HISTORY_SLOTS, SiteHistory
from wattshed_models.ev.window import (
    CHARGING_KW,
    HALF_HOURS_PER_DAY,
    SLOTS_PER_HALF_HOUR,
    WINDOW_HALF_HOURS,
    WINDOW_SLOTS,
    ReviewWindow,
    by_half_hour,
)

#: A network's inputs and labels by name. In a set of examples, the first axis of each is the example.
Examples = dict[str, np.ndarray]

#: The lengths of series to draw from, in days. The context network needs time to learn a home's charger.
_SHAPE_SERIES_DAYS = [4, 10, 22]
_CONTEXT_SERIES_DAYS = [7, 7, 14, 14, 21, 30, 30, 50, 80, 170]
_MAX_HOURS_BETWEEN_REVIEWS = 20


class ContextAndOnlineExamples(NamedTuple):
    """One example for each review window, and one for each sampled interval between reviews."""

    context: Examples
    online: Examples


class _ExampleCollector:
    """Gathers examples in half precision, to save memory."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)

    def add_one(self, example: Examples) -> None:
        self.add_many({name: np.asarray(values)[np.newaxis] for name, values in example.items()})

    def add_many(self, examples: Examples) -> None:
        for name, values in examples.items():
            self._parts[name].append(np.asarray(values, np.float16))

    def take_all(self) -> Examples:
        # Joining a list copies its data. Each list is freed once it is joined, to keep peak memory low.
        return {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}


def _households(
    rng: Generator, sources: MeasuredSources, total_days: int, series_days: list[int]
) -> Iterator[LabelledDemand]:
    while total_days > 0:
        days = int(rng.choice(series_days))
        total_days -= days
        yield draw_labelled_demand(rng, sources, days)


def _reviews(
    rng: Generator, demand: LabelledDemand, history: SiteHistory
) -> Iterator[tuple[int, ReviewWindow]]:
    """Review the series every 6 to 20 hours, and update the baseline in ``history`` each time.

    Yield the end of each review, in half hours from the start of the series, and its window.
    """
    padded_kw = np.concatenate([np.full(HISTORY_SLOTS, np.nan, np.float32), demand.grid_kw])
    end_half_hour = 0
    while True:
        hours_since_review = min(int(rng.integers(6, 40)), _MAX_HOURS_BETWEEN_REVIEWS)
        end_half_hour += 2 * hours_since_review
        end_slot = end_half_hour * SLOTS_PER_HALF_HOUR
        if end_slot > len(demand.grid_kw):
            return
        # Because of the padding, these are the slots that come just before ``end_slot``.
        history_kw = padded_kw[end_slot : end_slot + HISTORY_SLOTS]
        window_kw = history_kw[-WINDOW_SLOTS:]
        if np.isnan(window_kw).all():
            continue
        temp_c = None
        if demand.temp_c is not None:
            temp_c = _window_of(demand.temp_c, end_half_hour)[:, SLOTS_PER_HALF_HOUR // 2]
        window = ReviewWindow(
            measured_kw=window_kw,
            first_half_hour=demand.first_day * HALF_HOURS_PER_DAY + end_half_hour - WINDOW_HALF_HOURS,
            interval_slots=demand.interval_slots,
            temp_c=temp_c,
        )
        history.learn_baseline(history_kw, end_half_hour, window)
        yield end_half_hour, window


def _window_of(series: Floats, end_half_hour: int) -> Floats:
    """A review window of a series, with a row for each half hour. Slots before the start repeat the first."""
    end_slot = end_half_hour * SLOTS_PER_HALF_HOUR
    return by_half_hour(series.take(np.arange(end_slot - WINDOW_SLOTS, end_slot), mode="clip"))


def _window_labels(demand: LabelledDemand, end_half_hour: int, window: ReviewWindow) -> Examples:
    return {
        "ev_kw": _window_of(demand.ev_kw, end_half_hour),
        "level_kw": _window_of(demand.level_kw, end_half_hour).max(axis=1),
        "known": by_half_hour(~np.isnan(window.measured_kw)),
    }


def shape_examples(rng: Generator, sources: MeasuredSources, total_days: int) -> Examples:
    """Examples for the shape network, from new households that add up to at least ``total_days``."""
    examples = _ExampleCollector()
    for demand in _households(rng, sources, total_days, _SHAPE_SERIES_DAYS):
        history = SiteHistory()
        for end_half_hour, window in _reviews(rng, demand, history):
            history.reviewed_half_hour = end_half_hour
            features = shape_features(window, history.baseline).features
            examples.add_one({"features": features, **_window_labels(demand, end_half_hour, window)})
    return examples.take_all()


def _online_examples(
    rng: Generator,
    demand: LabelledDemand,
    *,
    recent_kw: Floats,
    online: OnlineFeatures,
    last_slots: np.ndarray,
) -> Examples:
    """Sample the intervals that end with these slots. ``recent_kw`` has a row of past load for each.

    Most intervals near a large step in load are taken, and few of the rest, which are easy to decide.
    """
    # The change over the last one, two and three meter intervals.
    change_kw = recent_kw[:, -1:] - recent_kw[:, -1 - demand.interval_slots * np.arange(1, 4)]
    is_near_step = np.abs(change_kw).max(axis=1) > 0.5 * online.level_kw
    is_raised = recent_kw[:, -1] - recent_kw.min(axis=1) > 0.7 * online.level_kw
    # A meter with intervals under half an hour gives many more of them, so a smaller share is taken.
    thinning = min(1, demand.interval_slots / SLOTS_PER_HALF_HOUR) ** 0.6
    probability = np.maximum(0.03 + 0.2 * is_raised, 0.8 * is_near_step) * thinning
    is_chosen = (rng.random(len(last_slots)) < probability) & ~np.isnan(demand.grid_kw[last_slots])
    chosen_slots = last_slots[is_chosen]
    half_hour_of_day = chosen_slots // SLOTS_PER_HALF_HOUR % HALF_HOURS_PER_DAY
    return {
        "features": online.features(recent_kw[is_chosen], half_hour_of_day),
        "is_charging": demand.ev_kw[chosen_slots] > CHARGING_KW,
        "log_ratio": np.log(np.maximum(demand.level_kw[chosen_slots], CHARGING_KW) / online.level_kw),
    }


def _recent_load_kw(grid_kw: Floats) -> Floats:
    """For each slot, a row of the ``RECENT_SLOTS`` that end with it. Gaps are filled by interpolation."""
    known_slots = np.flatnonzero(~np.isnan(grid_kw))
    filled_kw = np.interp(np.arange(1 - RECENT_SLOTS, len(grid_kw)), known_slots, grid_kw[known_slots])
    return sliding_window_view(filled_kw.astype(np.float32), RECENT_SLOTS)


def context_and_online_examples(
    rng: Generator, sources: MeasuredSources, total_days: int, weights: Weights
) -> ContextAndOnlineExamples:
    """Examples for the context and online networks. ``weights`` must hold a fitted shape network."""
    context_examples, online_examples = _ExampleCollector(), _ExampleCollector()
    for demand in _households(rng, sources, total_days, _CONTEXT_SERIES_DAYS):
        if np.isnan(demand.grid_kw).all():
            continue
        history = SiteHistory()
        recent_kw = _recent_load_kw(demand.grid_kw)
        for end_half_hour, window in _reviews(rng, demand, history):
            # The last slot of each meter interval since the previous review.
            start_slot = history.reviewed_half_hour * SLOTS_PER_HALF_HOUR
            end_slot = end_half_hour * SLOTS_PER_HALF_HOUR
            last_slots = np.arange(start_slot + demand.interval_slots - 1, end_slot, demand.interval_slots)
            online = OnlineFeatures(history.baseline, history.charger_prior, demand.interval_slots)
            online_examples.add_many(
                _online_examples(
                    rng, demand, recent_kw=recent_kw[last_slots], online=online, last_slots=last_slots
                )
            )

            features, shape_output = history.learn_charger(weights, end_half_hour, window)
            context_examples.add_one(
                {
                    "features": features,
                    "hidden": shape_output.hidden,
                    "log_level": shape_output.log_level,
                    **_window_labels(demand, end_half_hour, window),
                    "has_car": demand.has_car[end_slot - 1],
                }
            )
    return ContextAndOnlineExamples(context=context_examples.take_all(), online=online_examples.take_all())
