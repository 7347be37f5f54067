"""Data at the sizes of the Shuffle paper, drawn from each model's prior."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import Data

Integers = NDArray[np.int64]


def points(count: int = 10_000, clusters: int = 10) -> Data:
    """With their true clusters, so that every rival is timed in equilibrium."""
    rng = np.random.default_rng(1)
    centres, z = rng.normal(0, 10, clusters), rng.integers(clusters, size=count)
    constants = {"spread": 1.0, "priorMean": 0.0, "priorSpread": 10.0}
    return {"x": rng.normal(centres[z], 1), "z": z, "Clusters": clusters, **constants}


def blended_documents(tokens: int = 466_000, docs: int = 3_430, words: int = 6_900, topics: int = 50) -> Data:
    rng, alpha, beta = np.random.default_rng(1), 0.1, 0.01
    doc = np.sort(rng.integers(docs, size=tokens))
    z = _choices(rng, rng.dirichlet([alpha] * topics, docs), doc)
    w = _choices(rng, rng.dirichlet([beta] * words, topics), z)
    return {"doc": doc, "w": w, "Docs": docs, "Words": words, "Topics": topics, "alpha": alpha, "beta": beta}


def single_topic_documents(tokens: int = 570_000, docs: int = 278, words: int = 129, topics: int = 4) -> Data:
    """With their true topics."""
    rng, alpha, beta = np.random.default_rng(1), 1.0, 0.5
    doc, z = np.sort(rng.integers(docs, size=tokens)), rng.choice(topics, docs, p=rng.dirichlet([alpha] * topics))
    w = _choices(rng, rng.dirichlet([beta] * words, topics), z[doc])
    return {"doc": doc, "w": w, "z": z, "Docs": docs, "Words": words, "Topics": topics, "alpha": alpha, "beta": beta}


def _choices(rng: np.random.Generator, table: NDArray[np.float64], rows: Integers) -> Integers:
    """One draw from each of the given rows of probabilities."""
    ends = table.cumsum(axis=1) + np.arange(len(table))[:, None]
    flat = np.searchsorted(ends.ravel(), rows + rng.random(len(rows)))
    chosen: Integers = np.clip(flat - rows * table.shape[1], 0, table.shape[1] - 1)
    return chosen
