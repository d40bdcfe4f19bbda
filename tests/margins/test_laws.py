"""`Law` margins, against scipy's and statsmodels' own fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_laws import TRUTHS
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayesvine as bv
from bayesvine.analysis.in_sample import residuals
from bayesvine.data.preparation import prepare_table
from bayesvine.margins.laws.registry import LAWS
from bayesvine.model.asked_margins import AskedMargins

N = 400
RNG = np.random.default_rng(0)
OTHERS = pd.DataFrame(
    {
        "partner": RNG.normal(size=N),
        "age": RNG.normal(50, 10, N),
        "region": RNG.choice(["east", "north/south", "west"], N),
        "years": RNG.uniform(0.5, 3, N),
    }
)
DESIGN = np.c_[np.ones(N), OTHERS["age"], pd.get_dummies(OTHERS["region"]).iloc[:, 1:]].astype(
    float
)
PREDICTOR = DESIGN @ [-1, 0.03, 0.4, -0.3]


def block_of(values, law, **columns):
    """Return the margin of `values`, in a table that also has these other columns."""
    others = OTHERS[["partner", *law._predictors]]
    asked = AskedMargins.of({"y": law})
    table = prepare_table(others.assign(y=values, **columns), asked.request(()))
    return asked.of_observed(table, {})["y"]


def estimate_of(block):
    return block.likelihood.named(block.likelihood.estimate)


def test_every_law_has_a_case():
    assert set(TRUTHS) == set(LAWS)


@pytest.mark.parametrize("name", TRUTHS)
def test_each_law_is_scipys_and_finds_its_parameters(name):
    truth, params = TRUTHS[name]
    values = truth.rvs(size=N, random_state=1).astype(float)
    block = block_of(values, bv.Law(name))
    scores, log_likelihood = block.observed(params)
    is_discrete = hasattr(truth, "pmf") and block.traits.has_intervals
    assert_allclose(log_likelihood, (truth.logpmf if is_discrete else truth.logpdf)(values))
    expected = [truth.cdf(values - 0.5), truth.cdf(values)] if is_discrete else truth.cdf(values)
    assert_allclose(special.ndtr(scores), expected, atol=1e-12)
    grid = np.linspace(-4, 4, 100)
    assert_allclose(
        block.at_parameters(params).values(grid[None])[0], truth.ppf(special.ndtr(grid))
    )

    draws = block.parameters(np.random.default_rng(0).standard_normal((2000, block.size)), None)
    for key, value in params.items():
        assert abs(draws[key].mean() - value) < 3.5 * draws[key].std() < 2.5 * abs(value)


@pytest.mark.parametrize(
    ("name", "family", "draw"),
    [
        ("normal", sm.families.Gaussian(), lambda rng: rng.normal(PREDICTOR)),
        ("bernoulli", sm.families.Binomial(), lambda rng: rng.random(N) < special.expit(PREDICTOR)),
        (
            "poisson",
            sm.families.Poisson(),
            lambda rng: rng.poisson(np.exp(PREDICTOR) * OTHERS["years"]),
        ),
        (
            "gamma",
            sm.families.Gamma(sm.families.links.Log()),
            lambda rng: rng.gamma(3, np.exp(PREDICTOR)),
        ),
    ],
    ids=["normal", "bernoulli", "poisson", "gamma"],
)
def test_slopes_are_those_of_a_generalised_linear_model(name, family, draw):
    values = draw(np.random.default_rng(3)).astype(float)
    exposure = "years" if name == "poisson" else None
    found = estimate_of(block_of(values, bv.Law(name, ["age", "region"], exposure)))
    theirs = sm.GLM(values, DESIGN, family, exposure=exposure and OTHERS["years"].values).fit()
    slopes = [value for key, value in found.items() if key.startswith("slope")]
    assert_allclose(slopes, theirs.params[1:], atol=1e-4)
    at_means = family.link.inverse(DESIGN.mean(axis=0) @ theirs.params)
    assert next(iter(found.values())) == pytest.approx(at_means, rel=1e-4)


def test_ordinal_probit_and_zero_inflation_match_statsmodels():
    rng = np.random.default_rng(4)
    answers = np.digitize(rng.normal(PREDICTOR), [-0.3, 0.5, 1.5])
    block = block_of(answers, bv.Law("ordinal", ["age", "region"]))
    theirs = OrderedModel(answers, DESIGN[:, 1:]).fit(method="newton", disp=False)
    assert block.observed(estimate_of(block))[1].sum() == pytest.approx(theirs.llf, abs=1e-3)

    counts = rng.poisson(2 * np.exp(PREDICTOR)) * (rng.random(N) > 0.3)
    found = estimate_of(block_of(counts, bv.Law("poisson", ["age", "region"], zero_inflated=True)))
    theirs = sm.ZeroInflatedPoisson(counts, DESIGN).fit(method="newton", disp=False)
    assert found["zero_share"] == pytest.approx(special.expit(theirs.params[0]), abs=1e-3)
    assert found["slope[age]"] == pytest.approx(theirs.params[2], abs=1e-4)


def test_censoring_matches_scipy():
    true = stats.weibull_min(1.5, scale=10).rvs(N, random_state=5)
    values, flags = np.clip(true, 3, 12), {"above": true > 12, "below": true < 3}
    law = bv.Law("weibull", right_censored="above", left_censored="below")
    data = stats.CensoredData(true[values == true], left=values[true < 3], right=values[true > 12])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    found = estimate_of(block_of(values, law, **flags))
    assert found == pytest.approx({"scale": scale, "shape": shape}, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "value", "reason"),
    [
        ("gamma", 0.0, "holds 0 in row 7, but .* set zero_inflated=True"),
        ("lomax", -1.0, "holds -1 in row 7, but the law 'lomax' takes values in"),
        ("poisson", 1.5, "holds 1.5 in row 7, but .* whole numbers"),
        ("bernoulli", 2.0, "holds 2 in row 7"),
    ],
)
def test_a_value_outside_the_support_is_refused_with_its_row(law, value, reason):
    values = TRUTHS[law][0].rvs(size=N, random_state=1).astype(float)
    values[7] = value
    with pytest.raises(bv.DataError, match=reason):
        block_of(values, bv.Law(law))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: bv.Law("cauchy"), "unknown law 'cauchy'"),
        (lambda: bv.Law("normal", zero_inflated=True), "zero inflation is for"),
        (lambda: bv.Law("beta", exposure="years"), "log link"),
        (lambda: block_of(OTHERS["years"], bv.Law("gamma", right_censored="flag")), "not among"),
        (
            lambda: block_of(OTHERS["years"], bv.Law("gamma", right_censored="flag"), flag=2),
            "a censoring flag is 0 or 1",
        ),
    ],
)
def test_what_a_law_cannot_do_is_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()


@pytest.mark.slow
def test_randomised_residuals_of_independent_counts_are_independent():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(0.3, (500, 2)), columns=["a", "b"])
    estimate = bv.estimate(counts, margins="poisson", families="gaussian")
    first, second = (scores for _, scores in residuals(estimate))
    assert abs(np.corrcoef(first, second)[0, 1]) < 3 / np.sqrt(500)
