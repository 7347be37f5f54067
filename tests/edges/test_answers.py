"""Ordinary models on awkward data. Each answer is from a closed form or from quadrature, as its `why` says."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from tests.support import module_of, verdict_of

HERE = Path(__file__).parent
ANSWERS = json.loads((HERE / "answers.json").read_text())
# Enough for a quarter of a spread, where the chain moves slowly or the weights vary.
DRAWS = {"draws_near_one": 2500, "learnt_sparsity": 6000, "evidence_normal": 6000, "evidence_count": 6000}


def element(arrays, name):
    variable, _, position = name.rstrip("]").partition("[")
    return arrays[variable][:, int(position)] if position else arrays[variable]


@pytest.mark.parametrize("name", ANSWERS)
def test_the_answer_is_right(name):
    path, answer = HERE / "programs" / f"{name}.sfl", ANSWERS[name]
    model = module_of(path, only="posterior").Model(answer["data"], rng=1, warmup=200, jit=False)
    if verdict_of(path).program.definitions["posterior"].type.kind == "density":
        for variable, wanted in answer["probabilities"].items():
            assert model.probabilities("posterior")[variable] == pytest.approx(list(wanted.values()), abs=1e-6)
        return
    drawn = model.draw("posterior", DRAWS.get(name, 800))
    for variable, (mean, sd) in answer.get("moments", {}).items():
        values = element(drawn, variable)
        assert (values.mean(), values.std()) == pytest.approx((mean, sd), abs=sd / 4)
    for variable, wanted in answer.get("probabilities", {}).items():
        assert np.bincount(drawn[variable]) / len(drawn[variable]) == pytest.approx(list(wanted.values()), abs=0.05)
    if "log_evidence" in answer:
        evidence = special.logsumexp(drawn["log_weight"]) - math.log(len(drawn["log_weight"]))
        assert evidence == pytest.approx(answer["log_evidence"], abs=0.08)
    assert (model.divergences, model.underflows) == (0, {})
