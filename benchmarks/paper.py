"""The nine benchmarks of the Shuffle paper at its sizes, and how two costs grow."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

import shuffle
from benchmarks import datasets
from benchmarks.measuring import MODELS, Data, Figure, Finding, Rival, Table, best_seconds, extracted
from benchmarks.processes import cost_of

METHODS = {"derived": "Gibbs", "mh": "Metropolis-Hastings", "weighting": "likelihood weighting"}
PARTICLES, STEPS = 1000, 200  # of the filter
_HEADINGS = ("model", "method", "program", "lines", "assumptions", "time", "peak memory")
_SETTLING = 20  # sweeps from a random start, before any is timed


def measure(scratch: Path, rounds: int) -> Iterator[Finding]:
    corpora = {"gmm": datasets.points(), "lda": datasets.blended_documents(), "dmm": datasets.single_topic_documents()}
    rows, lines, assumptions, modules = [], [], [], {}
    for model, data in corpora.items():
        np.savez(scratch / "data.npz", **data)
        for suffix, method in METHODS.items():
            file = f"{model}_{suffix}.sfl"
            program, modules[file] = shuffle.load(MODELS / file), extracted(file, scratch)
            lines.append(code_lines(program))
            assumptions.append(sum(claim.status == "assumed" for claim in program.check().obligations))
            cost = (
                _particle(modules[file], data, rounds)
                if suffix == "weighting"
                else _update(modules[file], data, rounds)
            )
            figures = (str(lines[-1]), str(assumptions[-1]), cost, _peak_memory(file, scratch))
            rows.append((model.upper(), method, f"`{file}`", *figures))
    yield Table(_HEADINGS, rows)
    yield Figure("the longest program, model included", max(lines), "lines", at_most=30)
    yield Figure("assumptions left to a person, in all", sum(assumptions), "claims", at_most=0)
    yield from _corpus_growth(modules["lda_mh.sfl"], rounds)
    yield from _filter_growth(extracted("tracking.sfl", scratch), rounds)


def code_lines(program: shuffle.Program) -> int:
    """Of every file that it reads, without blank lines and comments."""
    return sum(bool(line.partition("//")[0].strip()) for text in program.sources.values() for line in text.splitlines())


def _settled_sweep(module: ModuleType, data: Data) -> tuple[Rival, int]:
    """A sweep, and how many updates it makes."""
    state = module.Model(data, rng=2)
    for _ in range(_SETTLING):
        state.sweep()
    return state.sweep, state["z"].size


def _update(module: ModuleType, data: Data, rounds: int) -> str:
    sweep, updates = _settled_sweep(module, data)
    return f"{_duration(best_seconds({'sweep': sweep}, rounds)['sweep'] / updates)} an update"


def _particle(module: ModuleType, data: Data, rounds: int) -> str:
    return f"{_duration(best_seconds({'one': module.Model(data, rng=2).posterior}, rounds)['one'])} a particle"


def _duration(seconds: float) -> str:
    unit, scale = next(pair for pair in (("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)) if seconds >= pair[1])
    return f"{seconds / scale:,.{int(seconds < 10 * scale)}f} {unit}"


def _peak_memory(file: str, scratch: Path) -> str:
    """Of a whole process that extracts nothing: it loads the data, compiles the module, and takes a few draws."""
    script = "import sys, numpy; __import__(sys.argv[1]).Model(numpy.load('data.npz')).draw('posterior', 4, warmup=4)"
    command = [sys.executable, "-c", script, f"{Path(file).stem}_extracted"]
    return f"{cost_of(command, scratch).peak_bytes / 1e6:,.0f} MB"


def _corpus_growth(module: ModuleType, rounds: int) -> Iterator[Figure]:
    """Documents keep their length, and the vocabulary its size."""
    sweeps, updates = {}, {}
    for docs in (343, 3_430, 34_300):
        sweep, tokens = _settled_sweep(module, datasets.blended_documents(docs * 466_000 // 3_430, docs))
        sweeps[f"{tokens:,} tokens"], updates[f"{tokens:,} tokens"] = sweep, tokens
    costs = {size: seconds / updates[size] for size, seconds in best_seconds(sweeps, min(rounds, 3)).items()}
    for size, cost in costs.items():
        yield Figure(f"LDA, Metropolis-Hastings, {size}", cost * 1e9, "ns an update")
    yield Figure("the dearest of those / the cheapest", max(costs.values()) / min(costs.values()), "times", at_most=1.5)


def _filter_growth(module: ModuleType, rounds: int) -> Iterator[Figure]:
    readings = np.array(shuffle.load(MODELS / "tracking.sfl").simulate({"Time": 10 * STEPS}, seed=1).data["reading"])
    lengths = {f"{steps:,} steps": steps for steps in (STEPS, 10 * STEPS)}
    states = {name: module.Model({"reading": readings[:steps]}, rng=2) for name, steps in lengths.items()}
    best = best_seconds({name: partial(state.draw, "posterior", PARTICLES) for name, state in states.items()}, rounds)
    for name, steps in lengths.items():
        yield Figure(f"a filter of {name}", best[name] / steps / PARTICLES * 1e9, "ns a particle a step")
    short, long = best.values()
    yield Figure("a filter ten times as long", long / short, "times", at_most=15)
