"""The likelihood of rows whose cells are intervals, against cdfs and pyvinecopulib."""

from itertools import product

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.families.registry import resolve
from bayesvine.vines.at_parameters import VineAtParameters, implied_correlations
from bayesvine.vines.cells.intervals import UNKNOWN, Intervals, SpreadPoints
from bayesvine.vines.wiring import ONE_EDGE, VineWiring

COPULAS = [
    bv.PairCopula("gaussian", 0.6),
    bv.PairCopula("student", (-0.4, 5)),
    bv.PairCopula("clayton", 1.5, rotation=90),
    bv.PairCopula("gumbel", 1.8),
    bv.PairCopula("frank", 4.0),
    bv.PairCopula("bb1", (0.4, 1.3), rotation=180),
    bv.PairCopula("tawn", (0.5, 0.9, 2.0), rotation=270),
    bv.PairCopula("independence"),
]
CHOICES = tuple(copula._choice for copula in COPULAS)
PARAMS = np.array([[*copula.params, np.nan, np.nan, np.nan][:3] for copula in COPULAS])
CUTS = np.array([-20, -0.9, 0.2, 1.4, 20])


def levels(scores):
    """Return the ends of the interval between `CUTS` in which each score lies."""
    level = np.searchsorted(CUTS, scores)
    return np.stack([CUTS[level - 1], CUTS[level]], axis=-2)


def mixed_cells(rng, d, n):
    """Return the ends of cells, each of which is exact, a level or missing, at random."""
    scores = rng.standard_normal((d, n))
    kind = rng.integers(3, size=(d, 1, n))
    return np.select([kind == 0, kind == 1], [scores[:, None], levels(scores)], UNKNOWN)


def random_vine(rng, d):
    structure = bv.Structure.random(list("abcde")[:d], seed=rng)
    family_indices = rng.integers(len(COPULAS), size=len(structure.edges))
    return VineAtParameters(
        VineWiring.as_labelled(structure, CHOICES), family_indices, PARAMS[family_indices]
    )


