"""Means, spreads and probabilities of a variable's elements, from chains, weighted particles or exact tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.running.diagnostics import Floats, diagnose

_BLOCK_VALUES = 1 << 18  # elements are taken a block at a time, so that temporaries stay small


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each array has a row for each target element."""

    mean: Floats
    sd: Floats
    probabilities: Floats | None = None  # for a finite variable, with a column for each value
    r_hat: Floats | None = None  # these two for Markov chains alone
    ess_bulk: Floats | None = None


def from_probabilities(probabilities: Floats) -> Estimates:
    codes = np.arange(probabilities.shape[1])
    mean = probabilities @ codes
    return Estimates(mean, np.sqrt((probabilities * (codes - mean[:, None]) ** 2).sum(axis=1)), probabilities)


def from_chains(draws: NDArray[Any], values: int) -> Estimates:
    """`draws` is shaped (chain, draw, element). `values` counts a finite variable's values, and is 0 otherwise."""
    mean, sd, r_hat, ess = np.full((4, draws.shape[2]), np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        for at, block in _blocks(draws):
            mean[at] = block.mean(axis=(1, 2))
            if block[0].size > 1:
                sd[at] = block.std(axis=(1, 2), ddof=1)
            r_hat[at], ess[at] = diagnose(block)
    return Estimates(mean, sd, frequencies(draws, values) if values else None, r_hat, ess)


def from_particles(draws: NDArray[Any], values: int, log_weights: Floats) -> Estimates:
    weights = normalised(log_weights)
    if values:
        return from_probabilities(frequencies(draws, values, weights))
    alive = weights > 0  # a particle of weight zero may hold anything
    mean, sd = np.empty((2, draws.shape[2]))
    with np.errstate(invalid="ignore", over="ignore"):
        for at, block in _blocks(draws):
            rows = block[:, alive]
            mean[at] = rows @ weights[alive]
            sd[at] = np.sqrt((rows - mean[at, None]) ** 2 @ weights[alive])
    return Estimates(mean, sd)


def frequencies(draws: NDArray[Any], values: int, weights: Floats | None = None) -> Floats:
    """The share of the draws, or of their weight, that each element gives to each value."""
    table = np.empty((draws.shape[2], values))
    for at, block in _blocks(draws):
        cells = block + values * np.arange(len(block))[:, None, None]
        repeated = None if weights is None else np.broadcast_to(weights, block.shape).ravel()
        table[at] = np.bincount(cells.ravel(), repeated, values * len(block)).reshape(-1, values)
    table /= table.sum(axis=1, keepdims=True)
    return table


def normalised(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights


def log_mean_weight(log_weights: Floats) -> float:
    largest = log_weights.max()
    return float(largest + np.log(np.exp(log_weights - largest).mean()))


def _blocks(draws: NDArray[Any]) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Runs of elements, each shaped (element, chain, draw)."""
    step = max(1, _BLOCK_VALUES // (draws.shape[0] * draws.shape[1]))
    for start in range(0, draws.shape[2], step):
        at = slice(start, start + step)
        yield at, np.ascontiguousarray(draws[:, :, at].transpose(2, 0, 1))
