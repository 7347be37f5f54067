"""The quick mode of the arithmetic test, for `.sfl`. `python -m tests.arithmetic --show SEED` prints a failure."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import special, stats

from tests.arithmetic import plans
from tests.arithmetic.changes import CHANGES, counts_as_reals
from tests.arithmetic.judging import Judge
from tests.arithmetic.oracle import Oracle
from tests.arithmetic.outcome import FAILURES
from tests.arithmetic.sfl_trials import example, judged, trial
from tests.arithmetic.watching import Watched, module_from
from tests.support import module_of

BATCH = 50


@pytest.mark.parametrize("first", range(0, 300, BATCH))
def test_no_program_gives_a_wrong_number_or_a_false_error(first):
    outcomes = {seed: trial(seed) for seed in range(first, first + BATCH)}
    assert not {seed: outcome.detail for seed, outcome in outcomes.items() if outcome.status in FAILURES}
    assert Counter(outcome.status for outcome in outcomes.values())["right"] >= 0.8 * BATCH


def programs(wanted):
    return (program for program in map(plans.program, range(5000)) if wanted(program))


def judged_afresh(program, seed, jit=False):
    return judged(program, module_from(program.text), *example(program, seed), seed, jit)


@pytest.mark.parametrize("step", [":= sample", ":= nuts"])
def test_numba_changes_nothing(step):
    program = next(programs(lambda p: step in p.text and "Count[Rows] size" in p.text and len(p.sketch.unknowns) == 1))
    assert judged_afresh(program, 0, jit=True)[:2] == ("right", "steps")


def test_a_count_may_be_declared_real():
    for program in itertools.islice(programs(lambda p: "Count[Rows] size" in p.text or "] m;" in p.text), 4):
        twin = counts_as_reals(program)
        assert twin.text != program.text
        assert [judged_afresh(either, 0).status for either in (program, twin)] == ["right", "right"]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_that_must_not_matter_leaves_a_density_as_it_was(change):
    """The changed data is held against the truth about the data before the change."""

    def is_plain(p):
        return p.kind == "conditional" and p.target.name == "level" and "top" not in p.text

    compared = 0
    for program in programs(lambda p: is_plain(p) and "Positive[Groups]" not in p.text):
        oracle, state = example(program, 0)
        if not (changed := change(program.sketch, oracle, state)):
            continue
        after = Oracle(oracle.declared, changed[0])
        key, judge = oracle.keys("level")[0], Judge(program, oracle, state, None)
        values = [
            Watched(module, *data, seed=0).call(*key[1:])
            for module in [module_from(program.text)]
            for data in ((oracle, state), (after, changed[1]))
        ]

        def density(o, state=state, judge=judge, key=key):
            return [judge.marginal(o, state) - judge.marginal(o, state, [key])]

        judge.compare("before the change", values[:1], density)
        assert values[1] == pytest.approx(values[0], rel=1e-5, abs=1e-5 + judge.tolerances[0]), program.text
        if (compared := compared + 1) == 2:
            return
    pytest.fail("the change applies to too few programs")


# A variable, its law, its distance from an edge, and the log of the constant c in that distance's density, c x^(a - 1).
EDGES = {
    "a chance near 0": ("Unit", "beta(a, 2)", "x", lambda a: -special.betaln(a, 2)),
    "a chance near 1": ("Unit", "beta(2, a)", "1 - x", lambda a: -special.betaln(a, 2)),
    "a rate": ("Positive", "gamma(a, 1)", "x", lambda a: -special.gammaln(a)),
    "a share": ("Simplex<K>", "dirichlet(a)", "x[0]", lambda a: -special.betaln(a, 2 * a)),
}


@pytest.mark.parametrize("shape", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("edge", EDGES)
def test_the_log_of_a_draw_near_an_edge_follows_its_exact_law(edge, shape):
    sort, law, distance, log_constant = EDGES[edge]
    source = f"""model {{ domain K = 3; const Positive a; variable {sort} x; variable Real y;
        x ~ {law}; y ~ normal(log({distance}), 1); }}
        def run() : estimator(x | y) = factor {{ elift {{ x := sample x() }} }} by y();"""
    model = module_of(source).Model({"a": shape, "y": 10}, rng=1, jit=False)
    logs = 10 - np.sqrt(-2 * model.draw("run", draws=2000)["log_weight"] - np.log(2 * np.pi))
    far = -20 - logs[logs < -20]  # there the log is exponential
    assert stats.binomtest(len(far), len(logs), np.exp(log_constant(shape) - 20 * shape) / shape).pvalue > 1e-4
    assert stats.kstest(far * shape, "expon").pvalue > 1e-4
