"""Settling a condition on numbers: by bounds, by the solver, by trying every case, or by a test on loading."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from typing_rules.context import Context, Scope
from typing_rules.evaluation import Instance, Undecidable
from typing_rules.expressions import (
    Binder,
    Expr,
    Param,
    Read,
    all_of,
    any_of,
    free_params,
    map_children,
    negation,
    operands,
    unused_name,
)
from typing_rules.model import Model, Sort
from typing_rules.reads import Place, is_whole_number, weakened
from typing_rules.verdict import LoadCheck, Status

_WEAKEST_FIRST = (Status.REFUTED, Status.ASSUMED, Status.CHECKED, Status.PROVED)


@dataclass(frozen=True)
class Evidence:
    status: Status = Status.PROVED
    checks: tuple[LoadCheck, ...] = ()
    doubt: str = ""  # what is not known, or is false

    @property
    def suffices(self) -> bool:
        return self.status in (Status.PROVED, Status.CHECKED)


def doubtful(doubt: str) -> Evidence:
    return Evidence(Status.ASSUMED, doubt=doubt)


def together(parts: Iterable[Evidence]) -> Evidence:
    found = [Evidence(), *parts]
    weakest = min(found, key=lambda part: _WEAKEST_FIRST.index(part.status))
    checks = tuple(dict.fromkeys(check for part in found for check in part.checks))
    return Evidence(weakest.status, checks, weakest.doubt)


def establish(scope: Scope, place: Place, condition: Expr, failure: str, defaults_must_pass: bool = False) -> Evidence:
    """`failure` is the sentence for where the condition is false."""
    model = scope.logic.model
    truth = scope.bounds.truth(condition, {binder.name: binder.domain for binder in place.binders})
    if truth is not None:
        return Evidence() if truth else Evidence(Status.REFUTED, doubt=failure)
    if any(condition in operands("&&", guard) for guard in place.guards):
        return Evidence()
    if is_whole_number(model, condition) and Context(scope).at(place).proves(condition):
        return Evidence()
    check = _load_check(model, place, condition, failure)
    if check is None:
        return doubtful(failure)
    instance = Instance(model)
    try:
        passes = all(instance.value(check.condition, at) for at in instance.valuations(check.binders))
    except Undecidable:
        return Evidence(Status.CHECKED, (check,))
    if instance.general:
        return Evidence() if passes else Evidence(Status.REFUTED, doubt=failure)
    return doubtful(failure) if defaults_must_pass and not passes else Evidence(Status.CHECKED, (check,))


class _NotKnownOnLoading(Exception):
    pass


def _load_check(model: Model, place: Place, condition: Expr, failure: str) -> LoadCheck | None:
    """The condition for every value of each finite variable that it reads, so that it reads only constants."""
    binders = {binder.name: binder for binder in place.binders}
    stand_ins: dict[Expr, Expr] = {}

    def abstracted(expr: Expr) -> Expr:
        if not (isinstance(expr, Read) and model.declarations[expr.name].random):
            return map_children(expr, abstracted)
        value_type = model.declarations[expr.name].value_type
        if value_type.sort is not Sort.FINITE or not free_params(expr) <= {binder.name for binder in place.binders}:
            raise _NotKnownOnLoading
        if expr not in stand_ins:
            name = unused_name(f"{expr.name}_value", set(binders))
            binders[name], stand_ins[expr] = Binder(name, value_type.domain), Param(name)
        return stand_ins[expr]

    def guard_on_loading(guard: Expr) -> Expr:
        try:
            return abstracted(guard)
        except _NotKnownOnLoading:
            return abstracted(weakened(model, guard))

    try:
        tested = any_of(negation(all_of(*map(guard_on_loading, place.guards))), abstracted(condition))
    except _NotKnownOnLoading:
        return None
    used = free_params(tested)
    return LoadCheck(tuple(binder for name, binder in binders.items() if name in used), tested, failure)
