"""What one trial of the arithmetic test comes to, in any language."""

from typing import NamedTuple

STATUSES = ("right", "wrong", "false-error", "refused", "skipped")
FAILURES = ("wrong", "false-error")


class Outcome(NamedTuple):
    """`refused` is a stated limit, or an honest word that digits were lost.

    The first line of `detail` names the kind of a failure: the long mode groups by it, with its numbers left out.
    `program` is the text, then a line `--- data`, then the data.
    """

    status: str
    detail: str
    program: str
