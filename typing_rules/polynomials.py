"""Enough algebra to see that `p + (1 - p)` is 1, and that `(x + 1) - (x - 1)` is 2."""

from __future__ import annotations

from collections import defaultdict

from typing_rules.expressions import Expr, Number, Op, Pick

_MOST_TERMS = 64
_ROUNDING = 1e-12

Polynomial = dict[tuple[int, ...], float]  # each product of atoms, by their numbers, with its coefficient


def constant_value(expr: Expr) -> float | None:
    """The value of an expression in which everything but the literals cancels."""
    polynomial = _expanded(expr, {})
    if any(atoms and abs(coefficient) > _ROUNDING for atoms, coefficient in polynomial.items()):
        return None
    return polynomial.get((), 0.0)


def _expanded(expr: Expr, atoms: dict[Expr, int]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    match expr:
        case Number(value):
            return {(): value}
        case Pick(Number(int(index)), items):
            return _expanded(items[index], atoms)
        case Op("neg", (operand,)):
            return _expanded(Op("-", (Number(0), operand)), atoms)
        case Op("/", (top, Number(bottom))) if bottom:
            return _expanded(Op("*", (top, Number(1 / bottom))), atoms)
        case Op("+" | "-" as op, args):
            for position, arg in enumerate(args):
                for term, coefficient in _expanded(arg, atoms).items():
                    total[term] += -coefficient if op == "-" and position else coefficient
            return total
        case Op("*", (left, right)):
            first, second = _expanded(left, atoms), _expanded(right, atoms)
            if len(first) * len(second) <= _MOST_TERMS:
                for term, coefficient in first.items():
                    for other, factor in second.items():
                        total[tuple(sorted(term + other))] += coefficient * factor
                return total
    return {(atoms.setdefault(expr, len(atoms)),): 1.0}
