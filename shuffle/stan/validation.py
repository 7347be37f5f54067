"""Validating one compilation: at random points, each pass must keep the density that it was given."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codegen.stan.program import DensityProgram

Floats = NDArray[np.float64]
CLAIMS = ("increments", "reparameterisation", "constants", "gradient")
_POINTS = 12
_DATA_TRIES = 60
_MOST_COORDINATES = 300  # a Jacobian by differences takes two evaluations for each
_STEP = 1e-5


class Validation(NamedTuple):
    points: int
    failures: dict[str, str]  # by claim


def validate(source: str, program: DensityProgram, data: Mapping[str, Any] | None = None) -> Validation | None:
    """On the data, or else on small data made up to fit the declarations. None if no point has a finite density."""
    module = ModuleType("validated")
    exec(compile(source, "<validated>", "exec"), vars(module))
    rng = np.random.default_rng(0)
    for attempt in range(_DATA_TRIES if data is None else 1):
        try:
            model = module.Model(data, jit=False) if data is not None else _with_made_up_data(module, rng, attempt)
            if model.dimension <= _MOST_COORDINATES and (outcome := _Trial(model, program, rng).run()).points > 1:
                return outcome
        except (module.DataError, module.RunError):
            continue
    return None


def _with_made_up_data(module: ModuleType, rng: np.random.Generator, attempt: int) -> Any:
    """Each datum in turn takes the first kind of value that its declared constraints accept."""
    common = (3, 2, 4)[attempt % 3]

    class MadeUp(module.Model):  # type: ignore[misc, name-defined]
        def _read(self, unused: dict[str, Any], name: str, identifier: str, whole: bool, shape_of: Any) -> None:
            shape = tuple(map(int, self._apply(shape_of)))
            loading = self._layout.loading
            following = loading[
                next(n for n, item in enumerate(loading) if not callable(item) and item[0] == name) + 1 :
            ]
            for value in _candidates(shape, whole, common, attempt, rng):
                super()._read({name: value}, name, identifier, whole, shape_of)
                if not following or not callable(following[0]) or self._run(following[0]) > -math.inf:
                    return

    return MadeUp({}, jit=False)


def _candidates(
    shape: tuple[int, ...], whole: bool, common: int, attempt: int, rng: np.random.Generator
) -> Iterator[Any]:
    if whole and not shape:
        yield from (common if attempt < 6 else rng.integers(1, 7), 1, 2, 0, 5, 12, 100)
    elif whole:
        wide, ones = rng.integers(1, common + 1, shape), np.ones(shape)
        options = [wide, rng.integers(0, 2, shape), ones, common * ones]
        yield from options if not attempt else [options[n] for n in rng.permutation(4)]
    else:
        unit = rng.uniform(0.1, 0.9, shape)
        rows = np.atleast_1d(unit)
        ordered, simplex = (rows.cumsum(axis=-1), rows / rows.sum(axis=-1, keepdims=True))
        yield from (
            unit + attempt % 2,
            unit,
            ordered.reshape(shape),
            simplex.reshape(shape),
            -unit,
            10 * unit + 1,
            100 * unit + 100,
        )


class _Trial:
    def __init__(self, model: Any, program: DensityProgram, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        masks = [np.ones(model.shapes[parameter.array.data.name], bool) for parameter in program.parameters]
        for mask, parameter in zip(masks, program.parameters, strict=True):
            if parameter.shape == "simplex":
                mask[..., -1] = False
        self._free = np.concatenate([np.zeros(0, bool), *(mask.ravel() for mask in masks)])

    def _call(self, role: str, *args: Any) -> float:
        return float(self._model._run(self._model._layout.functions[role], *args))

    def _constrained(self, position: Floats) -> tuple[Floats, float]:
        values = np.zeros(len(self._free))
        return values, self._call("constrain", position, values)

    def run(self) -> Validation:
        failures: dict[str, str] = {}
        dropped: list[tuple[float, float]] = []
        for attempt in range(4 * _POINTS):
            position = self._rng.uniform(-1, 1, self._model.dimension) * (2 if attempt % 2 == 0 else 0.7)
            values, log_jacobian = self._constrained(position)
            written = self._call("written", values, log_jacobian)
            if not abs(written) < 1e12:
                continue
            incrementing, unconstrained = (
                self._call("incrementing", values, log_jacobian),
                self._call("unconstrained", position),
            )
            comparisons = [
                ("increments", incrementing, written, 1e-9),
                ("reparameterisation", unconstrained, incrementing, 1e-9),
                *self._slopes(position, log_jacobian if len(dropped) < 3 else None),
            ]
            dropped.append((unconstrained, self._call("log_density", position)))
            comparisons.append(("constants", dropped[-1][1] + dropped[0][0], dropped[0][1] + unconstrained, 1e-9))
            for claim, found, wanted, tolerance in comparisons:
                if not abs(found - wanted) <= tolerance * (
                    1 + abs(wanted) + abs(written) * (tolerance < 1e-6) + abs(dropped[0][0]) * 1e-4
                ):
                    failures.setdefault(claim, f"it gives {found:.10g} where {wanted:.10g} is right")
            if len(dropped) == _POINTS:
                break
        return Validation(len(dropped), failures)

    def _slopes(self, position: Floats, log_jacobian: float | None) -> Iterator[tuple[str, float, float, float]]:
        if log_jacobian is not None and len(position):
            columns = [
                _slope(lambda u: self._constrained(u)[0][self._free], position, axis) for axis in np.eye(len(position))
            ]
            yield "reparameterisation", log_jacobian, float(np.linalg.slogdet(np.array(columns))[1]), 1e-4
        gradient, direction = np.zeros(len(position)), self._rng.normal(size=len(position))
        value = self._call("gradient", position, gradient)
        yield "gradient", value, self._call("log_density", position), 1e-9
        coarse, fine = (_slope(lambda u: self._call("log_density", u), position, direction * k) / k for k in (1, 0.25))
        # Across a kink or a jump, and where rounding swamps them, differences say nothing.
        if abs(coarse - fine) <= 1e-5 * (1 + abs(fine)) and abs(value) * 1e-10 <= 1e-5 * (1 + abs(fine)):
            yield "gradient", float(gradient @ direction), fine, 1e-4


def _slope(function: Callable[[Floats], Any], position: Floats, direction: Floats) -> Any:
    return (function(position + _STEP * direction) - function(position - _STEP * direction)) / (2 * _STEP)
