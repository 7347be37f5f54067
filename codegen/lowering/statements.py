"""Steps to the loop IR.

A table is up to date when its entry of `built` equals the sum of the `versions` of the variables that it reads.
"""

from __future__ import annotations

from collections.abc import Sequence

from codegen import steps
from codegen.algebra.arithmetic import terms
from codegen.algebra.bounds import is_whole
from codegen.algebra.conditions import negation
from codegen.algebra.nodes import COUNT, INTEGER, TRUE, Expr, index, local, size_of
from codegen.lowering import ir
from codegen.lowering.builders import build_function
from codegen.lowering.draws import draw_finite, draw_from_law, fail
from codegen.lowering.expressions import Expressions
from codegen.lowering.scopes import Module
from codegen.lowering.sparse_draws import draw_sparse, list_occupied, relist
from codegen.steps import Block, Step
from codegen.tables import Dense, Table


class Statements(Expressions):
    def __init__(self, module: Module) -> None:
        super().__init__(module)
        self._result = ""

    def function(self, name: str, parameters: Sequence[Expr], docstring: str, body: Block, returns: str) -> ir.Function:
        """`returns` names the total of the `Result` steps, and is empty for a function that returns nothing."""
        declared = [self.declare(parameter) for parameter in parameters]
        self._result = returns and self.variable(returns, "0.0")
        self.block(body)
        if returns:
            self.do(f"return {self._result}")
        return self.finished(name, declared, docstring)

    def call(self, function: ir.Function, args: Sequence[str] = ()) -> str:
        implicit = map(self.input, function.parameters[len(args) :])
        return f"{function.name}({', '.join([*args, *implicit])})"

    def block(self, body: Block) -> None:
        for step in body:
            self.step(step)

    def step(self, step: Step) -> None:
        match step:
            case steps.Result(value):
                self.do(f"{self._result} += {self.value(value)}")
            case steps.Let(symbol, value):
                code = self.typed(value, symbol)
                self.do(f"{self.declare(symbol)} = {code}")
            case steps.When(condition, then, otherwise):
                with self.branch(self.value(condition), condition):
                    self.block(then)
                with self.otherwise(negation(condition)):
                    self.block(otherwise)
            case steps.Loop(symbols, guard, body, descending):
                with self.loops(symbols, guard, descending=descending, writes=self._writes(body)):
                    self.block(body)
            case steps.Descent():
                self._descent(step)
            case steps.Chain(body, continuing):
                count = self.input("steps" if continuing else "all_steps")
                with self.loop(local("step", COUNT), f"range({count})", opaque=True):
                    self.block(body)
            case steps.Invoke(name, args):
                callee = self.module.functions[name]
                call = self.call(callee, [self.value(arg) for arg in args])
                self.do(f"{self._result} += {call}" if self._result and _returns(callee) else call)
                self.forget()
            case steps.Region(body):
                self._region(body)
            case steps.Update():
                self._update(step)
            case steps.Accumulate(array, indices, amount):
                negative = all(weight < 0 for _, weight in terms(amount))
                self._assign(array, indices, "-=" if negative else "+=", -amount if negative else amount)
            case steps.Store(array, indices, value):
                self._assign(array, indices, "=", value)
            case steps.ListOccupied():
                list_occupied(self, step)
            case steps.Relist():
                relist(self, step)
            case steps.Allocate(array):
                self.allocate(array)

    def _assign(self, array: Expr, indices: Sequence[Expr], operator: str, value: Expr) -> None:
        self.do(f"{self.place(array, indices)} {operator} {self.typed(value, array)}")
        self.forget([array])

    def _writes(self, body: Block) -> set[Expr]:
        arrays = {s.array for s in steps.walk(body) if isinstance(s, steps.Accumulate | steps.Store)}
        return arrays | self._cursors(body) | steps.written(body)

    def _cursors(self, body: Block) -> set[Expr]:
        """Merely reading a running table moves its cursor."""
        return {
            t.cursor for t in self.module.tables.used_by(steps.mentioned(body)) if isinstance(t, Dense) and t.cursor
        }

    def _descent(self, step: steps.Descent) -> None:
        writes = self._writes(step.down + step.up)
        visited, depth = self.buffer("visited", [size_of(step.symbol)], "np.int64"), self.variable("depth", "0")
        position = self.variable("position", self.value(step.start))
        with self.nested(repeats=True, writes=writes) as body:
            self.do(f"{self.declare(step.symbol)} = {position}")
            self.do(f"{visited}[{depth}] = {position}")
            self.do(f"{depth} += 1")
            self.block(step.down)
            self.do(f"{position} = {self.value(step.following)}")
        self.emit(ir.While(f"{position} >= 0", tuple(body)))
        with self.loop(local("back", INTEGER), f"range({depth} - 1, -1, -1)", writes=writes) as back:
            self.do(f"{self.declare(step.symbol)} = {visited}[{back}]")
            self.block(step.up)

    def _stamp(self, table: Table) -> tuple[str, str]:
        if table not in self.module.builders:
            self.module.builders[table] = build_function(table, self.module, self.names)
        versions = [self._version(variable) for variable in table.statistic.sources]
        return f"{self.input('built')}[{list(self.module.builders).index(table)}]", " + ".join(versions) or "0"

    def _version(self, variable: Expr) -> str:
        return f"{self.input('versions')}[{self.module.variables.index(variable)}]"

    def _region(self, body: Block) -> None:
        tables, written = self.module.tables.used_by(steps.mentioned(body)), steps.written(body)
        for table in tables:
            built, current = self._stamp(table)
            with self.branch(f"{built} != {current}"):
                self.do(self.call(self.module.builders[table]))
                self.do(f"{built} = {current}")
        self.forget()
        self.block(body)
        for variable in sorted(written, key=self.module.variables.index):
            self.do(f"{self._version(variable)} += 1")
        for table in (table for table in tables if not written.isdisjoint(table.statistic.sources)):
            built, current = self._stamp(table)
            if is_whole(table.statistic.amount):
                self.do(f"{built} = {current}")
            elif not steps.sweeps(body):
                # Rounding errors add up, so a table of reals is built afresh once for each sweep's worth of updates.
                with self.branch(f"({current}) % {self.value(table.statistic.term_count)} != 0"):
                    self.do(f"{built} = {current}")

    def _update(self, update: steps.Update) -> None:
        self.block(update.withdraw)
        accepted, result = "", update.value
        match update:
            case steps.DrawSparse():
                draw_sparse(self, update)
            case steps.DrawFinite():
                draw_finite(self, update)
            case steps.DrawLaw(law=law, result=result):
                draw_from_law(self, law, update)
            case steps.Propose():
                accepted = self._proposal(update)
        self.forget(self._cursors(update.restore))
        self.block(update.leave)
        if accepted:
            with self.branch(accepted):
                self._write(update, result)
        else:
            self._write(update, result)
        self.block(update.restore)

    def _proposal(self, update: steps.Propose) -> str:
        draw_from_law(self, update.law, update)
        accepted = self.variable("accepted", "False")
        with self.guarded(update.possible):
            ratio = self.variable("log_ratio", self.value(update.log_ratio))
            with self.branch(f"math.isnan({ratio})"):
                name = update.variable.data.name
                self.emit(fail(update.span, f"a law's parameter is out of range at a value proposed for {name}"))
            self.do(f"{accepted} = {ratio} >= 0 or {self.input('rng')}.random() < math.exp({ratio})")
        return accepted

    def _write(self, update: steps.Update, result: Expr) -> None:
        components = tuple(map(index, update.value.data.axes))
        with self.loops(components, TRUE):
            code = self.value(result[components])
            if update.variable.data.values.sort == "positive":
                code = f"representable({code})"
            self.do(f"{self.place(update.variable, (*update.indices, *components))} = {code}")
        self.forget([update.variable])
        if result is update.value and result.data.values.whole and not isinstance(update, steps.Propose):
            self.remember(update.variable[update.indices], code)


def _returns(function: ir.Function) -> bool:
    return bool(function.body) and getattr(function.body[-1], "code", "").startswith("return ")
