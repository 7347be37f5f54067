"""The Gaussian mixture in JAGS, through its command. Its set-up, which takes about a minute, is not timed."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import Data

_SWEEPS = 20  # a timing
_MODEL = """model {
  for (k in 1:Clusters) { mu[k] ~ dnorm(priorMean, 1 / priorSpread^2) }
  for (i in 1:Points) { z[i] ~ dcat(even) }
  for (i in 1:Points) { x[i] ~ dnorm(mu[z[i]], 1 / spread^2) }
}
"""
_SET_UP = """model in "mixture.bug"
data in "data.R"
compile, nchains(1)
parameters in "start.R"
initialize
"""


def obstacle() -> str | None:
    if not shutil.which("jags"):
        return "there is no `jags` command"
    return None if Path("/proc/self/stat").exists() else "its CPU time is read from /proc"


def seconds_a_sweep(data: Data, scratch: Path, rounds: int) -> float:
    clusters, z = data["Clusters"], data["z"]
    given = {name: value for name, value in data.items() if name != "z"} | {"even": np.ones(clusters), "Points": len(z)}
    start = {"z": z + 1, "mu": np.bincount(z, data["x"], clusters) / np.bincount(z, minlength=clusters)}
    # It buffers its output, so the sign that a stretch has ended is a file that it writes.
    signs = [scratch / f"sign{n}.R" for n in range(rounds + 1)]
    script = _SET_UP + "".join(f'update {_SWEEPS}\nparameters to "{sign.name}"\n' for sign in signs)
    for name, text in {"mixture.bug": _MODEL, "data.R": _dump(given), "start.R": _dump(start), "run": script}.items():
        (scratch / name).write_text(text, encoding="ascii")
    with subprocess.Popen(["jags", "run"], cwd=scratch, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as jags:
        spent = [_seconds_until(sign, jags.pid) for sign in signs]
    return float(np.diff(spent).min()) / _SWEEPS


def _seconds_until(sign: Path, process: int) -> float:
    """The process's CPU time when the file appears."""
    while True:
        state, *fields = Path(f"/proc/{process}/stat").read_text(encoding="ascii").rpartition(")")[2].split()
        if sign.exists():
            return (int(fields[10]) + int(fields[11])) / os.sysconf("SC_CLK_TCK")
        if state == "Z":
            raise SystemExit("JAGS stopped before the end of its run.")
        time.sleep(0.005)


def _dump(values: Data) -> str:
    return "".join(f"{name} <- c({', '.join(map(str, np.ravel(value).tolist()))})\n" for name, value in values.items())
