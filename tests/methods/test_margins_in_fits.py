"""Each kind of margin in a whole fit: exactness, units, treatments, warnings and priors."""

import numpy as np
import pandas as pd
import pytest
from fitting import FAMILIES, STRUCTURE, quick_fit, returns
from scipy import stats

import bayesvine as bv

STOCKS = bv.log_returns(bv.datasets.eu_stocks())


@pytest.mark.slow
def test_garch_margins_converge_with_defaults():
    post = bv.fit(
        bv.log_returns(bv.datasets.fx_rates()), margins="garch", seed=1, progressbar=False
    )
    assert bv.diagnose(post).ok
    # These currencies' correlations change slowly, which the filters' residuals still show.
    notes = [note.partition(":")[0] for note in post.approximations]
    assert notes == ["The posterior is cut", "This is a pseudo-posterior"]
    assert post.idata["posterior"]["beta"].sel(variable="DEM").dims == ("chain", "draw")


@pytest.mark.slow
def test_joint_normal_margins_give_the_exact_posterior():
    """A Gaussian pair with normal margins, against importance sampling of the bivariate normal."""
    rng = np.random.default_rng(0)
    y = rng.multivariate_normal([1, -1], [[1, 1.2], [1.2, 4]], size=15)
    laws = {"mu": stats.norm(0, 2), "sigma": stats.lognorm(0.5, scale=1.5)}
    post = quick_fit(
        y, margins="normal", families=["gaussian"], priors=bv.Priors(margins=laws), draws=2500
    )

    mu, sigma = (law.rvs((2, 1_500_000), rng) for law in laws.values())
    tau = rng.uniform(-0.99, 0.99, mu.shape[1])
    rho = np.sin(np.pi / 2 * tau)
    log_weight = 0
    for row in y:
        first = (row[0] - mu[0]) / sigma[0]
        sd = sigma[1] * np.sqrt(1 - rho**2)
        second = (row[1] - mu[1] - rho * sigma[1] * first) / sd
        log_weight += -(first**2 + second**2) / 2 - np.log(sigma[0] * sd)
    weights = np.exp(log_weight - log_weight.max())
    draws = post.idata["posterior"]
    for ours, exact in [
        (draws["tau"], tau),
        (draws["sigma"][..., 1], sigma[1]),
        (draws["mu"][..., 0], mu[0]),
    ]:
        mean = np.average(exact, weights=weights)
        sd = np.sqrt(np.average((exact - mean) ** 2, weights=weights))
        assert float(ours.mean()) == pytest.approx(mean, abs=0.08 * sd)
        assert float(ours.std()) == pytest.approx(sd, rel=0.08)


@pytest.mark.parametrize(
    "margins", ["ranks", "garch", bv.Margin("ar1", "egarch", "student")], ids=str
)
@pytest.mark.slow
def test_units_do_not_matter(margins):
    small, large = (
        quick_fit(
            k * returns(), margins=margins, structure=STRUCTURE, families=["student"], draws=250
        )
        for k in (1, 100)
    )
    np.testing.assert_allclose(
        bv.summary(small)["tau_mean"], bv.summary(large)["tau_mean"], atol=0.01
    )
    var = [bv.value_at_risk(post, [1, 1, 1], predictive=True) for post in (small, large)]
    assert var[1] / var[0] == pytest.approx(100, rel=0.02)


def test_nine_standard_deviations_under_normal_margins():
    data = returns(1000)
    data.loc[7, "a"] = 0.095
    post = quick_fit(
        data,
        margins="normal",
        families=["gaussian"],
        structure=STRUCTURE,
        draws=10,
        log_likelihood=True,
    )
    draw = post.idata["posterior"].isel(chain=0, draw=0)
    ab, bc, partial = post.dependence.arrays["params"][0, 0, :, 0]
    ac = ab * bc + partial * np.sqrt((1 - ab**2) * (1 - bc**2))
    covariance = np.array([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]]) * np.outer(
        draw["sigma"], draw["sigma"]
    )
    exact = stats.multivariate_normal(draw["mu"], covariance).logpdf(data)
    assert (0.095 - draw["mu"][0]) / draw["sigma"][0] > 8.5
    np.testing.assert_allclose(post.idata["log_likelihood"]["data"][0, 0], exact, atol=1e-8)


MIXED = {
    "DAX": bv.Margin("arfima(0,d,0)", "figarch", "nig"),
    "SMI": bv.Margin("ar1", "garch", "ranks"),
    "CAC": "garch",
}


