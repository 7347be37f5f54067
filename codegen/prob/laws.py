"""The functions through which a PROB module reads its distributions, made from the one table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from codegen.lowering import ir
from codegen.lowering.printing import normalised
from codegen.runtime.prob_draws import COUNTED_VALUES, LISTED_VALUES, POSITIVE_VALUES, REAL_VALUES
from typing_rules.distributions import FAMILIES, Range, Support


class _Extras(NamedTuple):
    """What truncation and proposals need beyond the table, as source over the parameters `a` and `b`."""

    values: int
    outline: str  # the least and the greatest value, a centre and a spread
    tail: str = ""  # the log mass below x, or if `upper` above it
    between: str = "draw_by_tails(m, rng, family, a, b, low, high, mass)"


_EXTRAS = {
    "flip": _Extras(LISTED_VALUES, "0.0, 1.0, a, 1.0"),
    "categorical": _Extras(LISTED_VALUES, "0.0, b - 1, row_moment(m, a, b, 1), 1.0"),
    "binomial": _Extras(
        COUNTED_VALUES,
        "0.0, a, a * b, sqrt(a * b * (1 - b))",
        "log_beta_tail(x + 0.5, a - x + 0.5, b if 0 < x < a else 1.0 * (x < 0), not upper)",
    ),
    "poisson": _Extras(
        COUNTED_VALUES,
        "0.0, math.inf, a, sqrt(a)",
        "log_gamma_tail(x + 0.5, math.inf if x < 0 else a if x < math.inf else 0.0, not upper)",
    ),
    "uniform": _Extras(
        REAL_VALUES,
        "a, b, (a + b) / 2, (b - a) / 3",
        "log((b - x if upper else x - a) / (b - a))",
        "low + (high - low) * rng.random()",
    ),
    "normal": _Extras(
        REAL_VALUES,
        "-math.inf, math.inf, a, b",
        "log_normal_cdf((a - x if upper else x - a) / b)",
        "a + b * draw_normal_between(rng, (low - a) / b, (high - a) / b)",
    ),
    "exponential": _Extras(
        POSITIVE_VALUES,
        "0.0, math.inf, 1 / a, 1 / a",
        "-a * x if upper else log_one_less_exp(-a * x)",
        "low - math.log1p(rng.random() * math.expm1(a * (low - high))) / a",
    ),
    "gamma": _Extras(POSITIVE_VALUES, "0.0, math.inf, a / b, sqrt(a) / b", "log_gamma_tail(a, b * x, upper)"),
    "beta": _Extras(
        REAL_VALUES, "0.0, 1.0, a / (a + b), sqrt(a * b / (a + b + 1)) / (a + b)", "log_beta_tail(a, b, x, upper)"
    ),
}
_SUPPORTS = {
    Support.BOOL: "x == 0 or x == 1",
    Support.FINITE: "0 <= x < b and x == int(x)",
    Support.UP_TO_FIRST: "0 <= x <= a and x == int(x)",
    Support.COUNT: "0 <= x < 2.0**62 and x == int(x)",
    Support.BETWEEN: "a <= x <= b",
    Support.REAL: "abs(x) < math.inf",
    Support.POSITIVE: "0 <= x < math.inf",
    Support.UNIT: "0 <= x <= 1",
}
RANGE_TESTS = {
    Range.REAL: "abs({0}) < math.inf",
    Range.POSITIVE: "0 < {0} < math.inf",
    Range.NON_NEGATIVE: "0 <= {0} < 1e15",
    Range.PROBABILITY: "0 <= {0} <= 1",
    Range.COUNT: "0 <= {0} < 1e15",
    Range.ABOVE_PREVIOUS: "a < {0} < math.inf",
}


def family_number(family: str) -> int:
    return 4 * list(_EXTRAS).index(family) + _EXTRAS[family].values


class _Source:
    """Python source, on which the table's formulas can do arithmetic."""

    def __init__(self, text: str, is_log_probability: bool = False) -> None:
        self.text, self.is_log_probability = text, is_log_probability

    def __str__(self) -> str:
        return f"({self.text})"

    def __neg__(self) -> _Source:
        return _Source(f"-{self}")

    def __mul__(self, other: Any) -> _Source:
        is_log = isinstance(other, _Source) and other.is_log_probability
        return _Source(f"times({self}, {other})" if is_log else f"{self} * {other}")


