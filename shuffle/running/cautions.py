"""Plain-word warnings for draws that should not be trusted."""

from collections.abc import Iterator

import numpy as np

from shuffle.running.estimates import Estimates
from shuffle.running.variables import Variable
from typing_rules.problems import NOWHERE, Problem

HIGH_R_HAT = 1.01
GROSS_R_HAT = 1.1
_FEWEST_EFFECTIVE = 100  # a chain, or in all for weighted particles
_CHANCE_SHARE = 0.05  # so many of a large array's elements may pass a threshold by chance


def about_draws(variable: Variable, estimates: Estimates, chains: int) -> Iterator[Problem]:
    def name_at(position: np.intp) -> str:
        return variable.element_names(np.array([position]))[0]

    if not np.isfinite(estimates.mean).all():
        message = f"some draws of {name_at(np.isfinite(estimates.mean).argmin())} are infinite or undefined"
        yield Problem("draws-not-finite", NOWHERE, message)
    r_hat, ess = estimates.r_hat, estimates.ess_bulk
    if r_hat is None or ess is None:
        return
    if (r_hat > HIGH_R_HAT).mean() > _CHANCE_SHARE or (r_hat > GROSS_R_HAT).any():
        worst = np.nanargmax(r_hat)
        size = f"{r_hat[worst]:.3f}" if np.isfinite(r_hat[worst]) else "infinite"
        who = "the chains" if chains > 1 else "the two halves of the chain"
        message = f"{who} disagree about {variable.name}: R-hat is {size} for {name_at(worst)}, above {HIGH_R_HAT}"
        hint = "take more warm-up and draws; in a mixture, the same groups may just be numbered differently"
        yield Problem("r-hat", NOWHERE, message, hint=hint)
    elif (ess < _FEWEST_EFFECTIVE * chains).mean() > _CHANCE_SHARE:
        worst = np.nanargmin(ess)
        message = f"the draws of {name_at(worst)} are worth only {ess[worst]:.0f} independent ones"
        yield Problem("low-ess", NOWHERE, message, hint=f"take more draws, for at least {_FEWEST_EFFECTIVE} a chain")


def about_divergences(count: int) -> Iterator[Problem]:
    if count:
        trajectories = "trajectory" if count == 1 else "trajectories"
        message = f"{count:,} `nuts` {trajectories} diverged, so the draws may miss a narrow part of the posterior"
        hint = "write a value whose scale is unknown as that scale times a standard one, or take more warm-up"
        yield Problem("divergences", NOWHERE, message, hint=hint)


def about_weights(effective: float, particles: int) -> Iterator[Problem]:
    if effective < _FEWEST_EFFECTIVE:
        message = f"the {particles:,} weighted particles are worth only {effective:.1f} independent draws"
        yield Problem("low-ess", NOWHERE, message, hint="take more draws, or propose closer to the posterior")
