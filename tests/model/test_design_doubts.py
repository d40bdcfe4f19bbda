"""A column with the wrong role or coding draws a warning whose advice helps."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.data.doubts import looks_like_labels
from bayesvine.model.design_doubts import reversed_flags

QUICK = {"families": "gaussian", "method": "sequential", "draws": 50, "chains": 1, "seed": 1}
ON_X = bv.Dynamics("regression", covariates=["x"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def pair(rng, rho, rows=400):
    values = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], rows)
    return pd.DataFrame(values, columns=["a", "b"])


def warned(table, **options):
    with warnings.catch_warnings(action="ignore"):
        return bv.fit(table, **QUICK | options)


def tau(post):
    return bv.summary(post)["tau_mean"].item()


@pytest.mark.parametrize("is_label", [False, True])
def test_a_covariate_of_tau_that_shifts_the_margins_is_named_with_them(rng, is_label):
    x = rng.integers(0, 3, 400) if is_label else rng.normal(size=400)
    covariate = pd.Categorical(x) if is_label else x
    table = pair(rng, -0.5).add(3 * x, axis=0).assign(x=covariate)
    post = warned(table, dynamics=ON_X)
    (message,) = post.warnings
    assert "'x' of the dependence also shifts the values of 'a' and 'b'" in message
    assert tau(post) > 0
    advised = bv.fit(table, margins=bv.Law("normal", covariates=["x"]), dynamics=ON_X, **QUICK)
    assert tau(advised) == pytest.approx(-1 / 3, abs=0.08)


def test_a_curved_shift_and_a_changing_spread_are_named_too(rng):
    x = rng.uniform(-2, 2, 400)
    table = pair(rng, -0.5).assign(x=x)
    assert bv.fit(table, dynamics=ON_X, **QUICK).warnings == ()
    wider = table.assign(b=table["b"] * np.exp(x / 2))
    assert "spread of 'b' changes" in warned(wider, dynamics=ON_X).warnings[0]
    curved = table.assign(a=table["a"] + x**2)
    margins = {"a": bv.Law("normal", covariates=["x"])}
    assert "more curved" in warned(curved, margins=margins, dynamics=ON_X).warnings[0]
    margins = {"a": bv.Law("normal", covariates=["x", "square"])}
    assert (
        bv.fit(curved.assign(square=x**2), margins=margins, dynamics=ON_X, **QUICK).warnings == ()
    )


@pytest.mark.parametrize("name", ["school", "SiteID", "x"])
def test_integer_codes_as_a_covariate_are_pointed_to_categories(rng, name):
    codes = rng.integers(0, 8, 400)
    table = pair(rng, 0.5).add(rng.normal(size=8)[codes], axis=0).assign(**{name: codes + 101})
    margins = bv.Law("normal", covariates=[name])
    (message,) = warned(table, margins=margins).warnings
    assert f"{name!r} takes 8 whole numbers" in message
    advised = bv.fit(table.astype({name: "category"}), margins=margins, **QUICK)
    assert tau(advised) == pytest.approx(1 / 3, abs=0.08)


def test_whole_numbers_with_a_smooth_effect_are_an_amount(rng):
    age = rng.integers(20, 60, 400)
    table = pair(rng, 0.5).add(0.1 * age, axis=0).assign(age=age)
    assert bv.fit(table, margins=bv.Law("normal", covariates=["age"]), **QUICK).warnings == ()


def test_a_smooth_curve_over_whole_numbers_is_not_taken_for_groups(rng):
    age = rng.integers(1, 25, 400)
    table = pair(rng, 0.5).add(np.sin(age / 3), axis=0).assign(age=age)
    assert warned(table, margins=bv.Law("normal", covariates=["age"])).warnings == ()


def test_years_of_schooling_are_not_codes_of_schools(rng):
    bunched = pd.Series(np.clip(rng.normal(12, 3, 1000).round(), 0, 20))
    for years in (bunched, pd.Series(rng.integers(8, 21, 1000))):
        assert not looks_like_labels("school", years)
        assert looks_like_labels("school_no", years)
    sizes = rng.integers(10, 60, 20)
    for codes in (np.repeat(range(1, 21), sizes), np.repeat(range(1, 21), np.sort(sizes)[::-1])):
        assert looks_like_labels("school", pd.Series(codes))


def test_an_unordered_categorical_of_numbers_is_not_ordered_silently(rng):
    table = pair(rng, 0.5, 100).assign(b=pd.Categorical(rng.choice([10, 20, 30], 100)))
    assert "'b' has 3 categories with no order" in warned(table).warnings[0]
    assert bv.fit(table.assign(b=table["b"].cat.as_ordered()), **QUICK).warnings == ()


@pytest.mark.parametrize(
    "name", ["id", "patient_id", "SubjectID", "subject", "school_no", "classnr"]
)
def test_an_identifier_that_repeats_is_named(rng, name):
    table = pair(rng, 0.5, 100).assign(**{name: np.arange(100) // 4})
    assert f"{name!r} looks like an identifier of 25 subjects" in warned(table).warnings[0]


@pytest.mark.parametrize(
    ("flag", "is_shared", "sign"),
    [("status", False, "its name"), ("d", True, "'a' equals 'b'"), ("d", None, "greatest value")],
)
def test_a_flag_of_events_is_questioned_and_its_opposite_is_not(rng, flag, is_shared, sign):
    times = np.exp(pair(rng, 0.5, 200))
    ends = 2.0 if is_shared is None else rng.exponential(3, (200, 1 if is_shared else 2))
    table, events = np.minimum(times, ends), (times < ends).astype(int)

    def fitted(flags, name):
        margins = {j: bv.Law("lognormal", right_censored=f"{name}_{j}") for j in "ab"}
        return warned(table.join(flags.add_prefix(f"{name}_")), margins=margins)

    message = next(text for text in fitted(events, flag).warnings if "wrong way round" in text)
    assert f"'{flag}_a'" in message
    assert sign in message
    advised = fitted(1 - events, "censored")
    assert advised.warnings == ()
    assert tau(advised) == pytest.approx(1 / 3, abs=0.1)


def test_a_few_events_in_the_last_week_do_not_hide_a_flag_of_events(rng):
    weeks = np.ceil(rng.exponential(100, 1000))
    rows = pd.DataFrame({"week": np.minimum(weeks, 52), "arrest": weeks <= 52}, dtype=float)
    assert rows["arrest"][rows["week"] == 52].any()
    margins = {"week": bv.Ranks(right_censored="arrest")}
    assert "greatest value" in next(reversed_flags(rows, margins))
    assert not list(reversed_flags(rows.assign(arrest=1 - rows["arrest"]), margins))


def test_a_near_copy_in_other_units_is_mended_by_the_advised_residuals(rng):
    table = pair(rng, 0.998, 200) * [1, -3]
    assert "residuals of its regression on the other" in warned(table).warnings[0]
    residuals = table["b"] - np.polyval(np.polyfit(table["a"], table["b"], 1), table["a"])
    assert warned(table.assign(b=residuals)).warnings == ()


def items(rng, loadings, rows=300):
    """Return answers on a scale of five, from normal scores with these loadings."""
    scores = rng.normal(size=(rows, loadings.shape[0])) @ loadings
    return pd.DataFrame(np.digitize(scores, [-1.2, -0.4, 0.4, 1.2])).add_prefix("item")


@pytest.mark.parametrize("how", ["fit", "estimate"])
def test_a_truncation_that_drops_dependence_is_listed_and_warned_of(rng, how):
    table = items(rng, np.vstack([np.full(8, 0.7), 0.71 * np.eye(8)]))
    options = (QUICK if how == "fit" else {"families": "gaussian"}) | {"margins": "pseudo"}
    with pytest.warns(bv.DataWarning) as caught:
        post = getattr(bv, how)(table, truncation=1, **options)
    assert "misses clear dependence" in str(caught[-1].message) == post.warnings[-1]
    assert any("truncated after 1 of its 7 trees" in note for note in post.approximations)
    with warnings.catch_warnings(action="ignore"):
        whole = getattr(bv, how)(table, **options)
    assert "truncated" not in " ".join(whole.warnings + whole.approximations)


def test_a_truncation_that_is_right_is_only_listed(rng):
    chain = 0.8 ** np.abs(np.subtract.outer(range(5), range(5)))
    post = bv.fit(items(rng, np.linalg.cholesky(chain).T, 1000), truncation=1, **QUICK)
    assert post.warnings == ()
    assert any("truncated" in note for note in post.approximations)


def test_censoring_is_not_taken_for_dependence_that_a_truncation_drops(rng):
    chain = 0.85 ** np.abs(np.subtract.outer(range(3), range(3)))
    values = pd.DataFrame(np.exp(rng.multivariate_normal([0] * 3, chain, 300)), columns=[*"abc"])

    def is_doubted(ends, order):
        table = np.minimum(values, ends).join((values > ends).astype(int).add_suffix("_above"))
        post = warned(table, margins="lognormal", structure=bv.Structure.dvine(order), truncation=1)
        return "misses clear dependence" in " ".join(post.warnings)

    assert not is_doubted(rng.exponential(1.3, values.shape), [*"abc"])
    assert is_doubted(2.0, [*"acb"])


@pytest.mark.parametrize(
    "options", [{"margins": "normal", "two_stage": True}, {"margins": "pseudo"}]
)
def test_selective_gaps_are_named_if_a_margin_is_fitted_alone(rng, options):
    table = pair(rng, 0.7, 300)
    selective = table.assign(b=table["b"].mask(table["a"] > 0.3))
    assert "gaps in 'b' depend" in warned(selective, missing="impute", **options).warnings[0]
    advised = bv.fit(selective, missing="impute", margins="normal", feedback=True, **QUICK)
    assert tau(advised) == pytest.approx(2 / np.pi * np.arcsin(0.7), abs=0.1)
    at_random = table.assign(b=table["b"].mask(table.index % 3 == 0))
    assert warned(at_random, missing="impute", **options).warnings == ()
