"""The programs in models/, from source to report, against enumeration."""

import itertools
import json

import numpy as np
import pytest
from scipy import special, stats

from shuffle.reports.summary import render


@pytest.fixture
def burglary(models):
    """The joint probability of the calls with each (breakIn, tremor, siren)."""
    phoned = json.loads((models / "burglary.json").read_text())["phoned"]
    sounds = np.array([[0.02, 0.35], [0.9, 0.96]])
    prior = np.outer([0.95, 0.05], [0.9, 0.1])[..., None] * np.stack([1 - sounds, sounds], axis=-1)
    return prior * [stats.bernoulli.pmf(phoned, p).prod() for p in (0.15, 0.7)]


@pytest.mark.parametrize(("method", "within"), [("exact", 1e-12), ("gibbs", 0.015), ("weighting", 0.015)])
def test_each_burglary_program_gives_the_enumerated_posterior(run_example, models, burglary, method, within):
    result = run_example(f"burglary_{method}", data_files=[models / "burglary.json"], draws=20_000)
    report = result.report()
    for name, joint in [("breakIn", burglary[1]), ("tremor", burglary[:, 1])]:
        probability = report["variables"][name]["probabilities"]["true"]
        assert probability == pytest.approx(joint.sum() / burglary.sum(), abs=within)
    evidence = pytest.approx(np.log(burglary.sum()), abs=0.02) if method == "weighting" else None
    assert report.get("log_evidence") == evidence
    assert result.warnings == ()


def test_the_mixture_draws_clusters_and_centres_from_the_enumerated_posterior(run_example):
    x, spread, prior_mean, prior_spread = np.array([-1.0, 0.4, 2.5, 3.0]), 1.2, 2.0, 1.5
    data = {"x": x, "Clusters": 2, "spread": spread, "priorMean": prior_mean, "priorSpread": prior_spread}
    draws = run_example("gmm", data=data, chains=1, draws=40_000).draws
    z, mu = draws["z"][0], draws["mu"][0]

    states = np.array(list(itertools.product(range(2), repeat=4)))
    shared = [prior_spread**2 * (state[:, None] == state) for state in states]
    covariances = [spread**2 * np.eye(4) + part for part in shared]
    exact = special.softmax([stats.multivariate_normal.logpdf(x, [prior_mean] * 4, c) for c in covariances])
    seen = np.bincount(z @ [8, 4, 2, 1], minlength=16) / len(z)
    assert np.abs(seen - exact).sum() / 2 < 0.02

    # The centre of the first point's cluster does not depend on how the clusters are numbered.
    shifts = [part[0] @ np.linalg.solve(c, x - prior_mean) for part, c in zip(shared, covariances, strict=True)]
    assert mu[np.arange(len(z)), z[:, 0]].mean() == pytest.approx(prior_mean + exact @ shifts, abs=0.03)


def test_the_mixture_summary_shows_the_three_groups_of_its_data(run_example, models):
    x = np.array(json.loads((models / "gmm.json").read_text())["x"])
    groups = [x[x < -3], x[abs(x) < 3], x[x > 3]]
    lines = render(run_example("gmm", data_files=[models / "gmm.json"], draws=300)).splitlines()
    first = 1 + next(at for at, line in enumerate(lines) if line.startswith("Clusters"))
    found = sorted((float(row[-1]), float(row[1])) for row in map(str.split, lines[first : first + 3]))
    assert np.array(found) == pytest.approx(np.array([(group.mean(), len(group)) for group in groups]), abs=0.5)
