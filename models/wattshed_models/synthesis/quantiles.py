"""Store a distribution as a short table of quantiles that keeps its mean, and sample from it."""

import numpy as np

from wattshed_models.core.state import Floats


def quantile_table(samples: Floats, size: int) -> Floats:
    """Divide the samples along the first axis into ``size`` equally likely slices, and give each one's mean.

    >>> quantile_table(np.array([8.0, 1.0, 2.0, 3.0]), size=2).tolist()
    [1.5, 5.5]
    """
    ordered = np.sort(samples, axis=0)
    sample_edges = np.arange(len(ordered) + 1) / len(ordered)
    slice_edges = np.arange(size + 1)[:, None] / size
    # The probability that each slice has in common with each sample.
    overlap_ends = np.minimum(sample_edges[1:], slice_edges[1:])
    overlap_starts = np.maximum(sample_edges[:-1], slice_edges[:-1])
    overlaps = np.maximum(overlap_ends - overlap_starts, 0)
    return size * overlaps @ ordered


def at_quantile(table: Floats, probability: Floats) -> Floats:
    """Interpolate in a quantile table. ``probability`` must have as many axes as the table.

    >>> at_quantile(np.array([1.5, 5.5]), np.array([0.0, 0.5, 1.0])).tolist()
    [1.5, 3.5, 5.5]
    """
    position = np.clip(probability * len(table) - 0.5, 0, len(table) - 1)
    row_below = np.minimum(position.astype(np.intp), len(table) - 2)
    below = np.take_along_axis(table, row_below, axis=0)
    above = np.take_along_axis(table, row_below + 1, axis=0)
    return below + (position - row_below) * (above - below)


def stratified_uniforms(values: Floats, rng: np.random.Generator) -> Floats:
    """Uniform numbers in the same order as the values along the first axis, with ties broken at random.

    For n values, one number falls in each nth of the range from 0 to 1. So even a few of them reproduce
    a distribution's mean closely.
    """
    tie_breaks = rng.random(values.shape)
    ranks = np.argsort(np.lexsort((tie_breaks, values), axis=0), axis=0)
    return (ranks + rng.random(values.shape)) / len(values)
