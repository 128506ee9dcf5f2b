"""The inputs of the online network, the neural network that decides whether a car is charging now.

They describe the last eight hours of load, relative to the home's usual load and its charger's power.

Load is in five-minute *slots*, and ``interval_slots`` is the number of slots in one meter interval. The
unnamed scale factors here are our own choices. The neural network's weights were fitted with them, so it must
be fitted again if they change.
"""

from functools import cache

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev import baseline_profile
from wattshed_models.ev.charger_prior import ChargerPrior
from wattshed_models.ev.features.context import charger_step_match
from wattshed_models.ev.features.shape import clock_features, resolution_features
from wattshed_models.ev.window import HALF_HOURS_PER_DAY, SLOTS_PER_HALF_HOUR, SLOTS_PER_HOUR

RECENT_SLOTS = 8 * SLOTS_PER_HOUR
#: The latest interval is compared with each of this many earlier ones.
_RISE_COUNT = 7
#: The network is given the change in load across each of this many intervals before the latest. The change
#: across an interval, called its step, is the load in the interval after it less the load in the one before.
_STEP_COUNT = 5

# For each half hour of the day, the rows of a daily table that are used with it.
_HALF_HOURS = np.arange(HALF_HOURS_PER_DAY)
_THIS_AND_PREVIOUS_TWO: np.ndarray = _HALF_HOURS[:, None] - np.arange(3)
_THIS_AND_AN_HOUR_EITHER_SIDE: np.ndarray = (_HALF_HOURS[:, None] + np.array([-2, 0, 2])) % HALF_HOURS_PER_DAY


@cache
def _difference_matrix(interval_slots: int) -> Floats:
    """A matrix such that ``recent_kw @ matrix`` gives all the differences in load that the network uses.

    In order, the differences are the latest interval's rise above each earlier interval, the earlier steps,
    its rise above the mean of each half hour, and its own load.
    """
    # Each row of the identity matrix selects one slot.
    slots = np.eye(RECENT_SLOTS, dtype=np.float32)
    intervals_ago = [slots[-1 - count * interval_slots] for count in range(_RISE_COUNT + 1)]
    latest = intervals_ago[0]
    rises = [latest - earlier for earlier in intervals_ago[1:]]
    steps = [intervals_ago[count] - intervals_ago[count + 2] for count in range(1, _STEP_COUNT + 1)]
    half_hour_means = slots.reshape(-1, SLOTS_PER_HALF_HOUR, RECENT_SLOTS).mean(axis=1)
    return np.column_stack([*rises, *steps, *(latest - half_hour_means), latest])


class OnlineFeatures:
    """Builds the online network's inputs for one home.

    Whatever depends only on the home's history is computed once here, so a new instance is needed
    after each review (the detector's periodic second look at recent load, which updates that history).
    """

    def __init__(
        self, profile: baseline_profile.BaselineProfile, prior: ChargerPrior, interval_slots: int
    ) -> None:
        charger, baseline = prior.estimate, profile.table
        #: The home's most likely charger power.
        self.level_kw = charger.level_kw
        self.interval_slots = interval_slots
        self._usual_kw = baseline[:, baseline_profile.LEVELS].copy()

        usual_step = np.tanh(baseline[:, baseline_profile.STEPS].max(axis=1) / self.level_kw)
        daily_harmonics = clock_features(first_half_hour=0, count=HALF_HOURS_PER_DAY)[:, :4]
        whole_day = np.append(charger.summary, resolution_features(interval_slots))
        columns = [
            usual_step[_THIS_AND_PREVIOUS_TWO],
            charger.log_time_of_day_ratio[_THIS_AND_AN_HOUR_EITHER_SIDE],
            np.arcsinh(baseline[:, baseline_profile.USUAL_LOW_AND_SPREAD]),
            1 / (1 + baseline[:, baseline_profile.DAYS, None]),
            daily_harmonics,
            np.broadcast_to(whole_day, (HALF_HOURS_PER_DAY, len(whole_day))),
        ]
        self._by_time_of_day = np.concatenate(columns, axis=1, dtype=np.float32)

    def features(self, recent_kw: Floats, half_hour_of_day: int | np.ndarray) -> Floats:
        """The inputs for the last ``RECENT_SLOTS`` of load, which must have no gaps.

        For a batch, give a row of ``recent_kw`` and a time of day for each case.
        """
        differences_kw = recent_kw @ _difference_matrix(self.interval_slots)
        above_usual_kw = recent_kw[..., -1:] - self._usual_kw[half_hour_of_day]
        relative = np.concatenate([differences_kw, above_usual_kw], axis=-1) / self.level_kw
        step_matches = charger_step_match(relative[..., : _RISE_COUNT + _STEP_COUNT], tolerance=0.1)
        columns = [np.arcsinh(2 * relative), step_matches, self._by_time_of_day[half_hour_of_day]]
        return np.concatenate(columns, axis=-1)
