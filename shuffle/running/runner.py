"""The steps of a run: choose the entry, gather the data, extract, run the chains, and collect the result."""

import secrets
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shuffle.data import Dataset, gather
from shuffle.running.cache import cached_extraction, import_module
from shuffle.running.chains import Job, Output, run_chain, stack_chains
from shuffle.running.options import RunOptions
from shuffle.running.result import Result
from shuffle.running.variables import LOG_WEIGHT, Variable
from typing_rules.model import Model, Sort
from typing_rules.problems import NOWHERE, Problem, Rejected, Span
from typing_rules.sets import variables_of
from typing_rules.terms import Definition, Program
from typing_rules.types import Kind
from typing_rules.verdict import Verdict

_WARNING = "warning: "


def run(verdict: Verdict, source_hash: str, options: RunOptions) -> Result:
    """Raises Rejected if the program, the entry or the data cannot be run."""
    if not verdict.ok:
        raise Rejected(verdict.errors)
    model = verdict.program.model
    entry = _choose_entry(verdict.program, options.entry)
    keep = tuple(dict.fromkeys(options.keep))
    _check_entry(model, entry, keep)
    dataset = gather(model, options.data_files, options.data, options.assignments)
    path, warnings = cached_extraction(verdict, source_hash, entry.name, options.optimize)

    exact = entry.type.kind is Kind.DENSITY
    seed = secrets.randbits(32) if options.seed is None else int(options.seed)
    job = Job(path, dataset.values, entry.name, exact, keep, options.draws, options.warmup, options.thin)
    output = _run_chains(job, seed, options.chains, entry, dataset)
    variables = _reported_variables(model, output, keep)
    draws = {} if exact else {name: output.arrays[name] for name in variables}
    if entry.type.kind is Kind.ESTIMATOR:
        draws[LOG_WEIGHT] = _usable_weights(entry, output.arrays[LOG_WEIGHT])

    notes = (*dataset.notes, *output.notes)
    doubts = [Problem("data", NOWHERE, note.removeprefix(_WARNING)) for note in notes if note.startswith(_WARNING)]
    return Result(
        entry=entry.name,
        kind=entry.type.kind,
        options=options,
        seed=seed,
        variables=variables,
        draws=draws,
        marginals={name: output.arrays[name] for name in variables} if exact else {},
        observed=_observed_columns(model, entry, dataset.values),
        estimates_evidence=entry.name in verdict.estimate_evidence,
        divergences=output.divergences,
        notes=tuple(note for note in notes if not note.startswith(_WARNING)),
        setup_warnings=(*warnings, *doubts, *_ignored_evidence(model, entry, dataset)),
    )


def _choose_entry(program: Program, name: str | None) -> Definition:
    if name is None and program.definitions:
        name = list(program.definitions)[-1]
    if name is not None and name in program.definitions and not program.definitions[name].params:
        return program.definitions[name]
    runnable = ", ".join(d.name for d in program.definitions.values() if not d.params)
    hint = f"choose the entry from: {runnable}" if runnable else "add a definition with no parameters"
    if name is None:
        raise Rejected(Problem("entry", NOWHERE, "the program has a model but no definition to run", hint=hint))
    if name not in program.definitions:
        raise Rejected(Problem("entry", NOWHERE, f"the program has no definition {name!r} to run", hint=hint))
    span = program.definitions[name].span
    raise Rejected(Problem("entry", span, f"{name} has parameters, so it cannot be run by itself", hint=hint))


