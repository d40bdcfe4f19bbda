"""Modes and evidence of one edge, against SciPy's optimiser and quadrature."""

import numpy as np
import pytest
from random_vines import LABELS, MODERATE, random_pair
from scipy import optimize, special, stats

from bayesvine import PairCopula, Structure, Vine
from bayesvine.edge_fits.laplace import EdgePrior, fit_edge
from bayesvine.families.coordinates import tabulate_prior
from bayesvine.families.inversion import _from_coordinates
from bayesvine.families.registry import resolve
from bayesvine.vines.wiring import ONE_EDGE, VineWiring


def fitted(labels, u, log_weights=None):
    wiring = VineWiring(ONE_EDGE, tuple(map(resolve, labels)))
    tables = np.stack([tabulate_prior(choice, {}, wiring.width) for choice in wiring.choices])
    prior = EdgePrior(np.zeros(len(labels)) if log_weights is None else log_weights, tables)
    return wiring, fit_edge(wiring, prior, special.ndtri(u.T))


def copula_at(label, x):
    """Return the copula at standard normal coordinates, by the prior's exact quantiles."""
    choice = resolve(label)
    laws = list(choice.family._coordinates().values())
    if choice.family.rotatable:
        laws[0], x = stats.uniform(0, 0.99), np.r_[choice.sign * x[0], x[1:]]
    coordinates = [law.ppf(p) for law, p in zip(laws, special.ndtr(x), strict=True)]
    return PairCopula(label, _from_coordinates(choice.family)(*coordinates))


def assert_at_the_mode(fit, loglik):
    best = optimize.minimize(lambda x: x @ x / 2 - loglik(x), fit.modes[0] + 0.05, method="SLSQP")
    assert fit.heights[0] == pytest.approx(-best.fun, abs=0.01)
    assert np.linalg.norm((fit.modes[0] - best.x) @ fit.factors[0]) < 0.1  # standard deviations


@pytest.mark.parametrize("label", [*list(MODERATE)[1:], "gumbel_90", "bb1_270"])
def test_the_mode_is_scipys(label):
    u = random_pair(np.random.default_rng(0), label).sample(500, seed=1)
    wiring, fit = fitted([label], u)
    assert_at_the_mode(fit, lambda x: copula_at(label, x).logpdf(u).sum())
    expected = copula_at(label, fit.modes[0]).params
    assert fit.parameters(wiring, 0) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("label", ["gaussian", "frank", "clayton_90", "joe_180", "student", "bb1"])
def test_the_evidence_is_the_integral(label):
    u = random_pair(np.random.default_rng(0), label).sample(800, seed=1)
    _, fit = fitted([label, "independence", "tawn"], u)
    size = resolve(label).size
    spread = np.linalg.inv(fit.factors[0, :size, :size])
    steps = np.stack(np.meshgrid(*[np.linspace(-5, 5, 11)] * size), -1).reshape(-1, size)
    grid = (fit.modes[0, :size] + steps @ spread).clip(-7, 7)
    heights = [copula_at(label, x).logpdf(u).sum() + stats.norm.logpdf(x).sum() for x in grid]
    integral = special.logsumexp(heights) + np.log(np.linalg.det(spread))
    assert fit.log_evidence[:2] == pytest.approx([integral, 0], abs=0.05 * size)


@pytest.mark.parametrize(("tau", "n"), [(0.0, 10), (0.0, 2000), (-0.6, 300), (0.985, 300)])
def test_every_family_gets_a_finite_fit_whatever_the_data(tau, n):
    _, fit = fitted(LABELS, PairCopula.from_tau("gaussian", tau).sample(n, seed=1))
    assert np.isfinite(fit.modes).all() and np.isfinite(fit.factors).all()
    assert (fit.heights > -25).all()  # the far end of the prior, near independence, gives -18
    if tau:
        assert LABELS[fit.best] in ("gaussian", "student")


def test_prior_weights_enter_the_probabilities():
    u = PairCopula("gumbel", 2).sample(100, seed=1)
    _, fit = fitted(["gumbel", "frank", "joe"], u, np.array([-np.inf, np.log(0.2), np.log(0.8)]))
    weights = np.array([0, 0.2, 0.8]) * np.exp(fit.log_evidence)
    assert np.exp(fit.log_probabilities) == pytest.approx(weights / weights.sum())
    assert fit.best == weights.argmax()


def test_a_refit_counts_the_later_trees():
    def vine(first):
        rest = [PairCopula("gumbel", 2), PairCopula("gumbel", 4)]
        return Vine(Structure.dvine(list("abc")), [first, *rest])

    truth = vine(PairCopula("gumbel", 1.5))
    u = truth.sample(200, seed=1)
    _, fit = fitted(["gumbel"], u[:, :2])
    _, family_indices, params = truth._compiled
    wiring = VineWiring.as_matrix(truth.structure, (resolve("gumbel"),))
    refit = fit.refitted(
        wiring,
        np.zeros_like(family_indices),
        params,
        special.ndtri(u.T),
        np.array([0]),
        np.ones(len(u)),
    )
    assert_at_the_mode(refit, lambda x: vine(copula_at("gumbel", x)).logpdf(u).sum())
