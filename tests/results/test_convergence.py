"""`diagnose`, on made-up chains with known faults."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fitting import FAMILIES, STRUCTURE, ranks_fit, returns

import bayesvine as bv
from bayesvine.families.registry import resolve
from bayesvine.model.recording import edge_draws

CHOICES = [resolve(label) for label in ("independence", "clayton_0", "clayton_180")]
SHAPE = (4, 500, 3)


def diagnosed(families=1, shift=0.0, diverging=0, repeat=1):
    """Return the diagnosis of four chains of independent draws, with any of these faults.

    `families` are the indicators. `shift` moves the parameter, `diverging` is the number of
    divergences, and `repeat` repeats each draw to lower the ESS.
    """
    theta = np.random.default_rng(0).normal(2, 0.1, SHAPE) + shift
    theta = np.repeat(theta, repeat, axis=1)[:, : SHAPE[1]]
    flags = (np.arange(2000) < diverging).reshape(4, 500)
    groups = edge_draws(STRUCTURE.edges, CHOICES, np.broadcast_to(families, SHAPE), theta)
    groups["sample_stats"] = xr.Dataset({"diverging": (("chain", "draw"), flags)})
    return bv.diagnose(replace(ranks_fit(), _groups={**ranks_fit().contents.groups, **groups}))


def test_an_indicator_constant_in_all_chains_is_certain():
    assert diagnosed(families=[1, 0, 2]).ok


def test_chains_stuck_on_different_families_are_flagged():
    (finding,) = diagnosed(families=np.reshape([1, 1, 2, 2], (4, 1, 1))).findings  # tau is the same
    assert "different families on 'a,b'" in finding


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"shift": np.reshape([0, 0, 0, 0.1], (4, 1, 1))}, "chains disagree"),
        ({"repeat": 8}, "Too few effective draws"),
        ({"diverging": 2}, "2 of 2,000 draws diverged"),
    ],
)
def test_each_fault_is_found(fault, words):
    diagnosis = diagnosed(**fault)
    assert not diagnosis.ok
    assert words in repr(diagnosis)


@pytest.mark.parametrize(("draws", "chains"), [(30, 2), (30, 1), (3, 2)])
def test_fit_warns_when_chains_are_short(draws, chains):
    with pytest.warns(bv.ConvergenceWarning, match="Raise"):
        bv.fit(returns(), families=FAMILIES, draws=draws, tune=20, chains=chains, cores=1, seed=0)
