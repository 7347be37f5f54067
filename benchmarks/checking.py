"""`shuffle check` as a whole process: on each example, and as a program grows."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.measuring import MODELS, Figure

FEW, MANY = 40, 160  # steps, of two definitions each

# Each step has its own offset, so that the solver cannot answer one from its memory of another.
_MODEL = """model { domain Points, Clusters;
  variable Real[Clusters] mu; variable Clusters[Points] z; variable Real[Points] x;
  mu[k in Clusters] ~ normal(0, 10); z[i in Points] ~ uniform(); x[i in Points] ~ normal(mu[z[i]], 1) }
def assignment(i in Points) : density(z[i] | z - z[i], x) = derive;
def sweep0() : kernel(z | x) = lift { for i in Points { z[i] := sample assignment(i) } };
"""
_STEP = """
def given{n}(i in Points) : density(z[i + {n}] | z - z[i + {n}], x, i + {n} <= max(Points)) = derive;
def sweep{n}() : kernel(z | x) = sweep{before}();
  for i in Points where i + {n} <= max(Points) {{ lift {{ z[i + {n}] := sample given{n}(i) }} }};
"""


def measure(scratch: Path, rounds: int) -> Iterator[Figure]:
    if os.name == "nt":
        raise SystemExit("The checking suite needs a child process's CPU time, which Python lacks on Windows.")
    examples = sorted(MODELS.glob("*.sfl"))
    for example, seconds in zip(examples, best_check_seconds(examples, scratch, rounds), strict=True):
        yield Figure(f"models/{example.name}", seconds, "s of CPU", at_most=1)

    programs = [scratch / f"steps{count}.sfl" for count in (0, FEW, MANY)]
    for path, count in zip(programs, (0, FEW, MANY), strict=True):
        path.write_text(generated(count), encoding="utf-8")
    start, few, many = best_check_seconds(programs, scratch, rounds)
    each = {FEW: (few - start) / (2 * FEW), MANY: (many - start) / (2 * MANY)}
    for count, seconds in each.items():
        yield Figure(f"{2 * count} more definitions", seconds * 1e3, "ms each")
    yield Figure("a definition among many / among few", each[MANY] / each[FEW], "times", at_most=1.5)


def generated(steps: int) -> str:
    return _MODEL + "".join(_STEP.format(n=n + 1, before=n) for n in range(steps))


def best_check_seconds(programs: Sequence[Path], scratch: Path, rounds: int) -> list[float]:
    """Each program's least CPU time, which other work on the machine disturbs less than it does the clock."""
    _check_seconds(programs[0], scratch)  # writes the byte code
    timings = [[_check_seconds(program, scratch) for program in programs] for _ in range(rounds)]
    return [min(column) for column in zip(*timings, strict=True)]


def _check_seconds(program: Path, scratch: Path) -> float:
    # An installed package has its byte code, so that is kept even where the environment asks for none.
    variables = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    before = os.times()
    command = [sys.executable, "-m", "shuffle", "check", str(program)]
    subprocess.run(command, cwd=scratch, env=variables, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system
