"""Measures of dependence and conditional simulation, against closed forms."""

import numpy as np
import pytest
from fitting import laws, normal_fit, ranks_fit, within_reported_error
from scipy import special, stats

import bayesvine as bv


def correlations():
    covariance = laws(normal_fit())[1]
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    return np.clip(covariance / sd[..., None] / sd[..., None, :], -1, 1)


def test_rank_correlations_of_a_gaussian_vine():
    spearman = 6 / np.pi * np.arcsin(correlations() / 2)
    kendall = 2 / np.pi * np.arcsin(correlations())
    within_reported_error(bv.rank_correlation(normal_fit()), spearman)
    within_reported_error(bv.rank_correlation(normal_fit(), "kendall"), kendall)
    np.testing.assert_allclose(
        bv.rank_correlation(normal_fit(), "kendall", method="partial"), kendall, atol=1e-7
    )
    quick = bv.rank_correlation(normal_fit(), method="partial")
    np.testing.assert_allclose(quick[..., 0, 1], spearman[..., 0, 1], atol=1e-3)
    np.testing.assert_allclose(quick, spearman, atol=0.02)
    assert "recursion" in quick.attrs["approximations"]


def test_tail_concentration_matches_the_cdf():
    post = ranks_fit(model_error=False)
    pairs = bv.tail_concentration(post, [0.01, 0.1], draws=20)
    for draw in pairs["draw"].values[:3]:
        copula = post.vine(0, draw)["a,b"]
        ours = pairs.sel(chain=0, draw=draw, variables="a,b")
        q = pairs["q"].values
        exact = np.c_[copula.cdf(np.c_[q, q]), 2 * q - 1 + copula.cdf(1 - np.c_[q, q])] / q[:, None]
        np.testing.assert_allclose(ours, exact, atol=0.01)
    triple = bv.tail_concentration(post, 0.3, ["c", "a", "b"], joint=True, draws=2).isel(
        chain=0, draw=0
    )
    assert triple.sel(variables="a,b,c", corner="lower") == pytest.approx(
        post.vine(0, 0).cdf([0.3] * 3)[0], abs=0.003
    )


@pytest.mark.parametrize(
    ("given", "exact"), [({"b": -0.04}, True), ({"a": -0.02, "c": 0.01}, False)]
)
def test_conditional_means_in_the_datas_units(given, exact):
    known = ["abc".index(name) for name in given]
    mean, covariance = laws(normal_fit())
    slopes = covariance[..., known] @ np.linalg.inv(covariance[..., known, :][..., known])
    expected = (
        mean + np.einsum("...ij,...j->...i", slopes, list(given.values()) - mean[..., known])
    ).mean(axis=(0, 1))

    rows = bv.simulate(normal_fit(), 20_000, given, draws=120, seed=0)
    assert rows.attrs["exact"] == exact
    assert (rows[list(given)] == list(given.values())).all(axis=None)
    error = rows.std() / rows.attrs["effective_sample_size"] ** 0.5
    assert (abs(rows.mean() - expected) <= 4 * error + 1e-12).all()


def test_conditioning_on_quantiles():
    rows = bv.simulate(normal_fit(), 5000, {"a": (None, 0.05)}, scale="quantile", seed=0)
    mean, covariance = laws(normal_fit())
    depth = stats.norm.pdf(special.ndtri(0.05)) / 0.05
    assert rows["a"].mean() == pytest.approx(
        (mean[..., 0] - depth * covariance[..., 0, 0] ** 0.5).mean(), rel=0.01
    )
    with pytest.raises(ValueError, match="no chance of reaching -5; check its units"):
        bv.simulate(normal_fit(), 10, {"a": -5})


def test_stress_of_a_gaussian_vine():
    result = bv.stress(normal_fit(), {"a": "banks", "b": "banks"}, level=0.95, points=8192)
    mean, covariance = laws(normal_fit())
    rho = correlations()
    z = special.ndtri(0.95)
    impact = special.ndtr(rho * z / np.sqrt(2 - rho**2))
    on_banks = np.stack(
        [impact[..., 0, 1], impact[..., 1, 0], impact[..., 2, :2].mean(axis=-1)], -1
    )
    np.testing.assert_allclose(result.company_on_sector.sel(sector="banks"), on_banks, atol=1e-3)
    between = result.sector_on_sector.sel(stressed="banks", sector="c")
    np.testing.assert_allclose(between, impact[..., :2, 2].mean(axis=-1), atol=1e-3)
    assert result.company_on_sector.sel(stressed="c", sector="c").isnull().all()

    sd = np.sqrt(np.einsum("...ii->...i", covariance))[..., None, :]
    within_reported_error(result.covar, sd * z * (rho + np.sqrt(1 - rho**2)) - mean[..., None, :])
    assert "banks" in repr(result)
