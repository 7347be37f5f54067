"""What every suite shares: extracting a model, timing rivals fairly, and reporting a figure."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import shuffle
from shuffle.running.cache import import_module

MODELS = Path(__file__).resolve().parent.parent / "models"
_SHORTEST_TIMING = 0.05  # seconds


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        return self.at_most is not None and self.value > self.at_most

    def __str__(self) -> str:
        target = "" if self.at_most is None else f"  (at most {self.at_most:g}: {'MISSED' if self.missed else 'met'})"
        return f"{self.name:<62}{self.value:>12,.2f} {self.unit}{target}"


def extracted(model: str, module: Path, optimize: bool = True) -> ModuleType:
    """An example's module, exactly as a user would extract it."""
    shuffle.load(MODELS / model).extract(module, optimize=optimize)
    return import_module(module)


def best_seconds(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each rival's least time a call. They take turns, so that a busy spell on the machine hits them alike."""
    calls = {}
    for name, rival in rivals.items():
        rival()  # compiles
        calls[name] = math.ceil(_SHORTEST_TIMING / _seconds(rival, 1))
    timings = [{name: _seconds(rival, calls[name]) for name, rival in rivals.items()} for _ in range(rounds)]
    return {name: min(timing[name] for timing in timings) for name in rivals}


def _seconds(rival: Callable[[], object], calls: int) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        rival()
    return (time.perf_counter() - start) / calls
