"""`nuts` beside nutpie: the smallest bulk ESS a second, warm-up included, and the time to compile."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shuffle
from benchmarks.measuring import Data, Figure, Finding, Skipped
from benchmarks.processes import ONE_THREAD, cost_of
from shuffle.running.cache import import_module
from shuffle.running.diagnostics import diagnose

SCHOOLS = """
model { domain Schools; const Positive[Schools] error;
  variable Real mean; variable Positive scale; variable Real[Schools] offset, effect;
  mean ~ normal(0, 5); scale ~ half_cauchy(5); offset[j in Schools] ~ normal(0, 1);
  effect[j in Schools] ~ normal(mean + scale * offset[j], error[j]); }
def target() : density(mean, scale, offset | effect) = derive;
def posterior() : sampler(mean, scale, offset | effect) = fix { mean, scale, offset := nuts target() };
"""
REGRESSION = """
model { domain Points, Inputs; const Real[Points, Inputs] design;
  variable Real intercept; variable Real[Inputs] slope; variable Positive noise; variable Real[Points] y;
  intercept ~ normal(0, 10); slope[j in Inputs] ~ normal(0, 10); noise ~ half_normal(5);
  y[i in Points] ~ normal(intercept + sum(j in Inputs, design[i, j] * slope[j]), noise); }
def target() : density(intercept, slope, noise | y) = derive;
def posterior() : sampler(intercept, slope, noise | y) = fix { intercept, slope, noise := nuts target() };
"""
CHAINS, DRAWS = 4, 1000


def measure(scratch: Path, rounds: int) -> Iterator[Finding]:
    schools = {"effect": [28.0, 8, -3, 7, -1, 1, 18, 12], "error": [15.0, 10, 16, 11, 9, 11, 10, 18]}
    rng = np.random.default_rng(1)
    design = rng.normal(size=(1000, 5))
    regression = {"design": design.tolist(), "y": rng.normal(1 + design @ rng.normal(size=5), 0.7).tolist()}
    yield from _compare("schools", "eight schools", SCHOOLS, schools, scratch, rounds)
    yield from _compare("regression", "regression, 1,000 points, 5 inputs", REGRESSION, regression, scratch, rounds)


def _compare(name: str, title: str, source: str, data: Data, scratch: Path, rounds: int) -> Iterator[Finding]:
    program, module_file = scratch / f"{name}.sfl", scratch / f"{name}_extracted.py"
    program.write_text(source, encoding="utf-8")
    (scratch / "data.json").write_text(json.dumps(data), encoding="utf-8")
    command = [sys.executable, "-m", "shuffle", "run", program.name, "--data", "data.json", "--chains", "1"]
    cold = cost_of([*command, "--draws", "10"], scratch, {"SHUFFLE_CACHE": str(scratch / "cache")})
    yield Figure(f"{title}: source to first draws, cold", cold.seconds, "s", at_most=10)

    shuffle.load(program).extract(module_file)
    module = import_module(module_file)
    _chains(module, data, 0)
    ours = median(
        _smallest_ess(draws) / seconds for draws, seconds in (_chains(module, data, n) for n in range(rounds))
    )
    yield Figure(f"{title}: smallest bulk ESS a second", ours, "")

    python = os.environ.get("SHUFFLE_NUTPIE_PYTHON")
    if not python:
        yield Skipped(f"{title}: nutpie", "SHUFFLE_NUTPIE_PYTHON does not name a Python that has nutpie[pymc]")
        return
    np.savez(scratch / "data.npz", **data)
    peer = [python, "-I", str(Path(__file__).with_name("nutpie_peer.py")), name, "data.npz", "peer.npz", str(rounds)]
    subprocess.run(peer, cwd=scratch, env=os.environ | ONE_THREAD, check=True, capture_output=True)
    with np.load(scratch / "peer.npz") as result:
        theirs = median(_smallest_ess(d) / s for d, s in zip(result["draws"], result["seconds"], strict=True))
        yield Figure(f"{title}: nutpie's time to compile", float(result["compiling"]), "s")
    yield Figure(f"{title}: nutpie's smallest bulk ESS a second", theirs, "")
    yield Figure(f"{title}: ours / nutpie's", ours / theirs, "times", at_least=1)


def _chains(module: Any, data: Data, seed: int) -> tuple[NDArray[np.float64], float]:
    start = time.process_time()
    chains = [module.Model(data, rng=[seed, chain]).draw("posterior", DRAWS) for chain in range(CHAINS)]
    seconds = time.process_time() - start
    return np.array([np.column_stack(list(chain.values())) for chain in chains]), seconds


def _smallest_ess(draws: NDArray[np.float64]) -> float:
    return float(diagnose(draws.transpose(2, 0, 1))[1].min())
