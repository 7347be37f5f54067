"""Collapsed conditionals and sweeps against oracles that owe nothing to the compiler."""

import numpy as np
import pytest
from scipy import special

from tests.codegen.programs import PROGRAMS
from tests.codegen.uniforms import Replay
from tests.codegen.work import lines_run
from tests.support import MODELS, extraction_of, imported, module_of

SPARSE = "topics through two indices"


def conditional(program, z, i):
    return special.softmax([program.log_joint(np.where(np.arange(len(z)) == i, value, z)) for value in range(2)])


def follows_the_oracle(program, module):
    """Whether its sweeps are those of a Gibbs sampler that inverts the oracle with the same uniform numbers."""
    rng, twin = np.random.default_rng(1), np.random.default_rng()
    model = module.Model(program.data, rng=rng, jit=False)
    z, twin.bit_generator.state = model["z"].copy(), rng.bit_generator.state
    for _ in range(12):
        model.sweep()
        for i in range(len(z)):
            z[i] = twin.random() >= conditional(program, z, i)[0]
        if (model["z"] != z).any():
            return False
    return True


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_conditional_is_the_oracles(name):
    program = PROGRAMS[name]
    model = module_of(program.source).Model(program.data, rng=1, jit=False)
    for z in np.random.default_rng(0).integers(2, size=(3, len(model["z"]))):
        model["z"] = z
        wanted = [conditional(program, z, i)[value] for i, value in enumerate(z)]
        assert np.exp([model.conditional(i) for i in range(len(z))]) == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_sweep_is_the_oracles_with_and_without_optimising(name):
    program = PROGRAMS[name]
    assert follows_the_oracle(program, module_of(program.source, optimize=False, only="sweep"))
    assert name == SPARSE or follows_the_oracle(program, module_of(program.source))


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_last_update_of_a_sweep_has_the_oracles_law(name):
    program = PROGRAMS[name]
    replay = Replay(module_of(program.source), program.data)
    last = len(replay.after([])) - 1
    earlier = np.random.default_rng(3).random(last)
    wanted = conditional(program, replay.after(earlier), last)
    assert replay.law(earlier, last, 2, within=1e-9) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("name", PROGRAMS)
def test_no_update_is_said_to_scan(name):
    assert extraction_of(PROGRAMS[name].source).warnings == ()


def test_a_missed_upkeep_is_noticed():
    program = PROGRAMS["a chain's two transitions"]
    source = extraction_of(program.source).source
    before, found, after = source.partition("\ndef sweep(")
    assert not follows_the_oracle(program, imported(before + found + after.replace("] -= 1", "] -= 0", 1)))


def points(count):
    rng = np.random.default_rng(1)
    return {"x": rng.normal(0, 3, count), "z": rng.integers(4, size=count), "Clusters": 4}


def corpus(tokens, assigned):
    rng, docs = np.random.default_rng(1), tokens // 10
    text = {"doc": np.arange(tokens) // 10, "w": rng.integers(7, size=tokens), "z": rng.integers(4, size=assigned)}
    return text | {"Docs": docs, "Topics": 4, "Words": 7}


DATA = {"gmm": points, "lda": lambda size: corpus(size, size), "dmm": lambda size: corpus(size, size // 10)}


def work(name, data, optimize=True):
    """Of a sweep whose tables exist, and the state after it."""
    model = module_of(MODELS / f"{name}.sfl", optimize).Model(data, rng=2, jit=False)
    model.sweep()
    return lines_run(model.sweep), model["z"]


@pytest.mark.parametrize("name", DATA)
def test_step_by_step_and_derive_give_one_answer_at_one_speed(name):
    (by_hand, z), (derived, same_z) = (work(program, DATA[name](200)) for program in (name, f"{name}_derived"))
    np.testing.assert_array_equal(z, same_z)
    assert derived == pytest.approx(by_hand, rel=0.1)


@pytest.mark.parametrize("name", DATA)
def test_a_sweep_is_linear_in_the_data_only_when_optimised(name):
    def growth(optimize):
        small, large = (work(f"{name}_derived", DATA[name](size), optimize)[0] for size in (30, 90))
        return large / small

    assert growth(optimize=True) < 3.5 < 6 < growth(optimize=False)
