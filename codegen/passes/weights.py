"""Tuning a finite draw: weights as plain products, and per-key terms kept from one update to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from codegen import steps
from codegen.algebra.arithmetic import add, call, factors, multiply, terms
from codegen.algebra.bounds import values_for
from codegen.algebra.conditions import choose
from codegen.algebra.nodes import (
    IMPOSSIBLE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    Rational,
    Role,
    local,
    magnitude,
    size_of,
    with_role,
)
from codegen.algebra.rewrite import bind, map_children, reads_of, substitute, unbind
from codegen.algebra.sums import total
from codegen.steps import Block, Step, Update

Indices = tuple[Expr, ...]
_LARGEST_FOLDED_LOG = 50


def product_weights(block: Block) -> Block:
    def change(step: Step) -> Step:
        if type(step) is not steps.DrawFinite:
            return step
        factor, exponent = _as_product(step.log_weight)
        return steps.DrawProduct(**vars(step), factor=factor, exponent=exponent)

    return steps.map_steps(block, change)


def _as_product(log_weight: Expr) -> tuple[Expr, Expr]:
    """`factor` and `exponent` with exp(log_weight) = factor * exp(exponent)."""
    parts = [_term_as_product(term, weight) for term, weight in terms(log_weight)]
    return multiply(factor for factor, _ in parts), add(exponent for _, exponent in parts)


def _term_as_product(term: Expr, weight: Rational) -> tuple[Expr, Expr]:
    if term.op == "if":
        then, otherwise = _as_product(term.args[1]), _as_product(term.args[2])
        return choose(term.args[0], then[0], otherwise[0]), choose(term.args[0], then[1], otherwise[1])
    is_log = term.op == "call" and (term.data == "log" or (term.data == "log_probability" and weight > 0))
    if is_log and weight.denominator <= 2 and magnitude(weight) <= 2:
        return term.args[0] ** weight, ZERO
    if term is ONE and magnitude(weight) < _LARGEST_FOLDED_LOG:
        return call("exp", weight), ZERO
    return (ZERO, ZERO) if term is IMPOSSIBLE and weight > 0 else (ONE, term * weight)


def cache_terms(block: Block) -> Block:
    """In a loop, a term that depends on the candidate only through its tables is recomputed when they change."""

    def change(step: Step) -> Step:
        if isinstance(step, steps.Region) and isinstance(step.body[0], steps.Loop | steps.Descent):
            return steps.Region(Caches(step.body).run())
        return step

    return steps.map_steps(block, change)


class Caches:
    def __init__(self, body: Block) -> None:
        self._body = body
        self._updates = [step for step in steps.walk(body) if isinstance(step, Update)]
        accumulated = frozenset(step.array for step in steps.walk(body) if isinstance(step, steps.Accumulate))
        self._changing = steps.written(body) | accumulated
        self._caches: dict[Expr, tuple[Expr, Indices, Expr]] = {}  # by closed form: array, symbols (key last), value

    def run(self) -> Block:
        body = steps.map_steps(self._body, self._reading_caches)
        body = steps.map_steps(body, self._refreshing)
        allocations = [steps.Allocate(array) for array, _, _ in self._caches.values()]
        return (*allocations, *(_filled(*cache) for cache in self._caches.values()), *body)

    def _reading_caches(self, step: Step) -> Step:
        if not isinstance(step, steps.DrawProduct):
            return step
        keys = (step.value,)
        return replace(step, factor=self._cached(step.factor, keys), exponent=self._cached(step.exponent, keys))

    def _cached(self, expr: Expr, symbols: Indices) -> Expr:
        key = symbols[-1]
        if key not in expr.free or not _is_work(expr):
            return expr
        if self.can_cache(expr, symbols):
            return self._cache(expr, tuple(s for s in symbols if s in expr.free))
        if expr.op in ("add", "mul"):
            is_sum = expr.op == "add"
            parts = [t * w for t, w in terms(expr)] if is_sum else [base**exponent for base, exponent in factors(expr)]
            join = add if is_sum else multiply
            # What does not vary with the key joins the cached part, if there is one.
            shared = [part for part in parts if self.can_cache(part, symbols) and part.free & set(symbols) <= {key}]
            if any(key in part.free for part in shared):
                rest = [part for part in parts if part not in shared]
                return join([self._cached(join(shared), symbols), *(self._cached(part, symbols) for part in rest)])
        if expr.op == "sum":
            inner, (guard, body) = unbind(expr)
            return total(inner, guard, self._cached(body, (*inner, *symbols) if guard is TRUE else symbols))
        return expr if expr.binders else map_children(expr, lambda child: self._cached(child, symbols))

    def can_cache(self, expr: Expr, symbols: Indices) -> bool:
        if "running" in expr.ops or not set(with_role(expr, Role.LOCAL)) <= set(symbols):
            return False
        if expr.op in ("eq", "ne", "le", "lt", "and", "or"):
            return False
        for array in expr.free & self._changing:
            axes = _key_axes(expr, array, symbols[-1])
            if array.data.role is not Role.TABLE or axes is None:
                return False
            for update in self._updates:
                adjustments = update.restore
                inner = {s for step in steps.walk(adjustments) for s in _introduced(step)}
                if any(key.mentions(inner) for key in _changed_keys(adjustments, array, axes)):
                    return False
        return True

    def _cache(self, expr: Expr, symbols: Indices) -> Expr:
        closed = bind("row", symbols, [expr])
        if closed not in self._caches:
            self._caches[closed] = local("cached", values_for(expr), tuple(map(size_of, symbols))), symbols, expr
        return self._caches[closed][0][symbols]

    def _refreshing(self, step: Step) -> Step:
        if not isinstance(step, Update):
            return step
        withdraw, restore = (b + tuple(self._refreshes(b)) for b in (step.withdraw, step.restore))
        return replace(step, withdraw=withdraw, restore=restore)

    def _refreshes(self, adjustments: Block) -> Iterator[Step]:
        for array, symbols, value in self._caches.values():
            key = symbols[-1]
            changed = [
                at
                for table in with_role(value, Role.TABLE)
                for at in _changed_keys(adjustments, table, _key_axes(value, table, key) or set())
            ]
            for at in dict.fromkeys(changed):
                yield steps.Loop(
                    symbols[:-1], TRUE, (steps.Store(array, (*symbols[:-1], at), substitute(value, {key: at})),)
                )


def _filled(array: Expr, symbols: Indices, value: Expr) -> Step:
    return steps.Loop(symbols, TRUE, (steps.Store(array, symbols, value),))


def _is_work(expr: Expr) -> bool:
    """Whether it costs more than reading it from a cache would."""
    return not expr.ops.isdisjoint(("mul", "sum", "log", "log_probability", "lgamma", "exp", "pow", "softplus"))


def _key_axes(expr: Expr, array: Expr, key: Expr) -> set[int] | None:
    """The axes of the array at which the key stands, if it stands in every read."""
    reads = reads_of(expr, array)
    return {read.index(key) for read in reads} if all(key in read for read in reads) else None


def _changed_keys(adjustments: Block, array: Expr, axes: set[int]) -> list[Expr]:
    changes = [step for step in steps.walk(adjustments) if isinstance(step, steps.Accumulate) and step.array is array]
    return [step.indices[axis] for step in changes for axis in sorted(axes)]


def _introduced(step: Step) -> Indices:
    return step.symbols if isinstance(step, steps.Loop) else (step.symbol,) if isinstance(step, steps.Let) else ()
