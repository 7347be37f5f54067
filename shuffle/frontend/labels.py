"""Labels as values. Domains may share a label; the place where it is used says which one is meant."""

from __future__ import annotations

from shuffle.frontend.errors import did_you_mean
from shuffle.frontend.phrases import Phrase, unquoted
from shuffle.frontend.scope import Scope
from shuffle.reports.wording import listed
from typing_rules.expressions import Number
from typing_rules.model import BOOL, Sort


def is_label(phrase: Phrase, scope: Scope, expected: str = "") -> bool:
    """A name that is both a label and a declaration is the label only where just the label fits."""
    if phrase.form != "name" or phrase.text in scope.locals:
        return phrase.form == "string"
    domains = scope.names.domains
    declared = scope.names.declarations.get(phrase.text)
    if declared is None:
        return any(phrase.text in domain.labels for domain in domains.values())
    fits = not declared.axes and declared.value_type.sort is Sort.FINITE and declared.value_type.domain == expected
    return not fits and expected in domains and phrase.text in domains[expected].labels


def label_value(phrase: Phrase, scope: Scope, expected: str = "") -> Number:
    label, domains = unquoted(phrase), scope.names.domains
    if expected:
        home = domains[expected]
        if label not in home.labels:
            choices = f"its labels are {listed(home.labels)}" if home.labels else "the model gives it no labels"
            message = f"`{label}` is no label of {expected}"
            raise scope.error("unknown-label", phrase, message, did_you_mean(label, home.labels) or choices)
    else:
        homes = [BOOL] if phrase.text in BOOL.labels else [d for d in domains.values() if label in d.labels]
        if not homes:
            known = (known for domain in domains.values() for known in domain.labels)
            raise scope.error("unknown-label", phrase, f"no domain has the label `{label}`", did_you_mean(label, known))
        if len(homes) > 1:
            message = f"`{label}` is a label of {listed([home.name for home in homes])}, and nothing here says which"
            raise scope.error("ambiguous-label", phrase, message, "compare it with a value of one of those domains")
        home = homes[0]
    return Number(home.labels.index(label), phrase.text, span=scope.span(phrase))
