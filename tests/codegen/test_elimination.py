"""Finite variables summed out by `derive`, the warnings for what is slow, and `explain`."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from codegen import steps
from codegen.algebra.rewrite import subtrees
from codegen.explain import explain
from codegen.pipeline import Pipeline
from tests.codegen.work import lines_run
from tests.support import MODELS, extraction_of, module_of, verdict_of

MOVE, Y = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.3, 2.4, 1.1, -0.5, 1.9])
CHAIN = """model { domain T, K = 2; const Simplex<K>[K] move; variable K[T] s; variable Real[T] y;
      s[t in T] ~ if (t == 0) { uniform() } else { categorical(move[s[t - 1]]) }; y[t in T] ~ normal(2 * s[t], 1) }
    def evidence() : density(y) = derive;
    def smoothed(t in T) : density(s[t] | y) = derive;
    def afterPast(t in T) : density(s[t] | s{u in T: u < t}, y) = derive;
    def beforeFuture(t in T) : density(s[t] | s{u in T: u > t}, y) = derive;
    def givenEnds(t in T) : density(s[t] | s{u in T: u != t && (u == 0 || u == max(T))}, y) = derive;
    def forwards() : sampler(s | y) = for t in T { s[t] := sample afterPast(t) };
    def rec back(t in T) : sampler(s{u in T: u <= t} | s{u in T: u > t}, y) =
      s[t] := sample beforeFuture(t); back(t - 1);
    def backwards() : sampler(s | y) = back(max(T));"""
GIVEN = {
    "smoothed": lambda u, t: u < 0,
    "afterPast": lambda u, t: u < t,
    "beforeFuture": lambda u, t: u > t,
    "givenEnds": lambda u, t: (u != t) & ((u == 0) | (u == u[-1])),
}


@pytest.mark.parametrize("length", [1, 2, 5])
def test_a_chain_is_summed_out_exactly(length):
    paths, y, s = np.array(list(itertools.product(range(2), repeat=length))), Y[:length], [1, 0, 0, 1, 1][:length]
    log_joint = np.log(0.5 * MOVE[paths[:, :-1], paths[:, 1:]].prod(axis=1)) + stats.norm.logpdf(y, 2 * paths).sum(1)
    model = module_of(CHAIN).Model({"move": MOVE, "y": y, "s": s}, jit=False)
    assert model.evidence() == pytest.approx(special.logsumexp(log_joint))
    for (name, given), t in itertools.product(GIVEN.items(), range(length)):
        weights = np.exp(log_joint) * (paths == s)[:, given(np.arange(length), t)].all(axis=1)
        assert np.exp(model.call(name, t)) == pytest.approx(weights[paths[:, t] == s[t]].sum() / weights.sum())


@pytest.mark.parametrize("name", ["evidence", "forwards", "backwards"])
def test_summing_out_a_chain_is_linear_in_its_length(name):
    models = [module_of(CHAIN).Model({"move": MOVE, "y": np.tile(Y, n)}, rng=1, jit=False) for n in (4, 16)]
    short, long = (lines_run(getattr(model, name)) for model in models)
    assert long < 4.5 * short


def test_the_assignments_of_a_mixture_are_summed_out_point_by_point():
    source = """model { domain N, K; variable Simplex<K> share; variable Real[K] mu; variable K[N] z;
          variable Real[N] x; share ~ dirichlet(1); mu[k in K] ~ normal(0, 3);
          z[i in N] ~ categorical(share); x[i in N] ~ normal(mu[z[i]], 1) }
        def likelihood() : density(x | mu, share) = derive;
        def member(i in N) : density(z[i] | x, mu, share) = derive;"""
    x, mu, share = np.linspace(-3, 3, 60), np.array([-2.0, 0.5, 1.0]), np.array([0.2, 0.5, 0.3])
    model = module_of(source).Model({"x": x, "mu": mu, "share": share, "z": [2] * 60}, jit=False)
    joint = share * stats.norm.pdf(x[:, None], mu)
    assert model.likelihood() == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert np.exp(model.member(40)) == pytest.approx(joint[40, 2] / joint[40].sum())


@pytest.mark.parametrize("hub_first", [True, False])
def test_min_fill_leaves_the_hub_of_a_star_until_last(hub_first):
    """Summing out the hub first would join all its spokes in one table."""
    spokes = range(8)
    hub = "variable Bool hub; hub ~ flip(0.3);"
    rest = "".join(
        f"variable Bool s{n}, y{n}; s{n} ~ flip(0.1 + 0.7 * hub); y{n} ~ flip(0.2 + 0.5 * s{n});" for n in spokes
    )
    seen = ", ".join(f"y{n}" for n in spokes)
    source = f"model {{ {hub + rest if hub_first else rest + hub} }} def evidence() : density({seen}) = derive;"
    model = module_of(source).Model({f"y{n}": n < 5 for n in spokes}, jit=False)
    chance = 0.2 + 0.5 * np.array([0.1, 0.8])
    assert np.exp(model.evidence()) == pytest.approx([0.7, 0.3] @ (chance**5 * (1 - chance) ** 3))

    pipeline = Pipeline(verdict_of(source))
    block = pipeline.compiled(pipeline.unfolder.definition(pipeline.definition("evidence"), {}))
    sums = [node for step in steps.walk(block) for f in steps.formulas(step) for node in subtrees(f)]
    assert max(node.height for node in sums) == 2


SCANS = {
    "do not separate": """model { domain N, K; variable K c; variable Real[N] x;
          c ~ uniform(); x[i in N] ~ cauchy(c, 1) }
        def one() : density(c | x) = derive;
        def sweep() : kernel(c | x) = lift { c := sample one() };""",
}


@pytest.mark.parametrize("reason", SCANS)
def test_an_update_that_scans_says_so_and_why(reason):
    (warning,) = extraction_of(SCANS[reason]).warnings
    assert (warning.code, warning.span.line) == ("scans-data", 4)
    assert "runs over all of N" in warning.message
    assert reason in dict(warning.details)["why"]
    assert reason in dict(explain(verdict_of(SCANS[reason]), "sweep"))["Cost of an update"]


def test_a_scan_that_a_proposal_and_the_present_value_both_need_is_reported_once():
    source = """model { domain N; variable Real m; variable Real[N] x; m ~ normal(0, 1); x[i in N] ~ cauchy(m, 1) }
        def one() : density(m | x) = derive;
        def sweep() : kernel(m | x) = for i in N { m := mh one() proposing normal(m, 1) };"""
    (warning,) = extraction_of(source).warnings
    assert "do not separate" in dict(warning.details)["why"]


def test_a_sum_that_does_not_factor_says_so():
    source = """model { domain N; variable Unit p; variable Bool[N] z; variable Real[N] x;
          p ~ beta(1, 1); z[i in N] ~ flip(p); x[i in N] ~ cauchy(sum(j in N, z[j]), 1) }
        def posterior() : density(z[0] | x) = derive;"""
    assert {warning.code for warning in extraction_of(source).warnings} == {"enumerates"}


@pytest.mark.parametrize(
    ("model", "tables", "cost"),
    [
        ("gmm_derived", {"count_by_z", "sum_x_by_z"}, "z: O(Clusters)"),
        ("lda_derived", {"count_by_z", "count_by_doc_z", "count_by_w_z"}, "the keys in use in one row of count_by_w_z"),
        ("hmm_collapsed", {"count_by_y_z", "count_by_z_z"}, "z: O(States)"),
        ("spike_slab", {"sum_slope_used_x"}, "used: O(Rows)"),
        ("naive_bayes", {"count_by_label"}, "label: O(Classes Features)"),
    ],
)
def test_explain_gives_the_formula_the_tables_and_the_cost(model, tables, cost):
    sections = dict(explain(verdict_of(MODELS / f"{model}.sfl"), "sweep"))
    assert tables <= {line.partition(" = ")[0] for line in sections["Tables"].splitlines()}
    assert all(table in sections["Formula"] for table in tables)
    assert cost in sections["Cost of an update"]
