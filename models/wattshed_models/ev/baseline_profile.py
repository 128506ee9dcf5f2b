"""A home's usual load at each half hour of the day.

The EV detector compares new load with this profile, so that timers, unmetered solar and daily habits
are not mistaken for a car. A *slot* is five minutes, and ``interval_slots`` is the number of slots in one
meter interval.
"""

import msgspec
import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.ev.window import (
    HALF_HOURS_PER_DAY,
    SLOTS_PER_HALF_HOUR,
    by_half_hour,
    half_hour_means,
    step_kw,
)

# The columns of ``BaselineProfile.table``. All but the first are exponential moving averages, in kW.
#: The number of days on which the half hour was measured.
DAYS = 0
#: The half hour's mean load on the last day, over a few days, and over about two weeks.
LATEST, RECENT, USUAL = 1, 2, 3
#: The half hour's load, averaged so that it falls quickly and rises slowly. This tracks the days of low
#: consumption.
LOW = 4
#: The mean absolute difference between the load and ``USUAL``.
SPREAD = 5
#: The usual step in load in each of the half hour's six slots.
STEPS = slice(SPREAD + 1, SPREAD + 1 + SLOTS_PER_HALF_HOUR)
#: Groups of columns that the networks read together.
LEVELS = slice(LATEST, LOW + 1)
USUAL_LOW_AND_SPREAD = slice(USUAL, SPREAD + 1)

#: The weight of a new day in each column from ``LATEST`` on. These are our own choices: a higher weight
#: follows a change sooner, but lets charging itself become part of the baseline.
_SMOOTHING_FACTORS = np.array([1.0, 0.3, 0.07, 0.06, 0.1] + [0.12] * SLOTS_PER_HALF_HOUR, np.float32)
#: The weight of a new day in ``LOW`` when its load is below that average.
_FALLING_LOW_FACTOR = 0.5
#: The count in ``DAYS`` stops at this value.
_MAX_DAYS = 60
#: A step is measured across neighbouring intervals, so ``learn`` needs this much extra load at each end.
MARGIN_HALF_HOURS = 2


class BaselineProfile(State):
    """Moving averages of one home's load, by local time of day."""

    #: A row for each half hour of the day, with the columns that are named above.
    table: np.ndarray = msgspec.field(
        default_factory=lambda: np.zeros((HALF_HOURS_PER_DAY, STEPS.stop), np.float32)
    )

    def learn(self, load_kw: Floats, first_half_hour: int, interval_slots: int) -> None:
        """Add up to a day of whole half hours to the averages. Half hours with a gap are skipped.

        ``load_kw`` has a value for each slot, and ``MARGIN_HALF_HOURS`` of extra load at each end.
        ``first_half_hour`` is the first half hour after that margin, counted on the local clock.
        """
        margin = MARGIN_HALF_HOURS * SLOTS_PER_HALF_HOUR
        mean_kw = half_hour_means(load_kw[margin:-margin])
        measured = np.flatnonzero(~np.isnan(mean_kw))
        mean_kw = mean_kw[measured]
        steps_kw = by_half_hour(step_kw(load_kw, interval_slots)[margin:-margin])[measured]
        steps_kw[np.isnan(steps_kw)] = 0.0

        half_hour_of_day = (first_half_hour + measured) % HALF_HOURS_PER_DAY
        rows = self.table[half_hour_of_day]
        days = np.minimum(rows[:, DAYS] + 1, _MAX_DAYS)
        has_earlier_day = days > 1
        observed = np.empty_like(rows)
        observed[:, LEVELS] = mean_kw[:, None]
        observed[:, SPREAD] = np.abs(mean_kw - rows[:, USUAL]) * has_earlier_day
        observed[:, STEPS] = steps_kw

        # A weight of at least 1/n makes each average a plain mean over the first few days.
        factors = np.maximum(_SMOOTHING_FACTORS, 1 / days[:, None])
        is_new_low = (mean_kw < rows[:, LOW]) & has_earlier_day
        factors[is_new_low, LOW - LATEST] = _FALLING_LOW_FACTOR
        rows[:, LATEST:] += factors * (observed[:, LATEST:] - rows[:, LATEST:])
        rows[:, DAYS] = days
        self.table[half_hour_of_day] = rows
