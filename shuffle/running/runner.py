"""The steps of a run: load the data into a model, run the chains, and collect the result."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.running.cache import import_module
from shuffle.running.options import RunOptions
from shuffle.running.plan import Plan
from shuffle.running.result import Result
from shuffle.running.variables import LOG_WEIGHT, Variable
from typing_rules.problems import NOWHERE, Problem, Rejected, Span
from typing_rules.types import Kind

_WARNING = "warning: "


def run(plan: Plan, options: RunOptions) -> Result:
    """Raises Rejected if the data does not fit or a chain fails."""
    seed = secrets.randbits(32) if options.seed is None else int(options.seed)
    module, exact = import_module(plan.module), plan.kind is Kind.DENSITY
    with _as_problems(plan):
        models = [
            module.Model(plan.dataset.values, rng=np.random.default_rng(s), warmup=options.warmup, thin=options.thin)
            for s in np.random.SeedSequence(seed).spawn(1 if exact else options.chains)
        ]
        variables = _kept(plan, plan.describe(models[0]), options)
        marginals = models[0].probabilities(plan.entry) if exact else {}
        keep = list(variables) if options.keep else None
        chains = [{} if exact else model.draw(plan.entry, options.draws, keep=keep) for model in models]
    arrays = {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
    draws = {} if exact else {name: arrays[name] for name in variables}
    if plan.kind is Kind.ESTIMATOR:
        draws[LOG_WEIGHT] = _usable_weights(plan, arrays[LOG_WEIGHT])
    notes = (*plan.dataset.notes, *getattr(models[0], "notes", ()))
    doubts = [Problem("data", NOWHERE, note.removeprefix(_WARNING)) for note in notes if note.startswith(_WARNING)]
    return Result(
        entry=plan.entry,
        kind=plan.kind,
        options=options,
        seed=seed,
        variables=variables,
        draws=draws,
        statistics={name: array for name, array in arrays.items() if name not in draws},
        marginals={name: marginals[name] for name in variables} if exact else {},
        observed=plan.observed,
        estimates_evidence=plan.estimates_evidence,
        divergences=sum(getattr(model, "divergences", 0) for model in models),
        notes=tuple(note for note in notes if not note.startswith(_WARNING)),
        setup_warnings=(*doubts, *plan.warnings),
        writers=plan.writers,
    )


def _kept(plan: Plan, variables: Mapping[str, Variable], options: RunOptions) -> dict[str, Variable]:
    if strays := [name for name in options.keep if name not in variables]:
        message = f"{strays[0]!r} cannot be kept, as it is not among the results"
        raise Rejected(Problem("entry", plan.span, message, hint=f"they are: {', '.join(variables) or 'none'}"))
    return {name: variable for name, variable in variables.items() if not options.keep or name in options.keep}


@contextmanager
def _as_problems(plan: Plan) -> Iterator[None]:
    module = import_module(plan.module)
    try:
        yield
    except module.DataError as error:
        raise Rejected(plan.dataset.blame(error)) from None
    except module.RunError as error:
        span = Span(error.file, error.line, 1, error.line, 1) if error.line else plan.span
        raise Rejected(Problem("run", span, str(error), hint=plan.dataset.unused_hint())) from None
    except MemoryError as error:
        hint = "check the domains' sizes, take fewer draws, or keep fewer variables"
        raise Rejected(Problem("run", NOWHERE, f"the run does not fit in memory. {error}".strip(), hint=hint)) from None


def _usable_weights(plan: Plan, log_weights: NDArray[Any]) -> NDArray[Any]:
    if np.isfinite(log_weights.max()):
        return log_weights
    if np.isneginf(log_weights.max()):
        message = f"all {log_weights.size:,} particles of {plan.entry} have weight zero"
        hint = "the data is impossible under the model, or too unlikely for so few draws"
    else:
        message = f"a particle of {plan.entry} has an infinite or undefined weight"
        hint = "look for data on the edge of a distribution's support"
    raise Rejected(Problem("run", plan.span, message, hint=hint))
