"""A Gaussian vine with normal margins is a multivariate normal, whose risk has closed forms."""

import numpy as np
import pytest
from fitting import NAMES, laws, normal_fit, quick_fit, ranks_fit, returns, within_reported_error
from scipy import optimize, special, stats

import bayesvine as bv
from bayesvine.risk import optimisers

WEIGHTS = np.array([0.7, -0.2, 0.5])


def loss_moments(days=1):
    mean, covariance = laws(normal_fit())
    return -days * mean @ WEIGHTS, np.sqrt(days * covariance @ WEIGHTS @ WEIGHTS)


@pytest.mark.parametrize("days", [1, 4])
def test_var_and_es_of_each_draw(days):
    (mean, sd), levels = loss_moments(days), np.array([0.95, 0.995])
    mean, sd, z = mean[..., None], sd[..., None], special.ndtri(levels)
    options = {"horizon": days, "points": 4096 * days}
    within_reported_error(bv.value_at_risk(normal_fit(), WEIGHTS, levels, **options), mean + sd * z)
    shortfall = bv.expected_shortfall(normal_fit(), WEIGHTS, levels, **options)
    within_reported_error(shortfall, mean + sd * stats.norm.pdf(z) / (1 - levels))


def test_predictive_var_is_the_quantile_of_the_mixture():
    mean, sd = loss_moments()
    exact = optimize.brentq(lambda x: stats.norm.sf(x, mean, sd).mean() - 0.01, 0, 1)
    ours = bv.value_at_risk(normal_fit(), dict(zip(NAMES, WEIGHTS, strict=True)), predictive=True)
    assert isinstance(ours, float)
    assert ours == pytest.approx(exact, rel=1e-3)


def test_minimum_variance_weights_of_each_draw():
    def exact(covariance):
        root = np.linalg.cholesky(covariance)
        unscaled = optimize.nnls(root.T, np.linalg.solve(root, np.ones(3)))[0]
        return unscaled / unscaled.sum()

    weights = bv.portfolio_weights(normal_fit(), "min_variance")
    assert weights.dims == ("chain", "draw", "variable")
    within_reported_error(weights, [[exact(c) for c in chain] for chain in laws(normal_fit())[1]])
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum("variable"), 1, atol=1e-8)


def test_simulated_rows_have_the_predictive_moments():
    mean, covariance = laws(normal_fit())
    rows = bv.simulate(normal_fit(), 100_000, horizon=2, seed=0)
    assert list(rows.columns) == NAMES
    expected = 2 * covariance.mean(axis=(0, 1)) + 4 * np.cov(mean.reshape(-1, 3).T)
    np.testing.assert_allclose(rows.cov(), expected, atol=0.015 * expected.max())
    assert rows.equals(bv.simulate(normal_fit(), 100_000, horizon=2, seed=0))


def test_log_predictive_is_the_mixtures_density():
    new = returns(6, seed=1)
    mean, covariance = (x.reshape(-1, *x.shape[2:]) for x in laws(normal_fit()))
    exact = np.log(
        np.mean(
            [
                stats.multivariate_normal(*law).pdf(new)
                for law in zip(mean, covariance, strict=True)
            ],
            axis=0,
        )
    )
    new.iloc[2, 0] = exact[2] = np.nan
    scores = bv.log_predictive(normal_fit(), new[["c", "a", "b"]])
    np.testing.assert_allclose(scores, exact, atol=1e-8)
    assert scores.attrs["scale"] == "data"
    assert bv.log_predictive(ranks_fit(), new).attrs["scale"] == "copula"


def test_compounding_leaves_one_asset_alone_and_softens_a_mix():
    def var(weights, compound):
        return bv.value_at_risk(normal_fit(), weights, compound=compound, predictive=True)

    assert var({"b": 1}, True) == pytest.approx(var({"b": 1}, False), rel=1e-9)
    assert 0.97 < var([0.3, 0.3, 0.4], True) / var([0.3, 0.3, 0.4], False) < 1
    with pytest.raises(ValueError, match="infinite"):
        bv.expected_shortfall(normal_fit(), WEIGHTS, compound=True)


def test_with_ranks_a_quantile_has_its_binomial_uncertainty():
    var = bv.value_at_risk(ranks_fit(), {"a": 1}, 0.95)
    sd = 0.01 * np.sqrt(0.95 * 0.05 / 300) / stats.norm.pdf(1.645)
    assert float(var.std()) == pytest.approx(sd, rel=0.35)
    assert "principal components" in var.attrs["approximations"]


def test_failures_of_the_optimiser_are_counted(monkeypatch):
    solve, threshold = optimisers.least_variance, np.median(laws(normal_fit())[1][..., 0, 0])

    def failing(covariance, limits):
        return solve(covariance, limits) * (np.nan if covariance[0, 0] > threshold else 1)

    monkeypatch.setattr(optimisers, "least_variance", failing)
    with pytest.warns(UserWarning, match="failed on 60 of 120 draws"):
        weights = bv.portfolio_weights(normal_fit())
    assert weights.attrs["failures"] == 60
    assert (bv.summary(weights)["failed"] == 60).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 1, 1], 0.01), "did you mean 0.99"),
        (([1, 1, 1], 99), "did you mean 0.99"),
        (({"z": 1},), "names 'z'"),
        (([1, 1],), "one number for each"),
        (([1, np.nan, 1],), "weight of 'b'"),
        (([0, 0, 0],), "all weights are zero"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        bv.value_at_risk(normal_fit(), *arguments)


def test_contributions_to_the_shortfall():
    (mean, covariance), (_, sd) = laws(normal_fit()), loss_moments()
    depth = stats.norm.pdf(special.ndtri(0.975)) / 0.025
    exact = WEIGHTS * (depth * (covariance @ WEIGHTS) / sd[..., None] - mean)
    within_reported_error(bv.risk_contributions(normal_fit(), WEIGHTS, 0.975, points=16384), exact)


def test_default_points_grow_until_simulation_does_not_widen_the_interval():
    """With ranks taken as known the posterior is narrow, and the first 4,096 points are too few."""
    noise = np.random.default_rng(0).standard_t(4, (3000, 6))
    data = noise + noise[:, :1]
    options = {"margins": "pseudo", "families": ["gaussian", "student"], "model_error": False}
    post = quick_fit(data, method="sequential", **options)

    def share(**options):
        var = bv.value_at_risk(post, np.ones(6), draws=40, **options)
        return var.attrs["simulation_error_between_draws"] / float(var.std())

    assert share() < 0.2 < share(points=4096)


def test_a_shock_is_not_taken_for_a_sector():
    with pytest.raises(ValueError, match="not to shocks"):
        bv.stress(normal_fit(), {"a": -10})
