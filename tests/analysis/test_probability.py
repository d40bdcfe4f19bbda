"""Probabilities of boxes, against formulas and against counts of simulated rows."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, returns
from scipy import integrate, special, stats

import bayesvine as bv
from benchmarks import known_probabilities as known

slow = pytest.mark.slow


def both_above(first, second, rho):
    """Return P(X > first, Y > second) for standard normal X and Y, by Plackett's identity."""

    def density(r):
        exponent = (first**2 - 2 * r * first * second + second**2) / (2 - 2 * r**2)
        return np.exp(-exponent) / (2 * np.pi * np.sqrt(1 - r**2))

    slope = integrate.quad(density, 0, rho, epsabs=0)[0]
    return special.ndtr(-first) * special.ndtr(-second) + slope


@slow
@pytest.mark.parametrize("form", ["vine", "rival"])
@pytest.mark.parametrize("family", ["gaussian", "student", "clayton", "gumbel"])
def test_one_in_a_million(family, form):
    fit, formula = known.known(family, form)
    for signs in ("++++", "-.--", "+..-"):
        box = known.rare_box(formula, signs)
        found = bv.probability(fit, known.as_event(box), points=256)
        assert found.item() == pytest.approx(formula(box), rel=0.02)


def test_a_pair_of_the_first_tree_is_exact():
    fit, formula = known.known("gaussian", "vine")
    box = {"b": (0.9999, 1.0), "c": (0.2, 0.7)}
    found = bv.probability(fit, known.as_event(box))
    assert found.item() == pytest.approx(formula(box), rel=1e-6)
    assert found.attrs["exact"]
    assert bv.summary(found)["simulation_error"].item() == 0


def test_a_box_given_another_says_that_it_is_simulated():
    fit, formula = known.known("gaussian", "vine")
    found = bv.probability(
        fit, {"a": (0.999, None), "d": (0.99, None)}, {"d": (0.9, 0.999)}, points=256
    )
    exact = formula({"a": (0.999, 1), "d": (0.99, 0.999)}) / formula({"d": (0.9, 0.999)})
    assert abs(found.item() - exact) < 4 * found.attrs["simulation_error"] < 0.02 * exact
    assert not found.attrs["exact"]
    assert "importance sampling" in found.attrs["approximations"]


@slow
@pytest.mark.parametrize(("family", "form"), [("gaussian", "vine"), ("clayton", "rival")])
def test_a_given_value_is_the_limit_of_an_interval(family, form):
    fit, formula = known.known(family, form)
    narrow = {"a": (0.01999, 0.02001), "d": (0.09999, 0.10001)}
    box = {"b": (0.0, 0.05), "c": (0.01, 0.2)}
    found = bv.probability(fit, known.as_event(box), {"a": 0.02, "d": 0.1}, points=256)
    assert found.item() == pytest.approx(formula(box | narrow) / formula(narrow), rel=0.01)


@slow
def test_an_archimedean_box_whose_corners_cancel_is_simulated():
    fit = known.fit_at(lambda pair: [known.THETA], known.NAMES, structure=bv.Rival("clayton_180"))
    found = bv.probability(fit, dict.fromkeys(known.NAMES, (None, 1e-4)), points=64)
    density_in_corner = np.prod(1 + known.THETA * np.arange(4))
    assert found.item() / 1e-16 == pytest.approx(density_in_corner, rel=0.01)
    assert not found.attrs["exact"]


@slow
@pytest.mark.filterwarnings("ignore:the vine is truncated")
def test_each_draw_of_a_posterior_is_within_its_reported_error():
    data = known.known("gaussian", "vine").fit.draw().simulate(200, seed=1)
    chain = bv.Structure.dvine(known.NAMES, truncation=1)
    post = quick_fit(data, margins="uniform", structure=chain, families="gaussian")
    found = bv.probability(post, dict.fromkeys("ad", (special.ndtr(3.5), None)), draws=40)
    rho = post.draws["params"].isel(param=0).prod("edge").sel(draw=found.draw).values
    errors = found.values / np.vectorize(both_above)(3.5, 3.5, rho) - 1
    assert np.abs(errors).max() < 5 * found.attrs["relative_simulation_error"] < 0.02


@cache
def survey():
    rng = np.random.default_rng(1)
    z = special.ndtri(known.known("gaussian", "vine").fit.draw().simulate(300, seed=2))
    age = rng.normal(size=300)
    grades = ["low", "middle", "high"]
    return pd.DataFrame(
        {
            "visits": stats.poisson.ppf(special.ndtr(z["a"]), np.exp(0.8 + 0.5 * age)),
            "grade": pd.cut(z["b"], [-9, -0.5, 0.6, 9], labels=grades),
            "cost": np.exp(z["c"] + 0.7 * age),
            "age": age,
        }
    )


