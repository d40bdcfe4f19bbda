"""Small data sets and quick fits that many tests share."""

import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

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


def uniforms(n=300, seed=0):
    return pd.DataFrame(TRUTH.sample(n, seed=seed), columns=NAMES)


def returns(n=300, seed=0):
    return special.ndtri(uniforms(n, seed)) * np.array([0.01, 0.02, 0.015])


@cache
def ranks_fit():
    return quick_fit(returns(), structure=STRUCTURE, families=FAMILIES, draws=200)
