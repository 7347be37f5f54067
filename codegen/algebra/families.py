"""The table of distributions, continued: the families that no `.sfl` law names."""

from __future__ import annotations

from typing import Any

from codegen.algebra.arithmetic import call
from typing_rules.distributions import FAMILIES, LOG_2, Family, Range, Support

_LOCATION_AND_SCALE = {"location": Range.REAL, "scale": Range.POSITIVE}


def _log_beta(m: Any, a: Any, b: Any) -> Any:
    return m.lgamma(a) + m.lgamma(b) - m.lgamma(a + b)


def _negative_binomial(m: Any, x: Any, mean: Any, phi: Any) -> Any:
    ways = m.lgamma(x + phi) - m.lgamma(x + 1) - m.lgamma(phi)
    return ways + x * m.log(mean) + phi * m.log(phi) - (x + phi) * m.log(mean + phi)


def _beta_binomial(m: Any, x: Any, n: Any, a: Any, b: Any) -> Any:
    ways = m.lgamma(n + 1) - m.lgamma(x + 1) - m.lgamma(n - x + 1)
    return ways + _log_beta(m, x + a, n - x + b) - _log_beta(m, a, b)


_FURTHER = (
    Family(
        "double_exponential",
        _LOCATION_AND_SCALE,
        Support.REAL,
        lambda m, x, at, scale: -m.abs(x - at) / scale - m.log(scale) - LOG_2,
        lambda m, at, scale: at + scale * (m.draw_gamma(1) - m.draw_gamma(1)),
    ),
    Family(
        "logistic",
        _LOCATION_AND_SCALE,
        Support.REAL,
        lambda m, x, at, scale: (at - x) / scale - 2 * m.softplus((at - x) / scale) - m.log(scale),
        lambda m, at, scale: at + scale * m.log(m.draw_gamma(1) / m.draw_gamma(1)),
    ),
    Family(
        "gumbel",
        _LOCATION_AND_SCALE,
        Support.REAL,
        lambda m, x, at, scale: (at - x) / scale - m.exp((at - x) / scale) - m.log(scale),
        lambda m, at, scale: at - scale * m.log(m.draw_gamma(1)),
    ),
    Family(
        "weibull",
        {"shape": Range.POSITIVE, "scale": Range.POSITIVE},
        Support.POSITIVE,
        lambda m, x, k, scale: m.log(k) + (k - 1) * m.log(x) - k * m.log(scale) - call("pow", x / scale, k),
        lambda m, k, scale: scale * call("pow", m.draw_gamma(1), 1 / k),
    ),
    Family(
        "pareto",
        {"minimum": Range.POSITIVE, "shape": Range.POSITIVE},
        Support.POSITIVE,  # and at least the minimum
        lambda m, x, least, a: m.log(a) + a * m.log(least) - (a + 1) * m.log(x),
        lambda m, least, a: least * m.exp(m.draw_gamma(1) / a),
    ),
    Family(
        "beta_prime",
        {"a": Range.POSITIVE, "b": Range.POSITIVE, "scale": Range.POSITIVE},
        Support.POSITIVE,
        lambda m, x, a, b, s: (a - 1) * m.log(x) + b * m.log(s) - (a + b) * m.log(x + s) - _log_beta(m, a, b),
        lambda m, a, b, scale: scale * m.draw_gamma(a) / m.draw_gamma(b),
    ),
    Family(
        "negative_binomial",
        {"mean": Range.POSITIVE, "dispersion": Range.POSITIVE},
        Support.COUNT,
        _negative_binomial,
        lambda m, mean, phi: m.draw_poisson(mean / phi * m.draw_gamma(phi)),
    ),
    Family(
        "beta_binomial",
        {"n": Range.COUNT, "a": Range.POSITIVE, "b": Range.POSITIVE},
        Support.UP_TO_FIRST,
        _beta_binomial,
        lambda m, n, a, b: m.draw_binomial(n, m.draw_beta(a, b)),
    ),
)
EVERY_FAMILY = FAMILIES | {family.name: family for family in _FURTHER}
