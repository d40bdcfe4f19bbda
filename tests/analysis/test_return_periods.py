"""Return periods, their contours and design events."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting import quick_fit, returns
from matplotlib import pyplot as plt
from scipy import optimize, special, stats

import bayesvine as bv
from benchmarks import known_probabilities as known

slow = pytest.mark.slow
KINDS = ["and", "or", "kendall"]


@pytest.mark.parametrize("kind", KINDS)
def test_periods_of_gumbels_copula(kind):
    thresholds = {"a": 0.999, "b": 0.9995}
    found = bv.return_period(known.gumbel_pair(), thresholds, kind, 4, points=256)
    assert found.item() == pytest.approx(known.gumbel_periods(0.999, 0.9995)[kind] / 4, rel=0.01)


@slow
def test_kendalls_period_of_three_variables_among_four():
    """Clayton's K(t) is the first three terms of its generator's Taylor series."""
    t = known.archimedean(dict.fromkeys("acd", (0, 0.9)), "clayton")
    rest = (1 - t**known.THETA) / known.THETA
    exact = 1 / (1 - t * (1 + rest + (1 + known.THETA) * rest**2 / 2))
    fit = known.known("clayton", "vine").fit
    found = bv.return_period(fit, dict.fromkeys("acd", 0.9), "kendall", points=512)
    assert found.item() == pytest.approx(exact, rel=0.01)


@slow
def test_kendalls_period_warns_of_a_level_that_it_cannot_resolve():
    with pytest.warns(UserWarning, match="joint cdf at the thresholds is only"):
        bv.return_period(known.gumbel_pair(), {"a": 0.001, "b": 0.5}, "kendall", points=128)


@cache
def counts_fit():
    u = known.gumbel_pair().draw().simulate(300, seed=1)
    counts = pd.DataFrame(stats.poisson.ppf(u, [2, 3]), columns=["a", "b"])
    return bv.estimate(counts, margins="poisson", families="gumbel_0")


@slow
def test_counts_exceed_strictly():
    fit = counts_fit()
    rows = fit.draw().simulate(400_000, seed=1).to_numpy(int)
    table = np.zeros(rows.max(axis=0) + 1)
    np.add.at(table, tuple(rows.T), 1)
    cdf = table.cumsum(axis=0).cumsum(axis=1)
    exceeds = {
        "and": (rows > [3, 4]).all(axis=1),
        "or": (rows > [3, 4]).any(axis=1),
        "kendall": cdf[tuple(rows.T)] > cdf[3, 4],
    }
    for kind, is_beyond in exceeds.items():
        found = bv.return_period(fit, {"a": 3, "b": 4}, kind, points=256)
        assert found.item() == pytest.approx(1 / is_beyond.mean(), rel=0.02)
    with pytest.raises(ValueError, match="fewer than 20 levels"):
        bv.design_event(fit, 10)


@cache
def bounded_fit():
    """Return a fit to uniform columns, in which most draws' tails end just beyond the sample."""
    u = known.gumbel_pair().draw().simulate(200, seed=1)
    return quick_fit(u.set_axis(["$a$", "b"], axis=1), margins="ranks", families="gumbel_0")


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_period_is_infinite_in_draws_that_cannot_reach_the_thresholds(kind):
    post = bounded_fit()
    found = bv.return_period(post, {"$a$": 1.02, "b": 1.02}, kind, draws=20, points=256)
    far = np.full((2, 1, 1), 20.0)
    reaches = np.array(
        [[post.draw(c, k).margins.values(far).ravel() > 1.02 for k in found.draw] for c in (0, 1)]
    )
    can_happen = reaches.all(axis=2) if kind == "and" else reaches.any(axis=2)
    assert 0 < can_happen.mean() < 1
    assert (np.isfinite(found) == can_happen).all()
    assert bv.summary(found)["infinite"].item() == (~can_happen).sum()


@pytest.mark.filterwarnings("error")
def test_summary_of_infinite_draws():
    values = np.tile(np.arange(101.0), (3, 1))
    values[1, -1:] = np.inf
    values[2, -50:] = np.inf
    table = bv.summary(xr.DataArray(values[:, None], dims=["case", "chain", "draw"]), prob=0.5)
    assert table["eti50_lb"].tolist() == [25, 25, 25]
    assert table["eti50_ub"].tolist() == [75, 75, np.inf]
    assert table["mean"].tolist() == [50, np.inf, np.inf]
    assert table["infinite"].tolist() == [0, 1, 50]


