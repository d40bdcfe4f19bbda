"""`joint_extremes`, against known copulas and against counts made with pandas."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import STRUCTURE, TRUTH, quick_fit, returns, uniforms
from scipy import stats

import bayesvine as bv

REFERENCE = Path(__file__).parents[1] / "reference"
QUICK = {"method": "sequential", "draws": 50}
SIDES = {"lower": "ll", "upper": "hh", "lower_upper": "lh", "upper_lower": "hl"}


def in_corner(table, pair, corner, q):
    """Whether each row has each of the pair in its tail, which takes in whole ties."""
    size = int(q * (len(table) + 1))
    return [
        table[name].rank(method="min", ascending=side == "l") <= size
        for name, side in zip(pair.split(","), SIDES[corner], strict=True)
    ]


@cache
def corrected_fit():
    families = ["gaussian", "clayton", "gumbel"]
    return quick_fit(returns(500), structure=STRUCTURE, families=families, **QUICK)


def test_every_pair_and_corner_has_the_samples_count_and_covers_the_truth():
    extremes = bv.joint_extremes(corrected_fit())
    assert extremes.attrs["q"] == 0.05
    assert "Corrected for model error" in extremes.attrs["approximations"]
    table = bv.summary(extremes, 0.99)
    assert len(table) == 12
    population = pd.DataFrame(TRUTH.sample(200_000, seed=1), columns=list("abc"))
    for (pair, corner), row in table.iterrows():
        first, second = in_corner(returns(500), pair, corner, 0.05)
        assert (row["rows_in_both"], row["rows_in_tail"]) == ((first & second).sum(), 25)
        first, second = in_corner(population, pair, corner, 0.05)
        truth = second[first].mean()
        assert row["eti99_lb"] - 0.01 < truth < row["eti99_ub"] + 0.01
        if truth > 0.1:  # it is narrower than counting, but not by an absurd factor
            assert 0.25 < row["sd"] / np.sqrt(truth * (1 - truth) / 25) < 1.1


def test_it_agrees_with_tail_concentration():
    ours = bv.joint_extremes(corrected_fit(), 0.1).sel(corner=["lower", "upper"])
    other = bv.tail_concentration(corrected_fit(), 0.1, draws=100)
    np.testing.assert_allclose(*(x.mean(("chain", "draw")) for x in (ours, other)), atol=0.015)


def test_an_estimate_gives_its_own_copulas_chance_in_the_order_of_the_pair():
    u = pd.DataFrame(bv.PairCopula("clayton", 2, 90).sample(400, seed=0), columns=["a", "b"])
    estimate = bv.estimate(u, families="clayton_90")
    theta = estimate.params.item()
    exact = (2 * 0.1**-theta - 1) ** (-1 / theta) / 0.1
    one_way = bv.joint_extremes(estimate, 0.1)
    other_way = bv.joint_extremes(estimate, 0.1, [("b", "a")])
    assert one_way.sel(corner="upper_lower").item() == pytest.approx(exact, abs=0.01)
    assert other_way.sel(corner="lower_upper").item() == pytest.approx(exact, abs=0.01)
    assert "moved_in_sds" not in one_way.coords


def test_the_correction_finds_a_tail_that_the_family_lacks():
    u = bv.PairCopula("clayton", 3).sample(1000, seed=0)
    exact = (2 * 0.05**-3 - 1) ** (-1 / 3) / 0.05
    plain, corrected = (
        bv.summary(
            bv.joint_extremes(quick_fit(u, families="frank", model_error=on, **QUICK), 0.05)
        ).iloc[0]
        for on in (False, True)
    )
    assert plain["eti95_ub"] < exact - 0.3
    assert abs(corrected["mean"] - exact) < abs(plain["mean"] - exact) / 2
    assert corrected["moved_in_sds"] > 2


@pytest.mark.parametrize("margins", ["ranks", "poisson"])
def test_with_ties_the_chance_and_the_count_are_of_one_event(margins):
    def counts(n, seed):
        u = bv.PairCopula("gumbel", 1.5).sample(n, seed=seed)
        return pd.DataFrame(stats.poisson([1, 2]).ppf(u), columns=["a", "b"])

    sample, population = counts(600, 0), counts(200_000, 1)
    post = quick_fit(sample, margins=margins, families=["gaussian", "gumbel_0"], **QUICK)
    for (pair, corner), row in bv.summary(bv.joint_extremes(post), 0.99).iterrows():
        tails = sorted(in_corner(sample, pair, corner, 0.05), key=sum)
        assert row["rows_in_tail"] == tails[0].sum()
        assert row["rows_in_both"] == (tails[0] & tails[1]).sum()
        assert row["if_independent"] == pytest.approx(tails[1].mean())
        given, other = (population[t.name].isin(sample[t.name][t]) for t in tails)
        if corner == "lower":  # the zeros, which are far more than 5% of the rows
            assert row["eti99_lb"] < other[given].mean() < row["eti99_ub"] < row["eti99_lb"] + 0.35


def test_a_rare_level_is_a_tail_of_its_own_and_missing_values_are_not_counted():
    table = uniforms(400)
    table["a"] = 1.0 * (table["a"] > 0.97)
    table.loc[:199, "c"] = np.nan
    post = quick_fit(table, families="gaussian", missing="impute", draws=10, method="sequential")
    upper = bv.summary(bv.joint_extremes(post).sel(corner="upper"))
    assert upper.loc["a,b", "rows_in_tail"] == table["a"].sum()
    assert upper.loc["a,c", "rows_in_tail"] == table["a"][200:].sum()


def test_under_a_filter_the_count_is_of_the_residuals():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(600, 2)), columns=["a", "b"])
    table = table.mul(np.exp(1.5 * np.sin(np.arange(600) / 40)), axis=0)  # one shared volatility
    raw = np.logical_and(*in_corner(table, "a,b", "lower", 0.05)).sum()
    margin = bv.Margin(volatility="garch")
    extremes = bv.joint_extremes(bv.estimate(table, margins=margin, families="gaussian"))
    assert extremes["rows_in_both"].sel(corner="lower").item() < raw


@pytest.mark.parametrize(("rows", "q"), [(30, 0.2), (200, 0.1), (1000, 0.02), (5000, 0.01)])
def test_the_level_leaves_twenty_rows_in_a_tail(rows, q):
    estimate = bv.estimate(uniforms(rows)[["a", "b"]], families="gaussian")
    assert bv.joint_extremes(estimate).attrs["q"] == q


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("format_[12]*.nc")), ids=lambda p: p.stem)
def test_old_files_are_not_corrected(path):
    post = bv.load(path)
    caption = bv.interval_table(post).attrs["caption"]
    if post.contents.abilities.joins_columns:
        assert "not corrected" in caption
        assert np.isfinite(bv.joint_extremes(post, draws=4)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"structure": bv.Rival("student"), "method": "sequential"},
        {"truncation": 1, "families": "gaussian", "method": "sequential"},
        {"dynamics": "score", "families": ["gaussian", "frank"]},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.filterwarnings("ignore:the vine is truncated")
def test_other_copulas_give_every_pair(options):
    post = quick_fit(returns(), margins="pseudo", draws=10, tune=20, **options)
    table = bv.summary(bv.joint_extremes(post))
    is_corrected = "dynamics" in options  # the other two name their copula
    assert len(table) == 12 and ("moved_in_sds" in table) == is_corrected
    assert table.loc[("a,b", "lower"), "mean"] > 2 * table.loc[("a,b", "lower_upper"), "mean"]
    assert ("chances are corrected" in bv.interval_table(post).attrs["caption"]) == is_corrected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 0.7}, "0.5"),
        ({"q": [0.1, 0.2]}, "one probability"),
        ({"pairs": ["a", "b"]}, "pairs of two names"),
        ({"pairs": [("a", "a")]}, "pairs of two names"),
        ({"pairs": [("a", "z")]}, "pairs of two names"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bv.joint_extremes(corrected_fit(), **options)
