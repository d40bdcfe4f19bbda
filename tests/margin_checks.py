"""The checks that every kind of margin must pass.

Each function in `CHECKS` takes a `MarginCase`, and raises an AssertionError if the margin fails.
"""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from bayesvine.margins.alone import log_posterior_alone
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.collection import Margins
from bayesvine.margins.gaps import with_gaps
from bayesvine.margins.registry import restore_margin
from bayesvine.margins.uniform import Uniform
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.quadrature import gauss_legendre
from bayesvine.vines.cells.intervals import as_ends


@dataclass(frozen=True)
class MarginCase:
    """A margin of a column without gaps, and what the checks need to know about it.

    Attributes
    ----------
    block : MarginBlock
        The margin.
    table : ndarray, optional
        The table by column and row, if the margin reads other columns. Its first row must not be
        censored.
    given_params : dict, optional
        The parameters, if the margin does not draw them itself.
    has_exact_gradient : bool
        False if the margin finds its own gradient by differences.
    """

    block: MarginBlock
    table: np.ndarray | None = None
    given_params: dict | None = None
    has_exact_gradient: bool = True

    @cached_property
    def eta(self):
        return 0.5 * np.random.default_rng(0).standard_normal(self.block.size)

    @cached_property
    def params(self):
        errors = np.full((1, len(self.block.influence)), 0.3)
        draws = self.block.parameters(self.eta[None], errors)
        return self.given_params or {name: float(draw) for name, (draw,) in draws.items()}


def check_traits(case):
    block, traits = case.block, case.block.traits
    n = len(block.values)
    cells, slopes = block.linearisation
    observed, log_density = block.observed(case.params)
    assert cells.shape == observed.shape == ((2, n) if traits.has_intervals else (n,))
    lower, upper = as_ends(observed)
    assert (lower <= upper).all()
    assert (lower < upper).any() == traits.has_intervals
    assert slopes is None or slopes.shape == (block.size, *cells.shape)
    assert block.influence.shape[1] == n
    assert log_density is None or not traits.is_ranked
    assert traits.is_ranked or not traits.has_latent_ranks
    assert block.size or not traits.stands_alone

    law = block.at_parameters(case.params)
    assert bool(law.predictors) == traits.has_covariates
    if not traits.has_covariates and not traits.is_censored:
        if case.table is not None:
            law = law.with_observed_covariates(case.table[:, :2])
        moves = law.after(np.sort(block.values)[:2]).moments(1) != law.moments(1)
        assert moves == traits.has_filter


def check_gradient(case):
    """The margin stands beside a column with a gap, as it may in a model."""
    n = len(case.block.values)
    partner = with_gaps(Uniform(np.full(n - 1, 0.5)), np.arange(n) > 0)
    margins = Margins([partner, case.block])
    by_cell = np.random.default_rng(1).standard_normal(margins.cells.shape)
    by_cell *= np.abs(margins.cells) < MAX_SCORE  # constant ends would only add rounding error

    def value(eta):
        cells, log_density, _ = margins.forward(eta)
        return np.vdot(cells, by_cell) + log_density

    step = 1e-6 if case.has_exact_gradient else 1e-4
    tolerance = {"rtol": 1e-4, "atol": 1e-5} if case.has_exact_gradient else {"atol": 5e-3}
    steps = step * np.eye(margins.size)
    expected = [(value(case.eta + h) - value(case.eta - h)) / (2 * step) for h in steps]
    found = margins.backward(case.eta, margins.forward(case.eta)[2], by_cell)
    assert_allclose(found, expected, **tolerance)


def check_cells_follow_the_parameters(case):
    block = case.block
    cells, slopes = block.linearisation
    assert_allclose(block.evaluate(np.zeros(block.size))[0], cells, atol=1e-9)
    moved, _, gradient = block.evaluate(case.eta)
    assert_allclose(Margins([block]).forward(case.eta)[0][0], moved, atol=1e-12)
    if slopes is None and not block.traits.is_ranked:  # ranks are observed at expected scores
        assert_allclose(block.observed(case.params)[0], moved, atol=1e-9)
    if slopes is not None:
        expected = [np.vdot(slope, cells) for slope in slopes] - case.eta
        assert_allclose(gradient(cells), expected, atol=1e-9)


def check_posterior_alone(case):
    block = case.block
    if not block.traits.stands_alone:
        return
    cells, log_density, gradient = block.evaluate(case.eta)
    found = log_posterior_alone(block, case.eta)
    assert found[0] == pytest.approx(log_density)
    assert_allclose(found[1], gradient(np.zeros(cells.shape)), atol=1e-8)
    if block.likelihood is not None:  # eta is then centred on the mode
        assert np.abs(log_posterior_alone(block, np.zeros(block.size))[1]).max() < 0.3


