"""The examples that use `mh`, `nuts` and estimators, against enumeration, quadrature and closed forms."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

from tests.support import MODELS, module_of


def data_of(name):
    return json.loads((MODELS / f"{name}.json").read_text())


def drawn(name, data, count, **options):
    model = module_of(MODELS / f"{name}.sfl", only="posterior").Model(data, rng=1, jit=False)
    return model.draw("posterior", count, **{"warmup": 150} | options)


def urns(concentration, shape, *keys):
    """The log probability of draws from Dirichlet rows that are integrated out."""
    counts, total = np.zeros(shape), concentration * shape[-1]
    np.add.at(counts, keys, 1)
    rows = gammaln(total) - gammaln(total + counts.sum(axis=-1))
    return np.sum(rows) + (gammaln(concentration + counts) - gammaln(concentration)).sum()


def mixture(data, z, scale=10.0):
    covariance = scale**2 * (z[:, None] == z) + np.eye(len(z))
    return stats.multivariate_normal.logpdf(data["x"], cov=covariance) - len(z) * np.log(2)


def topics(data, z):
    w = np.unique(data["w"], return_inverse=True)[1]
    return urns(data["alpha"], (3, 2), data["doc"], z) + urns(data["beta"], (2, 3), z, w)


def documents(data, z):
    w = np.unique(data["w"], return_inverse=True)[1]
    return urns(data["alpha"], (2,), z) + urns(data["beta"], (2, 3), z[data["doc"]], w)


def assignments(length):
    return np.array(list(itertools.product(range(2), repeat=length)))


def distance(z, log_joint, weights=None):
    """Total variation between partitions: a state and its mirror image count as one."""
    codes = (z != z[:, :1]) @ 2 ** np.arange(z.shape[1])[::-1]
    seen = np.bincount(codes, weights, len(log_joint) // 2)
    return abs(seen / seen.sum() - softmax(log_joint[: len(seen)])).sum() / 2


@pytest.mark.parametrize("method", ["mh", "weighting"])
@pytest.mark.parametrize(("model", "log_joint"), [("gmm", mixture), ("lda", topics), ("dmm", documents)])
def test_a_collapsed_model_gives_the_enumerated_posterior(model, log_joint, method):
    data = data_of(f"{model}_weighting")
    draws = drawn(f"{model}_{method}", data, 8000)
    exact = np.array([log_joint(data, z) for z in assignments(draws["z"].shape[1])])
    weights = softmax(draws["log_weight"]) if method == "weighting" else None
    assert distance(draws["z"], exact, weights) < 0.05 < distance(draws["z"], 0.7 * exact, weights)
    if method == "weighting":
        assert logsumexp(draws["log_weight"]) - np.log(8000) == pytest.approx(logsumexp(exact), abs=0.06)


def test_the_mixture_learns_its_scale_with_its_assignments():
    data, logs = data_of("gmm_weighting"), np.linspace(-2, 4, 60)
    exact = np.array([[mixture(data, z, np.exp(u)) for u in logs] for z in assignments(5)])
    exact += stats.norm.logpdf(logs, 1, 0.75)
    draws, marginal = drawn("gmm_scale", data, 3000), softmax(exact).sum(axis=0)
    assert distance(draws["z"], logsumexp(exact, axis=1)) < 0.05
    mean = marginal @ logs
    assert np.log(draws["scale"]).mean() == pytest.approx(mean, abs=0.06)
    assert np.log(draws["scale"]).std() == pytest.approx(np.sqrt(marginal @ (logs - mean) ** 2), abs=0.05)


def test_the_regression_matches_quadrature_over_its_two_spreads():
    data = data_of("regression")
    crop, water, orchard = (np.array(data[name]) for name in ("crop", "water", "orchard"))
    rows = []
    for between, noise in itertools.product(np.arange(0.025, 4, 0.05), np.arange(0.2, 1.6, 0.04)):
        covariance = 9 + 4 * np.outer(water, water) + between**2 * (orchard[:, None] == orchard) + noise**2 * np.eye(18)
        solved = np.linalg.solve(covariance, np.column_stack([crop, water]))
        prior = -2 * between**2 - 2 * np.log(noise) ** 2 - np.log(noise)
        log_weight = prior - (crop @ solved[:, 0] + np.linalg.slogdet(covariance)[1]) / 2
        rows.append((log_weight, between, noise, 4 * water @ solved[:, 0], 4 - 16 * water @ solved[:, 1]))
    log_weights, *columns, slope_variance = np.array(rows).T
    weights, draws = softmax(log_weights), drawn("regression", data, 700)
    for name, column, within in zip(("between", "noise", "slope"), columns, (0, 0, slope_variance), strict=True):
        mean = weights @ column
        sd = np.sqrt(weights @ ((column - mean) ** 2 + within))
        assert draws[name].mean() == pytest.approx(mean, abs=0.25 * sd)
        assert draws[name].std() == pytest.approx(sd, rel=0.2)


def test_the_filter_matches_the_gaussian_posterior():
    reading = np.array(data_of("tracking")["reading"])
    steps = np.tril(0.8 ** np.subtract.outer(*[np.arange(12.0)] * 2)) * np.r_[1, [0.7] * 11]
    prior, noise = steps @ steps.T, 0.81 * np.eye(12)
    gain = prior @ np.linalg.inv(prior + noise)
    draws = drawn("tracking", {"reading": reading}, 10_000)
    weights = softmax(draws["log_weight"])
    np.testing.assert_allclose(weights @ draws["position"], gain @ reading, atol=0.08)
    np.testing.assert_allclose(np.cov(draws["position"].T, aweights=weights), gain @ noise, atol=0.06)
    evidence = stats.multivariate_normal.logpdf(reading, cov=prior + noise)
    assert logsumexp(draws["log_weight"]) - np.log(10_000) == pytest.approx(evidence, abs=0.1)
