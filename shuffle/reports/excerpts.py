"""The lines of source around a span, cut to a size that can stand beside a claim."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from shuffle.reports.wording import printable
from typing_rules.problems import Span

_MOST_LINES = 6
_MOST_MARKED = 240
_MOST_AROUND = 120


class Line(NamedTuple):
    number: int
    before: str
    marked: str
    after: str


def excerpt(span: Span, lines: Sequence[str]) -> tuple[Line, ...]:
    """`lines` are those of the span's file. A long span is cut short, and then none of it is marked."""
    last = min(span.end_line, len(lines))
    is_long = last - span.line >= _MOST_LINES
    shown = []
    for number in range(span.line, span.line + _MOST_LINES if is_long else last + 1):
        text = lines[number - 1].rstrip()
        start = span.column - 1 if number == span.line else len(text) - len(text.lstrip())
        end = start if is_long else span.end_column - 1 if number == span.end_line else len(text)
        before = text[:start] if start <= _MOST_AROUND else "… " + text[start - _MOST_AROUND : start]
        parts = (before, _cut(text[start:end], _MOST_MARKED), _cut(text[end:], _MOST_AROUND))
        shown.append(Line(number, *map(printable, parts)))
    return (*shown, Line(span.line + _MOST_LINES, "…", "", "")) if is_long else tuple(shown)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[:most] + " …"
