"""Model each home's demand or solar generation as a Markov chain, and cluster similar homes.

The outline is that of Azuatalam, Chapman and Verbič (2020), section III-A. They leave the clustering
features and the chain's states to another paper, so those and the constants here are our own. The homes are
clustered by MAP-DP (maximum a posteriori Dirichlet process), a method that chooses the number of clusters
itself.

- A *slot* is one of a day's equal intervals, such as a half hour. The chain takes one step in each slot.
- A *class of day* is a month for solar, and a season and day type (weekday or weekend) for demand.
- A *state* is an octile of the home's measured energies in that slot and class of day: state 0 is the lowest
  eighth, and state 7 the highest. All states are equally likely, so the home's mean day is preserved.
- A *level* is the lowest, middle or highest third of a class's days by daily energy. A chain's evening is
  almost independent of its morning, so without levels its daily energy would vary too little. With
  ``as_published``, there is only one level, as in the paper.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats, State
from wattshed_models.synthesis.days import SATURDAY, SUNDAY, Dates, DayTable
from wattshed_models.synthesis.map_dp import map_dp
from wattshed_models.synthesis.quantiles import at_quantile, quantile_table, stratified_uniforms

#: The quantity that a model describes.
Subject = Literal["demand", "solar"]

#: The number of states. More would follow the load more finely, but leave fewer counts for each transition.
STATES = 8
#: The day is divided into this many equal periods, each with its own transition matrix.
_PERIODS = 8
#: The number of quantiles by which each slot's distribution of energy is stored.
_QUANTILE_COUNT = 16
#: The number of levels of daily energy.
_LEVELS = 3
#: A class of day, and a level within it, each need at least this many measured days.
_MIN_DAYS = 6
#: A cluster's transition matrix is added to a home's own counts as if it were this many observed
#: transitions from each state.
_CLUSTER_PRIOR_COUNT = 40.0
#: A new home is a weighted mean of its cluster's members. The weights are drawn from a Dirichlet
#: distribution with this total concentration, at which most of the weight goes to two or three of them.
_BLEND_CONCENTRATION = 1.5
#: A member with no more than this weight is left out of that mean, to save time.
_MIN_BLEND_WEIGHT = 1e-4
#: How many times a drawn transition matrix has its columns and then its rows scaled to sum to one.
_BALANCING_PASSES = 50
#: Added to each entry of a drawn matrix before that scaling, so that none is zero.
_MIN_TRANSITION_WEIGHT = 1e-3
#: Added to each of a cluster's transition counts, so that a transition that was never seen stays possible.
_PSEUDO_COUNT = 0.5
#: Added to each slot's energy, so that the clustering features are finite for a home that uses nothing.
_OFFSET_KWH = 1e-4


class Chain(State):
    """One home's Markov chain, with the energies that its states map to."""

    #: The quantiles that convert a state to energy, by class of day, level, quantile and slot.
    quantiles_kwh: np.ndarray
    #: The transition matrices, by period, state and next state. They hold counts in a fitted chain, and
    #: probabilities in a chain from ``draw_measured_home`` or ``draw_new_home``.
    transitions: np.ndarray


class NewHome(NamedTuple):
    """A drawn home that is not one of the measured ones."""

    #: The index of the measured home that has the most weight in it.
    nearest_home: int
    chain: Chain


class MarkovModel(State):
    """The chains of a sample of measured homes."""

    subject: Subject
    chains: list[Chain]
    #: The cluster of each home.
    clusters: np.ndarray

    @classmethod
    def fit(cls, subject: Subject, tables: Sequence[DayTable], as_published: bool = False) -> "MarkovModel":
        """Fit a chain to each home's table of days, and cluster the homes."""
        levels = 1 if as_published else _LEVELS
        return cls(
            subject=subject,
            chains=[_fit_chain(subject, table, levels) for table in tables],
            clusters=map_dp(np.array([_clustering_features(table.kwh) for table in tables])),
        )

    def draw_measured_home(self, home: int, rng: np.random.Generator) -> Chain:
        """Draw transition probabilities for a measured home, from its own counts plus its cluster's prior."""
        fitted = self.chains[home]
        counts = fitted.transitions + self._cluster_priors[self.clusters[home]]
        return Chain(fitted.quantiles_kwh, transitions=_draw_transitions(counts, rng))

    def draw_new_home(self, rng: np.random.Generator) -> NewHome:
        """Draw a cluster for a new home, and give the home a random blend of that cluster's members.

        As in the paper, the clusters' probabilities are first drawn from a Dirichlet distribution whose
        parameters are the clusters' sizes.
        """
        cluster_shares = rng.dirichlet(np.bincount(self.clusters))
        cluster = int(rng.choice(len(cluster_shares), p=cluster_shares))
        members = np.flatnonzero(self.clusters == cluster)
        weights = rng.dirichlet(np.full(len(members), _BLEND_CONCENTRATION / len(members)))
        used = np.flatnonzero(weights > _MIN_BLEND_WEIGHT)
        weighted_sum_kwh = sum(weights[index] * self.chains[members[index]].quantiles_kwh for index in used)
        chain = Chain(
            quantiles_kwh=weighted_sum_kwh / weights[used].sum(),
            transitions=_draw_transitions(self._cluster_priors[cluster], rng),
        )
        return NewHome(nearest_home=int(members[weights.argmax()]), chain=chain)

    def sample(self, chain: Chain, dates: Dates, rng: np.random.Generator) -> Floats:
        """Simulate a drawn chain on each date, in kWh by day and slot."""
        _, level_count, _, slots = chain.quantiles_kwh.shape
        states = _simulate_states(chain.transitions, days=len(dates.season), slots=slots, rng=rng)
        probabilities = (states + rng.random(states.shape)) / STATES
        day_classes = dates.month if self.subject == "solar" else dates.season_and_day_type
        kwh = np.empty(states.shape)
        for day_class in np.unique(day_classes):
            days = np.flatnonzero(day_classes == day_class)
            # The days take the levels in random order, and in equal numbers.
            level_of_day = (level_count * stratified_uniforms(np.zeros(len(days)), rng)).astype(np.intp)
            for level, quantiles_kwh in enumerate(chain.quantiles_kwh[day_class]):
                rows = days[level_of_day == level]
                kwh[rows] = at_quantile(quantiles_kwh, probabilities[rows])
        return kwh

    @cached_property
    def _cluster_priors(self) -> Floats:
        """Each cluster's transition counts, scaled so that each row sums to ``_CLUSTER_PRIOR_COUNT``."""
        counts = np.full((self.clusters.max() + 1, _PERIODS, STATES, STATES), _PSEUDO_COUNT)
        np.add.at(counts, self.clusters, [chain.transitions for chain in self.chains])
        return _CLUSTER_PRIOR_COUNT * counts / counts.sum(axis=3, keepdims=True)


