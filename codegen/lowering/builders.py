"""The functions that fill a table from the state."""

from __future__ import annotations

from codegen.algebra.arithmetic import multiply
from codegen.algebra.bounds import is_whole
from codegen.algebra.nodes import COUNT, ONE, Expr, local
from codegen.algebra.show import show
from codegen.lowering import ir
from codegen.lowering.expressions import Expressions, dtype_of, loop_order
from codegen.lowering.names import Names
from codegen.tables import Dense, Sparse, Table, Tables, flattened, key_size


def table_dtype(table: Table, array: Expr) -> str:
    """Counts of elements and positions among them fit 32 bits, and half the width keeps more of a table in cache."""
    counts = table.statistic.amount is ONE or array.data.values.sort == "index"
    return "np.int32" if counts else dtype_of(array)


def build_function(table: Table, names: Names, tables: Tables) -> ir.Function:
    code = Expressions(names, tables)
    if isinstance(table, Sparse):
        _group(code, table)
    else:
        _add_up(code, table)
    name = names.fresh(f"build_{(table.amounts if isinstance(table, Sparse) else table.array).data.name}")
    return code.finished(name, (), describe(table))


def describe(table: Table) -> str:
    statistic = table.statistic
    text = show(statistic.amount, statistic.symbols, statistic.guard, statistic.keys)
    return f"{text}, over a prefix" if isinstance(table, Dense) and table.cursor else text


def _add_up(code: Expressions, table: Dense) -> None:
    statistic = table.statistic
    code.do(f"{code.name_of(table.array)}.fill(0)")
    if table.cursor:
        code.do(f"{code.value(table.cursor)} = 0")
        return
    with code.loops(loop_order(statistic.symbols, statistic.guard, *statistic.parts[1:]), statistic.guard):
        code.do(f"{code.place(table.array, statistic.keys)} += {code.value(statistic.amount)}")


def _group(code: Expressions, table: Sparse) -> None:
    statistic, column_keys = table.statistic, table.statistic.keys[len(table.row_keys) :]
    capacity = code.value(statistic.term_count)
    rows, columns = (code.variable(hint, f"np.empty({capacity}, np.int64)") for hint in ("rows", "columns"))
    amounts = code.variable(
        "amounts", f"np.empty({capacity}, np.{'int64' if is_whole(statistic.amount) else 'float64'})"
    )
    count = code.variable("count", "0")
    with code.loops(statistic.symbols, statistic.guard):
        code.do(f"{rows}[{count}] = {code.value(flattened(table.row_keys, table.row_keys))}")
        code.do(f"{columns}[{count}] = {code.value(flattened(column_keys, column_keys))}")
        code.do(f"{amounts}[{count}] = {code.value(statistic.amount)}")
        code.do(f"{count} += 1")
    width, outputs = multiply(map(key_size, column_keys)), ", ".join(map(code.name_of, (table.start, table.amounts)))
    merged = code.variable("merged", f"group({rows}[:{count}], {columns}, {amounts}, {code.value(width)}, {outputs})")
    with code.loop(local("entry", COUNT), f"range(len({merged}))") as entry:
        for key, column in zip(column_keys, table.columns, strict=True):
            width /= key_size(key)
            position = f"{merged}[{entry}]" + ("" if width is ONE else f" // {code.value(width)}")
            remainder = "" if column is table.columns[0] else f" % {code.value(key_size(key))}"
            code.do(f"{code.name_of(column)}[{entry}] = {position}{remainder}")
