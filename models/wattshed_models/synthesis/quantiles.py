"""Short tables of a distribution's quantiles that keep its mean."""

import numpy as np

from wattshed_models.core.state import Floats


def quantile_table(samples: Floats, knots: int) -> Floats:
    """The mean of each equally likely slice of the samples, which lie along the first axis."""
    ordered = np.sort(samples, axis=0)
    edges = np.arange(len(ordered) + 1) / len(ordered)
    slices = np.arange(knots + 1)[:, None] / knots
    weights = np.maximum(np.minimum(edges[1:], slices[1:]) - np.maximum(edges[:-1], slices[:-1]), 0)
    return knots * weights @ ordered


def at_quantile(table: Floats, uniform: Floats) -> Floats:
    """Values between the knots, which lie along the first axis. ``uniform`` has as many axes."""
    position = np.clip(uniform * len(table) - 0.5, 0, len(table) - 1)
    below = np.minimum(position.astype(np.intp), len(table) - 2)
    low, high = (np.take_along_axis(table, knot, axis=0) for knot in (below, below + 1))
    return low + (position - below) * (high - low)


def ranks(values: Floats, rng: np.random.Generator) -> np.ndarray:
    """Each value's rank from 0 along the first axis, with ties broken at random."""
    return np.argsort(np.lexsort((rng.random(values.shape), values), axis=0), axis=0)


def stratified(values: Floats, rng: np.random.Generator) -> Floats:
    """Uniform numbers in the order of the values, one from each equally likely slice."""
    return (ranks(values, rng) + rng.random(values.shape)) / len(values)
