"""A careful hand-written collapsed Gibbs sweep for models/dmm.sfl, over distinct words and with tables of lgamma."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import Data

Counts = NDArray[np.int32]


class Sampler:
    def __init__(self, data: Data, rng: np.random.Generator) -> None:
        doc, w, topics, words, beta = (data[name] for name in ("doc", "w", "Topics", "Words", "beta"))
        self.z = np.array(data["z"])
        bags = np.zeros((len(self.z), words), np.int32)
        np.add.at(bags, (doc, w), 1)
        owner, word = np.nonzero(bags)
        start, length = np.searchsorted(owner, np.arange(len(bags) + 1)), bags.sum(axis=1)
        member = np.eye(topics, dtype=np.int32)[self.z]
        lgamma, counts = np.vectorize(math.lgamma), np.arange(len(w) + 1)
        self._arguments = (
            *(self.z, start, word.astype(np.int32), bags[owner, word], length),
            *(np.ascontiguousarray(bags.T @ member), length @ member, member.sum(axis=0)),
            *(lgamma(counts + beta), lgamma(counts + words * beta), data["alpha"], rng),
        )

    def sweep(self) -> None:
        _sweep(*self._arguments)


@numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
def _sweep(
    z: NDArray[np.int64],
    start: NDArray[np.int64],
    word: Counts,
    repeats: Counts,
    length: NDArray[np.int64],
    word_count: Counts,
    token_count: NDArray[np.int64],
    doc_count: NDArray[np.int64],
    word_lgamma: NDArray[np.float64],
    token_lgamma: NDArray[np.float64],
    alpha: float,
    rng: np.random.Generator,
) -> None:
    """Document d holds `repeats[e]` copies of `word[e]`, for e from start[d] up to start[d + 1]."""
    topics = len(doc_count)
    weight = np.empty(topics)

    def move(d: int, k: int, sign: int) -> None:
        doc_count[k] += sign
        token_count[k] += sign * length[d]
        for e in range(start[d], start[d + 1]):
            word_count[word[e], k] += sign * repeats[e]

    for d in range(len(z)):
        move(d, z[d], -1)
        for k in range(topics):
            weight[k] = token_lgamma[token_count[k]] - token_lgamma[token_count[k] + length[d]]
        for e in range(start[d], start[d + 1]):
            v, m = word[e], repeats[e]
            for k in range(topics):
                n = word_count[v, k]
                weight[k] += word_lgamma[n + m] - word_lgamma[n]

        largest, running = weight.max(), 0.0
        for k in range(topics):
            running += (doc_count[k] + alpha) * math.exp(weight[k] - largest)
            weight[k] = running
        threshold, new = rng.random() * running, 0
        while new < topics - 1 and weight[new] <= threshold:
            new += 1
        z[d] = new
        move(d, new, 1)
