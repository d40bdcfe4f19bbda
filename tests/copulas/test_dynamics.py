"""Moving dependence, against importance sampling of the prior and against closed forms."""

import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, ranks_fit, returns
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.analysis.in_sample import edge_scores
from bayesvine.analysis.thinning import Thinned
from bayesvine.copulas.dynamics.motion import filtered, smoothed
from bayesvine.risk.moments import Moments
from benchmarks import dynamics

KINDS = ["ar1", "regimes"]
# Eight rows of strong negative dependence, and then eight of little.
X = np.array([-1.5, 0.9, -0.4, 1.7, 0.2, -1.0, 1.2, -0.7])
NEAR = np.array([0.31, -0.32, 0.23, 0.34, -0.45, 0.26, -0.17, -0.38])
APART = np.array([0.2, 0.8, -0.9, -0.3, 1.1, 0.6, 0.1, -0.4])
Z = np.array([np.r_[X, -0.8, 0.3, 1.4, -1.1, -1.6, 0.5, 1.0, -0.1], np.r_[NEAR - X, APART]])


def prior_states(kind, size, rng):
    """Draw shifts from the prior, by draw and row, with one row more than the data."""
    if kind == "ar1":
        persistence = rng.beta(20, 1, size)
        spread = abs(rng.normal(0, 0.3, size))
        shifts = [spread * rng.normal(size=size)]
        for _ in range(16):
            news = spread * np.sqrt(1 - persistence**2) * rng.normal(size=size)
            shifts.append(persistence * shifts[-1] + news)
        return np.transpose(shifts)
    stay = rng.beta(20, 1, (2, size))
    gap = rng.normal(0, 0.5, size)
    share = (1 - stay[0]) / (2 - stay.sum(axis=0))
    regimes = [rng.random(size) < share]
    for _ in range(16):
        regimes.append(regimes[-1] ^ (rng.random(size) > np.where(regimes[-1], stay[1], stay[0])))
    return (gap * (regimes - share)).T


