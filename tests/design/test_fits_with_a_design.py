"""`fit` and `estimate` with weights, clusters and time order, against independent answers."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, saved_and_loaded
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from statsmodels.discrete.discrete_model import Poisson
from statsmodels.regression.linear_model import OLS

import bayesvine as bv

RHO = 0.6
COVARIANCE = [[1, RHO], [RHO, 1]]
BOTH_LOW = {"x": (None, -0.5), "y": (None, -0.5)}
CHANCE = stats.multivariate_normal(cov=COVARIANCE).cdf([-0.5, -0.5])
QUICK = {"method": "sequential", "families": "gaussian", "draws": 400, "chains": 1}


def normal(rows, seed=0):
    values = np.random.default_rng(seed).multivariate_normal([0, 0], COVARIANCE, rows)
    return pd.DataFrame(values, columns=["x", "y"])


def oversampled(rows=6000):
    """Keep every row with a low x, and a sixth of the others."""
    table = normal(rows).assign(w=lambda table: np.where(table["x"] < -0.5, 1, 6))
    return table[np.random.default_rng(1).random(rows) < 1 / table["w"]].reset_index(drop=True)


def copied(copies=4):
    """Each subject has several rows that are almost the same, and so tell no more than one."""
    subjects = np.repeat(np.arange(200), copies)
    table = normal(200).iloc[subjects].reset_index(drop=True) + 1e-3 * normal(200 * copies, 1)
    return table.assign(subject=[f"s{k}" for k in subjects])


def daily(rho=0.8, days=1000):
    values = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], normal(days), axis=0)
    return pd.DataFrame(values, pd.date_range("2000-01-01", periods=days), ["x", "y"])


@cache
def weighted_fit(**options):
    return quick_fit(oversampled(), row_weights="w", **QUICK | options)


@cache
def daily_fit(**options):
    return quick_fit(daily(), **QUICK | options)


def draws(post, name):
    return post.idata["posterior"][name].values[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"model_error": True}, {"margins": "normal"}, {"margins": bv.Law("normal")}],
    ids=str,
)
def test_weights_give_the_populations_answer_with_the_surveys_error(options):
    table = oversampled()
    hits = (table["x"] <= -0.5) & (table["y"] <= -0.5)
    share = np.average(hits, weights=table["w"])
    error = np.linalg.norm(table["w"] * (hits - share)) / table["w"].sum()
    chances = bv.probability(weighted_fit(**options), BOTH_LOW, draws=200)
    assert hits.mean() > CHANCE + 20 * error
    assert chances.mean() == pytest.approx(CHANCE, abs=2.5 * error)
    assert 0.7 < chances.std() / error < 1.25


@pytest.mark.parametrize(
    "margins",
    ["ranks", "pseudo", "skewt", bv.Law("student"), bv.Ranks(right_censored="flag")],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:many values are tied")
def test_whole_weights_estimate_what_repeated_rows_do(margins):
    table = normal(400)
    counts = np.where(table["x"] + table["y"] > 0, 3, 1)
    if isinstance(margins, bv.Ranks):
        table = table.assign(flag=1.0 * (table["y"] > 1), y=table["y"].clip(upper=1))
        margins = {"y": margins}
    options = {"margins": margins, "families": "frank", "serial": False}
    weighted = bv.estimate(table, row_weights=counts, **options)
    repeated = bv.estimate(table.loc[table.index.repeat(counts)].reset_index(drop=True), **options)
    assert weighted.params.iloc[0] == pytest.approx(repeated.params.iloc[0], rel=0.005)
    chances = [bv.probability(fit, BOTH_LOW).item() for fit in (weighted, repeated)]
    assert chances[0] == pytest.approx(chances[1], abs=0.002)


def test_the_scale_and_the_form_of_weights_do_not_matter():
    table = oversampled()
    shuffled = (1e6 * table["w"]).sample(frac=1, random_state=0)
    other = quick_fit(table[["x", "y"]], row_weights=shuffled, **QUICK)
    assert_allclose(draws(other, "tau"), draws(weighted_fit(), "tau"), atol=1e-5)


def test_a_design_that_changes_nothing_gives_the_same_draws():
    table = normal(200)
    plain = draws(quick_fit(table, **QUICK), "tau")
    dated = table.set_axis(pd.date_range("2000-01-01", periods=200))
    post = quick_fit(dated, row_weights=np.full(200, 7.0), clusters=np.arange(200), **QUICK)
    assert_array_equal(draws(post, "tau"), plain)
    assert "effective" not in repr(post)
    assert draws(quick_fit(table, serial=True, **QUICK), "tau").std() == pytest.approx(
        plain.std(), rel=0.2
    )


@pytest.mark.parametrize("options", [{}, {"margins": "normal"}, {"model_error": True}], ids=str)
def test_copies_of_a_subject_add_nothing(options):
    table = copied()
    clustered = quick_fit(table, clusters="subject", **QUICK | options)
    once = quick_fit(table[["x", "y"]][::4], **QUICK | options)
    assert clustered.contents.design.effective_rows == pytest.approx(200, rel=0.02)
    for answer in (lambda post: draws(post, "tau"), lambda post: bv.probability(post, BOTH_LOW)):
        ours, theirs = np.asarray(answer(clustered)), np.asarray(answer(once))
        assert ours.mean() == pytest.approx(theirs.mean(), abs=0.4 * theirs.std())
        assert ours.std() == pytest.approx(theirs.std(), rel=0.17)


def test_families_are_as_uncertain_as_with_one_row_for_each_subject():
    table, options = copied(), QUICK | {"families": ["gaussian", "frank", "gumbel"], "draws": 1000}
    fits = [
        quick_fit(table, clusters="subject", **options),
        quick_fit(table[["x", "y"]][::4], **options),
        quick_fit(table[["x", "y"]], serial=False, **options),
    ]
    clustered, once, ignored = (bv.family_probabilities(fit).to_numpy().max() for fit in fits)
    assert clustered == pytest.approx(once, abs=0.1)
    assert ignored > once + 0.1


@pytest.mark.parametrize("feedback", [True, False])
def test_each_slope_gets_its_own_design_effect(feedback):
    rng = np.random.default_rng(2)
    school = np.repeat(np.arange(60), 15)
    table = pd.DataFrame(
        {"of_school": rng.normal(size=60)[school], "of_pupil": rng.normal(size=900)}
    )
    table["y"] = table.sum(axis=1) + rng.normal(size=60)[school] + rng.normal(size=900)
    table["other"] = rng.normal(size=900)
    covariates = ["of_school", "of_pupil"]
    options = {"margins": {"y": bv.Law("normal", covariates)}, "feedback": feedback}
    post = quick_fit(table, clusters=school, **QUICK | options)
    by_hand = OLS(table["y"], table[covariates].assign(constant=1))
    errors = by_hand.fit(cov_type="cluster", cov_kwds={"groups": school}).bse
    assert errors["of_school"] > 2.5 * errors["of_pupil"]
    for name in covariates:
        assert draws(post, f"slope[{name}]")[:, 0].std() == pytest.approx(errors[name], rel=0.2)


def test_weights_reach_counts_gaps_and_the_covariates_of_simulated_rows():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"old": rng.random(400) < 0.5, "cost": rng.normal(size=400)})
    table["visits"] = rng.poisson(np.where(table["old"], 6, 2))
    table.loc[::10, "cost"] = np.nan
    weights = np.where(table["old"], 1, 4)
    margins = {"visits": bv.Law("poisson", "old")}
    post = quick_fit(table, margins=margins, missing="impute", row_weights=weights, **QUICK)
    mean = np.average(table["visits"], weights=weights)
    assert bv.simulate(post, 8000, seed=1)["visits"].mean() == pytest.approx(mean, rel=0.04)
    error = Poisson(table["visits"], np.c_[np.ones(400), table["old"]]).fit(disp=0, cov_type="HC0")
    assert draws(post, "slope[old=True]")[:, 1].std() == pytest.approx(error.bse.iloc[1], rel=0.2)


def test_dated_rows_get_the_spread_of_an_autoregression_without_being_asked():
    post, ignored = daily_fit(), daily_fit(serial=False)
    in_theory = np.sqrt((1 + 0.8**2) / (1 - 0.8**2))
    ratio = draws(post, "tau").std() / draws(ignored, "tau").std()
    assert ratio == pytest.approx(in_theory, rel=0.25)
    assert "the serial dependence that the dated rows show" in repr(post)
    assert "effective rows" in bv.methods_text(post)


def test_the_order_of_dated_rows_does_not_matter():
    shuffled = quick_fit(daily().sample(frac=1, random_state=0), **QUICK)
    assert shuffled.contents.design.effect == pytest.approx(daily_fit().contents.design.effect)


def test_a_filter_or_covariates_leave_only_their_residuals_to_be_examined():
    assert daily_fit(margins=bv.Margin("ar1")).contents.design.is_simple
    wave = np.sin(np.arange(1000) / 20)
    options = QUICK | {"margins": bv.Law("normal", "wave")}
    fits = [
        quick_fit(table.add(wave, axis=0).assign(wave=wave), **options)
        for table in (daily(rho=0), daily(rho=0.6))
    ]
    assert fits[0].contents.design.is_simple
    ratio = draws(fits[1], "slope[wave]")[:, 0].std() / draws(fits[0], "slope[wave]")[:, 0].std()
    assert ratio == pytest.approx(np.sqrt(1.6 / 0.4), rel=0.25)


def test_a_return_period_tells_days_from_spells():
    table = daily()
    is_above = (table > 1).all(axis=1)
    spells = (is_above & ~is_above.shift(fill_value=False)).sum()
    period = bv.return_period(daily_fit(), {"x": 1, "y": 1}, rows_per_year=365.25, draws=20)
    assert period.attrs["rows_per_event"] == pytest.approx(is_above.sum() / spells)
    printed = " ".join(repr(bv.summary(period)).split())
    assert f"{is_above.sum()} such days in {spells} spells" in printed


@pytest.mark.parametrize("fit", [weighted_fit, daily_fit])
def test_a_saved_fit_keeps_its_design(fit):
    post = fit(model_error=True)
    loaded = saved_and_loaded(post)
    assert repr(loaded) == repr(post)
    assert_array_equal(*(bv.probability(each, BOTH_LOW, draws=10) for each in (post, loaded)))


@pytest.mark.parametrize("method", ["sequential", "mle", "itau"])
def test_an_estimates_errors_follow_the_clusters(method):
    table = copied()
    margins = "normal" if method == "mle" else "pseudo"
    options = {"margins": margins, "families": "gaussian", "method": method}
    clustered = bv.estimate(table, clusters="subject", **options)
    once = bv.estimate(table[["x", "y"]][::4], **options)
    assert_allclose(clustered.standard_errors, once.standard_errors, rtol=0.17)
    assert clustered.loglik == pytest.approx(once.loglik, rel=0.05)


def test_a_weighted_estimates_sandwich_and_bootstrap_agree():
    found = bv.estimate(oversampled(2000), margins="ranks", families="gaussian", row_weights="w")
    replications = found.bootstrap(150, cores=1, seed=1, progressbar=False)
    spread = draws(replications, "params").std()
    assert spread == pytest.approx(found.standard_errors.item(), rel=0.17)
    assert "multiplier bootstrap" in bv.methods_text(replications)
    with pytest.raises(ValueError, match="use `fit`, whose predictive checks follow them"):
        bv.goodness_of_fit(found)


def test_unasked_serial_dependence_widens_an_estimates_errors_and_changes_nothing_else():
    found, ignored = (bv.estimate(daily(), margins="pseudo", serial=s) for s in (None, False))
    assert (found.params.tolist(), found.aic) == (ignored.params.tolist(), ignored.aic)
    assert 1.6 < found.standard_errors.iloc[0] / ignored.standard_errors.iloc[0] < 2.7


@pytest.mark.parametrize("fitter", [quick_fit, bv.estimate])
def test_comparisons_are_as_sure_as_with_one_row_for_each_subject(fitter):
    table = copied()
    extra = {"method": "sequential", "draws": 300} if fitter is quick_fit else {}

    def evidence(rows, **design):
        options = {"margins": "normal", **extra, **design}
        fits = {name: fitter(rows, families=name, **options) for name in ("gaussian", "joe_0")}
        found = bv.compare(fits).loc["joe_0"]
        return found["vuong"] if "vuong" in found else found["elpd_diff"] / found["dse"]

    once = evidence(table[["x", "y"]][::4])
    assert once < 0
    assert evidence(table, clusters="subject") == pytest.approx(once, rel=0.2)


def test_checks_pass_a_right_model_only_if_they_follow_the_design():
    def worst(post):
        checks = bv.goodness_of_fit(post, replications=99, seed=1, progressbar=False)
        return checks.regions["distance"].abs().max()

    table = copied(12)
    assert worst(quick_fit(table, clusters="subject", **QUICK)) < 3
    assert worst(quick_fit(table[["x", "y"]], serial=False, **QUICK)) > 3.5
    assert worst(weighted_fit()) < 3
    assert (bv.margin_summary(weighted_fit(margins="normal"))["p_uniform"] > 0.05).all()


def test_an_average_rows_chance_has_the_error_of_its_clustered_covariates():
    rng = np.random.default_rng(4)
    school = np.repeat(np.arange(40), 8)
    table = normal(320).assign(of_school=rng.normal(size=40)[school])
    table["x"] += 2 * table["of_school"]
    post = quick_fit(table, margins={"x": bv.Law("normal", "of_school")}, clusters=school, **QUICK)
    by_school = (table["x"] > 1).groupby(school).mean()
    chances = bv.probability(post, {"x": (1, None)}, draws=150)
    assert chances.std() == pytest.approx(by_school.sem(), rel=0.2)
    losses = bv.value_at_risk(post, [1, 0], 0.5, draws=100, points=512)
    assert losses.std() == pytest.approx(1.25 * table["x"].groupby(school).mean().sem(), rel=0.35)


def test_a_horizon_warns_that_it_leaves_out_autocorrelation():
    with pytest.warns(UserWarning, match="simulated as independent"):
        bv.simulate(daily_fit(), 10, horizon=5)
    with pytest.warns(UserWarning, match="simulated as independent"):
        bv.value_at_risk(daily_fit(), [1, 1], horizon=5, draws=4)


def test_the_calibration_of_a_value_at_risk_follows_the_weights():
    table = bv.value_at_risk_calibration(weighted_fit(), [1, 1], [0.9])
    assert table["violations"].item() == pytest.approx(table["expected"].item(), rel=0.1)


def test_a_test_of_independence_follows_serial_dependence_that_nobody_asked_for():
    options = {"margins": "pseudo", "families": ["independence", "gaussian"]}
    first, second = daily(0.9, 12_000)["x"].to_numpy().reshape(2, 12, 500)
    days = pd.date_range("2000", periods=500)
    tables = [pd.DataFrame({"x": x, "y": y}, days) for x, y in zip(first, second, strict=True)]
    with warnings.catch_warnings(action="ignore"):  # some of these records seem short
        found = [bv.estimate(table, independence_alpha=0.05, **options) for table in tables]
    assert sum(len(each.params) for each in found) <= 2


@pytest.mark.parametrize("weight", ["tau", "rho", "tail"])
def test_the_selection_of_trees_follows_the_weights(weight):
    a, b, c = np.random.default_rng(5).normal(size=(3, 600))
    is_rare = np.arange(600) < 400
    table = pd.DataFrame({"a": b + a / 1.5, "b": b, "c": b + c / 1.5})
    table.loc[is_rare, ["a", "c"]] = np.c_[a, a + c / 20][is_rare]
    options = {
        "margins": "pseudo",
        "families": "gaussian",
        "structure": bv.Selection(weight=weight),
    }
    found = bv.estimate(table, row_weights=np.where(is_rare, 1, 60), **options)
    assert {frozenset(edge.conditioned) for edge in found.structure.edges[:2]} == {
        frozenset("ab"),
        frozenset("bc"),
    }


def test_few_clusters_never_give_smaller_errors_than_none():
    options = {"margins": "pseudo", "families": "gaussian"}
    with pytest.warns(bv.DataWarning, match="too few clusters"):
        few = bv.estimate(normal(300), clusters=np.arange(300) % 3, **options)
    assert (
        few.standard_errors.item()
        > 1.5 * bv.estimate(normal(300), **options).standard_errors.item()
    )


@pytest.mark.parametrize(("frequency", "period"), [("D", 7), ("h", 24)])
def test_a_weekly_or_daily_cycle_is_not_persistence(frequency, period):
    table = normal(960).add(2.0 * (np.arange(960) % period > period / 2), axis=0)
    table.index = pd.date_range("2020", periods=960, freq=frequency)
    design = bv.estimate(table, margins="pseudo", families="gaussian", serial=True).contents.design
    assert design.degrees_of_freedom > 30


def test_a_tail_has_its_own_design_effect_and_not_the_typical_one():
    def widening(table, **design):
        fits = [quick_fit(table, **QUICK | each) for each in (design, {"serial": False})]
        ours, plain = (np.log(draws(fit, "upper_tail_scale")).std(axis=0).mean() for fit in fits)
        return ours / plain

    table = copied()
    assert widening(table[["x", "y"]], clusters=table["subject"]) == pytest.approx(2, rel=0.25)
    # A slow level changes how many rows exceed, but hardly the size of their excesses.
    level = daily(0.99, 3000).set_axis(range(3000))
    assert widening(level / 2 + normal(3000, 1), serial=True) == pytest.approx(1.15, abs=0.2)
