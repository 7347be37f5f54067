"""Samplers, kernels and estimators."""

import pytest

from tests.typing_rules.checking import COINS, HMM, LINKS, MIXTURE, accepted, codes, rules

STEPS = (
    LINKS
    + """
def aGivenB() : density(a | b) = derive;
def bGivenAll() : density(b | a, y) = derive;
def moveA() : kernel(a | b) = lift { a := sample aGivenB() };
def moveB() : kernel(b | a) = lift { b := sample b() };
def both() : sampler(a, b) = a := sample a(); b := sample b();
def weighted() : estimator(a, b | y) = factor elift { both() } by y();"""
)

NORMALS = """model {
  variable Real m, x, other; variable Positive s; variable Count n;
  m ~ normal(0, 1); s ~ gamma(2, 2); x ~ normal(m, s); n ~ poisson(s); other ~ normal(0, 1);
}
def all() : density(m, s | x) = derive;
def mean() : density(m | s, x) = derive;
def scale() : density(s | m, x) = derive;"""

DRAW = "def draw(k in Clusters) : sampler(mu[k]) = mu[k] := sample mu(k);"


@pytest.mark.parametrize(
    ("model", "source", "rule"),
    [
        (STEPS, "def f() : sampler(a, b, y) = both(); y := sample y();", "then-sample"),
        (STEPS, "def f() : sampler(a, b) = both(); moveA();", "then-move"),
        (STEPS, "def f() : kernel(a, b) = moveA(); moveB();", "compose"),
        (STEPS, "def f() : kernel(a | b) = return; moveA(); return;", "nothing"),
        (STEPS, "def f() : kernel(a, b) = lift { a := sample a(); b := sample b() };", "then-sample"),
        (STEPS, "def f() : kernel(a, b) = lift { a := sample aGivenB(); b := sample b() };", "lift-steps"),
        (STEPS, "def f() : sampler(a, b) = fix { moveA(); moveB() };", "fix"),
        (STEPS, "def f() : kernel(a | b) = if (b) { moveA() } else { moveA(); moveA() };", "if"),
        (STEPS, "def f() : kernel(a | b, other) = if (other) { moveA() } else { moveA(); moveA() };", "widen"),
        (STEPS, "def f() : estimator(a, b | y) = resample weighted(); moveA();", "then-move"),
        (STEPS, "def f() : estimator(a, b, other | y) = weighted(); other := sample other();", "then-sample"),
        (STEPS, "def f() : estimator(a, b | y, other) = if (other) { resample weighted() } else { weighted() };", "if"),
        (STEPS, "def f() : estimator(a | b) = a := importance aGivenB() proposing flip(0.5);", "importance"),
        (COINS, "def f() : sampler(z) = for i in Coins { z[i] := sample z(i) };", "for"),
        (COINS, "def f() : kernel(z) = for r in Coins { for i in Coins { lift { z[i] := sample z(i) } } };", "for"),
        (NORMALS, "def f() : kernel(m, s | x) = m, s := nuts all();", "nuts"),
        (NORMALS, "def f() : kernel(m | s, x) = m := mh mean() proposing normal((m + x) / 2, s);", "mh"),
        (NORMALS, "def f() : kernel(s | m, x) = s := mh scale() proposing normal(s, 1);", "mh"),
        (NORMALS, "def f() : kernel(m | s, x, other) = m := mh mean() proposing normal(other, 1);", "widen"),
        (MIXTURE, "def f(i in Points) : sampler(z[i], x[i] | mu) = z[i] := sample z(i); x[i] := sample x(i);", "widen"),
        (
            MIXTURE,
            "def f(i in Points) : estimator(z[i] | x[i], mu) = factor elift { z[i] := sample z(i) } by x(i);",
            "widen",
        ),
        (
            MIXTURE,
            "def f(k in Clusters) : sampler(x{i in Points: z[i] == k} | z, mu[k]) = "
            "for i in Points where z[i] == k { x[i] := sample x(i) };",
            "for",
        ),
    ],
)
def test_a_rule_applies(model, source, rule):
    assert rule in rules(accepted(model, source), "f")


