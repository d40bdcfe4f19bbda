"""A job that is too large is refused at once, and one that is merely long says so."""

import re
import time

import numpy as np
import pandas as pd
import pytest
from fitting import TRUTH, normal_fit, quick_fit, returns

import bayesvine as bv
from bayesvine import limits
from bayesvine.analysis import monte_carlo
from bayesvine.analysis.prediction import predictive
from bayesvine.execution import durations
from bayesvine.margins import binding
from bayesvine.model.joint import JointModel


class Started(Exception):
    """The work began."""


def start(*_, **__):
    raise Started


def table(rows, columns):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    return pd.DataFrame(values).add_prefix("x")


def with_sites(rows, levels, columns=2):
    return table(rows, columns).assign(site=pd.Categorical([f"s{k % levels}" for k in range(rows)]))


@pytest.mark.parametrize(
    "simulate",
    [
        lambda n: bv.simulate(normal_fit(), n),
        lambda n: bv.simulate(normal_fit(), 10, horizon=n),
        lambda n: normal_fit().draw(0, 0).simulate(n),
        lambda n: bv.VineModel(returns(), families="gaussian").prior_predictive(n),
        TRUTH.sample,
        bv.PairCopula("frank", 2).sample,
    ],
)
def test_a_simulation_that_cannot_fit_in_memory_is_refused(simulate, monkeypatch):
    monkeypatch.setattr(limits, "MOST_SIMULATED", 1000)  # so that a failure here is harmless
    with pytest.raises(ValueError, match="over the limit of 1,000; lower `"):
        simulate(1000)


def test_advice_on_points_names_only_what_helps(monkeypatch):
    monkeypatch.setattr(monte_carlo, "_MOST_NUMBERS", 2**14 + 5)
    event = {"a": (None, 0), "b": (None, 0)}
    with pytest.raises(ValueError, match="lower `points`") as refusal:
        bv.probability(normal_fit(), event, points=2**26)
    assert "horizon" not in str(refusal.value)
    advised = int(re.search(r"to ([\d,]+) or less", str(refusal.value))[1].replace(",", ""))
    assert 0 < bv.probability(normal_fit(), event, points=advised, draws=2).mean() < 1


@pytest.mark.parametrize("dynamics", ["ar1", "regimes"])
def test_too_many_moving_edges_are_refused_before_anything_is_fitted(dynamics, monkeypatch):
    monkeypatch.setattr(binding, "bind", start)
    with pytest.raises(ValueError, match="2,600 rows times 39 moving edges"):
        bv.fit(table(2600, 40), dynamics=dynamics)
    for advised in ("score", bv.Dynamics(dynamics, edges=["x0,x1"])):
        with pytest.raises(Started):
            bv.fit(table(2600, 40), dynamics=advised)


def test_a_covariate_with_many_levels_is_announced_or_refused(monkeypatch, caplog):
    monkeypatch.setattr(binding, "bind", start)
    of_margin = {"margins": {"x0": bv.Law("normal", covariates=["site"])}}
    of_tau = {"dynamics": bv.Dynamics("regression", covariates=["site"])}
    for options in (of_margin, of_tau):
        for levels in (50, 1000):
            caplog.clear()
            with pytest.raises(Started):
                bv.fit(with_sites(5000, levels), **options)
            is_said = re.search("roughly 2 minutes.*'site'.* has 1,000 levels", caplog.text)
            assert bool(is_said) == ("may take" in caplog.text) == (levels == 1000)
        with pytest.raises(ValueError, match=r"'site'.* has 12,000 levels.*merge levels"):
            bv.fit(with_sites(24_000, 12_000), **options)
    with pytest.raises(ValueError, match="10,989 slopes, over the limit"):
        bv.fit(with_sites(5000, 1000, columns=12), **of_tau)


def on_a_clock(monkeypatch, seconds_a_reading):
    """Let each timed step seem to take this long, whatever the machine."""
    readings = iter(np.arange(1000) * seconds_a_reading)
    clock = type(time)("clock")
    clock.perf_counter = lambda: next(readings)
    monkeypatch.setattr(durations, "time", clock)


@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_a_long_fit_says_so_before_its_search_for_the_mode(method, monkeypatch, caplog):
    model = bv.VineModel(table(200, 5).round().clip(-2, 2), families=["gaussian", "frank"])
    monkeypatch.setattr(JointModel, "at_posterior_mode", start)
    for seconds in (0.002, 0.5):
        on_a_clock(monkeypatch, seconds)
        with pytest.raises(Started):
            model.fit(method=method, cores=1, progressbar=False)
        assert ("may take" in caplog.text) == (seconds == 0.5)
    assert re.search(r"tied.*roughly \d+ (hours|minutes).*truncation=2", caplog.text)
    assert ("method='sequential'" in caplog.text) == (method == "joint")


def test_a_long_fit_is_not_advised_a_method_that_it_refuses(monkeypatch, caplog):
    on_a_clock(monkeypatch, 1.0)
    monkeypatch.setattr(JointModel, "at_posterior_mode", start)
    with pytest.raises(Started):
        quick_fit(returns(60), families="gaussian", dynamics="regimes")
    assert "may take" in caplog.text and "sequential" not in caplog.text


def test_a_long_simulation_says_so_and_gives_the_same_rows(monkeypatch, caplog):
    usual = bv.simulate(normal_fit(), 1000, seed=1)
    assert "may take" not in caplog.text
    monkeypatch.setattr(predictive, "_LARGE_SIMULATION", 1000)
    on_a_clock(monkeypatch, 1e7)
    assert bv.simulate(normal_fit(), 1000, seed=1).equals(usual)
    assert "Simulating 1,000 rows may take roughly" in caplog.text
