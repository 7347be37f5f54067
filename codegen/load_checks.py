"""The tests that the checker leaves to the data, as steps that run on loading."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from codegen import steps
from codegen.algebra.nodes import TRUE, Expr, Role, with_role
from codegen.steps import Block
from codegen.symbols import Symbols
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
        self._symbols, self._checks, self._is_missing, self._reporting = symbols, checks, is_missing, reporting

    def steps(self) -> Block:
        block = []
        for which, check in reversed(list(enumerate(self._checks))):
            scope = self._symbols.binders(check.binders)
            holds, at = self._symbols.expression(check.condition, scope), tuple(scope.values())
            # The negation's normal form would let a NaN pass.
            block.append(steps.Loop(at, TRUE, (steps.When(holds, (), self._reporting(which, at)),), descending=True))
        return tuple(block)

    def described(self) -> list[tuple[str, str, tuple[str, ...]]]:
        """For each: its message, the name to blame, and the names of its indices."""
        described = []
        for check in self._checks:
            condition = self._symbols.expression(check.condition, self._symbols.binders(check.binders))
            name = next((constant.data.name for constant in with_role(condition, Role.CONSTANT)), "")
            described.append((check.failure, name, tuple(binder.name for binder in check.binders)))
        return described
