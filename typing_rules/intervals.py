"""Bounds on numbers, from the types of constants and the supports of laws."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import NamedTuple

from typing_rules.distributions import FAMILIES, Support
from typing_rules.evaluation import FUNCTIONS
from typing_rules.expressions import Expr, Last, Number, Op, Param, Pick, Read, Total
from typing_rules.graph import Graph
from typing_rules.model import Distribution, Sort
from typing_rules.reads import Place, distributions


class End(NamedTuple):
    value: float
    reached: bool


class Interval(NamedTuple):
    low: End
    high: End

    @property
    def is_positive(self) -> bool:
        return self.low.value > 0 or self.low == End(0, False)

    def contains(self, other: Interval) -> bool:
        """Up to the end points, which a continuous law does not notice."""
        return self.low.value <= other.low.value and other.high.value <= self.high.value


class MayBeUndefined(Exception):
    """As `log(x)` is, where x may be zero or less."""


def closed(low: float, high: float) -> Interval:
    return Interval(End(low, math.isfinite(low)), End(high, math.isfinite(high)))


def opened(low: float, high: float) -> Interval:
    return Interval(End(low, False), End(high, False))


REALS, POSITIVES, COUNTS = opened(-math.inf, math.inf), opened(0, math.inf), closed(0, math.inf)

_OF_SORT = {Sort.REAL: REALS, Sort.POSITIVE: POSITIVES, Sort.COUNT: COUNTS}
_OF_SUPPORT = {Support.REAL: REALS, Support.POSITIVE: POSITIVES, Support.UNIT: opened(0, 1), Support.COUNT: COUNTS}


def _spanning(ends: Iterable[End]) -> Interval:
    kept = [End(end.value, end.reached and math.isfinite(end.value)) for end in ends]
    return Interval(min(kept, key=lambda end: (end.value, not end.reached)), max(kept))


def hull(intervals: Iterable[Interval]) -> Interval:
    return _spanning(end for interval in intervals for end in interval)


def _mapped(function: Callable[[float], float], interval: Interval) -> Interval:
    """The image under a monotone function."""
    return _spanning(End(function(end.value), end.reached) for end in interval)


def _sum(a: Interval, b: Interval) -> Interval:
    ends = [End(x.value + y.value, x.reached and y.reached) for x, y in zip(a, b, strict=True)]
    if any(math.isnan(end.value) for end in ends):
        raise MayBeUndefined
    return _spanning(ends)


def _product(a: Interval, b: Interval) -> Interval:
    def corner(x: End, y: End) -> End:
        value = x.value * y.value if x.value and y.value else 0
        return End(value, (x.reached and y.reached) or End(0, True) in (x, y))

    return _spanning(corner(x, y) for x in a for y in b)


def _negated(a: Interval) -> Interval:
    return _mapped(lambda x: -x, a)


def _reciprocal(a: Interval) -> Interval:
    if a.is_positive:
        return _mapped(lambda x: 1 / x if x else math.inf, a)
    if _negated(a).is_positive:
        return _negated(_reciprocal(_negated(a)))
    raise MayBeUndefined


def _magnitude(a: Interval) -> Interval:
    ends = [End(abs(end.value), end.reached) for end in a]
    return _spanning([*ends, End(0, True)] if a.low.value < 0 < a.high.value else ends)


def _power(base: Interval, exponent: Interval) -> Interval:
    times = exponent.low.value
    if times == exponent.high.value and float(times).is_integer() and 0 < abs(times) <= 64:
        powered = reduce(_product, [base if times % 2 else _magnitude(base)] * int(abs(times)))
        return powered if times > 0 else _reciprocal(powered)
    if base.is_positive:
        return _function("exp", _product(exponent, _function("log", base)))
    if base.low.value >= 0 and exponent.is_positive:
        return closed(0, 1) if base.high.value <= 1 else COUNTS
    raise MayBeUndefined


def _function(name: str, a: Interval) -> Interval:
    if name == "abs":
        return _magnitude(a)
    if (name == "log" and not a.is_positive) or (name == "sqrt" and a.low.value < 0):
        raise MayBeUndefined
    return _mapped(FUNCTIONS[name], a)


class Bounds:
    """A random variable is taken to lie where its laws can put it, which fails only with probability zero."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._model = graph, graph.logic.model
        self._known: dict[str, Interval] = {}

    def of(self, expr: Expr, ranges: Mapping[str, str]) -> Interval:
        match expr:
            case Number(value):
                return closed(value, value)
            case Param(name):
                return self._indices(ranges[name])
            case Last(domain):
                size = self._model.domains[domain].size
                return COUNTS if size is None else closed(size - 1, size - 1)
            case Read(name):
                return self.of_name(name)
            case Pick(_, items):
                return hull(self.of(item, ranges) for item in items)
            case Total(binder, body):
                size_bounds = _sum(self.of(Last(binder.domain), ranges), closed(1, 1))
                return _product(size_bounds, self.of(body, {**ranges, binder.name: binder.domain}))
            case Op("indicator"):
                return closed(0, 1)
            case Op("*", (left, right)) if left == right:
                return _power(self.of(left, ranges), closed(2, 2))
            case Op("/", (part, Op("+", parts))) if part in parts and all(
                self.of(p, ranges).is_positive for p in parts
            ):
                return opened(0, 1)
            case Op(op, args):
                return _operation(op, [self.of(arg, ranges) for arg in args])
        raise MayBeUndefined

    def of_name(self, name: str) -> Interval:
        if name not in self._known:
            value_type = self._model.declarations[name].value_type
            finite = value_type.sort is Sort.FINITE
            self._known[name] = (
                self._indices(value_type.domain) if finite else _OF_SORT.get(value_type.sort, closed(0, 1))
            )
            laws = [] if finite else self._graph.laws.get(name, [])
            supports = [self.of_draw(*leaf) for law in laws for leaf in distributions(law.law, Place(law.params))]
            if supports:  # the type's bounds stood in meanwhile, for a chain that reads itself
                (low, high), by_type = hull(supports), self._known[name]
                low = max(low, by_type.low, key=lambda end: (end.value, not end.reached))
                self._known[name] = Interval(low, min(high, by_type.high))
        return self._known[name]

    def of_draw(self, distribution: Distribution, place: Place) -> Interval:
        """Bounds on a draw that is a number, or on a component of a simplex."""
        support, ranges = FAMILIES[distribution.family].support, {b.name: b.domain for b in place.binders}
        try:
            if support is Support.BETWEEN:
                low, high = (self.of(arg, ranges) for arg in distribution.args)
                return opened(low.low.value, high.high.value)
            if support is Support.UP_TO_FIRST:
                return closed(0, self.of(distribution.args[0], ranges).high.value)
        except MayBeUndefined:
            return REALS
        if support is Support.SIMPLEX:
            return Interval(End(0, False), End(1, True))
        return _OF_SUPPORT.get(support, COUNTS)

    def _indices(self, domain: str) -> Interval:
        size = self._model.domains[domain].size
        return COUNTS if size is None else closed(0, size - 1)

    def truth(self, condition: Expr, ranges: Mapping[str, str]) -> bool | None:
        """Of comparisons joined by `&&`: whether they always hold, or never do; None if the bounds do not tell."""
        match condition:
            case Op("&&", parts):
                truths = [self.truth(part, ranges) for part in parts]
                return False if False in truths else None if None in truths else True
            case Op("<" | "<=" as op, (left, right)):
                return self.truth(Op(op.replace("<", ">"), (right, left)), ranges)
            case Op(">" | ">=" as op, (left, right)):
                try:
                    gap = self.of(Op("-", (left, right)), ranges)
                except MayBeUndefined:
                    return None
                if gap.is_positive or (op == ">=" and gap.low.value >= 0):
                    return True
                if _negated(gap).is_positive or (op == ">" and gap.high.value <= 0):
                    return False
        return None


def _operation(op: str, args: list[Interval]) -> Interval:
    match op, args:
        case "+", _:
            return reduce(_sum, args)
        case "*", _:
            return reduce(_product, args)
        case "-", [left, right]:
            return _sum(left, _negated(right))
        case "/", [left, right]:
            return _product(left, _reciprocal(right))
        case "^", [base, exponent]:
            return _power(base, exponent)
        case "neg", [operand]:
            return _negated(operand)
        case _, [operand] if op in FUNCTIONS:
            return _function(op, operand)
    raise MayBeUndefined
