"""One chain's work, as a function of plain values, so that it can run in any process."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.running.cache import import_module


@dataclass(frozen=True)
class Job:
    module: Path
    data: Mapping[str, Any]
    entry: str
    exact: bool  # the entry is a density: compute its marginals instead of drawing
    keep: tuple[str, ...]
    draws: int
    warmup: int
    thin: int


@dataclass(frozen=True)
class Output:
    arrays: Mapping[str, NDArray[Any]]
    targets: Mapping[str, NDArray[np.bool_]]
    sizes: Mapping[str, int]
    labels: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]
    divergences: int


def run_chain(job: Job, stream: np.random.SeedSequence) -> Output:
    module = import_module(job.module)
    model = module.Model(job.data, rng=np.random.default_rng(stream), warmup=job.warmup, thin=job.thin)
    if job.exact:
        arrays = model.probabilities(job.entry)
    else:
        arrays = model.draw(job.entry, draws=job.draws, warmup=job.warmup, thin=job.thin, keep=list(job.keep) or None)
    targets = model.targets(job.entry)
    return Output(arrays, targets, dict(model.sizes), dict(model.labels), tuple(model.notes), model.divergences)


def stack_chains(outputs: Iterable[Output], chains: int) -> Output:
    """The chains' arrays along a new first axis, filled as they arrive so that no draw is held twice for long."""
    stacked: dict[str, NDArray[Any]] = {}
    divergences = 0
    for chain, output in enumerate(outputs):
        divergences += output.divergences
        for name, array in output.arrays.items():
            if name not in stacked:
                stacked[name] = np.empty((chains, *array.shape), array.dtype)
            stacked[name][chain] = array
    return replace(output, arrays=stacked, divergences=divergences)