@pytest.mark.parametrize("kind", KINDS)
def test_the_plotted_contour_has_its_period(kind):
    ax = bv.plot_return_periods(known.gumbel_pair(), 5, kind, rows_per_year=2)
    u, v = ax.lines[0].get_data()
    is_inside = (np.minimum(u, v) > 0.05) & (np.maximum(u, v) < 0.99)
    points = zip(u[is_inside], v[is_inside], strict=True)
    assert is_inside.sum() > 20
    assert [known.gumbel_periods(*point)[kind] for point in points] == pytest.approx(
        [10] * is_inside.sum(), rel=0.01
    )
    plt.close(ax.figure)


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_design_event_is_the_likeliest_point_of_its_contour(kind):
    u = known.gumbel_pair().draw().simulate(300, seed=1)
    data = pd.DataFrame({"a": special.ndtri(u["a"]), "b": np.exp(special.ndtri(u["b"]))})
    fit = bv.estimate(data, margins={"a": "normal", "b": "lognormal"}, families="gumbel_0")
    fit.draws["params"].values[..., 0] = known.THETA
    draw = fit.draw()

    def on_contour(apart):
        def miss(z):
            return np.log(known.gumbel_periods(*special.ndtr([z, z - apart]))[kind] / 1000)

        z = optimize.brentq(miss, 1, 5)
        return draw.margins.values(np.reshape([z, z - apart], (2, 1, 1))).reshape(1, 2)

    best = optimize.minimize_scalar(lambda s: -draw.logpdf(on_contour(s))[0], bounds=(-1, 1))
    found = bv.design_event(fit, [1000], kind, variables=["b", "a"])
    assert found.sel(variable=["a", "b"]).values.ravel() == pytest.approx(
        on_contour(best.x)[0], rel=0.02
    )


@slow
def test_an_and_contour_ends_at_each_margins_own_quantile():
    data = returns()[["a", "b"]]
    fit = bv.estimate(data, margins="normal", families="gaussian")
    ax = bv.plot_return_periods(fit, 100)
    quantiles = fit.draw().margins.values(np.full((2, 1, 1), special.ndtri(0.99))).ravel()
    assert np.max(ax.lines[0].get_data(), axis=1) == pytest.approx(quantiles, rel=0.002)
    plt.close(ax.figure)


@slow
def test_the_band_is_where_the_interval_of_the_period_ends():
    post = bounded_fit()
    ax = bv.plot_return_periods(post, 10, prob=0.8, draws=40)
    outline = ax.patches[0].get_xy()
    for point, level in ((outline[400], 0.9), (outline[1201], 0.1)):
        found = bv.return_period(post, dict(zip(post.variables, point, strict=True)), draws=40)
        assert np.quantile(found, level) == pytest.approx(10, rel=0.02)
    assert ax.get_xlabel() == r"\$a\$"
    plt.close(ax.figure)


@slow
def test_covariates_are_given_or_averaged():
    data = returns()[["a", "b"]].assign(t=np.linspace(-1, 1, 300))
    trend = bv.Dynamics("regression", covariates=["t"])
    margins = {"a": bv.Law("normal", covariates=["t"]), "b": "normal"}
    post = quick_fit(data, margins=margins, families="gaussian", dynamics=trend, chains=1, draws=10)
    options = {"given": {"t": 1}, "draws": 1}
    for kind in KINDS:
        event = bv.design_event(post, 50, kind, **options).squeeze().to_series().to_dict()
        found = bv.return_period(post, event, kind, points=256, **options)
        assert found.item() == pytest.approx(50, rel=0.01)
    with pytest.raises(ValueError, match="depends on 't'"):
        bv.return_period(post, event, "kendall")


@slow
def test_a_law_that_changes_with_time_is_refused():
    filtered = bv.estimate(returns(), margins="garch", families="gaussian")
    with pytest.raises(ValueError, match="'a' has a filter"):
        bv.return_period(filtered, {"a": 0.02})
    moving = quick_fit(returns(), families="gaussian", dynamics="regimes", chains=1, draws=10)
    with pytest.raises(ValueError, match="dependence moves"):
        bv.design_event(moving, 10, variables=["a", "b"])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: bv.return_period(fit, {"a": 0.9}, "both"), "kind must be"),
        (lambda fit: bv.return_period(fit, {"a": 0.9}, rows_per_year=0), "positive number"),
        (lambda fit: bv.return_period(fit, {"a": (0.9, None)}), "one value"),
        (lambda fit: bv.return_period(fit, {"a": 0.9}, given={"b": 0.5}), "for covariates"),
        (lambda fit: bv.design_event(fit, 10), "must be two of"),
        (lambda fit: bv.design_event(fit, 1, variables=["a", "b"]), "periods must be"),
        (lambda fit: bv.design_event(fit, 10, variables=["a", "d"]), "first tree joins"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(known.known("gaussian", "vine").fit)
