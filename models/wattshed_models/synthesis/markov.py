"""Demand or solar as Markov chains, with homes clustered by MAP-DP.

After Azuatalam, Chapman and Verbič (2020), section III-A, which leaves the chain's states open. Here
a state is an octile of the home's values in that slot and kind of day, so that the chain keeps the
mean day. Unless ``as_published``, days are first split into light, middling and heavy ones, since a
chain alone forgets by evening what kind of day it is.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.synthesis.days import Dates, DayTable
from wattshed_models.synthesis.map_dp import map_dp
from wattshed_models.synthesis.quantiles import at_quantile, quantile_table, stratified

Subject = Literal["demand", "solar"]

STATES = 8
#: Parts of the day, each with transitions of its own.
_BLOCKS = 8
_KNOTS = 16
_LEVELS = 3
_FEWEST_DAYS = 6
#: How many transitions from each state a cluster's chain counts for, beside a home's own.
_CLUSTER_WEIGHT = 40.0
#: An unobserved home blends its cluster's members, mostly two or three of them.
_BLEND_CONCENTRATION = 1.5


class Chain(State):
    """One home."""

    #: By kind of day, level, knot and slot.
    quantiles_kwh: np.ndarray
    #: Counts or chances, by block, state and next state.
    transitions: np.ndarray


class MarkovModel(State):
    subject: Subject
    chains: list[Chain]
    clusters: np.ndarray

    @classmethod
    def fit(cls, subject: Subject, tables: Sequence[DayTable], as_published: bool = False) -> "MarkovModel":
        chains = [_fit_chain(subject, table, 1 if as_published else _LEVELS) for table in tables]
        return cls(subject, chains, map_dp(np.array([_features(table.kwh) for table in tables])))

    def observed(self, home: int, rng: np.random.Generator) -> Chain:
        """A measured home's chain, drawn from its posterior with its cluster's as the prior."""
        own = self.chains[home]
        return Chain(own.quantiles_kwh, _dirichlet(own.transitions + self._priors[self.clusters[home]], rng))

    def unobserved(self, rng: np.random.Generator) -> tuple[int, Chain]:
        """A new home by Dirichlet-categorical assignment, and the measured home that it is most like."""
        shares = rng.dirichlet(np.bincount(self.clusters))
        cluster = int(rng.choice(len(shares), p=shares))
        members = np.flatnonzero(self.clusters == cluster)
        weights = rng.dirichlet(np.full(len(members), _BLEND_CONCENTRATION / len(members)))
        chosen = np.flatnonzero(weights > 1e-4)
        quantiles_kwh = sum(weights[each] * self.chains[members[each]].quantiles_kwh for each in chosen)
        chain = Chain(quantiles_kwh / weights[chosen].sum(), _dirichlet(self._priors[cluster], rng))
        return int(members[weights.argmax()]), chain

    def sample(self, chain: Chain, dates: Dates, rng: np.random.Generator) -> Floats:
        _, levels, _, slots = chain.quantiles_kwh.shape
        states = _walk(chain.transitions, len(dates.season), slots, rng)
        uniform = (states + rng.random(states.shape)) / STATES
        kinds = dates.month if self.subject == "solar" else 2 * dates.season + dates.is_weekend
        kwh = np.empty(states.shape)
        for kind in np.unique(kinds):
            days = np.flatnonzero(kinds == kind)
            level = (levels * stratified(np.zeros(len(days)), rng)).astype(np.intp)
            for each, table in enumerate(chain.quantiles_kwh[kind]):
                kwh[days[level == each]] = at_quantile(table, uniform[days[level == each]])
        return kwh

    @cached_property
    def _priors(self) -> Floats:
        """Each cluster's chain, as counts."""
        counts = np.full((self.clusters.max() + 1, _BLOCKS, STATES, STATES), 0.5)
        np.add.at(counts, self.clusters, [chain.transitions for chain in self.chains])
        return _CLUSTER_WEIGHT * counts / counts.sum(axis=3, keepdims=True)


def _features(kwh: Floats) -> Floats:
    """How much, how peaky, and when: the night's and the evening's share of the day."""
    size = np.abs(kwh) + 1e-4
    quarters = size.reshape(len(size), 4, -1).sum(axis=(0, 2)) / size.sum()
    return np.array([np.log(size.mean()), np.log(size.max(axis=1).mean() / size.mean()), *quarters[[0, 3]]])


def _fit_chain(subject: Subject, table: DayTable, levels: int) -> Chain:
    if subject == "solar":
        kinds = [table.dates.near_month(month, _FEWEST_DAYS) for month in range(12)]
    else:
        day_types = ([0, 1, 2, 3, 4], [5, 6])
        kinds = [table.dates.like(season, days, _FEWEST_DAYS) for season in range(4) for days in day_types]
    rng = np.random.default_rng(0)
    block = np.arange(table.slots - 1) * _BLOCKS // table.slots
    transitions = np.zeros((_BLOCKS, STATES, STATES), np.float32)
    quantiles_kwh = np.empty((len(kinds), levels, _KNOTS, table.slots), np.float32)
    for kind, days in enumerate(kinds):
        for level, (kwh, weights) in enumerate(_by_level(table.kwh[days], levels)):
            quantiles_kwh[kind, level] = quantile_table(np.repeat(kwh, weights, axis=0), _KNOTS)
            states = (STATES * stratified(kwh, rng)).astype(np.intp)
            np.add.at(transitions, (block, states[:, :-1], states[:, 1:]), 1)
    return Chain(quantiles_kwh, transitions)


def _by_level(kwh: Floats, levels: int) -> list[tuple[Floats, np.ndarray]]:
    """Equal shares of the days, lightest first, with weights for days that straddle two levels."""
    if len(kwh) < levels * _FEWEST_DAYS:
        return [(kwh, np.ones(len(kwh), np.intp))] * levels
    shares = np.split(np.repeat(np.argsort(kwh.sum(axis=1), kind="stable"), levels), levels)
    return [
        (kwh[days], weights) for days, weights in (np.unique(each, return_counts=True) for each in shares)
    ]


def _dirichlet(counts: Floats, rng: np.random.Generator) -> Floats:
    """Draw each row, then balance the columns too, so that every state stays equally likely."""
    chances = rng.gamma(counts) + 1e-3
    for _ in range(50):
        chances /= chances.sum(axis=1, keepdims=True)
        chances /= chances.sum(axis=2, keepdims=True)
    return chances


def _walk(chances: Floats, days: int, slots: int, rng: np.random.Generator) -> np.ndarray:
    edges = chances.cumsum(axis=2)[:, :, :-1]
    states = np.empty((days, slots), np.intp)
    states[:, 0] = rng.integers(STATES, size=days)
    for slot in range(slots - 1):
        block_edges = edges[slot * _BLOCKS // slots]
        states[:, slot + 1] = (block_edges[states[:, slot]] < rng.random((days, 1))).sum(axis=1)
    return states
