"""Where chains begin, and what they accept."""

import re

import numpy as np
import pytest
from scipy import special

from tests.prob.programs import model_of, source_of, worst_error
from tests.support import imported

pytestmark = pytest.mark.filterwarnings("ignore::shuffle.AssumptionWarning")

NESTED = """data int n; double top ~ Gamma(2, 1), v[n]; bool b ~ Bernoulli(0.5); int k ~ Poisson(3);
if (b) for (int i = 0; i < n; i++) v[n - 1 - i] ~ Uniform(0, top);
observe(k != 4);
double total = v[0] + v[1]; return (top, v, b, k, total);"""


def start_of(text, init, data=None, **options):
    model = model_of(text, "r2", data, warmup=0, init=init, **options)
    model.warm_up(None, 0)
    return model._memory[model._slots].tolist()


def test_a_chain_begins_at_the_values_that_are_given():
    assert start_of(NESTED, {"top": 9, "v": [1, 2], "b": True, "k": 7}, {"n": 2}) == [9, 1, 2, 1, 7, 3]


def test_the_other_draws_make_room_for_them():
    top, *rest = start_of(NESTED, {"v": 7.5, "b": 1}, {"n": 2})
    assert top > 7.5 and rest[:3] == [7.5, 7.5, 1]


def test_a_start_ends_no_loop_and_is_no_evidence():
    text = "int n; bool more = true; while (more) { n++; more ~ Bernoulli(0.5); } return n;"
    model = model_of(text, "r2", init={"more": True})
    assert worst_error(model.draw(draws=400), {"n": (2, 2**0.5)}) < 4.5
    model_of(text, "r2").restore(model.snapshot())


@pytest.mark.parametrize(
    ("init", "phrase"),
    [
        ({"topp": 1}, "no such variable; did you mean 'top'"),
        ({"total": 1}, "'total' cannot be given a start"),
        ({"v": [1, 2, 3]}, "the start of v has shape"),
        ({"v": [1, None]}, r"the start of v\[1\].* is missing"),
        ({"top": -1}, "the start of top is -1"),
        ({"k": 1.5}, "the start of k is 1.5"),
        ({"top": 1, "b": True, "v": [2, 0.5]}, r"the start of v\[0\].* is 2, but its law on line 2"),
        ({"k": 4}, r"p:3 .*passes `observe\(k != 4\)` from the given start"),
    ],
)
def test_a_bad_start_is_named(init, phrase):
    module = imported(source_of(NESTED, "r2").replace("3e4", "300"))
    with pytest.raises((module.DataError, module.RunError)) as caught:
        module.Model({"n": 2}, rng=1, jit=False, init=init).warm_up(None, 0)
    assert isinstance(caught.value, module.DataError) == (not phrase.startswith("p:"))
    assert re.search(phrase, f"p:{getattr(caught.value, 'line', 0)} {caught.value}")


def test_a_failed_start_names_the_row():
    text = """data int n, y[n]; double p ~ Beta(1, 1);
    for (int i = 0; i < n; i++) observe(y[i] ~ Binomial(5, p)); return p;"""
    module = imported(source_of(text, "r2").replace("3e4", "300"))
    with pytest.raises(module.RunError, match="at i = 2:") as caught:
        module.Model({"y": [1, 2, 6, 3]}, rng=1, jit=False).draw()
    assert caught.value.line == 2


COUNTS = """data int n, y[n]; double a ~ Gaussian(0, 1000), rate ~ Gamma(0.001, rate = 0.001);
for (int i = 0; i < n; i++) { observe(y[i] ~ Poisson(exp(700 * a))); observe(y[i] ~ Poisson(rate)); }
return (700 * a, rate);"""


@pytest.mark.parametrize("seed", range(3))
def test_vague_priors_strand_no_chain(seed):
    draws = model_of(COUNTS, "r2", {"y": [20, 30]}, rng=seed, warmup=300).draw(draws=200)
    of_log = special.digamma(50) - np.log(2), special.polygamma(1, 50) ** 0.5
    assert worst_error(draws, {"700 * a": of_log, "rate": (25, 50**0.5 / 2)}) < 4.5


def test_a_vague_log_of_a_spread_stops_no_chain():
    text = """double u ~ Gaussian(0, 1000), b ~ Gaussian(0, exp(u));
    observe(20 ~ Gaussian(1e100 * b / 1e100, 0.1)); return b;"""
    assert worst_error(model_of(text, "r2", warmup=300).draw(draws=300), {"b": (20, 0.1)}) < 4.5


def test_starts_are_moderate_and_apart():
    text = "double a ~ Gaussian(0, 1000), g ~ Gamma(0.001, 1000), p ~ Beta(0.001, 0.001); return (a, log(g), p);"
    starts = np.array([start_of(text, None, rng=seed) for seed in range(12)])
    assert (abs(starts[:, :2]) <= 2).all() and (abs(starts[:, 2] - 0.5) < 0.5 - 1e-9).all()
    assert (starts.std(axis=0) > 0.05).all()


def test_the_acceptance_rate_counts_the_moves_after_warm_up():
    text = "bool b ~ Bernoulli(0.5);\ndouble x ~ Gaussian(0, 1); observe(0 ~ Gaussian(x, {})); return x;"
    easy, sharp = (model_of(text.format(sd), "r2", warmup=warmup) for sd, warmup in ((100, 50), (1e-9, 0)))
    assert easy.warm_up(None, 50) == 0 and easy.acceptance == []
    easy.draw(draws=100), sharp.draw(draws=100)
    (entry,) = easy.acceptance
    assert entry == {"step": "mh", "variables": ["b", "x"], "file": "program.prob", "line": 1, "rate": entry["rate"]}
    assert sharp.acceptance[0]["rate"] + 0.2 < entry["rate"] < 1
    assert model_of("bool b ~ Bernoulli(0.5); return b;", "exact", init={"b": True}).acceptance == []


def test_a_wild_proposal_may_overflow_but_a_chain_may_not():
    text = "double a ~ Gaussian(0, 1000); int k ~ Poisson(exp(a)); {} return k;"
    seen = model_of(text.format("observe(20 ~ Gaussian(k, 0.01));"), "r2", init={"a": 3, "k": 20})
    assert set(seen.draw(draws=100)["k"]) == {20}
    module = imported(source_of(text.format("observe(a > 0);"), "r2"))
    with pytest.raises(module.RunError, match="a count is drawn only up to 4e15|must be zero or more"):
        module.Model(rng=1, warmup=300, jit=False).draw(draws=300)
