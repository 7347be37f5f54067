"""Readers of data files. They know nothing of the model, so a table's cells stay text."""

import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from shuffle.data.entries import Entry, unreadable
from shuffle.data.tables import read_table
from shuffle.data_sources import DataFile
from shuffle.decoding import NotText, decode_leniently

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t"}
_WORKBOOKS = (".xlsx", ".xls", ".ods", ".numbers")


def read_file(path: str | Path, wanted: Collection[str], notes: list[str]) -> list[Entry]:
    """`wanted` holds the folded names that the run looks for. Notes on how the file was read are added to `notes`."""
    source = path if isinstance(path, DataFile) else DataFile(path)
    file, ending = str(path), Path(path).suffix.lower()
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise unreadable(file, f"the data cannot be read: {error.strerror or error}") from None
    if ending == ".json":
        return _read_json(file, _text(source, content, notes))
    if ending in _DELIMITERS:
        return read_table(file, _text(source, content, notes), _DELIMITERS[ending], source.decimal, wanted, notes)
    if ending == ".npz":
        return _read_npz(file, content)
    hint = "save the sheet as CSV" if ending in _WORKBOOKS else "use .json, .csv, .tsv or .npz"
    raise unreadable(file, "the ending names no data format", hint=hint)


def _text(file: DataFile, content: bytes, notes: list[str]) -> str:
    try:
        text, guess = decode_leniently(content, file.encoding)
    except NotText as failure:
        hint = "save the file as UTF-8, or name its code page with --encoding"
        raise unreadable(str(file), f"this is not {failure.wanted}", failure.line, hint) from None
    if guess:
        notes.append(f"warning: {file}: {guess}; --encoding names the code page")
    return text


def _read_json(file: str, text: str) -> list[Entry]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
            raise unreadable(file, f"the key {repeated[0]!r} appears twice")
        return dict(pairs)

    if not text.strip():
        raise unreadable(file, "the file is empty")
    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        hint = "JSON has no comments, no single quotes, and no comma before a closing bracket"
        raise unreadable(file, f"this is not JSON: {error.msg} (column {error.colno})", error.lineno, hint) from None
    except (RecursionError, ValueError):
        raise unreadable(file, "the JSON is nested too deeply, or holds a number too long to read") from None
    if document and isinstance(document, list) and all(isinstance(record, dict) for record in document):
        keys = dict.fromkeys(key for record in document for key in record)
        document = {key: [record.get(key) for record in document] for key in keys}
    if not isinstance(document, dict):
        raise unreadable(file, "JSON data must be one object of names and values", hint='such as {"x": [1.5, 2.0]}')
    return [Entry(key, value, file) for key, value in document.items()]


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
