"""The basis, the ranking and the tilt's posterior, against dense computations."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from bayesvine.correction.basis import LEVELS, Basis
from bayesvine.correction.summaries import Ranking, WeightedSums
from bayesvine.correction.tilt import SAMPLE_SHARE, Tilt
from bayesvine.numerics.sampling.importance import systematic_counts

RNG = np.random.default_rng(0)


def levels_of(scores):
    return (LEVELS * special.ndtr(scores / 1.7)).astype(np.uint8)


def dense(basis, levels):
    """Return every function at every point, one function at a time."""
    return np.array([basis.at(basis.tables(unit), levels) for unit in np.eye(basis.size)])


def test_a_pairs_prior_covariance_is_the_sum_of_its_products_of_cosines():
    levels = RNG.integers(LEVELS, size=(2, 30), dtype=np.uint8)

    def wave(k, j):
        return np.sqrt(2) * np.cos(k * np.pi * (levels[j] + 0.5) / LEVELS) / k

    frequencies = range(1, 15)
    functions = [0.5 * wave(k, j) for j in (0, 1) for k in frequencies]
    pairs = [(k, m) for k, m in product(frequencies, repeat=2) if k * m <= 28]
    functions = np.array(functions + [0.6 * wave(k, 0) * wave(m, 1) for k, m in pairs])
    ours = dense(Basis.of(2), levels)
    assert_allclose(ours.T @ ours, functions.T @ functions, atol=1e-4)


@pytest.mark.parametrize("summaries", [1, 3, 5])
def test_totals_and_covariances_are_those_of_the_functions(summaries):
    basis = Basis.of(summaries)
    levels = RNG.integers(LEVELS, size=(summaries, 200), dtype=np.uint8)
    weights = RNG.dirichlet(np.ones(200))
    functions = dense(basis, levels)
    assert_allclose(basis.totals(levels, weights), functions @ weights, atol=1e-5)
    expected = np.cov(functions, aweights=weights, bias=True)
    assert_allclose(basis.covariance(levels, weights), expected, atol=1e-5)


@pytest.mark.parametrize("summaries", range(2, 13))
def test_every_pair_has_functions_however_many_the_summaries(summaries):
    basis = Basis.of(summaries)
    assert {tuple(subset) for subset, _ in basis.subsets} >= set(combinations(range(summaries), 2))
    assert basis.size <= 900


def test_tied_values_share_a_level_and_values_beyond_the_sample_take_the_last():
    sample = np.r_[np.zeros(60), np.arange(1.0, 141)]
    ranking = Ranking.of(sample, np.ones(200))
    levels = ranking(sample)
    assert len(set(levels[:60])) == 1 and levels[60] > levels[0]
    assert (np.diff(levels.astype(int)) >= 0).all()
    assert ranking(np.array([-5.0, 1e9])).tolist() == [levels[0], levels[-1]]
    # Sixty rows show the chance of a zero well. One row shows nothing of what lies beyond it.
    assert ranking.visibility[levels[[0, 100, -1]]].tolist() == [1, 1, 0]


def test_a_weighted_sum_is_one_summary_whatever_its_sign_and_scale():
    weights = np.array([[0.3, -0.7, 0.0]])
    assert WeightedSums.of((0, 1, 2), weights) == WeightedSums.of((0, 1, 2), -17 * weights)


@pytest.fixture(scope="module")
def fitted():
    """A tilt from independent normals toward a sample of 300 correlated ones."""
    rng = np.random.default_rng(1)
    pool = levels_of(rng.normal(size=(2, 20_000)))
    sample = levels_of(rng.multivariate_normal([0, 0.2], [[1, 0.5], [0.5, 1]], 300).T)
    return Tilt.fitted(Basis.of(2), pool, sample, np.ones(300)), pool, sample


def test_the_mode_and_the_precision_are_those_of_the_exponential_family(fitted):
    tilt, pool, sample = fitted
    functions = dense(Basis.of(2), np.hstack([pool, sample]))
    carrier = np.r_[np.full(20_000, (1 - SAMPLE_SHARE) / 20_000), np.full(300, SAMPLE_SHARE / 300)]
    observed = functions[:, -300:].sum(axis=1)

    def loss(beta):
        tilted = beta @ functions + np.log(carrier)
        value = 300 * special.logsumexp(tilted) - observed @ beta + beta @ beta / 2
        return value, 300 * functions @ special.softmax(tilted) - observed + beta

    best = optimize.minimize(loss, np.zeros(len(functions)), jac=True, method="L-BFGS-B")
    assert 0 <= loss(tilt.mode)[0] - best.fun + 1e-4 < 0.03
    masses = special.softmax(best.x @ functions + np.log(carrier))
    precision = np.eye(len(functions)) + 300 * np.cov(functions, aweights=masses, bias=True)
    assert_allclose(np.linalg.eigvalsh(tilt.precision), np.linalg.eigvalsh(precision), rtol=0.1)


def test_the_random_tilts_average_to_the_mode_even_where_the_sample_is_sparse(fitted):
    tilt, pool, _ = fitted
    functions = dense(Basis.of(2), pool)
    in_corner = (pool[0] >= 34) & (pool[1] < 14)  # the sample's correlation makes this one rare
    covariance = np.linalg.inv(tilt.precision)
    errors = np.random.default_rng(2).multivariate_normal(0 * tilt.mean, covariance, 600)

    def chance(coefficients):
        return (special.softmax(coefficients @ functions, axis=-1) @ in_corner).mean()

    assert chance(tilt.mean + errors) == pytest.approx(chance(tilt.mode), rel=0.06)
    assert chance(tilt.mode + errors) > 1.1 * chance(tilt.mode)


def test_the_error_has_the_posterior_covariance(fitted):
    tilt, _, sample = fitted
    functions = dense(Basis.of(2), sample)
    by_row = functions - functions.mean(axis=1, keepdims=True)
    root = tilt.error(np.hstack([by_row, np.eye(len(functions))]))
    assert_allclose(root @ root.T, np.linalg.inv(tilt.precision), atol=1e-4)


def test_undoing_leaves_the_share_of_a_deviation_that_the_sample_cannot_see(fitted):
    tilt = fitted[0]
    information = tilt.precision - np.eye(len(tilt.mean))
    # A change in the coefficients changes the expected totals by the information times itself.
    left = np.eye(len(information)) + information @ tilt.undoing(np.eye(len(information)))
    assert_allclose(left @ left.T, np.linalg.inv(tilt.precision), atol=1e-4)


def test_systematic_counts_are_unbiased_and_within_one_of_their_due():
    weights = RNG.exponential(size=50)
    due = 20 * weights / weights.sum()
    counts = np.array([systematic_counts(weights, 20, u) for u in (np.arange(500) + 0.5) / 500])
    assert (counts.sum(axis=1) == 20).all()
    assert np.abs(counts - due).max() < 1
    assert_allclose(counts.mean(axis=0), due, atol=0.003)
