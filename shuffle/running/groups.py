"""A finite array seen as a partition, as a mixture's assignments are: each group's size and what its members hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.running.cautions import GROSS_R_HAT
from shuffle.running.diagnostics import Floats
from shuffle.running.estimates import frequencies
from shuffle.running.result import Result
from shuffle.running.variables import Variable

_MOST_MATCHED = 1000  # matching takes a table of the number of values squared
_LEAST_AGREEMENT = 0.9
_MOST_LABELS, _LEAST_SHARE = 8, 0.05  # a share of the commonest label's count
_MOST_COUNTED, _FEWEST_DRAWS = 1 << 26, 100  # a very large array is matched on some of its draws
_MOST_COMPARED = 20_000  # and on some of its elements


@dataclass(frozen=True, eq=False)
class Groups:
    """Each array has an entry for each value of the variable's domain."""

    sizes: Floats  # the expected number of elements with that value
    member_means: Mapping[str, Floats]  # of evidence along the variable's axis
    commonest: Mapping[str, list[list[str]]]  # the labels that members hold most often, for evidence that is text
    parameters: Mapping[str, Floats]  # the means of other targets that the domain indexes
    renumbered: bool  # later chains' values were matched to the first chain's
    agree: bool  # the chains then found much the same partition


def describe_groups(result: Result, variable: Variable, probabilities: Floats) -> Groups:
    r_hat, values = result.estimates[variable.name].r_hat, probabilities.shape[1]
    parameters = [
        name
        for name, other in result.variables.items()
        if other.axes == (variable.domain,) and not other.domain and other.mask.all()
    ]
    means = {name: result.estimates[name].mean for name in parameters}
    evidence = result.observed.get(variable.axes[0], {}) if len(variable.axes) == 1 else {}
    numeric = {name: column[variable.mask] for name, column in evidence.items() if column.dtype != object}
    text = {name: column[variable.mask] for name, column in evidence.items() if name not in numeric}
    columns = [np.ones(len(probabilities)), *numeric.values()]
    renumbered, agree = False, True
    anonymous = not variable.labels.get(variable.domain or "")
    if anonymous and values <= _MOST_MATCHED and r_hat is not None and (r_hat > GROSS_R_HAT).any():
        draws = result.draws[variable.name]
        draws = variable.select(draws[:, :: max(1, min(draws.size // _MOST_COUNTED, draws.shape[1] // _FEWEST_DRAWS))])
        orders, agree = _match_chains(draws[:, :, :: math.ceil(draws.shape[2] / _MOST_COMPARED)], values)
        renumbered = bool((orders != np.arange(values)).any())
        sizes, *totals = (_totals_by_value(draws, orders, column) for column in columns)
        if text:
            probabilities = frequencies(draws[:1], values)  # the table keeps the first chain's numbering
        for name in parameters:
            means[name] = np.take_along_axis(result.draws[name].mean(axis=1), orders, axis=1).mean(axis=0)
    else:
        sizes, *totals = (column @ probabilities for column in columns)
    with np.errstate(invalid="ignore"):
        member_means = {name: total / sizes for name, total in zip(numeric, totals, strict=True)}
    commonest = {name: _commonest(cells, probabilities) for name, cells in text.items()}
    return Groups(sizes, member_means, commonest, means, renumbered, agree)


def _commonest(cells: NDArray[Any], probabilities: Floats) -> list[list[str]]:
    labels = sorted(set(cells))
    code_of = {label: code for code, label in enumerate(labels)}
    codes = np.array([code_of[cell] for cell in cells])
    lists = []
    for membership in probabilities.T:
        counts = np.bincount(codes, membership)
        leading = np.argsort(-counts, kind="stable")[:_MOST_LABELS]
        lists.append([labels[code] for code in leading if counts[code] > _LEAST_SHARE * counts.max()])
    return lists


def _match_chains(draws: NDArray[Any], values: int) -> tuple[NDArray[np.intp], bool]:
    """Each chain's value for each of the first chain's, and whether they then agree."""
    first = frequencies(draws[:1], values)
    orders, agree = [np.arange(values)], True
    for chain in draws[1:]:
        table = frequencies(chain[None], values)
        orders.append(_greedy_match(first.T @ table))
        agree &= bool(np.minimum(first, table[:, orders[-1]]).sum(axis=1).mean() >= _LEAST_AGREEMENT)
    return np.array(orders), agree


def _totals_by_value(draws: NDArray[Any], orders: NDArray[np.intp], column: Floats) -> Floats:
    """The mean, over the draws, of the column's sum among the elements that take each of the first chain's values."""
    totals = np.zeros(orders.shape[1])
    for chain, order in zip(draws, orders, strict=True):
        for row in chain:
            totals += np.bincount(row, column, len(order))[order]
    totals /= draws.shape[0] * draws.shape[1]
    return totals


def _greedy_match(overlap: Floats) -> NDArray[np.intp]:
    order = np.empty(len(overlap), np.intp)
    for _ in order:
        row, column = divmod(int(overlap.argmax()), len(overlap))
        order[row] = column
        overlap[row, :] = overlap[:, column] = -1
    return order
