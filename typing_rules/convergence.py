"""What the code generator needs to know about each `fix`."""

from __future__ import annotations

from typing_rules.checker import check_program
from typing_rules.terms import Program
from typing_rules.verdict import Verdict


def continuing_fixes(program: Program, entry_name: str, verdict: Verdict | None = None) -> frozenset[int]:
    """The `id`s of the `Fix` terms that may warm up once and then continue, when that definition is the entry.

    Pass the program's verdict, if it is at hand, to save checking the program again.
    """
    return (verdict or check_program(program)).continuing_fixes.get(entry_name, frozenset())
