"""Estimate a home's charger power and charging hours from its past weeks.

The estimate comes from histograms of the shape network's output. That network does not use the
estimate, so a wrong estimate cannot reinforce itself, and a new car or charger appears in the
histograms as soon as it is used. The shape network is described in ``network``. A *level* is one of the 40
charger powers among which it chooses.

The constants are our own choices. The shipped weights were fitted with them, so a change needs a refit.
"""

from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.ev.network import LOG_LEVELS, ShapeOutput
from wattshed_models.ev.window import HALF_HOURS_PER_DAY, ReviewWindow, by_half_hour, half_hour_means

#: Each histogram is kept with a short half-life, which follows a change, and a long one, which is steadier.
_HALF_LIVES_DAYS = np.array([6.0, 50.0], np.float32)
_SHORT, _LONG = 0, 1
#: A half hour is counted with its probability of charging raised to each of these powers. The results
#: count the charging that is possible, likely and almost certain.
_CERTAINTY_EXPONENTS = np.array([1, 3, 12], np.float32)[:, None]
_LIKELY = 1
#: The rows of ``ChargerEstimate.hours_per_day``.
_POSSIBLE_SHORT, _LIKELY_SHORT, _CERTAIN_SHORT, _POSSIBLE_LONG, _LIKELY_LONG, _CERTAIN_LONG = range(6)

#: Spreads each level's count over its two neighbours.
_LEVEL_SMOOTHING = np.array([0.5, 1.0, 0.5], np.float32)
_LOG_LEVEL_SPACING = LOG_LEVELS[1] - LOG_LEVELS[0]
_LEVEL_EDGES_KW = np.exp(np.append(LOG_LEVELS, LOG_LEVELS[-1] + _LOG_LEVEL_SPACING) - _LOG_LEVEL_SPACING / 2)
#: A home with no sign of charging is taken to have a 3.3 kW charger. That default is averaged in as if it
#: had been seen for the tiny number of hours a day below, so any real charging outweighs it.
_DEFAULT_LOG_LEVEL = np.log(3.3)
_DEFAULT_LEVEL_WEIGHT = 1e-5
# These offsets keep ratios and logarithms finite for a home with no charging or no history.
_OFFSET_HOURS_PER_DAY = 0.01
_OFFSET_HOURS = 0.1
_OFFSET_DAYS = 0.3


def _zeros_field(*shape: int) -> np.ndarray:
    return msgspec.field(default_factory=lambda: np.zeros(shape, np.float32))


def hours_feature(hours_per_day: Floats) -> Floats:
    """Charging hours a day as a network input, on a log scale that is near 0 at a quarter of an hour."""
    return 0.5 * np.log(hours_per_day + _OFFSET_HOURS_PER_DAY) + 0.7


@dataclass(slots=True, eq=False)
class ChargerEstimate:
    """What the histograms imply about a home's charger, in the form that the networks take."""

    #: The most likely charger power.
    level_kw: float
    #: Charging, with a column for each of ``LOG_LEVELS`` and a row for each half-life and certainty.
    hours_per_day: Floats
    #: How often the load steps by each of ``LOG_LEVELS``, on a log scale.
    log_step_rate: Floats
    #: Network inputs that describe the home as a whole.
    summary: Floats
    #: For each half hour of the day, its charging divided by that of the average half hour, on a log scale.
    log_time_of_day_ratio: Floats


