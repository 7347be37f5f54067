"""Run by nutpie's own Python, since PyMC pins an older numba: `nutpie_peer.py MODEL DATA.npz RESULT.npz ROUNDS`."""

import importlib
import sys
import time
from typing import Any

import numpy as np


def _schools(pm: Any, data: Any) -> None:
    mean, scale = pm.Normal("mean", 0, 5), pm.HalfCauchy("scale", 5)
    offset = pm.Normal("offset", 0, 1, shape=len(data["effect"]))
    pm.Normal("effect", mean + scale * offset, data["error"], observed=data["effect"])


def _regression(pm: Any, data: Any) -> None:
    slope, noise = pm.Normal("slope", 0, 10, shape=data["design"].shape[1]), pm.HalfNormal("noise", 5)
    pm.Normal("y", pm.Normal("intercept", 0, 10) + data["design"] @ slope, noise, observed=data["y"])


def main(name: str, data_file: str, result_file: str, rounds: str) -> None:
    pm, nutpie = importlib.import_module("pymc"), importlib.import_module("nutpie")
    with pm.Model() as model:
        {"schools": _schools, "regression": _regression}[name](pm, np.load(data_file))
    start = time.process_time()
    compiled = nutpie.compile_pymc_model(model)
    compiling, seconds, draws = time.process_time() - start, [], []
    for seed in range(1, int(rounds) + 1):
        start = time.process_time()
        trace = nutpie.sample(compiled, chains=4, cores=1, draws=1000, seed=seed, progress_bar=False)
        seconds.append(time.process_time() - start)
        columns = [trace.posterior[variable.name].values.reshape(4, 1000, -1) for variable in model.free_RVs]
        draws.append(np.concatenate(columns, axis=-1))
    np.savez(result_file, compiling=compiling, seconds=seconds, draws=draws)


if __name__ == "__main__":
    main(*sys.argv[1:])
