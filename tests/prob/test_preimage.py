"""What the pre-image transform finds, and what the log says of it."""

import pytest

from tests.prob.programs import loaded, model_of

pytestmark = pytest.mark.filterwarnings("ignore::shuffle.AssumptionWarning")

BOUNDED = """int n; bool more = true;
while {%s} (more) { int step ~ Poisson(1); n += step; more ~ Bernoulli(0.7); }
observe(n <= 3); return n;"""


def failures(text, method="r2"):
    return model_of(text, method, warmup=10).draw(draws=60)["runs failed"][-1]


def test_the_solver_carries_an_observation_past_a_draw():
    text = "double x ~ Uniform(0, 1), y ~ Uniform(0, 1); observe(x + y > 1.5); return x;"
    (line,) = (line for line in str(loaded(text).explain("")).split("\n") if "x ~" in line)
    assert "observe(x > 0.5)" in line
    assert failures(text) == 0 < failures(text, "infer")


def test_a_counted_loop_is_unrolled():
    text = "int n; for (int i = 0; i < 12; i++) { bool b ~ Bernoulli(0.1); n += b; } observe(n == 12); return n;"
    assert failures(text) == 0
    assert "unrolls all its 12 turns" in loaded(text).audit()


def test_an_invariant_truncates_the_draws_of_its_loop():
    assert "observe(n + step <= 3)" in str(loaded(BOUNDED % "n <= 3").explain(""))
    assert "every run that passes meets the invariant" in loaded(BOUNDED % "n <= 3").audit().lower()


def test_an_invariant_that_each_turn_keeps_is_accepted_and_not_used():
    assert "each turn keeps it" in loaded(BOUNDED % "n >= 0").audit()


def test_a_false_invariant_is_refuted():
    assert [error.code for error in loaded(BOUNDED % "n <= 1").check().errors] == ["invariant-refuted"]


def test_the_log_states_what_is_assumed_and_weakened():
    log = loaded(
        "double x ~ Gaussian(0, 1); while (x < 1) x ~ Gaussian(0, 2); observe(floor(x) == 2); return x;"
    ).audit()
    for phrase in (
        "ends with probability 1",
        "pre-image is weakened",
        "standard deviation",
        "paths not found",
        "steps",
    ):
        assert phrase in log


def test_reading_ahead_never_fails_where_the_program_would_not():
    text = """int v[2], k ~ Categorical(0.2, 0.3, 0.5); double x ~ Uniform(0, 1);
    if (k < 2) observe(v[k] == 0 && x / (2 - k) < 0.25); return k;"""
    assert set(model_of(text, "r2").draw(draws=100)["k"]) == {0, 1, 2}
