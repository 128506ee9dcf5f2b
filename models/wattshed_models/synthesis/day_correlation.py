"""Heavy and light days come in runs, and come to every home at once, as the weather brings them.

Both papers draw each home's days independently, which understates a fleet's worst day. Putting the
same days in a shared order mends that, and changes no home's days or mean.
"""

from collections.abc import Sequence

import msgspec
import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri
from scipy.stats import rankdata

from wattshed_models.core.state import Floats
from wattshed_models.synthesis.days import DayTable

#: Fewer pairs of days than this say little, so the default stands.
_FEWEST_PAIRS = 30


class DayCorrelation(msgspec.Struct, frozen=True):
    """Correlations in how heavy a day is for its season."""

    between_homes: float
    between_days: float

    def refitted(self, tables: Sequence[DayTable]) -> "DayCorrelation":
        ordinals = np.concatenate([table.dates.ordinal for table in tables])
        scores = np.concatenate([_scores(table) for table in tables])
        day = np.unique(ordinals, return_inverse=True)[1]
        homes = np.bincount(day)
        products = (np.bincount(day, scores) ** 2).sum() - (scores**2).sum()
        pairs = (homes * (homes - 1)).sum()
        follows = np.diff(ordinals) == 1
        next_day = (scores[:-1] * scores[1:])[follows]
        return DayCorrelation(
            float(np.clip(products / pairs, 0, 0.99)) if pairs >= _FEWEST_PAIRS else self.between_homes,
            float(np.clip(next_day.mean(), 0, 0.95)) if len(next_day) >= _FEWEST_PAIRS else self.between_days,
        )

    def run(self, days: int, rng: np.random.Generator) -> Floats:
        """A standard normal for each day, remembering the last."""
        noise = rng.standard_normal(days)
        noise[1:] *= np.sqrt(1 - self.between_days**2)
        return lfilter([1.0], [1.0, -self.between_days], noise)

    def reordered(self, kwh: Floats, kinds: np.ndarray, shared: Floats, rng: np.random.Generator) -> Floats:
        """Days of each kind swapped about, so that the heaviest falls where this home's run is highest."""
        own = self.run(len(kwh), rng)
        heaviness = np.sqrt(self.between_homes) * shared + np.sqrt(1 - self.between_homes) * own
        ordered = np.empty_like(kwh)
        ordered[np.lexsort((heaviness, kinds))] = kwh[np.lexsort((kwh.sum(axis=1), kinds))]
        return ordered


def _scores(table: DayTable) -> Floats:
    scores = np.empty(len(table))
    kinds = 2 * table.dates.season + table.dates.is_weekend
    for days in (kinds == kind for kind in np.unique(kinds)):
        scores[days] = ndtri((rankdata(table.kwh[days].sum(axis=1)) - 0.5) / days.sum())
    return scores


#: Assumed where one home cannot show what homes share.
DEMAND_RHYTHM = DayCorrelation(0.15, 0.4)
SOLAR_RHYTHM = DayCorrelation(0.9, 0.35)
