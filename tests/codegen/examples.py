"""Programs with data so small that every integral can be done by quadrature and every posterior by enumeration."""

from pathlib import Path
from typing import NamedTuple

from tests.support import MODELS

SOURCES = Path(__file__).parent / "sources"


class Example(NamedTuple):
    path: Path
    data: dict


MIXTURE = {"x": [-1.3, 0.4, 2.2, 1.6], "Clusters": 2, "spread": 0.9}
TOPICS = {"doc": [0, 1, 0, 0], "w": [1, 0, 1, 0], "Docs": 2, "Topics": 2, "Words": 2, "alpha": 1.0, "beta": 2.0}
DOCUMENTS = {"doc": [0, 2, 0, 1, 0], "w": [1, 0, 1, 0, 0], "Docs": 3, "Topics": 2, "Words": 2, "beta": 1.0}
CALLS = {"phoned": [True, True, False]}

EXAMPLES = {
    "gmm": Example(MODELS / "gmm.sfl", MIXTURE | {"priorMean": 0.5, "priorSpread": 2.0}),
    **{name: Example(MODELS / f"{name}.sfl", CALLS) for name in ("burglary_exact", "burglary_gibbs")},
    "burglary_weighting": Example(MODELS / "burglary_weighting.sfl", CALLS),
} | {
    name: Example(SOURCES / f"{name}.sfl", data)
    for name, data in {
        "mixture_core": MIXTURE,
        "mixture_derived": MIXTURE,
        "mixture_uncollapsed": MIXTURE,
        "mixture_weighting": MIXTURE,
        "mixture_sequential": {"z": [1, 0, 1, 1], "Clusters": 2},
        "topics_by_hand": TOPICS,
        "topics_derived": TOPICS,
        "documents": DOCUMENTS,
        "regime_forward": {"y": [0.3, 2.4, 1.1, -0.5]},
        "sprinkler": {"wet": True},
        "strides": {"paired": [True, False, True, False, True, True, False]},
        "urn": {"weight": [1.0, 2.0, 1.0], "Draws": 4},
        "rates": {"n": [3, 0, 5], "noise": [0.4, -1.2, 0.7], "dry": [True, False, True]},
    }.items()
}
