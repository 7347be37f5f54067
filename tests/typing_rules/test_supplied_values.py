"""What is true of draws need not be true of data. A module refuses the data that a proof cannot cover, and no other."""

import pytest

import shuffle
from tests.support import module_of
from tests.typing_rules.checking import check, statuses

GIBBS = """def first() : density(a | b, y, u) = derive; def second() : density(b | a, y, u) = derive;
def sweep() : kernel(a, b | y, u) = lift { a := sample first() }; lift { b := sample second() };"""
CHAIN = GIBBS + "def f() : sampler(a, b | y, u) = fix sweep();"


def pair(b="flip(0.6)", y="y ~ normal(a + b, 1);", sort="Real"):
    return f"""model {{ variable Unit u; variable Bool a, b; variable {sort} y;
        u ~ beta(1, 1); a ~ flip(0.3); b ~ {b}; {y} }}"""


def single(declaration, law, sampler="def f() : sampler(w | v) = w := sample w();", w="normal(v, 1)"):
    return f"model {{ variable {declaration} v; variable Real w; v ~ {law}; w ~ {w}; }} {sampler}"


def walk(proposal):
    return f"def f() : sampler(v) = fix {{ v := mh v() proposing {proposal} }};"


COPY = "if (a) { flip(1 - u) } else { flip(u) }"
ROTA = """model { domain Days, Crews = 2; variable Simplex<Crews>[Crews] next; variable Crews[Days] crew;
    next[c in Crews] ~ dirichlet(1);
    crew[d in Days] ~ if (d == 0) { uniform() } else { categorical(next[crew[d - 1]]) }; }
def day(d in Days) : density(crew[d] | crew - crew[d], next) = derive;
def f() : sampler(crew | next) = fix { for d in Days { lift { crew[d] := sample day(d) } } };"""
SPARE = """model { domain N; const Bool[N] used; variable Unit[N] u; variable Real[N] y; u[i in N] ~ beta(1, 1);
    y[i in N] ~ if (used[i]) { normal(0, u[i]) } else { normal(0, 1) }; }"""


@pytest.mark.parametrize(
    ("source", "name", "good", "bad", "others"),
    [
        (pair(COPY) + CHAIN, "u", 0.5, 0, {"y": 1}),
        (pair(COPY) + CHAIN, "u", 1e-300, 1, {"y": 1}),
        (ROTA, "next", [[0.1, 0.9], [0.5, 0.5]], [[0, 1], [1, 0]], {"Days": 3}),
        (pair() + "def f() : estimator(a | u) = a := importance a() proposing flip(u);", "u", 0.5, 0, {}),
        (pair(COPY) + "def f() : density(a | u) = b() * a() / b();", "u", 0.5, 1, {}),
        (pair(y="y ~ if (a == b) { beta(1, 1) } else { beta(2, 1) };", sort="Unit") + CHAIN, "y", 1, 0, {"u": 0}),
        (single("Unit", "beta(1, 1)", w="normal(0, v)"), "v", 1, 0, {}),
        (single("Real", "uniform(0, 2)", w="normal(0, v)"), "v", 2, 0, {}),
        (single("Real", "uniform(0, 2)", w="normal(0, sqrt(3 - v))"), "v", 2, 4, {}),
        (single("Unit", "beta(0.5, 0.5)", walk("normal(v, 1)")), "v", 0.5, 1, {}),
        (single("Unit", "uniform(0, 1)", walk("beta(2, 1)")), "v", 1, 0, {}),
        (SPARE, "u", [0, 0.5], [0.5, 0], {"used": [0, 1]}),
    ],
    ids=lambda value: "" if not isinstance(value, str) or len(value) > 9 else value,
)
def test_only_a_value_that_a_claim_cannot_bear_is_refused(source, name, good, bad, others):
    module = module_of(source)
    assert "assumed" not in {claim.status for claim in check(source).obligations}
    module.Model(others, rng=0, jit=False)
    model = module.Model(others | {name: good}, rng=0, jit=False)
    with pytest.raises(module.DataError, match=rf"`[^`]*\b{name}\b") as refusal:
        module.Model(others | {name: bad}, rng=0, jit=False)
    assert refusal.value.name == name
    with pytest.raises(module.DataError):
        model[name] = bad


@pytest.mark.parametrize(
    "model", [pair("flip(u)"), pair(y="y ~ flip(a * u);", sort="Bool"), pair("flip(0.2 + 0.6 * a * u)")]
)
def test_a_supplied_end_that_ties_no_two_unknowns_is_not_tested(model):
    assert statuses(check(model, CHAIN), "reachability") == ["proved"]


@pytest.mark.parametrize(
    ("y", "sort"),
    [
        ("def y(k in Bool) : density(y | a, b, (a != b) == k) = uniform(y, k, k + 1);", "Real"),
        ("def y(k in Bool) : density(y | a, b, (a != b) == k) = binomial(y, k, 0.5);", "Count"),
        (
            """def on() : density(y[a == b] | a, b) = flip(y[a == b], 1);
            def off() : density(y[a != b] | a, b) = flip(y[a != b], 0);""",
            "Bool[Bool]",
        ),
        (
            "def y(k in Bool) : density(y[k != (a == b)] | a, b) = uniform(y[k != (a == b)], k, k + 1);",
            "Real[Bool]",
        ),
        ("y ~ flip(1 - 0.7 * (a == b) - 0.3 * (a == b));", "Bool"),
    ],
)
def test_a_hidden_tie_is_not_proved_away(y, sort):
    assert statuses(check(pair(y=y, sort=sort), CHAIN), "reachability") in (["assumed"], ["refuted"])


def test_a_chance_too_small_for_a_float_is_no_zero():
    model = pair("if (a) { flip_logit(800) } else { flip_logit(-800) }", "y ~ flip(a * b * 0.5);", "Bool")
    assert statuses(check(model, CHAIN), "reachability") != ["refuted"]


def test_simulating_rests_on_no_samplers_claim(tmp_path):
    (tmp_path / "relay.sfl").write_text(pair(COPY) + CHAIN)
    data = shuffle.load(tmp_path / "relay.sfl").simulate({"u": 0}, seed=1, keep_all=True).data
    assert data["a"] == data["b"]
