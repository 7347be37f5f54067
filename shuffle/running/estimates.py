"""Means, spreads and probabilities of a variable's elements, from chains, weighted particles or exact tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.running.diagnostics import Floats, diagnose, tail_ess

_BLOCK_VALUES = 1 << 18  # elements are taken a block at a time, so that temporaries stay small
MOST_DIAGNOSED = 2000  # elements of a variable; diagnosing one costs about as much as drawing it
_ALWAYS_DIAGNOSED = 20  # the leading elements, which summaries and plots show


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each array has a row for each target element."""

    mean: Floats
    sd: Floats
    probabilities: Floats | None = None  # for a finite variable, with a column for each value
    r_hat: Floats | None = None  # these three for Markov chains alone
    ess_bulk: Floats | None = None
    ess_tail: Floats | None = None
    diagnosed: int = 0  # how many elements those were worked out for; the others have NaN


def from_probabilities(probabilities: Floats, numbers: tuple[float, ...] = ()) -> Estimates:
    codes = np.array(numbers or range(probabilities.shape[1]))
    mean, sd = probabilities @ codes, np.empty(len(probabilities))
    for at in _runs(*probabilities.shape):
        sd[at] = np.sqrt((probabilities[at] * (codes - mean[at, None]) ** 2).sum(axis=1))
    return Estimates(mean, sd, probabilities)


def from_chains(draws: NDArray[Any], values: int, diagnose_all: bool = False) -> Estimates:
    """`draws` is shaped (chain, draw, element). `values` counts a finite variable's values, and is 0 otherwise."""
    count, elements = draws.shape[0] * draws.shape[1], draws.shape[2]
    r_hat, bulk, tail = np.full((3, elements), np.nan)
    chosen = np.arange(elements) if diagnose_all else _sample_of(elements)
    with np.errstate(all="ignore"):
        pooled = from_probabilities(frequencies(draws, values)) if values else _moments(draws)
        for at in _runs(len(chosen), count):
            block = np.ascontiguousarray(draws[:, :, chosen[at]].transpose(2, 0, 1))
            r_hat[chosen[at]], bulk[chosen[at]] = diagnose(block)
            tail[chosen[at]] = tail_ess(block)
    sd = pooled.sd * (np.sqrt(count / (count - 1)) if count > 1 else np.nan)
    return Estimates(pooled.mean, sd, pooled.probabilities, r_hat, bulk, tail, len(chosen))


def _sample_of(elements: int) -> NDArray[np.intp]:
    """At random, since an even spacing could fall on one column of a matrix; but the same every time."""
    if elements <= MOST_DIAGNOSED:
        return np.arange(elements)
    others = np.random.default_rng(0).choice(elements - _ALWAYS_DIAGNOSED, MOST_DIAGNOSED - _ALWAYS_DIAGNOSED, False)
    return np.concatenate([np.arange(_ALWAYS_DIAGNOSED), _ALWAYS_DIAGNOSED + np.sort(others)])


def _moments(draws: NDArray[Any]) -> Estimates:
    mean, squares = draws.mean(axis=(0, 1)), np.zeros(draws.shape[2])
    for chain in draws:
        for at in _runs(*chain.shape):
            errors = chain[at] - mean
            squares += np.einsum("de,de->e", errors, errors)
    return Estimates(mean, np.sqrt(squares / (draws.shape[0] * draws.shape[1])))


def from_particles(draws: NDArray[Any], values: int, log_weights: Floats) -> Estimates:
    weights = normalised(log_weights)
    if values:
        return from_probabilities(frequencies(draws, values, weights))
    alive = weights > 0  # a particle of weight zero may hold anything
    mean, sd = np.empty((2, draws.shape[2]))
    with np.errstate(invalid="ignore", over="ignore"):
        for at in _runs(draws.shape[2], alive.size):
            rows = draws[:, :, at][alive].T
            mean[at] = rows @ weights[alive]
            sd[at] = np.sqrt((rows - mean[at, None]) ** 2 @ weights[alive])
    return Estimates(mean, sd)


def frequencies(draws: NDArray[Any], values: int, weights: Floats | None = None) -> Floats:
    """The share of the draws, or of their weight, that each element gives to each value."""
    table = np.zeros((draws.shape[2], values))
    for at in _runs(draws.shape[2], draws.shape[1]):
        part = table[at].reshape(-1)
        for number, chain in enumerate(draws[:, :, at]):
            cells = chain + np.arange(0, part.size, values)
            repeated = None if weights is None else np.repeat(weights[number], chain.shape[1])
            part += np.bincount(cells.ravel(), repeated, part.size)
    table /= table.sum(axis=1, keepdims=True)
    return table


def normalised(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights


def log_mean_weight(log_weights: Floats) -> float:
    largest = log_weights.max()
    return float(largest + np.log(np.exp(log_weights - largest).mean()))


def resampled(log_weights: Floats) -> tuple[NDArray[np.intp], ...]:
    """An index into arrays shaped (chain, draw, ...) that gives as many draws of equal weight, systematically."""
    totals = normalised(log_weights).cumsum()
    chosen = np.searchsorted(totals, (np.arange(totals.size) + 0.5) / totals.size * totals[-1])
    return np.unravel_index(chosen.reshape(log_weights.shape), log_weights.shape)


def _runs(count: int, values_each: int) -> Iterator[slice]:
    step = max(1, _BLOCK_VALUES // max(values_each, 1))
    return (slice(start, start + step) for start in range(0, count, step))
