"""Run by a Python that has pystan: `pystan_peer.py PROGRAM.stan DATA.json RESULT.npz ROUNDS`."""

import importlib
import json
import sys
import time
from pathlib import Path

import numpy as np


def main(program: str, data_file: str, result_file: str, rounds: str) -> None:
    """Times are by the clock, since PyStan works in child processes. One chain at a time keeps it to one core."""
    start = time.perf_counter()
    stan, data = importlib.import_module("stan"), json.loads(Path(data_file).read_text(encoding="utf-8"))
    model = stan.build(Path(program).read_text(encoding="utf-8"), data=data)
    model.sample(num_chains=1, num_samples=10)
    first_draws, seconds, draws = time.perf_counter() - start, [], []
    for _ in range(int(rounds)):
        start = time.perf_counter()
        fits = [model.sample(num_chains=1, num_samples=1000) for _ in range(4)]
        seconds.append(time.perf_counter() - start)
        draws.append([np.concatenate([fit[name].reshape(-1, 1000) for name in model.param_names]).T for fit in fits])
    np.savez(result_file, compiling=first_draws, seconds=seconds, draws=draws)


if __name__ == "__main__":
    main(*sys.argv[1:])
