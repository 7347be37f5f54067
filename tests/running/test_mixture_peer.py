"""The benchmark's hand-written sampler is a fair rival only if it is right."""

import itertools

import numpy as np
from scipy import special, stats

from benchmarks.mixture_peer import sweep


def test_the_peer_draws_from_the_enumerated_posterior():
    x, spread, prior_mean, prior_spread = np.array([-1.0, 0.4, 2.5]), 1.2, 2.0, 1.5
    states = np.array(list(itertools.product(range(3), repeat=3)))
    covariances = [spread**2 * np.eye(3) + prior_spread**2 * (z[:, None] == z) for z in states]
    exact = special.softmax([stats.multivariate_normal.logpdf(x, [prior_mean] * 3, c) for c in covariances])

    z, rng, seen = np.zeros(3, np.int64), np.random.default_rng(1), np.zeros((3, 3, 3))
    for _ in range(40_000):
        sweep(x, z, 3, spread, prior_mean, prior_spread, rng)
        seen[tuple(z)] += 1
    assert np.abs(seen.ravel() / seen.sum() - exact).sum() / 2 < 0.02
