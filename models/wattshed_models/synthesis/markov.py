"""Model demand or solar generation as Markov chains, with the homes clustered by MAP-DP.

The outline is that of Azuatalam, Chapman and Verbič (2020), section III-A. The paper leaves the features
and the states to a reference, so those and the constants here are our own. A state is one eighth of the
distribution of a home's values in that slot and class of day, so the chain keeps the home's mean day.

Unless ``as_published`` is set, each class of day is first divided into three *levels* of daily energy,
because a chain alone forgets by the evening whether the morning's load was high.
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

#: The classes of day are the months for solar, and the seasons and day types for demand.
Subject = Literal["demand", "solar"]

STATES = 8
#: The day is divided into this many equal periods, each with its own transition matrix.
_PERIODS = 8
_QUANTILE_COUNT = 16
_LEVELS = 3
#: A class of day, and a level within it, each need this many measured days.
_MIN_DAYS = 6
#: The weight of a cluster's transition matrix against a home's own counts, in transitions from each state.
_CLUSTER_PRIOR_COUNT = 40.0
#: The Dirichlet concentration of a new home's blend of its cluster's members. At this value, most of the
#: weight goes to two or three of them.
_BLEND_CONCENTRATION = 1.5
_MIN_BLEND_WEIGHT = 1e-4
_BALANCING_PASSES = 50


class Chain(State):
    """One home's chain."""

    #: The values that the states stand for, by class of day, level, quantile and slot.
    quantiles_kwh: np.ndarray
    #: By period, state and next state. They are counts as fitted, and probabilities in a drawn chain.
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
        """Draw a measured home's chain from its posterior, with its cluster's transitions as the prior."""
        fitted = self.chains[home]
        counts = fitted.transitions + self._cluster_priors[self.clusters[home]]
        return Chain(fitted.quantiles_kwh, transitions=_draw_transitions(counts, rng))

    def draw_new_home(self, rng: np.random.Generator) -> NewHome:
        """Assign a new home to a cluster by the paper's Dirichlet-categorical draw, and blend its members."""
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
        """Each cluster's transitions, scaled to the prior's weight. Half a count keeps each one possible."""
        counts = np.full((self.clusters.max() + 1, _PERIODS, STATES, STATES), 0.5)
        np.add.at(counts, self.clusters, [chain.transitions for chain in self.chains])
        return _CLUSTER_PRIOR_COUNT * counts / counts.sum(axis=3, keepdims=True)


def _clustering_features(kwh: Floats) -> Floats:
    """A home's size, its ratio of peak to mean, and the shares of its energy in the night and the evening."""
    magnitude_kwh = np.abs(kwh) + 1e-4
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
    """Divide days into levels of equal weight, lowest energy first, as each level's days and their weights.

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
    probabilities = rng.gamma(counts) + 1e-3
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
