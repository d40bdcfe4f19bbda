"""Tau that follows covariates, against pyvinecopulib row by row, differences and quadrature."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from fitting import STRUCTURE, quick_fit
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import special, stats
from typer.testing import CliRunner

import bayesvine as bv
from bayesvine import cli
from bayesvine.walk.resampling import sample_in_box

BOTH = bv.Dynamics("regression", covariates=["x", "b"])
ON_X = bv.Dynamics("regression", covariates="x")
FAMILIES = {"a,b": "gaussian", "b,c": "gumbel_90", "a,c|b": "gaussian"}


def correlated(first, linked, rng):
    """Draw a normal variable whose arctanh(tau) with `first` is `linked`."""
    rho = np.sin(np.pi / 2 * np.tanh(linked))
    return rho * first + np.sqrt(1 - rho**2) * rng.normal(size=len(first))


def table(n=200, seed=0):
    """Simulate rows in which a,b has a slope of 0.02 on x, and a,c|b one of 0.2 on b."""
    rng = np.random.default_rng(seed)
    x = rng.choice([30.0, 45.0, 70.0], n)
    b, a_given_b = rng.normal(size=(2, n))
    c_given_b = correlated(a_given_b, 0.4 * b, rng)
    rho = np.sin(np.pi / 2 * np.tanh(0.3 + 0.02 * (x - 50)))
    a = rho * b + np.sqrt(1 - rho**2) * a_given_b
    return pd.DataFrame({"a": a, "x": x, "b": 5 + 2 * b, "c": -0.6 * b + 0.8 * c_given_b})


def sequential(data, dynamics=BOTH, **options):
    defaults = {"structure": STRUCTURE, "families": "gaussian", "draws": 10, "chains": 1}
    return quick_fit(data, dynamics=dynamics, method="sequential", **defaults | options)


@cache
def normal_fit():
    return sequential(table(), margins="normal", families=FAMILIES)


def linked_taus(post, rows):
    """Return the first draw's tau by edge and row, from nothing but what `idata` shows."""
    draw = post.idata["posterior"].isel(chain=0, draw=0)
    centred = (rows - post.table.mean())[list(draw["covariate"].values)].to_numpy()
    level = post.idata["levels"]["level"].values[0, 0, :, 0] * [1, -1, 1]
    ab, bc, ac = np.tanh(level[:, None] + draw["tau_slope"].fillna(0).values @ centred.T)
    return ab, (bc - np.hypot(bc, 0.02)) / 2, ac  # Gumbel's tau is cut off smoothly at 0


def gaussian(tau):
    return pv.Bicop(pv.BicopFamily.gaussian, parameters=np.array([[np.sin(np.pi / 2 * tau)]]))


def by_pyvinecopulib(post, rows):
    """Return the first draw's log-density of each row, and its Rosenblatt transform from b."""
    draw = post.draws.isel(chain=0, draw=0)
    margins = stats.norm(draw["mu"].values, draw["sigma"].values)
    values = rows[["a", "b", "c"]].to_numpy()
    log_density = margins.logpdf(values).sum(axis=1)
    transform = margins.cdf(values)
    for t, (ab, bc, ac) in enumerate(zip(*linked_taus(post, rows), strict=True)):
        first, second = transform[t, None, :2].copy(), transform[t, None, 1:].copy()
        gumbel = pv.Bicop(pv.BicopFamily.gumbel, 90, np.array([[1 / (1 + bc)]]))
        top = np.c_[gaussian(ab).hfunc2(first), gumbel.hfunc1(second)]
        density = gaussian(ab).pdf(first) * gumbel.pdf(second) * gaussian(ac).pdf(top)
        log_density[t] += np.log(density[0])
        transform[t, [0, 2]] = top[0, 0], gaussian(ac).hfunc1(top)[0]
    return log_density, transform


def test_densities_and_paths_match_pyvinecopulib_row_by_row():
    post = normal_fit()
    new = table(30, seed=1)
    assert post.variables == ("a", "b", "c")
    assert_allclose(post.draw().logpdf(new), by_pyvinecopulib(post, new)[0], atol=1e-5)
    assert_allclose(post.pointwise(0, 0)[0], by_pyvinecopulib(post, table())[0], atol=1e-5)
    assert_allclose(bv.dependence_path(post)[0, 0], linked_taus(post, table()), atol=1e-4)
    at_means = linked_taus(post, table().mean().to_frame().T)
    assert_allclose(post.draws["tau"][0, 0], np.ravel(at_means), atol=1e-9)


