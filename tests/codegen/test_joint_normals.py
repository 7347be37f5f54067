"""Arrays of reals whose elements share terms, against scipy's multivariate normal."""

import numpy as np
import pytest
from scipy import stats

from codegen.explain import explain
from tests.codegen.work import lines_run
from tests.support import MODELS, extraction_of, imported, module_of, verdict_of

REGRESSION = """model { domain N, P; const Real[N, P] u; const Real[P] home; variable Real[P] b; variable Real[N] y;
      b[p in P] ~ normal(home[p], 2); y[i in N] ~ normal(sum(p in P, b[p] * u[i, p]), 0.7) }
    def evidence() : density(y) = derive;
    def weight(p in P) : density(b[p] | b{q in P: q < p}, y) = derive;
    def posterior() : sampler(b | y) = for p in P { b[p] := sample weight(p) };"""
SELECTION = """model { domain N, P; const Real[N, P] u; variable Positive v; variable Bool[P] used;
      variable Real[P] b; variable Real[N] y;
      v ~ inv_gamma(3, 2); used[p in P] ~ flip(0.4); b[p in P] ~ normal(0, 2 * sqrt(v));
      y[i in N] ~ normal(sum(p in P, used[p] * b[p] * u[i, p]), sqrt(v)) }
    def evidence() : density(y | used) = derive;
    def switch(p in P) : density(used[p] | used - used[p], y) = derive;
    def sweep() : kernel(used | y) = for p in P { lift { used[p] := sample switch(p) } };"""
GROUPS = """model { domain N, P, G; const Real[N, P] u; const G[N] group; variable Real top; variable Real[G] a;
      variable Real[P] b; variable Real[N] y;
      top ~ normal(1, 3); a[g in G] ~ normal(top, 1.5); b[p in P] ~ normal(0, 2);
      y[i in N] ~ normal(a[group[i]] + sum(p in P, b[p] * u[i, p]), 0.7) }
    def evidence() : density(y) = derive;"""
WALK = """model { domain T; variable Positive q; variable Real[T] x, y; q ~ inv_gamma(3, 1);
      x[t in T] ~ if (t == 0) { normal(1, 2) } else { normal(0.9 * x[t - 1], sqrt(q)) }; y[t in T] ~ normal(x[t], 0.5) }
    def evidence() : density(y | q) = derive;
    def state(t in T) : density(x[t] | x{s in T: s < t}, q, y) = derive;"""


def design(rows, columns):
    rng = np.random.default_rng(rows)
    return {"u": rng.normal(1, 1, (rows, columns)), "y": rng.normal(2, 3, rows), "home": rng.normal(size=columns)}


def posterior_of_weights(data):
    covariance = np.linalg.inv(data["u"].T @ data["u"] / 0.49 + np.eye(len(data["home"])) / 4)
    return covariance @ (data["u"].T @ data["y"] / 0.49 + data["home"] / 4), covariance


@pytest.mark.parametrize("optimize", [True, False])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (9, 4), (3, 7)])
def test_the_weights_of_a_regression_integrate_at_any_size(rows, columns, optimize):
    data, b = design(rows, columns), np.linspace(-1, 1, columns)
    model = module_of(REGRESSION, optimize).Model(data | {"b": b}, jit=False)
    marginal = stats.multivariate_normal(data["u"] @ data["home"], 4 * data["u"] @ data["u"].T + 0.49 * np.eye(rows))
    assert model.evidence() == pytest.approx(marginal.logpdf(data["y"]), rel=1e-10)
    wanted = stats.multivariate_normal(*posterior_of_weights(data)).logpdf(b)
    assert sum(model.weight(p) for p in range(columns)) == pytest.approx(wanted, rel=1e-8)


def test_drawn_weights_have_the_posterior_covariance():
    data = design(6, 3)
    mean, covariance = posterior_of_weights(data)

    def p_value(source):
        centred = imported(source).Model(data, rng=1, jit=False).draw("posterior", 1500)["b"] - mean
        return stats.kstest((centred @ np.linalg.inv(covariance) * centred).sum(axis=1), stats.chi2(3).cdf).pvalue

    source = extraction_of(REGRESSION).source
    assert p_value(source.replace("rng.standard_normal()", "1.15 * rng.standard_normal()")) < 1e-3 < p_value(source)


