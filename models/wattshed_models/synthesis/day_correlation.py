"""Correlate the daily energy of synthetic homes, with each other and from one day to the next.

Weather makes days of high consumption come in runs, and come to every home at once. The methods in ``esog``
and ``markov`` draw each day of each home independently, which understates a fleet's highest day. We reorder
each home's drawn days to follow a partly shared random series, which leaves the days themselves and their
mean as they were.

A day's *normal score* is its rank by energy, expressed as a quantile of the standard normal distribution.
"""

from collections.abc import Sequence

import msgspec
import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri
from scipy.stats import rankdata

from wattshed_models.core.state import Floats
from wattshed_models.synthesis.days import DayTable

#: With fewer pairs of days than this, a correlation keeps its default.
_MIN_PAIRS = 30
# Upper limits on the fitted correlations. They are our own choices, and keep some independent variation.
_MAX_BETWEEN_HOMES = 0.99
_MAX_BETWEEN_DAYS = 0.95


class DayCorrelation(msgspec.Struct, frozen=True):
    """Correlations of daily energy, measured on its normal scores within each season and day type."""

    #: Between two homes on the same day.
    between_homes: float
    #: Between one home's consecutive days.
    between_days: float

    def refitted(self, tables: Sequence[DayTable]) -> "DayCorrelation":
        """The correlations of measured homes. With too few days, a correlation keeps its present value."""
        ordinals = np.concatenate([table.dates.ordinal for table in tables])
        scores = np.concatenate([_normal_scores(table) for table in tables])

        between_homes = self.between_homes
        _, date_index = np.unique(ordinals, return_inverse=True)
        home_counts = np.bincount(date_index)
        pair_count = (home_counts * (home_counts - 1)).sum()
        if pair_count >= _MIN_PAIRS:
            # On each date, the sum of products over all pairs of homes is (sum of scores)² - sum of scores².
            pair_products = (np.bincount(date_index, weights=scores) ** 2).sum() - (scores**2).sum()
            between_homes = float(np.clip(pair_products / pair_count, 0, _MAX_BETWEEN_HOMES))

        between_days = self.between_days
        next_day_products = (scores[:-1] * scores[1:])[np.diff(ordinals) == 1]
        if len(next_day_products) >= _MIN_PAIRS:
            between_days = float(np.clip(next_day_products.mean(), 0, _MAX_BETWEEN_DAYS))
        return DayCorrelation(between_homes=between_homes, between_days=between_days)

    def draw_scores(self, days: int, rng: np.random.Generator) -> Floats:
        """A standard normal score for each day, from a first-order autoregressive process."""
        noise = rng.standard_normal(days)
        noise[1:] *= np.sqrt(1 - self.between_days**2)
        return lfilter([1.0], [1.0, -self.between_days], noise)

    def reordered(
        self, kwh: Floats, *, day_classes: np.ndarray, fleet_scores: Floats, rng: np.random.Generator
    ) -> Floats:
        """Reorder one home's days, within each class of day, so that higher energy falls on higher scores.

        The home's scores are a blend of its own and ``fleet_scores``, which all the homes share.
        """
        own_scores = self.draw_scores(len(kwh), rng)
        scores = np.sqrt(self.between_homes) * fleet_scores + np.sqrt(1 - self.between_homes) * own_scores
        by_score = np.lexsort((scores, day_classes))
        by_energy = np.lexsort((kwh.sum(axis=1), day_classes))
        reordered_kwh = np.empty_like(kwh)
        reordered_kwh[by_score] = kwh[by_energy]
        return reordered_kwh


#: The default correlations are our own assumptions, for a sample that is too small to show the correlations.
DEFAULT_DEMAND_CORRELATION = DayCorrelation(between_homes=0.15, between_days=0.4)
DEFAULT_SOLAR_CORRELATION = DayCorrelation(between_homes=0.9, between_days=0.35)


def _normal_scores(table: DayTable) -> Floats:
    """Each day's rank by energy within its season and day type, as a standard normal quantile."""
    scores = np.empty(len(table))
    day_classes = table.dates.season_and_day_type
    for day_class in np.unique(day_classes):
        in_class = day_classes == day_class
        ranks = rankdata(table.kwh[in_class].sum(axis=1))
        scores[in_class] = ndtri((ranks - 0.5) / in_class.sum())
    return scores
