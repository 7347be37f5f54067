"""Time the checker, and extracted code beside hand-written peers, in one run and on one thread."""

import argparse
import platform
import sys
import tempfile
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

from benchmarks import checking, mixture
from benchmarks.measuring import Figure

# A suite takes a scratch folder and the number of rounds.
SUITES: dict[str, Callable[[Path, int], Iterable[Figure]]] = {"checking": checking.measure, "mixture": mixture.measure}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of: {', '.join(SUITES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=9, help="report the best of this many timings (default: 9)")
    options = parser.parse_args()
    if unknown := [name for name in options.suites if name not in SUITES]:
        parser.error(f"there is no suite {unknown[0]!r}; choose from: {', '.join(SUITES)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")

    versions = f"Python {platform.python_version()}, numba {version('numba')}, numpy {version('numpy')}"
    print(f"{platform.machine()}, {versions}; best of {options.rounds}")
    missed = False
    for name in options.suites or SUITES:
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            for figure in SUITES[name](Path(scratch), options.rounds):
                print(f"  {figure}", flush=True)
                missed |= figure.missed
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
