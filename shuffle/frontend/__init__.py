"""The `.sfl` front end: source text to the core syntax that `typing_rules` checks."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from shuffle.frontend.errors import Errors
from shuffle.frontend.nesting import room_to_recurse
from shuffle.frontend.program import elaborate
from shuffle.frontend.sources import Sources
from shuffle.reports.diagnostics import SourceRejected
from typing_rules.problems import Rejected, Span
from typing_rules.terms import Program

__all__ = ["Loaded", "load_program", "load_text"]


@dataclass(frozen=True)
class Loaded:
    program: Program
    sources: Mapping[str, str]  # each file's text, by the name that its spans carry; the first file comes first
    source_hash: str


def load_program(paths: Sequence[str | Path]) -> Loaded:
    """Read files, in order, as one program. Raises `Rejected` with every independent error."""
    sources = Sources(Errors())
    with room_to_recurse():
        for path in paths:
            sources.add_file(os.fspath(path))
        return _elaborated(sources)


def load_text(text: str, name: str = "test.sfl") -> Loaded:
    """Read `text` as if it were the file `name`."""
    sources = Sources(Errors())
    with room_to_recurse():
        sources.add_text(text, name)
        return _elaborated(sources)


def _elaborated(sources: Sources) -> Loaded:
    files = list(sources.texts)
    try:
        sources.errors.raise_any(files)
        program = elaborate(sources.items, sources.errors, Span(files[0] if files else "", 1, 1, 1, 1))
        sources.errors.raise_any(files)
    except Rejected as rejection:
        raise SourceRejected(rejection.problems, sources.texts) from None
    return Loaded(program, sources.texts, sources.digest())
