"""Sets of random variables, as their author wrote them. `membership` gives their meaning."""

from __future__ import annotations

from dataclasses import dataclass

from typing_rules.expressions import FALSE, Binder, Expr, all_of, any_of, equals, negation, substitute
from typing_rules.problems import Node


@dataclass(frozen=True)
class Slice(Node):
    """`v`, `v[a]` or `v[a, b]`. Axes left without an index are taken whole; an index out of range gives no element."""

    variable: str
    indices: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Comprehension(Node):
    """`v{i in D: condition}`, with a binder for each of the leading axes."""

    variable: str
    binders: tuple[Binder, ...]
    condition: Expr


@dataclass(frozen=True)
class Union(Node):
    parts: tuple[VarSet, ...]


@dataclass(frozen=True)
class Difference(Node):
    whole: VarSet
    removed: VarSet


@dataclass(frozen=True)
class SetChoice(Node):
    condition: Expr
    then: VarSet
    otherwise: VarSet


VarSet = Slice | Comprehension | Union | Difference | SetChoice

EMPTY = Union(())


def membership(varset: VarSet, variable: str, element: tuple[Expr, ...]) -> Expr:
    """The condition under which `variable[element]`, taken to be in range, belongs to the set."""
    match varset:
        case Slice(name, indices):
            return all_of(*map(equals, element, indices)) if name == variable else FALSE
        case Comprehension(name, binders, condition):
            at = {binder.name: index for binder, index in zip(binders, element, strict=False)}
            return substitute(condition, at) if name == variable else FALSE
        case Union(parts):
            return any_of(*(membership(part, variable, element) for part in parts))
        case Difference(whole, removed):
            return all_of(membership(whole, variable, element), negation(membership(removed, variable, element)))
        case SetChoice(condition, then, otherwise):
            return any_of(
                all_of(condition, membership(then, variable, element)),
                all_of(negation(condition), membership(otherwise, variable, element)),
            )


def variables_of(varset: VarSet) -> tuple[str, ...]:
    """The variables that the set may hold elements of, in order of appearance."""
    match varset:
        case Slice(variable=name) | Comprehension(variable=name):
            return (name,)
        case Union(parts):
            return tuple(dict.fromkeys(name for part in parts for name in variables_of(part)))
        case Difference(whole=whole):
            return variables_of(whole)
        case SetChoice(then=then, otherwise=otherwise):
            return variables_of(Union((then, otherwise)))
