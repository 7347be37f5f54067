"""Densities, gradients and constrained values against those that real Stan gave at the same points."""

import json

import numpy as np
import pytest

import shuffle
from tests.stan.record_stan import EXPECTED, PROGRAMS, data_of
from tests.support import imported


def model_of(name, **options):
    return imported(shuffle.load(PROGRAMS[name]).extract().source).Model(data_of(name), rng=1, **options)


def hold_against_stan(name, model):
    points = json.loads(EXPECTED.read_text())[name]
    offsets = [model.log_density(point["at"]) - point["log_density"] for point in points]
    assert np.ptp(offsets) < 1e-8
    for point in points:
        # Stan only approximates the slope of normal_lcdf, so the next test holds that program's gradient.
        atol = 1e-4 if name == "tails" else 1e-8
        np.testing.assert_allclose(model.gradient(point["at"]), point["gradient"], rtol=1e-8, atol=atol)
        parameters = model.constrain(point["at"])
        np.testing.assert_allclose(model.unconstrain(parameters), point["at"], atol=1e-9)
        for variable, array in parameters.items():
            for at, value in np.ndenumerate(array):
                assert value == pytest.approx(
                    point["values"][".".join([variable, *(str(i + 1) for i in at)])], abs=1e-10
                )


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_agrees_with_stan(name):
    hold_against_stan(name, model_of(name, jit=False))


def test_the_slopes_of_tails_agree_with_seven_point_differences():
    model, at = model_of("tails", jit=False), np.array([0.4, -0.7, 0.9])
    weights = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60e-3
    slopes = [weights @ [model.log_density(at + k * 1e-3 * axis) for k in range(-3, 4)] for axis in np.eye(3)]
    np.testing.assert_allclose(model.gradient(at), slopes, atol=1e-8)


def test_compiled_code_agrees_with_stan_where_it_needs_a_tape_and_room():
    hold_against_stan("control", model_of("control"))


def test_a_viterbi_pass_finds_the_path_that_stan_finds():
    model = model_of("hidden_markov", jit=False)
    for point in json.loads(EXPECTED.read_text())["hidden_markov"]:
        results = model.generate([point["at"]])
        assert results["path"][0].tolist() == [point["values"][f"path.{t}"] for t in range(1, 9)]
        assert results["best_score"][0] == pytest.approx(point["values"]["best_score"])
