"""The values that a chain may start from: moderate ones, and those that its user gives."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.runtime.loading import _near_miss, _refuse, convert
from codegen.runtime.schema import DataError, Field, Layout, Start

LEAST_COMPONENT = 1e-6


def start_width(start: Start, known: Mapping[str, NDArray[Any]]) -> float:
    """A slope is moderate if its product with the data is."""
    largest = {name: float(np.abs(known[name]).max()) for p in start.products for name in p if name in known}
    products = (math.prod(largest.get(name, 1.0) for name in product) for product in start.products)
    return 1 / min(max([1.0, *products]), 1e100)


def moderate_values(
    start: Start, sort: str, shape: tuple[int, ...], known: Mapping[str, NDArray[Any]], rng: Any
) -> NDArray[np.float64]:
    """Spread about 0 on the scale that has no bounds, or about the data where the variable is its centre."""
    free, width = np.asarray(rng.uniform(-2, 2, shape)), start_width(start, known)
    values = 1 / (1 + np.exp(-free)) if sort == "Unit" else width * (np.exp(free) if sort == "Positive" else free)
    if start.spread:
        values = np.exp(free / 2) if sort != "Unit" else values
    elif anchor := next((pair for pair in start.anchors if pair[0] in known), None):
        data = known[anchor[0]].ravel()
        picked, other = np.log(chosen) if (chosen := rng.choice(data, (2, *shape))).min() > 0 and anchor[1] else chosen
        near = picked + free / 4 * np.where(picked == other, 1.0, np.minimum(np.abs(picked - other), 1))
        values = np.where((sort == "Real") | ((near > 0) & ((sort == "Positive") | (near < 1))), near, values)
    return np.asarray(values, np.float64)


def off_the_edge(simplexes: NDArray[np.float64]) -> None:
    """A vague Dirichlet draws components that no small step could bring back."""
    if simplexes.min() < LEAST_COMPONENT:
        simplexes += LEAST_COMPONENT
        simplexes /= simplexes.sum(axis=-1, keepdims=True)


def given_starts(
    init: Any, layout: Layout, supplied: Any, sizes: Mapping[str, int], labels: Mapping[str, tuple[str, ...]]
) -> dict[str, NDArray[Any]]:
    """A start is read as data is, but by the sizes and labels that the data has settled."""
    if not isinstance(init, Mapping) and not hasattr(init, "columns"):
        raise DataError(f"init must map names to values, and cannot be a {type(init).__name__}")
    variables = [name for name, field in layout.fields.items() if field.random]
    starts = {}
    for name in getattr(init, "columns", init):
        if name in layout.domains or (name in layout.fields and name not in variables):
            kind = "a domain" if name in layout.domains else "a constant"
            raise DataError(f"{name} is {kind}, so it belongs in the data and takes no start", name)
        if name not in variables:
            guess = _near_miss(str(name), variables)
            message = f"the model has no variable {name!r} to start"
            raise DataError(f"{message}; did you mean {guess!r}?" if guess else message, str(name))
        if name in supplied:
            raise DataError(f"the data gives {name}, so it takes no start", name)
        starts[name] = convert(name, layout.fields[name], init[name], sizes, labels)
        _require_inside(name, layout.fields[name], starts[name])
    return starts


def _require_inside(name: str, field: Field, values: NDArray[Any]) -> None:
    """No draw lies on an edge, and the proofs that a chain can move rest on that."""
    if field.sort == "Unit":
        _refuse(name, values, (values == 0) | (values == 1), "a start must lie strictly between 0 and 1")
    elif field.sort == "Simplex":
        _refuse(name, values, values == 0, "a start must have every component above 0")
