"""Finite differences in groups of coordinates give the same curvature as one at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvine as bv
from bayesvine.copulas.vine.couplings import _gradient_changes
from bayesvine.numerics.differences import hessian_of, separable_groups


@pytest.fixture(scope="module", params=["pseudo", "normal"])
def model(request):
    walk = np.random.default_rng(0).standard_t(5, size=(150, 14)).cumsum(axis=1)
    table = pd.DataFrame(walk[:, 2:] - walk[:, :-2]).add_prefix("x")
    options = {"families": ["gaussian", "student"], "truncation": 2}
    return bv.VineModel(table, margins=request.param, **options)._first_guess


def test_the_sparse_curvature_is_the_full_one(model):
    position = model.position(model.mode)
    every = np.arange(len(position))
    dense = np.ones((len(every), len(every)), bool)
    full = hessian_of(lambda at: model.loss(at)[1], position, every, dense)
    assert_allclose(model.hessian(model.mode, every), full, atol=1e-8)
    assert len(separable_groups(model.interactions(every, every))) < 0.8 * len(every)


def test_families_changed_together_change_the_gradient_as_each_does_alone(model):
    position, dense = model.position(model.mode), model.precision[0]
    slope = model.loss(position)[1][dense]
    candidates = [np.arange(2)] * len(model.copula.fits)
    for edge, changes in enumerate(_gradient_changes(model.copula, model, candidates, slope)):
        for family, change in enumerate(changes):
            families = np.where(np.arange(len(candidates)) == edge, family, model.mode["family"])
            assert_allclose(
                change, model.loss(position, family=families)[1][dense] - slope, atol=1e-8
            )
