"""The live network's inputs: the last eight hours, set against the home's routine and charger."""

from functools import cache

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev import baseline_profile
from wattshed_models.ev.charger_prior import matches
from wattshed_models.ev.shape import clock_features
from wattshed_models.ev.site_history import SiteHistory
from wattshed_models.ev.window import HALVES_PER_DAY, SLOTS_PER_HALF

RECENT_SLOTS = 96
_INTERVALS_BACK = 7
_HALVES = np.arange(HALVES_PER_DAY)
_THIS_AND_LAST_TWO: np.ndarray = _HALVES[:, None] - np.arange(3)
_AN_HOUR_EITHER_SIDE: np.ndarray = (_HALVES[:, None] + np.array([-2, 0, 2])) % HALVES_PER_DAY


@cache
def _contrasts(stride: int) -> Floats:
    """Columns that take differences of the recent load, newest intervals first."""
    slot = np.eye(RECENT_SLOTS, dtype=np.float32)
    back = [slot[-1 - count * stride] for count in range(_INTERVALS_BACK + 1)]
    rises = [back[0] - earlier for earlier in back[1:]]
    steps = [back[count] - back[count + 2] for count in range(1, _INTERVALS_BACK - 1)]
    half_hours = slot.reshape(-1, SLOTS_PER_HALF, RECENT_SLOTS).mean(axis=1)
    return np.column_stack([*rises, *steps, *(back[0] - half_hours), back[0]])


class OnlineFeatures:
    """Built after each review, and unchanged until the next."""

    def __init__(self, memory: SiteHistory, stride: int) -> None:
        belief, table = memory.evidence.belief, memory.routine.table
        self.level_kw = belief.level_kw
        self.stride = stride
        self._usual_kw = table[:, baseline_profile.LEVELS].copy()
        usual_step = np.tanh(table[:, baseline_profile.STEPS].max(axis=1) / self.level_kw)
        whole_day = np.append(belief.summary, (np.log(stride) - 1, stride == 1))
        columns = [
            usual_step[_THIS_AND_LAST_TWO],
            belief.timing[_AN_HOUR_EITHER_SIDE],
            np.arcsinh(table[:, baseline_profile.USUAL : baseline_profile.SPREAD + 1]),
            1 / (1 + table[:, : baseline_profile.DAYS + 1]),
            clock_features(0, HALVES_PER_DAY)[:, :4],
            np.broadcast_to(whole_day, (HALVES_PER_DAY, len(whole_day))),
        ]
        self._by_time = np.concatenate(columns, axis=1, dtype=np.float32)

    def features(self, recent_kw: Floats, half_of_day: int | np.ndarray) -> Floats:
        """For one moment, or for a row of ``recent_kw`` and a time of day for each of many."""
        contrasts_kw = recent_kw @ _contrasts(self.stride)
        above_usual_kw = recent_kw[..., -1:] - self._usual_kw[half_of_day]
        ratios = np.concatenate([contrasts_kw, above_usual_kw], axis=-1) / self.level_kw
        sharp = matches(ratios[..., : 2 * _INTERVALS_BACK - 2], 0.1)
        return np.concatenate([np.arcsinh(2 * ratios), sharp, self._by_time[half_of_day]], axis=-1)
