"""Primitives for the differences that would lose their digits if they were computed as they stand.

The normal form keeps `1 - exp(x)` as it is, so that shapes can be read from it. These forms are chosen last of all.
"""

from __future__ import annotations

from itertools import permutations

from codegen.algebra.arithmetic import Weighted, call, factors, is_call, log, power_product, terms, weighted_sum
from codegen.algebra.bounds import interval, is_whole
from codegen.algebra.memory import remembered
from codegen.algebra.nodes import ONE, Expr, make
from codegen.algebra.special_values import FINITE, NOT_NEGATIVE, meets


@remembered
def accurate_form(expr: Expr) -> Expr:
    """An equal formula whose outermost operation keeps its digits, or else `expr` itself."""
    if expr.op == "add":
        return _without_cancelling_pair(terms(expr)) or expr
    if expr.op == "call" and expr.data in ("log", "log_probability"):
        return _log_near_one(expr.data, expr.args[0]) or expr
    if is_call(expr, "pow") and _is_near_one(expr.args[0]) and meets(expr.args[0], NOT_NEGATIVE):
        return make("call", "exp", (call("times", expr.args[1], log(expr.args[0])),))
    if expr.op == "mul" and len(expr.args) == 1 and expr.data[1][0] > 64 and _is_near_one(expr.args[0]):
        return accurate_form(make("call", "pow", (expr.args[0], ONE * expr.data[1][0]))) if _is_chance(expr) else expr
    if expr.op == "mul" and _is_share_of_exponentials(expr):
        return make("call", "exp", (weighted_sum((log(base), exponent) for base, exponent in factors(expr)),))
    return expr


def _is_share_of_exponentials(product: Expr) -> bool:
    above = any(exponent > 0 and is_call(base, "exp") for base, exponent in factors(product))
    below = any(exponent < 0 and "exp" in base.ops for base, exponent in factors(product))
    return above and below and all(meets(base, NOT_NEGATIVE | FINITE) for base, _ in factors(product))


def _is_near_one(expr: Expr) -> bool:
    """Whether it is 1 plus something that may be tiny."""
    return expr.op == "add" and expr.data[0] == 1 and not is_whole(expr)


def _is_chance(expr: Expr) -> bool:
    return all(interval(base)[0] >= 0 and interval(base)[1] <= 1 for base, _ in factors(expr))


def _log_near_one(name: str, value: Expr) -> Expr | None:
    if not _is_near_one(value):
        return None
    if is_call(value - 1, "exp"):
        return call("softplus", (value - 1).args[0])
    if (rest := _complement(1 - value)) is not None:
        # Either of the two may be the small one, and each is known to its last digit.
        return call(f"{name}_of_rest", 1 - value, rest)
    return call(f"{name}_of_rest", 1 - value, value)


def _complement(value: Expr) -> Expr | None:
    """1 - value, if there is a better way to it than subtracting."""
    if is_call(value, "exp"):
        return -call("expm1", value.args[0])
    if is_call(value, "logistic"):
        return call("logistic", -value.args[0])
    if is_call(value, "pow") and meets(value.args[0], NOT_NEGATIVE):
        return -call("expm1", call("times", value.args[1], log(value.args[0])))
    if value.op != "mul":
        return None
    for whole in (base for base, exponent in factors(value) if exponent == -1 and base.op == "add"):
        if len(terms(remainder := whole - value * whole)) < len(terms(whole)):
            return remainder / whole
    (base, exponent), *others = factors(value)
    if others:
        first, rest = (_complement_of_factor(power_product(group)) for group in ([(base, exponent)], others))
        return first and rest and first + base**exponent * rest
    if _complement_of_factor(base) is None or not meets(base, NOT_NEGATIVE):
        return None
    return -call("expm1", log(base) * exponent)


def _complement_of_factor(value: Expr) -> Expr | None:
    return 1 - value if _is_near_one(value) else _complement(value)


def _without_cancelling_pair(parts: list[Weighted]) -> Expr | None:
    candidates = [part for part in parts if part[0] is ONE or part[0].op in ("call", "mul")]
    for first, second in permutations(candidates, 2):
        if first[1] == -second[1] and (gap := _difference(first[0], second[0])) is not None:
            return weighted_sum([(gap, first[1]), *(part for part in parts if part not in (first, second))])
    return None


def _difference(a: Expr, b: Expr) -> Expr | None:
    if a is ONE:
        return _complement(b)
    if is_call(a, "logistic") and is_call(b, "logistic"):
        return call("logistic_gap", a.args[0], b.args[0], a.args[0] - b.args[0])
    if is_call(a, "lgamma") and is_call(b, "lgamma"):
        gap = a.args[0] - b.args[0]
        if len(terms(gap)) < len(terms(a.args[0])) >= len(terms(b.args[0])):
            return call("log_rising", b.args[0], gap, a.args[0])
    return None
