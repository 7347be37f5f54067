"""PROB programs as data, their text, and what they mean. It shares no code with the product.

Expressions are written in Python's syntax. An `int` is exact, each operation on a `double` rounds once, as written,
and a law is computed in mpmath.
"""

import ast
import math
import operator
from functools import lru_cache
from typing import NamedTuple

from tests.arithmetic.prob_laws import Undefined, values_of


class Draw(NamedTuple):
    type: str
    name: str
    law: str
    args: tuple


class Let(NamedTuple):
    type: str
    name: str
    value: str


class Observe(NamedTuple):
    condition: str


class Weigh(NamedTuple):
    value: str
    law: str
    args: tuple


class If(NamedTuple):
    condition: str
    then: NamedTuple
    otherwise: NamedTuple


class Program(NamedTuple):
    data: dict
    body: tuple

    @property
    def results(self):
        return [s.name for s in self.body if isinstance(s, Draw | Let)]

    @property
    def text(self):
        kinds = {bool: "bool", int: "int", float: "double"}
        lines = [f"data {kinds[type(value)]} {name};" for name, value in self.data.items()]
        return "\n".join([*lines, *map(_statement_text, self.body), f"return ({', '.join(self.results)});"])


class Run(NamedTuple):
    values: dict
    draws: tuple  # each a law, a value and the law's parameters
    weighed: tuple  # the same, for each density that is observed
    passes: bool


_SIGNS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.USub: "-", ast.Not: "!",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.And: "&&", ast.Or: "||",
}  # fmt: skip
_OPERATIONS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "abs": abs, "min": min, "max": max, "floor": math.floor, "ceil": math.ceil, "pow": math.pow, "sqrt": math.sqrt,
    "log": lambda x: math.log(x) if x else -math.inf, "exp": lambda x: math.exp(x) if x < 709 else math.inf,
}  # fmt: skip


@lru_cache(maxsize=4096)
def _parsed(expression):
    return ast.parse(expression, mode="eval").body


def _text(node):
    match node:
        case str():
            return _text(_parsed(node))
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) | ast.BoolOp(op, [left, right]):
            return f"({_text(left)} {_SIGNS[type(op)]} {_text(right)})"
        case ast.UnaryOp(op, operand):
            return f"({_SIGNS[type(op)]}{_text(operand)})"
        case ast.IfExp(test, then, otherwise):
            return f"({_text(test)} ? {_text(then)} : {_text(otherwise)})"
        case ast.Call(function, args):
            return f"{function.id}({', '.join(map(_text, args))})"
    return node.id if isinstance(node, ast.Name) else repr(node.value).lower()


def _statement_text(statement):
    match statement:
        case Draw(kind, name, law, args):
            return f"{kind} {name} ~ {law}({', '.join(map(_text, args))});"
        case Let(kind, name, value):
            return f"{kind} {name} = {_text(value)};"
        case Observe(condition):
            return f"observe({_text(condition)});"
        case Weigh(value, law, args):
            return f"observe({_text(value)} ~ {law}({', '.join(map(_text, args))}));"
    then, otherwise = map(_statement_text, statement[1:])
    return f"if ({_text(statement.condition)}) {then} else {otherwise}"


class Machine:
    """`largest` is the greatest magnitude that any int has had."""

    def __init__(self, program):
        self.program = program
        self.largest = max([0, *(abs(value) for value in program.data.values() if type(value) is int)])

    def value(self, node, values):
        match node:
            case str():
                return self.value(_parsed(node), values)
            case ast.Name(name):
                return values[name]
            case ast.Constant(constant):
                return constant
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return self._apply(_SIGNS[type(op)], self.value(left, values), self.value(right, values))
            case ast.Call(function, args):
                return self._apply(function.id, *(self.value(arg, values) for arg in args))
            case ast.BoolOp(op, args):
                return (all if isinstance(op, ast.And) else any)(self.value(arg, values) for arg in args)
            case ast.UnaryOp(op, operand):
                return -self.value(operand, values) if isinstance(op, ast.USub) else not self.value(operand, values)
        return self.value(node.body if self.value(node.test, values) else node.orelse, values)

    def _apply(self, op, *args):
        is_real = any(isinstance(arg, float) for arg in args)
        try:
            if op in ("/", "%") and not is_real:
                quotient = abs(args[0]) // abs(args[1]) * (1 if (args[0] < 0) == (args[1] < 0) else -1)
                result = quotient if op == "/" else args[0] - quotient * args[1]
            else:
                result = _OPERATIONS[op](*(map(float, args) if is_real else args))
        except (ArithmeticError, ValueError):
            raise Undefined(op) from None
        if result != result:
            raise Undefined(op)
        if isinstance(result, int):
            self.largest = max(self.largest, abs(result))
        return result

    def runs(self, given=None):
        """Every run in which the draws that `given` names have those values."""
        return list(self._runs(self.program.body, Run(self.program.data, (), (), True), given or {}))

    def _runs(self, body, run, given):
        if not body or not run.passes:
            yield run
            return
        values, rest = run.values, body[1:]
        match body[0]:
            case Draw(_, name, law, args):
                args = tuple(self.value(arg, values) for arg in args)
                for x in [given[name]] if name in given else values_of(law, args):
                    longer = run._replace(values=values | {name: x}, draws=(*run.draws, (law, x, args)))
                    yield from self._runs(rest, longer, given)
                return
            case Let(kind, name, value):
                converted = {"bool": bool, "int": int, "double": float}[kind](self.value(value, values))
                run = run._replace(values=values | {name: converted})
            case Observe(condition):
                run = run._replace(passes=bool(self.value(condition, values)))
            case Weigh(value, law, args):
                x, *args = (self.value(arg, values) for arg in (value, *args))
                run = run._replace(weighed=(*run.weighed, (law, x, tuple(args))))
            case If(condition, then, otherwise):
                rest = (then if self.value(condition, values) else otherwise, *rest)
        yield from self._runs(rest, run, given)

    def passing_intervals(self, name, probes):
        """The closed intervals on which a program's one draw passes, if that changes once at most between probes."""

        def passes(x):
            return self.runs({name: x})[0].passes

        verdicts = list(map(passes, probes))
        ends = [probes[0]] if verdicts[0] else []
        for low, high, before, after in zip(probes, probes[1:], verdicts, verdicts[1:], strict=False):
            if before != after:
                for _ in range(44):
                    middle = (low + high) // 2 if isinstance(low, int) else low / 2 + high / 2
                    if not low < middle < high:
                        break
                    low, high = (middle, high) if passes(middle) == before else (low, middle)
                ends.append(low if before else high)
        ends += [probes[-1]] if verdicts[-1] else []
        return list(zip(ends[::2], ends[1::2], strict=True))