def test_the_blocks_likelihood_is_that_of_its_draws_and_its_gradient_matches_differences():
    options = {"structure": STRUCTURE, "families": FAMILIES, "dynamics": BOTH}
    vine_model = bv.VineModel(table(), margins="normal", **options)
    model = vine_model._at_posterior_mode
    rng = np.random.default_rng(0)
    at = model.position(model.mode) + 0.3 * rng.normal(size=len(model.trust))
    steps = 1e-5 * np.eye(len(at))
    differences = [(model.loss(at + step)[0] - model.loss(at - step)[0]) / 2e-5 for step in steps]
    assert_allclose(model.loss(at)[1], differences, atol=1e-4)

    point = model.origin | model.continuous(at)
    trace = {name: value[None, None] for name, value in point.items()}
    post = vine_model._posterior(model.record(trace, np.random.SeedSequence(0)))
    margins = stats.norm(post.draws["mu"][0, 0], post.draws["sigma"][0, 0])
    expected = by_pyvinecopulib(post, table())[0] - margins.logpdf(post.data).sum(axis=1)
    assert_allclose(model.copula.log_density(point, model.rows(point)).by_row, expected, atol=1e-5)


def test_simulated_rows_have_independent_rosenblatt_scores_under_their_own_values():
    post = normal_fit()
    rows = post.draw().simulate(1500, given={"x": 70}, seed=0).assign(x=70.0)
    b_given, a, c = special.ndtri(by_pyvinecopulib(post, rows)[1])[:, [1, 0, 2]].T
    # Under the tau at b's mean, a times c would follow b with a correlation of about 0.4.
    moments = np.corrcoef([a, b_given, c, a * c])
    assert np.abs(moments - np.eye(4))[:, :3].max() < 0.1

    copula = post.draw().copula
    noise = np.random.default_rng(0).normal(size=(3, 300))
    assert_allclose(copula.rosenblatt(copula.scores(noise)), noise, atol=1e-6)


def grid_of(post):
    """Return a grid over the variables and x, with the first draw's probability of each point."""
    axes = np.arange(-6, 6, 0.2), np.arange(-6, 16, 0.25), np.arange(-6, 6, 0.2), [30, 45, 70]
    grid = pd.MultiIndex.from_product(axes, names=["a", "b", "c", "x"]).to_frame(index=False)
    shares = grid["x"].map(table()["x"].value_counts(normalize=True))
    return grid.round(6), np.exp(post.draw().logpdf(grid)) * shares * 0.2 * 0.25 * 0.2


@pytest.mark.slow
def test_the_density_integrates_to_one_and_conditioning_follows_it():
    post = normal_fit()
    grid, mass = grid_of(post)
    assert mass.sum() == pytest.approx(1, abs=0.002)
    for given, is_exact in [
        ({}, True),
        ({"b": 8}, True),
        ({"a": 1, "x": 70}, True),
        ({"c": (0.9, None)}, True),
        ({"a": 1.6, "b": 8}, False),
        ({"b": 2, "a": (0.1, None), "x": (40, None)}, False),
        ({"a": 1, "c": 1}, False),
        ({"a": (0.5, None), "c": (None, -0.5)}, False),
    ]:
        weights = mass.copy()
        for name, ends in given.items():
            low, high = ends if isinstance(ends, tuple) else (ends, ends)
            weights *= grid[name].between(-99 if low is None else low, 99 if high is None else high)
        rows = post.draw().simulate(20_000, given=given, seed=0)
        assert rows.attrs["exact"] == is_exact, given
        for moment in ("a", "b", "c", "a * c", "a * (b - 5)", "a * (b - 5) * c"):
            error = 4.5 * rows.eval(moment).std() / rows.attrs["effective_sample_size"] ** 0.5
            expected = np.average(grid.eval(moment), weights=weights)
            assert rows.eval(moment).mean() == pytest.approx(expected, abs=error + 0.01), given


def test_the_copula_given_a_score_averages_over_the_samples_covariates():
    """This is what `stress` and `tail_concentration` use."""
    post = normal_fit()
    rho = np.sin(np.pi / 2 * linked_taus(post, table())[0])
    walk = post.draw().copula.given({1: (2.0, 2.0)})
    rng = np.random.default_rng(0)
    for scores in (walk.scores(rng.normal(size=(3, 8000))), sample_in_box(walk, 8000, rng).scores):
        assert scores[0].mean() == pytest.approx(2 * rho.mean(), abs=0.05)
        assert (scores[0] ** 2).mean() == pytest.approx(1 + 3 * (rho**2).mean(), abs=0.1)


