"""One constructor for each error in a definition. Those of a model are in `model_errors`."""

from __future__ import annotations

from typing_rules.expressions import Expr
from typing_rules.notation import show
from typing_rules.problems import Problem


def not_whole_number(expr: Expr) -> Problem:
    return Problem(
        "not-whole-number",
        expr.span,
        f"`{show(expr)}` cannot be used in a condition or an index",
        hint="Conditions and indices use whole numbers, labels, parameters, `+`, `-`, and finite constants and "
        "variables. To branch on a real number, supply the outcome as a Bool constant.",
    )
