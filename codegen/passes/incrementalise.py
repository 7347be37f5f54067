"""Pass 4: sums become entries of tables, and each write keeps the tables that read it up to date."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from codegen import steps
from codegen.algebra.arithmetic import add, call
from codegen.algebra.arrays import may_read, running
from codegen.algebra.bits import bits_in, by_cases
from codegen.algebra.bounds import is_constant
from codegen.algebra.conditions import (
    all_of,
    any_of,
    assuming,
    conjuncts,
    implies,
    in_range,
    less,
    negation,
    same_indices,
    satisfiable,
    when,
)
from codegen.algebra.integers import is_integer
from codegen.algebra.linear import varying_part
from codegen.algebra.nodes import (
    FALSE,
    ONE,
    TRUE,
    Expr,
    Indices,
    Role,
    canonical_order,
    index,
    is_closed,
    size_of,
    with_role,
)
from codegen.algebra.rewrite import Opened, map_children, reads_of, substitute, subtrees, unbind
from codegen.algebra.sums import eliminate_pins, split_linear, total
from codegen.algebra.verbatim import verbatim
from codegen.passes.fallbacks import counted, usually_scans
from codegen.passes.grouping import Grouping, entries_of, stands_still, still_key
from codegen.passes.rounding import Use, with_sign_of
from codegen.passes.statistics import Lookup, NoTable, as_lookup, is_bound_by_an_axis, is_loose, separated, shape_key
from codegen.steps import Block, Step, Update
from codegen.tables import Dense, Statistic, Tables, key_size

_WORTH_REPAIR = 100  # an entry is added up again when it has lost five digits


def regions(block: Block) -> Block:
    """Make a region of each outermost loop, and of each step outside any loop."""
    if steps.resamples(block):
        return (steps.Region(block),)  # each particle carries its tables from the first step to the last
    result: list[Step] = []
    for step in block:
        if isinstance(step, steps.When | steps.Chain):
            result.append(steps.map_blocks(step, regions))
        else:
            result.append(step if isinstance(step, steps.Invoke | steps.Let) else steps.Region((step,)))
    return tuple(result)


def incrementalise(block: Block, tables: Tables, moving: frozenset[Expr]) -> Block:
    """`moving` holds the variables that the program updates anywhere, which decides the layout of tables."""

    def change(step: Step) -> Step:
        return steps.Region(Incremental(step.body, tables, moving).run()) if isinstance(step, steps.Region) else step

    return steps.map_steps(block, change)


class Incremental:
    """The pass on one region."""

    def __init__(self, body: Block, tables: Tables, moving: frozenset[Expr]) -> None:
        self._body, self._tables, self._moving = body, tables, moving
        self._changing = steps.written(body)
        self._updates = [step for step in steps.walk(body) if isinstance(step, Update)]
        formulas = (expr for step in steps.walk(body) for expr in steps.formulas(step))
        nodes = (node for expr in formulas for node in subtrees(expr, lambda node: "table" in node.ops))
        arrays = {*steps.mentioned(body), *(node.binders[0] for node in nodes if node.op == "table")}
        self._shapes = frozenset(shape_key(array.data.axes) for array in arrays)
        self._prefixes: dict[Expr, list[Expr]] = defaultdict(list)

    def run(self) -> Block:
        body = self._with_lookups(self._body, None)
        floats = [table for table in self._kept(body) if not is_integer(table.array)]
        repairs = {update: self._repairs(update, floats) for update in self._updates}
        kept = self._kept((*body, *(step for pair in repairs.values() for block in pair for step in block)))
        by_value = {update.value: pair for update, pair in repairs.items()}

        def maintaining(step: Step) -> Step:
            return self._maintaining(step, kept, *by_value[step.value]) if isinstance(step, Update) else step

        return Grouping(self._tables, self._changing)(steps.map_steps(body, maintaining))

    def _kept(self, body: Block) -> list[Dense]:
        return [table for table in self._tables.used_by(steps.mentioned(body)) if isinstance(table, Dense)]

    def _with_lookups(self, block: Block, update: Update | None) -> Block:
        def change(step: Step) -> Step:
            during = step if isinstance(step, Update) else update
            step = steps.map_blocks(step, lambda inner: self._with_lookups(inner, during))
            self._prefixes.clear()
            return steps.map_own_formulas(step, lambda expr: self._looked_up(expr, during))

        return tuple(map(change, block))

    def _looked_up(self, expr: Expr, update: Update | None, *, still_only: bool = False) -> Expr:
        opened: Opened = {}

        @cache
        def visit(original: Expr, use: Use) -> Expr:
            if "sum" not in original.ops:
                return original
            if (original.op, original.data) == ("call", "unless_cancelled"):
                return call(original.data, *(visit(arg, use) for arg in original.args[:2]), original.args[2])
            node = map_children(original, lambda child: visit(child, use.of_child(original)), opened)
            if node.op != "sum" or not use.allows_table(node, self._moving):
                return node
            symbols, (guard, body) = unbind(node)
            with suppress(NoTable):
                entry = self._sum(symbols, guard, body, update, still_only)
                return with_sign_of(node, entry) if use is Use.SIGNED else entry
            if update and original.op == "sum" and original.height > 1 and use is not Use.DOUBLED:
                with suppress(NoTable):
                    return self._other_terms(original, update)
            return node

        return visit(expr, Use.SMOOTH)

    def _other_terms(self, node: Expr, update: Update) -> Expr:
        """A sum whose terms hold further sums is kept only if it is over all the terms that the update leaves alone."""
        symbols, (guard, amount) = unbind(node)
        hits = any_of(*_hits(Statistic(symbols, guard, (), amount), update))
        if negation(hits) not in conjuncts(guard):
            raise NoTable("each of its terms holds a further sum")
        return self._entry(symbols, guard, amount, update, False, nested=True)

    def why_no_table(self, node: Expr, update: Update) -> str:
        symbols, (guard, body) = unbind(node)
        try:
            self._sum(symbols, guard, body, update, False)
        except NoTable as reason:
            return str(reason)
        if not Use.COMPARED.allows_table(node, self._moving):
            return "it is compared with a number, and rounding in a table could change the outcome"
        return "its terms are those that the update itself changes"

    def _sum(self, symbols: Indices, guard: Expr, body: Expr, update: Update | None, still_only: bool) -> Expr:
        def part(condition: Expr, value: Expr = body) -> Expr:
            return self._looked_up(total(symbols, condition, value), update, still_only=still_only)

        if condition := _loose_branch(body, symbols):
            cases = [part(all_of(guard, c), assuming(c, body)) for c in (condition, negation(condition))]
            if any(map(usually_scans, cases)):
                raise NoTable("one of its cases cannot be kept in a table")
            return add(cases)
        try:
            return self._expansion(symbols, guard, body, update, still_only)
        except NoTable:
            switches = [bit for bit in bits_in(body) if bit.mentions(symbols)]
            if not switches or usually_scans(split := part(guard, by_cases(body, switches))):
                raise
            return split

    def _expansion(self, symbols: Indices, guard: Expr, body: Expr, update: Update | None, still_only: bool) -> Expr:
        """What is multiplied out carries the size of its terms, and falls back to the rows."""
        whole = all_of(*(c for c in conjuncts(guard) if c.mentions(symbols) and not _is_exclusion(c, symbols)))
        centres: list[Expr] = []

        def centre(inside: Expr) -> tuple[Expr, Expr]:
            lookup = as_lookup(symbols, whole, inside, self._moving, self._shapes)
            if any(part.height for part in lookup.statistic.parts) or with_role(inside, Role.TABLE):
                raise NoTable("each of its terms holds a further sum")
            centres.append(self._tables.mean(lookup.statistic).array)
            return centres[-1][lookup.keys_of_term()], centres[-1][lookup.at]

        split, multiplied_out = separated(body, symbols, centre)
        if any(set(with_role(inside, Role.TABLE)) - set(centres) for _, inside in split):
            raise NoTable("each of its terms holds a further sum")
        parts = [outside * self._entry(symbols, guard, inside, update, still_only) for outside, inside in split]
        # About their own mean, one variable's squares cannot cancel.
        is_settled = guard is whole and not any(e.mentions(self._moving) for e in (guard, *(i for _, i in split)))
        is_one_square = len(set(centres)) == 1 and len(split) == 3 and any(inside is ONE for _, inside in split)
        if not multiplied_out or (is_settled and is_one_square):
            return add(parts)
        size = add(call("abs", part) for part in parts)
        return call("unless_cancelled", add(parts), size, self._rows(symbols, guard, body, update))

    def _rows(self, symbols: Indices, guard: Expr, body: Expr, update: Update | None) -> Expr:
        """The sum itself. If it is over just the terms that the tables hold, it says that and no more."""
        changing = sorted(self._changing, key=canonical_order)
        reads = [(v, at) for v in changing for part in (guard, body) for at in reads_of(part, v)]
        reads = [(v, at) for v, at in reads if any(position.mentions(symbols) for position in at)]
        if update is None or not all(is_closed(position) for _, at in reads for position in at):
            return total(symbols, guard, body)
        plain = all_of(*(part for part in conjuncts(guard) if not _is_exclusion(part, symbols)))
        withdrawn = any_of(*(same_indices(at, update.indices) for v, at in reads if v is update.variable))
        is_tabled = all_of(plain, negation(withdrawn)) is guard
        return total(symbols, all_of(plain, counted(reads)) if is_tabled else guard, body)

    def _entry(
        self,
        symbols: Indices,
        guard: Expr,
        amount: Expr,
        update: Update | None,
        still_only: bool,
        *,
        nested: bool = False,
    ) -> Expr:
        """The sum of a plain amount, from its table."""
        remaining, guard, (amount,) = eliminate_pins(symbols, guard, [amount])
        symbols = tuple(remaining)
        outside = [part for part in conjuncts(guard) if not part.mentions(symbols)]
        guard = all_of(*(part for part in conjuncts(guard) if part not in outside))
        if not symbols or (guard is TRUE and not amount.mentions(symbols)) or FALSE in outside:
            return total(symbols, all_of(guard, *outside), amount)
        exclusions = [part for part in conjuncts(guard) if _is_exclusion(part, symbols)]
        exclusions = [part for part in exclusions if not is_bound_by_an_axis(part, symbols, [guard, amount])]
        plain = all_of(*(part for part in conjuncts(guard) if part not in exclusions))
        lookup = as_lookup(symbols, plain, amount, self._moving, self._shapes)
        if not nested and any(part.height for part in lookup.statistic.parts):
            raise NoTable("each of its terms holds a further sum")
        self._require_maintainable(lookup.statistic, still_only)
        withdrawn = FALSE
        if update and lookup.count is None:
            places = {key: at for key, at in zip(lookup.statistic.keys, lookup.at, strict=True) if key.op == "symbol"}
            withdrawn = substitute(any_of(*_hits(lookup.statistic, update)), places)
        for exclusion in exclusions:
            if not implies(negation(exclusion), withdrawn):
                others = all_of(*(part for part in conjuncts(guard) if part is not exclusion))
                whole = self._entry(symbols, others, amount, update, still_only)
                excluded = self._entry(symbols, all_of(others, negation(exclusion)), amount, update, still_only)
                rest, rows = whole - excluded, total(symbols, guard, amount)
                if lookup.at and not lookup.statistic.is_of_counts:
                    rows = when(less(0, self._entry(symbols, guard, ONE, update, still_only)), rows)
                if not is_integer(rest):
                    rest = call("unless_cancelled", rest, lookup.statistic.rounding_scale(excluded), rows)
                return when(all_of(*outside), rest)
        table = self._tables.dense(lookup.statistic, cursor=self._cursor(lookup))
        value = table.array[lookup.at] if lookup.count is None else running(table.array, lookup.count, lookup.at)
        exists = all_of(
            *(in_range(at, key_size(key)) for at, key in zip(lookup.at, lookup.statistic.keys, strict=True))
        )
        # While its value is chosen, the update's own terms are out of the table.
        missing = self._looked_up(total(symbols, all_of(guard, withdrawn), amount), None, still_only=True)
        return when(all_of(*outside), when(exists, value) + missing)

    def _cursor(self, lookup: Lookup) -> int | None:
        """Prefixes that one step reads far apart get a cursor each, or one would run to and fro for every candidate."""
        if lookup.count is None:
            return None
        known, place = self._prefixes[lookup.statistic.signature], varying_part(lookup.count, [*lookup.count.free])
        if place not in known:
            known.append(place)
        return known.index(place)

    def _require_maintainable(self, statistic: Statistic, still_only: bool) -> None:
        if still_only and not self._changing.isdisjoint(statistic.sources):
            raise NoTable("it changes while it is in use")
        if not steps.jumping(self._body).isdisjoint(statistic.sources):
            raise NoTable("`nuts` changes all of its terms at once")
        for update in self._updates:
            for hit in _hits(statistic, update):
                symbols, rest, _ = eliminate_pins(statistic.symbols, hit, [])
                searched = [part for part in conjuncts(rest) if part.op == "eq" and part.mentions(symbols)]
                indexed = all(still_key(symbols, part, self._changing) or _is_fixed(part, symbols) for part in searched)
                if hit is not FALSE and not (hit.mentions(statistic.symbols) and indexed):
                    name = update.variable.data.name
                    raise NoTable(f"finding the terms that a write to {name} changes would take a search of them all")

    def _maintaining(self, update: Update, kept: list[Dense], repairs: Block, late_repairs: Block) -> Update:
        def adjust(tables: list[Dense], sign: Expr) -> Block:
            return tuple(step for table in tables for step in self._adjustments(table, update, sign))

        return replace(
            update,
            withdraw=adjust([table for table in kept if not table.cursor], -ONE) + repairs,
            leave=adjust([table for table in kept if table.cursor], -ONE) + late_repairs,
            restore=adjust(kept, ONE),
        )

    def _repairs(self, update: Update, tables: list[Dense]) -> tuple[Block, Block]:
        """For after `withdraw`, and for after `leave`: 1e20 + 1 - 1e20 is not 1 in floats."""

        def repairs(table: Dense) -> Block:
            def change(step: Step) -> Step:
                return self._repair(table, update, step) if isinstance(step, steps.Accumulate) else step

            return steps.map_steps(tuple(self._adjustments(table, update, ONE)), change)

        return sum((repairs(t) for t in tables if not t.cursor), ()), sum((repairs(t) for t in tables if t.cursor), ())

    def _repair(self, table: Dense, update: Update, term: steps.Accumulate) -> Step:
        statistic = table.statistic
        fresh = {symbol: index(size_of(symbol)) for symbol in statistic.symbols}
        left = all_of(statistic.guard, negation(any_of(*_hits(statistic, update))))
        left = all_of(left, less(statistic.symbols[0], table.cursor) if table.cursor else TRUE)
        guard, amount, *keys = (substitute(part, fresh) for part in (left, *statistic.parts[1:]))
        symbols, guard = list(fresh.values()), all_of(guard, same_indices(keys, term.indices))
        rows = total(symbols, guard, verbatim("()", amount) if amount.op == "add" else amount)
        if not table.cursor and not statistic.is_of_counts and any(key.op == "at" for key in keys):
            members = self._looked_up(total(symbols, guard, ONE), update)
            rows = rows if usually_scans(members) else when(less(0, members), rows)
        size = _WORTH_REPAIR * statistic.rounding_scale(term.amount)
        return steps.Repair(call("unless_cancelled", table.array[term.indices], size, rows))

    def _adjustments(self, table: Dense, update: Update, sign: Expr) -> Iterator[Step]:
        """Add or take out each term that reads the element, once however often it reads it."""
        statistic, missed = table.statistic, TRUE
        in_prefix = less(statistic.symbols[0], table.cursor) if table.cursor else TRUE
        for hit in _hits(statistic, update):
            guard, missed = all_of(statistic.guard, in_prefix, missed, hit), all_of(missed, negation(hit))
            symbols, guard, (amount, *keys) = eliminate_pins(statistic.symbols, guard, statistic.parts[1:])
            if satisfiable(guard):
                yield self._adjustment(table.array, Statistic(tuple(symbols), guard, tuple(keys), amount), sign)

    def _adjustment(self, array: Expr, terms: Statistic, sign: Expr) -> Step:
        symbols, guard, keys, amount = terms.symbols, terms.guard, terms.keys, terms.amount
        if found := still_key(symbols, guard, self._changing):
            part, row, value = found
            rest = all_of(*(p for p in conjuncts(guard) if p is not part))
            rest, amount, *named = (substitute(e, {row: value}) for e in (rest, amount, *keys))
            inner = all_of(*(p for p in conjuncts(rest) if p.mentions(symbols)))
            outer = all_of(*(p for p in conjuncts(rest) if not p.mentions(symbols)))
            columns = [key for key in named if key.mentions(symbols)]
            if all(stands_still(e, symbols, self._changing) for e in (inner, amount, *columns)):
                # Terms with equal keys move together: a document's repeated word is one change to the table.
                statistic = Statistic(symbols, inner, (row, *columns), amount)
                if not columns:
                    moved = sign * self._tables.dense(statistic).array[value]
                    condition = all_of(outer, in_range(value, key_size(row)))
                    return steps.Loop((), condition, (steps.Accumulate(array, tuple(named), moved),))
                table = self._tables.sparse(statistic, 1)
                entry, within = entries_of(table, [value])
                at = {key: column[entry] for key, column in zip(columns, table.columns, strict=True)}
                step = steps.Accumulate(array, tuple(at.get(key, key) for key in named), sign * table.amounts[entry])
                return steps.Loop((entry,), all_of(outer, within), (step,))
        return steps.Loop(symbols, guard, (steps.Accumulate(array, keys, sign * terms.amount),))


def _hits(statistic: Statistic, update: Update) -> list[Expr]:
    """For each read of the variable in a term, the condition that it may be a read of the updated element."""
    reads = dict.fromkeys(read for part in statistic.parts for read in reads_of(part, update.variable))
    return [may_read(partial(same_indices, right=update.indices), read) for read in reads]


def _is_fixed(equation: Expr, symbols: list[Expr]) -> bool:
    """Whether it compares with a fixed number, so that the update is of one fixed element."""
    split = split_linear(equation.args[0], symbols)
    return split is not None and split[2].op == "number"


def _is_exclusion(condition: Expr, symbols: Indices) -> bool:
    """`n != i` or `n > i`: the sum is the whole less what this leaves out."""
    for part in conjuncts(negation(condition)):
        split = split_linear(part.args[0], symbols) if part.op in ("eq", "le") else None
        if split and not is_constant(split[2]) and (part.op == "eq" or (split[0] in symbols and split[1] > 0)):
            return True
    return False


def _loose_branch(body: Expr, symbols: Indices) -> Expr | None:
    """A condition on the symbols that chooses between outside values."""
    for node in subtrees(body, lambda node: "if" in node.ops and node.mentions(symbols)):
        if node.op != "if" or not node.args[0].mentions(symbols) or not is_closed(node.args[0]):
            continue
        if is_loose(node, symbols) and all(
            assuming(c, body) is not body for c in (node.args[0], negation(node.args[0]))
        ):
            return node.args[0]
    return None
