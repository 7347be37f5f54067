"""The tables of docs/performance.md. Each suite's lies between two comments that name it."""

import re
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measuring import Figure, Finding, Skipped, Table

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"


def with_figures(page: str, suite: str, findings: Sequence[Finding], machine: str) -> str:
    """A suite that has no place on the page leaves it as it is."""
    rows = [f"| {f.name} | {f.amount} {f.unit} | {f.target} |" for f in findings if isinstance(f, Figure)]
    notes = [f"{finding}." for finding in findings if isinstance(finding, Skipped)]
    table = "\n".join(["| | figure | target |", "| --- | --- | --- |", *rows, "", *notes, f"Measured on {machine}."])
    table = "\n\n".join([*(str(finding) for finding in findings if isinstance(finding, Table)), table])
    opening, closing = f"<!-- {suite} -->", f"<!-- /{suite} -->"
    return re.sub(f"{opening}.*?{closing}", lambda _: f"{opening}\n{table}\n{closing}", page, flags=re.DOTALL)
