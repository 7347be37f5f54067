"""Brings a run's data sources together under the model's names, and remembers where each value came from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from shuffle.data.cells import MISSING_MARKS, TRUTH, read_column
from shuffle.data.entries import Entry
from shuffle.data.formats import read_file
from typing_rules.model import Model, Sort, ValueType
from typing_rules.problems import NOWHERE, Problem, Rejected

Pool = dict[str, list[Entry]]  # a name may be repeated, so long as nothing uses it


@dataclass(frozen=True)
class Dataset:
    values: Mapping[str, Any]  # for a generated module's `Model`, which checks them
    origins: Mapping[str, Entry]
    unused: tuple[str, ...]
    notes: tuple[str, ...]

    def blame(self, error: Exception) -> Problem:
        """A generated module's DataError as a problem, at the file and line of the value where they are known."""
        name, index = getattr(error, "name", ""), getattr(error, "index", ())
        if name not in self.origins:
            return Problem("data", NOWHERE, str(error), hint=self.unused_hint())
        entry = self.origins[name]
        renamed = f" ({name} is read from {entry.key!r})" if entry.key != name else ""
        return entry.problem(f"{error}{renamed}", index[0] if index else None)

    def unused_hint(self) -> str:
        if not self.unused:
            return ""
        return f"the data also has {_listed(self.unused)}; --set NAME={self.unused[0]} gives one to a name of the model"


def gather(model: Model, files: Sequence[str | Path], data: Mapping[str, Any], assignments: Sequence[str]) -> Dataset:
    """No two sources may give one name, except that an assignment overrides the others."""
    pool = _read_sources(files, data)
    assigned: dict[str, Entry] = {}
    for assignment in assignments:
        name, entry = _assign(model, pool, assignment)
        if assigned.setdefault(name, entry) is not entry:
            raise _bad_assignment(assignment, f"{name} is set twice")
    origins = {key: _only(pool[key]) for key in pool if _knows(model, key) and key not in assigned} | assigned
    taken = {entry.key for entry in origins.values()}
    unused = tuple(key for key in pool if key not in origins and key not in taken)
    notes = [
        f"--set overrides {name} from {pool[name][0].source}"
        for name, entry in assigned.items()
        if name in pool and entry not in pool[name]
    ]

    values: dict[str, Any] = {}
    problems: list[Problem] = []
    for name in sorted(origins, key=lambda name: name not in model.domains):  # labels come before their uses
        try:
            values[name] = _value(model, name, origins[name], values, notes)
        except Rejected as rejected:
            problems += rejected.problems
    if problems:
        raise Rejected(problems)
    # The generated module notes unused keys, and spots the misspelt ones.
    return Dataset(values | dict.fromkeys(unused), origins, unused, tuple(notes))


def _read_sources(files: Sequence[str | Path], data: Mapping[str, Any]) -> Pool:
    entries = [Entry(str(key), value) for key, value in data.items()]
    problems: list[Problem] = []
    for file in files:
        try:
            entries += read_file(file)
        except Rejected as rejected:
            problems += rejected.problems
    if problems:
        raise Rejected(problems)
    pool: Pool = {}
    for entry in entries:
        pool.setdefault(entry.key, []).append(entry)
    return pool


def _only(entries: list[Entry]) -> Entry:
    first, *others = entries
    if others:
        where = "" if others[0].file == first.file else f", here and in {first.source}"
        raise Rejected(others[0].problem(f"{first.key!r} is given twice{where}", hint="remove or rename one of them"))
    return first


def _assign(model: Model, pool: Pool, assignment: str) -> tuple[str, Entry]:
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not (name and equals and text):
        raise _bad_assignment(assignment, "it must have the form NAME=VALUE")
    if not _knows(model, name):
        close = get_close_matches(name, [*model.domains, *model.declarations], n=1)
        raise _bad_assignment(assignment, f"the model has no {name!r}", f"did you mean {close[0]}?" if close else "")
    declared = model.declarations.get(name)
    domain = None
    if declared and not declared.axes and declared.value_type.sort is Sort.FINITE:
        domain = model.domains[declared.value_type.domain]
        if text in domain.labels:
            return name, Entry(name, text, "--set")
        if domain.name == "Bool" and text.lower() in TRUTH:
            return name, Entry(name, TRUTH[text.lower()], "--set")
    if declared and declared.axes and text in pool:
        return name, _only(pool[text])
    for parse in (json.loads, float):  # JSON alone would refuse ".5"
        try:
            return name, Entry(name, parse(text), "--set")
        except (ValueError, RecursionError):
            continue
    if text in pool:
        return name, _only(pool[text])
    if domain is not None:
        return name, Entry(name, text, "--set")
    hint = f"the data has {_listed(list(pool))}" if pool else "write a number, or a list such as [1, 2]"
    raise _bad_assignment(assignment, f"{text!r} is neither a JSON value nor a name in the data", hint)


def _value(model: Model, name: str, entry: Entry, values: Mapping[str, Any], notes: list[str]) -> Any:
    if entry.lines is None:
        return entry.value
    if name in model.domains:
        # One cell of digits is a size; anything else lists the labels.
        one_number = len(entry.value) == 1 and entry.value[0].isdecimal()
        return read_column(name, entry, ValueType(Sort.COUNT))[0] if one_number else entry.value
    declared = model.declarations[name]
    domain = declared.value_type.domain
    listed = values.get(domain)
    labels = [str(label) for label in listed] if isinstance(listed, list | tuple) else []
    labels = labels or list(model.domains[domain].labels if domain else ())
    column = read_column(name, entry, declared.value_type, labels)
    if isinstance(column, list) and not labels and (marks := sorted(MISSING_MARKS.intersection(column))):
        notes.append(f"warning: {entry.file}: {marks[0]!r} in {name} is read as a label, not as a missing value")
    single = not declared.axes and declared.value_type.sort is not Sort.SIMPLEX
    return column[0] if single and len(column) == 1 else column


def _knows(model: Model, name: str) -> bool:
    return name in model.declarations or name in model.domains


def _bad_assignment(assignment: str, message: str, hint: str = "") -> Rejected:
    return Rejected(Problem("data", NOWHERE, f"--set {assignment:.80}: {message}", hint=hint))


def _listed(keys: Sequence[str]) -> str:
    return ", ".join(map(repr, keys[:10])) + (", ..." if len(keys) > 10 else "")
