"""Parameters that differ from row to row, against one copula for each row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesvine as bv
from bayesvine.families.dynamic import natural_parameters, with_moving
from bayesvine.families.registry import resolve
from bayesvine.families.rotation import Rotated
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.wiring import ONE_EDGE, VineWiring

STRUCTURE = bv.Structure.cvine(list("abcd"))
ROWS = 131  # more than one block of rows, and not a multiple of a block
# Each edge's family, its parameters, and which of them differ by row.
EDGES = [
    ("student", (0.3, 6.0), (0,)),
    ("independence", (), ()),
    ("bb1_90", (0.8, 1.6), (0, 1)),
    ("gaussian", (-0.4,), ()),
    ("bb1_180", (0.6, 1.5), (1,)),
    ("gaussian", (0.2,), (0,)),
]
CHOICES = tuple(
    Rotated(resolve(label).family, resolve(label).rotation, by_row) for label, _, by_row in EDGES
)
NETWORK = VineWiring.as_labelled(STRUCTURE, CHOICES)
CODES = np.arange(6)
PARAMS = np.array([np.pad(params, (0, 2 - len(params))) for _, params, _ in EDGES])
RNG = np.random.default_rng(0)
SHIFTS = RNG.uniform(-0.4, 0.4, (5, ROWS))
SCORES = RNG.normal(size=(4, ROWS))


def vine_of_row(row):
    shifts, copulas = iter(SHIFTS[:, row]), {}
    for edge, (label, params, by_row) in zip(STRUCTURE.edges, EDGES, strict=True):
        shifted = [value + (next(shifts) if k in by_row else 0) for k, value in enumerate(params)]
        copulas[edge] = bv.PairCopula(label, shifted)
    return bv.Vine(STRUCTURE, copulas)


def test_density_and_simulation_equal_those_of_each_rows_own_vine():
    log_density = NETWORK.evaluate(CODES, PARAMS, SCORES, shifts=SHIFTS).log_density
    simulated = special.ndtr(NETWORK.inverse_rosenblatt(CODES, PARAMS, SCORES, SHIFTS))
    for row in (0, 63, 64, 111, 112, ROWS - 1):
        vine, u = vine_of_row(row), special.ndtr(SCORES[:, row])
        assert log_density[row] == pytest.approx(vine.logpdf(u)[0], abs=1e-7)
        assert_allclose(simulated[:, row], vine.inverse_rosenblatt(u)[0], atol=1e-7)


@pytest.mark.parametrize(
    "box", [{0: (0.5, 0.5), 2: (-np.inf, -0.3)}, {1: (0.2, 1.4), 2: (-1, -1), 3: (0.4, 0.4)}]
)
def test_conditional_paths_equal_those_of_each_rows_own_vine(box):
    scores, log_weights = (
        VineAtParameters(NETWORK, CODES, PARAMS, SHIFTS).given(box).weighted(SCORES)
    )
    for row in (0, 64, ROWS - 1):
        expected = vine_of_row(row)._at_parameters.given(box).weighted(SCORES[:, [row]])
        assert_allclose(scores[:, row], expected[0][:, 0], atol=1e-6)
        assert log_weights[row] == pytest.approx(expected[1][0], abs=1e-6)


def test_gradients_match_differences():
    weights, at = RNG.uniform(0.5, 2, ROWS), (PARAMS, SCORES, SHIFTS)
    found = NETWORK.evaluate(CODES, PARAMS, SCORES, weights, gradient=True, shifts=SHIFTS)
    for k, gradient in enumerate([found.by_param, found.by_score, found.by_shift]):
        step = 1e-6 * RNG.normal(size=gradient.shape)
        ends = []
        for value in (at[k] + step, at[k] - step):
            params, scores, shifts = (value if j == k else x for j, x in enumerate(at))
            ends.append(NETWORK.evaluate(CODES, params, scores, weights, shifts=shifts).loglik)
        assert (ends[0] - ends[1]) / 2 == pytest.approx(np.vdot(gradient, step), rel=1e-5)


@pytest.mark.parametrize("label", ["student", "frank", "clayton_90", "gumbel_180", "bb1_0"])
def test_a_moving_edge_has_the_tau_of_its_state(label):
    plain = resolve(label)
    states, other = np.linspace(-1, 1.5, 11), [5.0 if label == "student" else 0.4][: plain.size - 1]
    moving = np.array([[state, *other] for state in states])
    params = natural_parameters([plain], np.zeros(11, int), moving)
    wanted = np.maximum(np.tanh(states), 0 if plain.family.rotatable else -1)
    assert_allclose(plain.tau(params), plain.sign * wanted, atol=0.0101)
    assert_allclose(plain.tau(params)[-4:], plain.sign * wanted[-4:], atol=2e-4)

    wiring, u = VineWiring(ONE_EDGE, with_moving([plain])), special.ndtr(SCORES[:2, :11])
    found = wiring.evaluate([1], [[0, *other]], SCORES[:2, :11], shifts=states[None]).log_density
    each = [
        bv.PairCopula(label, shifted).logpdf(row)[0]
        for shifted, row in zip(params, u.T, strict=True)
    ]
    assert_allclose(found, each, atol=1e-7)
