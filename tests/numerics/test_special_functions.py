"""The polynomial approximations of special functions agree with mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayesvine.numerics import normal, quadrature, student
from bayesvine.numerics.tracing import elementary
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.expression import derivative

SMALL = np.geomspace(1e-25, 0.9, 40)
SIGNED = np.r_[-SMALL, 0, SMALL, np.linspace(-690, 690, 81)]
POSITIVE = np.r_[SMALL, np.geomspace(1, 690, 30)]
SCORES = np.linspace(-19.9, 19.9, 81)

CASES = [
    (elementary.exp, mp.exp, SIGNED, 1e-14),
    (elementary.expm1, mp.expm1, SIGNED, 1e-14),
    (elementary.log, mp.log, np.r_[np.geomspace(1e-30, 1e30, 99), 1 + SMALL, 0.5**0.5], 1e-14),
    (elementary.log1p, mp.log1p, np.r_[-SMALL, POSITIVE], 1e-14),
    (elementary.log1mexp, lambda x: mp.log1p(-mp.exp(x)), -POSITIVE, 1e-14),
    (elementary.log1p_exp, lambda x: mp.log1p(mp.exp(x)), np.r_[SIGNED, 599, 601, 1e4], 1e-14),
    (elementary.mean_decay, lambda x: -mp.expm1(-x) / x, np.r_[POSITIVE, 9.9e-4, 1.01e-3], 1e-11),
    (normal.cdf, mp.ncdf, SCORES, 1e-11),
    (normal.survival, lambda z: mp.ncdf(-z), SCORES, 1e-11),
    (normal.log_cdf, lambda z: mp.log(mp.ncdf(z)), SCORES, 1e-11),
    (normal.log_survival, lambda z: mp.log(mp.ncdf(-z)), SCORES, 1e-11),
]


def with_derivative(function):
    return vectorize(lambda x: (function(x), derivative(function(x), x)))


@pytest.mark.parametrize("case", range(len(CASES)))
def test_value_and_slope_have_relative_precision(case):
    ours, exact, points, tolerance = CASES[case]
    # A slope must show beside a value near 1: it falls to 1e-88 for scores, and else to 1e-300.
    with mp.workdps(160 if points is SCORES else 380):
        expected = [[float(mp.diff(exact, x, n, h=1e-40)) for x in points] for n in (0, 1)]
    assert_allclose(with_derivative(ours)(points), expected, rtol=tolerance)


def test_elementary_functions_outside_their_range():
    assert_allclose(vectorize(elementary.exp)([-1e9, 1e9]), np.exp([-700, 700]), rtol=1e-13)
    assert np.isnan(vectorize(elementary.log)([-1.0, np.nan])).all()
    assert_allclose(with_derivative(elementary.mean_decay)([0.0]), [[1], [-0.5]])


def test_scores_invert_probabilities_in_both_tails():
    log_p = special.log_ndtr(SCORES)
    score, slope = with_derivative(normal.score_of_log)(log_p)
    assert_allclose(score, SCORES, atol=1e-11)
    assert_allclose(slope, np.exp(log_p - stats.norm.logpdf(SCORES)), rtol=1e-9)
    odds = 3 * special.ndtr([SCORES, -SCORES])
    assert_allclose(vectorize(normal.score_of_odds)(*odds), SCORES, atol=1e-11)


def test_scores_stop_at_twenty():
    assert_allclose(with_derivative(normal.score_of_log)([-1e4, 0.0]), [[-20, 20], [0, 0]])
    assert normal.to_scores(np.array([0.0, 1.0])).tolist() == [-20, 20]
    low, high = normal.to_uniforms(np.array([-np.inf, np.inf]))
    assert 0 < low < high < 1


@pytest.mark.parametrize("nu", [2, 2.01, 3.3, 8, 50, 1e4])
def test_student_quantile_and_score(nu):
    z = np.linspace(0.05, 19.95, 200)
    ratio = special.betaincinv(nu / 2, 0.5, 2 * special.ndtr(-z))
    exact = np.where(z < 5, -special.stdtrit(nu, special.ndtr(-z)), np.sqrt(nu / ratio - nu))
    _, term = vectorize(student.quantile)(-z, nu)
    tolerance = np.where(z < 7, 1e-9, 1e-7)
    assert (abs(np.sqrt(term / np.log1p(exact**2 / nu)) - 1) < tolerance).all()
    assert (abs(vectorize(student.score)(-exact, nu) / -z - 1) < tolerance).all()
    peak = stats.t.logpdf(0, nu) - stats.norm.logpdf(0)
    assert vectorize(student.log_peak_ratio)(nu) == pytest.approx(peak, abs=1e-11)


def test_quadrature_rules():
    t, complement, weights = quadrature.tanh_sinh()
    assert weights @ (t * complement) ** -0.5 == pytest.approx(np.pi, abs=1e-12)
    points, weights = quadrature.gauss_legendre(4)
    assert weights @ points**7 == pytest.approx(1 / 8, abs=1e-14)
    points, weights = quadrature.normal_grid(101)
    assert weights @ np.cos(points) == pytest.approx(np.exp(-0.5), abs=1e-9)
