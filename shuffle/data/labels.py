"""Labels that have lost their spelling on the way: a spreadsheet's TRUE for `true`, or a JSON 5 for `"5"`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shuffle.data.entries import Entry
from shuffle.data.numerals import PLAIN
from typing_rules.problems import Rejected


def closest_label(text: str, labels: Sequence[str]) -> str:
    """The one label that differs from `text` only in letter case or in how a number is written; else `text`."""
    if text in labels:
        return text
    close = [label for label in labels if _meaning(label) == _meaning(text)]
    return close[0] if len(close) == 1 else text


def as_labels(name: str, entry: Entry, labels: Sequence[str], labels_only: bool) -> Any:
    """A value from JSON or Python, with its numbers and truth values as labels where they can only be labels."""
    try:
        cells = np.asarray(entry.value, dtype=None if hasattr(entry.value, "dtype") else object).astype(object)
    except ValueError:
        return entry.value  # the model says what is wrong with it
    flat = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells.ravel().tolist()]
    kinds = set(map(type, flat))
    if labels_only:
        spelt = [closest_label(str(cell), labels) if isinstance(cell, str | int | float) else cell for cell in flat]
        return spelt if cells.ndim else spelt[0]
    if not (kinds == {bool} or kinds <= {int, float} and any(map(PLAIN.fullmatch, labels))):
        return entry.value
    spelling = {cell: closest_label(str(cell), labels) for cell in set(flat)}
    if np.ma.is_masked(entry.value) or not set(spelling.values()) <= set(labels):
        return entry.value
    if kinds != {bool} and all(cell in range(len(labels)) for cell in spelling):
        for cell, label in spelling.items():
            if (other := labels[int(cell)]) != label:
                message = f"{cell} in {name} could be the label {label!r}, or the position of the label {other!r}"
                raise Rejected(entry.problem(message, hint=f'give the labels as text, such as "{label}"'))
        return entry.value
    return np.array([spelling[cell] for cell in flat], dtype=object).reshape(cells.shape)


def _meaning(text: str) -> str | float:
    return float(text) if PLAIN.fullmatch(text) else text.strip().casefold()
