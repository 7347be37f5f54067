"""Running a typed program's probes on the models that its chains have left."""

import itertools
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np

from shuffle.spot_check.clock import Clock, OutOfTime
from shuffle.spot_check.findings import Findings
from shuffle.spot_check.hooks import Hooks
from shuffle.spot_check.outcome import MOST_STATES, SpotCheck


def probe(
    probes: Mapping[str, Any], entry: str, models: Iterable[Any], seed: int, clock: Clock, *, optimized: bool
) -> SpotCheck:
    """It moves the models on, with a generator of its own. With few chains, the last is taken further."""
    findings, runtime = Findings(probes["steps"], optimized=optimized), dict[str, Any]()
    hooks, model = Hooks(probes, runtime, findings, clock, seed), None
    try:
        for findings.state, fresh in zip(
            range(MOST_STATES), itertools.chain(models, itertools.repeat(None)), strict=False
        ):
            model = fresh or model
            if not runtime:
                _load(probes, vars(sys.modules[type(model).__module__]), hooks, runtime)
            _one_pass(probes, entry, model, hooks, runtime, with_tables=fresh is not None)
            if findings.problems:
                break
    except OutOfTime:
        findings.ran_out = True
    except Exception:
        if not findings.problems:  # code that works on a wrong table may fail in any way
            raise
    return findings.outcome()


def _load(probes: Mapping[str, Any], module: Mapping[str, Any], hooks: Hooks, runtime: dict[str, Any]) -> None:
    """The probes see the module's own functions, whose loops now watch the clock."""
    for name, item in module.items():
        is_own = isinstance(item, FunctionType) and item.__globals__ is module
        runtime[name] = FunctionType(item.__code__, runtime, name, item.__defaults__) if is_own else item
    exec(compile(probes["source"], "<spot check>", "exec"), runtime)
    runtime.update(_spot=hooks, range=hooks.range, search=hooks.search, nuts=hooks.nuts)


def _one_pass(
    probes: Mapping[str, Any], entry: str, model: Any, hooks: Hooks, runtime: Mapping[str, Any], *, with_tables: bool
) -> None:
    model._arguments["rng"], model._tables = hooks.rng, {**model._tables, **runtime["_arrays"]}
    if model._definitions[entry].kind == "density":
        _scatter(model, entry, hooks.rng)
    hooks.begin(model._arguments)
    # Turns that are taken out of order may reach a state that no chain would.
    with suppress(runtime["RunError"]):
        if with_tables:
            model._apply(runtime[probes["show_tables"]])
        model._apply(runtime[probes["entry"]], **model._steps(0, 1, 0))


def _scatter(model: Any, entry: str, rng: np.random.Generator) -> None:
    """An exact density was tabulated at every joint value of its targets, so any of them is a real state."""
    for name, is_target in model.targets(entry).items():
        drawn = rng.integers(model.sizes[model._layout.fields[name].domain], size=is_target.shape)
        np.copyto(model._values[name], drawn, where=is_target)
        model._changed(name)
