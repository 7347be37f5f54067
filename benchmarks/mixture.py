"""The extracted `sweep` of models/gmm.sfl: against a hand-written one, as it grows, and against `--no-optimize`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from benchmarks import mixture_peer
from benchmarks.measuring import Figure, best_seconds, extracted

POINTS, CLUSTERS = 10_000, 10
FEW_POINTS = 1_000  # an unoptimised sweep is quadratic, so it is timed at a smaller size
SPREAD, PRIOR_MEAN, PRIOR_SPREAD = 1.0, 0.0, 10.0


def measure(scratch: Path, rounds: int) -> Iterator[Figure]:
    module = extracted("gmm.sfl", scratch / "gmm_optimised.py")
    seconds = best_seconds(
        {
            "extracted": _extracted_sweep(module, POINTS, CLUSTERS),
            "by hand": _peer_sweep(POINTS, CLUSTERS),
            "more points": _extracted_sweep(module, 10 * POINTS, CLUSTERS),
            "more clusters": _extracted_sweep(module, POINTS, 10 * CLUSTERS),
        },
        rounds,
    )
    base, size = seconds["extracted"], f"{POINTS:,} points, {CLUSTERS} clusters"
    yield Figure(f"extracted, {size}", base / POINTS * 1e9, "ns an update")
    yield Figure(f"hand-written numba, {size}", seconds["by hand"] / POINTS * 1e9, "ns an update")
    yield Figure("extracted / hand-written", base / seconds["by hand"], "times", at_most=2)
    yield Figure("a sweep with ten times the points", seconds["more points"] / base, "times", at_most=12)
    yield Figure("a sweep with ten times the clusters", seconds["more clusters"] / base, "times", at_most=12)

    plain = extracted("gmm.sfl", scratch / "gmm_plain.py", optimize=False)
    seconds = best_seconds(
        {
            "extracted": _extracted_sweep(module, FEW_POINTS, CLUSTERS),
            "plain": _extracted_sweep(plain, FEW_POINTS, CLUSTERS),
        },
        rounds,
    )
    yield Figure(f"--no-optimize / extracted, {FEW_POINTS:,} points", seconds["plain"] / seconds["extracted"], "times")


def _simulated(points: int, clusters: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Points and their true clusters. Every rival starts from those, so that all are timed in equilibrium."""
    rng = np.random.default_rng(1)
    centres, z = rng.normal(PRIOR_MEAN, PRIOR_SPREAD, clusters), rng.integers(clusters, size=points)
    return rng.normal(centres[z], SPREAD), z


def _extracted_sweep(module: ModuleType, points: int, clusters: int) -> Callable[[], object]:
    x, z = _simulated(points, clusters)
    constants = {"spread": SPREAD, "priorMean": PRIOR_MEAN, "priorSpread": PRIOR_SPREAD}
    sweep: Callable[[], object] = module.Model({"x": x, "z": z, "Clusters": clusters, **constants}, rng=2).sweep
    return sweep


def _peer_sweep(points: int, clusters: int) -> Callable[[], object]:
    x, z = _simulated(points, clusters)
    return partial(mixture_peer.sweep, x, z, clusters, SPREAD, PRIOR_MEAN, PRIOR_SPREAD, np.random.default_rng(2))
