"""A delimited table as columns of text. Whatever is left out of them gets a note."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from statistics import fmean

from shuffle.data.entries import Entry, unreadable
from shuffle.data.layout import BadQuotes, Row, find_layout, rows_of
from shuffle.data.numerals import Notation, fitting_marks, value_of
from shuffle.reports.wording import counted

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)


def read_table(
    file: str, text: str, usual: str, decimal: str | None, wanted: Collection[str], notes: list[str]
) -> list[Entry]:
    """`usual` is the delimiter that the file's ending suggests, and `wanted` holds the folded names looked for."""
    layout = find_layout(text, usual, wanted)
    try:
        rows = list(rows_of(text, layout.delimiter))
    except BadQuotes as fault:
        hint = "look for a stray quote"
        raise unreadable(file, f"this row cannot be read: {fault.reason}", fault.line, hint) from None
    while rows and not rows[-1].filled:
        rows.pop()
    if len(rows) < layout.header + 2:
        raise unreadable(file, "a table needs a header row of names, and at least one row under it")
    header = rows[layout.header]
    if header.filled == sum(bool(fitting_marks([cell])) for cell in header.cells) and not set(header.cells) & {*wanted}:
        raise unreadable(file, "the first row holds numbers, not names", header.line, "add a header row above it")
    if any(row.filled and not row.cells[0].startswith("sep=") for row in rows[: layout.header]):
        notes.append(f"{file}: the header is on line {header.line}, and what stands above it is not read")

    body = _body(file, header, rows[layout.header + 1 :], notes)
    columns = [[row.cells[at] for row in body] for at in range(len(header.cells))]
    _check_last_row(file, body, columns, notes)
    lines, notation = [row.line for row in body], Notation(decimal, layout.delimiter, columns)
    return [Entry(key, cells, file, lines, notation) for key, cells in zip(header.cells, columns, strict=True) if key]


def _body(file: str, header: Row, rows: Sequence[Row], notes: list[str]) -> list[Row]:
    """The rows of data, each as wide as the header."""
    width = len(header.cells)
    named = max(at for at, name in enumerate(header.cells, 1) if name)  # a row may end in more delimiters, or fewer
    body: list[Row] = []
    empty, repeats = [], []
    for row in rows:
        cells = row.cells
        if not any(cells):
            if header.filled == 1:  # in a single column, a gap is a missing value
                body.append(Row(row.line, [""] * width))
            elif len(cells) > 1:
                empty.append(row.line)
        elif cells == header.cells and header.filled > 1:
            repeats.append(row.line)
        elif len(cells) == width:
            body.append(row)
        elif len(cells) >= named and not any(cells[width:]):
            body.append(Row(row.line, (cells + [""] * width)[:width]))
        else:
            message = f"row {len(body) + 1} has {counted(len(cells), 'cell')}, but the header has {width}"
            hint = "a cell that holds the delimiter needs quotes" if len(cells) > width else "complete or delete it"
            raise unreadable(file, message, row.line, hint)
    for lines, what in ((empty, "empty row"), (repeats, "repeated header")):
        if lines:
            notes.append(f"{file}: skipped {counted(len(lines), what)}, from line {lines[0]} on")
    if not body:
        raise unreadable(file, "a table needs a header row of names, and at least one row under it")
    return body


def _check_last_row(file: str, body: Sequence[Row], columns: Sequence[Sequence[str]], notes: list[str]) -> None:
    """A spreadsheet's row of totals would pass for one more observation."""
    last = body[-1]
    title = next((c[-1] for c in columns if _SUMMARY.fullmatch(c[-1]) and c.count(c[-1]) == 1), None)
    numeric = (values for values in map(_numbers, columns) if len(set(values[:-1])) > 1)
    doubt = f"warning: {file}: line {last.line} is read as data, although it"
    if title is None:
        ends = (len(set(values)) > 4 and _ends_in(values, sum) for values in numeric)
        if next(ends, False) and all(ends):
            notes.append(f"{doubt} holds the sum of the rows above it")
    elif any(_ends_in(values, sum) or _ends_in(values, fmean) for values in numeric):
        raise unreadable(file, "the last row holds the total or the mean of the others", last.line, "delete that row")
    elif title == next(filter(None, last.cells)):
        notes.append(f"{doubt} starts with {title!r}")


def _numbers(column: Sequence[str]) -> list[float]:
    with suppress(ValueError):  # the usual case, quickly
        return _bounded(list(map(float, column)))
    distinct = set(column)
    for mark in fitting_marks(distinct):
        values = {cell: value_of(cell, mark) for cell in distinct}
        return _bounded([values[cell] for cell in column])
    return []


def _bounded(values: list[float]) -> list[float]:
    return values if all(abs(value) < 1e290 for value in values) else []


def _ends_in(values: Sequence[float], summary: Callable[[Sequence[float]], float]) -> bool:
    return math.isclose(summary(values[:-1]), values[-1], rel_tol=1e-3)
