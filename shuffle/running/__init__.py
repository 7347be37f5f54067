"""Running one definition of a checked program on data."""

from shuffle.running.options import RunOptions
from shuffle.running.result import Result
from shuffle.running.runner import run
from shuffle.running.saving import check_output

__all__ = ["Result", "RunOptions", "check_output", "run"]
