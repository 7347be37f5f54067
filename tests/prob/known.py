"""Programs whose posteriors are known: for each result, its mean and standard deviation."""

import math

import numpy as np
from scipy import integrate, stats


def of(law):
    return law.mean(), law.std()


def by_density(density, low, high):
    total, first, second = (integrate.quad(lambda x, k=k: x**k * density(x), low, high)[0] for k in range(3))
    return first / total, math.sqrt(second / total - (first / total) ** 2)


def by_weights(values, weights):
    mean = np.average(values, weights=weights)
    return mean, math.sqrt(np.average((np.array(values) - mean) ** 2, weights=weights))


def chance(yes, no):
    return by_weights([1, 0], [yes, no])


normal, counts = stats.norm, np.arange(60)
SUMS = stats.poisson.pmf(counts, 3) * normal.pdf(5, counts, np.sqrt(counts + 0.25))

KNOWN = {
    "a truncation that depends on an earlier draw": (
        "double x ~ Gaussian(0, 1), y ~ Gaussian(x, 1); observe(y > 2); return x;",
        {"x": by_density(lambda x: normal.pdf(x) * normal.sf(2 - x), -9, 9)},
    ),
    "one variable with two base measures": (
        """bool spike ~ Bernoulli(0.4); double x;
        if (spike) x ~ Poisson(1); else x ~ Gaussian(3, 1);
        observe(3 ~ Gaussian(x, 1)); return spike;""",
        {
            "spike": chance(
                0.4 * stats.poisson.pmf(counts, 1) @ normal.pdf(3, counts), 0.6 * normal.pdf(3, 3, math.sqrt(2))
            )
        },
    ),
    "a varying number of draws": (
        """int n ~ Poisson(3); double total;
        for (int i = 0; i < n; i++) { double part ~ Gaussian(1, 1); total += part; }
        observe(5 ~ Gaussian(total, 0.5)); return n;""",
        {"n": by_weights(counts, SUMS)},
    ),
    "a loop with no bound": (
        """int n; bool more ~ Bernoulli(0.5);
        while (more) { n++; more ~ Bernoulli(0.5); }
        observe(n >= 2); return n;""",
        {"n": (3, math.sqrt(2))},
    ),
    "a sum that couples two counts": (
        "int a ~ Poisson(2), b ~ Poisson(4); observe(a + b == 9); return a;",
        {"a": of(stats.binom(9, 1 / 3))},
    ),
    "a ring": (
        "double x ~ Uniform(-1, 1), y ~ Uniform(-1, 1), r = x * x + y * y; observe(r < 1 && r > 0.8); return (x, r);",
        {"x": (0, math.sqrt(0.45)), "r": of(stats.uniform(0.8, 0.2))},
    ),
    "two modes far apart": (
        "double x ~ Gaussian(0.3, 1); observe(4 ~ Gaussian(x * x, 0.1)); return x > 0;",
        {"x > 0": chance(normal.pdf(2, 0.3), normal.pdf(-2, 0.3))},
    ),
    "a narrow band": (
        "double x ~ Gaussian(0, 1), y ~ Gaussian(2, 1); observe(abs(x - y) < 0.05); return x;",
        {"x": (1, math.sqrt(0.5))},
    ),
    "a support that depends on a draw": (
        "double top ~ Gamma(3, 2); observe(4 ~ Uniform(0, top)); return top;",
        {"top": by_density(lambda t: stats.gamma.pdf(t, 3, scale=2) / t, 4, 200)},
    ),
    "a scale with a vague prior": (
        """double rate ~ Gamma(1, rate = 0.001), wait ~ Exponential(rate), seen ~ Gaussian(wait, variance = 4);
        observe(2 ~ Poisson(rate)); return rate;""",
        {"rate": of(stats.gamma(3, scale=1 / 1.001))},
    ),
    "an element that a draw picks": (
        """double mean[2]; mean[0] ~ Gaussian(0, 1); mean[1] ~ Gaussian(2, 2);
        int k ~ Categorical(0.3, 0.7); mean[k] += 1; observe(1 ~ Gaussian(mean[k], 1)); return k;""",
        {"k": chance(0.7 * normal.pdf(1, 3, math.sqrt(5)), 0.3 * normal.pdf(1, 1, math.sqrt(2)))},
    ),
    "an order": (
        """double u[3]; for (int i = 0; i < 3; i++) u[i] ~ Uniform(0, 1);
        for (int i = 1; i < 3; i++) observe(u[i - 1] < u[i]); return (u[0], u[2] - u[1]);""",
        {"u[0]": of(stats.beta(1, 3)), "u[2] - u[1]": of(stats.beta(1, 3))},
    ),
    "dice with a high total": (
        """int total, die; for (int i = 0; i < 4; i++) { die ~ Categorical(.25, .25, .25, .25); total += die; }
        observe(total == 11); return die;""",
        {"die": by_weights([2, 3], [1, 3])},
    ),
}

# For each: a draw, a condition far in its tail, and the draw's law there.
FAR_TAILS = {
    "Gaussian(0, 1)": ("x > 60", of(stats.truncnorm(60, np.inf))),
    "Gaussian(1, 2)": ("x < -80 && x > -80.01", of(stats.truncnorm(-40.505, -40.5, 1, 2))),
    "Exponential(2)": ("x > 900", (900.5, 0.5)),
    "Gamma(3, 1)": ("x > 1000", by_density(lambda x: x**2 * math.exp(1000 - x), 1000, 1060)),
    "Gamma(200, 1)": ("x < 1", by_density(lambda x: x**199 * math.exp(-x), 0.8, 1)),
    "Beta(2, 3000)": ("x > 0.5", by_density(lambda x: x * (2 - 2 * x) ** 2999, 0.5, 0.51)),
    "Poisson(100)": ("x >= 900", by_weights(900 + counts, np.cumprod(100 / (900 + counts)))),
    "Binomial(5000, 0.5)": ("x <= 900", by_weights(900 - counts, np.cumprod((901 - counts) / (4100 + counts)))),
}