def test_data_far_from_zero_loses_nothing():
    near = design(9, 4)
    near["u"][:, 0] = 1
    far = near | {"y": near["y"] + 1e8, "home": near["home"] + [1e8, 0, 0, 0]}
    values = [module_of(REGRESSION).Model(data, jit=False).evidence() for data in (near, far)]
    assert values[1] == pytest.approx(values[0], abs=1e-5)


def test_inputs_that_no_arithmetic_can_tell_apart_are_an_error():
    data, module = design(9, 3), module_of(REGRESSION)
    with pytest.raises(module.RunError, match="digits"):
        module.Model(data | {"u": data["u"] + 1e14}, jit=False).evidence()


def test_a_shared_variance_integrates_after_the_weights():
    data, used = design(8, 4), np.array([1, 0, 1, 1])
    model = module_of(SELECTION).Model({"u": data["u"], "y": data["y"], "used": used}, jit=False)
    shape = 2 / 3 * (4 * (data["u"] * used) @ data["u"].T + np.eye(8))
    assert model.evidence() == pytest.approx(stats.multivariate_t(np.zeros(8), shape, 6).logpdf(data["y"]), rel=1e-10)
    assert "used: O(P^3)" in dict(explain(verdict_of(SELECTION), "sweep"))["Cost of an update"]


def test_group_effects_and_weights_integrate_together():
    data, group = design(8, 3), np.array([0, 1, 1, 3, 0, 0, 3, 1])
    model = module_of(GROUPS).Model({"u": data["u"], "y": data["y"], "group": group, "G": 4}, jit=False)
    covariance = 9 + 2.25 * (group[:, None] == group) + 4 * data["u"] @ data["u"].T + 0.49 * np.eye(8)
    assert model.evidence() == pytest.approx(stats.multivariate_normal(np.ones(8), covariance).logpdf(data["y"]))


@pytest.mark.parametrize("offset", [0, 1e8])
def test_an_intercept_and_two_rows_of_weights_integrate_together(offset):
    source = """model { domain N, P; const Real[N, P] u; const Real home; variable Real top; variable Real[P] a, b;
          variable Real[N] y; top ~ normal(home, 3); a[p in P] ~ normal(0, 1); b[p in P] ~ normal(0, 2);
          y[i in N] ~ normal(top + sum(p in P, a[p] * u[i, p] ^ 2 + b[p] * u[i, p]), 0.7) }
        def evidence() : density(y) = derive;"""
    u, y, _ = design(9, 3).values()
    wanted = stats.multivariate_normal(np.zeros(9), 9 + u**2 @ u.T**2 + 4 * u @ u.T + 0.49 * np.eye(9)).logpdf(y)
    model = module_of(source).Model({"u": u, "y": y + offset, "home": offset}, jit=False)
    assert model.evidence() == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("length", [1, 2, 6])
def test_a_gaussian_chain_is_filtered_exactly(length):
    y, x, t = design(length, 1)["y"], np.linspace(0, 2, length), np.arange(length)
    mixing = np.tril(0.9 ** (t[:, None] - t))
    mean, covariance = mixing[:, 0], mixing * np.where(t == 0, 4, 0.3) @ mixing.T
    marginal = stats.multivariate_normal(mean, covariance + 0.25 * np.eye(length)).logpdf(y)
    joint = stats.multivariate_normal(mean, covariance).logpdf(x) + stats.norm.logpdf(y, x, 0.5).sum()
    model = module_of(WALK).Model({"y": y, "x": x, "q": 0.3}, jit=False)
    assert model.evidence() == pytest.approx(marginal, rel=1e-10)
    assert sum(model.state(at) for at in t) == pytest.approx(joint - marginal, rel=1e-8)


def test_no_matrix_is_made_where_the_data_integrates_to_one():
    module = module_of(MODELS / "gmm_weighting.sfl")
    models = [module.Model({"x": np.arange(count), "Clusters": 2}, rng=1, jit=False) for count in (10, 40)]
    few, many = (lines_run(model.posterior) for model in models)
    assert many < 4.5 * few


def test_filtering_is_linear_in_the_length():
    models = [module_of(WALK).Model({"y": design(length, 1)["y"], "q": 0.3}, jit=False) for length in (20, 80)]
    short, long = (lines_run(model.evidence) for model in models)
    assert long < 4.5 * short
