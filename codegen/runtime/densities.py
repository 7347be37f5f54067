"""The model of a density program: its data, its density in free coordinates, and its chains."""

import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codegen.runtime.loading import _lacking, _read_array, _refuse
from codegen.runtime.schema import DataError, RunError
from codegen.runtime.snapshots import copies_of, put_back
from codegen.runtime.workspace import Workspace

OUT_OF_ROOM = "more room is needed"
STARTING_TRIES = 100


class DensityLayout(NamedTuple):
    """A shape is a function of the data."""

    loading: tuple[Any, ...]  # in order: a function to run, or a datum's name, identifier, wholeness and shape
    dimension: Any
    outputs: tuple[tuple[str, bool, Any], ...]  # name, wholeness and shape; the parameters come first
    parameter_count: int
    functions: dict[str, Any]
    chains: dict[str, Any]
    faults: tuple[tuple[str, str, int, int], ...]  # message, file, line, and how many indices go with it
    lasting: tuple[str, ...]  # the arrays and generators that carry anything from one call to the next
    rooms: tuple[str, ...]  # the capacities that grow on demand
    tables: dict[str, Any]


class DensityRunner(Workspace):
    _layout: DensityLayout

    def __init__(
        self,
        data: Mapping[str, Any] | None = None,
        rng: Any = None,
        warmup: int = 1000,
        thin: int = 1,
        jit: bool = True,
    ) -> None:
        super().__init__(self._layout.tables, rng, jit)
        self.warmup, self.thin, self._arguments["clock"][1] = warmup, thin, warmup
        # Results have a stream of their own, so that the chain does not depend on when they are worked out.
        self._arguments["results_rng"] = np.random.default_rng(self._arguments["rng"].integers(2**63, size=4))
        unused = dict(data or {})
        for item in self._layout.loading:
            if not callable(item):
                self._read(unused, *item)
                continue
            try:
                # Every chain must see the same transformed data, so its draws have one fixed seed.
                self._run(item, rng=np.random.default_rng(self._layout.loading.index(item)), must_pass=True)
            except RunError as failure:
                name = str(failure).partition("`")[2].partition("`")[0]
                raise DataError(f"{failure} (line {failure.line} of {failure.file})", name) from None
        self.notes = tuple(f"the program does not read {name!r}" for name in unused)
        (self.dimension,) = map(int, self._apply(self._layout.dimension))
        self.shapes = {name: tuple(map(int, self._apply(shape))) for name, _, shape in self._layout.outputs}
        self._arguments["chain_position"] = np.full(self.dimension, math.nan)

    def _read(self, unused: dict[str, Any], name: str, identifier: str, whole: bool, shape_of: Any) -> None:
        shape = tuple(map(int, self._apply(shape_of)))
        if name not in unused and 0 not in shape:
            raise _lacking(f"the data has no value for {name}", name, unused)
        array = _read_array(name, unused.pop(name, []))
        if array.shape != shape and (array.size or 0 not in shape):
            raise DataError(f"{name} is declared with shape {shape}, but the data has shape {array.shape}", name)
        _refuse(name, array, np.full(array.shape, array.dtype == object), "a number is needed")
        array = array.astype(np.float64).reshape(shape)
        _refuse(name, array, whole & ((array != np.floor(array)) | (abs(array) >= 2**31)), "an int is needed")
        array = np.array(array, np.int64 if whole else np.float64, order="C")
        self._arguments[identifier] = array if shape else array[()]

    def _run(self, function: Any, *args: Any, must_pass: bool = False, **options: Any) -> Any:
        """Call a function, starting it again with more room for as long as it asks for that."""
        while True:
            generator = options.get("rng", self._arguments["rng"])
            before = (self.snapshot(), generator.bit_generator.state) if self._layout.rooms else None
            self._argument("fault", {}).fill(0)
            try:
                result = self._apply(function, *args, **options)
            except RunError as failure:
                if str(failure) != OUT_OF_ROOM or before is None:
                    raise
                self.restore(before[0])
                generator.bit_generator.state = before[1]
            else:
                if must_pass and result == -math.inf:
                    raise self._fault()
                return result

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """A copy of all that the chain's future depends on."""
        return copies_of("chain", {name: self._arguments.get(name) for name in self._layout.lasting})

    def restore(self, snapshot: Mapping[str, NDArray[Any]], *, exactly: bool = True) -> None:
        """With `exactly=False`, take only the position and the generators, and warm up again."""
        portable = ("chain/chain_position", "chain/rng", "chain/results_rng")
        kept = {key: array for key, array in snapshot.items() if exactly or key in portable}
        # The other arrays are made afresh when they are next needed, at the present capacities.
        for name in self._tables.keys() - self._layout.rooms:
            if exactly or name not in self._layout.lasting:
                self._arguments.pop(name, None)
        put_back("chain", kept, lambda name: self._argument(name, {}))

    def _fault(self, lead: str = "") -> RunError:
        which, *at = self._arguments["fault"]
        if not which:
            return RunError(f"{lead}the density or its gradient is not finite")
        message, file, line, rank = self._layout.faults[which - 1]
        place = f" at [{','.join(str(index + 1) for index in at[:rank])}]" if rank else ""
        return RunError(lead + message + place, file, line)

    def _coordinates(self, position: Any) -> NDArray[np.float64]:
        array = np.array(position, np.float64)
        if array.shape != (self.dimension,):
            raise ValueError(f"a position has {self.dimension} coordinates, not shape {array.shape}")
        return array

    def log_density(self, position: Any) -> float:
        """With the Jacobian, and up to a constant."""
        return float(self._run(self._layout.functions["log_density"], self._coordinates(position), jit=True))

    def gradient(self, position: Any) -> NDArray[np.float64]:
        gradient = np.zeros(self.dimension)
        self._run(self._layout.functions["gradient"], self._coordinates(position), gradient, jit=True, must_pass=True)
        return gradient

    def _parameter_names(self) -> list[str]:
        return list(self.shapes)[: self._layout.parameter_count]

    def constrain(self, position: Any) -> dict[str, NDArray[Any]]:
        values = np.zeros(sum(math.prod(self.shapes[name]) for name in self._parameter_names()))
        self._run(self._layout.functions["constrain"], self._coordinates(position), values, must_pass=True)
        return {name: rows[0] for name, rows in self._split(values[None], self._parameter_names()).items()}

    def unconstrain(self, parameters: Mapping[str, Any]) -> NDArray[np.float64]:
        for name in self._parameter_names():
            if name not in parameters or np.shape(parameters[name]) != self.shapes[name]:
                raise DataError(f"{name} needs a value of shape {self.shapes[name]}", name)
        values = np.concatenate([[], *(np.ravel(parameters[name]) for name in self._parameter_names())])
        position = np.zeros(self.dimension)
        self._run(self._layout.functions["unconstrain"], values, position, must_pass=True)
        again = self.constrain(position)
        for name in (n for n in again if not np.allclose(again[n], parameters[n], rtol=1e-6, atol=1e-8)):
            raise DataError(f"{name} does not meet its constraint", name)
        return position

    def _split(self, rows: NDArray[np.float64], names: Iterable[str]) -> dict[str, NDArray[Any]]:
        arrays, start, wanted = {}, 0, set(names)
        for name, whole, _ in self._layout.outputs:
            stop = start + math.prod(self.shapes[name])
            if name in wanted:
                arrays[name] = (
                    rows[:, start:stop].reshape(len(rows), *self.shapes[name]).astype(np.int64 if whole else np.float64)
                )
            start = stop
        return arrays

    def _start(self) -> None:
        """As in Stan: uniform on (-2, 2) in each free coordinate, until the density and its gradient are finite."""
        gradient = np.zeros(self.dimension)
        for _ in range(STARTING_TRIES):
            position = self._arguments["rng"].uniform(-2, 2, self.dimension)
            if math.isfinite(self._run(self._layout.functions["gradient"], position, gradient) + gradient.sum()):
                self._arguments["chain_position"][:] = position
                return
        raise self._fault(f"no start was found in {STARTING_TRIES} tries: ")

    def draw(
        self,
        name: str = "nuts",
        draws: int = 1000,
        warmup: int | None = None,
        thin: int | None = None,
        keep: Iterable[str] | None = None,
    ) -> dict[str, NDArray[Any]]:
        """Draws by "nuts" or "metropolis". A later call continues the chain."""
        warmup, thin = self.warmup if warmup is None else warmup, self.thin if thin is None else thin
        kept = list(self.shapes if keep is None else [keep] if isinstance(keep, str) else keep)
        if strangers := [variable for variable in kept if variable not in self.shapes]:
            raise RunError(f"the program has no result {strangers[0]!r}")
        if min(operator.index(draws), operator.index(thin), operator.index(warmup) + 1) < 1:
            raise ValueError("draws and thin must be at least 1, and warmup at least 0")
        self._arguments["clock"][1] = warmup
        self.warm_up(name, warmup)
        positions = np.empty((draws, self.dimension))
        self._run(self._layout.chains[name], positions, jit=True, steps=thin)
        results = self.generate(positions)
        return {variable: results[variable] for variable in (*kept, "lp__")}

    def generate(self, positions: Any) -> dict[str, NDArray[Any]]:
        """Every result at each row of free coordinates, and the log density as "lp__"."""
        positions = np.array(positions, np.float64).reshape(len(positions), self.dimension)
        results = np.empty((len(positions), sum(map(math.prod, self.shapes.values())) + 1))
        generate, rng = self._layout.functions["generate"], self._arguments["results_rng"]
        self._run(generate, positions, results, len(positions), jit=True, rng=rng, must_pass=True)
        return self._split(results, self.shapes) | {"lp__": results[:, -1].copy()}

    def can_pause(self, name: str) -> bool:
        return True

    def warm_up(self, name: str, steps: int) -> int:
        """Take up to `steps` more steps of warm-up. Returns how many remain."""
        if name not in self._layout.chains:
            raise RunError(f"there is no method {name!r}; there are {' and '.join(self._layout.chains)}")
        if np.isnan(self._arguments["chain_position"]).any():
            self._start()
        clock = self._arguments["clock"]
        if (steps := min(steps, int(clock[1] - clock[0]))) > 0:
            self._run(self._layout.chains[name], np.empty((1, self.dimension)), jit=True, steps=steps)
        return max(int(clock[1] - clock[0]), 0)
