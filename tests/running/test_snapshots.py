"""A module's chain gives the same bits however it is cut up, and in whichever model it goes on."""

import json

import numpy as np
import pytest

from tests.support import MODELS, module_of

TWO_CHAINS = """
model { variable Real a, b, c, d; a ~ normal(0, 1); b ~ normal(0, 2); c ~ normal(0, 3); d ~ normal(a, 1); }
def all() : sampler(c, a, b, d) = first(); second(); third(); last();
"""
PARTS = """
def pa() : density(a | c) = derive;
def pb() : density(b | a, c) = derive;
def pd() : density(d | a, b, c) = derive;
def first() : sampler(c) = c := sample c();
def second() : sampler(a | c) = fix { a := nuts pa() };
def third() : sampler(b | a, c) = fix { b := nuts pb() };
def last() : sampler(d | a, b, c) = d := sample pd();
def all()"""
CASES = {
    "real tables": (MODELS / "gmm.sfl", "posterior", "gmm"),
    "a kernel": (MODELS / "gmm.sfl", "sweep", "gmm"),
    "sparse tables": (MODELS / "lda.sfl", "posterior", "lda"),
    "tuning": (MODELS / "regression.sfl", "posterior", "regression"),
    "weights": (MODELS / "burglary_weighting.sfl", "posterior", "burglary"),
    "chains that restart": (TWO_CHAINS.replace("def all()", PARTS), "all", None),
}


def model_of(case, rng=1, optimize=True):
    program, entry, data = CASES[case]
    data = json.loads((MODELS / f"{data}.json").read_text()) if data else {}
    return module_of(program, optimize, entry).Model(data, rng=rng, warmup=23, thin=2, jit=False), entry


@pytest.mark.parametrize("case", CASES)
def test_a_chain_that_moves_between_models_at_every_pause_is_unbroken(case):
    model, entry = model_of(case)
    unbroken = model.draw(entry, 6)

    def moved(model):
        other, _ = model_of(case, rng=2)
        other.restore(model.snapshot())
        return other

    model, pieces = model_of(case)[0], []
    for steps in (0, 1, 9, 5):
        model.warm_up(entry, steps)
        model = moved(model)
    for draws in (1, 3, 2):
        pieces.append(model.draw(entry, draws))
        model = moved(model)
    assert model.can_pause(entry) and model.warm_up(entry, 0) == 0
    for name, array in unbroken.items():
        assert np.concatenate([piece[name] for piece in pieces]).tobytes() == array.tobytes()


def test_a_model_goes_back_to_its_own_snapshot():
    model, entry = model_of("tuning")
    start = model.snapshot()
    first = model.draw(entry, 3)
    model.restore(start)
    assert model.warm_up(entry, 20) == 3
    assert np.array_equal(model.draw(entry, 3)["slope"], first["slope"])


def test_another_module_takes_the_values_and_warms_up_again():
    model, entry = model_of("real tables")
    model.draw(entry, 1)
    other, _ = model_of("real tables", rng=2, optimize=False)
    other.restore(model.snapshot(), exactly=False)
    assert np.array_equal(other["z"], model["z"]) and other.warm_up(entry, 0) == 23


def test_a_snapshot_of_other_sizes_is_refused():
    model, entry = model_of("real tables")
    with pytest.raises(ValueError, match="values/"):
        type(model)({"x": [1.0], "Clusters": 2}).restore(model.snapshot())
