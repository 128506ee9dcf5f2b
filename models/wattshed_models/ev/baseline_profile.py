"""What a home usually draws at each time of day: its timers, its solar and its habits."""

import msgspec
import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.ev.window import HALVES_PER_DAY, SLOTS_PER_HALF, by_half, half_means, step_kw

#: Columns of the table: days seen, four levels, the spread, then the usual step in each slot.
DAYS, LATEST, RECENT, USUAL, LOW, SPREAD = range(6)
LEVELS = slice(LATEST, LOW + 1)
STEPS = slice(SPREAD + 1, SPREAD + 1 + SLOTS_PER_HALF)
#: The weight of a new day in each column after the first.
_RATES = np.array([1.0, 0.3, 0.07, 0.06, 0.1] + [0.12] * SLOTS_PER_HALF, np.float32)
_FALLING_LOW_RATE = 0.5
_MOST_DAYS = 60


class BaselineProfile(State):
    #: A row for each half hour of the local day.
    table: np.ndarray = msgspec.field(
        default_factory=lambda: np.zeros((HALVES_PER_DAY, STEPS.stop), np.float32)
    )

    def learn(self, load_kw: Floats, first_half: int, stride: int) -> None:
        """Take in up to a day of whole half hours, given with one hour more on either side."""
        margin = 2 * SLOTS_PER_HALF
        mean_kw = half_means(load_kw[margin:-margin])
        known = np.flatnonzero(~np.isnan(mean_kw))
        steps_kw = by_half(step_kw(load_kw, stride)[margin:-margin])[known]
        steps_kw[np.isnan(steps_kw)] = 0.0
        mean_kw, halves = mean_kw[known], (first_half + known) % HALVES_PER_DAY

        rows = self.table[halves]
        days = np.minimum(rows[:, DAYS] + 1, _MOST_DAYS)
        seen = np.empty_like(rows)
        seen[:, LEVELS] = mean_kw[:, None]
        seen[:, SPREAD] = np.abs(mean_kw - rows[:, USUAL]) * (days > 1)
        seen[:, STEPS] = steps_kw
        rates = np.maximum(_RATES, 1 / days[:, None])
        rates[(mean_kw < rows[:, LOW]) & (days > 1), LOW - 1] = _FALLING_LOW_RATE
        rows[:, 1:] += rates * (seen[:, 1:] - rows[:, 1:])
        rows[:, DAYS] = days
        self.table[halves] = rows
