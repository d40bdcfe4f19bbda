"""Margins as parts of a posterior: their latent ranks and forecasts."""

import numpy as np
import pytest
from arch import univariate as arch
from scipy import special, stats

import bayesvine as bv
from bayesvine.margins.collection import Margins
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.margins.empirical.order_statistics import SortedScores, sorted_normal_modes
from bayesvine.margins.empirical.ranks import RankMargin
from bayesvine.margins.filters.at_parameters import FilterAtParameters
from bayesvine.margins.filters.block import FilteredRanks
from bayesvine.numerics.dominance import unit_ranks

RETURNS = 100 * bv.log_returns(bv.datasets.eu_stocks()).to_numpy().T.copy()
DAX = RETURNS[0, :403].copy()


def test_ranks_share_ties():
    np.testing.assert_allclose(unit_ranks(np.array([1.0, 1, 3])), [0.375, 0.375, 0.75])
    scores, slopes = RankMargin(np.r_[0.0, 0.0, np.arange(1, 11)]).linearisation
    assert scores[0] == scores[1]
    assert (slopes[:, 0] == slopes[:, 1]).all()


@pytest.mark.parametrize(("n", "error"), [(10, 0.1), (500, 0.06)])
def test_modes_match_simulated_order_statistics(n, error):
    sample = np.sort(np.random.default_rng(0).standard_normal((20_000, n)))
    mean, basis = sorted_normal_modes(n)
    variances, axes = np.linalg.eigh(np.cov(sample.T))
    np.testing.assert_allclose(mean, sample.mean(axis=0), atol=0.015)
    np.testing.assert_allclose((basis**2).sum(axis=1), variances[:-7:-1], rtol=error)
    assert abs(axes[:, -1] @ basis[0]) / np.linalg.norm(basis[0]) > 0.999


def test_latent_scores_restore_the_variance_that_the_modes_miss():
    rng = np.random.default_rng(0)
    law = SortedScores.of(np.ones(500))
    draws = [law.with_modes(np.sort(rng.normal(size=500)), rng.normal(size=6)) for _ in range(4000)]
    exact = special.ndtri(stats.beta(5, 496).rvs(100_000, rng)).var()
    assert (np.diff(draws) >= 0).all()
    assert np.var(draws, axis=0)[4] == pytest.approx(exact, rel=0.08)
    assert (sorted_normal_modes(500)[1][:, 4] ** 2).sum() < 0.75 * exact


def test_empirical_law_extends_past_the_sample_with_exponential_tails():
    scores = special.ndtri(np.arange(1, 2001) / 2001)
    law = Empirical(stats.laplace.ppf(special.ndtr(scores)), scores)
    far = np.array([-5.0, -0.3, 5.0])
    np.testing.assert_allclose(law.values(far), stats.laplace.ppf(special.ndtr(far)), rtol=0.04)
    np.testing.assert_allclose(law.score(law.values(far))[0], far)
    assert law.moments(3) == pytest.approx((0, 6), abs=0.01)


def test_first_stage_errors_of_dependent_columns_are_dependent():
    margins = Margins([FilteredRanks(y, bv.Margin(innovations="ranks")) for y in RETURNS[:2]])
    draws = margins.parameters(np.zeros((8000, margins.size)), np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws["mu"].T), np.cov(RETURNS[:2]) / 1859, rtol=0.07)


GJR = {"mu": 0.1, "ar1": 0.3, "omega": 0.1, "alpha": 0.05, "gamma": 0.1, "beta": 0.8}


def test_forecast_variances_match_arch():
    forecast = FilterAtParameters(bv.Margin("constant", "gjr")._process, GJR, DAX)
    theirs = arch.ConstantMean(DAX, volatility=arch.GARCH(o=1)).fix([0.1, 0.1, 0.05, 0.1, 0.8])
    variances = theirs.forecast(horizon=10).variance.iloc[-1].cumsum()
    for days in (1, 10):
        assert forecast.moments(days) == pytest.approx(
            (0.1 * days, variances.iloc[days - 1]), rel=1e-6
        )


@pytest.mark.parametrize(
    ("margin", "more"),
    [
        (bv.Margin("arma(1,1)", "gjr", "skewt"), {"ma1": 0.4, "nu": 12, "skew": -0.5}),
        (bv.Margin("arfima(1,0)", "figarch"), {"mean_d": 0.2, "phi": 0.2, "d": 0.4, "beta": 0.4}),
        (bv.Margin("ar1", "egarch", in_mean=True), {"premium": 0.3}),
    ],
)
def test_paths_continue_the_filter_and_have_the_stated_moments(margin, more):
    forecast = FilterAtParameters(margin._process, GJR | more, DAX)
    scores = np.random.default_rng(0).standard_normal((6, 200_000))
    paths = forecast.values(scores)
    np.testing.assert_allclose(forecast.score(paths[:, 0])[0], scores[:, 0], atol=1e-6)
    np.testing.assert_allclose(forecast.values(scores[:1]), paths[:1], atol=1e-12)
    mean, variance = forecast.moments(6)
    assert paths.sum(axis=0).mean() == pytest.approx(mean, abs=0.02 * variance**0.5)
    assert paths.sum(axis=0).var() == pytest.approx(variance, rel=0.025)


def test_only_arfima_takes_a_fractional_order():
    with pytest.raises(ValueError, match="unknown mean"):
        bv.Margin("arma(1,d,1)")