def by_importance(kind, size=150_000):
    """Return the Gaussian family's posterior probability, and tau's posterior mean by row.

    The other candidate is Clayton at 90 degrees. Draws from the prior are weighted by likelihood.
    """
    rng, (x, y) = np.random.default_rng(0), Z
    tau = np.tanh(np.arctanh(rng.uniform(-0.99, 0.99, (size, 1))) + prior_states(kind, size, rng))
    rho = np.sin(np.pi / 2 * (tau := tau.clip(-0.99, 0.99))[:, :16])
    gaussian = stats.norm.logpdf(y, rho * x, np.sqrt(1 - rho**2)) - stats.norm.logpdf(y)
    size_of_tau = np.tanh(
        np.arctanh(rng.uniform(0, 0.99, (size, 1))) + prior_states(kind, size, rng)
    )
    size_of_tau = (size_of_tau.clip(max=0.99) + np.hypot(size_of_tau.clip(max=0.99), 0.02)) / 2
    theta, (u, v) = (2 * size_of_tau / (1 - size_of_tau))[:, :16], special.log_ndtr([-x, y])
    total = special.logsumexp([-theta * u, -theta * v, 0 * theta], 0, [[[1]], [[1]], [[-1]]])
    clayton = np.log1p(theta) - (1 + theta) * (u + v) - (2 + 1 / theta) * total
    weights = special.softmax(np.r_[gaussian, clayton].sum(axis=1))
    return weights[:size].sum(), weights @ np.r_[tau, -size_of_tau]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_posterior_is_that_of_importance_sampling_on_two_cores(kind):
    post = quick_fit(
        special.ndtr(Z.T),
        margins="uniform",
        families=["gaussian", "clayton_90"],
        priors=bv.Priors(dynamics={"persistence": stats.beta(20, 1)}),
        dynamics=kind,
        draws=1000,
        cores=2,
    )
    gaussian, tau = by_importance(kind)
    assert bv.family_probabilities(post)["gaussian"].item() == pytest.approx(gaussian, abs=0.04)
    path = bv.dependence_path(post, draws=2000).mean(("chain", "draw"))[0]
    assert_allclose(np.append(path, bv.summary(post)["tau_mean"]), tau, atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_match_differences(kind):
    moving = bv.Dynamics(kind, ["c,b", "a,c|b"])
    options = {"structure": dynamics.STRUCTURE, "families": ["student", "gumbel"]}
    target = bv.VineModel(returns(120), dynamics=moving, **options)._at_posterior_mode
    rng = np.random.default_rng(0)
    mode = target.position(target.mode)
    at = mode + 0.1 * rng.normal(size=len(mode))
    step = 1e-6 * rng.normal(size=len(mode))
    change = (target.loss(at + step)[0] - target.loss(at - step)[0]) / 2
    assert target.loss(at)[1] @ step == pytest.approx(change, rel=1e-5)


def test_hamiltons_filter_equals_a_sum_over_all_paths():
    each, stay = np.random.default_rng(0).normal(size=(2, 7)), np.array([0.9, 0.7])
    paths = np.array(list(product((0, 1), repeat=7)))
    steps = np.where(paths[:, 1:] == paths[:, :-1], stay[paths[:, :-1]], 1 - stay[paths[:, :-1]])
    masses = (
        np.where(paths[:, 0], 0.25, 0.75)
        * steps.prod(axis=1)
        * np.exp(each[paths, range(7)].sum(axis=1))
    )
    rows, chances = filtered(each, stay, 0.25)
    assert rows.sum() == pytest.approx(np.log(masses.sum()))
    assert_allclose(smoothed(chances, stay)[0], masses @ paths / masses.sum())


@cache
def fit_with_a_break(kind):
    """Fit normal returns whose correlation jumps from 0.1 to 0.9 at row 250 of 400."""
    x, noise = np.random.default_rng(1).normal(size=(2, 400))
    rho = np.where(np.arange(400) < 250, 0.1, 0.9)
    table = pd.DataFrame(
        {"x": x, "y": rho * x + np.sqrt(1 - rho**2) * noise}, pd.bdate_range("2020", periods=400)
    )
    return quick_fit(table, margins="normal", families="gaussian", dynamics=kind, draws=100)


@pytest.mark.parametrize("kind", KINDS)
def test_the_path_follows_a_break_and_risk_starts_from_its_end(kind):
    post = fit_with_a_break(kind)
    path = bv.dependence_path(post).mean(("chain", "draw"))[0]
    assert (path[:200].mean(), path[300:].mean()) == pytest.approx((0.064, 0.713), abs=0.08)
    assert path.get_index("row")[0] == pd.Timestamp("2020-01-01")
    tomorrow = post.idata["posterior"]["params"][..., 0, 0].mean().item()
    assert bv.simulate(post, 4000, seed=0).corr().iloc[0, 1] == pytest.approx(tomorrow, abs=0.03)
    assert abs(tomorrow - 0.9) < abs(tomorrow - 0.4)  # nearer the last rho than the sample's mean
    var = bv.value_at_risk(post, [0.5, 0.5], draws=40)
    draws = post.idata["posterior"].sel(draw=var["draw"])
    sd, rho = draws["sigma"].values, draws["params"].values[..., 0, 0]
    spread = np.sqrt((sd**2).sum(axis=2) + 2 * rho * sd.prod(axis=2)) / 2
    assert_allclose(var, 2.32635 * spread - draws["mu"].values.mean(axis=2), rtol=0.01)
    assert (
        bv.goodness_of_fit(post, replications=40, seed=0, progressbar=False).table["p_value"].min()
        > 0.04
    )


def test_regimes_are_found_and_named():
    strong = bv.regime_probabilities(fit_with_a_break("regimes"))["strong"]
    assert strong[:230].mean() < 0.05 and strong[270:].mean() > 0.95


def test_later_days_drift_as_the_chain_of_regimes_says():
    post, days = fit_with_a_break("regimes"), 120
    draws, start = post.idata["posterior"], post.idata["states"]["next_state"].values[..., 0]
    stay, rho = (
        draws["persistence"].values,
        np.sin(np.pi / 2 * draws["tau_by_regime"].values[:, :, 0]),
    )
    share = (1 - stay[..., 0]) / (2 - stay.sum(axis=2))
    strong = share + (start - share) * ((stay.sum(axis=2) - 1)[..., None] ** np.arange(days)).mean(
        axis=2
    )
    sd = draws["sigma"].values
    covariance = (sd.prod(axis=2) * (rho[..., 0] + strong * np.diff(rho)[..., 0])).mean()
    exact = covariance + days * np.cov(np.concatenate(draws["mu"].values).T)[0, 1]
    found = bv.simulate(post, 30_000, horizon=days, seed=0).cov().iloc[0, 1] / days
    assert found == pytest.approx(exact, abs=0.03) and covariance < 0.8


def test_rank_correlations_as_inputs_drift_over_the_horizon_too():
    thinned = Thinned.of(fit_with_a_break("regimes"), 20)
    near, far, exact = (
        Moments(thinned, inputs, days, points=256).by_draw().values[:, 1:][:, 0, 1].mean() / days
        for inputs, days in [
            ("rank_correlation", 1),
            ("rank_correlation", 100),
            ("covariance", 100),
        ]
    )
    assert far == pytest.approx(exact, rel=0.05)  # Spearman's rho is within 5% of a normal's rho
    assert far < 0.8 * near


def test_a_later_edge_reads_the_scores_that_the_path_leaves():
    x, y, z = np.random.default_rng(3).normal(size=(3, 300))
    rho = np.repeat([-0.8, 0.8], 150)
    u = pd.DataFrame(special.ndtr([rho * x + 0.6 * y, x, z]).T, columns=["a", "b", "c"])
    options = {"structure": dynamics.STRUCTURE, "families": "gaussian", "draws": 10}
    post = quick_fit(u, margins="uniform", dynamics=bv.Dynamics("regimes", "a,b"), **options)
    assert np.corrcoef(edge_scores(post, "a,c|b")[0], y)[0, 1] > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_new_rows_are_scored_as_a_filter_on_a_grid_scores_them(kind):
    post, rows = fit_with_a_break(kind), np.random.default_rng(2).normal(size=(25, 2))
    found, exact = bv.log_predictive(post, rows, draws=40), []
    for chain, draw in product(range(2), range(0, 100, 5)):
        params, hidden = (
            post.idata[group].isel(chain=chain, draw=draw) for group in ("posterior", "states")
        )
        last, persistence = hidden["state"].values[0, -1], params["persistence"].values
        if kind == "ar1":
            grid, step = (
                np.linspace(-3, 3, 601),
                params["spread"].item() * np.sqrt(1 - persistence**2),
            )
            tau = np.tanh(np.arctanh(params["tau_typical"].item()) + grid).clip(-0.99, 0.99)
            chances, *moves = special.softmax(
                -(((grid - persistence * np.r_[last, grid][:, None]) / step) ** 2) / 2, 1
            )
        else:
            tau = params["tau_by_regime"].values[0]
            moves = np.array(
                [[persistence[0], 1 - persistence[0]], [1 - persistence[1], persistence[1]]]
            )
            chances = moves[last]
        rho, sd, moves = np.sin(np.pi / 2 * tau), params["sigma"].values, np.array(moves)
        for x, y in (rows - params["mu"].values) / sd:
            joint = chances * stats.norm.pdf(x) * stats.norm.pdf(y, rho * x, np.sqrt(1 - rho**2))
            exact.append(joint.sum() / sd.prod())
            chances = joint @ moves / joint.sum()
    exact = np.log(np.reshape(exact, (40, -1)).mean(axis=0))
    assert np.abs(found - exact).mean() < (0.1 if kind == "ar1" else 1e-6)
    assert ("particles" in found.attrs["approximations"]) == (kind == "ar1")


@pytest.mark.parametrize("kind", KINDS)
def test_constant_dependence_stays_still(kind):
    u = bv.PairCopula("gaussian", 0.6).sample(800, seed=0)
    post = quick_fit(u, margins="uniform", families="gaussian", dynamics=kind, draws=100)
    low, high = bv.dependence_path(post).quantile([0.05, 0.95], ("chain", "draw"))
    assert low.max() < high.min()  # a level line fits within the 90% band on every row


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_saved_and_pickled_whole(kind, tmp_path):
    (post := fit_with_a_break(kind)).save(tmp_path / "fit.nc")
    for other in (bv.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(post))):
        assert bv.dependence_path(other, draws=10).identical(bv.dependence_path(post, draws=10))
        assert bv.simulate(other, 9, horizon=3, seed=0).equals(
            bv.simulate(post, 9, horizon=3, seed=0)
        )
        assert repr(bv.diagnose(other)) == repr(bv.diagnose(post))


