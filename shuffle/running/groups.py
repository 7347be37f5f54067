"""A finite array seen as a partition, as a mixture's assignments are: each group's size and what its members hold."""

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
    renumbered, agree = False, True
    anonymous = not variable.labels.get(variable.domain or "")
    if anonymous and values <= _MOST_MATCHED and r_hat is not None and (r_hat > GROSS_R_HAT).any():
        probabilities, orders, agree = _match_chains(variable, result, values)
        renumbered = bool((orders != np.arange(values)).any())
        for name in parameters:
            means[name] = np.take_along_axis(result.draws[name].mean(axis=1), orders, axis=1).mean(axis=0)

    sizes = probabilities.sum(axis=0)
    evidence = result.observed.get(variable.axes[0], {}) if len(variable.axes) == 1 else {}
    numeric = {name: column[variable.mask] for name, column in evidence.items() if column.dtype != object}
    with np.errstate(invalid="ignore"):
        member_means = {name: column @ probabilities / sizes for name, column in numeric.items()}
    commonest = {
        name: _commonest(column[variable.mask], probabilities)
        for name, column in evidence.items()
        if name not in numeric
    }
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


def _match_chains(variable: Variable, result: Result, values: int) -> tuple[Floats, NDArray[np.intp], bool]:
    """Pooled probabilities in the first chain's numbering, each chain's value for each of those, and agreement."""
    draws = result.draws[variable.name]
    draws = variable.select(draws[:, :: max(1, min(draws.size // _MOST_COUNTED, draws.shape[1] // _FEWEST_DRAWS))])
    first = frequencies(draws[:1], values)
    pooled, orders, agree = first.copy(), [np.arange(values)], True
    for chain in draws[1:]:
        table = frequencies(chain[None], values)
        orders.append(_greedy_match(first.T @ table))
        table = table[:, orders[-1]]
        agree &= bool(np.minimum(first, table).sum(axis=1).mean() >= _LEAST_AGREEMENT)
        pooled += table
    pooled /= len(draws)
    return pooled, np.array(orders), agree


def _greedy_match(overlap: Floats) -> NDArray[np.intp]:
    order = np.empty(len(overlap), np.intp)
    for _ in order:
        row, column = divmod(int(overlap.argmax()), len(overlap))
        order[row] = column
        overlap[row, :] = overlap[:, column] = -1
    return order
