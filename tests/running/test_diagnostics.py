import numpy as np
import pytest
from scipy import signal, stats

from shuffle.running.diagnostics import diagnose


def reference_r_hat(chains):
    """One element's figure, straight from the definition."""
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]]).astype(float)

    def of_ranks(values):
        z = stats.norm.ppf((stats.rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))
        within = z.var(axis=1, ddof=1).mean()
        return np.sqrt(((half - 1) / half * within + z.mean(axis=1).var(ddof=1)) / within)

    return max(of_ranks(halves), of_ranks(np.abs(halves - np.median(halves))))


def autoregressive(rho, shape):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=shape))


@pytest.mark.parametrize("kind", ["real", "tied", "small whole", "large whole"])
def test_r_hat_follows_its_definition(kind):
    draws = autoregressive(0.8, (6, 3, 101)) * np.array([1, 1, 2])[:, None]
    draws = {
        "real": draws,
        "tied": draws.round(),
        "small whole": (draws + 3).clip(0, 6).astype(np.int8),
        "large whole": (draws.round() * 1000).astype(np.int64),
    }[kind]
    assert diagnose(draws)[0] == pytest.approx([reference_r_hat(element) for element in draws], rel=1e-9)


@pytest.mark.parametrize("rho", [-0.3, 0, 0.5, 0.9])
def test_ess_matches_the_closed_form_of_an_autoregression(rho):
    _, ess = diagnose(autoregressive(rho, (10, 4, 5000)))
    assert ess.mean() == pytest.approx(20_000 * (1 - rho) / (1 + rho), rel=0.06)


def test_ess_matches_the_closed_form_of_a_two_state_chain():
    switches = np.random.default_rng(2).random((10, 4, 5000)) < 0.1  # the autocorrelation is 0.8
    _, ess = diagnose((switches.cumsum(axis=2) % 2).astype(np.int8))
    assert ess.mean() == pytest.approx(20_000 * 0.2 / 1.8, rel=0.06)


def test_r_hat_sees_a_shift_a_change_of_scale_and_a_drift():
    draws = autoregressive(0, (4, 4, 1000))
    draws[1, 0] += 1
    draws[2, 0] *= 3
    draws[3] += np.linspace(0, 2, 1000)
    r_hat, _ = diagnose(draws)
    assert r_hat[0] < 1.01 and (r_hat[1:] > 1.05).all()


def test_draws_that_allow_no_figure_give_nan_and_stuck_chains_give_infinity():
    draws = np.zeros((3, 2, 50))
    draws[1, 0, 3] = np.inf
    draws[2, 1] = 1
    r_hat, ess = diagnose(draws)
    assert np.isnan(r_hat[:2]).all() and np.isnan(ess[:2]).all()
    assert r_hat[2] == np.inf
    assert np.isnan(diagnose(autoregressive(0, (1, 4, 3)))).all()
