"""`update`: advancing a fit past new rows."""

import re

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, short_chains
from numpy.testing import assert_allclose
from skfolio.datasets import load_sp500_dataset

import bayesvine as bv

TABLE = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-340:]
TABLE.index = pd.bdate_range("2020", periods=340)
SAMPLE, NEW = TABLE[:300], TABLE[300:]


@pytest.fixture(scope="module")
def post():
    options = {"margins": "market_garch", "dynamics": "score", "families": "student"}
    return quick_fit(SAMPLE, method="sequential", draws=8, **options)


def test_results_are_for_the_day_after_the_new_rows(post, tmp_path):
    bv.update(post, NEW[:4]).save(tmp_path / "fit.nc")
    moved = bv.update(bv.load(tmp_path / "fit.nc"), NEW[4:10])
    assert_allclose(bv.log_predictive(moved, NEW[10:]), bv.log_predictive(post, NEW)[10:])
    assert moved.draws["beta"].equals(post.draws["beta"])
    assert "the day after 10 new rows" in bv.summary(moved).attrs["approximations"]
    assert_allclose(moved.draws["params"][1, 2], post.draw(1, 2).update(NEW[:10]).copula.params)


def test_a_crash_raises_tomorrows_var_and_dependence(post):
    moved = bv.update(post, NEW[:1] * 0 - 6)
    before, after = (bv.value_at_risk(p, [0.5, 0.5], predictive=True) for p in (post, moved))
    assert after > 1.2 * before
    assert bv.summary(moved)["tau_mean"].item() > bv.summary(post)["tau_mean"].item()


def test_it_says_when_to_fit_again_and_refuses_rows_that_it_has_seen(post):
    with pytest.warns(bv.DataWarning, match="40 new rows .* fit again"):
        bv.update(bv.update(post, NEW[:20]), NEW[20:])
    with pytest.warns(bv.DataWarning, match="as if it came right after"):
        bv.update(post, NEW[20:22])
    with pytest.raises(bv.DataError, match="has seen the rows up to"):
        bv.update(post, TABLE[-45:])
    with pytest.raises(bv.DataError, match="no complete row"):
        bv.update(post, NEW[:1] * np.nan)


def test_hidden_states_and_series_move_on_too():
    regimes = quick_fit(SAMPLE, margins="garch", families="gaussian", dynamics="regimes", draws=4)
    moved = bv.update(regimes, NEW[:10])
    assert_allclose(bv.log_predictive(moved, NEW[10:]), bv.log_predictive(regimes, NEW)[10:])

    series = TABLE["DAX"].abs().rolling(3).mean().dropna()
    with short_chains():
        serial = bv.fit_series(series[:300], 2, draws=4, tune=10, chains=1, families="gaussian")
    for fitted in (serial, bv.estimate_series(series[:300], 2, families="gaussian")):
        ahead = bv.forecast(bv.update(fitted, series[300:301]), n=20, seed=0)
        assert_allclose(ahead, bv.forecast(fitted, series[:301], n=20, seed=0))


def normal_rows(n, seed):
    values = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n)
    return pd.DataFrame(values, columns=["a", "b"])


def test_rows_that_would_move_the_parameters_call_for_a_new_fit_and_ordinary_ones_do_not():
    sample = normal_rows(500, 0)
    post = quick_fit(sample, margins="normal", families="gaussian", method="sequential", draws=200)
    for seed in range(1, 6):
        bv.update(post, normal_rows(45, seed))  # the tests turn a DataWarning into an error

    wild = normal_rows(20, 1) * [2.5, 1]
    with pytest.warns(bv.DataWarning, match="20 new rows would change .* sigma of 'a'") as caught:
        bv.update(post, wild)
    sigma = post.draws["sigma"].sel(variable="a")
    by_refitting = (pd.concat([sample, wild])["a"].std() - sample["a"].std()) / float(sigma.std())
    said = float(re.search(r"about ([\d.]+) posterior", str(caught[0].message))[1])
    assert said == pytest.approx(by_refitting, rel=0.3)

    with pytest.warns(bv.DataWarning, match="would change the fit"):
        moved = bv.update(post, wild)
    with pytest.warns(bv.DataWarning, match="21 new rows would change the fit"):
        bv.update(moved, normal_rows(1, 2))


@pytest.mark.slow
def test_the_autumn_of_2008_calls_for_a_new_fit_and_that_of_2006_does_not():
    returns = 100 * np.log(load_sp500_dataset()[["JPM", "BAC", "XOM", "CVX"]]).diff().dropna()
    options = {"margins": "garch", "method": "sequential", "draws": 200}
    bv.update(quick_fit(returns[:"2006-09-12"][-1000:], **options), returns["2006-09-13":][:20])
    before = quick_fit(returns[:"2008-09-12"][-1000:], **options)
    with pytest.warns(bv.DataWarning, match="would change the fit.* fit again"):
        bv.update(before, returns["2008-09-13":][:20])
