"""ArviZ's functions give the right results for a fit, and for its saved file."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from fitting import FAMILIES, STRUCTURE, normal_fit, quick_fit, returns
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.analysis.checks import comparison
from bayesvine.results.arviz_versions import _quietly_import

az = _quietly_import("arviz")
IS_NEW = not az.__version__.startswith("0.")


@pytest.mark.filterwarnings("ignore:invalid value")  # the R-hat of what is constant
def test_the_saved_file_is_summarised(tmp_path):
    normal_fit().save(tmp_path / "fit.nc")
    table = az.summary(az.from_netcdf(tmp_path / "fit.nc"), round_to=8)
    sigma = normal_fit().draws["sigma"].sel(variable="b").mean()
    assert float(table.loc["sigma[b]", "mean"]) == pytest.approx(float(sigma), rel=1e-4)


def test_a_learnt_fits_total_is_not_taken_for_pointwise_values():
    released = bv.load(Path(__file__).parents[1] / "reference/format_1_learnt.nc")
    for post in (quick_fit(returns(), structure="learn", families="gaussian"), released):
        assert "total_log_likelihood" in post.idata["sample_stats"]
        with pytest.raises(TypeError, match=r"log.likelihood"):
            az.loo(post.idata)


@pytest.mark.parametrize(("margins", "name"), [("normal", "data"), ("ranks", "u")])
def test_the_prior_predictive_has_an_observed_counterpart(margins, name):
    model = bv.VineModel(returns(), margins=margins, structure=STRUCTURE, families="gaussian")
    idata = model.prior_predictive(3, seed=0)
    assert idata["prior_predictive"][name].shape[2:] == idata["observed_data"][name].shape
    if name == "u":
        assert float(idata["observed_data"]["u"].max()) == pytest.approx(300 / 301)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_the_limit_of_pareto_k_follows_the_number_of_draws(monkeypatch):
    real = comparison.leave_one_out

    def with_known_shapes(groups):
        found = real(groups)
        found.pareto_k.iloc[:] = np.r_[0.5, 0.55, 0.65, np.zeros(297)][:, None]
        return found

    monkeypatch.setattr(comparison, "leave_one_out", with_known_shapes)
    longer = quick_fit(
        returns(), margins="normal", method="sequential", families="gaussian", draws=200
    )
    # The limits are 0.519 for 120 draws, and 0.616 for 400.
    table = bv.compare({"120 draws": normal_fit(), "400 draws": longer})
    assert table["unreliable"].to_dict() == {"120 draws": 2, "400 draws": 1}


@cache
def complete_fit():
    """Return a fit with all of ArviZ's groups, whose tight prior on tau conflicts with the data."""
    priors = bv.Priors(tau=stats.norm(0, 0.05))
    options = {"structure": STRUCTURE, "families": "gaussian", "priors": priors, "draws": 300}
    post = quick_fit(100 * returns(120), margins="normal", **options)
    return bv.with_log_prior(bv.with_predictive(bv.with_log_likelihood(post)))


@pytest.fixture(params=["fit", "file"])
def idata(request, tmp_path):
    if request.param == "fit":
        yield complete_fit().idata
    else:
        complete_fit().save(tmp_path / "fit.nc")
        yield az.from_netcdf(tmp_path / "fit.nc")
    plt.close("all")


def test_summary_loo_and_comparison(idata):
    table = az.summary(idata, var_names=["tau", "sigma"], round_to=8)
    ours = bv.summary(complete_fit()).loc["a,b"]
    assert float(table.loc["tau[a,b]", "mean"]) == pytest.approx(ours["tau_mean"], rel=1e-4)
    assert float(table.loc["tau[a,b]", "ess_bulk"]) == pytest.approx(ours["ess_bulk"], rel=1e-2)

    pointwise = idata["log_likelihood"]["data"].values.reshape(600, -1)
    by_plain_weights = -(special.logsumexp(-pointwise, axis=0) - np.log(600)).sum()
    loo = az.loo(idata)
    assert (loo.elpd if IS_NEW else loo.elpd_loo) == pytest.approx(by_plain_weights, abs=0.3)
    free = quick_fit(100 * returns(120), margins="normal", families=FAMILIES, log_likelihood=True)
    assert list(az.compare({"tight": idata, "free": free.idata}).index) == ["free", "tight"]


def test_predictive_checks(idata):
    simulated, observed = idata["posterior_predictive"]["data"], idata["observed_data"]["data"]
    assert simulated.dims[2:] == observed.dims
    assert_allclose(simulated.std(("chain", "draw", "row")), observed.std("row"), rtol=0.12)
    if IS_NEW:
        assert drawn_lines(az.plot_ppc_dist(idata, num_samples=7)) >= 8
        assert drawn_lines(az.plot_ppc_tstat(idata, t_stat="std")) >= 1
    else:
        assert len(np.ravel(az.plot_ppc(idata, num_pp_samples=7))[0].lines) >= 8


