"""Variables whose draws can come nearer to 0 or 1 than a float can tell, and what later steps read of them.

Under a shape of 0.001, half of a gamma's draws are below 1e-300. Such a value is clipped. Its log is kept beside it
where a later step depends on that log; where a later step depends on the value itself, the clipping is counted.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from codegen.algebra.laws import expand_laws
from codegen.algebra.linear import pieces
from codegen.algebra.nodes import Expr
from codegen.algebra.rewrite import subtrees
from codegen.symbols import Symbols
from typing_rules import terms
from typing_rules.distributions import FAMILIES, Range, Support
from typing_rules.sets import variables_of

BOUNDED_SORTS = ("positive", "unit", "component")
_DISCRETE = (Support.BOOL, Support.FINITE, Support.UP_TO_FIRST, Support.COUNT)


class Edges(NamedTuple):
    keep_logs: frozenset[Expr] = frozenset()
    count_clips: frozenset[Expr] = frozenset()


class LogRead(NamedTuple):
    array: Expr
    indices: tuple[Expr, ...]
    of_complement: bool


def as_log_read(node: Expr) -> LogRead | None:
    """The log of an element, or of one less an element of a `Unit`."""
    if node.op != "call" or node.data not in ("log", "log_probability"):
        return None
    of_complement = node.args[0].op == "add"
    read = 1 - node.args[0] if of_complement else node.args[0]
    array, *indices = read.args if read.op == "at" else (read,)
    if array.op != "symbol" or array.data.values.sort not in (("unit",) if of_complement else BOUNDED_SORTS):
        return None
    return LogRead(array, tuple(indices), of_complement)


def edges_of(program: terms.Program, symbols: Symbols, moving: frozenset[Expr]) -> Edges:
    # These steps read the element's own log again.
    keep = {symbols.arrays[name] for d in program.definitions.values() for name in _moved_by_density(d.body)}
    count: set[Expr] = set()
    for definition in symbols.model.laws.values():
        target = symbols.arrays[definition.target.variable]
        density = symbols.law_at(definition, symbols.binders(definition.params))
        if target in moving and _has_learnt_shape(density, target, moving):
            keep.add(target)
        for law in (node for node in subtrees(density) if node.op == "law"):
            keep |= {read.array for arg in law.args[1:] for read in map(as_log_read, subtrees(arg)) if read}
            count |= {array for array in _read_as_values(law) if len((density.free & moving) - {array}) > 0}
    bounded = {array for array in moving if array.data.values.sort in BOUNDED_SORTS}
    return Edges(frozenset(keep & bounded), frozenset(count & bounded))


def _moved_by_density(term: terms.Term) -> Iterator[str]:
    if isinstance(term, terms.Metropolis | terms.Importance):
        yield term.target.variable
    elif isinstance(term, terms.Nuts):
        yield from variables_of(term.targets)
    for inner in terms.subterms(term):
        yield from _moved_by_density(inner)


def _has_learnt_shape(density: Expr, target: Expr, moving: frozenset[Expr]) -> bool:
    if target.data.values.sort not in BOUNDED_SORTS:
        return False
    parts = pieces(expand_laws(density), target)
    logs = (part for part in parts if any(map(as_log_read, subtrees(part.core, lambda node: target in node.free))))
    return any(formula.mentions(moving - {target}) for part in logs for formula in (part.scale, part.guard, part.core))


def _read_as_values(law: Expr) -> Iterator[Expr]:
    """Clipping a chance or a rate moves no probability by more than a float's rounding, and a mean by nothing."""
    family = FAMILIES[law.data[0]]
    for parameter, wanted in zip(law.args[1:], family.parameters.values(), strict=True):
        if family.support not in _DISCRETE and wanted is not Range.REAL:
            yield from (node for node in subtrees(parameter, lambda node: not as_log_read(node)) if node.op == "symbol")
