"""Which fits and which answers are corrected, and what those say that are not."""

import pickle
import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvine as bv

QUICK = {"method": "sequential", "draws": 20, "chains": 1, "seed": 1, "progressbar": False}
TWO = ["gaussian", "frank"]
EVENT = {"a": (0.5, None), "b": (0.5, None)}


def table(columns=3, rows=200):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, columns))
    return pd.DataFrame(values, columns=list("abcdefghijklmn"[:columns]))


def is_corrected(result):
    return "Corrected for model error" in result.attrs.get("approximations", "")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"families": TWO}, True),
        ({"families": ["independence", "gaussian"]}, True),
        ({"families": TWO, "model_error": False}, False),
        ({"families": "gaussian"}, False),
        ({"families": "gumbel"}, False),  # its rotations are one family
        ({"families": "gaussian", "model_error": True}, True),
        ({"structure": bv.Structure.dvine(list("abc")), "families": {"a,b": "frank"}}, False),
        ({"structure": bv.Rival("gaussian")}, False),
        ({"structure": bv.Rival("gaussian"), "model_error": True}, True),
    ],
)
def test_by_default_a_fit_is_corrected_if_the_package_chooses_its_families(options, expected):
    post = bv.fit(table(), **QUICK | options)
    assert is_corrected(bv.probability(post, EVENT, draws=4)) is expected
    assert ("corrected for model error" in repr(post)) is expected


def test_an_estimate_is_not_corrected():
    assert not is_corrected(
        bv.probability(bv.estimate(table(), margins="ranks", families=TWO), EVENT)
    )


def test_a_bad_value_and_a_series_are_refused():
    with pytest.raises(ValueError, match="model_error must be True, False or None, not 'yes'"):
        bv.fit(table(), model_error="yes")
    with pytest.raises(ValueError, match="model_error=True cannot be combined with lags"):
        bv.VineModel(table()["a"], lags=1, model_error=True)


def test_the_model_itself_is_the_same_with_and_without_a_correction():
    one, other = (bv.fit(table(), families=TWO, model_error=on, **QUICK) for on in (True, False))
    pd.testing.assert_frame_equal(bv.summary(one), bv.summary(other))
    assert (bv.log_predictive(one, table()[:5]) == bv.log_predictive(other, table()[:5])).all()


def test_under_moving_dependence_every_answer_says_that_it_is_not_corrected():
    post = bv.fit(table(), families=TWO, dynamics="score", **QUICK)
    few = {"draws": 2, "points": 64}
    for result in [
        bv.probability(post, EVENT, **few),
        bv.value_at_risk(post, [1, 1, 1], **few),
        bv.risk_contributions(post, [1, 1, 1], **few),
        bv.rank_correlation(post, **few),
        bv.tail_concentration(post, **few),
        bv.stress(post, **few).covar,
        bv.portfolio_weights(post, **few),
        bv.portfolio_weights(post, predictive=True, **few),
        bv.predict(post, table()[:2], "a", draws=2),
        bv.simulate(post, 10),
    ]:
        assert "Not corrected for model error, since dependence" in result.attrs["approximations"]
    assert "not corrected for model error" in repr(post)
    assert is_corrected(bv.joint_extremes(post))  # which is about the sample's own rows


@cache
def wide():
    """A vine of one tree, which leaves out most of what its 14 variables have in common."""
    with pytest.warns(bv.DataWarning, match="the vine is truncated"):
        return bv.fit(table(14, 600), families=TWO, truncation=1, **QUICK)


def test_many_variables_are_corrected_through_their_summaries():
    sample = table(14, 600)
    all_high = bv.probability(wide(), dict.fromkeys(sample, (-1, None)))
    counted = (sample >= -1).all(axis=1).mean()
    assert abs(all_high.mean() - counted) < 0.5 * abs(all_high.attrs["uncorrected"] - counted)

    var = bv.value_at_risk(wide(), np.ones(14), 0.95, points=2048)
    assert float(var.mean()) == pytest.approx(1.645 * np.sqrt(14**2 + 14), rel=0.08)
    assert var.attrs["uncorrected"] < 0.85 * var.mean()

    rho = bv.rank_correlation(wide(), points=1024)
    assert_allclose(rho.mean(["chain", "draw"]), sample.corr("spearman"), atol=0.04)
    assert rho.attrs["uncorrected"].min() < 0.2