def _clustering_features(kwh: Floats) -> Floats:
    """A home's size, its ratio of peak to mean, and the shares of its energy in the night and the evening."""
    magnitude_kwh = np.abs(kwh) + _OFFSET_KWH
    mean_kwh = magnitude_kwh.mean()
    mean_daily_peak_kwh = magnitude_kwh.max(axis=1).mean()
    by_six_hours_kwh = magnitude_kwh.reshape(len(kwh), 4, -1).sum(axis=(0, 2))
    night_share, _, _, evening_share = by_six_hours_kwh / magnitude_kwh.sum()
    return np.array([np.log(mean_kwh), np.log(mean_daily_peak_kwh / mean_kwh), night_share, evening_share])


def _days_of_each_class(subject: Subject, dates: Dates) -> list[np.ndarray]:
    """For each class of day, a mask of the measured days that it is fitted to."""
    if subject == "solar":
        return [dates.days_with_similar_sun(month, _MIN_DAYS) for month in range(12)]
    day_types = (range(SATURDAY), (SATURDAY, SUNDAY))
    return [
        dates.matching_days(season, weekdays, _MIN_DAYS)
        for season in range(len(SEASONS))
        for weekdays in day_types
    ]


def _fit_chain(subject: Subject, table: DayTable, level_count: int) -> Chain:
    class_days = _days_of_each_class(subject, table.dates)
    rng = np.random.default_rng(0)  # Only breaks ties between equal values.
    period_of_slot = np.arange(table.slots - 1) * _PERIODS // table.slots
    transitions = np.zeros((_PERIODS, STATES, STATES), np.float32)
    quantiles_kwh = np.empty((len(class_days), level_count, _QUANTILE_COUNT, table.slots), np.float32)
    for day_class, days in enumerate(class_days):
        for level, (kwh, weights) in enumerate(_split_by_energy(table.kwh[days], level_count)):
            quantiles_kwh[day_class, level] = quantile_table(np.repeat(kwh, weights, axis=0), _QUANTILE_COUNT)
            states = (STATES * stratified_uniforms(kwh, rng)).astype(np.intp)
            np.add.at(transitions, (period_of_slot, states[:, :-1], states[:, 1:]), 1)
    return Chain(quantiles_kwh, transitions)


def _split_by_energy(kwh: Floats, level_count: int) -> list[tuple[Floats, np.ndarray]]:
    """Divide days into equally large levels, lowest energy first. Return each level's days and their weights.

    A day on a boundary is shared between two levels. With too few days, every level gets all of them.
    """
    if len(kwh) < level_count * _MIN_DAYS:
        return [(kwh, np.ones(len(kwh), np.intp))] * level_count
    by_energy = np.argsort(kwh.sum(axis=1), kind="stable")
    levels = []
    # Repeating each day once for each level makes the total divide exactly.
    for repeated_days in np.split(np.repeat(by_energy, level_count), level_count):
        days, weights = np.unique(repeated_days, return_counts=True)
        levels.append((kwh[days], weights))
    return levels


def _draw_transitions(counts: Floats, rng: np.random.Generator) -> Floats:
    """Draw transition matrices whose rows are Dirichlet with the given counts, and then balance them.

    Balancing makes the columns sum to one as well as the rows, so that the states stay equally likely.
    """
    probabilities = rng.gamma(counts) + _MIN_TRANSITION_WEIGHT
    for _ in range(_BALANCING_PASSES):
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        probabilities /= probabilities.sum(axis=2, keepdims=True)
    return probabilities


def _simulate_states(transitions: Floats, *, days: int, slots: int, rng: np.random.Generator) -> np.ndarray:
    """The state in each slot of each day. Every day starts from an independent, uniformly drawn state."""
    cumulative = transitions.cumsum(axis=2)[:, :, :-1]
    states = np.empty((days, slots), np.intp)
    states[:, 0] = rng.integers(STATES, size=days)
    for slot in range(slots - 1):
        period = slot * _PERIODS // slots
        states[:, slot + 1] = (cumulative[period, states[:, slot]] < rng.random((days, 1))).sum(axis=1)
    return states