@cache
def survey_fit():
    margins = {
        "visits": bv.Law("poisson", covariates=["age"]),
        "grade": "ordinal",
        "cost": bv.Law("lognormal", covariates=["age"]),
    }
    return bv.estimate(survey(), margins=margins, families="gaussian")


def assert_matches_counts(post, event, given=None, rows=40_000):
    found = bv.probability(post, event, given, draws=1, points=256).values[0, 0]
    sample = post.draw().simulate(rows, given=given, seed=1)
    is_inside = np.ones(rows, bool)
    for name, ends in event.items():
        low, high = ends if isinstance(ends, tuple) else (ends, ends)
        is_inside &= (low is None or sample[name] >= low) & (high is None or sample[name] <= high)
    assert 0.01 < found < 0.99
    assert abs(is_inside.mean() - found) < 4 * np.sqrt(found * (1 - found) / rows)


@slow
@pytest.mark.parametrize(
    ("event", "given"),
    [
        ({"visits": (3, None), "grade": ("middle", None)}, None),
        ({"visits": 0, "grade": "low", "cost": (None, 1)}, {"age": (-1, 1)}),
        ({"visits": (1.5, 4)}, {"grade": "high", "age": 0.5}),
        ({"visits": (-3, 2), "cost": (0, 2)}, {"grade": "middle"}),
        ({"visits": (4, None)}, {"cost": 3.0}),
    ],
)
def test_counts_categories_and_covariates(event, given):
    assert_matches_counts(survey_fit(), event, given)


def with_trend():
    return returns().assign(t=np.linspace(-1, 1, 300))


KINDS = {
    "dag": lambda: {"structure": bv.Dag({"c": ["a", "b"]})},
    "learnt": lambda: {"structure": "learn"},
    "nested": lambda: {"structure": bv.Rival("frank", [["a", "b"], "c"]), "families": None},
    "spline": lambda: {"families": "spline", "method": "sequential"},
    "outliers": lambda: {"outliers": True},
    "filter": lambda: {"margins": "garch", "method": "sequential"},
    "regimes": lambda: {"dynamics": "regimes"},
    "on a covariate": lambda: {"dynamics": bv.Dynamics("regression", covariates=["t"])},
    "on a variable": lambda: {
        "structure": bv.Structure.dvine(["a", "b", "c"]),
        "dynamics": bv.Dynamics("regression", edges=["a,c|b"], covariates=["b"]),
    },
}


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_agrees_with_its_simulations(kind):
    data = with_trend() if kind == "on a covariate" else returns()
    options = {"families": "gaussian", "chains": 1, "draws": 10, "tune": 20} | KINDS[kind]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        post = quick_fit(
            data.assign(c=-data["c"]), **{k: v for k, v in options.items() if v is not None}
        )
    assert_matches_counts(post, {"a": (0.003, None), "c": (-0.01, 0.02)})
    assert_matches_counts(post, {"a": (None, -0.005), "b": (None, 0)}, {"c": -0.02})
    if kind == "outliers":
        notes = bv.probability(post, {"a": (0, None)}, draws=1).attrs["approximations"]
        assert "not outliers" in notes


@slow
def test_events_that_cannot_or_must_happen():
    fit = survey_fit()
    for event in ({"visits": 2.5}, {"cost": (None, -1)}, {"visits": (None, -1), "cost": (1, 2)}):
        assert bv.probability(fit, event).item() == 0
    assert bv.probability(fit, {"visits": (5, None)}, {"visits": (None, 3)}).item() == 0
    assert bv.probability(fit, {"visits": (0, None), "cost": (None, None)}).item() == 1


@slow
@pytest.mark.parametrize(
    ("event", "given", "cause"),
    [
        ({}, None, "event is empty"),
        ({"price": (1, 2)}, None, "event names 'price'"),
        ({"age": (1, 2)}, None, "put a covariate in `given`"),
        ({"cost": 2}, None, "continuous at 2"),
        ({"cost": (2, 1)}, None, "low <= high"),
        ({"cost": ("some", None)}, None, "must hold numbers"),
        ({"cost": (1, 2)}, {"cost": 1.5}, "fixes the value of 'cost'"),
        ({"grade": "top"}, None, "not a level"),
    ],
)
def test_refusals_name_the_cause(event, given, cause):
    with pytest.raises(ValueError, match=cause):
        bv.probability(survey_fit(), event, given)
