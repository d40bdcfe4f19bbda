"""`predict`, against Gaussian regression's closed forms and against simulation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import NAMES, STRUCTURE, laws, quick_fit, returns, uniforms
from scipy import optimize, special, stats

import bayesvine as bv

CHANCES = np.array([0.9, 0.02, 0.5])
slow = pytest.mark.slow


def gaussian_regression(post, result, rows, target):
    """Return the conditional means and sds, by chain, draw and row."""
    means, covariances = (moment[:, result["draw"].values] for moment in laws(post))
    j = NAMES.index(target)
    found = []
    for row in rows[NAMES].to_numpy():
        known = [k for k in range(3) if k != j and not np.isnan(row[k])]
        across = covariances[..., known, j]
        slopes = np.linalg.solve(covariances[..., known, :][..., known], across[..., None])[..., 0]
        mean = means[..., j] + (slopes * (row[known] - means[..., known])).sum(axis=-1)
        found.append([mean, np.sqrt(covariances[..., j, j] - (slopes * across).sum(axis=-1))])
    return np.moveaxis(found, 0, -1)


@cache
def mixed_table():
    rng = np.random.default_rng(0)
    table = 100 * returns()
    table["count"] = rng.poisson(np.exp(table["a"] / 2 + 0.5))
    table["yes"] = table["b"] + rng.normal(size=len(table)) > 1
    table["group"] = rng.choice(["x", "y", "z"], len(table))
    return table


@cache
def gaussian_fit():
    model = {"margins": "normal", "structure": STRUCTURE, "families": "gaussian"}
    return quick_fit(returns(), **model, method="sequential", draws=5)


@cache
def quick_estimate():
    return bv.estimate(returns(), margins="normal", structure=STRUCTURE, families="gaussian")


@pytest.mark.parametrize(
    ("target", "gap", "tolerance"),
    [
        ("c", None, 1e-6),
        pytest.param("b", None, 5e-3, marks=slow),
        pytest.param("a", "b", 5e-3, marks=slow),
        pytest.param("b", "c", 5e-3, marks=slow),
    ],
)
def test_each_draw_matches_gaussian_regression(target, gap, tolerance):
    post = gaussian_fit()
    rows = returns(5, seed=1)
    if gap:
        rows.loc[[1, 3], gap] = np.nan
    mean = bv.predict(post, rows.drop(columns=target), target, draws=4)
    quantiles = bv.predict(post, rows, target, CHANCES, draws=4)
    centre, sd = gaussian_regression(post, mean, rows, target)
    assert quantiles.dims == ("chain", "draw", "row", "quantile")
    assert np.abs((mean - centre) / sd).max() < tolerance
    levels = (quantiles.values - centre[..., None]) / sd[..., None]
    assert np.abs(levels - special.ndtri(CHANCES)).max() < tolerance
    assert quantiles.attrs["exact"] == (target == "c")
    assert quantiles.attrs["simulation_error"].any() == (target != "c")


def test_predictive_quantiles_are_those_of_the_mixture():
    post = gaussian_fit()
    rows = 3 * returns(2, seed=1)
    by_draw = bv.predict(post, rows, "c", draws=10)
    centre, sd = (moment.reshape(-1, 2) for moment in gaussian_regression(post, by_draw, rows, "c"))
    found = bv.predict(post, rows, "c", 0.99, predictive=True, draws=10)
    for k in range(2):
        law = stats.norm(centre[:, k], sd[:, k])
        exact = optimize.brentq(lambda y, law=law: law.cdf(y).mean() - 0.99, -1, 1)
        assert found[k].item() == pytest.approx(exact, abs=1e-3 * sd.mean())
    mean = bv.predict(post, rows, "c", predictive=True, draws=10)
    np.testing.assert_allclose(mean, centre.mean(axis=0), atol=1e-7)


@slow
def test_the_posterior_of_the_mean_matches_least_squares():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    table["c"] = 1 + table["a"] - 0.5 * table["b"] + rng.normal(size=300)
    post = quick_fit(table, margins="normal", families="gaussian", structure=STRUCTURE, draws=400)
    rows = np.array([[0.0, 0.0], [2.0, -1.0], [-1.5, -2.0]])
    design, new = (np.c_[np.ones(len(part)), part] for part in (table[["a", "b"]], rows))
    slopes, (squares,), *_ = np.linalg.lstsq(design, table["c"])
    sd = np.sqrt(squares / 297 * np.diag(new @ np.linalg.solve(design.T @ design, new.T)))
    found = bv.predict(post, rows, "c", draws=800)
    assert (np.abs(found.mean(["chain", "draw"]) - new @ slopes) < 0.25 * sd).all()
    np.testing.assert_allclose(found.std(["chain", "draw"]), sd, rtol=0.1)


def agrees_with_simulation(post, row, target):
    draw = post.draw(0, 0)
    sample = draw.simulate(20_000, given=row, seed=0)
    effective_size = sample.attrs["effective_sample_size"]
    values = sample[target].astype(float)
    rows = pd.DataFrame([row]).reindex(columns=list(post.columns.names))
    mean = bv.predict(post, rows, target, draws=1)[0, 0, 0].item()
    assert abs(mean - values.mean()) < 4.5 * values.std() / np.sqrt(effective_size)
    quantiles = bv.predict(post, rows, target, CHANCES, draws=1).values[0, 0, 0]
    margin = 4.5 * np.sqrt(CHANCES * (1 - CHANCES) / effective_size)
    assert ((values.to_numpy()[:, None] < quantiles).mean(axis=0) < CHANCES + margin).all()
    assert ((values.to_numpy()[:, None] <= quantiles).mean(axis=0) > CHANCES - margin).all()


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"structure": STRUCTURE},
        {"structure": bv.Dag({"b": ["a", "c"]})},
        {"structure": "learn"},
        {"structure": bv.Rival("student")},
        {"structure": STRUCTURE, "dynamics": "score", "margins": "garch"},
    ],
    ids=["vine", "dag", "learnt", "rival", "dynamics"],
)
def test_every_kind_of_fit_agrees_with_its_simulation(options):
    families = {} if "Rival" in repr(options) else {"families": ["gaussian", "clayton"]}
    options = options | families | {"model_error": False}  # a `Draw` simulates the model itself
    post = quick_fit(100 * returns(), method="sequential", draws=2, chains=1, **options)
    agrees_with_simulation(post, {"a": -1.0, "c": 0.5}, "b")
    agrees_with_simulation(post, {"b": -2.0}, "a")


@slow
def test_discrete_columns_and_covariates_agree_with_simulation():
    margins = {"count": bv.Law("poisson", covariates=["group"])}
    table = mixed_table().drop(columns="c")
    post = bv.estimate(table, margins=margins, families=["gaussian", "clayton"])
    row = {"a": 0.5, "count": 3, "yes": True, "b": 1.0, "group": "y"}
    for target in ["count", "yes", "a"]:
        agrees_with_simulation(post, {k: v for k, v in row.items() if k != target}, target)
    pooled = bv.predict(post, table[:20], "count", CHANCES, predictive=True)
    np.testing.assert_array_equal(pooled, pooled.round())

    rows = table[:3].assign(group=["x", None, "z"])
    with pytest.warns(bv.DataWarning, match="NaN for 1 row with a gap in 'group'"):
        assert bv.predict(post, rows, "a")[0, 0].isnull().values.tolist() == [False, True, False]
    with pytest.raises(ValueError, match="'group' is a covariate"):
        bv.predict(post, rows, "group")


@slow
def test_each_row_has_its_own_tau_under_a_regression_of_tau():
    table = (100 * returns()).assign(time=np.linspace(-1, 1, 300))
    table["b"] *= np.sign(table["time"] + 0.5)
    trend = bv.Dynamics("regression", covariates=["time"])
    options = {"families": "gaussian", "structure": STRUCTURE, "method": "sequential"}
    post = quick_fit(table, dynamics=trend, draws=2, chains=1, **options)
    agrees_with_simulation(post, {"b": 2.0, "c": 0.0, "time": 0.9}, "a")
    rows = pd.DataFrame({"b": [2.0, 2.0], "c": [0.0, np.nan], "time": [0.9, -0.9]})
    together = bv.predict(post, rows, "a", draws=1).values.ravel()
    apart = [bv.predict(post, rows[k : k + 1], "a", draws=1).item() for k in range(2)]
    np.testing.assert_allclose(together, apart, atol=0.01)
    assert together[0] > 0 > together[1]


@slow
def test_a_censored_predictor_is_an_interval():
    table = np.exp(100 * returns()[["a", "b"]])
    table["capped"] = (table["a"] > 3).astype(int)
    table["a"] = table["a"].clip(upper=3)
    margins = {"a": bv.Law("lognormal", right_censored="capped"), "b": "lognormal"}
    post = bv.estimate(table, margins=margins, families="gaussian")
    medians = bv.predict(post, {"a": [3, 3], "capped": [0, 1]}, "b", 0.5).values.ravel()
    beyond = post.draw().simulate(40_000, given={"a": (3, None)}, seed=0)["b"]
    assert (beyond < medians[1]).mean() == pytest.approx(0.5, abs=0.01)
    assert bv.predict(post, {"a": [3]}, "b", 0.5).item() == pytest.approx(medians[0])


def test_ties_at_the_top_of_a_column_get_a_moderate_score():
    table = uniforms()[["a", "b"]]
    table["a"] = table["a"].clip(upper=0.85)
    post = bv.estimate(table, margins="pseudo", families="gaussian")
    median = bv.predict(post, {"a": [0.85]}, "b", 0.5).item()
    mid_rank = table["a"].rank().max() / (len(table) + 1)
    rho = post.draws["params"].values.ravel()[0]
    chance = special.ndtr(rho * special.ndtri(mid_rank))
    assert median == pytest.approx(np.quantile(table["b"], chance, method="weibull"), abs=1e-4)


def test_rows_keep_their_labels_in_any_form():
    rows = returns(2, seed=1).set_axis(["p", "q"])
    found = bv.predict(quick_estimate(), rows.assign(c="?"), "c", 0.3)
    assert found["row"].values.tolist() == ["p", "q"]
    for other in [rows.to_numpy(), rows.to_numpy()[:, :2], rows.to_dict("list")]:
        np.testing.assert_array_equal(bv.predict(quick_estimate(), other, "c", 0.3), found)
    for first in [rows.iloc[0], rows.iloc[0].to_dict()]:
        assert bv.predict(quick_estimate(), first, "c", 0.3).item() == found[0, 0, 0]


@pytest.mark.parametrize(
    ("rows", "target", "quantiles", "message"),
    [
        ({"a": [0], "b": [0]}, "d", None, "the target 'd' is not among"),
        ({"a": [0]}, "c", None, "no column 'b'"),
        ({"a": [0], "b": [np.inf]}, "c", None, "'b'"),
        ({"a": [], "b": []}, "c", None, "no rows"),
        ([[0.0]], "c", None, "an array needs"),
        ({"a": [0], "b": [0]}, "c", [0.5, 1.0], "quantiles must be probabilities"),
        ({"a": [0], "b": [0]}, "c", 90, "quantiles must be probabilities"),
    ],
)
def test_bad_input_is_refused(rows, target, quantiles, message):
    with pytest.raises(ValueError, match=message):
        bv.predict(quick_estimate(), rows, target, quantiles)
