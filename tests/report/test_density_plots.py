"""The numbers behind contours on the data's scale, and behind the density of a known copula."""

import numpy as np
import pandas as pd
import pytest
from fitting import laws, normal_fit, ranks_fit, returns, uniforms
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.analysis.edge_density import on_data_scale


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


def grid_of(found):
    return np.stack(np.meshgrid(found.x, found.y), axis=2)


def test_each_draw_has_its_own_bivariate_normal_density():
    post = normal_fit()
    found = on_data_scale(post, "b,c")
    means, covariances = (np.concatenate(moment) for moment in laws(post))
    assert len(found.densities) == len(means)
    for k in (0, 77):
        exact = stats.multivariate_normal(means[k, 1:], covariances[k, 1:, 1:]).pdf(grid_of(found))
        assert_allclose(found.densities[k], exact, rtol=1e-4)
    assert_allclose(found.points, returns()[["b", "c"]].T)


def test_regions_hold_their_mass_under_skewed_margins_and_an_asymmetric_copula():
    u = uniforms(1000)[["b", "c"]]
    table = pd.DataFrame({"b": stats.lognorm.ppf(u["b"], 1), "c": stats.gamma.ppf(u["c"], 9)})
    margins = {"b": bv.Law("lognormal"), "c": bv.Law("gamma")}
    fit = bv.estimate(table, margins=margins, families="gumbel_90")
    ax = bv.plot_contours(fit, scale="data")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "c")
    assert min(ax.get_xlim()) > 0

    draw = fit.draw()
    contours = ax.collections[-1]
    log_densities = draw.logpdf(draw.simulate(40_000, seed=1))
    masses = [np.mean(log_densities > np.log(level)) for level in contours.levels]
    assert_allclose(masses, [0.99, 0.9, 0.5], atol=0.01)
    on_line = contours.get_paths()[2].vertices
    assert_allclose(np.exp(draw.logpdf(on_line)), contours.levels[2], rtol=0.02)


def test_a_filter_is_shown_as_standardised_residuals():
    table = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-400:]
    margin = bv.Margin(volatility="garch")
    fit = bv.estimate(table, margins={"DAX": margin, "CAC": "normal"}, families="gaussian")
    found = on_data_scale(fit, "DAX,CAC")
    (rho,) = fit.vine["DAX,CAC"].params
    sd = table["CAC"].std(ddof=0)
    exact = stats.multivariate_normal([0, table["CAC"].mean()], [[1, rho * sd], [rho * sd, sd**2]])
    assert_allclose(found.densities[0], exact.pdf(grid_of(found)), rtol=2e-3)
    assert_allclose(found.points[0], margin.fit(table["DAX"]).residuals, atol=1e-4)
    ax = bv.plot_contours(fit, scale="data")
    assert "standardised residuals of DAX" in ax.get_title()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("standardised residual of DAX", "CAC")


def test_gaps_are_left_out_and_censored_rows_are_marked():
    table = np.exp(special.ndtri(uniforms()[["a", "b"]]))
    table["limited"] = 1 * (table["a"] > 3)
    table["a"] = table["a"].clip(upper=3)
    table.loc[::10, "b"] = np.nan
    margins = {"a": bv.Law("lognormal", right_censored="limited"), "b": bv.Law("lognormal")}
    fit = bv.estimate(table, margins=margins, families="gaussian", missing="impute")
    ax = bv.plot_contours(fit, scale="data")
    complete = table.dropna()
    assert_allclose(ax.collections[0].get_offsets(), complete.query("limited == 0")[["a", "b"]])
    assert_allclose(ax.lines[0].get_xydata(), complete.query("limited == 1")[["a", "b"]])


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (bv.Law("poisson"), "discrete"),
        (bv.Law("gamma", zero_inflated=True), "zero-inflated"),
        (bv.Law("normal", covariates=["c"]), "covariates"),
    ],
)
def test_a_margin_without_one_density_is_refused(law, words):
    table = (
        returns() if law.covariates else returns().assign(a=stats.poisson.ppf(uniforms()["a"], 2))
    )
    margins = {"a": law, "b": "normal"}
    fit = bv.estimate(table[["a", "b", *law.covariates]], margins=margins, families="gaussian")
    with pytest.raises(ValueError, match=words):
        bv.plot_contours(fit, scale="data")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bv.plot_contours(normal_fit(), "a,c|b", scale="data"), "first tree"),
        (lambda: bv.plot_contours(ranks_fit(), scale="data"), "uses ranks"),
        (lambda: bv.plot_contours(ranks_fit(), scale="uniform"), "scale must"),
        (lambda: bv.plot_density(ranks_fit()), "plot_contours"),
        (lambda: bv.plot_density(bv.FrechetBound("comonotonic", ["a", "b"])), "a PairCopula"),
        (lambda: bv.plot_density(bv.EllipticalCopula(np.eye(3))), "copula.pair"),
        (lambda: bv.plot_density(bv.PairCopula("frank", 2), scale="data"), "scale must"),
    ],
)
def test_what_cannot_be_drawn_is_refused(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
    assert not plt.get_fignums()


def lowest_contour(ax):
    """Return the outline of the region below the lowest level, and that level."""
    filled = ax.collections[0]
    return filled.get_paths()[0].vertices, filled.levels[0]


def test_a_gaussian_copula_on_the_normal_scale_is_the_bivariate_normal():
    correlation = [[1, -0.6], [-0.6, 1]]
    points, level = lowest_contour(bv.plot_density(bv.EllipticalCopula(correlation)))
    points = points[np.abs(points).max(axis=1) < 4]
    assert_allclose(stats.multivariate_normal(cov=correlation).pdf(points), level, rtol=0.005)


@pytest.mark.parametrize("kind", ["pair", "vine", "reversed vine"])
def test_an_asymmetric_copula_on_the_uniform_scale_is_pyvinecopulibs(kind):
    pv = pytest.importorskip("pyvinecopulib")
    pair = bv.PairCopula("clayton", 2, rotation=90)
    copula = {
        "pair": pair,
        "vine": bv.Vine(bv.Structure.dvine(["a", "b"]), {"a,b": pair}),
        "reversed vine": bv.Vine(bv.Structure.dvine(["a", "b"]), {"b,a": pair.transposed()}),
    }[kind]
    points, level = lowest_contour(bv.plot_density(copula, scale="uniform"))
    points = points[np.abs(points - 0.5).max(axis=1) < 0.499]
    other = pv.Bicop(family=pv.BicopFamily.clayton, rotation=90, parameters=np.array([[2.0]]))
    assert len(points) > 100
    assert_allclose(other.pdf(points), level, rtol=0.02)


@pytest.mark.parametrize(
    ("copula", "title"),
    [
        (bv.ArchimedeanCopula("gumbel", 2, ["a", "b"]), "gumbel_0 (2), tau = 0.50"),
        (bv.Vine(bv.Structure.dvine(["a", "b"]), {}), "independence, tau = 0.00"),
    ],
)
def test_other_copulas_of_two_variables_are_drawn(copula, title):
    ax = bv.plot_density(copula, scale="uniform")
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == (title, "a", "b")
