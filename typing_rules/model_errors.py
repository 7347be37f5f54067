"""One constructor for each way in which a model can fail to define a distribution."""

from __future__ import annotations

from collections.abc import Sequence

from typing_rules.model import LawDefinition
from typing_rules.notation import show
from typing_rules.problems import Problem
from typing_rules.sets import by_variable


def cycle(variables: Sequence[str], links: Sequence[tuple[LawDefinition, str]]) -> Problem:
    names = ", ".join(f"`{name}`" for name in variables)
    subject = f"{names} depend on each other" if len(variables) > 1 else f"elements of {names} depend on each other"
    return Problem(
        "model-cycle",
        links[0][0].span,
        f"{subject}, and no order was found in which to draw them",
        tuple(
            (f"line {law.span.line}", f"{show(law.target)} is given {show(by_variable(law.type.given)[on])}")
            for law, on in links
        ),
        "A variable may depend only on variables drawn before it, or on elements that all lie to one side along "
        "an axis, such as `[t - 1]`. Everything that a law's type lists counts, whether or not its body reads it.",
    )
