"""The long mode of the soundness test, as tables. Nothing here is timed, so `rounds` has no effect."""

import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import ROOT, Figure, Finding, Table

_ORIGINS = {"written": "written from a type", "mutant": "mutants", "derived": "a bare `derive`, for the others to call"}
_OUTCOMES = ("generated", "rejected", "assumed", "accepted", "compared")


def measure(scratch: Path, rounds: int) -> Iterator[Finding]:
    report = scratch / "soundness.json"
    subprocess.run([sys.executable, "-m", "tests.soundness", "--json", str(report)], cwd=ROOT, stdout=sys.stderr)
    yield from findings(json.loads(report.read_bytes()))


def findings(report: dict[str, dict[str, int]]) -> Iterator[Finding]:
    counts, totals = Counter(report["counts"]), report["totals"]
    rows = {title: [counts[f"{origin} {outcome}"] for outcome in _OUTCOMES] for origin, title in _ORIGINS.items()}
    rows["all"] = list(map(sum, zip(*rows.values(), strict=True)))
    yield Table(("origin", *_OUTCOMES), [(title, *(f"{n:,}" for n in row)) for title, row in rows.items()])
    cells = [cell for rule, programs in Counter(report["rules"]).most_common() for cell in (rule, f"{programs:,}")]
    cells += [""] * (-len(cells) % 6)
    yield Table(("rule or claim", "programs") * 3, [cells[start : start + 6] for start in range(0, len(cells), 6)])

    yield Figure("seeds", totals["seeds"], "")
    yield Figure("distinct programs accepted and compared", totals["programs"], "", at_least=20_000)
    yield Figure("of them, distinct even with their models ignored", totals["shapes"], "")
    yield Figure("of them, with arrays in their model", counts["with arrays, compared"], "")
    for kind in ("density", "sampler", "kernel", "estimator"):
        yield Figure(f"of them, of kind {kind}", counts[f"{kind} compared"], "")
    for name in ("claims false, unproved", "claims true, proved", "claims true, unproved"):
        yield Figure(f"independence {name}", counts[name], "")
    for name in ("careless models generated", "careless models accepted"):
        yield Figure(name, counts[name], "")
    yield Figure("programs compared on models with ties or supplied values", counts["with ties, compared"], "")
    yield Figure("definitions compared with and without a macro", counts["macros compared"], "")
    yield Figure("extracted modules compared", sum(n for key, n in counts.items() if "modules compared" in key), "")
    yield Figure("programs, claims, models and modules that were wrong", totals["wrong"], "", at_most=0)