def test_loo_pit_works_on_one_column_at_a_time():
    """As the manual says. Under a right model, the result is near the margin's own cdf."""
    post = bv.with_predictive(bv.with_log_likelihood(normal_fit()))
    one = post.idata.sel(variable="b")
    options = {} if IS_NEW else {"y": "data"}
    pit = az.loo_pit(one, **options)
    expected = stats.norm.cdf(stats.zscore(returns()["b"].to_numpy()))
    assert np.abs(np.asarray(pit["data"] if IS_NEW else pit) - expected).mean() < 0.05
    az.plot_loo_pit(one, **options)
    assert plt.gcf().axes[0].lines
    plt.close("all")


def drawn_lines(collection):
    return sum(len(axes.lines) for axes in collection.viz["figure"].item().axes)


def test_prior_sensitivity(idata):
    tau = idata["posterior"]["tau"]
    inside = stats.norm(0, 0.05).logpdf(tau).sum(axis=2)
    assert_allclose(idata["log_prior"]["tau"], inside, atol=0.02)
    if IS_NEW:
        of_prior = az.psense(idata, var_names=["tau"], group="prior")
        of_means = az.psense(idata, var_names=["mu"], group="prior", group_var_names=["mu"])
    else:
        of_prior = az.psens(idata, var_names=["tau", "mu"], component="prior")
        of_means = az.psens(idata, var_names=["tau", "mu"], component_var_names=["mu"])
    assert float(of_prior["tau"].sel(edge="a,b")) > 0.2
    assert float(of_means["mu"].max()) < 0.02


def test_trace_and_forest_plots(idata):
    tau = idata["posterior"]["tau"].sel(edge="a,b").values
    az.plot_trace(idata, var_names=["tau", "sigma"])
    traces = [line.get_ydata() for axes in plt.gcf().axes for line in axes.lines]
    assert any(np.array_equal(trace, tau[0]) for trace in traces)
    az.plot_forest(idata, var_names=["tau", "sigma"], combined=True)
    assert max(axes.dataLim.x1 for axes in plt.gcf().axes) > idata["posterior"]["sigma"].mean()


def test_any_draws_are_taken_by_arviz():
    post = normal_fit()
    weights = bv.portfolio_weights(post, draws=40)
    var = bv.value_at_risk(post, [1, 1, 1], [0.95, 0.99], draws=40)
    table = az.summary(bv.to_arviz({"weight": weights, "var": var}), round_to=8)
    assert float(table.loc["weight[b]", "mean"]) == pytest.approx(
        float(weights[..., 1].mean()), rel=1e-4
    )
    assert float(table.loc["var[0.99]", "mean"]) == pytest.approx(
        float(var[..., 1].mean()), rel=1e-4
    )
    with pytest.raises(TypeError, match="draws by chain and draw"):
        bv.to_arviz(weights.mean("draw"))
    with pytest.raises(ValueError, match="different draws"):
        bv.to_arviz({"thinned": weights, "tau": post.draws["tau"]})


def test_the_log_prior_of_families_and_margins_is_the_stated_one():
    priors = bv.Priors(nu=stats.uniform(3, 10), margins={"mu": stats.norm(0.1, 0.5)})
    options = {"families": ["independence", "student"], "priors": priors, "margins": "normal"}
    post = bv.with_log_prior(quick_fit(returns()[["a", "c"]], feedback=False, **options))
    terms = post.idata["log_prior"]
    draws = post.draws
    is_student = draws["family"].values[..., 0] == 1
    assert_allclose(terms["family"], np.log(np.where(is_student, 0.9, 0.1)))
    assert_allclose(terms["tau"] + terms["params"], -np.log(1.98 * 10) * is_student, atol=0.01)
    assert_allclose(terms["mu"], stats.norm(0.1, 0.5).logpdf(draws["mu"]).sum(axis=2), atol=1e-3)
    with pytest.raises(ValueError, match="no log prior"):
        bv.with_log_prior(bv.load(Path(__file__).parents[1] / "reference/format_1.nc"))


def test_a_predictive_row_has_the_volatility_of_its_own_day():
    data = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-400:]
    post = quick_fit(data, margins="garch", families="gaussian", method="sequential", draws=100)
    simulated = bv.with_predictive(post).idata["posterior_predictive"]["data"]
    expected = post.margins[0].rolling(post.margin_params(0, 0)[0])[1]
    assert np.corrcoef(simulated[..., 0].std(("chain", "draw")), expected)[0, 1] > 0.85
