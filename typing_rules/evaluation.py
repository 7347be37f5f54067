"""The value of an expression at concrete sizes, with each constant at its default."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any

from typing_rules.expressions import Binder, Expr, Last, Number, Op, Param, Pick, Read, Row, Total, Truth
from typing_rules.model import Literal, Model, Sort

Params = Mapping[str, int]
Values = Callable[[str, tuple[int, ...]], int]  # of the random variables

_MOST_VALUATIONS = 20_000


class Undecidable(Exception):
    """The answer needs data that is not at hand, or too much work."""


def _exp(x: float) -> float:
    return math.inf if x > 709 else math.exp(x)


FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "exp": _exp,
    "log": lambda x: math.log(x) if x else -math.inf,
    "sqrt": math.sqrt,
    "abs": abs,
    "logistic": lambda x: 1 / (1 + _exp(-x)),
}
_OPERATORS: Mapping[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "neg": operator.neg,
    "!": operator.not_,
    "indicator": int,
}


def _no_values(name: str, indices: tuple[int, ...]) -> int:
    raise Undecidable


class Instance:
    """`general` stays true for as long as nothing has been used that the data could change."""

    def __init__(self, model: Model, free_size: int | None = None) -> None:
        self.model, self._free_size = model, free_size
        self.general = True
        self.sizes_used: dict[str, int] = {}
        self.defaults_used: dict[str, None] = {}

    def size(self, domain: str) -> int:
        if (size := self.model.domains[domain].size) is not None:
            return size
        if domain not in self.sizes_used:
            if not (size := self._size_of_defaults(domain) or self._free_size):
                raise Undecidable
            self.sizes_used[domain], self.general = size, False
        return self.sizes_used[domain]

    def _size_of_defaults(self, domain: str) -> int | None:
        for constant in self.model.declarations.values():
            level = constant.default
            components = (constant.value_type.domain,) if constant.value_type.sort is Sort.SIMPLEX else ()
            for axis in constant.axes + components:
                if isinstance(level, tuple) and level:
                    if axis == domain:
                        return len(level)
                    level = level[0]
        return None

    def valuations(self, binders: tuple[Binder, ...]) -> Iterator[dict[str, int]]:
        sizes = [self.size(binder.domain) for binder in binders]
        if math.prod(sizes) > _MOST_VALUATIONS:
            raise Undecidable
        for values in product(*map(range, sizes)):
            yield {binder.name: value for binder, value in zip(binders, values, strict=True)}

    def value(self, expr: Expr, params: Params, values: Values = _no_values) -> Any:
        """A number or a truth; for a row, a function of the component. What is undefined is not a number."""
        match expr:
            case Number(value) | Truth(value):
                return value
            case Param(name):
                return params[name]
            case Last(domain):
                return self.size(domain) - 1
            case Read(name, indices):
                at = tuple(self.value(index, params, values) for index in indices)
                return values(name, at) if self.model.declarations[name].random else self._constant(name, at)
            case Pick(index, items):
                return self.value(items[self.value(index, params, values)], params, values)
            case Row(binder, body):
                return lambda component: self.value(body, {**params, binder.name: component}, values)
            case Total(binder, body):
                return sum(self.value(body, {**params, **at}, values) for at in self.valuations((binder,)))
            case Op("&&" | "||" as op, args):
                return (all if op == "&&" else any)(self.value(arg, params, values) for arg in args)
            case Op(op, args):
                operands = [self.value(arg, params, values) for arg in args]
                try:
                    return _OPERATORS[op](*operands)
                except (ArithmeticError, ValueError):
                    return math.nan

    def _constant(self, name: str, indices: tuple[int, ...]) -> Literal:
        level = self.model.declarations[name].default
        for index in indices:
            if isinstance(level, tuple):
                level = level[index] if 0 <= index < len(level) else None
        if level is None:
            raise Undecidable
        self.general, self.defaults_used[name] = False, None
        return level
