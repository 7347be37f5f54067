"""The values that a program fixes whatever its data and draws, and the loops whose turns they count."""

from __future__ import annotations

from collections.abc import Mapping

from codegen.prob import tree
from codegen.prob.tree import FALSE, INT, TRUE, Block, Expr, Literal, Read
from shuffle.prob.formulas import with_values

Known = Mapping[str, Expr]


def known_before(program: tree.Program) -> dict[int, Known]:
    """By each statement's `id`, the variables that are sure to hold one number there."""
    found: dict[int, Known] = {}

    def visit(block: Block, known: Known) -> None:
        for statement in block:
            found[id(statement)] = known
            changed = tree.written([statement])
            rest = {name: value for name, value in known.items() if name not in changed} if changed else known
            if isinstance(statement, tree.If):
                visit(statement.body, known)
                visit(statement.otherwise, known)
            elif isinstance(statement, tree.While):
                visit(statement.body, rest)
            elif isinstance(statement, tree.Assign) and not program.variables[statement.target.name].shape:
                value = with_values(statement.value, known)
                rest = {**rest, statement.target.name: value} if isinstance(value, Literal) else rest
            known = rest

    visit(program.body, {})
    return found


def counter_of(loop: tree.While) -> tree.Assign | None:
    """The last statement of the body, if it alone steps a whole number that the loop's condition reads."""
    step = loop.body[-1] if loop.body else None
    if isinstance(step, tree.Assign) and step.target == Read(step.target.name, (), INT):
        name = step.target.name
        if name in tree.names(loop.condition) and name not in tree.written(loop.body[:-1]):
            return step
    return None


def counter_values(loop: tree.While, known: Known, most: int) -> tuple[str, list[int]] | None:
    """The loop's counter and its value at each test of the condition, if there are `most` turns or fewer."""
    if not (step := counter_of(loop)):
        return None
    name, changing = step.target.name, tree.written(loop.body[:-1])
    values = {other: value for other, value in known.items() if other not in changing}
    counts: list[int] = []
    while isinstance(count := values.get(name), Literal) and len(counts) <= most:
        counts.append(int(count.value))
        if (running := with_values(loop.condition, values)) != TRUE:
            return (name, counts) if running == FALSE else None
        values[name] = with_values(step.value, values)
    return None
