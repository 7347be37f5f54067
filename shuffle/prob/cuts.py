"""The values of a draw at which a condition can change. It is then tested once between each two."""

from __future__ import annotations

from itertools import zip_longest

from codegen.prob import tree
from codegen.prob.tree import BOOL, DRAWN, ONE, REAL, ZERO, Expr, Literal, Op, Read
from shuffle.prob.formulas import make

_TWO, _MOST_CASES = Literal(2, REAL), 6


class _Unsolved(Exception):
    pass


def cuts_of(condition: Expr) -> tuple[Expr, ...] | None:
    """None if they cannot be found. Some may be superfluous, or not numbers."""
    try:
        return tuple(dict.fromkeys(_changes(condition)))
    except _Unsolved:
        return None


def _varies(expr: Expr) -> bool:
    return DRAWN in tree.names(expr)


def _changes(condition: Expr) -> list[Expr]:
    if not _varies(condition):
        return []
    if not isinstance(condition, Op):
        raise _Unsolved
    if condition.args[0].type == BOOL:
        return [cut for arg in condition.args for cut in _changes(arg)]
    return _crossings(Op("-", condition.args, REAL), ZERO)


def _crossings(expr: Expr, level: Expr) -> list[Expr]:
    """Where `expr` reaches `level`, jumps, or ceases to be defined."""
    if not _varies(expr):
        return []
    match expr:
        case Read(tree.DRAWN):
            return [level]
        case Op("?", (condition, then, otherwise)):
            return _changes(condition) + _crossings(then, level) + _crossings(otherwise, level)
        case Op("neg", (inner,)):
            return _crossings(inner, make("neg", level))
        case Op("abs", (inner,)):
            return _crossings(inner, make("neg", level)) + _crossings(inner, level)
        case Op("min" | "max", (left, right)):
            return _crossings(left, level) + _crossings(right, level) + _crossings(Op("-", (left, right), REAL), ZERO)
        case Op("exp", (inner,)):
            return _crossings(inner, make("log", level))
        case Op("log" | "sqrt" as op, (inner,)):
            reached = make("exp", level) if op == "log" else make("*", level, level)
            return _crossings(inner, reached) + _crossings(inner, ZERO)
        case Op("+" | "-" | "*" | "/" as op, (left, right)) if not _varies(right):
            return _crossings(left, make({"+": "-", "-": "+", "*": "/", "/": "*"}[op], level, right))
        case Op("+" | "*" as op, (left, right)) if not _varies(left):
            return _crossings(right, make("-" if op == "+" else "/", level, left))
        case Op("-", (left, right)) if not _varies(left):
            return _crossings(right, make("-", left, level))
        case Op("/", (left, right)):
            return _crossings(Op("-", (left, make("*", level, right)), REAL), ZERO) + _crossings(right, ZERO)
    return _by_cases(expr, level)


def _by_cases(expr: Expr, level: Expr) -> list[Expr]:
    forks = [e for e in tree.subexpressions(expr) if isinstance(e, Op) and e.op == "?" and _varies(e)]
    if len(forks) > _MOST_CASES:
        raise _Unsolved
    if forks:
        condition, *values = forks[0].args
        return _changes(condition) + [c for v in values for c in _crossings(_swapped(expr, forks[0], v), level)]
    constant, slope, *curve = _coefficients(expr)
    rest = make("-", level, constant)
    if not curve:
        return [make("/", rest, slope)]
    # In this form neither root is lost to cancellation, nor where the curve is flat.
    width = make("sqrt", make("+", make("*", slope, slope), make("*", make("*", Literal(4, REAL), curve[0]), rest)))
    signed = make("?", make("<", slope, ZERO), make("neg", width), width)
    half = make("/", make("+", slope, signed), _TWO)
    return [make("/", make("neg", half), curve[0]), make("/", rest, half)]


def _swapped(expr: Expr, old: Expr, new: Expr) -> Expr:
    if expr == old:
        return new
    return Op(expr.op, tuple(_swapped(arg, old, new) for arg in expr.args), expr.type) if isinstance(expr, Op) else expr


def _coefficients(expr: Expr) -> list[Expr]:
    """Of a polynomial in the draw, of degree at most 2."""
    if not _varies(expr):
        return [expr]
    match expr:
        case Read(tree.DRAWN):
            return [ZERO, ONE]
        case Op("neg", (inner,)):
            return [make("neg", c) for c in _coefficients(inner)]
        case Op("+" | "-" as op, (left, right)):
            return [make(op, a, b) for a, b in zip_longest(_coefficients(left), _coefficients(right), fillvalue=ZERO)]
        case Op("/", (left, right)) if not _varies(right):
            return [make("/", c, right) for c in _coefficients(left)]
        case Op("pow", (base, Literal(2))):
            return _coefficients(Op("*", (base, base), REAL))
        case Op("*", (left, right)):
            first, second = _coefficients(left), _coefficients(right)
            if len(first) + len(second) <= 4:
                product: list[Expr] = [ZERO] * (len(first) + len(second) - 1)
                for i, a in enumerate(first):
                    for j, b in enumerate(second):
                        product[i + j] = make("+", product[i + j], make("*", a, b))
                return product
    raise _Unsolved
