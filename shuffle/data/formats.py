"""Readers of data files. They know nothing of the model, so a table's cells stay text."""

import csv
import io
import json
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from shuffle.data.entries import Entry, unreadable
from shuffle.decoding import NotText, decode


def read_file(path: str | Path) -> list[Entry]:
    file, ending = str(path), Path(path).suffix.lower()
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise unreadable(file, f"the data cannot be read: {error.strerror or error}") from None
    if ending == ".json":
        return _read_json(file, _text(file, content))
    if ending in (".csv", ".tsv"):
        return _read_table(file, _text(file, content), "\t" if ending == ".tsv" else ",")
    if ending == ".npz":
        return _read_npz(file, content)
    raise unreadable(file, "the ending names no data format", hint="use .json, .csv, .tsv or .npz")


def _text(file: str, content: bytes) -> str:
    try:
        return decode(content)
    except NotText as failure:
        raise unreadable(file, f"this is not {failure.wanted}", failure.line, "save the file as UTF-8") from None


def _read_json(file: str, text: str) -> list[Entry]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
            raise unreadable(file, f"the key {repeated[0]!r} appears twice")
        return dict(pairs)

    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise unreadable(file, f"this is not JSON: {error.msg} (column {error.colno})", error.lineno) from None
    except (RecursionError, ValueError):
        raise unreadable(file, "the JSON is nested too deeply, or holds a number too long to read") from None
    if not isinstance(document, dict):
        raise unreadable(file, "JSON data must be one object of names and values", hint='such as {"x": [1.5, 2.0]}')
    return [Entry(key, value, file) for key, value in document.items()]


def _read_table(file: str, text: str, delimiter: str) -> list[Entry]:
    first_line = text.lstrip("\n").partition("\n")[0]
    # Spreadsheets save "CSV" with semicolons in some countries.
    delimiter = next((mark for mark in (delimiter, "\t", ";", ",") if mark in first_line), delimiter)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    line = 1
    try:
        for row in reader:
            # A blank line only separates rows, except in a one-column table, where it is a missing cell.
            if len(row) > 1 or "".join(row).strip() or (rows and len(rows[0]) == 1):
                rows.append(row or [""])
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise unreadable(file, f"this row cannot be read: {error}", line, "look for a stray quote") from None
    while rows and not "".join(rows[-1]).strip():
        del rows[-1], lines[-1]
    if len(rows) < 2:
        raise unreadable(file, "a table needs a header row of names, and at least one row under it")
    for number, (row, line) in enumerate(zip(rows, lines, strict=True)):
        if len(row) != len(rows[0]):
            message = f"row {number} has {len(row)} cells, but the header has {len(rows[0])}"
            hint = "the header must be the first row, and decimals are written with a point"
            raise unreadable(file, message, line, hint)
    body, body_lines = rows[1:], lines[1:]
    return [Entry(key.strip(), [row[at].strip() for row in body], file, body_lines) for at, key in enumerate(rows[0])]


def _read_npz(file: str, content: bytes) -> list[Entry]:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        raise unreadable(file, "this is not an .npz archive", hint="write it with numpy.savez")
    place = "the archive"
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            entries = []
            for key in archive.files:
                place = f"the array {key!r}"
                entries.append(Entry(key, archive[key], file))
            return entries
    except (ValueError, OSError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        reason = "it holds Python objects, which could run code" if "pickle" in str(error) else error
        raise unreadable(file, f"{place} cannot be read: {reason}") from None
