"""Draws as files."""

import csv
import io
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.files import write_whole
from shuffle.running.variables import Variable
from typing_rules.problems import NOWHERE, Problem, Rejected

# The archive's comment, where it can collide with no variable and is not among `numpy.load`'s names.
NPZ_FORMAT = b'{"format": "shuffle-draws", "version": 1}'


def check_output(path: str | Path) -> None:
    """Raise Rejected if draws could not be saved there, so that no run is wasted."""
    path = Path(path)
    if path.suffix.lower() not in _ENCODERS:
        message = f"the ending of {path} names no format for draws"
        raise Rejected(Problem("output", NOWHERE, message, hint=f"use {' or '.join(_ENCODERS)}"))
    folder = next((parent for parent in path.absolute().parents if os.path.exists(parent)), path)
    if os.path.isdir(path):
        raise Rejected(Problem("output", NOWHERE, f"cannot write {path}: it is a folder"))
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise Rejected(Problem("output", NOWHERE, f"cannot write {path}: {folder} is not a writable folder"))


def save(path: Path, variables: Mapping[str, Variable], draws: Mapping[str, NDArray[Any]]) -> None:
    check_output(path)
    write_whole(path, _ENCODERS[path.suffix.lower()](variables, draws))


def _as_npz(variables: Mapping[str, Variable], draws: Mapping[str, NDArray[Any]]) -> bytes:
    buffer = io.BytesIO()
    # `numpy.savez` takes names as keywords, so it would misread a variable called `file`.
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = NPZ_FORMAT
        for name, array in draws.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def _as_csv(variables: Mapping[str, Variable], draws: Mapping[str, NDArray[Any]]) -> bytes:
    header = [f".{name}" if name in variables else name for name in ("chain", "draw")]
    blocks, value_names = [], []
    for name, array in draws.items():
        variable = variables.get(name)  # the weights are no variable
        header += variable.element_names() if variable else [name]
        blocks.append(variable.select(array) if variable else array[:, :, None])
        value_names.append([_as_text(label) for label in variable.value_names()] if variable else [])
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    for at in np.ndindex(blocks[0].shape[:2] if blocks else (0, 0)):
        row: list[Any] = list(at)
        for block, names in zip(blocks, value_names, strict=True):
            cells = block[at].tolist()
            row += [names[code] for code in cells] if names else cells
        writer.writerow(row)
    return text.getvalue().encode(errors="backslashreplace")


def _as_text(label: str) -> str:
    """A spreadsheet would run a label such as `=A1` as a formula."""
    risky = label.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[+-]?[0-9.]+", label)
    return f"'{label}" if risky or label.startswith(("\t", "\r")) else label


_ENCODERS = {".npz": _as_npz, ".csv": _as_csv}
