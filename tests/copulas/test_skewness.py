"""The bend that makes a skewed posterior nearly normal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayesvine.copulas.vine.skewness import DISTANCES, bent, fitted_bends


@pytest.mark.parametrize("skew", [-1.2, 0.3, 1.2])
@pytest.mark.parametrize("weight", [-0.6, 0.0, 0.6])
def test_a_bend_rises_and_has_the_slopes_that_it_reports(skew, weight):
    xi = np.linspace(-12, 12, 97)
    below, at, above = (np.array([bent(x + h, skew, weight) for x in xi]) for h in (-1e-6, 0, 1e-6))
    assert (at[:, 1] > 0).all()
    assert_allclose(at[:, 1], (above - below)[:, 0] / 2e-6, rtol=1e-6)
    assert_allclose(at[:, 2], np.log(above[:, 1] / below[:, 1]) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("shape", [1.0, 3.0, 1e6])
def test_the_log_of_a_gamma_variable_is_bent_to_normal_quantiles(shape):
    offsets = np.array([-DISTANCES, DISTANCES]) / np.sqrt(shape)  # from the mode, log(shape)
    bends = fitted_bends(shape * (np.expm1(offsets) - offsets)[None])
    xi = np.linspace(-2.3, 2.3, 11)  # the range of the quantiles that are matched
    along = bends.shifts + bends.scales * [bent(x, *bends.shapes[0])[0] for x in xi]
    scores = special.ndtri(special.gammainc(shape, shape * np.exp(along / np.sqrt(shape))))
    assert_allclose(scores, xi, atol=0.15)