def check_scores_invert_values(case):
    law = case.block.at_parameters(case.params).on_next_day()
    scores = np.linspace(-3, 3, 25)
    values = law.values(scores[None])[0]
    assert (law.support[0] <= values).all()
    assert (values <= law.support[1]).all()
    assert law.predictors or (np.diff(values) >= 0).all()
    lower, upper = law.ends(values)
    assert_allclose(np.clip(scores, lower, upper), scores, atol=1e-6)
    assert (lower < upper).all() or not law.is_discrete


def check_density_integrates(case):
    """Between two quantiles, the next value's density adds up to the difference in the cdf."""
    if case.block.observed(case.params)[1] is None:
        return
    law = case.block.at_parameters(case.params)
    if law.predictors:
        law = law.with_observed_covariates(case.table[:, :1])

    def density(values):
        if case.block.traits.has_filter:  # it would read the values as a series
            return np.exp([law.score(value[None])[1][0] for value in values])
        return np.exp(law.uncensored(values)[1] if law.flags else law.score(values)[1])

    values = law.values(np.array([[-2.0, -1.0, 0.0, 1.0, 2.0]]))[0]
    lower, upper = special.ndtr(law.on_next_day().ends(values))
    is_atom = lower < upper
    if is_atom.any():
        assert_allclose(density(values[is_atom]), (upper - lower)[is_atom])
    nodes, weights = gauss_legendre(12)
    for (low, below), (high, above) in pairwise(np.c_[values, upper][~is_atom]):
        mass = (high - low) * weights @ density(low + (high - low) * nodes)
        assert mass == pytest.approx(above - below, rel=1e-3)


def check_location_and_scale(case):
    """The sample is its innovations, moved and scaled by `rolling`."""
    block = case.block
    scores, log_density = block.observed(case.params)
    location, scale = block.rolling(case.params)
    assert location.shape == scale.shape == block.residuals(case.params)[0].shape
    if log_density is not None and not (block.traits.has_intervals or block.traits.has_covariates):
        innovations = block.at_parameters(case.params).innovations(scores)
        assert_allclose(location + scale * innovations, block.values, atol=1e-6)


def check_gaps(case):
    """A gap is the whole line, and the other rows are as they would be without it."""
    block = case.block
    is_observed = np.insert(np.ones(len(block.values), bool), [0, 7, 7], False)
    gapped = with_gaps(block, is_observed)
    inner = block.adapted_to("gaps")
    assert replace(gapped.traits, notes=()) == replace(block.traits, notes=(), has_gaps=True)
    assert len(gapped.traits.notes) == len(block.traits.notes) + block.traits.has_filter

    cells, log_density = gapped.observed(case.params)
    expected_cells, expected_density = inner.observed(case.params)
    assert_array_equal(cells[:, is_observed], as_ends(expected_cells))
    assert_array_equal(cells[:, ~is_observed].T, [[-MAX_SCORE, MAX_SCORE]] * 3)
    if expected_density is not None:
        assert log_density.sum() == pytest.approx(expected_density.sum())
    assert_array_equal(gapped.influence[:, is_observed], inner.influence)

    margins = Margins([gapped])
    by_end = np.random.default_rng(2).standard_normal(margins.cells.shape)
    cells, value, gradients = margins.forward(case.eta)
    without = Margins([inner])
    expected_cells, expected_value, expected_gradients = without.forward(case.eta)
    assert_allclose(cells[0][:, is_observed], as_ends(expected_cells[0]), atol=1e-12)
    assert value == pytest.approx(expected_value)
    by_cell = by_end[..., is_observed]
    by_cell = by_cell if block.traits.has_intervals else by_cell.sum(axis=1)
    expected = without.backward(case.eta, expected_gradients, by_cell)
    assert_allclose(margins.backward(case.eta, gradients, by_end), expected, atol=1e-9)


def check_restoring(case):
    """The margin of a saved fit is the one that was fitted."""
    block = case.block
    restored = restore_margin(json.loads(json.dumps(block.spec)), block.values)
    if case.table is not None:
        restored = restored.with_table(case.table, len(case.table))
    if block.given_weights is not None:  # a fit keeps those in its design
        restored = restored.weighted(block.weights)
    assert restored.traits == block.traits
    assert_array_equal(restored.observed(case.params)[0], block.observed(case.params)[0])
    scores = np.array([[-4.0, 0.3, 4.0]])
    found, expected = (each.at_parameters(case.params).values(scores) for each in (restored, block))
    assert_array_equal(found, expected)


def check_prior_draws(case):
    if (prior := Margins([case.block]).prior_parameters(5, np.random.default_rng(0))) is None:
        assert case.block.traits.is_ranked or case.block.likelihood is None
    elif case.given_params is None:
        assert prior.keys() == case.params.keys()
        assert all(draws.shape == (5, 1) and np.isfinite(draws).all() for draws in prior.values())


CHECKS = [check for name, check in list(globals().items()) if name.startswith("check_")]
