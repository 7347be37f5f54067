"""The passes in order, for one program."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from codegen import steps
from codegen.algebra.nodes import Expr
from codegen.passes.caches import cache_terms
from codegen.passes.incrementalise import incrementalise, regions
from codegen.passes.integrate import integrate, without_normaliser
from codegen.passes.lgamma_tables import lgamma_tables
from codegen.passes.localise import localise
from codegen.passes.sparse_draws import sparse_draws
from codegen.passes.tabulate import tabulate_eliminations
from codegen.passes.unfold import Unfolder
from codegen.passes.weights import product_weights
from codegen.steps import Block, Step
from codegen.symbols import Symbols
from codegen.tables import Tables
from typing_rules.schedule import schedule
from typing_rules.sets import variables_of
from typing_rules.terms import Definition, One
from typing_rules.types import Kind
from typing_rules.verdict import Verdict


class Pipeline:
    def __init__(self, verdict: Verdict, *, optimize: bool = True) -> None:
        self._program = program = verdict.program
        self.optimize = optimize
        self.symbols = Symbols(program.model)
        self.unfolder = Unfolder(verdict, self.symbols)
        self.order = schedule(program.model)
        self.tables = Tables()
        self._ancestral_order = [variable for block in self.order for variable in block.variables]
        moved = [d.type.targets for d in program.definitions.values() if d.type.kind is not Kind.DENSITY]
        self.moving = frozenset(self.symbols.arrays[name] for targets in moved for name in variables_of(targets))

    def definition(self, name: str) -> Definition:
        """A law counts as a definition here. Its body is never read."""
        if law := self._program.model.laws.get(name):
            return Definition(law.name, law.params, law.type, One(), span=law.span)
        return self._program.definitions[name]

    def stages(self, unfolded: Block) -> Iterator[tuple[str, Block]]:
        """The steps after each pass."""
        block = unfolded
        yield "unfold", block
        block = steps.map_formulas(steps.map_steps(block, _up_to_a_constant), self._integrated)
        yield "integrate", block
        block = regions(steps.map_formulas(localise(block), tabulate_eliminations))
        yield "localise", block
        if self.optimize:
            block = incrementalise(block, self.tables, self.moving)
            yield "incrementalise", block
            block = sparse_draws(cache_terms(product_weights(block)), self.tables)
            yield "tune", lgamma_tables(block, self.tables)

    def compiled(self, unfolded: Block) -> Block:
        *_, (_, block) = self.stages(unfolded)
        return block

    def _integrated(self, expr: Expr) -> Expr:
        return integrate(expr, self._ancestral_order)


def _up_to_a_constant(step: Step) -> Step:
    if isinstance(step, steps.Sample):
        return replace(step, log_density=without_normaliser(step.log_density, [step.variable]))
    return step
