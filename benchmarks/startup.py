"""A whole process, from a source file to the end of its first sweep: time and peak memory."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import shuffle
from benchmarks import datasets
from benchmarks.measuring import MODELS, Data, Figure
from benchmarks.processes import cost_of

PROGRAMS: dict[str, Callable[[], Data]] = {
    "gmm.sfl": datasets.points,
    "lda_derived.sfl": datasets.blended_documents,
    "dmm_derived.sfl": datasets.single_topic_documents,
}
_FROM_SOURCE = "import shuffle, sys; shuffle.load(sys.argv[1]).run('data.npz', chains=1, warmup=0, draws=1, seed=1)"
_FROM_MODULE = "import numpy, {0}; {0}.Model(dict(numpy.load('data.npz')), rng=1).sweep()"


def measure(scratch: Path, rounds: int) -> Iterator[Figure]:
    for name, dataset in PROGRAMS.items():
        np.savez(scratch / "data.npz", **{key: value for key, value in dataset().items() if key != "z"})
        command, module = [sys.executable, "-c", _FROM_SOURCE, str(MODELS / name)], Path(name).stem
        caches = [{"SHUFFLE_CACHE": str(scratch / f"cache_{module}_{n}")} for n in range(min(rounds, 3))]
        cold, warm = zip(*([cost_of(command, scratch, cache) for _ in range(2)] for cache in caches), strict=True)
        yield Figure(f"{name}: cold", min(cold).seconds, "s", at_most=6)
        yield Figure(f"{name}: warm", min(warm).seconds, "s", at_most=1.5)
        shuffle.load(MODELS / name).extract(scratch / f"{module}.py")
        alone = [cost_of([sys.executable, "-c", _FROM_MODULE.format(module)], scratch)]
        for label, runs in (("cold", cold), ("warm", warm), ("the extracted module alone, cold", alone)):
            yield Figure(f"{name}: peak memory, {label}", max(run.peak_bytes for run in runs) / 1e6, "MB", at_most=250)