class ChargerPrior(State):
    """Exponentially decaying histograms of one home's apparent charging."""

    #: Hours of charging by half-life, certainty and charger level.
    hours_by_level: np.ndarray = _zeros_field(
        len(_HALF_LIVES_DAYS), len(_CERTAINTY_EXPONENTS), len(LOG_LEVELS)
    )
    #: Hours of likely charging by half hour of the day, with the long half-life.
    hours_by_time: np.ndarray = _zeros_field(HALF_HOURS_PER_DAY)
    #: Steps in load by size, with the short half-life. A size that occurs dozens of times a day comes
    #: from a thermostat and not from a car.
    steps_by_level: np.ndarray = _zeros_field(len(LOG_LEVELS))
    #: The days that were measured, decayed with each half-life.
    days: np.ndarray = _zeros_field(len(_HALF_LIVES_DAYS))

    def learn(self, window: ReviewWindow, shape_output: ShapeOutput, half_hours: slice) -> None:
        """Add a part of the window to the histograms: at most a day, and none of it added before."""
        coverage = window.coverage[half_hours]
        new_days = coverage.sum() / HALF_HOURS_PER_DAY
        decay = 0.5 ** (new_days / _HALF_LIVES_DAYS)
        self.days = self.days * decay + new_days

        measured_hours = 0.5 * coverage
        probability = half_hour_means(shape_output.probability[half_hours])
        charging_hours = measured_hours * probability**_CERTAINTY_EXPONENTS
        new_hours_by_level = charging_hours @ shape_output.level_shares[half_hours]
        self.hours_by_level = self.hours_by_level * decay[:, None, None] + new_hours_by_level
        self.hours_by_time *= decay[_LONG]
        self.hours_by_time[window.half_hour_of_day[half_hours]] += charging_hours[_LIKELY]

        steps_kw = np.abs(by_half_hour(window.step_kw)[half_hours])
        step_bins = _LEVEL_EDGES_KW.searchsorted(steps_kw.ravel())
        # The first and last bins hold steps that are too small or too large for a charger.
        step_slots = np.bincount(step_bins, minlength=len(LOG_LEVELS) + 2)[1:-1].astype(np.float32)
        self.steps_by_level = self.steps_by_level * decay[_SHORT] + step_slots / window.interval_slots

        vars(self).pop("estimate", None)  # Clears the cached property.

    @cached_property
    def estimate(self) -> ChargerEstimate:
        """The charger that the histograms imply. It is computed once after each call of ``learn``."""
        hours_per_day = (self.hours_by_level / (self.days + 1)[:, None, None]).reshape(-1, len(LOG_LEVELS))
        likely_hours = hours_per_day[_LIKELY_SHORT] + hours_per_day[_LIKELY_LONG]

        # Hours are weighted by the square root of power. Otherwise a heater's long runs would outweigh a fast
        # charger's short ones.
        weighted_hours = likely_hours * np.exp(LOG_LEVELS / 2)
        peak = int(np.convolve(weighted_hours, _LEVEL_SMOOTHING, "same").argmax())
        near_peak = slice(max(peak - 2, 0), peak + 3)
        hours_near_peak = float(likely_hours[near_peak].sum())
        log_level_sum = float(likely_hours[near_peak] @ LOG_LEVELS[near_peak])
        log_level_sum += _DEFAULT_LEVEL_WEIGHT * _DEFAULT_LOG_LEVEL
        log_level = log_level_sum / (hours_near_peak + _DEFAULT_LEVEL_WEIGHT)

        # More network inputs follow. They say how much of the possible charging near the chosen level is
        # likely or almost certain, how narrow the histogram's peak is, and how regular the times of day are.
        hours_at_level = hours_per_day[:, near_peak].sum(axis=1)
        surer_hours = hours_at_level[[_LIKELY_SHORT, _CERTAIN_SHORT, _LIKELY_LONG, _CERTAIN_LONG]]
        possible_hours = hours_at_level[[_POSSIBLE_SHORT, _POSSIBLE_SHORT, _POSSIBLE_LONG, _POSSIBLE_LONG]]
        certainty = surer_hours / (possible_hours + _OFFSET_HOURS_PER_DAY)
        peak_sharpness = float(likely_hours[peak]) / (hours_near_peak + _OFFSET_HOURS_PER_DAY)
        mean_hours_by_time = self.hours_by_time.sum() / HALF_HOURS_PER_DAY
        time_of_day_ratio = (self.hours_by_time + _OFFSET_HOURS) / (mean_hours_by_time + _OFFSET_HOURS)
        time_regularity = np.sqrt(np.square(time_of_day_ratio - 1).sum() / HALF_HOURS_PER_DAY)
        smoothed_steps = np.convolve(self.steps_by_level, _LEVEL_SMOOTHING, "same")
        steps_per_day = smoothed_steps / (self.days[_SHORT] + _OFFSET_DAYS)

        # The unnamed scales and offsets below bring each network input to about unit size.
        log_step_rate = np.log(steps_per_day + 1) - 1.5
        history_length = np.log1p(self.days[_LONG]) / 2 - 1

        summary = [
            hours_feature(hours_at_level),
            hours_feature(hours_per_day.sum(axis=1)),
            2 * certainty,
            [log_level - 1.2, 2 * peak_sharpness, history_length, time_regularity, log_step_rate[peak]],
        ]
        return ChargerEstimate(
            level_kw=float(np.exp(log_level)),
            hours_per_day=hours_per_day,
            log_step_rate=log_step_rate,
            summary=np.concatenate(summary, dtype=np.float32),
            log_time_of_day_ratio=0.5 * np.log(time_of_day_ratio),
        )
