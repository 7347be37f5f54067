"""A careful hand-written collapsed Gibbs sweep for models/gmm.sfl: log space, with per-cluster terms cached."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@numba.njit  # type: ignore[untyped-decorator]
def sweep(
    x: Floats,
    z: NDArray[np.int64],
    clusters: int,
    spread: float,
    prior_mean: float,
    prior_spread: float,
    rng: np.random.Generator,
) -> None:
    """Redraw each of `z` in turn, in place."""
    variance, prior_precision = spread**2, 1 / prior_spread**2
    count, total = np.zeros(clusters), np.zeros(clusters)
    # Cluster k's log predictive at v is offset[k] + curvature[k] * (v - mean[k])^2.
    mean, curvature, offset = np.empty(clusters), np.empty(clusters), np.empty(clusters)
    weight = np.empty(clusters)

    def refresh(k: int) -> None:
        uncertainty = 1 / (prior_precision + count[k] / variance)
        mean[k] = (prior_mean * prior_precision + total[k] / variance) * uncertainty
        curvature[k] = -0.5 / (variance + uncertainty)
        offset[k] = -0.5 * math.log(variance + uncertainty)

    for i in range(len(x)):
        count[z[i]] += 1
        total[z[i]] += x[i]
    for k in range(clusters):
        refresh(k)

    for i in range(len(x)):
        value, old = x[i], z[i]
        count[old] -= 1
        total[old] -= value
        refresh(old)

        largest = -math.inf
        for k in range(clusters):
            weight[k] = offset[k] + curvature[k] * (value - mean[k]) ** 2
            largest = max(largest, weight[k])
        running = 0.0
        for k in range(clusters):
            running += math.exp(weight[k] - largest)
            weight[k] = running
        threshold, new = rng.random() * running, 0
        while new < clusters - 1 and weight[new] <= threshold:
            new += 1

        z[i] = new
        count[new] += 1
        total[new] += value
        refresh(new)
