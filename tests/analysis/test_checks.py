"""Goodness of fit, model comparison, rival copulas and outliers."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import FAMILIES, STRUCTURE, normal_fit, quick_fit, ranks_fit, returns, uniforms
from matplotlib import pyplot as plt
from scipy import special, stats

import bayesvine as bv
from bayesvine.numerics.dominance import counts_below
from bayesvine.report import fit_checks

QUIET = {"seed": 0, "progressbar": False}
NESTED = bv.ArchimedeanCopula("gumbel", 1.4, [bv.ArchimedeanCopula("gumbel", 2.5, ["a", "c"]), "b"])


@cache
def nested_returns():
    return special.ndtri(pd.DataFrame(NESTED.sample(400, seed=0), columns=NESTED.names))[
        list("abc")
    ]


def test_counts_below():
    sample, points = np.random.default_rng(0).random((2, 3, 40))
    assert (
        counts_below(sample, points) == (sample[..., None] <= points[:, None]).all(0).sum(0)
    ).all()


def test_predictive_checks_find_the_missing_tail():
    right, wrong = (
        bv.goodness_of_fit(post, q=0.1, **QUIET) for post in (ranks_fit(), normal_fit())
    )
    assert right.table["p_value"].min() > 0.02
    assert wrong.table.loc[("lower tail", "a,b"), "p_value"] < 0.05
    pair = bv.goodness_of_fit(quick_fit(returns()[["a", "b"]], families="gaussian"), **QUIET)
    assert (pair.table.xs("all", level="variables")["p_value"] < 0.05).all()
    tau = stats.kendalltau(returns()["a"], returns()["c"])[0]
    assert right.table.loc[("tau", "a,c"), "observed"] == pytest.approx(tau)


def test_predictive_checks_find_a_missing_tail_in_an_opposite_corner():
    u = pd.DataFrame(
        bv.PairCopula("clayton", 2, rotation=90).sample(800, seed=0), columns=["a", "b"]
    )
    options = {"margins": "uniform", "method": "sequential"}
    right, wrong = (
        bv.goodness_of_fit(quick_fit(u, families=family, **options), **QUIET)
        for family in ("clayton_90", "frank")
    )
    corner = "high-with-low tail", "a,b"
    counted = ((u["a"].rank() > 760) & (u["b"].rank() <= 40)).sum() / 40
    assert wrong.table.loc[corner, "observed"] == pytest.approx(counted)
    assert wrong.table.loc[corner, "p_value"] < 0.05 < right.table.loc[corner, "p_value"]
    assert "high-with-low tail" in bv.plot_goodness_of_fit(wrong)[2].get_title()
    plt.close("all")


@pytest.mark.parametrize("margins", ["ranks", "poisson"])
def test_a_tail_takes_in_whole_ties_so_that_the_model_cannot_fill_it_in(margins):
    u = bv.PairCopula("gumbel", 2).sample(300, seed=0)
    counts = pd.DataFrame(stats.poisson([1, 2]).ppf(u), columns=["a", "b"])
    post = quick_fit(counts, margins=margins, families="gaussian", method="sequential")
    observed = bv.goodness_of_fit(post, replications=9, **QUIET).table["observed"]
    tails = {
        "lower tail": counts <= counts.quantile(0.05, interpolation="lower"),
        "upper tail": counts >= counts.quantile(0.95, interpolation="higher"),
    }
    for check, is_inside in tails.items():
        expected = is_inside.all(axis=1).sum() / is_inside.sum().mean()
        assert observed[check, "a,b"] == pytest.approx(expected)


def test_bootstrap_tests_reject_the_wrong_family_only():
    u = uniforms()[["a", "b"]]
    right, wrong = (
        bv.goodness_of_fit(
            bv.estimate(u, margins="ranks", families=f), replications=99, cores=1, **QUIET
        )
        for f in ("clayton_0", "gumbel_0")
    )
    assert right.table["p_value"].min() > 0.05 / 4
    assert (wrong.table["p_value"][["S_n", "T_n"]] == 1 / 100).all()
    assert len(bv.plot_goodness_of_fit(wrong)) == 4
    plt.close("all")


def test_the_bootstrap_is_the_same_on_two_cores():
    found = bv.estimate(uniforms(100), families=FAMILIES)
    one, two = (
        bv.goodness_of_fit(found, replications=9, cores=n, **QUIET).replications for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize("family", ["gaussian", "gumbel"])
def test_a_rivals_posterior_is_the_one_by_quadrature(family):
    u = uniforms(40)[["a", "b"]]
    taus = np.linspace(0.005, 0.9, 180)
    logliks = [bv.PairCopula.from_tau(family, tau).logpdf(u).sum() for tau in taus]
    # The Gaussian rival's prior is uniform in rho, and the Gumbel's is uniform in tau.
    prior = np.cos(np.pi / 2 * taus) if family == "gaussian" else 1
    mass = special.softmax(logliks + np.log(prior))
    mean = mass @ taus
    tau = quick_fit(u, margins="uniform", structure=bv.Rival(family), draws=1000).idata[
        "posterior"
    ]["tau"]
    assert (tau.mean(), tau.std()) == pytest.approx(
        (mean, np.sqrt(mass @ (taus - mean) ** 2)), abs=0.006
    )


@pytest.mark.slow
def test_rivals_are_compared_saved_and_simulated(tmp_path):
    data = nested_returns()
    rivals = {
        "nested": bv.Rival("gumbel", "auto"),
        "exchangeable": bv.Rival("gumbel"),
        "t": bv.Rival("student"),
    }
    posts = {
        name: quick_fit(data, margins="normal", structure=rival, draws=150)
        for name, rival in rivals.items()
    }
    table = bv.compare(posts)
    assert list(table.index) == ["nested", "t", "exchangeable"]
    assert table.loc["nested", "p_loo"] == pytest.approx(8, abs=2.5)
    assert table["weight"].sum() == pytest.approx(1)

    posts["nested"].save(tmp_path / "fit.nc")
    post = bv.load(tmp_path / "fit.nc")
    assert bv.summary(post)["tau_mean"].values == pytest.approx([2 / 7, 0.6, 2 / 7], abs=0.05)
    true_var = -np.quantile(special.ndtri(NESTED.sample(200_000, seed=1)).sum(axis=1), 0.01)
    var = bv.value_at_risk(post, [1, 1, 1], draws=12, points=512)
    assert float(var.mean()) == pytest.approx(true_var, rel=0.08)
    rows = bv.simulate(post, 3000, {"b": 2.0}, draws=4, seed=0)
    assert rows["a"].mean() == pytest.approx(rows["c"].mean(), abs=0.15)
    assert bv.portfolio_weights(posts["t"], draws=10, predictive=True).idxmax() == "b"
    assert "gumbel_0 copula" in bv.write_report(
        quick_fit(uniforms()[["a", "b"]], margins="uniform", structure=bv.Rival("gumbel")),
        tmp_path / "page.html",
    ).read_text("utf-8")


def test_estimates_are_compared_by_criteria_and_tests():
    u = special.ndtr(nested_returns())
    rivals = {
        "frank": bv.Rival("frank", [["a", "c"], "b"]),
        "gumbel": bv.Rival("gumbel", [["a", "c"], "b"]),
    }
    found = {name: bv.estimate(u, structure=rival) for name, rival in rivals.items()}
    table = bv.compare(found)
    gaps = found["frank"].copula.logpdf(u) - found["gumbel"].copula.logpdf(u)
    assert list(table.index) == ["gumbel", "frank"]
    assert table.loc["frank", "vuong"] == pytest.approx(gaps.sum() / (20 * gaps.std()))
    assert table.loc["frank", "p_clarke"] == pytest.approx(
        stats.binomtest((gaps > 0).sum(), 400).pvalue
    )
    assert (np.abs(found["gumbel"].params - [1.4, 2.5]) < 3 * found["gumbel"].standard_errors).all()


def test_an_estimate_keeps_the_nesting_constraint_against_the_data():
    found = bv.estimate(
        special.ndtr(nested_returns()), structure=bv.Rival("clayton", [["a", "b"], "c"])
    )
    assert found.params.iloc[1] == pytest.approx(found.params.iloc[0], abs=0.01)
    assert found.copula.pair("a", "b").tau >= found.copula.pair("a", "c").tau


def test_unlike_fits_are_refused_and_ranks_are_explained():
    with pytest.raises(ValueError, match="not on the same scale: for 'a'"):
        bv.compare({"ranks": ranks_fit(), "normal": normal_fit()})
    other = quick_fit(returns(seed=1), families="gaussian", method="sequential", draws=10)
    with pytest.raises(ValueError, match="not fitted to the same rows"):
        bv.compare({"one": ranks_fit(), "other": other})
    with pytest.raises(TypeError, match="all posteriors or all point"):
        bv.compare({"one": ranks_fit(), "other": bv.estimate(uniforms(), families="gaussian")})
    gaussian = quick_fit(returns(), structure=STRUCTURE, families="gaussian", method="sequential")
    assert (
        "Under ranks" in bv.compare({"any": ranks_fit(), "gaussian": gaussian}).loc["any", "note"]
    )


@pytest.mark.slow
def test_the_outlying_component_against_quadrature():
    u = bv.PairCopula.from_tau("gumbel", 0.6).sample(60, seed=0)
    u[:3] = [[0.03, 0.9], [0.95, 0.1], [0.3, 0.8]]
    taus = np.linspace(0.2, 0.9, 141)
    shares = np.linspace(0.001, 0.5, 250)[:, None]
    families = ["gumbel_0", "frank"]
    densities = np.exp(
        [[bv.PairCopula.from_tau(f, tau).logpdf(u) for tau in taus] for f in families]
    )
    mixed = (1 - shares) * densities[:, :, None] + shares  # family, tau, share, row
    prior = stats.beta(1, 19).pdf(shares[:, 0]) * np.array([1, 0.5])[:, None, None]
    mass = special.softmax(np.log(mixed).sum(axis=3) + np.log(prior))

    post = quick_fit(u, margins="uniform", families=families, outliers=True, draws=6000)
    draws = post.idata["posterior"]
    assert bv.family_probabilities(post).values[0] == pytest.approx(mass.sum(axis=(1, 2)), abs=0.04)
    assert float(draws["tau"].mean()) == pytest.approx(mass.sum(axis=(0, 2)) @ taus, abs=0.01)
    assert float(draws["outlier_share"].mean()) == pytest.approx(
        mass.sum(axis=(0, 1)) @ shares[:, 0], abs=0.005
    )
    exact = np.einsum("fts,ftsr->r", mass, shares / mixed)
    np.testing.assert_allclose(bv.outlier_probabilities(post), exact, atol=0.03)


def test_outliers_go_with_ranks_and_a_learnt_structure():
    data = returns()
    data.iloc[:4] = np.array([-1, 1, 1]) * (0.04 + data.iloc[:4] / 10)
    post = quick_fit(data, structure="learn", families=FAMILIES, outliers=True)
    assert set(bv.outlier_probabilities(post).nlargest(4).index) == {0, 1, 2, 3}


@cache
def currencies_and_a_good_fit():
    data = 100 * bv.log_returns(bv.datasets.fx_rates())[["DEM", "GBP", "CHF", "JPY"]][-200:]
    return data, quick_fit(data, structure=bv.Rival("student"))


@pytest.mark.parametrize("model", [{"structure": bv.Rival("clayton")}, {"families": "clayton_0"}])
def test_a_copula_that_fits_badly_neither_collapses_the_ranks_nor_gains_by_bending_them(model):
    data, good = currencies_and_a_good_fit()
    post = quick_fit(data, **model)
    best = bv.estimate(data, margins="ranks", **model)
    assert bv.summary(post)["tau_mean"].max() < 0.9
    table = bv.compare({"bad": post, "t": good})
    assert table.loc["bad", "elpd_loo"] < best.loglik < table.loc["t", "elpd_loo"]
    assert bv.log_predictive(post, data).sum() < best.loglik + 20


@pytest.mark.filterwarnings("ignore:a loss is taken as")
def test_mistakes_with_estimates_are_caught():
    u = uniforms().set_axis(pd.date_range("2020", periods=300))
    weights = pd.Series(np.arange(300.0), u.index)
    options = {"families": "gaussian", "structure": STRUCTURE}
    one, other = (bv.estimate(u, weights=w, **options) for w in (weights, weights[::-1]))
    assert one.loglik == other.loglik
    with pytest.raises(ValueError, match="classical estimate first"):
        bv.robustness(bv.estimate(u, method="wmle", **options), one)
    with pytest.raises(ValueError, match="no spread"):
        bv.plot_value_at_risk(bv.value_at_risk(one, [1, 1, 1], points=64))
    with pytest.warns(bv.DataWarning, match="negatively dependent"):
        bv.estimate(u, structure=bv.Rival("frank"))


def test_a_small_asymmetry_that_every_pair_shares_is_found_by_pooling():
    u = bv.ArchimedeanCopula("gumbel", 1.5, list("abcde")).sample(500, seed=0)
    table = pd.DataFrame(1 - u, columns=list("abcde"))
    right, wrong = (
        bv.goodness_of_fit(
            quick_fit(table, margins="pseudo", structure=bv.Rival(name), method="sequential"),
            **QUIET,
        )
        for name in ("gumbel_180", "student")
    )
    pooled = wrong.table.xs("all pairs", level="variables")
    shares = [
        [(rows.T.astype(int) @ rows).values[np.triu_indices(5, 1)] / size for rows in tails]
        for size in range(5, 51, 5)
        for tails in [(table.rank() <= size, table.rank() > 500 - size)]
    ]
    lower, upper = np.mean(shares, axis=(0, 2))
    assert pooled["observed"].tolist() == pytest.approx([lower, upper, lower - upper])
    assert pooled.loc["tail asymmetry", "p_value"] < 0.05
    assert "a joint low less that of a joint high" in repr(wrong)
    assert "all pairs together" in fit_checks.misfit(wrong, 500)
    assert right.table.xs("all pairs", level="variables")["p_value"].min() > 0.05
    assert not fit_checks.misfit(right, 500)
    upper = bv.plot_goodness_of_fit(wrong)[2]
    assert upper.figure.axes[0].get_yticklabels()[10].get_text() == "mean of all pairs"
    marks = np.vstack([line.get_xydata() for line in upper.lines]).tolist()
    assert [wrong.table.loc[("upper tail", "all pairs"), "observed"], 10] in marks
    plt.close("all")
