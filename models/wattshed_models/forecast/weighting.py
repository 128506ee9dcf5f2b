"""How much each past day counts towards a forecast.

The forecast takes statistics of the past under six weightings, which the indices below name. The
half-lives are our own choices: a short one follows a change sooner, and a long one is less noisy.
"""

import numpy as np

from wattshed_models.forecast.timeline import PAST_DAYS

#: By age alone, with a half-life of 14 days and of 3 days.
SLOW, FAST = 0, 1
#: By similarity of day type to each of the two forecast days.
BY_DAY_TYPE = slice(2, 4)
#: By similarity of temperature to each of the two forecast days.
BY_TEMPERATURE = slice(4, 6)
#: The four weightings by day type and by temperature together.
BY_SIMILARITY = slice(BY_DAY_TYPE.start, BY_TEMPERATURE.stop)
WEIGHTING_COUNT = 6

# The arrays below are column vectors, with a row for each past day, oldest first.
_AGE_DAYS = np.arange(PAST_DAYS, dtype=float)[::-1, None]
SLOW_DECAY = 0.5 ** (_AGE_DAYS / 14)
#: The added 0.003 leaves old days a little weight, for when the recent ones are missing.
FAST_DECAY = 0.5 ** (_AGE_DAYS / 3) + 0.003
#: The decay with age that is combined with the weightings by similarity.
SIMILAR_DAYS_DECAY = 0.5 ** (_AGE_DAYS / 30)
#: All the weight is on the last day. The tiny weights of the others count only if that day is missing.
_LAST_DAY_ONLY = 1e-3 * FAST_DECAY + (_AGE_DAYS == 0)

#: Weights for means over the past days. The three rows are indexed by ``SLOW``, ``FAST`` and ``LAST_DAY``.
MEAN_WINDOWS = np.stack([SLOW_DECAY[:, 0], FAST_DECAY[:, 0], _LAST_DAY_ONLY[:, 0]])
LAST_DAY = 2