@pytest.mark.parametrize("kinds", ["dd", "dc", "cd"])
@pytest.mark.parametrize("code", range(7), ids=lambda code: CHOICES[code].label)
def test_pair_likelihoods_match_pyvinecopulib(code, kinds):
    u = COPULAS[code].sample(60, seed=code)
    scores = special.ndtri(np.asarray(u).T)
    ends = np.where([[[kind == "d"]] for kind in kinds], levels(scores), scores[:, None])
    vine = bv.Vine(bv.Structure.dvine(["a", "b"]), [COPULAS[code]]).to_pyvinecopulib()
    vine.var_types = list(kinds)
    theirs = vine.pdf(np.asfortranarray(special.ndtr(np.vstack([ends[:, 1], ends[:, 0]]).T)))
    ours = VineAtParameters(VineWiring(ONE_EDGE, CHOICES), np.array([code]), PARAMS[[code]])
    assert isinstance(vine, pv.Vinecop)
    assert_allclose(ours.log_probability(Intervals.of(ends, 32)), np.log(theirs), atol=2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_gaussian_vines_match_the_multivariate_normal(seed):
    rng = np.random.default_rng(seed)
    structure = bv.Structure.random(list("abcd"), seed=rng)
    partials = rng.uniform(-0.5, 0.6, 6)
    wiring = VineWiring.as_labelled(structure, (resolve("gaussian"),))
    ends = mixed_cells(rng, 4, 12)
    ours = VineAtParameters(wiring, np.zeros(6, int), partials[:, None]).log_probability(
        Intervals.of(ends, 256)
    )

    matrix = implied_correlations(structure, structure._pairs, partials)
    for (low, high), found in zip(ends.T, ours, strict=True):
        exact, box = low == high, low != high
        slopes = np.linalg.solve(matrix[np.ix_(exact, exact)], matrix[np.ix_(exact, box)]).T
        expected = 0.0
        if exact.any():
            expected += stats.multivariate_normal(cov=matrix[np.ix_(exact, exact)]).logpdf(
                low[exact]
            )
            expected -= stats.norm.logpdf(low[exact]).sum()
        if box.any():
            left = matrix[np.ix_(box, box)] - slopes @ matrix[np.ix_(exact, box)]
            law = stats.multivariate_normal(slopes @ low[exact], left, seed=0)
            expected += np.log(law.cdf(high[box], lower_limit=low[box]))
            expected -= np.log(special.ndtr(high[box]) - special.ndtr(low[box])).sum()
        assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_chances_of_all_rows_are_those_of_simulation(seed):
    rng = np.random.default_rng(seed)
    vine = random_vine(rng, 3)
    ends = levels(np.array(list(product([-1, 0, 1, 2], repeat=3))).T)
    margins = np.diff(special.ndtr(ends), axis=1).prod(axis=0)[0]
    chances = margins * np.exp(vine.log_probability(Intervals.of(ends, 256)))
    simulated = np.histogramdd(vine.scores(rng.standard_normal((3, 200_000))).T, [CUTS] * 3)[0]
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    assert_allclose(chances, simulated.ravel() / 200_000, atol=0.003)


def test_points_that_ignore_the_copula_give_the_same_probabilities():
    copula = bv.ArchimedeanCopula("gumbel", 1.5, ["a", "b", "c"])
    ends = levels(np.array(list(product([-1, 0, 1, 2], repeat=3))).T)
    spread = SpreadPoints.of(
        Intervals.of(ends, 128), lambda z: copula.logpdf(special.ndtr(z.T).clip(0, 1 - 1e-16))
    )
    corners = special.ndtr(np.array(list(product(CUTS, repeat=3))))
    cdf = np.exp(-(((-np.log(corners)) ** 1.5).sum(axis=1) ** (1 / 1.5))).reshape(5, 5, 5)
    exact = np.diff(np.diff(np.diff(cdf, axis=0), axis=1), axis=2).ravel()
    margins = np.diff(special.ndtr(ends), axis=1).prod(axis=0)[0]
    assert_allclose(margins * np.exp(spread.by_row), exact, atol=0.004)


@pytest.mark.parametrize("seed", range(8))
def test_gradients_match_differences(seed):
    rng = np.random.default_rng(seed)
    vine = random_vine(rng, 4)
    ends = np.tile(mixed_cells(rng, 4, 15), 2)  # equal rows are merged
    intervals, weights = Intervals.of(ends), rng.random(30)

    def evaluate(params, moved, gradient=False):
        rows = ends[:, 0], weights, intervals.moved(moved)
        return vine.wiring.evaluate(vine.family_indices, params, *rows, gradient=gradient)

    found = evaluate(vine.params, ends, True)
    assert found.loglik == pytest.approx(found.log_density @ weights)
    by_param = 1e-6 * rng.standard_normal(vine.params.shape)
    by_end = 1e-6 * np.sin(3 * ends) * (np.abs(ends) < 20)
    up, down = (evaluate(vine.params + s * by_param, ends + s * by_end).loglik for s in (1, -1))
    expected = np.vdot(found.by_param, by_param) + np.vdot(found.by_end, by_end)
    assert (up - down) / 2 == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_spline_gives_the_probabilities_of_its_cdf():
    """The kernel fills a spline's table once, for both the density and the h-functions."""
    spline = resolve("spline")
    params = np.random.default_rng(0).normal(0, 0.5, spline.size)
    params[:2] = 1.0
    copula = bv.PairCopula("spline", params)
    vine = VineAtParameters(VineWiring(ONE_EDGE, (spline,)), np.zeros(1, int), params[None])
    ends = levels(np.array(list(product([-1, 0, 1, 2], repeat=2))).T)
    margins = np.diff(special.ndtr(ends), axis=1).prod(axis=0)[0]
    cdf = copula.cdf(special.ndtr(list(product(CUTS, repeat=2)))).reshape(5, 5)
    exact = np.diff(np.diff(cdf, axis=0), axis=1).ravel()
    assert np.abs(exact - margins).max() > 0.01
    found = margins * np.exp(vine.log_probability(Intervals.of(ends, 256)))
    assert_allclose(found, exact, atol=2e-4)


def test_completed_scores_have_the_conditional_law():
    n, rho = 20_000, 0.7
    ends = np.stack([np.full((2, n), 1.5), np.tile(UNKNOWN, n), np.tile([[0.0], [20]], n)])
    wiring = VineWiring.as_labelled(bv.Structure.dvine(list("abc")), (resolve("gaussian"),))
    vine = VineAtParameters(wiring, np.zeros(3, int), np.array([[rho], [-rho], [0.0]]))
    rng = np.random.default_rng(0)
    completed = vine.completed(Intervals.of(ends, 32), rng)

    b = 1.5 * rho + np.sqrt(1 - rho**2) * rng.standard_normal(400_000)
    c = -rho * b + np.sqrt(1 - rho**2) * rng.standard_normal(len(b))
    assert (completed[0] == 1.5).all()
    assert_allclose(completed[1:].mean(axis=1), [b[c > 0].mean(), c[c > 0].mean()], atol=0.015)
    assert_allclose(np.cov(completed[1:]), np.cov(b[c > 0], c[c > 0]), atol=0.015)