@pytest.mark.parametrize(
    ("model", "source", "code"),
    [
        (STEPS, "def f() : sampler(a) = a := sample b();", "wrong-targets"),
        (STEPS, "def f() : sampler(a, b) = b := sample b(); a := sample a();", "overwritten"),
        (STEPS, "def f() : sampler(a) = a := sample a(); a := sample a();", "overwritten"),
        (STEPS, "def f() : sampler(a, b) = a := sample a(); moveB();", "moves-undrawn"),
        (STEPS, "def f() : sampler(a, b) = moveA(); b := sample b();", "cannot-follow"),
        (STEPS, "def f() : sampler(a, b) = moveA(); moveB();", "wrong-kind"),
        (STEPS, "def f() : sampler(a, b) = fix both();", "wrong-kind"),
        (STEPS, "def f() : sampler(a, b | y) = resample weighted();", "wrong-kind"),
        (STEPS, "def f() : kernel(a, b | y) = lift { weighted() };", "wrong-kind"),
        (STEPS, "def f() : kernel(a, b) = lift { a := sample a() }; moveB();", "independence-refuted"),
        (STEPS, "def f() : kernel(a, b | y) = moveA(); moveB();", "independence-refuted"),
        (STEPS, "def f() : kernel(a | b) = if (a) { moveA() } else { moveA(); moveA() };", "state-picks-step"),
        (STEPS, "def f() : kernel(a, b) = if (a) { moveB() } else { moveA() };", "state-picks-step"),
        (STEPS, "def f() : kernel(a | b) = if (b) { moveA() } else { a := sample aGivenB() };", "wrong-kind"),
        (STEPS, "def f() : estimator(a, b | y) = factor weighted() by y();", "weighed-twice"),
        (STEPS, "def f() : estimator(a, b) = factor elift { both() } by b();", "weighed-twice"),
        (STEPS, "def f() : estimator(a, b | y) = elift { both() };", "independence-refuted"),
        (STEPS, "def f() : estimator(a, b | y) = weighted(); moveB();", "independence-refuted"),
        (STEPS, "def f() : estimator(a, b, y) = weighted(); y := sample y();", "overwritten"),
        (STEPS, "def f() : estimator(a, b) = a := sample a(); elift { b := sample b() };", "cannot-follow"),
        (STEPS, "def f() : estimator(a, b) = elift { a := sample a() }; elift { b := sample b() };", "cannot-follow"),
        (
            STEPS,
            "def f() : estimator(a, b | y) = elift { a := sample a() }; b := sample bGivenAll();",
            "independence-refuted",
        ),
        (
            STEPS,
            "def f() : estimator(a | b) = a := importance aGivenB() proposing flip(a / 2);",
            "proposal-reads-target",
        ),
        (COINS, "def f() : estimator(z) = for i in Coins { elift { z[i] := sample z(i) } };", "cannot-repeat"),
        (COINS, "def f() : density(z) = for i in Coins { z(i) };", "cannot-repeat"),
        (COINS, "def f() : sampler(z) = for i in Coins { z[i + 1] := sample z(i) };", "out-of-range"),
        (NORMALS, "def f() : kernel(n | s) = n := nuts n();", "nuts-on-discrete"),
        (NORMALS, "def f() : kernel(m | x) = m := nuts all();", "wrong-targets"),
        (NORMALS, "def f() : kernel(s | m, x) = s := mh scale() proposing poisson(s);", "law-misfit"),
        (NORMALS, "def f() : kernel(m | s, x) = m := mh mean() proposing poisson(3);", "law-misfit"),
        (NORMALS, "def f() : kernel(m | s, x) = m := mh mean() proposing normal(m, 0);", "parameter-out-of-range"),
        (NORMALS, "def f() : kernel(s | m, x) = s := mh scale() proposing gamma(n + 1, 1);", "proposal-reads-hidden"),
        (MIXTURE, "def f(i in Points) : sampler(mu[z[i]] | z) = mu[z[i]] := sample mu(z[i]);", "moving-set"),
        (MIXTURE, DRAW + "def f(i in Points) : sampler(mu[z[i]] | z) = draw(z[i]);", "loose-argument"),
    ],
)
def test_a_rule_refuses(model, source, code):
    assert codes(model, source) == [code]


def test_the_state_may_not_choose_a_kernel_through_an_argument():
    step = "def step(v in Bool) : kernel(a, b) = if (v == 1) { moveA(); moveB() } else { moveB(); moveA() };"
    assert codes(STEPS, step, "def f() : kernel(a, b) = step(1);") == []
    assert codes(STEPS, step, "def f() : kernel(a, b) = step(a);") == ["loose-argument"]


def test_a_draw_forgets_the_old_value_of_its_target():
    known = "def on() : density(b | a, a == 1) = b();"
    source = "def f() : sampler(a, b) = if (a) { a := sample a(); b := sample on() } else { both() };"
    assert codes(STEPS, known, source) == ["constraint-unmet"]


def test_only_estimators_that_factored_in_all_their_conditioning_give_the_evidence():
    verdict = accepted(
        STEPS,
        "def moved() : estimator(a, b | y) = resample weighted(); moveA();",
        "def widened() : estimator(a, b | y, other) = weighted();",
        "def factored() : estimator(a, b | y, other) = factor weighted() by other();",
        "def partly() : estimator(b | a, y) = factor elift { b := sample b() } by y();",
        "def proposed() : estimator(a | b) = a := importance aGivenB() proposing flip(0.5);",
    )
    assert verdict.estimate_evidence == {"weighted", "moved", "factored"}


def test_a_filter_gives_the_evidence():
    source = """def rec upTo(t in Time) : estimator(s{u in Time: u <= t} | y{u in Time: u <= t}) =
      resample factor { upTo(t - 1); s[t] := sample s(t) } by y(t);"""
    assert accepted(HMM, source).estimate_evidence == {"upTo"}


def test_a_loop_over_the_tail_of_a_chain_needs_only_what_its_turns_are_given():
    accepted(
        HMM,
        """def later(j in Time, t in Time) : density(s[t] | s{u in Time: j < u && u < t}, j < t) = derive;
        def last(j in Time) : density(s[j] | s{u in Time: j < u}) = derive;
        def tail(j in Time) : sampler(s{u in Time: j <= u}) =
          for t in Time where j < t { s[t] := sample later(j, t) }; s[j] := sample last(j);""",
    )