def test_tail_dependence_moves_with_tau_on_the_named_edge_alone():
    moving = bv.Dynamics("ar1", "b,a")
    post = quick_fit(
        returns(150),
        structure=dynamics.STRUCTURE,
        families=["clayton"],
        dynamics=moving,
        draws=10,
        tune=10,
    )
    tau, lower = (bv.dependence_path(post, measure) for measure in ("tau", "lambda_lower"))
    assert list(tau["edge"]) == ["a,b"] and list(bv.summary(post)["moving"]) == [True, False, False]
    assert_allclose(lower, 2 ** (-(1 - tau) / (2 * tau)), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dynamics": "garch"}, "dynamics must be one of"),
        ({"dynamics": bv.Dynamics(edges=["a,z"])}, "no edge 'a,z'"),
        ({"dynamics": "ar1", "method": "sequential"}, "need method='joint'"),
        ({"dynamics": "ar1", "structure": "learn"}, "cannot be combined"),
        ({"dynamics": "ar1", "structure": bv.Rival("student")}, "dynamics is for vines"),
        ({"dynamics": "ar1", "priors": bv.Priors(dynamics={"gap": stats.norm()})}, "names 'gap'"),
        ({"priors": bv.Priors(dynamics={"gap": stats.norm()})}, "is for a fit with `dynamics`"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        quick_fit(returns(60), families="gaussian", **options)


def test_paths_need_the_right_fit():
    with pytest.raises(ValueError, match="constant dependence"):
        bv.dependence_path(ranks_fit())
    with pytest.raises(ValueError, match="no regimes"):
        bv.regime_probabilities(fit_with_a_break("ar1"))
