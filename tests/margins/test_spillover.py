"""Spillover from the market, against a plain loop over days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv
from bayesvine.margins.at_parameters import MarginsAtParameters
from bayesvine.margins.collection import Margins
from bayesvine.margins.filters.block import Joint

TABLE = 100 * bv.log_returns(bv.datasets.eu_stocks()).to_numpy()[-320:, :3].T
SAMPLE, LATER = TABLE[:, :300].copy(), TABLE[:, 300:].copy()
MARGIN = bv.Margin("zero", "gjr", spillover=True)
PARAMS = {"omega": 0.1, "alpha": 0.02, "gamma": 0.05, "beta": 0.8}
PARAMS |= {"market_down": 0.15, "market_up": 0.03}
SD = SAMPLE.std(axis=1)
SCALE = SD / np.sqrt(np.mean((SAMPLE / SD[:, None]).mean(axis=0) ** 2))


def next_variance(variance, row):
    """Return the next day's variances under `PARAMS`. The last axis is the variable."""
    move = (row / SD).mean(axis=-1, keepdims=True) * SCALE
    news = (0.02 + 0.05 * (row < 0)) * row**2
    return 0.1 + news + 0.8 * variance + np.where(move < 0, 0.15, 0.03) * move**2


def variances(table):
    """Return each variable's variance on every day of the table, and on the day after."""
    path = [0.1 + (0.02 + 0.025 + 0.8 + 0.09) * (SAMPLE**2).mean(axis=1)]
    for row in table.T:
        path.append(next_variance(path[-1], row))
    return np.transpose(path)


def forecast():
    return MarginsAtParameters(
        [Joint(y, MARGIN).with_table(SAMPLE, len(SAMPLE)).at_parameters(PARAMS) for y in SAMPLE]
    )


def test_new_rows_are_filtered_with_the_samples_scales():
    sd = np.sqrt(variances(TABLE))[:, 300:-1]
    assert_allclose(forecast().rolling(LATER)[1], sd)
    moved = forecast().after(LATER[:, :5])
    assert_allclose(moved.score(LATER[:, 5:])[1], stats.norm.logpdf(LATER, 0, sd).sum(axis=0)[5:])


def test_several_days_are_simulated_as_one_system():
    rng = np.random.default_rng(0)
    scores = 0.8 * rng.normal(size=(5, 40_000)) + 0.6 * rng.normal(size=(3, 5, 40_000))
    variance = variances(SAMPLE)[:, -1]
    days = []
    for z in scores.transpose(1, 2, 0):
        days.append(np.sqrt(variance) * z)
        variance = next_variance(variance, days[-1])
    paths = forecast().values(scores)
    assert_allclose(paths, np.transpose(days, (2, 0, 1)))
    assert_allclose(forecast().moments(paths)[1], paths.sum(axis=1).var(axis=1), rtol=0.03)


@pytest.mark.parametrize("volatility", ["garch", "gjr"])
def test_every_prior_draw_is_stationary(volatility):
    block = Joint(SAMPLE[0], bv.Margin("ar1", volatility, "skewt", spillover=True)).with_table(
        SAMPLE, len(SAMPLE)
    )
    prior = Margins([block]).prior_parameters(1000, np.random.default_rng(0))
    halves = prior.get("gamma", 0) + prior["market_down"] + prior["market_up"]
    assert (prior["alpha"] + prior["beta"] + halves / 2 < 1).all()


@pytest.mark.slow
def test_an_estimate_recovers_the_weights_and_can_be_bootstrapped():
    rng = np.random.default_rng(0)
    variance = SD**2
    rows = []
    for z in 0.6 * rng.normal(size=(4000, 1)) + 0.8 * rng.normal(size=(4000, 3)):
        rows.append(np.sqrt(variance) * z)
        variance = next_variance(variance, rows[-1])
    found = bv.estimate(pd.DataFrame(rows).rename(columns=str), margins=MARGIN, families="gaussian")
    down, up = (found.params[:, name].mean() for name in ("market_down", "market_up"))
    assert down > 2 * up
    again = found.bootstrap(4, seed=0, cores=1, progressbar=False).draws["market_down"]
    assert float(again.mean()) == pytest.approx(down, rel=0.3)


def test_spillover_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="'garch' or 'gjr', not 'egarch'"):
        bv.Margin(volatility="egarch", spillover=True)
    with pytest.raises(ValueError, match="needs the other columns"):
        MARGIN.fit(SAMPLE[0])