@pytest.mark.slow
def test_the_posterior_of_a_slope_and_of_the_family_is_that_of_quadrature():
    rng = np.random.default_rng(0)
    x, first = rng.normal(size=(2, 40))
    second = correlated(first, 0.2 + 0.3 * x, rng)
    u = special.ndtr([first, second]).T
    tau, slope = np.meshgrid(np.linspace(-0.5, 0.8, 130), np.linspace(-1, 1.5, 125))
    by_row = np.tanh(np.arctanh(tau)[..., None] + slope[..., None] * (x - x.mean()))
    knots = np.linspace(-0.9, 0.9, 400)
    masses = []
    for family in (pv.BicopFamily.gaussian, pv.BicopFamily.frank):
        copulas = [
            pv.Bicop(family, parameters=pv.Bicop(family).tau_to_parameters(k)) for k in knots
        ]
        logs = np.log([copula.pdf(u) for copula in copulas])
        loglik = sum(np.interp(by_row[..., t], knots, logs[:, t]) for t in range(len(u)))
        masses.append(np.exp(loglik) * stats.norm.pdf(slope, 0, 0.5 / x.std()))
    masses = np.array(masses) / np.sum(masses)

    data = pd.DataFrame(u, columns=["a", "b"]).assign(x=x)
    options = {"margins": "uniform", "families": ["gaussian", "frank"], "dynamics": ON_X}
    post = quick_fit(data, draws=2000, **options)
    found = bv.dependence_slopes(post).iloc[0]
    mean = (masses * slope).sum()
    assert found["mean"] == pytest.approx(mean, abs=0.01)
    assert found["sd"] == pytest.approx(np.sqrt((masses * (slope - mean) ** 2).sum()), rel=0.07)
    assert post.draws["tau"].mean() == pytest.approx((masses * tau).sum(), abs=0.01)
    assert bv.family_probabilities(post)["frank"].item() == pytest.approx(masses[1].sum(), abs=0.04)


@pytest.mark.slow
def test_a_chain_goes_on_until_it_has_converged():
    options = {"margins": "pseudo", "families": "gaussian", "chains": 1, "cores": 1, "seed": 0}
    post = bv.fit(table()[["a", "b", "x"]], dynamics=ON_X, progressbar=False, **options)
    assert post.shape[1] > 400  # which is the first round, and too few for one chain
    assert bv.diagnose(post).ok


def test_slopes_are_tabled_with_their_scale_and_only_where_they_apply():
    slopes = bv.dependence_slopes(normal_fit(), 0.9)
    assert slopes.index.tolist() == [("a,b", "x"), ("b,c", "x"), ("a,c|b", "b")]
    assert slopes["conditioning"].tolist() == [False, False, True]
    assert_allclose(slopes["per_sd"], slopes["mean"] * table()[["x", "x", "b"]].std(ddof=0).values)
    assert (np.abs(slopes["mean"] - [0.02, 0, 0.2]) < 4 * slopes["sd"]).all()
    assert slopes["prob_positive"].iloc[[0, 2]].tolist() == [1, 1]
    assert "arctanh(tau)" in slopes.attrs["scale"]


def test_curves_are_at_given_covariates_and_the_plot_draws_them():
    post = normal_fit()
    curve = bv.dependence_curve(post, "b", [2, 9], given={"x": 30})
    rows = pd.DataFrame({"b": [2, 9], "x": 30})
    assert_allclose(curve[0, 0].sel(edge="a,c|b"), linked_taus(post, rows)[2], atol=1e-6)
    axes = bv.plot_dependence_curves(post)
    assert [ax.get_xlabel() for ax in axes] == ["x", "x", "b"]
    mean = bv.dependence_curve(post, "b").mean(("chain", "draw"))[0]
    assert_allclose(axes[2].lines[0].get_ydata(), mean)
    plt.close("all")
    with pytest.raises(ValueError, match="'a' is not among the covariates"):
        bv.dependence_curve(post, "a")
    with pytest.raises(ValueError, match="needs finite numbers"):
        bv.dependence_curve(post, "b", ["high"])


def test_priors_are_for_one_sd_or_for_one_covariates_own_unit():
    priors = bv.Priors(dynamics={"slope": stats.norm(0.3, 0.01), "slope[b]": stats.uniform(1, 1)})
    model = bv.VineModel(
        table(), structure=STRUCTURE, families="gaussian", dynamics=BOTH, priors=priors
    )
    slopes = model.prior_predictive(40, seed=0)["prior"]["tau_slope"][0]
    assert_allclose(slopes[:, 0, 0] * table()["x"].std(ddof=0), 0.3, atol=0.05)
    assert stats.kstest(slopes[:, 2, 1] - 1, "uniform").pvalue > 0.001