def test_the_weights_of_many_assets_hold_the_truth():
    found = bv.portfolio_weights(wide(), bounds=(None, None), points=1024)
    errors = found.mean(["chain", "draw"]) - 1 / 14
    assert 0.5 < np.sqrt(np.mean((errors / found.std(["chain", "draw"])) ** 2)) < 1.6
    assert np.abs(errors).max() < np.abs(found.attrs["uncorrected"] - 1 / 14).max() / 2


def test_whole_rows_of_many_variables_say_that_they_are_not_corrected():
    note = bv.simulate(wide(), 10).attrs["approximations"]
    assert "Not corrected for model error, since it needs one correction of all 14" in note


def test_a_long_horizon_says_that_it_is_not_corrected():
    post = bv.fit(table(), families=TWO, **QUICK)
    short, long = (bv.value_at_risk(post, [1, 1, 1], horizon=h, points=64) for h in (3, 200))
    assert is_corrected(short)
    assert "few simulated paths keep any weight" in long.attrs["approximations"]
    both = bv.value_at_risk(post, [1, 1, 1], horizon=[3, 200], points=64)
    assert (both.sel(horizon=3, drop=True) == short).all()
    assert both.attrs["moved_in_sds"][1] == 0 and "Not corrected" in both.attrs["approximations"]


def test_a_row_with_gaps_is_predicted_as_it_would_be_alone():
    post = bv.fit(table(), families=TWO, **QUICK)
    new = pd.DataFrame({"b": [0.5, np.nan, np.nan], "c": [0.5, 0.5, np.nan]})
    together = bv.predict(post, new, "a", points=1024)
    assert "different corrections" in together.attrs["approximations"]
    for row in range(3):
        alone = bv.predict(post, new[row : row + 1], "a", points=1024)
        assert_allclose(together[..., row], alone[..., 0], atol=0.01)


def test_a_prediction_says_that_rare_patterns_of_gaps_are_not_corrected():
    one, other = (bv.fit(table(5), families=TWO, model_error=on, **QUICK) for on in (True, False))
    patterns = list(product([0.5, np.nan], repeat=4))[:9]
    new = pd.DataFrame(patterns + patterns[:8], columns=list("bcde"))
    corrected, plain = (bv.predict(post, new, "a", draws=4, seed=1) for post in (one, other))
    assert "Only the 8 commonest" in corrected.attrs["approximations"]
    moved = np.abs(corrected - plain).max(["chain", "draw"])
    assert moved[8] < 0.02 < moved[:8].min()


def test_answers_depend_on_neither_the_order_of_the_questions_nor_saving(tmp_path):
    post = bv.fit(table(), families=TWO, **QUICK)
    post.save(tmp_path / "fit.nc")
    bv.value_at_risk(post, [1, 2, 3], points=64)
    found = bv.probability(post, EVENT)
    for other in bv.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(post)):
        assert (bv.probability(other, dict(reversed(EVENT.items()))) == found).all()


@pytest.mark.parametrize("margins", ["ranks", "pseudo"])
def test_an_impossible_event_stays_impossible(margins):
    data = table().assign(a=lambda t: (t["a"] > 0) * 1.0)
    with warnings.catch_warnings(action="ignore", category=bv.DataWarning):  # ties, under "pseudo"
        post = bv.fit(data, margins=margins, families=TWO, **QUICK)
    assert bv.probability(post, {"b": (60, None)}).max() < 1e-6
    assert bv.probability(post, {"b": (None, -60), "c": (0, None)}, points=4096).max() < 1e-6
    assert margins == "pseudo" or bv.probability(post, {"a": (1.5, None)}).max() == 0


@pytest.mark.parametrize("margins", ["normal", "student", "garch"])
@pytest.mark.filterwarnings("ignore:a loss is taken as")
def test_a_wrong_margin_is_corrected_in_any_units(margins):
    skewed = np.exp(table(rows=600) / 2)
    scales = np.array([0.01, 1, 100])
    options = QUICK | {"draws": 100, "feedback": False}
    post = bv.fit(skewed * scales, margins=margins, families=TWO, **options)
    var = bv.value_at_risk(post, 1 / scales, 0.9, points=1024)
    counted = np.quantile(-skewed.sum(axis=1), 0.9)
    assert abs(var.mean() - counted) < 2 * var.std()
    if margins == "normal":
        assert abs(var.attrs["uncorrected"] - counted) > 3 * var.std()
        chance = bv.probability(post, {"b": (1.2, None)})
        assert 0.75 < chance.std() / np.sqrt(0.24 / 600) < 1.15
