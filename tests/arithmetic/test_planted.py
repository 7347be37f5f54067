"""The arithmetic test catches each mended fault when that is put back."""

import pytest

from tests.arithmetic.outcome import FAILURES
from tests.arithmetic.planted import FAULTS, planted
from tests.arithmetic.sfl_trials import trial


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name):
    with planted(FAULTS[name]):
        caught = next((seed for seed in FAULTS[name].seeds if trial(seed).status in FAILURES), None)
    assert caught is not None
    assert trial(caught).status == "right"