def test_rows_keep_their_order_and_new_rows_change_nothing():
    dates = pd.bdate_range("2020", periods=200)
    post = sequential(table().set_axis(dates[::-1]), margins="normal", families=FAMILIES)
    assert post.data.index.equals(dates[::-1])
    assert_allclose(post.draws["tau_slope"], normal_fit().draws["tau_slope"])
    new = table(6, seed=1)
    moved = bv.update(normal_fit(), new[:3])
    assert moved.draws.equals(normal_fit().draws)
    assert_allclose(bv.log_predictive(moved, new[::-1])[::-1], bv.log_predictive(post, new))
    with pytest.raises(bv.DataError, match="no column 'x'"):
        bv.log_predictive(post, new.drop(columns="x"))


@pytest.mark.slow
def test_categories_counts_and_gaps_are_saved_and_simulated_by_their_values(tmp_path):
    data = table(400)
    data["x"] = data["x"].map({30: "north", 45: "south", 70: "west"})
    data["b"] = data["b"] > 5
    data.loc[::9, "a"] = np.nan
    sequential(data, missing="impute").save(tmp_path / "fit.nc")
    post = bv.load(tmp_path / "fit.nc")
    slopes = bv.dependence_slopes(post)["mean"]
    assert slopes["a,b"].index.tolist() == ["x=south", "x=west"]
    assert slopes["a,b", "x=west"] > 0.4
    assert not any("score-driven" in note for note in post.approximations)

    def tau(**given):
        rows = bv.simulate(post, 3000, given=given, seed=0)
        return stats.kendalltau(rows["a"], rows["c"]).statistic

    assert tau(b=True, x="south") > tau(b=False, x="south") + 0.3
    assert np.isfinite(bv.log_predictive(post, data[:10])).all()
    assert np.isfinite(bv.imputed(post, draws=2)).all()
    assert bv.plot_dependence_curves(post)[0].get_xticklabels()[2].get_text() == "west"
    plt.close("all")


@pytest.mark.slow
def test_a_law_and_tau_share_each_drawn_row_of_covariates():
    data = table(400)
    data["a"] += np.where(data["x"] == 70, 40, 20)
    data["x"] = data["x"] == 70
    post = sequential(data, ON_X, margins={"a": bv.Law("normal", ["x"])})
    west = bv.dependence_curve(post, "x", [True]).sel(edge="a,b").mean().item()
    rows = bv.simulate(post, 6000, seed=0).query("a > 30")
    assert stats.kendalltau(rows["a"], rows["b"]).statistic == pytest.approx(west, abs=0.04)
    # Such a value of a shows that x is true, so b is as if that were given too.
    alone = bv.simulate(post, 4000, given={"a": 41.5}, seed=0)["b"]
    known = bv.simulate(post, 4000, given={"a": 41.5, "x": True}, seed=1)["b"]
    assert stats.ks_2samp(alone, known).pvalue > 0.001


@pytest.mark.slow
def test_under_a_filter_each_day_of_a_path_follows_its_own_simulated_value():
    data = table(300).assign(b=lambda rows: rows["b"] - 5).drop(columns="x")
    dynamics = bv.Dynamics("regression", covariates="b")
    draw = sequential(data, dynamics, margins="market_garch").draw()
    noise = np.random.default_rng(0).normal(size=(3, 6, 1))
    scores = draw.scores(noise)
    days = draw.margins.values(scores)[..., 0].T
    for day in range(6):
        one_day = draw.update(days[:day]).scores(noise[:, [day]])
        assert_allclose(one_day[:, 0], scores[:, day], atol=1e-6)
    rolling = draw.rolling(np.ones(3), noise, days)[0]
    assert_allclose(rolling[:, 0], days.sum(axis=1), atol=1e-6)


