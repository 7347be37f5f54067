"""Finding the updates that are slower than their author may expect, and saying why."""

from __future__ import annotations

from collections.abc import Iterator

from codegen import errors, steps
from codegen.algebra.nodes import Expr, Role, size_of, with_role
from codegen.algebra.rewrite import subtrees, unbind
from codegen.passes.incrementalise import Incremental
from codegen.pipeline import Pipeline
from codegen.steps import Block
from typing_rules.problems import Problem


def slow_spots(block: Block, pipeline: Pipeline) -> Iterator[Problem]:
    for step in steps.walk(block):
        for expr in steps.formulas(step):
            integrals = (node for node in subtrees(expr, lambda node: "integral" in node.ops) if node.op == "integral")
            yield from (errors.enumerates(step.span, node.data[0]) for node in integrals)
    for region in steps.walk(block) if pipeline.optimize else ():
        if isinstance(region, steps.Region):
            yield from _scans(region.body, Incremental(region.body, pipeline.tables, pipeline.moving))


def _scans(body: Block, incremental: Incremental) -> Iterator[Problem]:
    changing = steps.written(body)
    for update in (step for step in steps.walk(body) if isinstance(step, steps.Update)):
        own = {symbol for position in update.indices for symbol in with_role(position, Role.LOCAL)}
        for expr in steps.formulas(update):
            for node, domain in _data_loops(expr, own):
                # What no update changes is computed once, outside the loop.
                if with_role(node, Role.LOCAL) or node.mentions(changing):
                    recursion = "it needs a tabulated recursion that reads what it changes"
                    reason = recursion if node.op == "table" else incremental.why_no_table(node, update)
                    yield errors.scans_data(update.span, update.variable.data.name, domain, reason)


def _data_loops(expr: Expr, own: set[Expr]) -> Iterator[tuple[Expr, str]]:
    """Outermost loops over a domain of open size that read the model's arrays, outside the update's own row."""
    seen, pending = set(), [expr]
    while pending:
        node = pending.pop()
        if node in seen or node.ops.isdisjoint(("sum", "table")):
            continue
        seen.add(node)
        symbols, args = unbind(node) if node.binders else ((), node.args)
        reads = [r for arg in args for r in subtrees(arg) if r.op == "at" and _is_data(r.args[0])]
        for symbol in symbols if node.op in ("sum", "table") else ():
            size, touched = size_of(symbol), [read for read in reads if symbol in read.free]
            indexed = symbol.data.axes or any(_is_table(n) for arg in args for n in _reads_at(arg, symbol))
            if size and size.op == "symbol" and touched and not indexed and not any(r.mentions(own) for r in touched):
                yield node, size.data.name
                break
        else:
            pending += args


def _reads_at(expr: Expr, symbol: Expr) -> list[Expr]:
    """Arrays of open-sized tables are read at a key; a loop over keys is no scan of the data."""
    return [node.args[0] for node in subtrees(expr) if node.op == "at" and symbol in node.args[1:]]


def _is_data(array: Expr) -> bool:
    return array.op == "symbol" and array.data.role in (Role.VARIABLE, Role.CONSTANT)


def _is_table(array: Expr) -> bool:
    return array.op == "symbol" and array.data.role is Role.TABLE
