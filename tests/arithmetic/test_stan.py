"""The quick mode of the arithmetic test for Stan. It must pass, and must notice a mended fault that comes back."""

from collections import Counter

import pytest

from tests.arithmetic.outcome import FAILURES
from tests.arithmetic.stan_faults import FAULTS, seeds_for
from tests.arithmetic.stan_trials import trial


def test_random_programs_agree_with_the_oracle():
    outcomes = {seed: trial(seed, jit=False) for seed in range(60)}
    assert not {seed: outcome.detail for seed, outcome in outcomes.items() if outcome.status in FAILURES}
    assert Counter(outcome.status for outcome in outcomes.values())["right"] > 50


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_noticed(fault, monkeypatch):
    FAULTS[fault].plant(monkeypatch)
    seed = next((seed for seed in seeds_for(fault) if trial(seed, jit=False).status in FAILURES), None)
    monkeypatch.undo()
    assert seed is not None and trial(seed, jit=False).status not in FAILURES
