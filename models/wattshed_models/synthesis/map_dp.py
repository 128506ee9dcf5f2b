"""MAP-DP: clustering by a Dirichlet-process mixture, which finds its own number of clusters.

After Raykov, Boukouvalas, Baig and Little (2016), for Gaussian clusters with unknown variances.
"""

import numpy as np
from scipy.special import gammaln

from wattshed_models.core.state import Floats

#: The Dirichlet process's concentration: how readily a new cluster opens.
_CONCENTRATION = 1.0
#: A normal-gamma prior for features of unit variance, expecting clusters about half as wide as the whole.
_PRIOR_WEIGHT, _PRIOR_SHAPE, _PRIOR_RATE = 0.25, 3.0, 0.6
_RESTARTS = 4
_MOST_SWEEPS = 30


def map_dp(features: Floats) -> np.ndarray:
    """A cluster for each row, numbered from 0. The likeliest of a few sweep orders is kept."""
    deviations = features.std(axis=0)
    points = (features - features.mean(axis=0)) / np.where(deviations > 1e-9, deviations, 1.0)
    rng = np.random.default_rng(0)
    trials = [_descend(points, rng.permutation(len(points))) for _ in range(_RESTARTS)]
    return max(trials, key=lambda labels: _log_joint(points, labels))


def _moments(points: Floats) -> Floats:
    """What each point adds to a cluster's count, sum and sum of squares, feature by feature."""
    return np.stack([np.ones_like(points), points, points**2], axis=1)


def _log_evidence(moments: Floats) -> Floats:
    """The log marginal likelihood of each cluster's points, less terms that no clustering changes."""
    count, total, squares = moments.transpose(1, 0, 2)
    weight, shape = _PRIOR_WEIGHT + count, _PRIOR_SHAPE + count / 2
    rate = _PRIOR_RATE + (squares - total**2 / weight) / 2
    prior = _PRIOR_SHAPE * np.log(_PRIOR_RATE) - gammaln(_PRIOR_SHAPE)
    return (prior + gammaln(shape) - shape * np.log(rate) + np.log(_PRIOR_WEIGHT / weight) / 2).sum(axis=1)


def _descend(points: Floats, order: np.ndarray) -> np.ndarray:
    """Move each point to its likeliest cluster, or to a new one, until none moves."""
    moments = _moments(points)
    labels = np.full(len(points), -1)
    # The last cluster is always empty.
    clusters = np.zeros((1, *moments.shape[1:]))
    for _ in range(_MOST_SWEEPS):
        before = labels.copy()
        for point in order:
            if labels[point] >= 0:
                clusters[labels[point]] -= moments[point]
            sizes = clusters[:, 0, 0]
            gain = _log_evidence(clusters + moments[point]) - _log_evidence(clusters)
            labels[point] = np.argmax(np.round(gain + np.log(np.where(sizes > 0, sizes, _CONCENTRATION)), 9))
            clusters[labels[point]] += moments[point]
            if clusters[-1, 0, 0]:
                clusters = np.concatenate([clusters, np.zeros_like(clusters[:1])])
        if (labels == before).all():
            break
    return np.unique(labels, return_inverse=True)[1]


def _log_joint(points: Floats, labels: np.ndarray) -> float:
    moments = _moments(points)
    clusters = np.array([moments[labels == label].sum(axis=0) for label in range(labels.max() + 1)])
    return float((_log_evidence(clusters) + np.log(_CONCENTRATION) + gammaln(np.bincount(labels))).sum())
