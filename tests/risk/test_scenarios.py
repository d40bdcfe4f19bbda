"""VaR and ES under a scenario, against the normal law's closed forms and plain simulation."""

import numpy as np
import pytest
from fitting import STRUCTURE, laws, normal_fit, quick_fit, returns, within_reported_error
from scipy import stats

import bayesvine as bv

WEIGHTS = np.array([0.5, 0.3, 0.2])


def conditional_loss(post, given, draws):
    """Return the mean and the sd of the portfolio's loss given some values, under these draws."""
    known = [STRUCTURE.names.index(name) for name in given]
    mean, covariance = (moment[:, draws] for moment in laws(post))
    across = (covariance @ WEIGHTS)[..., known]
    slopes = np.linalg.solve(covariance[..., known, :][..., known], across[..., None])[..., 0]
    centre = mean @ WEIGHTS + (slopes * (list(given.values()) - mean[..., known])).sum(axis=-1)
    return -centre, np.sqrt(covariance @ WEIGHTS @ WEIGHTS - (slopes * across).sum(axis=-1))


@pytest.mark.parametrize(
    ("given", "is_weighted"), [({"b": -0.05}, False), ({"a": -0.02, "c": 0.04}, True)]
)
def test_given_values_match_the_conditional_normal_law(given, is_weighted):
    post = normal_fit()
    var = bv.value_at_risk(post, WEIGHTS, 0.95, given=given, draws=40)
    centre, sd = conditional_loss(post, given, var["draw"].values)
    within_reported_error(var, centre + sd * stats.norm.ppf(0.95))
    assert ("weighted" in var.attrs.get("approximations", "")) == is_weighted
    es = bv.expected_shortfall(post, WEIGHTS, 0.95, given=given, draws=40)
    within_reported_error(es, centre + sd * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05)
    parts = bv.risk_contributions(post, WEIGHTS, 0.95, given=given, draws=40)
    assert parts.sum("variable").values.mean() == pytest.approx(es.values.mean(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"margins": "garch", "families": "gumbel", "dynamics": "score"},
        {"margins": "ranks", "structure": bv.Rival("student")},
        {"margins": "normal", "structure": "learn", "families": "gaussian"},
        {"margins": "normal", "structure": STRUCTURE, "families": "gaussian"}
        | {"dynamics": bv.Dynamics("regression", covariates=["b"])},
    ],
)
def test_intervals_over_several_days_match_simulated_rows(options):
    post = quick_fit(100 * returns(), method="sequential", draws=10, **options)
    given = {"a": (None, -1.5), "c": (1, None)}
    var = bv.value_at_risk(post, WEIGHTS, 0.9, horizon=2, given=given, predictive=True)
    losses = -bv.simulate(post, 20_000, given, horizon=2, seed=0) @ WEIGHTS
    assert (losses > var).mean() == pytest.approx(0.1, abs=0.01)
    assert var > 1.2 * bv.value_at_risk(post, WEIGHTS, 0.9, horizon=2, predictive=True)


def test_a_holding_that_is_given_has_a_known_loss_and_bad_scenarios_are_named():
    post = normal_fit()
    var = bv.value_at_risk(post, {"a": 2}, given={"a": -0.03}, draws=4)
    assert var.values == pytest.approx(0.06)
    with pytest.raises(ValueError, match="given names 'z'"):
        bv.value_at_risk(post, WEIGHTS, given={"z": 1})
    with pytest.raises(ValueError, match="check its units"):
        bv.value_at_risk(post, WEIGHTS, given={"a": -5})


@pytest.mark.slow
def test_a_given_first_day_drives_the_next_days_dependence():
    reacting = bv.Priors(dynamics={"reaction": stats.uniform(0.1, 0.02)})
    options = {"margins": "normal", "families": "gaussian", "dynamics": "score", "priors": reacting}
    draw = quick_fit(100 * returns()[["a", "b"]], method="sequential", draws=2, **options).draw()
    together, apart = (
        draw.simulate(5000, 2, {"a": -3, "b": b}, seed=0).corr().loc["a", "b"] for b in (-6, 6)
    )
    assert together > apart + 0.05


@pytest.mark.slow
def test_a_learnt_draws_rosenblatt_transform_undoes_its_simulation():
    post = quick_fit(returns(), structure="learn", families="gaussian", method="sequential")
    noise = np.random.default_rng(0).standard_normal((3, 5))
    copula = post.draw().copula
    assert copula.rosenblatt(copula.scores(noise)) == pytest.approx(noise)