def _operator(form: str) -> Callable[[_Source, Any], _Source]:
    return lambda self, other: _Source(form.format(self, other))


for _name, _sign in {"add": "+", "sub": "-", "truediv": "/", "pow": "**"}.items():
    setattr(_Source, f"__{_name}__", _operator(f"{{0}} {_sign} {{1}}"))
    setattr(_Source, f"__r{_name}__", _operator(f"{{1}} {_sign} {{0}}"))


class _Primitives:
    _FORMS = {
        "log": "log({})",
        "log_probability": "log({})",
        "lgamma": "lgamma({})",
        "either": "{1} if {0} else {2}",
        "below": "1.0 if {} < {} else 0.0",
        "draw_uniform": "rng.random()",
        "draw_normal": "rng.standard_normal()",
        "draw_gamma": "draw_gamma(rng, 1.0 * {})",
        "draw_beta": "draw_beta(rng, {}, {})",
        "draw_poisson": "float(draw_poisson(rng, {}))",
        "draw_binomial": "float(rng.binomial(int({}), {}))",
        "draw_weighted": "draw_from_row(m, rng, a, b)",
    }

    def __getattr__(self, name: str) -> Callable[..., _Source]:
        return lambda *args: _Source(self._FORMS[name].format(*args), name == "log_probability")


def _parameters(family: str) -> list[Any]:
    if family == "categorical":
        return [lambda x: _Source(f"m[int(a + {x})]")]
    return [_Source(name) for name in "ab"[: len(FAMILIES[family].parameters)]]


def _density(family: str) -> str:
    formula = FAMILIES[family].log_density(_Primitives(), _Source("x"), *_parameters(family))
    support = "0 < x < math.inf" if family == "gamma" else _SUPPORTS[FAMILIES[family].support]
    return f"{formula} if {support} else -math.inf"


def _dispatch(name: str, parameters: str, text: str, cases: dict[str, str]) -> ir.Function:
    returns = {family: ir.Do(normalised(f"return {code}")) for family, code in cases.items()}
    *tested, last = list(returns) or [""]
    body = [ir.If(f"family == {family_number(family)}", (returns[family],)) for family in tested]
    return ir.Function(name, tuple(parameters.split()), text, (*body, returns.get(last, ir.Do("return math.nan"))))


def density_function(families: Collection[str]) -> ir.Function:
    cases = {family: _density(family) for family in _EXTRAS if family in families}
    return _dispatch("law_density", "m family x a b", "A law's log density.", cases)


def sampling_functions(drawn: Collection[str], truncated: Collection[str]) -> Iterator[ir.Function]:
    families = [family for family in _EXTRAS if family in drawn] or ["flip"]
    cut = [family for family in families if family in truncated and _EXTRAS[family].tail]
    outlines = {family: _EXTRAS[family].outline for family in families}
    yield _dispatch("law_outline", "m family a b", "A law's least and greatest value, centre and spread.", outlines)
    samplers = {family: str(FAMILIES[family].draw(_Primitives(), *_parameters(family))) for family in families}
    yield _dispatch("law_draw", "m rng family a b", "A draw from a law.", samplers)
    tails = {family: _EXTRAS[family].tail for family in cut}
    yield _dispatch("law_tail", "family x a b upper", "A law's log mass below x, or above it.", tails)
    within = {family: _EXTRAS[family].between for family in cut}
    yield _dispatch("law_between", "m rng family a b low high mass", "A draw from a law, on an interval.", within)
