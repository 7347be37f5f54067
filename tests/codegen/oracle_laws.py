"""Every family as scipy has it, so that no test takes the project's own table on trust."""

import numpy as np
from scipy import special, stats

# For each family, scipy's distribution and its arguments.
SCIPY = {
    "flip": lambda p: (stats.bernoulli, p),
    "flip_logit": lambda x: (stats.bernoulli, special.expit(x)),
    "uniform_finite": lambda size: (stats.randint, 0, size),
    "binomial": lambda n, p: (stats.binom, n, p),
    "poisson": lambda rate: (stats.poisson, rate),
    "uniform": lambda low, high: (stats.uniform, low, high - low),
    "normal": lambda mean, sd: (stats.norm, mean, sd),
    "half_normal": lambda sd: (stats.halfnorm, 0, sd),
    "lognormal": lambda m, s: (stats.lognorm, s, 0, np.exp(m)),
    "cauchy": lambda at, scale: (stats.cauchy, at, scale),
    "half_cauchy": lambda scale: (stats.halfcauchy, 0, scale),
    "student_t": lambda df, at, scale: (stats.t, df, at, scale),
    "exponential": lambda rate: (stats.expon, 0, 1 / rate),
    "gamma": lambda shape, rate: (stats.gamma, shape, 0, 1 / rate),
    "inv_gamma": lambda shape, scale: (stats.invgamma, shape, 0, scale),
    "beta": lambda a, b: (stats.beta, a, b),
}


def log_density(family, x, *parameters):
    """A row is a list of its components. Any number but a concentration may be an array, and they broadcast."""
    if family == "categorical":
        return np.log(parameters[0][x])
    if family == "dirichlet":
        points = np.array(np.broadcast_arrays(*x))
        return np.reshape(stats.dirichlet.logpdf(points.reshape(len(x), -1), parameters[0]), points.shape[1:])
    distribution, *arguments = SCIPY[family](*parameters)
    return (distribution.logpmf if hasattr(distribution, "logpmf") else distribution.logpdf)(x, *arguments)
