"""The tests that the checker leaves to the data, as steps that run on loading."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from codegen import steps
from codegen.algebra.arithmetic import call
from codegen.algebra.conditions import all_of, negation
from codegen.algebra.nodes import TRUE, Expr
from codegen.steps import Block
from codegen.symbols import Scope, Symbols, distributions_in
from typing_rules import expressions as core
from typing_rules.model import Sort
from typing_rules.verdict import LoadCheck
from typing_rules.zeros import is_flat_at_zero

_ZERO, _ONE = core.Number(0), core.Number(1)


class LoadChecks:
    def __init__(
        self,
        symbols: Symbols,
        checks: Sequence[LoadCheck],
        is_missing: Callable[[str], Expr],
        reporting: Callable[[int, Sequence[Expr]], Block],
    ) -> None:
        """`is_missing` says that a variable was not supplied. `reporting` records which check failed, and where."""
        self._symbols, self._is_missing, self._reporting = _Untested(symbols, is_missing), is_missing, reporting
        self._checks = [*_narrowed_sorts(symbols), *checks]

    def steps(self) -> Block:
        block = []
        for which, check in reversed(list(enumerate(self._checks))):
            scope = self._symbols.binders(check.binders)
            holds, at = self._symbols.expression(check.condition, scope), tuple(scope.values())
            # The negation's normal form would let a NaN pass.
            loop = steps.Loop(at, TRUE, (steps.When(holds, (), self._reporting(which, at)),), descending=True)
            exempt = map(_missing_variable, core.operands("||", check.condition))
            applies = all_of(*(negation(self._is_missing(variable)) for variable in exempt if variable))
            block.append(loop if applies is TRUE else steps.When(applies, (loop,), ()))
        return tuple(block)

    def described(self) -> list[tuple[str, str, tuple[str, ...]]]:
        """For each: its message, the name to blame, and the names of its indices."""
        described = []
        for check in self._checks:
            tested = core.operands("||", check.condition)[-1]  # the guards come first
            reads = (
                node.name
                for part in (tested, check.condition)
                for node in core.walk(part)
                if isinstance(node, core.Read)
            )
            described.append((check.failure, next(reads, ""), tuple(binder.name for binder in check.binders)))
        return described


class _Untested(Symbols):
    """The model's symbols, where a supplied value is not yet known to have the sort that its laws give it."""

    def __init__(self, symbols: Symbols, is_missing: Callable[[str], Expr]) -> None:
        vars(self).update(vars(symbols))
        self._is_missing = is_missing

    def expression(self, expr: core.Expr, scope: Scope) -> Expr:
        if variable := _missing_variable(expr):
            return self._is_missing(variable)
        value = super().expression(expr, scope)
        return call("float", value) if isinstance(expr, core.Read) and _is_narrowed(self, expr.name) else value


def _missing_variable(expr: core.Expr) -> str:
    match expr:
        case core.Op("is_missing", (core.Read(variable),)):
            return variable
    return ""


def _is_narrowed(symbols: Symbols, name: str) -> bool:
    return symbols.sorts[name] is not symbols.model.declarations[name].value_type.sort


def _narrowed_sorts(symbols: Symbols) -> Iterator[LoadCheck]:
    """The compiler takes a `Real` under a gamma law as positive, so a supplied one has to be."""
    for variable in (v for v in symbols.model.variables if _is_narrowed(symbols, v.name)):
        binders = tuple(core.Binder(f"index {axis + 1}", domain) for axis, domain in enumerate(variable.axes))
        value = core.Read(variable.name, tuple(core.Param(binder.name) for binder in binders))
        if symbols.sorts[variable.name] is Sort.UNIT:
            inside, words = core.all_of(core.Op(">=", (value, _ZERO)), core.Op("<=", (value, _ONE))), "from 0 to 1"
        elif all(is_flat_at_zero(leaf) for law in symbols.laws[variable.name] for leaf in distributions_in(law.law)):
            inside, words = core.Op(">=", (value, _ZERO)), "at 0 or above"
        else:
            inside, words = core.Op(">", (value, _ZERO)), "above 0"
        is_missing = core.Op("is_missing", (core.Read(variable.name),))
        failure = f"a value of `{variable.name}` has probability zero, since its law lies {words}"
        yield LoadCheck(binders, core.any_of(is_missing, inside), failure)
