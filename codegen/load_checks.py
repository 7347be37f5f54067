"""The tests that the checker leaves to the data, as steps that run on loading."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from codegen import steps
from codegen.algebra.conditions import all_of, negation
from codegen.algebra.nodes import TRUE, Expr
from codegen.steps import Block
from codegen.symbols import Scope, Symbols
from typing_rules import expressions as core
from typing_rules.verdict import LoadCheck


class LoadChecks:
    def __init__(
        self,
        symbols: Symbols,
        checks: Sequence[LoadCheck],
        is_missing: Callable[[str], Expr],
        reporting: Callable[[int, Sequence[Expr]], Block],
    ) -> None:
        """`is_missing` says that a variable was not supplied. `reporting` records which check failed, and where."""
        self._symbols, self._is_missing, self._reporting = _WithMissing(symbols, is_missing), is_missing, reporting
        self._checks = checks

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


class _WithMissing(Symbols):
    """The model's symbols, for conditions that may also ask whether a variable is missing."""

    def __init__(self, symbols: Symbols, is_missing: Callable[[str], Expr]) -> None:
        vars(self).update(vars(symbols))
        self._is_missing = is_missing

    def expression(self, expr: core.Expr, scope: Scope) -> Expr:
        variable = _missing_variable(expr)
        return self._is_missing(variable) if variable else super().expression(expr, scope)


def _missing_variable(expr: core.Expr) -> str:
    match expr:
        case core.Op("is_missing", (core.Read(variable),)):
            return variable
    return ""
