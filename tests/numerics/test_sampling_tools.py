import math

import numpy as np
import pytest
from scipy import special

from bayesvine.numerics.interpolation import interpolate
from bayesvine.numerics.sampling.importance import Band, shifted
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.numerics.sums import dot, total


@pytest.mark.parametrize("size", [0, 1, 7, 5000])
def test_interpolation_matches_numpy(size):
    rng = np.random.default_rng(size)
    knots, values = np.sort(rng.standard_t(3, 200)), rng.normal(size=200)
    points = np.r_[3 * rng.standard_t(3, size), knots[:size], [np.nan, np.inf, -np.inf][:size]]
    expected = np.interp(points, knots, values)
    np.testing.assert_allclose(interpolate(points, knots, values), expected, atol=1e-12)


@pytest.mark.parametrize("band", [None, Band(2.3, 0.25)])
def test_moved_noise_is_weighted_back_to_the_normal_law(band):
    direction = np.array([0.6, -0.8])
    noise, masses = shifted(sobol_scores(2, 2**15, np.random.default_rng(0)), 2.7 * direction, band)
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    assert masses @ (direction @ noise > 2.3) == pytest.approx(special.ndtr(-2.3), rel=0.01)
    assert masses @ noise[0] ** 2 == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("size", [0, 1, 7, 8, 9, 1003])
def test_vectorised_sums_match_exact_ones(size):
    one, other = np.random.default_rng(size).normal(size=(2, size + 3))
    one = one[3:]  # shorter than the other, and not aligned
    assert total(one) == pytest.approx(math.fsum(one), abs=1e-12)
    assert dot(one, other) == dot(other, one)
    assert dot(one, other) == pytest.approx(math.fsum(one * other[:size]), abs=1e-12)
