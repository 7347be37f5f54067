"""The draw of `passes.sparse_draws`. A row of `occupied` holds how many keys it lists, and then those keys."""

from __future__ import annotations

from codegen import steps
from codegen.algebra.nodes import COUNT, index, local, size_of
from codegen.lowering import ir
from codegen.lowering.draws import fail, in_safe_range
from codegen.lowering.expressions import Expressions

# Most lists are short. Visiting this many entries whatever their length saves two mispredicted branches a draw.
_ALWAYS = 4
_BLOCK = 4


def list_occupied(code: Expressions, step: steps.ListOccupied) -> None:
    rows, keys = step.counts.data.axes
    code.spares_signs = True  # little is left in such a sweep but indexing
    narrowest = f"np.min_scalar_type({code.value(keys)})"
    occupied = code.declare(step.occupied, name=code.buffer("occupied", [rows, keys + _ALWAYS], narrowest))
    with code.loop(index(rows), f"range({code.value(rows)})") as row:
        listed = code.variable("listed", "0")
        with code.loop(index(keys), f"range({code.value(keys)})") as key:
            code.do(f"{occupied}[{row}, {listed} + 1] = {key}")
            code.do(f"{listed} += 1 if {code.value(step.counts)}[{row}, {key}] != 0 else 0")
        code.do(f"{occupied}[{row}, 0] = {listed}")


def relist(code: Expressions, step: steps.Relist) -> None:
    occupied, row, key = map(code.value, (step.occupied, step.row, step.key))
    length = f"{occupied}[{row}, 0]"
    if step.enters:
        code.do(f"{length} += 1")
        code.do(f"{occupied}[{row}, {length}] = {key}")
        return
    slot = code.variable("slot", "1")
    code.emit(ir.While(f"{occupied}[{row}, {slot}] != {key}", (ir.Do(f"{slot} += 1"),)))
    code.do(f"{occupied}[{row}, {slot}] = {occupied}[{row}, {length}]")
    code.do(f"{length} -= 1")


def draw_sparse(code: Expressions, update: steps.DrawSparse) -> None:
    _Draw(code, update).emit()


class _Draw:
    def __init__(self, code: Expressions, update: steps.DrawSparse) -> None:
        self._code, self._update, size = code, update, size_of(update.value)
        self._counts, self._row, self._occupied = map(code.value, (update.counts, update.row, update.occupied))
        self._dense, self._smoothing, self._size = map(code.value, (update.dense, update.smoothing, size))
        self._totals = code.buffer("totals", [size + _ALWAYS])
        self._chosen = code.variable(f"new_{update.variable.data.name}", "0")

    def emit(self) -> None:
        code = self._code
        length = code.variable("listed", f"np.int64({self._occupied}[{self._row}, 0])")
        with code.branch(f"2 * {length} <= {self._size} + {2 * _ALWAYS}"):
            self._from_list(length)
        with code.otherwise():
            self._from_blocks()
        code.declare(self._update.value, name=self._chosen)

    def _uniform_below(self, total_code: str) -> str:
        code = self._code
        total = code.variable("total", total_code)
        # A slow path here, even if never taken, would cost a fifth of the speed.
        with code.branch(f"not {in_safe_range(total)}"):
            message = "these weights leave the range of floating point; use milder priors, or --no-optimize"
            code.emit(fail(self._update.span, message))
        return code.variable("u", f"{total} * {code.input('rng')}.random()")

    def _from_list(self, length: str) -> None:
        code, totals, chosen, dense, row = self._code, self._totals, self._chosen, self._dense, self._row
        sparse, slot, key = code.variable("sparse_total", "0.0"), local("slot", COUNT), code.names.fresh("key")
        for over, padded in ((f"range({_ALWAYS})", True), (f"range({_ALWAYS}, {length})", False)):
            with code.loop(slot, over) as j:
                code.do(f"{key} = {self._occupied}[{row}, {j} + 1]")
                code.do(f"{sparse} += {self._counts}[{row}, {key}]{f' * ({j} < {length})' * padded} * {dense}[{key}]")
                code.do(f"{totals}[{j}] = {sparse}")
        u = self._uniform_below(f"{sparse} + {self._smoothing} * {code.value(self._update.total)}")
        with code.branch(f"{u} < {sparse}"):
            with code.loop(slot, f"range({_ALWAYS})") as j:
                code.do(f"{chosen} += 1 if {totals}[{j}] <= {u} else 0")
            with code.branch(f"{chosen} == {_ALWAYS}"):
                code.emit(ir.While(f"{totals}[{chosen}] <= {u}", (ir.Do(f"{chosen} += 1"),)))
            code.do(f"{chosen} = np.int64({self._occupied}[{row}, {chosen} + 1])")
        with code.otherwise():
            code.do(f"{u} = ({u} - {sparse}) / {self._smoothing} - {dense}[0]")
            step = (ir.Do(f"{chosen} += 1"), ir.Do(f"{u} -= {dense}[{chosen}]"))
            code.emit(ir.While(f"{u} >= 0 and {chosen} < {self._size} - 1", step))

    def _from_blocks(self) -> None:
        """For a crowded row. The sums of the blocks do not wait for each other, and the search has no branch."""
        code, totals, chosen = self._code, self._totals, self._chosen
        running, blocks = code.variable("running", "0.0"), code.variable("blocks", f"({self._size} - 1) // {_BLOCK}")
        block, offset, last = local("block", COUNT), local("offset", COUNT), f"{self._size} - 1"
        with code.loop(block, f"range({blocks})") as b:
            code.do(f"{totals}[{b}] = {running}")
            part = code.variable("part", "0.0")
            with code.loop(offset, f"range({_BLOCK})") as j:
                code.do(f"{part} += {self._weight(f'{_BLOCK} * {b} + {j}')}")
            code.do(f"{running} += {part}")
        code.do(f"{totals}[{blocks}] = {running}")
        with code.loop(offset, f"range({_BLOCK} * {blocks}, {self._size})") as j:
            code.do(f"{running} += {self._weight(j)}")
        u = self._uniform_below(running)
        with code.loop(block, f"range({blocks})") as b:
            code.do(f"{chosen} += 1 if {totals}[{b} + 1] <= {u} else 0")
        code.do(f"{u} -= {totals}[{chosen}]")
        first = code.variable("first", f"{_BLOCK} * {chosen}")
        code.do(f"{chosen} = {first}")
        with code.loop(offset, f"range({_BLOCK - 1})") as j:
            code.do(f"{u} -= {self._weight(f'min({first} + {j}, {last})')}")
            code.do(f"{chosen} += 1 if {u} >= 0 else 0")
        code.do(f"{chosen} = min({chosen}, {last})")

    def _weight(self, key_code: str) -> str:
        key = self._code.variable("key", key_code)
        return f"({self._counts}[{self._row}, {key}] + {self._smoothing}) * {self._dense}[{key}]"
