"""What a home's past says about its car: at which power and hours it seems to charge, and how surely.

Only first looks are tallied, and those know nothing of this tally. So a wrong belief cannot feed
itself, and a new car or charger shows up as soon as its sessions do.
"""

from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.ev.network import LOG_LEVELS, FirstLook
from wattshed_models.ev.shape import Shape
from wattshed_models.ev.window import HALVES_PER_DAY, WINDOW_HALVES, ReviewWindow, by_half, half_means

#: A short memory to notice change, and a long one to be sure.
_HALF_LIVES_DAYS = np.array([6.0, 50.0], np.float32)
#: Each half hour is tallied by its probability to these powers: as possible, likely and certain.
_POWERS = np.array([1, 3, 12], np.float32)[:, None]
_ROWS = len(_HALF_LIVES_DAYS) * len(_POWERS)
_LIKELY_RECENT, _LIKELY_LONG = 1, len(_POWERS) + 1
_SMOOTHING = np.array([0.5, 1.0, 0.5], np.float32)
_LEVEL_GAP = LOG_LEVELS[1] - LOG_LEVELS[0]
_LEVEL_EDGES_KW = np.exp(np.append(LOG_LEVELS, LOG_LEVELS[-1] + _LEVEL_GAP) - _LEVEL_GAP / 2)
_DEFAULT_LOG_LEVEL = np.log(3.3)


def _zeros(*shape: int) -> np.ndarray:
    return msgspec.field(default_factory=lambda: np.zeros(shape, np.float32))


def _log_rate(hours_per_day: Floats) -> Floats:
    return 0.5 * np.log(hours_per_day + 0.01) + 0.7


@dataclass(slots=True, eq=False)
class Belief:
    """The tally in the form that the networks take."""

    level_kw: float
    #: Hours a day by level, a row for each memory and degree of certainty.
    rates: Floats
    #: How often the load steps by each level, on a log scale.
    cycling: Floats
    summary: Floats
    #: How much more or less charging each half hour of the day has than the average one.
    timing: Floats


class ChargerPrior(State):
    hours_by_level: np.ndarray = _zeros(len(_HALF_LIVES_DAYS), len(_POWERS), len(LOG_LEVELS))
    hours_by_time: np.ndarray = _zeros(HALVES_PER_DAY)
    #: Steps in the load by size, lately. A size that comes dozens of times a day is a thermostat's.
    steps_by_level: np.ndarray = _zeros(len(LOG_LEVELS))
    #: Days measured, faded like the hours.
    days: np.ndarray = _zeros(len(_HALF_LIVES_DAYS))

    def learn(self, window: ReviewWindow, look: FirstLook, halves: slice) -> None:
        """Tally a part of the window that has not been tallied before: at most a day."""
        coverage = window.coverage[halves]
        days = coverage.sum() / HALVES_PER_DAY
        kept = 0.5 ** (days / _HALF_LIVES_DAYS)
        hours = 0.5 * coverage * half_means(look.probability[halves]) ** _POWERS
        self.hours_by_level = self.hours_by_level * kept[:, None, None] + hours @ look.level_shares[halves]
        self.hours_by_time *= kept[-1]
        self.hours_by_time[window.half_of_day[halves]] += hours[1]
        steps_kw = np.abs(by_half(window.step_kw)[halves])
        sizes = _LEVEL_EDGES_KW.searchsorted(steps_kw.ravel())
        counts = np.bincount(sizes, minlength=len(LOG_LEVELS) + 2)[1:-1].astype(np.float32)
        self.steps_by_level = self.steps_by_level * kept[0] + counts / window.stride
        self.days = self.days * kept + days
        vars(self).pop("belief", None)

    @cached_property
    def belief(self) -> Belief:
        rates = (self.hours_by_level / (self.days + 1)[:, None, None]).reshape(_ROWS, -1)
        likely = rates[_LIKELY_RECENT] + rates[_LIKELY_LONG]
        # Weighted by power, or a wall charger's short sessions would lose to a heater's long ones.
        peak = int(np.convolve(likely * np.exp(LOG_LEVELS / 2), _SMOOTHING, "same").argmax())
        near = slice(max(peak - 2, 0), peak + 3)
        mass = float(likely[near].sum())
        log_level = (float(likely[near] @ LOG_LEVELS[near]) + 1e-5 * _DEFAULT_LOG_LEVEL) / (mass + 1e-5)

        at_level, overall = rates[:, near].sum(axis=1), rates.sum(axis=1)
        certainty = at_level[[1, 2, 4, 5]] / (at_level[[0, 0, 3, 3]] + 0.01)
        sharpness = float(likely[peak]) / (mass + 0.01)
        timing = (self.hours_by_time + 0.1) / (self.hours_by_time.sum() / HALVES_PER_DAY + 0.1)
        regularity = np.sqrt(np.square(timing - 1).sum() / HALVES_PER_DAY)
        cycling = (
            np.log(np.convolve(self.steps_by_level, _SMOOTHING, "same") / (self.days[0] + 0.3) + 1) - 1.5
        )
        age = np.log1p(self.days[-1]) / 2 - 1
        scalars = [log_level - 1.2, 2 * sharpness, age, regularity, cycling[peak]]
        summary = np.concatenate(
            [_log_rate(at_level), _log_rate(overall), 2 * certainty, scalars], dtype=np.float32
        )
        return Belief(float(np.exp(log_level)), rates, cycling, summary, 0.5 * np.log(timing))


def matches(ratio: Floats, tolerance: float) -> Floats:
    """Near 1 for a step up of the charger's size, near -1 for such a step down, else near 0."""
    return ratio / (1 + np.square((np.abs(ratio) - 1) / tolerance))


def compare(window: ReviewWindow, shape: Shape, look: FirstLook, belief: Belief) -> Floats:
    """The second network's inputs: the window again, now measured against the home's own charger."""
    steps = by_half(window.step_kw) / belief.level_kw
    level_gap = look.log_level[:, None] - np.float32(np.log(belief.level_kw))
    columns = [
        shape.features,
        matches(steps, 0.06),
        matches(steps, 0.25),
        np.tanh(3 * (shape.raised_kw / belief.level_kw - 0.9)),
        look.probability,
        _log_rate(look.level_shares @ (3 * belief.rates.T)),
        level_gap,
        np.exp(-8 * np.abs(level_gap)),
        belief.timing[window.half_of_day, None],
        np.broadcast_to(belief.summary, (WINDOW_HALVES, len(belief.summary))),
        (look.level_shares @ belief.cycling)[:, None],
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)
