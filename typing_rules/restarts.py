"""Which `fix` terms may continue one chain from call to call, and which must start a new one each time.

A continued chain stays at its target only if that target never changes and nothing else touches its state.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from typing_rules.expressions import Expr
from typing_rules.model import Model
from typing_rules.notation import show
from typing_rules.reads import variables_read
from typing_rules.sets import by_variable
from typing_rules.terms import Branch, Call, Definition
from typing_rules.types import Kind
from typing_rules.verdict import Claim, Derivation, Obligation, Status

_ENCLOSURES = {
    "for": "it is inside a `for`",
    "lift": "it is inside a `lift`",
    "elift": "it is inside an `elift`",
}


@dataclass(frozen=True)
class _Chain:
    fix: Derivation
    watched: frozenset[str]  # variables that nothing else may write


@dataclass(frozen=True)
class _Summary:
    writes: frozenset[str] = frozenset()
    continuing: Mapping[int, _Chain] = field(default_factory=dict)  # by the `id` of the term


class Restarts:
    """Definitions are added in order, and each is summarised once."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._summaries: dict[str, _Summary] = {}
        self._stopped: list[tuple[Derivation, str]] = []

    def continuing(self, entry: str) -> frozenset[int]:
        return frozenset(self._summaries.get(entry, _Summary()).continuing)

    def add(self, definition: Definition, derivation: Derivation) -> list[Obligation]:
        """Gives an obligation for each `fix` that this definition makes restart."""
        self._stopped = []
        summary = self._summary(derivation)
        if definition.recursive:
            summary = self._stop_all(summary, "it is inside a `rec`")
        self._summaries[definition.name] = summary
        return [_convergence(definition, fix, why) for fix, why in self._stopped]

    def _summary(self, derivation: Derivation) -> _Summary:
        term, type_ = derivation.term, derivation.type
        if type_.kind is Kind.DENSITY:
            return _Summary()
        writes = frozenset(by_variable(type_.targets))
        parts = [self._summary(premise) for premise in derivation.premises]
        continuing = self._undisturbed(parts)
        if derivation.rule == "fix":
            continuing[id(term)] = _Chain(derivation, writes | frozenset(by_variable(type_.given)))
        elif derivation.rule == "call" and isinstance(term, Call):
            continuing = self._also_watching(self._summaries.get(term.name, _Summary()).continuing, term.args)
        elif derivation.rule == "if" and isinstance(term, Branch):
            continuing = self._also_watching(continuing, (term.condition,))
        summary = _Summary(writes, continuing)
        if derivation.rule in _ENCLOSURES:
            return self._stop_all(summary, _ENCLOSURES[derivation.rule])
        return self._stop_all(summary, "each particle runs it") if type_.kind is Kind.ESTIMATOR else summary

    def _undisturbed(self, parts: list[_Summary]) -> dict[int, _Chain]:
        continuing = {}
        for position, part in enumerate(parts):
            others = frozenset[str]().union(*(other.writes for n, other in enumerate(parts) if n != position))
            for key, chain in part.continuing.items():
                if clash := sorted(chain.watched & others):
                    self._stopped.append((chain.fix, f"another step also writes `{clash[0]}`"))
                else:
                    continuing[key] = chain
        return continuing

    def _also_watching(self, chains: Mapping[int, _Chain], deciding: Iterable[Expr]) -> dict[int, _Chain]:
        """Arguments and conditions can choose the chain's target, so what they read must hold still too."""
        read = frozenset(name for expr in deciding for name in variables_read(self._model, expr))
        return {key: _Chain(chain.fix, chain.watched | read) for key, chain in chains.items()}

    def _stop_all(self, summary: _Summary, why: str) -> _Summary:
        self._stopped += [(chain.fix, why) for chain in summary.continuing.values()]
        return _Summary(summary.writes)


def _convergence(definition: Definition, fix: Derivation, why: str) -> Obligation:
    return Obligation(
        Claim.CONVERGENCE,
        Status.ASSUMED,
        fix.term.span,
        definition.name,
        f"one warm-up of this chain gives {show(fix.type)}",
        f"within `{definition.name}`, the warm-up is long enough for this chain to forget where it started",
        f"the chain cannot continue from call to call, since {why}; it runs its whole warm-up each time, and is only "
        "as right as that number of steps",
    )
