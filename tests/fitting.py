"""Small data sets and quick fits that many tests share."""

import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesvine as bv

NAMES = ["a", "b", "c"]
STRUCTURE = bv.Structure.dvine(NAMES)
TRUTH = bv.Vine(
    STRUCTURE,
    {
        "a,b": bv.PairCopula("clayton", 2.0),
        "b,c": bv.PairCopula("gumbel", 1.7, rotation=90),
        "a,c|b": bv.PairCopula("gaussian", 0.3),
    },
)
FAMILIES = ["independence", "gaussian", "clayton", "gumbel"]
REFERENCE_PRIORS = bv.Priors(nu=stats.gamma(2, loc=2, scale=10))
"""Those under which exact_posteriors.json was computed."""


@contextmanager
def short_chains():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        yield


def quick_fit(data, **options):
    """Too short to pass `diagnose`, which these tests do not ask of it."""
    defaults = {"draws": 60, "tune": 60, "chains": 2, "cores": 1, "seed": 0, "progressbar": False}
    with short_chains():
        return bv.fit(data, **defaults | options)


def saved_and_loaded(fitted):
    with TemporaryDirectory() as folder:
        fitted.save(Path(folder) / "fit.nc")
        return bv.load(Path(folder) / "fit.nc")


def uniforms(n=300, seed=0):
    return pd.DataFrame(TRUTH.sample(n, seed=seed), columns=NAMES)


def returns(n=300, seed=0):
    return special.ndtri(uniforms(n, seed)) * np.array([0.01, 0.02, 0.015])


@cache
def ranks_fit(**options):
    return quick_fit(returns(), structure=STRUCTURE, families=FAMILIES, draws=200, **options)


@cache
def normal_fit():
    return quick_fit(returns(), margins="normal", structure=STRUCTURE, families=["gaussian"])


def laws(post):
    """Each draw's mean vector and covariance matrix."""
    draws = post.idata["posterior"]
    ab, bc, partial = np.moveaxis(draws["params"].values[..., 0], 2, 0)
    ac, one = ab * bc + partial * np.sqrt((1 - ab**2) * (1 - bc**2)), np.ones_like(ab)
    correlation = np.moveaxis([[one, ab, ac], [ab, one, bc], [ac, bc, one]], [0, 1], [2, 3])
    sigma = draws["sigma"].values
    return draws["mu"].values, correlation * sigma[..., None] * sigma[..., None, :]


def within_reported_error(result, exact):
    error = result.attrs["simulation_error"]
    assert (np.abs(result.values - exact) <= 5 * error + 1e-7).all()
    assert (error < 0.2 * result.std(("chain", "draw")) + 1e-7).all()
