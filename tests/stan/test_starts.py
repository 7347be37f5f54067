"""Given starts, failed starts, and rates of acceptance."""

import numpy as np
import pytest

import shuffle
from tests.support import imported

SOURCE = """parameters {
  real top;
  vector<lower=100, upper=top>[2] v;
  simplex[3] p;
  ordered[2] cuts;
  real<lower=0> s;
}
model { top ~ normal(200, 1); cuts ~ normal(0, 1); s ~ exponential(1); }"""
GIVEN = {"top": 200, "v": [120, 150], "p": [0.2, 0.3, 0.5], "cuts": [-1, 4], "s": 7}


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    (path := tmp_path_factory.mktemp("starts") / "program.stan").write_text(SOURCE)
    with pytest.warns(shuffle.AssumptionWarning):  # no random point has `top` above 100
        return imported(shuffle.load(path).extract().source)


def start_of(module, init, seed=1):
    model = module.Model(rng=seed, jit=False, init=init)
    model.warm_up("nuts", 0)
    return model.constrain(model.snapshot()["chain/chain_position"])


def test_a_chain_starts_where_it_is_told_to(module):
    for name, value in start_of(module, GIVEN).items():
        np.testing.assert_allclose(value, GIVEN[name])


def test_the_others_start_at_random(module):
    first, second = (start_of(module, {"top": 200, "s": 7}, seed) for seed in (1, 2))
    assert (first["top"], first["s"]) == pytest.approx((200, 7)) == (second["top"], second["s"])
    assert (first["v"] != second["v"]).all() and (first["v"] > 100).all()


@pytest.mark.parametrize(
    ("change", "words", "index"),
    [
        ({"t": 1}, "'t', which is no parameter", ()),
        ({"v": [1, 2, 3]}, r"v is declared with shape \(2,\)", ()),
        ({"v": [120, 250]}, r"`v` does not meet its constraint at \[2\] \(line 3", (1,)),
        ({"s": 0}, "`s` is on the edge", ()),
        ({"s": "big"}, "a number is needed", ()),
        ({"p": [0.2, 0.3, 0.6]}, "`p` does not sum to 1", ()),
        ({"p": [0.5, -0.1, 0.6]}, r"`p` is negative at \[2\]", (1,)),
        ({"cuts": [2, 1]}, r"`cuts` does not meet its constraint at \[2\]", (1,)),
    ],
)
def test_a_bad_start_is_named(module, change, words, index):
    with pytest.raises(module.DataError, match=words) as caught:
        module.Model(jit=False, init=GIVEN | change)
    assert (caught.value.name, caught.value.index) == (*change, index)


@pytest.mark.parametrize(
    ("statement", "words", "line"),
    [
        ("y ~ gamma(2, s[1]);", r"the outcome of gamma, `y`, is not positive at \[2\]", 3),
        ("for (n in 1:3) y[n] ~ lognormal(0, s[1]);", "is not zero or more, where n is 2", 3),
        ("y ~ uniform(0, s[1] + 9);", r"outside its support at \[2\]", 3),
        ("target += log(y) - s[1];", r"is not a number at \[2\]", 3),
        ("target += sqrt(s[2] - s[2] * y[1]);", r"the gradient is not finite in `s\[2\]`", 2),
    ],
)
def test_a_failed_start_names_the_element_and_its_line(stan_module, statement, words, line):
    module = stan_module(f"data {{ vector[3] y; }}\nparameters {{ vector<lower=0>[2] s; }}\nmodel {{ {statement} }}")
    with pytest.raises(module.RunError, match=f"no start was found.*{words}") as caught:
        module.Model({"y": [1, -1, 2]}, jit=False).draw()
    assert caught.value.line == line


def test_the_rate_of_acceptance_is_the_share_of_moves(stan_module):
    model = stan_module("parameters { real x; }\nmodel { x ~ normal(0, 1); }").Model(rng=1, jit=False)
    assert model.acceptance == []
    moves = np.count_nonzero(np.diff(model.draw("metropolis", 400, 300)["x"]))
    rate = pytest.approx(moves / 400, abs=1.01 / 400)
    assert model.acceptance == [
        {"step": "metropolis", "variables": ["x"], "file": "program.stan", "line": 2, "rate": rate}
    ]
