"""Which elements of a variable a run reports, and what they are called."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

LOG_WEIGHT = "log_weight"
LONG_ARRAY = 20  # an array of more elements is shown in short


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    axes: tuple[str, ...]  # a simplex's components are its last axis
    domain: str | None  # of a finite value
    mask: NDArray[np.bool_]  # the entry's targets; the other elements are not draws
    sizes: Mapping[str, int]
    labels: Mapping[str, tuple[str, ...]]
    first_index: int = 0  # the name of the first position on an axis that has no labels
    numbers: tuple[float, ...] = ()  # what a finite variable's values stand for, if not their positions

    def value_names(self) -> tuple[str, ...]:
        """A finite variable's values, by label or else by number; nothing for any other variable."""
        return self._names(self.domain, 0) if self.domain else ()

    def element_names(self, positions: NDArray[np.intp] | slice = slice(None)) -> list[str]:
        """Names such as `v`, `v[0,1]` or `v[north]`, for all target elements or those at the positions."""
        if not self.axes:
            return [self.name]
        names = [[_quoted(name) for name in self._names(axis, self.first_index)] for axis in self.axes]
        return [
            f"{self.name}[{','.join(axis[i] for axis, i in zip(names, index, strict=True))}]"
            for index in np.argwhere(self.mask)[positions].tolist()
        ]

    def select(self, draws: NDArray[Any]) -> NDArray[Any]:
        """The target elements of draws shaped (chain, draw, ...), as (chain, draw, element)."""
        flat = draws.reshape(*draws.shape[:2], self.mask.size)
        return flat if self.mask.all() else flat[:, :, self.mask.ravel()]

    def _names(self, domain: str, first: int) -> tuple[str, ...]:
        return self.labels.get(domain) or tuple(map(str, range(first, first + self.sizes[domain])))


def _quoted(label: str) -> str:
    """Without quotes, a comma in a label could give two elements one name."""
    return json.dumps(label, ensure_ascii=False) if re.search(r'[,"]', label) else label
