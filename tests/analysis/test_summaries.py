"""`summary`, `family_probabilities` and `tail_dependence`."""

import warnings

import arviz as az
import numpy as np
import pytest
from fitting import ranks_fit

import bayesvine as bv
from bayesvine.analysis.intervals import quantiles_of_draws


def test_summary_of_a_posterior():
    post = ranks_fit()
    table = bv.summary(post, prob=0.8)
    draws = post.idata["posterior"]
    assert list(table.index) == ["a,b", "b,c", "a,c|b"]
    assert list(table["family"]) == ["clayton_0", "gumbel_90", "gaussian"]
    np.testing.assert_allclose(table["tau_eti80_lb"], draws["tau"].quantile(0.1, ("chain", "draw")))
    np.testing.assert_allclose(
        table["lambda_lower_mean"], draws["lambda_lower"].mean(("chain", "draw"))
    )
    np.testing.assert_allclose(bv.family_probabilities(post).sum(axis=1), 1)


def test_tail_dependence_follows_each_draws_family():
    post = ranks_fit()
    tails = bv.tail_dependence(post)
    assert list(tails["conditional"]) == [False, False, True]
    for edge in post.structure.edges:
        expected = post.vine(1, 3)[edge].tail_dependence
        np.testing.assert_allclose(tails.sel(chain=1, draw=3, edge=edge), expected)
    assert bv.summary(tails).loc[("b,c", "lower_upper"), "mean"] > 0.3


def test_risk_draws_keep_their_dimensions():
    var = bv.value_at_risk(ranks_fit(), [1, 1, 1], [0.95, 0.99], horizon=[1, 5], draws=20)
    assert dict(var.sizes) == {"chain": 2, "draw": 10, "horizon": 2, "level": 2}
    table = bv.summary(var)
    assert (
        table.loc[(1, 0.95), "mean"] < table.loc[(1, 0.99), "mean"] < table.loc[(5, 0.99), "mean"]
    )
    assert (table["simulation_error"] > 0).all()
    assert bv.summary(var.sel(horizon=5)).equals(table.loc[5])
    assert bv.summary(var.transpose()).loc[(0.95, 5)].equals(table.loc[(5, 0.95)].rename((0.95, 5)))


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="prob must be"):
        bv.summary(ranks_fit(), prob=95)
    with pytest.raises(TypeError, match="not float"):
        bv.summary(0.5)
    with pytest.raises(TypeError, match="expected the Posterior"):
        bv.family_probabilities(ranks_fit().idata)


def test_arviz_summarises_the_whole_posterior_and_weights():
    post = ranks_fit()
    with warnings.catch_warnings():  # constant and padded quantities have no R-hat
        warnings.simplefilter("ignore")
        table = az.summary(post.idata, round_to=6)
        weights = az.summary(bv.portfolio_weights(post, draws=20, points=256), fmt="long")
    own = post.idata["posterior"]["rank_mode1"].sel(variable="b")
    assert table.loc["rank_mode1[b]", "mean"] == pytest.approx(float(own.mean()), abs=1e-4)
    assert weights.size > 3


def test_quantiles_of_draws_skip_missing_ones_and_round_outward_beside_infinite_ones():
    draws = np.tile(np.arange(11.0), (5, 1)).T
    draws[[2, 7], 1] = np.nan
    draws[10, 2] = np.inf
    draws[0, 3] = -np.inf
    draws[:, 4] = np.nan
    ends = quantiles_of_draws(draws, [0.05, 0.95])
    np.testing.assert_allclose(ends[:, :2], np.nanquantile(draws[:, :2], [0.05, 0.95], axis=0))
    np.testing.assert_array_equal(ends[:, 2:], [[0, -np.inf, np.nan], [np.inf, 10, np.nan]])
