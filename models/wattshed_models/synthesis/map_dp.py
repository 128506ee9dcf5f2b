"""MAP-DP clustering: the maximum a posteriori fit of a Dirichlet-process mixture.

Unlike k-means, it chooses the number of clusters itself. The method is that of Raykov, Boukouvalas, Baig
and Little (2016). Here each cluster is Gaussian, with its own unknown mean and variance for each feature.
The priors are our own choices.
"""

import numpy as np
from scipy.special import gammaln

from wattshed_models.core.state import Floats

#: The Dirichlet process's concentration. A higher value opens new clusters more readily.
_CONCENTRATION = 1.0
#: The normal-gamma prior for a standardised feature: the weight of the prior mean, counted in points, and
#: the shape and rate of the precision. It expects a cluster to be about half as wide as the whole sample.
_PRIOR_WEIGHT = 0.25
_PRIOR_SHAPE = 3.0
_PRIOR_RATE = 0.6
#: The result depends on the order in which points are visited, so this many orders are tried.
_RESTARTS = 4
#: The most passes through all the points, for each order.
_MAX_SWEEPS = 30
#: A feature whose standard deviation is no more than this is constant, and is not scaled.
_MIN_DEVIATION = 1e-9
_UNASSIGNED = -1


def map_dp(features: Floats) -> np.ndarray:
    """The cluster of each row of a table of features, numbered from 0. The result is repeatable."""
    deviations = features.std(axis=0)
    points = (features - features.mean(axis=0)) / np.where(deviations > _MIN_DEVIATION, deviations, 1.0)
    # What each point adds to a cluster's count, sum and sum of squares, by point, moment and feature.
    moments = np.stack([np.ones_like(points), points, points**2], axis=1)
    rng = np.random.default_rng(0)
    trials = [_assign_clusters(moments, order=rng.permutation(len(points))) for _ in range(_RESTARTS)]
    return max(trials, key=lambda labels: _log_posterior(moments, labels))


def _assign_clusters(moments: Floats, order: np.ndarray) -> np.ndarray:
    """Move each point in turn to its most probable cluster, which may be a new one, until none moves."""
    labels = np.full(len(moments), _UNASSIGNED)
    # Each cluster's summed moments. The last cluster is always empty, so that a point can open a new one.
    clusters = np.zeros((1, *moments.shape[1:]))
    for _ in range(_MAX_SWEEPS):
        previous_labels = labels.copy()
        for point in order:
            if labels[point] != _UNASSIGNED:
                clusters[labels[point]] -= moments[point]
            sizes = clusters[:, 0, 0]
            log_prior = np.log(np.where(sizes > 0, sizes, _CONCENTRATION))
            with_point = clusters + moments[point]
            log_likelihood = _log_marginal_likelihood(with_point) - _log_marginal_likelihood(clusters)
            # Rounding keeps floating-point noise from deciding between equally good clusters.
            labels[point] = np.argmax(np.round(log_likelihood + log_prior, 9))
            clusters[labels[point]] += moments[point]
            has_opened_cluster = clusters[-1, 0, 0] != 0
            if has_opened_cluster:
                clusters = np.concatenate([clusters, np.zeros_like(clusters[:1])])
        if (labels == previous_labels).all():
            break
    _, consecutive_labels = np.unique(labels, return_inverse=True)
    return consecutive_labels


def _log_marginal_likelihood(clusters: Floats) -> Floats:
    """The log likelihood of each cluster's points, without the terms that are the same for any clustering.

    For one feature, with the prior's weight k0, shape a0 and rate b0, and their posterior values k, a and b::

        likelihood = (Gamma(a) / Gamma(a0)) * (b0**a0 / b**a) * sqrt(k0 / k)
    """
    count, total, squares = clusters.transpose(1, 0, 2)
    weight = _PRIOR_WEIGHT + count
    shape = _PRIOR_SHAPE + count / 2
    rate = _PRIOR_RATE + (squares - total**2 / weight) / 2
    prior_term = _PRIOR_SHAPE * np.log(_PRIOR_RATE) - gammaln(_PRIOR_SHAPE)
    by_feature = prior_term + gammaln(shape) - shape * np.log(rate) + np.log(_PRIOR_WEIGHT / weight) / 2
    return by_feature.sum(axis=1)


def _log_posterior(moments: Floats, labels: np.ndarray) -> float:
    """The log probability of a whole clustering, up to a constant."""
    clusters = np.array([moments[labels == label].sum(axis=0) for label in range(labels.max() + 1)])
    sizes = np.bincount(labels)
    return float((_log_marginal_likelihood(clusters) + np.log(_CONCENTRATION) + gammaln(sizes)).sum())
