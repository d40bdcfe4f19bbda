"""The sweep of family proposals, against evaluating the whole vine again for each proposal."""

import numpy as np
import pytest
from random_vines import LABELS, random_pair, random_structure

from bayesvine.families.registry import resolve
from bayesvine.vines.jumps import SLACK, sweep, workspace
from bayesvine.vines.wiring import ONE_EDGE, VineWiring

CHOICES = tuple(map(resolve, LABELS))


def random_state(rng, edges):
    """Return random families and parameters, with enough independence edges to form chains."""
    family_indices = rng.integers(len(LABELS), size=edges) * (rng.random(edges) < 0.6)
    params = np.full((edges, 3), np.nan)
    for row, code in zip(params, family_indices, strict=True):
        row[: CHOICES[code].size] = random_pair(rng, LABELS[code]).params
    return family_indices, params


def thresholds(wiring, scores, before, after, e, log_ratio):
    """Return the log ratios of both stages of delayed acceptance. They add up to the full one."""
    inputs = wiring.slots(*before, scores)[wiring.connections[e]]
    pair = VineWiring(ONE_EDGE, CHOICES)
    of_edge = [
        pair.evaluate(family_indices[[e]], params[[e]], inputs).loglik
        for family_indices, params in (before, after)
    ]
    whole = wiring.evaluate(*after, scores).loglik - wiring.evaluate(*before, scores).loglik
    log_odds = log_ratio + of_edge[1] - of_edge[0]
    first = np.sign(log_odds) * max(abs(log_odds) - SLACK, 0)
    return np.array([first, log_ratio + whole - first])


@pytest.mark.parametrize(
    ("d", "truncation", "n"), [(2, None, 5), (4, None, 16), (6, None, 37), (8, 3, 130)]
)
def test_each_acceptance_depends_on_the_exact_change_in_the_likelihood(d, truncation, n):
    """Each uniform is just above or below its threshold, so any error changes the outcome."""
    rng = np.random.default_rng(d)
    wiring = VineWiring.as_labelled(random_structure(d, d, truncation), CHOICES)
    edges = len(wiring.connections)
    memory = workspace(wiring.connections, d, n)
    for _ in range(12):
        start, proposal = random_state(rng, edges), random_state(rng, edges)
        scores = 0.7 * rng.standard_normal((d, n))
        log_ratios = rng.normal(0, 3, edges)
        passes = rng.random((edges, 2)) < 0.8
        expected = passes.all(axis=1) & (start[0] != proposal[0])
        state = start
        log_uniforms = np.where(passes, -1e-5, 1e-5)
        order = rng.permutation(edges)
        for e in order:
            trial = state[0].copy(), state[1].copy()
            trial[0][e], trial[1][e] = proposal[0][e], proposal[1][e]
            log_uniforms[e] += thresholds(wiring, scores, state, trial, e, log_ratios[e])
            state = trial if expected[e] else state
        arguments = scores, *start, *proposal, log_ratios, log_uniforms, np.ones(scores.shape[1])
        slacks = np.full(len(wiring.connections), SLACK)
        accepted = sweep(wiring.table, wiring.connections, *memory, *arguments, slacks, order)
        assert accepted.tolist() == expected.tolist()


@pytest.mark.parametrize(("rho", "log_ratio"), [(np.nan, 0.0), (1.5, 0.0), (0.5, -np.inf)])
def test_an_impossible_proposal_is_rejected(rho, log_ratio):
    table = VineWiring(ONE_EDGE, CHOICES).table
    scores = np.ones((2, 5))
    state = np.array([0]), np.zeros((1, 3)), np.array([1]), np.full((1, 3), rho)
    ratios = np.array([log_ratio]), np.full((1, 2), -1e9), np.ones(5)
    for slack in (SLACK, np.inf):
        memory = workspace(ONE_EDGE, 2, 5)
        assert not sweep(
            table, ONE_EDGE, *memory, scores, *state, *ratios, np.array([slack]), np.arange(1)
        ).any()
