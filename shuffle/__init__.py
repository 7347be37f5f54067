"""Shuffle: typed, hand-written Bayesian inference.

program = shuffle.load("gmm.sfl")
program.check().ok
program.extract("gmm_infer.py")
program.run({"x": xs, "Clusters": 3}, seed=1).draws
"""

from shuffle.api import AssumptionWarning, Program, load
from shuffle.checking import Check
from shuffle.data_sources import DataFile
from shuffle.explaining import Explanation
from shuffle.spot_check.outcome import SpotCheckFailed
from typing_rules.problems import Problem, Rejected

__version__ = "0.1.0"
__all__ = [
    "AssumptionWarning",
    "Check",
    "DataFile",
    "Explanation",
    "Problem",
    "Program",
    "Rejected",
    "SpotCheckFailed",
    "load",
]
