"""The order of an update's cost, in the sizes of domains."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from codegen import steps
from codegen.algebra.arithmetic import add, factors, multiply, terms
from codegen.algebra.nodes import ONE, TRUE, Expr, Role, size_of, with_role
from codegen.algebra.rewrite import subtrees, unbind
from codegen.algebra.show import show
from codegen.steps import Block, Step, Update


def update_cost(update: Update) -> str:
    """Work that is the same for every update is done once a sweep, and is not counted."""
    upkeep = _block(
        update.withdraw + update.leave + update.restore, skip_conditional=isinstance(update, steps.DrawSparse)
    )
    if isinstance(update, steps.DrawSparse):
        return f"O({_order(upkeep)} + the keys in use in one row of {show(update.counts)})"
    own = _formulas(update)
    if isinstance(update, steps.DrawFinite):
        own = _times(size_of(update.value), own)
    if isinstance(update, steps.DrawCount):
        own = _times(update.greatest, own)
    return f"O({_order(own + upkeep + multiply(update.value.data.axes))})"


def _order(cost: Expr) -> str:
    """Without constants, and without terms that another term outgrows."""
    monomials = [term for term, _ in terms(cost)]
    kept = [m for m in monomials if not any(other is not m and _outgrows(other, m) for other in monomials)]
    return " + ".join(sorted(map(show, kept))) or "1"


def _outgrows(large: Expr, small: Expr) -> bool:
    return small is ONE or all(exponent > 0 for _, exponent in factors(large / small))


def _times(count: Expr, cost: Expr) -> Expr:
    return add(a * b for a, _ in terms(count) for b, _ in terms(cost))


def _turns(symbols: Sequence[Expr], guard: Expr) -> Expr:
    """A loop over one group of an index takes the average size of a group."""
    starts = {n.args[0] for n in subtrees(guard) if n.op == "at" and n.args[0] in with_role(n, Role.TABLE)}
    count = multiply(size for size in map(size_of, symbols) if size is not None)
    grouped = [start for start in starts if any(size_of(start) is size_of(s) + 1 for s in symbols if size_of(s))]
    return count / multiply(start.data.axes[0] - 1 for start in grouped)


@cache
def _expression(expr: Expr) -> Expr:
    if not expr.height or not with_role(expr, Role.LOCAL):
        return ONE
    symbols, args = unbind(expr) if expr.binders else ((), expr.args)
    inner = add(map(_expression, args))
    scalars = [symbol for symbol in symbols if not symbol.data.axes]
    return _times(_turns(scalars, args[0] if expr.op == "sum" else TRUE), inner)


def _formulas(step: Step) -> Expr:
    return add(map(_expression, steps.formulas(step))) + 1


def _block(block: Block, *, skip_conditional: bool = False) -> Expr:
    cost = ONE
    for step in block:
        cost += _formulas(step)
        if isinstance(step, steps.Loop):
            cost += _times(_turns(step.symbols, step.guard), _block(step.body))
        elif isinstance(step, steps.When) and not skip_conditional:
            cost += _block(step.then + step.otherwise)
    return cost
