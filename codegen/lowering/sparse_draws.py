"""The draw of `passes.sparse_draws`. A row of `occupied` holds how many keys it lists, and then those keys."""

from __future__ import annotations

from codegen import steps
from codegen.algebra.nodes import COUNT, index, local, size_of
from codegen.lowering import ir
from codegen.lowering.draws import fail, in_safe_range
from codegen.lowering.expressions import Expressions

# Most lists are short. Visiting this many entries whatever their length saves two mispredicted branches a draw.
_ALWAYS = 4


def list_occupied(code: Expressions, step: steps.ListOccupied) -> None:
    rows, keys = step.counts.data.axes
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
    size = size_of(update.value)
    counts, row, occupied, dense = map(code.value, (update.counts, update.row, update.occupied, update.dense))
    totals = code.buffer("totals", [size + _ALWAYS])
    smoothing, rng = code.value(update.smoothing), code.input("rng")
    length, sparse = code.variable("listed", f"np.int64({occupied}[{row}, 0])"), code.variable("sparse_total", "0.0")
    slot, key = local("slot", COUNT), code.names.fresh("key")
    for over, padded in ((f"range({_ALWAYS})", True), (f"range({_ALWAYS}, {length})", False)):
        with code.loop(slot, over) as j:
            code.do(f"{key} = {occupied}[{row}, {j} + 1]")
            code.do(f"{sparse} += {counts}[{row}, {key}]{f' * ({j} < {length})' * padded} * {dense}[{key}]")
            code.do(f"{totals}[{j}] = {sparse}")
    total = code.variable("total", f"{sparse} + {smoothing} * {code.value(update.total)}")
    # A slow path here, even if never taken, would cost a fifth of the speed.
    with code.branch(f"not {in_safe_range(total)}"):
        message = "these weights leave the range of floating point; use milder priors, or --no-optimize"
        code.emit(fail(update.span, message))
    chosen, u = code.variable(f"new_{update.variable.data.name}", "0"), code.variable("u", f"{total} * {rng}.random()")
    with code.branch(f"{u} < {sparse}"):
        with code.loop(slot, f"range({_ALWAYS})") as j:
            code.do(f"{chosen} += 1 if {totals}[{j}] <= {u} else 0")
        with code.branch(f"{chosen} == {_ALWAYS}"):
            code.emit(ir.While(f"{totals}[{chosen}] <= {u}", (ir.Do(f"{chosen} += 1"),)))
        code.do(f"{chosen} = np.int64({occupied}[{row}, {chosen} + 1])")
    with code.otherwise():
        code.do(f"{u} = ({u} - {sparse}) / {smoothing} - {dense}[0]")
        step = (ir.Do(f"{chosen} += 1"), ir.Do(f"{u} -= {dense}[{chosen}]"))
        code.emit(ir.While(f"{u} >= 0 and {chosen} < {code.value(size)} - 1", step))
    code.declare(update.value, name=chosen)
