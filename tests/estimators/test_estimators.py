"""The scikit-learn estimators."""

import importlib
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.utils.estimator_checks import check_estimator

from bayesvine.sklearn import VineDensity, VineRegressor
from bayesvine.sklearn.index import _PENALTIES, RegressionIndex, _Ridge

CHANCES = np.array([0.1, 0.5, 0.9])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [VineRegressor, VineDensity])
def test_scikit_learns_own_checks_pass(kind):
    check_estimator(kind(families=["independence", "gaussian"], draws=2), on_skip=None)


def test_the_error_without_scikit_learn_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.utils.validation", None)
    monkeypatch.delitem(sys.modules, "bayesvine.sklearn")
    with pytest.raises(ImportError, match=r"bayesvine\[sklearn\]"):
        importlib.import_module("bayesvine.sklearn")


def curved(n, rng):
    """Return features, and the mean and sd of a target that is not monotone in them."""
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["bend", "spread"])
    X["kind"] = rng.choice(["p", "q", "r"], n)
    X["same"] = 1.0
    X["twice"] = 2 * X["bend"]
    mean = 3 * X["bend"] ** 2 + (X["kind"] == "q")
    return X, mean.to_numpy(), 0.4 * np.exp(X["spread"].to_numpy())


@pytest.mark.slow
def test_default_quantiles_are_near_the_truth():
    rng = np.random.default_rng(0)
    X, mean, sd = curved(800, rng)
    model = VineRegressor(random_state=0).fit(X, rng.normal(mean, sd))
    new, mean, sd = curved(300, rng)
    found = model.predict_quantiles(new, CHANCES)
    reached = special.ndtr((found - mean[:, None]) / sd[:, None])
    np.testing.assert_allclose(reached.mean(axis=0), CHANCES, atol=0.05)
    assert np.corrcoef(found[:, 2] - found[:, 0], sd)[0, 1] > 0.8
    assert np.sqrt(np.mean((model.predict(new) - mean) ** 2)) < 0.2

    # Without the feature that matters most, the interval must widen.
    with_gap = model.predict_quantiles(new[:20].assign(bend=np.nan, twice=np.nan), CHANCES)
    assert np.ptp(with_gap, axis=1).mean() > 1.5 * np.ptp(found[:20], axis=1).mean()
    assert np.isfinite(model.predict(new[:2].assign(kind="unseen", bend=1e6))).all()


@pytest.mark.parametrize("columns", [4, 30], ids=["long", "wide"])
def test_the_ridge_leaves_rows_out_as_refitting_does(columns):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(15, columns))
    scores = design[:, :4].sum(axis=1) + rng.normal(size=15)

    def smoother(penalty, rows):
        """Return the matrix that maps these rows' scores to every row's prediction."""
        full = np.column_stack([np.ones(15), design])
        precision = full[rows].T @ full[rows] + np.diag([0] + [penalty] * columns)
        return full @ np.linalg.solve(precision, full[rows].T)

    def left_out(penalty):
        others = ~np.eye(15, dtype=bool)
        return [smoother(penalty, rows)[i] @ scores[rows] for i, rows in enumerate(others)]

    best = min(_PENALTIES, key=lambda penalty: np.square(scores - left_out(penalty)).sum())
    hat = smoother(best, slice(None))
    ridge = _Ridge.of(design, scores)
    assert ridge.left_out == pytest.approx(left_out(best))
    assert ridge.fitted == pytest.approx(hat @ scores)
    assert ridge.leverage == pytest.approx(hat.diagonal().mean())


def test_the_index_finds_an_interaction_even_if_its_landmarks_repeat():
    rng = np.random.default_rng(0)
    X = rng.choice([-1.0, 1.0], (400, 2))
    y = X.sum(axis=1) / 2 + X.prod(axis=1) + rng.normal(size=400) / 2
    index = RegressionIndex.of(X, y, (), rng)
    scores = pd.Series(special.ndtri((stats.rankdata(y) - 0.5) / 400))
    assert index.at(X) == pytest.approx(scores.groupby(list(X.T)).transform("mean"), abs=0.03)


def test_the_index_and_one_feature_do_not_reveal_the_target():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 300))
    index = RegressionIndex.of(x[:, None], x + noise, (), rng)
    order = x.argsort()
    assert abs(np.corrcoef(np.diff(index.in_sample[order]), np.diff(noise[order]))[0, 1]) < 0.2


def test_the_index_of_a_training_row_does_not_know_its_target():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 8))
    y = X[:, 0] + rng.normal(size=60)
    index = RegressionIndex.of(X, y, (), rng)
    assert np.corrcoef(index.in_sample, y)[0, 1] < np.corrcoef(index.at(X), y)[0, 1] - 0.05


@pytest.mark.slow
def test_density_is_near_the_truth_and_samples_follow_it():
    law = stats.multivariate_normal([0, 0, 0], 0.6 + 0.4 * np.eye(3), seed=0)
    model = VineDensity(random_state=0).fit(np.exp(law.rvs(1000)))
    new = law.rvs(2000)
    divergence = np.mean(law.logpdf(new) - new.sum(axis=1)) - model.score(np.exp(new))
    assert 0 < divergence < 0.1
    sample = model.sample(4000)
    assert stats.kendalltau(*sample.T[:2])[0] == pytest.approx(2 / np.pi * np.arcsin(0.6), abs=0.05)
    assert stats.kstest(sample[:, 0], stats.lognorm(1).cdf).statistic < 0.06


@pytest.mark.parametrize(
    "levels", [[10, 20, 30], [2, 0, 1], [0.5, 1.5, 2.5], ["low", "mid", "high"], [False, True]]
)
@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_an_array_of_labels_is_predicted_as_the_table_is(levels, ordered):
    rng = np.random.default_rng(0)
    codes = rng.integers(len(levels), size=90)
    dose = pd.Categorical.from_codes(codes, levels, ordered)
    X = pd.DataFrame({"x": rng.normal(size=90), "dose": dose})
    y = 3 * codes + X["x"] + rng.normal(size=90) / 3
    model = VineRegressor(families=["gaussian"], draws=2, random_state=0).fit(X, y)
    new = X[:12].copy()
    new.loc[0, "dose"] = np.nan
    expected = model.predict(new)
    assert np.corrcoef(expected[1:], y[1:12])[0, 1] > 0.9
    forms = [new.to_numpy(), new.to_numpy().tolist()]
    forms.append(new.assign(dose=new["dose"].cat.codes.replace(-1, np.nan)).to_numpy())
    if type(levels[0]) in (int, float):  # other levels may be given by their codes
        forms[-1] = new.to_numpy(float)
    for rows in forms:
        np.testing.assert_allclose(model.predict(rows), expected)
