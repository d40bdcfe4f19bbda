"""Log-densities, h-functions and their derivatives are precise at extreme scores and parameters."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri
from textbook import terms_and_jacobian

from bayesvine import PairCopula
from bayesvine.families.inversion import _from_coordinates
from bayesvine.families.kernels import likelihood_table
from bayesvine.families.registry import resolve
from bayesvine.vines.likelihood import evaluate_pair
from bayesvine.vines.wiring import ONE_EDGE, VineWiring, condition

REFERENCE = pd.read_csv(
    Path(__file__).parents[1] / "reference" / "pair_copulas.csv",
    converters={"params": str, "u1": float, "u2": float},  # to the last digit
)
END = 1e-11  # how near the prior comes to the end of a range
SHAPES = {
    **{name: [()] for name in ("gaussian", "clayton", "gumbel", "frank", "joe")},
    **{name: [(END,), (0.5,), (1 - END,)] for name in ("bb1", "bb6", "bb7")},
    "student": [(2 + END,), (300,)],
    "bb8": [(0.1,), (0.6,), (1 - END,)],
    "tawn": [(0.5, END), (1 - END, 0.5), (0.01, 0.3)],
}
RANGE_ENDS = [
    *[("gumbel", 1), ("joe", 1), ("frank", 0), ("frank", 700), ("frank", -700)],
    *[("student", (0.3, 2)), ("student", (-0.9, 1e9)), ("clayton", 1e-30), ("clayton", 1e3)],
    *[("bb1", (200, 1)), ("bb6", (1, 1)), ("bb7", (1, 200)), ("bb8", (1, 1)), ("bb8", (200, 1))],
    *[("bb8", (3, 1e-9)), ("tawn", (0, 0, 3)), ("tawn", (0, 1, 3)), ("tawn", (1, 1, 100))],
]
POINTS = [(-19.9, -19.5), (19.9, 19.5), (-19.9, 19.9), (0, 0), (0.3, -1.2), (6, 6.01), (2, 12)]
_AXIS = [-20, -19.99, -12, -8, -5, -2, -0.5, 0, 1e-9, 0.5, 2, 5, 8, 12, 19.99, 20]
GRID = np.array(list(product(_AXIS, _AXIS))).T.copy()


def across_the_prior(name):
    family = resolve(name).family
    for tau, shape in product([END, 0.5, 0.99] + [-0.99] * (not family.rotatable), SHAPES[name]):
        yield PairCopula(name, _from_coordinates(family)(tau, *shape))


def kernel(copula, scores, adjoints):
    table = likelihood_table((copula._choice,))
    return evaluate_pair(table[0], np.array(copula.params), scores, adjoints)


def assert_matches_textbook(copula, point, value_tolerance, slope_tolerance):
    exact, exact_slopes = terms_and_jacobian(copula.family, *point, *copula.params)
    runs = [kernel(copula, np.array([point], float).T, row[:, None]) for row in np.eye(3)]
    terms = runs[0][0][:, 0]
    slopes = np.array([[*by_score[:, 0], *by_param] for _, by_param, by_score in runs])
    slopes[1:][abs(terms[1:]) > 20] = 0  # the next edge clips a Gaussian edge's scores
    terms[1:] = terms[1:].clip(-20, 20)
    # A sampler moves a parameter near 0 in proportion to its size.
    scale = np.r_[1, 1, np.minimum(1, 1e4 * np.abs(copula.params))]
    where = f"{copula} at {point}"
    assert_allclose(terms, exact, value_tolerance, value_tolerance, err_msg=where)
    assert_allclose(
        slopes * scale, exact_slopes * scale, slope_tolerance, slope_tolerance, err_msg=where
    )


def assert_finite_and_invertible(copula):
    assert all(np.isfinite(part).all() for part in kernel(copula, GRID, np.ones((3, GRID[0].size))))
    for side in (0, 1):
        params, solved = np.array(copula.params), GRID.copy()
        solved[1 - side] = root = condition(copula._choice, params, GRID, side, invert=True)
        assert np.isfinite(root).all(), copula
        miss = condition(copula._choice, params, solved, side) - GRID[1 - side]
        assert_allclose(miss[abs(root) < 19.999], 0, atol=1e-5, err_msg=str(copula))


@pytest.mark.parametrize("name", SHAPES)
def test_reference_table(name):
    cases = REFERENCE[REFERENCE.family == name].groupby(["rotation", "params"])
    assert len(cases) and set(REFERENCE.family) == set(SHAPES)
    for (rotation, params), rows in cases:
        copula, u = PairCopula(name, np.array(params.split(), float), rotation), rows[["u1", "u2"]]
        assert_allclose(copula.logpdf(u), rows.logpdf, rtol=1e-8, atol=1e-6)
        assert_allclose(copula.hfunc1(u), rows.hfunc1, rtol=0, atol=1e-7)
        assert_allclose(copula.hfunc2(u), rows.hfunc2, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", SHAPES)
def test_values_and_derivatives_across_the_prior(name):
    for copula, point in product(across_the_prior(name), POINTS):
        tabulated = name == "student" and max(map(abs, point)) > 7  # the t tables are coarser there
        assert_matches_textbook(copula, point, *((1e-6, 1e-4) if tabulated else (1e-7, 1e-5)))


@pytest.mark.parametrize("name", SHAPES)
def test_finite_and_invertible_across_the_prior(name):
    for copula in across_the_prior(name):
        assert_finite_and_invertible(copula)


@pytest.mark.parametrize(("name", "params"), RANGE_ENDS, ids=str)
def test_finite_and_invertible_at_the_ends_of_ranges(name, params):
    assert_finite_and_invertible(PairCopula(name, params))


@pytest.mark.parametrize("nu", [2.01, 4, 30, 300])
@pytest.mark.parametrize("point", [(0, 0), (0, 1.3), (-2.5, 0.4), (4, 3.5)], ids=str)
def test_student_derivative_in_nu(nu, point):
    assert_matches_textbook(PairCopula("student", (0.6, nu)), point, 1e-8, 1e-7)


@pytest.mark.parametrize(
    ("copula", "u", "expected"),
    [
        (("gumbel_180", 63.3), (0.002115107, 0.002104631), 8.8943643325),
        (("clayton", 40), (1e-10, 2e-10), -1.6796114063),
        (("gaussian", 0.99), (0.001, 0.999), -943.4455171),
        (("gumbel", 1), (0.3, 0.999), 0),
    ],
)
def test_hard_log_densities(copula, u, expected):
    copula = PairCopula(*copula)
    wiring = VineWiring(ONE_EDGE, (copula._choice,))
    result = wiring.evaluate(np.zeros(1), np.array([copula.params]), ndtri([u]).T, gradient=True)
    assert result.loglik == pytest.approx(expected, rel=1e-10, abs=1e-9)
    assert np.isfinite(result.by_param).all() and np.isfinite(result.by_score).all()


@pytest.mark.parametrize("theta", [0, 1e-12, -1e-12])
def test_frank_passes_smoothly_through_independence(theta):
    scores, adjoints = ndtri([[0.3], [0.2]]), np.eye(3, 1)
    terms, by_param, _ = kernel(PairCopula("frank", theta), scores, adjoints)
    assert_allclose([terms[0, 0], by_param[0]], [0, 0.12], atol=1e-11)
