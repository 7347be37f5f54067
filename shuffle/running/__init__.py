"""Running a generated module on data, whichever front end made it. `plan` says what a front end supplies."""

from shuffle.running.options import RunOptions
from shuffle.running.plan import Plan
from shuffle.running.result import Result
from shuffle.running.runner import Interrupted, run
from shuffle.running.saving import check_output, check_plot
from shuffle.running.variables import Variable

__all__ = ["Interrupted", "Plan", "Result", "RunOptions", "Variable", "check_output", "check_plot", "run"]
