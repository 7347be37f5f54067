"""Choosing an update's new value."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import PurePath

from codegen import steps
from codegen.algebra.conditions import negation
from codegen.algebra.families import EVERY_FAMILY
from codegen.algebra.laws import Formulas, formula_arguments, valid_parameters
from codegen.algebra.nodes import (
    COUNT,
    ONE,
    POSITIVE,
    REAL,
    TRUE,
    UNIT,
    ZERO,
    Expr,
    Operand,
    Values,
    index,
    local,
    operand,
    size_of,
)
from codegen.lowering import ir
from codegen.lowering.expressions import Expressions
from typing_rules.problems import Span

Row = Callable[[Expr], Expr]


def fail(span: Span, message: str) -> ir.Fail:
    return ir.Fail(message, PurePath(span.file).name, span.line)


class Sampling(Formulas):
    """The primitives that the table's samplers are written in. Each draw is a statement."""

    def __init__(self, code: Expressions, size: Expr | None) -> None:
        super().__init__(size)
        self._code = code

    def _drawn(self, values: Values, call: str, *operands: Operand) -> Expr:
        self._code.input("rng")
        code = call.format(*(self._code.value(operand(o)) for o in operands))
        result = local("", values)
        self._code.do(f"{self._code.declare(result, 'drawn')} = {code}")
        return result

    def _filled(self, row: Row, hint: str) -> str:
        buffer, j = self._code.buffer(hint, [self.size]), index(self.size)
        with self._code.loops([j], TRUE):
            self._code.do(f"{buffer}[{self._code.value(j)}] = {self._code.value(row(j))}")
        return buffer

    def draw_uniform(self) -> Expr:
        return self._drawn(UNIT, "rng.random()")

    def draw_normal(self) -> Expr:
        return self._drawn(REAL, "rng.standard_normal()")

    def draw_gamma(self, shape: Operand) -> Expr:
        return self._drawn(POSITIVE, "draw_gamma(rng, {})", shape)

    def draw_beta(self, a: Expr, b: Expr) -> Expr:
        return self._drawn(UNIT, "draw_beta(rng, {}, {})", a, b)

    def draw_poisson(self, rate: Expr) -> Expr:
        return self._drawn(COUNT, "draw_poisson(rng, {})", rate)

    def draw_binomial(self, trials: Expr, p: Expr) -> Expr:
        return self._drawn(COUNT, "rng.binomial(int({}), float({}))", trials, p)

    def draw_index(self) -> Expr:
        return self._drawn(Values("index", self.size), "int(rng.random() * {})", self.size)

    def draw_weighted(self, p: Row) -> Expr:
        return self._drawn(Values("index", self.size), f"draw_weighted(rng, {self._filled(p, 'weights')})")

    def draw_dirichlet(self, concentration: Row) -> Expr:
        buffer, result = self._filled(concentration, "components"), local("", Values("component"), (self.size,))
        self._code.do(f"draw_dirichlet({self._code.input('rng')}, {buffer})")
        self._code.declare(result, name=buffer)
        return result


def draw_from_law(code: Expressions, step: steps.Draw) -> None:
    name = code.names.fresh(f"new_{step.subject}")

    def visit(node: Expr) -> None:
        if node.op == "if":
            with code.branch(code.value(node.args[0]), node.args[0]):
                visit(node.args[1])
            with code.otherwise(negation(node.args[0])):
                visit(node.args[2])
            return
        family, size = node.data
        if (valid := valid_parameters(node)) is not TRUE:
            with code.branch(f"not {code.value(valid)}"):
                message = f"a parameter of the {family} that {step.subject} is drawn from is out of range"
                code.emit(fail(step.span, message))
        drawn = EVERY_FAMILY[family].draw(Sampling(code, size), *formula_arguments(node)[1:])
        code.do(f"{name} = {code.value(drawn)}")

    visit(step.law)
    code.declare(step.symbol, name=name)


