"""Conditions as the solver takes them: it eliminates a draw from one, and proves one impossible."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import reduce
from typing import Any

from codegen.prob import tree
from codegen.prob.tree import BOOL, DRAWN, FALSE, INT, ONE, REAL, TRUE, ZERO, Expr, Literal, Op, Read
from shuffle.prob.formulas import make, weakened
from typing_rules.solver import Outcome, Solver

_SIGNS = {"&&": "and", "||": "or", "!": "not", "==": "=", "!=": "distinct", "?": "ite", "neg": "-"}
_SIGNS |= {sign: sign for sign in ("<", "<=", ">", ">=", "+", "-")}
_OPS = {sign: op for op, sign in _SIGNS.items()} | {"*": "*", "/": "/"}
_TACTIC = "(then simplify qe2 (using-params simplify :arith_lhs true) ctx-simplify)"


def _is_linear(expr: Op) -> bool:
    scaled = expr.op == "*" and any(isinstance(arg, Literal) for arg in expr.args)
    divided = expr.op == "/" and isinstance(expr.args[1], Literal) and expr.args[1].value != 0
    return scaled or divided or expr.op in (*_SIGNS, "abs", "min", "max")


def is_linear_in_draw(expr: Expr) -> bool:
    if DRAWN not in tree.names(expr):
        return True
    return _is_linear(expr) and all(map(is_linear_in_draw, expr.args)) if isinstance(expr, Op) else not tree.parts(expr)


class _Text:
    """Linear arithmetic over the reals. Any other part, such as an element or a product, is an unknown of its own."""

    def __init__(self) -> None:
        self.unknowns: dict[Expr, str] = {}

    def of(self, expr: Expr) -> str:
        if isinstance(expr, Literal):
            if expr.type == BOOL:
                return "true" if expr.value else "false"
            ratio = Fraction(repr(abs(expr.value)))
            return f"({'-' if expr.value < 0 else '+'} 0.0 (/ {ratio.numerator}.0 {ratio.denominator}.0))"
        if isinstance(expr, Read) or not _is_linear(expr):
            return self.unknowns.setdefault(expr, f"v{len(self.unknowns)}")
        args = [self.of(arg) for arg in expr.args]
        if expr.op in ("abs", "min", "max"):
            a, b = args if expr.op != "abs" else (args[0], f"(- {args[0]})")
            return f"(ite ({'<' if expr.op == 'min' else '>'} {a} {b}) {a} {b})"
        return f"({_SIGNS.get(expr.op, expr.op)} {' '.join(args)})"

    def sorts(self) -> dict[str, str]:
        return {name: "Bool" if expr.type == BOOL else "Real" for expr, name in self.unknowns.items()}


def is_possible(solver: Solver, condition: Expr) -> bool | None:
    """None where the solver cannot tell, or finds values that need not be those of any state."""
    text = _Text()
    formula = text.of(condition)
    whole = "".join(f" (is_int {name})" for expr, name in text.unknowns.items() if expr.type == INT)
    binders = "".join(f"({name} {sort})" for name, sort in text.sorts().items())
    outcome = solver.solve(f"(exists ({binders}) (and {formula}{whole}))" if binders else formula).outcome
    if outcome is Outcome.POSSIBLE and not any(map(tree.parts, text.unknowns)):
        return True
    return False if outcome is Outcome.IMPOSSIBLE else None


def eliminated(solver: Solver, condition: Expr, drawn: Read) -> Expr | None:
    """A condition that holds wherever some value of the draw meets this one. A whole number is taken as a real one."""
    text = _Text()
    formula = text.of(weakened(condition, is_linear_in_draw))
    sorts = text.sorts()
    if name := text.unknowns.get(drawn):
        formula = f"(exists (({name} {sorts.pop(name)})) {formula})"
    reply = solver.apply(_TACTIC, formula, sorts)
    stack: list[list[Any]] = [[]]
    for word in re.findall(r"[()]|[^\s()]+", reply):
        if word == "(":
            stack.append([])
        else:
            item = stack.pop() if word == ")" else word
            stack[-1].append(item)
    match stack[0]:
        case [["goals", ["goal", *items, ":precision", "precise", ":depth", _]]]:
            try:
                known = {name: expr for expr, name in text.unknowns.items()} | {"true": TRUE, "false": FALSE}
                return _expression(["and", "true", *items], known)
            except (KeyError, ValueError):
                return None
    return None


def _expression(item: Any, known: dict[str, Expr]) -> Expr:
    if isinstance(item, str):
        if item in known:
            return known[item]
        return Literal(float(item), INT if float(item).is_integer() and float(item) < 2**53 else REAL)
    if item[0] == "let":
        return _expression(item[2], known | {name: _expression(value, known) for name, value in item[1]})
    op, args = _OPS[item[0]], [_expression(arg, known) for arg in item[1:]]
    if item[0] == "-":
        op = "neg" if len(args) == 1 else "-"
    if op == "*" and args[0] == make("-", ZERO, ONE) and len(args) == 2:
        return make("neg", args[1])
    return reduce(lambda a, b: make(op, a, b), args) if op in ("+", "-", "*") else make(op, *args)
