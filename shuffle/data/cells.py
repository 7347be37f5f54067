"""What a table's text means, which depends on the type of the name that it is given to."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from shuffle.data.entries import Entry
from typing_rules.model import Sort, ValueType
from typing_rules.problems import Rejected

MISSING_MARKS = frozenset({"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "?", "."})
TRUTH = {"true": True, "false": False, "yes": True, "no": False, "t": True, "f": False, "1": True, "0": False}
TRUTH |= {"1.0": True, "0.0": False}

# Stricter than `float`, which would take "1_000", "nan" and "infinity".
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def read_column(name: str, column: Entry, value_type: ValueType, labels: Sequence[str] = ()) -> Any:
    """The cells as numbers, truth values or labels. `labels` are those that the value's domain is known to have."""
    cells: list[str] = column.value
    distinct = set(cells)

    def refuse(is_bad: Callable[[str], bool], complaint: str, hint: str = "") -> None:
        if bad := set(filter(is_bad, distinct)):
            row = next(row for row, cell in enumerate(cells) if cell in bad)
            found = f"is {cells[row]!r:.60}, {complaint}" if cells[row] else "is missing"
            place = f"{name}[{row}] (row {row + 1} of the column {column.key!r})"
            raise Rejected(column.problem(f"{place} {found}", row, hint if cells[row] else ""))

    refuse(lambda cell: not cell, "")
    if value_type == ValueType(Sort.FINITE, "Bool"):
        refuse(lambda cell: cell.lower() not in TRUTH, "which is neither true nor false")
        return np.array([TRUTH[cell.lower()] for cell in cells])
    words = {cell for cell in distinct if not _NUMBER.fullmatch(cell)}
    if value_type.sort is Sort.FINITE:
        # Where labels look like numbers, a cell could mean either; it is read as a label.
        if labels and (words or any(_NUMBER.fullmatch(label) for label in labels)):
            return cells
        if words - MISSING_MARKS:
            return cells
    refuse(lambda cell: cell in MISSING_MARKS, "which marks a missing value")
    refuse(words.__contains__, "which is not a number", "write numbers with a decimal point and no unit or separator")
    return np.array(cells, dtype=np.float64)
