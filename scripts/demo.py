"""Check, extract and run the Gaussian mixture, installing Shuffle first if need be."""

import sys

from environment import ROOT, call, install

STEPS = (
    "check models/gmm.sfl",
    "extract models/gmm.sfl -o build/gmm_infer.py",
    "run models/gmm.sfl --data models/gmm.json --chains 1 --draws 4000 --seed 1",
)

if __name__ == "__main__":
    install(development=False)
    (ROOT / "build").mkdir(exist_ok=True)
    for step in STEPS:
        print(f"\n$ shuffle {step}", flush=True)
        if status := call("shuffle", *step.split()):
            sys.exit(status)