def in_type(code: Expressions, value: Expr) -> str:
    """Code that tests a proposed value. The formulas were simplified on the promise that it is of its type."""
    name, (sort, size) = code.value(value), value.data.values
    if size is not None:
        return f"{name} < {code.value(size)}"
    tests = {"real": f"math.isfinite({name})", "positive": f"0 < {name} < math.inf", "unit": f"0 < {name} < 1"}
    return tests.get(sort, "True")


def draw_finite(code: Expressions, update: steps.DrawFinite) -> None:
    """Declare the update's value as a draw by inversion from its weights."""
    k = update.value
    weights = code.buffer("weights", [size_of(k)])

    if isinstance(update, steps.DrawProduct):
        total = _running_products(code, update, weights)
        if update.factor is not ONE:
            with code.branch(f"not {in_safe_range(total)}"):
                code.do(f"{total} = {from_logs(code, update, weights)}")
    else:
        total = code.variable("total", from_logs(code, update, weights))
    code.declare(k, name=code.variable(f"new_{update.variable.data.name}", inverted(code, update, weights, total)))


def draw_count(code: Expressions, update: steps.DrawCount) -> None:
    """By inversion too. No buffer is sure to hold its weights, so they are computed twice."""
    name, values = update.variable.data.name, f"range({code.integer(update.greatest)} + 1)"
    log_total = code.variable("log_total", "-math.inf")
    with code.loop(update.value, values):
        code.do(f"{log_total} = log_add_exp({log_total}, {code.value(update.log_weight)})")
    with code.branch(f"not {log_total} > -math.inf"):
        code.emit(fail(update.span, f"no value of {name} is possible here, or a law's parameter is out of range"))
    chosen, u = code.variable(f"new_{name}", "0"), code.variable("u", f"{code.input('rng')}.random()")
    with code.loop(update.value, values) as count:
        share = code.variable("share", f"math.exp({code.value(update.log_weight)} - {log_total})")
        code.do(f"{chosen} = {count} if {u} >= 0 and {share} > 0 else {chosen}")
        code.do(f"{u} -= {share}")
    code.declare(update.value, name=chosen)


def in_safe_range(total: str) -> str:
    """Whether a total of plain weights is so far from overflow and underflow that none that matters was lost."""
    return f"1e-200 < {total} < 1e200"


def from_logs(code: Expressions, update: steps.DrawFinite, weights: str) -> str:
    """Code that gives the total, and leaves running totals in `weights`."""
    with code.loops([update.value], TRUE):
        code.do(f"{weights}[{code.value(update.value)}] = {code.value(update.log_weight)}")
    return f"accumulate_logs({weights})"


def inverted(code: Expressions, update: steps.DrawFinite, weights: str, total: str) -> str:
    """Code that draws a position from running totals."""
    with code.branch(f"not {total} > 0"):
        name = update.variable.data.name
        code.emit(fail(update.span, f"no value of {name} is possible here, or a law's parameter is out of range"))
    return f"search({weights}, {total} * {code.input('rng')}.random())"


def _running_products(code: Expressions, update: steps.DrawProduct, weights: str) -> str:
    k, weight = update.value, ""
    if update.exponent is not ZERO:
        top = code.variable("top", "-math.inf")
        with code.loops([k], TRUE):
            exponent, weight = code.value(update.exponent), f"{weights}[{code.value(k)}]"
            code.do(f"{weight} = {exponent}")
            code.do(f"{top} = {exponent} if {exponent} > {top} else {top}")
        with code.loops([k], TRUE):  # apart from the running total, so that it takes several values at a time
            factor = "" if update.factor is ONE else f"{code.value(update.factor)} * "
            code.do(f"{weight} = {factor}exp_of_gap({weight} - {top})")
    total = code.variable("total", "0.0")
    with code.loops([k], TRUE):
        code.do(f"{total} += {weight or code.value(update.factor)}")
        code.do(f"{weights}[{code.value(k)}] = {total}")
    return total
