"""A discrete Bayesian network."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    states: tuple[str, ...]
    parents: tuple[str, ...]
    table: Floats  # an axis for each parent, then one for the node, along which it sums to 1


@dataclass(frozen=True, eq=False)
class Network:
    nodes: Mapping[str, Node]  # in the file's order
