"""The exact programs in models/, on their own data, against sums over every joint value."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

from tests.support import MODELS, module_of


def flip(value, chance):
    return chance if value else 1 - chance


def context_specific(data, on_battery, mains_up, charged):
    prior = flip(on_battery, 0.25) * flip(mains_up, 0.85) * flip(charged, 0.4)
    return {"charged": charged}, prior * flip(data["lit"], [0.05, 0.95][charged if on_battery else mains_up])


def healthiness(data, careful, busy, exercises, eats_well, cholesterol):
    habits = flip(exercises, [0.15, 0.4, 0.85][careful + 1 - busy]) * flip(eats_well, [0.35, 0.75][careful])
    weight = flip(data["healthyWeight"], [0.25, 0.55, 0.9][exercises + eats_well])
    blood = flip(cholesterol, [0.6, 0.2][eats_well]) * flip(data["testsHigh"], [0.08, 0.93][cholesterol])
    return {"careful": careful, "exercises": exercises}, flip(careful, 0.45) * flip(busy, 0.6) * habits * weight * blood


def hurricane(data, first, *towns):
    ready, wrecked = towns[:2], towns[2:]
    weight = flip(ready[first], 0.4) * flip(ready[1 - first], [0.2, 0.95][wrecked[first]])
    for town in range(2):
        weight *= flip(wrecked[town], [0.75, 0.25][ready[town]]) * flip(
            data["badNews"][town], [0.05, 0.9][wrecked[town]]
        )
    return {"first": first, "secondReady": ready[1 - first]}, weight


def weather(data, damp, *wet):
    wet_after, wet = np.array([[0.1, 0.4], [0.35, 0.8]])[damp], np.array(wet)
    spells = stats.bernoulli.pmf(wet[1:], wet_after[wet[:-1]]).prod()
    return {"climate": damp, "wet": wet[-1]}, spells * stats.norm.pdf(data["gauge"], 4 * wet, 1 + wet).prod()


@pytest.mark.parametrize(("joint", "unknowns"), [(context_specific, 3), (healthiness, 5), (hurricane, 5), (weather, 9)])
def test_the_exact_answer(joint, unknowns):
    data = json.loads((MODELS / f"{joint.__name__}.json").read_text(encoding="utf-8"))
    targets, weights = zip(*(joint(data, *at) for at in itertools.product(range(2), repeat=unknowns)), strict=True)
    found = module_of(MODELS / f"{joint.__name__}.sfl").Model(data, jit=False).probabilities("posterior")
    wanted = {name: np.average([target[name] for target in targets], weights=weights) for name in targets[0]}
    assert {name: table.ravel()[-1] for name, table in found.items()} == pytest.approx(wanted, rel=1e-10)