@pytest.mark.parametrize(
    ("two_stage", "treatments"),
    [
        (False, ["first stage", "first stage, ranks", "cut"]),
        (True, ["fixed", "fixed, ranks", "fixed"]),
    ],
)
@pytest.mark.slow
def test_each_treatment_is_named_and_survives_saving(tmp_path, two_stage, treatments):
    data = STOCKS.iloc[-400:, :3]
    post = quick_fit(data, margins=MIXED, families=FAMILIES, two_stage=two_stage, draws=30)
    assert list(bv.margin_summary(post)["treatment"]) == treatments
    assert any("two-stage" in note for note in post.approximations) == two_stage
    assert ((bv.summary(post.idata["posterior"]["beta"])["sd"] > 1e-3) != two_stage).all()

    post.save(tmp_path / "fit.nc")
    again = bv.load(tmp_path / "fit.nc")
    for result in (
        lambda p: bv.value_at_risk(p, [1, 1, 1], horizon=3, draws=4, points=256),
        lambda p: bv.portfolio_weights(p, horizon=2, draws=4, points=256),
        lambda p: bv.log_predictive(p, data[:5], draws=4),
        lambda p: bv.with_log_likelihood(p).idata["log_likelihood"]["data"],
    ):
        assert np.isfinite(result(post)).all()
        np.testing.assert_array_equal(result(again), result(post))


def test_first_stage_intervals_are_close_to_joint_ones():
    """GED of shape 2 is the normal law, so pinning it there isolates the approximation."""
    data = STOCKS.iloc[700:1200, :2]
    options = {"families": ["gaussian"], "draws": 600}
    pinned = bv.Priors(margins={"shape": stats.uniform(1.999, 0.002)})
    joint = quick_fit(data, margins="normal", **options)
    staged = quick_fit(data, margins=bv.Margin(innovations="ged"), priors=pinned, **options)
    for name in ("tau", "mu", "sigma"):
        one, other = (bv.summary(post.idata["posterior"][name]) for post in (joint, staged))
        assert (abs(one["mean"] - other["mean"]) < 0.2 * one["sd"]).all()
        np.testing.assert_allclose(one["sd"], other["sd"], rtol=0.15)


def test_auto_picks_each_columns_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "noise": rng.normal(size=1859),
            "heavy": rng.standard_t(4, 1859),
            "SMI": STOCKS["SMI"].to_numpy(),
        }
    )
    chosen = bv.margin_summary(quick_fit(data, margins="auto", families=["gaussian"], draws=10))[
        "margin"
    ]
    assert list(chosen[:2]) == ["constant / constant / normal", "constant / constant / student"]
    assert "/ constant /" not in chosen["SMI"]


@pytest.mark.parametrize("margins", ["ranks", "skewt", "student", {"DAX": "garch"}], ids=str)
def test_ignored_volatility_clustering_is_pointed_out(margins):
    with pytest.warns(bv.DataWarning, match=r"volatility clustering in .*'SMI'"):
        bv.VineModel(STOCKS, margins=margins, families=["gaussian"])


def seasonal_days():
    """Return two years of counts and amounts, which are independent apart from the season."""
    rng = np.random.default_rng(1)
    season = np.sin(np.arange(730) * 2 * np.pi / 365)
    columns = {
        "count": rng.poisson(np.exp(1 + season)),
        "amount": rng.lognormal(season),
        "season": season,
    }
    return pd.DataFrame(columns, pd.date_range("2020-01-01", periods=730))


@pytest.mark.parametrize(
    "margins", ["ranks", {"count": "poisson", "amount": "lognormal"}], ids=["ranks", "laws"]
)
def test_autocorrelation_is_found_in_any_kind_of_column(margins):
    days = seasonal_days()[["count", "amount"]]
    with pytest.warns(bv.DataWarning, match="independent stretches.*the season as covariates"):
        bv.estimate(days, margins=margins, families=["gaussian"])


def test_autocorrelation_that_covariates_explain_draws_no_warning(recwarn):
    margins = {"count": bv.Law("poisson", ["season"]), "amount": bv.Law("lognormal", ["season"])}
    bv.VineModel(seasonal_days(), margins=margins, families=["gaussian"])
    assert [caught for caught in recwarn if caught.category is bv.DataWarning] == []


def test_gaps_are_dropped_and_counted():
    data = returns()
    data.iloc[:20, 0] = np.nan
    with pytest.warns(bv.DataWarning, match=r"dropped 20 of 300 rows .*20 in 'a'"):
        post = quick_fit(data, families=["gaussian"], draws=10)
    assert post.idata["observed_data"]["row"][0] == 20


def test_priors_on_margins_by_column():
    priors = bv.Priors(margins={"nu": stats.uniform(4, 1), "b": {"nu": stats.uniform(30, 1)}})
    nu = quick_fit(returns(), margins="skewt", families=["gaussian"], priors=priors).idata[
        "posterior"
    ]["nu"]
    assert (np.floor(nu) == [4, 30, 4]).all()
    with pytest.raises(ValueError, match="names 'omega'; these margins have"):
        bv.VineModel(returns(), margins="garch", priors=bv.Priors(margins={"omega": stats.norm()}))
