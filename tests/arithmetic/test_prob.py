"""The quick mode of the arithmetic test for PROB."""

import math

import pytest
from scipy import stats

from tests.arithmetic.outcome import FAILURES
from tests.arithmetic.prob_laws import log_density, log_mass
from tests.arithmetic.prob_planted import PLANTED
from tests.arithmetic.prob_trials import trial


@pytest.mark.parametrize("first", [0, 100])
def test_no_program_gives_a_wrong_number_or_a_false_error(first):
    outcomes = {seed: trial(seed, jit=False) for seed in range(first, first + 100)}
    assert not {seed: outcome.detail for seed, outcome in outcomes.items() if outcome.status in FAILURES}
    assert sum(outcome.status == "right" for outcome in outcomes.values()) > 85


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_caught(name, monkeypatch):
    plant, seed = PLANTED[name]
    assert trial(seed, jit=False).status not in FAILURES
    plant(monkeypatch)
    assert trial(seed, jit=False).status in FAILURES


@pytest.mark.parametrize(
    ("law", "args", "theirs", "low", "high"),
    [
        ("Gaussian", (1.0, 2.0), stats.norm(1, 2), -1.0, 4.0),
        ("Uniform", (1.0, 3.0), stats.uniform(1, 2), 1.5, 2.0),
        ("Exponential", (2.0,), stats.expon(0, 0.5), 1.0, math.inf),
        ("Gamma", (3.0, 2.0), stats.gamma(3, 0, 2), 7.0, 9.0),
        ("Gamma", (1e4, 2.0), stats.gamma(1e4, 0, 2), 19900.0, math.inf),
        ("Beta", (2.0, 3.0), stats.beta(2, 3), 0.6, 0.9),
        ("Beta", (400.0, 900.0), stats.beta(400, 900), 0.32, 1.0),
        ("Poisson", (30.0,), stats.poisson(30), 20.5, 34.5),
        ("Binomial", (10**8, 0.5), stats.binom(10**8, 0.5), 50_001_000.5, 50_009_000.5),
    ],
)
def test_the_oracle_has_scipys_laws(law, args, theirs, low, high):
    x, density = (int(low + 1), theirs.logpmf) if hasattr(theirs.dist, "pmf") else (low, theirs.logpdf)
    assert float(log_density(law, x, args)[0]) == pytest.approx(density(x), abs=1e-6)
    assert float(log_mass(law, args, low, high)) == pytest.approx(math.log(theirs.sf(low) - theirs.sf(high)), abs=1e-7)
