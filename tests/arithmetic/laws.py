"""The distributions, from their textbook formulas, at a precision where no cancellation matters."""

from functools import lru_cache

import mpmath

mp = mpmath.mp.clone()
mp.prec = 400
IMPOSSIBLE = mp.ninf
HALF_LOG_TAU = mp.log(2 * mp.pi) / 2


class Undefined(Exception):
    """The source has no value here: a parameter is out of range."""


def require(holds):
    if not holds:
        raise Undefined


def _remembered(function):
    cached = lru_cache(maxsize=4096)(lambda parts: function(mp.make_mpf(parts)))
    return lambda x: cached(mp.convert(x)._mpf_)


@_remembered
def log(x):
    require(x >= 0)
    return mp.log(x)


lgamma = _remembered(mp.loggamma)


def times_log(n, x):
    return n * log(x) if n else mp.zero


def log_complement(n, p):
    if not n:
        return mp.zero
    return n * (log(1 - p) if p > 1e-60 else -p)


def difference(a, b):
    """Exact within reason, so that a chance keeps its distance from 1."""
    return mp.fsub(a, b, prec=20_000)


def logistic(x):
    return difference(1, logistic(-x)) if x > 0 else 1 / (1 + mp.exp(-x))


def normal(x, mean, sd):
    require(sd > 0 and mp.isfinite(mean))
    return -(((x - mean) / sd) ** 2) / 2 - log(sd) - HALF_LOG_TAU


def student_t(x, df, at, scale):
    require(df > 0 and scale > 0 and mp.isfinite(at))
    constant = lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * mp.pi) / 2 - log(scale)
    return constant - (df + 1) / 2 * log(1 + ((x - at) / scale) ** 2 / df)


def binomial(x, n, p):
    require(0 <= p <= 1)
    if x > n:
        return IMPOSSIBLE
    return lgamma(n + 1) - lgamma(x + 1) - lgamma(n - x + 1) + times_log(x, p) + log_complement(n - x, p)


def poisson(x, rate):
    require(0 <= rate < mp.inf)
    return times_log(x, rate) - rate - lgamma(x + 1)


def gamma(x, shape, rate):
    require(shape > 0 and 0 < rate < mp.inf)
    return shape * log(rate) - lgamma(shape) + (shape - 1) * log(x) - rate * x if x > 0 else IMPOSSIBLE


def beta(x, a, b):
    require(a > 0 and b > 0)
    if not 0 <= x <= 1:
        return IMPOSSIBLE
    return lgamma(a + b) - lgamma(a) - lgamma(b) + times_log(a - 1, x) + log_complement(b - 1, x)


def dirichlet(x, a):
    require(min(a) > 0)
    return lgamma(sum(a)) + sum(times_log(aj - 1, xj) - lgamma(aj) for xj, aj in zip(x, a, strict=True))


def uniform(x, low, high):
    require(low < high)
    return -log(high - low) if low <= x <= high else IMPOSSIBLE


LOG_DENSITY = {
    "normal": normal,
    "student_t": student_t,
    "binomial": binomial,
    "poisson": poisson,
    "gamma": gamma,
    "beta": beta,
    "dirichlet": dirichlet,
    "uniform": uniform,
    "flip": lambda x, p: binomial(x, 1, p),
    "flip_logit": lambda x, logit: log(logistic(logit if x else -logit)),
    "categorical": lambda x, p: log(p[int(x)]),
    "cauchy": lambda x, at, scale: student_t(x, mp.one, at, scale),
    "half_cauchy": lambda x, scale: student_t(x, mp.one, 0, scale) + mp.ln2 if x > 0 else IMPOSSIBLE,
    "half_normal": lambda x, sd: normal(x, 0, sd) + mp.ln2 if x > 0 else IMPOSSIBLE,
    "lognormal": lambda x, m, s: normal(log(x), m, s) - log(x) if x > 0 else IMPOSSIBLE,
    "exponential": lambda x, rate: gamma(x, mp.one, rate),
    "inv_gamma": lambda x, shape, scale: gamma(1 / x, shape, scale) - 2 * log(x) if x > 0 else IMPOSSIBLE,
}

# For making data only, so these need not be exact. `g` is a numpy generator, and the parameters are floats.
SIMULATE = {
    "normal": lambda g, mean, sd: g.normal(mean, sd),
    "student_t": lambda g, df, at, scale: at + scale * g.standard_t(max(df, 1)),
    "binomial": lambda g, n, p: int(g.binomial(int(n), p)),
    "poisson": lambda g, rate: int(g.poisson(rate)),
    "gamma": lambda g, shape, rate: max(g.standard_gamma(shape), 1e-6) / rate,
    "beta": lambda g, a, b: min(max(g.beta(a, b), 1e-12), 1 - 1e-12),
    "uniform": lambda g, low, high: low + (high - low) * g.uniform(0.3, 0.7),
    "flip": lambda g, p: int(g.random() < p),
    "flip_logit": lambda g, logit: int(g.logistic() < logit),
    "categorical": lambda g, p: int(g.choice(len(p), p=p)),
    "cauchy": lambda g, at, scale: at + scale * g.standard_cauchy(),
    "half_cauchy": lambda g, scale: scale * abs(g.standard_cauchy()),
    "half_normal": lambda g, sd: sd * abs(g.normal()),
    "lognormal": lambda g, m, s: g.lognormal(m, s),
    "exponential": lambda g, rate: g.exponential() / rate,
    "inv_gamma": lambda g, shape, scale: scale / max(g.standard_gamma(shape), 1e-6),
}