def _check_entry(model: Model, entry: Definition, keep: tuple[str, ...]) -> None:
    targets = variables_of(entry.type.targets)
    unbounded = [name for name in targets if model.declarations[name].value_type.sort is not Sort.FINITE]
    if entry.type.kind is Kind.DENSITY and unbounded:
        message = f"{entry.name} is a density over {unbounded[0]}, whose values cannot be listed in a table"
        raise Rejected(Problem("entry", entry.span, message, hint="run a sampler, a kernel or an estimator instead"))
    if entry.type.kind is Kind.ESTIMATOR and LOG_WEIGHT in targets:
        message = f"the variable {LOG_WEIGHT} has the name under which an estimator's weights are reported"
        raise Rejected(Problem("entry", model.declarations[LOG_WEIGHT].span, message, hint="rename the variable"))
    # Any other variable holds data, or a starting value that would pass for a draw.
    if strays := [name for name in keep if name not in targets]:
        message = f"{strays[0]!r} cannot be kept, as it is no target of {entry.name}"
        raise Rejected(Problem("entry", entry.span, message, hint=f"its targets are: {', '.join(targets) or 'none'}"))


def _run_chains(job: Job, seed: int, chains: int, entry: Definition, dataset: Dataset) -> Output:
    module = import_module(job.module)
    streams = np.random.SeedSequence(seed).spawn(chains)
    try:
        if job.exact:
            return run_chain(job, streams[0])
        return stack_chains((run_chain(job, stream) for stream in streams), chains)
    except module.DataError as error:
        raise Rejected(dataset.blame(error)) from None
    except module.RunError as error:
        span = Span(error.file, error.line, 1, error.line, 1) if error.line else entry.span
        raise Rejected(Problem("run", span, str(error), hint=dataset.unused_hint())) from None
    except MemoryError as error:
        hint = "check the domains' sizes, take fewer draws, or keep fewer variables"
        raise Rejected(Problem("run", NOWHERE, f"the run does not fit in memory. {error}".strip(), hint=hint)) from None


def _reported_variables(model: Model, output: Output, keep: tuple[str, ...]) -> dict[str, Variable]:
    variables = {}
    for declared in model.variables:
        name, value_type = declared.name, declared.value_type
        if name in output.targets and np.any(output.targets[name]) and (not keep or name in keep):
            axes, mask = declared.axes, np.asarray(output.targets[name])
            if value_type.sort is Sort.SIMPLEX:
                axes = (*axes, value_type.domain)
                mask = np.broadcast_to(mask[..., None], (*mask.shape, output.sizes[value_type.domain]))
            domain = value_type.domain if value_type.sort is Sort.FINITE else None
            variables[name] = Variable(name, axes, domain, mask, output.sizes, output.labels)
    return variables


def _usable_weights(entry: Definition, log_weights: NDArray[Any]) -> NDArray[Any]:
    if np.isfinite(log_weights.max()):
        return log_weights
    if np.isneginf(log_weights.max()):
        message = f"all {log_weights.size:,} particles of {entry.name} have weight zero"
        hint = "the data is impossible under the model, or too unlikely for so few draws"
    else:
        message = f"a particle of {entry.name} has an infinite or undefined weight"
        hint = "look for data on the edge of a distribution's support"
    raise Rejected(Problem("run", entry.span, message, hint=hint))


def _ignored_evidence(model: Model, entry: Definition, dataset: Dataset) -> Iterator[Problem]:
    """A supplied value looks like evidence, but only the entry's type says what is conditioned on."""
    given, targets = variables_of(entry.type.given), variables_of(entry.type.targets)
    for name in (declared.name for declared in model.variables):
        if name in dataset.values and name not in given:
            effect = "its value is at most a starting point" if name in targets else "its value has no effect"
            message = f"the data gives {name}, but {entry.name} is not conditioned on it: {effect}"
            yield Problem("data", entry.span, message)


def _observed_columns(
    model: Model, entry: Definition, data: Mapping[str, Any]
) -> dict[str, dict[str, NDArray[np.float64]]]:
    """By axis, the one-axis numeric variables that the entry is conditioned on."""
    columns: dict[str, dict[str, NDArray[np.float64]]] = {}
    for name in variables_of(entry.type.given):
        declared = model.declarations[name]
        if name in data and len(declared.axes) == 1 and not declared.value_type.domain:
            columns.setdefault(declared.axes[0], {})[name] = np.array(data[name], dtype=np.float64)
    return columns
