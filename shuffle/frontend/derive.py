"""`derive`: a conditional density written out from the model's laws. The checker does not trust what this writes."""

from __future__ import annotations

from collections.abc import Sequence

from typing_rules.expressions import TRUE, Binder, Param, substitute, unused_name
from typing_rules.model import LawDefinition, Model
from typing_rules.problems import Span
from typing_rules.sets import Difference, Slice, Union, variables_of
from typing_rules.terms import Branch, Call, Divide, Integrate, Multiply, One, Product, Term
from typing_rules.types import Type


def derive(model: Model, params: tuple[Binder, ...], declared: Type, span: Span) -> Term:
    order: dict[str, None] = {}
    seen = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for law in model.laws_of(name):
                for parent in variables_of(law.type.given):
                    visit(parent)
            order[name] = None

    named = Union((declared.targets, declared.given))
    for name in variables_of(named):
        visit(name)
    taken = {p.name for p in params}
    joint = _product([_all_of(law, taken, span) for name in order for law in model.laws_of(name)], span)
    joint = Integrate(joint, Difference(Union(tuple(map(Slice, order))), named), span=span)
    return Divide(joint, Integrate(joint, declared.targets, span=span), span=span)


def _product(factors: Sequence[Term], span: Span) -> Term:
    if len(factors) <= 1:
        return factors[0] if factors else One(span=span)
    half = len(factors) // 2
    return Multiply(_product(factors[half:], span), _product(factors[:half], span), span=span)


def _all_of(law: LawDefinition, taken: set[str], span: Span) -> Term:
    binders = [Binder(unused_name(p.name, taken), p.domain, span=span) for p in law.params]
    args = tuple(Param(b.name, span=span) for b in binders)
    guard = substitute(law.type.constraint, {p.name: a for p, a in zip(law.params, args, strict=True)})
    term: Term = Call(law.name, args, span=span)
    for binder in reversed(binders):
        term, guard = Product(binder, guard, term, span=span), TRUE
    return term if guard == TRUE else Branch(guard, term, One(span=span), span=span)
