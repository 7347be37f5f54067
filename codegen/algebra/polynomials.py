"""Expressions as polynomials in one symbol, and the least value of a sum of squares."""

from __future__ import annotations

import math
from functools import cache

from codegen.algebra.arithmetic import add, call, factors, terms, weighted_sum
from codegen.algebra.conditions import as_bracket, choose, when
from codegen.algebra.nodes import BUILDERS, ONE, TRUE, ZERO, Expr
from codegen.algebra.rewrite import bind, substitute, unbind
from codegen.algebra.sums import total


def degree(expr: Expr, x: Expr) -> float:
    """An upper bound, which is infinite for what is no polynomial."""

    @cache
    def visit(node: Expr) -> float:
        if x not in node.free or node is x:
            return float(node is x)
        if node.op == "add" or (node.op in ("if", "sum") and x not in node.args[0].free):
            return max(map(visit, node.args))
        if node.op == "mul":
            powers = [(base, exponent) for base, exponent in factors(node) if x in base.free]
            if all(exponent.denominator == 1 and exponent > 0 for _, exponent in powers):
                return sum(visit(base) * int(exponent) for base, exponent in powers)
        return math.inf

    return visit(expr)


def derivative(polynomial: Expr, x: Expr) -> Expr:
    @cache
    def visit(node: Expr) -> Expr:
        if x not in node.free or node is x:
            return ONE if node is x else ZERO
        if node.op == "add":
            return weighted_sum((visit(term), weight) for term, weight in terms(node))
        if node.op == "if":
            return choose(node.args[0], visit(node.args[1]), visit(node.args[2]))
        if node.op == "sum":
            symbols, (guard, body) = unbind(node)
            return total(symbols, guard, visit(body))
        return add(node / base * exponent * visit(base) for base, exponent in factors(node) if x in base.free)

    return visit(polynomial)


def vertex(quadratic: Expr, x: Expr) -> tuple[Expr, Expr]:
    """`weight` and `centre` such that the quadratic is weight * (x - centre)^2 plus a constant."""
    slope = derivative(quadratic, x) / 2
    weight = derivative(slope, x)
    return weight, -substitute(slope, {x: ZERO}) / weight


def residual(x: Expr, prior: Expr, rest: Expr) -> Expr:
    """The least value over x of `prior + rest`, where `prior` alone already has one.

    Each lone square leaves by the rank-one update, as a squared prediction error. That is what lets one observation
    be scored without subtracting two large sums.
    """
    if prior is ZERO or rest is ZERO:
        return substitute(prior + rest, {x: vertex(prior + rest, x)[1]})
    for term, weight in terms(rest):
        condition, square = as_bracket(term * weight) or (TRUE, term * weight)
        if x not in square.free:
            return residual(x, prior, rest - term * weight) + term * weight
        varying = [(base, exponent) for base, exponent in factors(square) if x in base.free]
        if len(varying) == 1 and varying[0][1] == 2 and degree(square, x) == 2 and not varying[0][0].binders:
            others = rest - term * weight
            known, centre = vertex(prior + others, x)
            error = substitute(square, {x: centre}) / (1 + vertex(square, x)[0] / known)
            return residual(x, prior, others) + when(condition, error)
    return bind("residual", [x], [prior, rest])


def solved_residual(node: Expr, *, clipped: bool = False) -> Expr:
    """The sum of squares at its centre. `clipped` stops rounding from making it negative."""
    (x,), (prior, rest) = unbind(node)
    value = residual(x, ZERO, prior + rest)
    return call("not_negative", value) if clipped else value


BUILDERS["residual"] = lambda symbols, _, args: residual(*symbols, *args)
