"""Corrected answers on a population that no vine fits, against that population and each other."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv

ROWS = 1500
FEW = {"draws": 100}
BOTH_HIGH = {"a": (0.7, None), "b": (0.7, None)}
EQUAL = [1 / 3] * 3


@cache
def population():
    """Return rows in which b is high at both ends of a, and c follows a only where b is high."""
    a, noise, more = np.random.default_rng(0).normal(size=(3, 400_000))
    b = (0.5 * a + 0.6 * (a**2 - 1) + 0.7 * noise) / 1.2
    return pd.DataFrame({"a": a, "b": b, "c": np.where(b > 0, a, -0.3 * a) + 0.8 * more})


def fitted(table, **options):
    options = {"families": ["gaussian", "frank"], "method": "sequential"} | options
    return bv.fit(table, draws=100, chains=1, seed=1, progressbar=False, **options)


@cache
def post(model_error=None):
    return fitted(population()[:ROWS], model_error=model_error)


def share(table, event):
    each = [
        table[name].between(low or -np.inf, high or np.inf) for name, (low, high) in event.items()
    ]
    return np.all(each, axis=0).mean()


def distance(draws, truth):
    return abs(float(draws.mean()) - truth) / float(draws.std())


@pytest.mark.parametrize(
    "event",
    [
        {"a": (1.3, None), "b": (1.3, None)},
        {"a": (None, -0.7), "b": (0.7, None)},
        {"a": (0.7, None), "b": (None, -0.7)},
        {"a": (None, -0.7), "b": (0.1, None), "c": (None, -0.5)},
    ],
)
def test_a_probability_holds_the_truth_and_is_about_as_sure_as_counting(event):
    truth = share(population(), event)
    corrected, plain = (bv.probability(post(choice), event, **FEW) for choice in (None, False))
    assert distance(corrected, truth) < 3 < distance(plain, truth)
    assert 0.6 < corrected.std() / np.sqrt(truth * (1 - truth) / ROWS) < 1.3


def test_a_conditional_probability_holds_the_truth():
    table = population()
    truth = share(table[table["a"] < -1], {"b": (0.1, None)})
    found = bv.probability(post(), {"b": (0.1, None)}, {"a": (None, -1)}, **FEW)
    assert distance(found, truth) < 3
    assert 0.6 < found.std() / np.sqrt(truth * (1 - truth) / (0.16 * ROWS)) < 1.3


def test_a_value_can_be_given():
    truth = stats.norm.sf((1.2 * 0.5 + 0.75 - 0.6 * 1.25) / 0.7)  # that b > 0.5, given a = -1.5
    corrected, plain = (
        bv.probability(post(choice), {"b": (0.5, None)}, {"a": -1.5}, **FEW)
        for choice in (None, False)
    )
    assert distance(corrected, truth) < 3 < distance(plain, truth)


def test_disjoint_events_add_up_in_every_draw_as_the_simulation_error_vanishes():
    halves = [(None, 0.3), (0.3, None)]
    chance = partial(bv.probability, post(), draws=40, points=16_384)
    parts = [chance({"a": a, "b": b}) for a in halves for b in halves]
    assert_allclose(sum(parts), 1, atol=0.004)
    assert float(sum(parts).mean()) == pytest.approx(1, abs=0.001)
    assert_allclose(parts[2] + parts[3], chance({"a": halves[1], "b": (None, None)}), atol=0.002)


def test_a_result_says_how_far_it_was_moved():
    corrected, plain = (bv.probability(post(choice), BOTH_HIGH, **FEW) for choice in (None, False))
    assert corrected.attrs["uncorrected"] == pytest.approx(float(plain.mean()), rel=1e-3)
    moved = float(corrected.mean() - plain.mean()) / float(corrected.std())
    assert bv.summary(corrected)["moved_in_sds"].item() == pytest.approx(moved, rel=0.25)
    assert f"from {float(plain.mean()):.3g} to" in corrected.attrs["approximations"]
    assert "model error" not in plain.attrs["approximations"]
    assert "moved_in_sds" not in bv.summary(plain)


@pytest.mark.parametrize("given", [None, {"c": (0.5, None)}])
def test_simulate_agrees_with_probability_and_repeats_few_rows(given):
    rows = bv.simulate(post(), 60_000, given, seed=1)
    for event in BOTH_HIGH, {"a": (None, -0.7), "b": (0.7, None)}:
        chance = bv.probability(post(), event, given, **FEW)
        assert abs(share(rows, event) - chance.mean()) < 0.002 + 0.4 * chance.std()
    assert rows.duplicated().mean() < (0.05 if given is None else 0.25)
    assert rows.attrs["effective_sample_size"] <= len(rows)


def test_the_days_of_a_horizon_are_each_corrected():
    one, three = (bv.simulate(post(), 30_000, horizon=days, seed=1) for days in (1, 3))
    assert_allclose(three.cov(), 3 * one.cov(), atol=0.12)

    def coskewness(rows):
        centred = rows - rows.mean()
        return (centred["a"] ** 2 * centred["b"]).mean()

    assert coskewness(three) == pytest.approx(3 * coskewness(one), rel=0.15)
    assert coskewness(one) == pytest.approx(coskewness(population()), rel=0.25)


def test_return_periods_are_those_of_the_probabilities_and_are_in_order():
    thresholds = {"a": 0.7, "b": 0.7}
    years = {kind: bv.return_period(post(), thresholds, kind, **FEW) for kind in ("and", "or")}
    assert_allclose(1 / years["and"], bv.probability(post(), BOTH_HIGH, **FEW), rtol=1e-6)
    truth = 1 - share(population(), {"a": (None, 0.7), "b": (None, 0.7)})
    assert distance(1 / years["or"], truth) < 3

    table = population()[["a", "b"]].to_numpy()[:6000]
    cdf = np.array([(table <= row).all(axis=1).mean() for row in table])
    kendall = bv.return_period(post(), thresholds, "kendall", draws=40)
    assert distance(1 / kendall, np.mean(cdf > 1 - truth)) < 3
    assert years["or"].median() < kendall.median() < years["and"].median()


@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
@pytest.mark.slow
def test_a_design_event_has_its_return_period_in_the_same_draw(kind):
    pair = fitted(population()[["a", "b"]][:ROWS])
    events = bv.design_event(pair, 12, kind, draws=4).squeeze().to_pandas()
    moves = []
    for draw, event in events.iterrows():
        years = bv.return_period(pair, event.to_dict(), kind, draws=4, points=8192)
        assert years.sel(draw=draw).item() == pytest.approx(12, rel=0.06)
        moves.append(abs(years.attrs["uncorrected"] / 12 - 1))
    assert np.mean(moves) > 0.1  # so the model alone would not pass


def test_var_and_es_hold_the_truth_and_agree_with_each_other():
    weights, levels = [1, -1, 0.5], [0.9, 0.95, 0.99]
    losses = -population() @ weights
    var, plain = (
        bv.value_at_risk(post(choice), weights, levels, **FEW) for choice in (None, False)
    )
    shortfall = bv.expected_shortfall(post(), weights, levels, **FEW)
    assert (var.diff("level") > 0).all() and (shortfall > var).all()
    for level, truth in losses.quantile(levels).items():
        assert distance(var.sel(level=level), truth) < 3
        assert distance(shortfall.sel(level=level), losses[losses > truth].mean()) < 3
    assert distance(plain.sel(level=0.99), losses.quantile(0.99)) > 3
    one = bv.value_at_risk(post(), weights, 0.95, predictive=True, **FEW)
    assert distance(var.sel(level=0.95), one) < 0.5


def test_contributions_hold_the_truth_and_sum_to_the_shortfall():
    weights = np.array([1, -1, 0.5])
    losses = -population() * weights
    truth = losses[losses.sum(axis=1) > losses.sum(axis=1).quantile(0.95)].mean()
    parts = bv.risk_contributions(post(), weights, 0.95, seed=1, **FEW)
    shortfall = bv.expected_shortfall(post(), weights, 0.95, points=4096, seed=1, **FEW)
    assert_allclose(parts.sum("variable"), shortfall, rtol=1e-6)
    assert max(distance(parts.sel(variable=name), truth[name]) for name in truth.index) < 3.5
    assert np.abs(parts.attrs["moved_in_sds"]).max() > 4


def test_var_under_a_scenario_holds_the_truth():
    table = population()
    truth = (-table[table["a"] < -1] @ EQUAL).quantile(0.9)
    corrected, plain = (
        bv.value_at_risk(post(choice), EQUAL, 0.9, given={"a": (None, -1)}, **FEW)
        for choice in (None, False)
    )
    assert distance(corrected, truth) < 3 < distance(plain, truth)


def test_a_stress_test_finds_that_b_is_high_when_a_is_low():
    truth = -(0.5 * -1.645 + 0.6 * (1.645**2 - 1) - 0.7 * 1.645) / 1.2
    corrected, plain = (
        bv.stress(post(choice), level=0.95, points=512, **FEW).covar.sel(stressed="a", variable="b")
        for choice in (None, False)
    )
    assert distance(corrected, truth) < 3 < distance(plain, truth)


@pytest.mark.parametrize("kind", ["spearman", "kendall"])
def test_rank_correlations_hold_the_truth_with_the_spread_of_the_bootstrap(kind):
    found = bv.rank_correlation(post(), kind, points=1024)
    measure = {"spearman": stats.spearmanr, "kendall": stats.kendalltau}[kind]
    rng = np.random.default_rng(0)
    for a, b in [("a", "b"), ("a", "c"), ("b", "c")]:
        pair = population()[[a, b]].to_numpy()
        draws = found.sel(variable=a, other=b)
        assert distance(draws, measure(*pair[:100_000].T).statistic) < 3
        resampled = [measure(*rng.choice(pair[:ROWS], ROWS).T).statistic for _ in range(400)]
        assert 0.75 < draws.std() / np.std(resampled) < 1.3
        assert abs(draws.mean() - np.mean(resampled)) < 0.6 * draws.std()


def test_tail_concentrations_hold_the_truth_with_the_spread_of_repeated_samples():
    def upper(table):
        return (table[["a", "b"]].rank(pct=True) > 0.9).all(axis=1).mean() / 0.1

    corrected, plain = (
        bv.tail_concentration(post(choice), 0.1, ["a", "b"], points=512).sel(corner="upper")
        for choice in (None, False)
    )
    assert distance(corrected, upper(population())) < 3 < distance(plain, upper(population()))
    spread = np.std([upper(population()[k * ROWS :][:ROWS]) for k in range(100)])
    assert 0.65 < corrected.std() / spread < 1.3


def test_predictions_follow_a_curve_that_the_model_cannot():
    new = pd.DataFrame({"a": [-1.5, 0.0, 1.5]})
    truth = (0.5 * new["a"] + 0.6 * (new["a"] ** 2 - 1)) / 1.2
    new = new.assign(c=np.nan)
    for quantiles, offset in [(None, 0), (0.9, 1.2816 * 0.7 / 1.2)]:
        found = bv.predict(post(), new, "b", quantiles, draws=40)
        assert max(distance(found[..., k], truth[k] + offset) for k in range(3)) < 3.5
        assert np.abs(found.attrs["uncorrected"] - truth - offset).max() > 0.5


def test_predictions_from_several_predictors_lose_less_than_the_models():
    new = population()[-300:]

    def loss(choice):
        found = bv.predict(post(choice), new, "c", [0.1, 0.9], predictive=True, draws=10)
        errors = new["c"].to_numpy()[:, None] - found.values
        return np.maximum([0.1, 0.9] * errors, [-0.9, -0.1] * errors).mean()

    assert loss(None) < 0.98 * loss(False)


@pytest.mark.slow
def test_the_least_cvar_is_nearer_the_populations_own():
    def cvar(choice):
        weights = bv.portfolio_weights(post(choice), "min_cvar", predictive=True, draws=20)
        losses = -population() @ weights
        return losses[losses > losses.quantile(0.95)].mean()

    assert cvar(None) < cvar(False)


def test_an_answer_far_beyond_the_sample_keeps_the_uncertainty_of_the_parameters():
    u = bv.PairCopula("gumbel", 2).sample(80, seed=1)
    peaks = pd.DataFrame(stats.gumbel_r(100, 20).ppf(u), columns=["east", "west"])
    fits = [
        fitted(peaks, margins="gev", families="gumbel_0", model_error=on) for on in (True, False)
    ]
    corrected, plain = (
        np.log(bv.return_period(fit, {"east": 210, "west": 210})).values.ravel() for fit in fits
    )
    assert np.median(plain) > np.log(500)
    assert stats.spearmanr(corrected, plain).statistic > 0.8
    assert 0.9 < stats.iqr(corrected) / stats.iqr(plain) < 1.5


def test_rows_in_a_corner_that_the_model_leaves_empty_are_counted():
    u = bv.PairCopula.from_tau("gaussian", 0.9).sample(3000, seed=1)
    u[:6] = np.random.default_rng(0).uniform([0.9, 0], [1, 0.1], (6, 2))
    fit = fitted(pd.DataFrame(u, columns=["a", "b"]), families="gaussian", model_error=True)
    found = bv.probability(fit, {"a": (0.85, None), "b": (None, 0.15)}, **FEW)
    assert found.attrs["uncorrected"] < 1e-8
    assert 1 / 3000 < found.mean() < 12 / 3000


def test_the_prediction_of_a_binary_target_is_its_probability():
    table = population()[:ROWS]
    fit = fitted(pd.DataFrame({"a": table["a"], "b": table["b"] > 0.5}))
    predicted = bv.predict(fit, {"a": [0.0, -1.8]}, "b", draws=20)
    for row, value in enumerate([0.0, -1.8]):
        chance = bv.probability(fit, {"b": True}, {"a": value}, draws=20)
        assert_allclose(predicted[..., row], chance, atol=0.02)


@pytest.mark.parametrize("useless", [2, 11])  # too many, in the second case, for a joint correction
def test_a_prediction_from_many_predictors_follows_a_curve(useless):
    table = population()[["a", "b"]][:ROWS].copy()
    names = [f"noise {k}" for k in range(useless)]
    table[names] = np.random.default_rng(1).normal(size=(ROWS, useless))
    new = pd.DataFrame({"a": [-1.5, 0.0, 1.5]} | dict.fromkeys(names, 0.0))
    truth = (0.5 * new["a"] + 0.6 * (new["a"] ** 2 - 1)) / 1.2
    found = bv.predict(fitted(table, truncation=1), new, "b", draws=40)
    errors = [
        abs(each - truth).mean() for each in (found.values[0].mean(0), found.attrs["uncorrected"])
    ]
    assert errors[0] < errors[1] / 2


def test_missing_values_weaken_the_evidence_and_not_the_correction():
    table = population()[["a", "b"]][:ROWS].copy()
    table.loc[np.random.default_rng(0).random(ROWS) < 0.6, "b"] = np.nan
    event = {"a": (None, -0.7), "b": (0.1, None)}
    found = bv.probability(fitted(table, missing="impute"), event, **FEW)
    assert distance(found, share(population(), event)) < 3
    assert found.std() > 1.2 * bv.probability(post(), event, **FEW).std()
    truth = share(population(), event)
    assert found.std() < 1.3 * np.sqrt(truth * (1 - truth) / table["b"].count())
