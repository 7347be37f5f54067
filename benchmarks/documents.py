"""The extracted `sweep` of models/dmm_derived.sfl, against hand-written numba and `--no-optimize`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import datasets, documents_peer
from benchmarks.measuring import Figure, best_seconds, extracted, unoptimised_update

_STEP = "def step(d in Docs) : kernel(z[d] | z - z[d], w) = lift { z[d] := sample topic(d) };"


def measure(scratch: Path, rounds: int) -> Iterator[Figure]:
    data = datasets.single_topic_documents()
    best = best_seconds(
        {
            "derived": extracted("dmm_derived.sfl", scratch).Model(data, rng=2).sweep,
            "step by step": extracted("dmm.sfl", scratch).Model(data, rng=2).sweep,
            "peer": documents_peer.Sampler(data, np.random.default_rng(2)).sweep,
            "unoptimised": unoptimised_update("dmm_derived.sfl", _STEP, data, scratch),
        },
        rounds,
    )
    ours, docs = best["derived"], data["Docs"]
    yield Figure("Shuffle", ours / docs * 1e6, "µs a document")
    yield Figure("hand-written numba with tables of lgamma", best["peer"] / docs * 1e6, "µs a document")
    yield Figure("Shuffle / hand-written numba", ours / best["peer"], "times", at_most=2)
    yield Figure("by derive / step by step", ours / best["step by step"], "times")
    yield Figure("--no-optimize / Shuffle", best["unoptimised"] * docs / ours, "times", at_least=30)
