"""The repair of a curvature that is not positive."""

import numba
import numpy as np
import pytest
from scipy import linalg

from bayesvine.numerics.curvature import made_positive, whitened_floor

CURVATURES = np.array([-3.0, -0.1, 0.0, 0.2, 0.5, 7.0])


def test_a_negative_curvature_is_reflected_or_floored():
    assert made_positive(CURVATURES, 0.5).tolist() == [3, 0.5, 0.5, 0.5, 0.5, 7]
    assert made_positive(CURVATURES, 0.5, reflect=False).tolist() == [0.5] * 5 + [7]


def test_reflected_eigenvalues_give_the_positive_factor_of_the_polar_decomposition():
    matrix = np.random.default_rng(0).normal(size=(6, 6))
    matrix += matrix.T
    values, vectors = np.linalg.eigh(matrix)
    assert values[0] < 0
    repaired = vectors * made_positive(values, 0.0) @ vectors.T
    np.testing.assert_allclose(repaired, linalg.polar(matrix)[1], atol=1e-12)


def test_compiled_code_repairs_one_number_alike():
    compiled = numba.njit(lambda pivot: made_positive(pivot, 0.5))
    assert list(map(compiled, CURVATURES)) == made_positive(CURVATURES, 0.5).tolist()


@pytest.mark.parametrize(
    ("curvatures", "floor"),
    [([], 0.02), ([-1e6, 1], 0.02), ([1, 4000], 0.005), ([1, 1e9], 0.002)],
)
def test_the_floor_falls_beside_a_narrow_ridge(curvatures, floor):
    assert whitened_floor(np.array(curvatures, dtype=float)) == pytest.approx(floor)
