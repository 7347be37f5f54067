import pytest

from tests.typing_rules.checking import COINS, HMM, LINKS, MIXTURE, accepted, check, codes, only_error, rules, statuses

JOINT = "def joint() : density(a, b) = b() * a();"


@pytest.mark.parametrize(
    ("model", "source", "rule"),
    [
        (LINKS, "def f() : density(a, b) = b() * a();", "multiply"),
        (LINKS, "def f() : density(a, b) = a() * b();", "multiply"),
        (LINKS, "def f() : density(a, b, y) = y() * (b() * a());", "widen"),
        (LINKS, "def f() : density(a | other) = 1.0 * a();", "one"),
        (LINKS, JOINT + "def f() : density(b) = int joint() by a;", "integrate"),
        (LINKS, JOINT + "def f() : density(a | b) = joint() / (int joint() by a);", "divide"),
        (LINKS, JOINT + "def f() : density(a) = joint() / b();", "cancel"),
        (LINKS, "def f() : density(a) = a() * other() / other();", "cancel"),
        (LINKS, "def f() : density(y | a, b) = (ind a, b) y();", "ind"),
        (LINKS, "def f() : density(a, b) = if (a) { b() * a() } else { a() * b() };", "if"),
        (COINS, "def f(j in Coins) : density(z - z[j]) = prod i in Coins where i != j { z(i) };", "prod"),
        (COINS, "def f(j in Coins) : density(z[j - 1] | j > 0) = z(j - 1);", "call"),
        (COINS, "def f(j in Coins) : density(z[j - 1]) = if (j > 0) { z(j - 1) } else { 1.0 };", "if"),
        (COINS, "def f(i in Coins, j in Coins) : density(z[i] | z[j], i != j) = z(i);", "widen"),
        (COINS, "def f(j in Coins) : density(z[j] | z[j] == z[j]) = z(j);", "call"),
        (COINS, "def rec f(i in Coins) : density(z{n in Coins: n <= i}) = z(i) * f(i - 1);", "multiply"),
        (MIXTURE, "def f(i in Points) : density(x[i] | z[i]) = int x(i) * mu(z[i]) by mu[z[i]];", "integrate"),
        (MIXTURE, "def f(i in Points) : density(x[i] | mu) = int (ind mu) x(i) * z(i) by z[i];", "ind"),
    ],
)
def test_a_rule_applies(model, source, rule):
    assert rule in rules(accepted(model, source), "f")


@pytest.mark.parametrize(
    ("model", "source", "code"),
    [
        (LINKS, "def f() : density(a) = a() * a();", "counted-twice"),
        (LINKS, "def g() : density(a | b) = derive; def f() : density(a, b) = g() * b();", "circular-product"),
        (LINKS, "def g() : density(b) = derive; def f() : density(a, b) = g() * a();", "independence-refuted"),
        (LINKS, "def f() : density(a | b) = a() / b();", "not-a-factor"),
        (LINKS, JOINT + "def g() : density(b) = derive; def f() : density(a) = joint() / g();", "independence-refuted"),
        (LINKS, "def f() : density(b) = int b() by a;", "integral-over-non-target"),
        (LINKS, "def f() : density(b) = b();", "too-much-given"),
        (LINKS, "def f() : density(b) = b() * a();", "wrong-targets"),
        (LINKS, "def f() : density(a | a) = a();", "target-is-given"),
        (LINKS, "def f() : density(a | other == 1) = a();", "loose-constraint"),
        (LINKS, "def f() : density(a) = (ind a) a();", "widened-by-target"),
        (LINKS, "def f() : density(a) = a := sample a();", "wrong-kind"),
        (COINS, "def f() : density(z[0]) = prod i in Coins { z(0) };", "repeated-target"),
        (COINS, "def f(j in Coins) : density(z[j + 1]) = z(j + 1);", "out-of-range"),
        (COINS, "def f(j in Coins) : density(z{n in Coins: z[n + 1]} - z) = 1.0;", "out-of-range"),
        (
            COINS,
            "def g(j in Coins) : density(z[j] | j > 0) = z(j); def f() : density(z[0]) = g(0);",
            "constraint-unmet",
        ),
        (COINS, "def rec f(i in Coins) : density(z) = f(i - 1);", "base-case"),
        (COINS, "def rec f(i in Coins) : density(z[0] | i >= 0) = f(i - 1);", "base-case"),
        (COINS, "def rec f(i in Coins) : density(z[i]) = f(i);", "endless-recursion"),
        (COINS, "def rec f(i in Coins, j in Coins) : density(z[i]) = z(i) * f(-1, 0);", "endless-recursion"),
        (COINS, "def f() : density(z[0]) = int prod i in Coins { z(i) } by z{n in Coins: z[n]};", "integral-moves-set"),
    ],
)
def test_a_rule_refuses(model, source, code):
    assert codes(model, source) == [code]


def test_an_integral_forgets_what_was_known_of_its_variable():
    known = "def on() : density(b | a, a == 1) = b();"
    assert codes(LINKS, known, "def f() : density(a, b) = if (a) { on() * a() } else { b() * a() };") == []
    summed = "def f() : density(b) = if (a) { int on() * a() by a } else { int b() * a() by a };"
    assert codes(LINKS, known, summed) == ["constraint-unmet"]


def test_a_fact_about_another_element_survives_an_integral():
    needs = "def g(i in Coins, j in Coins) : density(z[j] | z[i], i != j && z[i] == 1) = z(j);"
    source = "def f(i in Coins, j in Coins) : density( | z[i], i != j && z[i] == 1) = int g(i, j) by z[j];"
    assert codes(COINS, needs, source) == []


def test_a_sum_over_a_label_cannot_move_the_centre_that_it_selects():
    source = "def f(i in Points) : density(x[i]) = int x(i) * z(i) * mu(z[i]) by z[i], mu[z[i]];"
    assert codes(MIXTURE, source) == ["integral-moves-set"]


def test_a_mismatch_shows_both_sets_and_an_element_at_small_sizes():
    error = only_error(COINS, "def f() : density(z) = prod i in Coins where i != 2 { z(i) };")
    assert dict(error.details) == {
        "needed": "z",
        "found": "z{n in Coins: n != 2}",
        "counterexample": "z[2] is left out, when Coins has 3 elements",
    }


def test_a_failed_definition_still_serves_later_ones_and_all_errors_are_reported():
    verdict = check(
        LINKS,
        "def wrong() : density(b) = b();",
        "def fine() : density(b, y) = y() * wrong();",
        "def twice() : density(a, other) = (a() * a()) * (other() * other());",
    )
    assert [error.code for error in verdict.errors] == ["too-much-given", "counted-twice", "counted-twice"]
    assert set(verdict.derivations) == {"fine"}


def test_an_assumption_is_logged_with_its_reason_and_the_path_against_it():
    verdict = check(
        HMM,
        "def f(t in Time) : density(y[t] | s[t], y - y[t]) = y(t);",
        'def g() : density(s[0] | y[0]) = (assume "flat" y[0]) s(0);',
    )
    (assumed,) = [o for o in verdict.obligations if o.status == "assumed"]
    assert verdict.ok
    assert statuses(verdict, "independence") == ["proved", "assumed"]
    assert (assumed.reason, assumed.definition, [e.variable for e in assumed.path]) == ("flat", "g", ["s", "y"])
