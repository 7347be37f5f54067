"""Traversal and substitution. A binder is opened with fresh symbols before anything looks inside it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from codegen.algebra.nodes import BUILDERS, Expr, Role, Symbol, canonical_order, local, make

Opened = dict[tuple[Expr, ...], tuple[Expr, ...]]


def bind(op: str, symbols: Sequence[Expr], args: Sequence[Expr], data: Any = None) -> Expr:
    """Close `args` over `symbols`. Naming a bound symbol by its height keeps it apart from every inner one."""
    height = max(a.height for a in args) + 1
    bound = tuple(
        make("symbol", Symbol("", Role.BOUND, s.data.values, s.data.axes, -(height << 24) + position))
        for position, s in enumerate(symbols)
    )
    return make(op, data, _rename(args, dict(zip(symbols, bound, strict=True))), bound)


def unbind(node: Expr, opened: Opened | None = None) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """Fresh symbols for the node's binders, and its args over them.

    Within one walk, binders side by side may share the symbols in `opened`, so that what they have in common is
    visited once. Nested binders never do, as their heights differ.
    """
    opened = {} if opened is None else opened
    if node.binders not in opened:
        opened[node.binders] = tuple(local("", b.data.values, b.data.axes) for b in node.binders)
    fresh = opened[node.binders]
    return fresh, _rename(node.args, dict(zip(node.binders, fresh, strict=True)))


def _rename(roots: Sequence[Expr], names: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    done = dict(names)
    old = frozenset(names)

    def visit(node: Expr) -> Expr:
        if node.free.isdisjoint(old):
            return node
        if node not in done:
            done[node] = _reordered(node, [visit(a) for a in node.args])
        return done[node]

    return tuple(visit(root) for root in roots)


def _reordered(node: Expr, args: list[Expr]) -> Expr:
    """All of the normal form that a renaming can upset is the order of operands."""
    if node.op in ("add", "mul"):
        pairs = sorted(zip(args, node.data[1], strict=True), key=lambda pair: canonical_order(pair[0]))
        return make(node.op, (node.data[0], tuple(w for _, w in pairs)), tuple(a for a, _ in pairs))
    if node.op in ("and", "or"):
        args.sort(key=canonical_order)
    if node.op in ("eq", "ne") and args[0].op == "add" and args[0].data[1][0] < 0:
        args = [-args[0]]
    return make(node.op, node.data, tuple(args), node.binders)


def rebuild(node: Expr, symbols: Sequence[Expr], args: Sequence[Expr]) -> Expr:
    build = BUILDERS[node.op]
    return build(tuple(symbols), node.data, tuple(args)) if node.binders else build(node.data, tuple(args))


def map_children(node: Expr, change: Callable[[Expr], Expr], opened: Opened | None = None) -> Expr:
    symbols, args = unbind(node, opened) if node.binders else ((), node.args)
    changed = tuple([change(a) for a in args])
    return node if changed == args else rebuild(node, symbols, changed)


def transform(expr: Expr, where: Callable[[Expr], bool], rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` from the leaves up, to every node for which `where` holds of it and of all above it."""
    opened: Opened = {}

    @cache
    def visit(node: Expr) -> Expr:
        return rule(map_children(node, visit, opened)) if where(node) else node

    return visit(expr)


def rewrite_op(expr: Expr, op: str, rule: Callable[[Expr], Expr]) -> Expr:
    return transform(expr, lambda node: op in node.ops, lambda node: rule(node) if node.op == op else node)


def substitute(expr: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """Replace symbols or whole subtrees, all at once."""
    symbols = frozenset(old for old in replacements if old.op == "symbol")
    footprints = {old.free for old in replacements if old.op != "symbol"}
    opened: Opened = {}

    @cache
    def visit(node: Expr) -> Expr:
        if node in replacements:
            return replacements[node]
        if node.mentions(symbols) or any(footprint <= node.free for footprint in footprints):
            return map_children(node, visit, opened)
        return node

    return visit(expr)


def subtrees(
    expr: Expr,
    where: Callable[[Expr], bool] = lambda node: True,
    children: Callable[[Expr], Sequence[Expr]] = lambda node: node.args,
) -> Iterator[Expr]:
    """Each distinct subtree once, outer ones first, not going past one that fails `where`. Binders stay closed."""
    seen, pending = {expr}, [expr]
    while pending:
        node = pending.pop()
        if where(node):
            yield node
            fresh = [a for a in dict.fromkeys(reversed(children(node))) if a not in seen]
            seen.update(fresh)
            pending.extend(fresh)


def reads_of(expr: Expr, array: Expr) -> list[tuple[Expr, ...]]:
    """The distinct indices at which `array` is read."""
    if not array.data.axes:
        return [()] if array in expr.free else []
    return [n.args[1:] for n in subtrees(expr, lambda n: array in n.free) if n.op == "at" and n.args[0] is array]