@pytest.mark.slow
def test_value_at_risk_is_at_given_covariates_or_averages_over_the_samples():
    post = normal_fit()
    weights = [1, 0.5, 0]
    scenarios = [({"x": 30}, 1), ({"x": 70}, 1), (None, 1), (None, 3)]
    for given, horizon in [*scenarios, ({"b": 3}, 1), ({"a": 1, "b": 3}, 2)]:
        var = bv.value_at_risk(post, weights, 0.95, horizon=horizon, predictive=True, given=given)
        rows = bv.simulate(post, 40_000, given, horizon, seed=0)
        assert (rows @ weights < -var).mean() == pytest.approx(0.05, abs=0.005)
    low, high = (bv.expected_shortfall(post, weights, given={"x": x}).mean() for x in (30, 70))
    assert high > low + 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_compare_and_the_checks_see_a_vine_that_is_not_simplified():
    data = table(300)
    options = {"structure": STRUCTURE, "families": "gaussian", "draws": 200}
    post = quick_fit(data, dynamics=BOTH, **options)
    simplified = sequential(data, ON_X, draws=200)
    ranking = bv.compare({"simplified": simplified, "not simplified": post})
    assert ranking["elpd_diff"]["simplified"] < -4 * ranking["dse"]["simplified"]
    assert "days" not in ranking["note"]["not simplified"]
    a, b, c = post.draw().replicate(3000, np.random.default_rng(0))
    assert np.corrcoef(a * c, b)[0, 1] > 0.15
    assert bv.goodness_of_fit(post, replications=50, seed=0).table["p_value"].min() > 0.02


@pytest.mark.slow
def test_the_command_line_reports_slopes_and_backtests_without_the_covariate(tmp_path):
    table(160).assign(b=lambda rows: rows["b"] - 5).to_csv(tmp_path / "rows.csv", index=False)
    model = [str(tmp_path / "rows.csv"), "--dynamics", "regression", "--covariates", "x"]
    model += ["--method", "sequential", "--families", "gaussian", "--cores", "1"]
    out = ["--out", str(tmp_path / "fit"), "--draws", "10", "--no-portfolio"]
    done = CliRunner().invoke(cli.app, ["fit", *model, *out])
    assert done.exit_code == 0, done.output
    page = (tmp_path / "fit" / "report.html").read_text("utf-8")
    assert "Slopes of arctanh(tau)" in page
    assert "follows each covariate" in page
    assert "day after the sample" not in page
    assert set(pd.read_csv(tmp_path / "fit" / "tau_slopes.csv")["covariate"]) == {"x"}

    out = ["--out", str(tmp_path / "test"), "--window", "150", "--margins", "normal"]
    done = CliRunner().invoke(cli.app, ["backtest", *model, *out])
    assert done.exit_code == 0, done.output
    days = pd.read_csv(tmp_path / "test" / "backtest_days.csv")
    assert_allclose(days["loss"], 5 / 3 - table(160)[["a", "b", "c"]][150:].mean(axis=1))


def regression(*covariates, edges=None):
    return bv.Dynamics("regression", edges, covariates)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"dynamics": regression("y")}, "a Dynamics names 'y'"),
        ({"dynamics": regression("x", "a")}, "no edge is conditional on it"),
        ({"dynamics": regression("x", "b", edges=["a,b"])}, "'a,b' is not conditional on"),
        ({"dynamics": regression("x", edges=["a,c"])}, "there is no edge 'a,c'"),
        ({"margins": {"x": "normal"}}, "'x' has a margin, but a Dynamics reads it"),
        ({"margins": {"b": bv.Law("normal", ["a"])}}, "each could depend on the other"),
        ({"priors": bv.Priors(dynamics={"spread": stats.norm()})}, r"has \['slope', 'slope\[x\]'"),
        ({"structure": "learn"}, "cannot be combined with structure='learn'"),
    ],
)
def test_models_that_make_no_sense_are_refused(options, reason):
    defaults = {"structure": STRUCTURE, "families": "gaussian", "dynamics": BOTH}
    with pytest.raises(ValueError, match=reason):
        bv.VineModel(table(100), **defaults | options)


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (np.ones(100), "'y' is the same in all 100 rows"),
        (3 - 2 * table(100)["x"], "'y' is a linear function"),
        (pd.Categorical(["p", "q"] * 50, ["p", "q", "r"]), "no row has the level 'r'"),
    ],
)
def test_covariates_without_a_slope_of_their_own_are_refused(column, reason):
    with pytest.raises(bv.DataError, match=reason):
        sequential(table(100).assign(y=column), regression("x", "y"))


def test_a_dynamics_checks_its_covariates():
    with pytest.raises(ValueError, match="a regression needs covariates"):
        bv.Dynamics("regression")
    with pytest.raises(ValueError, match="covariates are for the kind 'regression'"):
        bv.Dynamics("score", covariates=["x"])
    with pytest.raises(ValueError, match="names 'x' twice"):
        regression("x", "x")
    with pytest.raises(TypeError, match="names of columns"):
        bv.Dynamics("regression", covariates=table()["x"])
