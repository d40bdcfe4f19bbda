"""`compare` of fits that treat their margins in different ways."""

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, saved_and_loaded
from scipy import stats

import bayesvine as bv

pytestmark = pytest.mark.filterwarnings("ignore:LOO is unreliable")

STAGES = {"joint": {}, "cut": {"feedback": False}, "two-stage": {"two_stage": True}}
OPTIONS = {"families": "gaussian", "chains": 1}


def normal_rows(n, d, seed):
    covariance = 0.8 + 0.2 * np.eye(d)
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(d), covariance, n)
    return pd.DataFrame(values, columns=list("abcd")[:d])


def held_out_by_formula(table):
    """Return the sum of each row's log-density under the normal law of the other rows."""
    rests = (table.drop(index=k) for k in table.index)
    laws = (stats.multivariate_normal(rest.mean(), rest.cov(ddof=0)) for rest in rests)
    return sum(law.logpdf(row) for law, row in zip(laws, table.to_numpy(), strict=True))


@pytest.mark.parametrize("margins", ["normal", bv.Law("normal")], ids=["filter", "law"])
def test_every_treatment_of_normal_margins_scores_as_refitting_without_each_row_does(margins):
    """The three have the same estimates here. Scored in sample, two-stage would gain about 6."""
    table = normal_rows(150, 3, seed=0)
    options = {"margins": margins, "draws": 400, **OPTIONS}
    fits = {name: quick_fit(table, **options, **stage) for name, stage in STAGES.items()}
    fits["loaded"] = saved_and_loaded(fits["two-stage"])
    found = bv.compare(fits)
    assert found["elpd_loo"].to_numpy() == pytest.approx(held_out_by_formula(table), abs=1.5)
    assert found["p_loo"].to_numpy() == pytest.approx(9, abs=2)
    assert "cut fit" in found.loc["cut", "note"]
    assert "two-stage fit" in found.loc["loaded", "note"]
    assert not found.loc["joint", "note"]


@pytest.mark.slow
def test_the_differences_between_treatments_are_those_on_new_rows():
    """Plain LOO is off by about 14 for the two-stage fit, and by about -8 for the cut."""
    new = normal_rows(3000, 4, seed=100)
    errors = []
    for seed in range(3):
        table = normal_rows(150, 4, seed)
        options = {"margins": "skewt", "draws": 500, "tune": 150, **OPTIONS}
        fits = {name: quick_fit(table, **options, **stage) for name, stage in STAGES.items()}
        on_new = {name: 150 * bv.log_predictive(fit, new).mean() for name, fit in fits.items()}
        error = bv.compare(fits)["elpd_loo"] - pd.Series(on_new)
        errors.append(error - error["joint"])
    assert np.abs(np.mean(errors, axis=0)).max() < 4


@pytest.mark.filterwarnings("ignore::bayesvine.DataWarning")
def test_counts_and_gaps_are_left_out_of_the_first_stage_too():
    table = normal_rows(120, 2, seed=1)
    table["a"] = stats.poisson(4).ppf(stats.norm.cdf(table["a"]))
    table.loc[::10, "b"] = np.nan
    options = {"margins": {"a": "poisson", "b": "normal"}, "missing": "impute", "draws": 300}
    fits = {name: quick_fit(table, **options, **OPTIONS, **stage) for name, stage in STAGES.items()}
    assert bv.compare(fits)["p_loo"].to_numpy() == pytest.approx(4, abs=1.5)


@pytest.mark.filterwarnings("ignore::bayesvine.DataWarning")
def test_a_row_that_sways_a_fixed_margin_is_counted_as_unreliable():
    table = normal_rows(60, 2, seed=2)
    table.loc[0] = 9.0
    options = {"margins": "normal", "two_stage": True, "draws": 300, "chains": 1}
    fits = {name: quick_fit(table, families=name, **options) for name in ("frank", "gaussian")}
    with pytest.warns(UserWarning, match="LOO is unreliable"):
        assert (bv.compare(fits)["unreliable"] >= 1).all()


def test_a_fit_whose_draws_are_mostly_independent_is_compared():
    """Its rows' log-likelihoods are then 0 in most draws."""
    u = np.random.default_rng(0).random((200, 2))
    options = {"margins": "uniform", "method": "sequential", "draws": 200}
    priors = bv.Priors(dependent=1e-4)
    sparse = quick_fit(u, families=["independence", "frank"], priors=priors, **options)
    found = bv.compare({"sparse": sparse, "frank": quick_fit(u, families="frank", **options)})
    assert found.loc["sparse", ["elpd_loo", "unreliable"]].tolist() == pytest.approx(
        [0, 0], abs=0.01
    )
