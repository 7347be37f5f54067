"""The one place that talks to Z3. Formulas are SMT-LIB text over integers and uninterpreted functions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

Formula = str

# Counted in the solver's own steps rather than in seconds, so that a verdict does not depend on the machine.
RESOURCE_LIMIT = 2_000_000

_ANSWER = re.compile(r"\(answer\d+\s+(\(- \d+\)|\w+)\)")


class Outcome(StrEnum):
    POSSIBLE = "sat"
    IMPOSSIBLE = "unsat"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Reply:
    outcome: Outcome
    values: tuple[int, ...] = ()


class Solver:
    """Z3 is started at the first formula that needs it, and no formula is asked twice."""

    def __init__(self, resource_limit: int = RESOURCE_LIMIT) -> None:
        self._unsent = [f"(set-option :rlimit {resource_limit})"]
        self._replies: dict[tuple[Formula, tuple[str, ...]], Reply] = {}
        self._z3: Any = None
        self._context: Any = None

    def declare(self, declaration: str) -> None:
        self._unsent.append(declaration)

    def refutes(self, formula: Formula) -> bool:
        """Whether the formula is proved impossible. "Unknown" is no proof."""
        return self.solve(formula).outcome is Outcome.IMPOSSIBLE

    def solve(self, formula: Formula, terms: Sequence[str] = ()) -> Reply:
        """If the formula is possible, the reply holds the values of the integer `terms` in one solution."""
        if formula == "false":
            return Reply(Outcome.IMPOSSIBLE)
        if formula == "true" and all(term.isdigit() for term in terms):
            return Reply(Outcome.POSSIBLE, tuple(map(int, terms)))
        question = (formula, tuple(terms))
        if question not in self._replies:
            self._replies[question] = self._ask(formula, terms)
        return self._replies[question]

    def apply(self, tactic: str, formula: Formula, sorts: Mapping[str, str]) -> str:
        """The goals that the tactic makes of a formula over constants of these sorts, as text, or "unknown"."""
        constants = "".join(f"(declare-const {name} {sort})" for name, sort in sorts.items())
        prelude, self._unsent = "".join(self._unsent), []
        try:
            return self._run(f"{prelude}(push){constants}(assert {formula})(apply {tactic})")
        finally:
            self._run("(pop)")

    def _ask(self, formula: Formula, terms: Sequence[str]) -> Reply:
        named = "".join(f"(define-fun answer{n} () Int {term})" for n, term in enumerate(terms))
        prelude, self._unsent = "".join(self._unsent), []
        try:
            outcome = Outcome(self._run(f"{prelude}(push){named}(assert {formula})(check-sat)").strip())
            if outcome is not Outcome.POSSIBLE or not terms:
                return Reply(outcome)
            found = _ANSWER.findall(self._run(f"(get-value ({' '.join(f'answer{n}' for n in range(len(terms)))}))"))
            if len(found) != len(terms):  # a term under a quantifier may have no plain value
                return Reply(Outcome.UNKNOWN)
            return Reply(outcome, tuple(int(text.strip("()").replace(" ", "")) for text in found))
        finally:
            self._run("(pop)")

    def _run(self, commands: str) -> str:
        if self._z3 is None:
            import z3

            self._z3, self._context = z3, z3.Context()
        try:
            return str(self._z3.Z3_eval_smtlib2_string(self._context.ref(), commands))
        except self._z3.Z3Exception as error:
            if "resource limit" in str(error) or "canceled" in str(error):
                return Outcome.UNKNOWN
            raise
