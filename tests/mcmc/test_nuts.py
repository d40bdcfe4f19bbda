"""The split integrator, and NUTS on densities whose moments are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayesvine.mcmc.nuts import StepSize, transition
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.sampling.hamiltonian import State, split_step


def random_density(rng, size):
    """A smooth log-density that is far from a standard normal's, with its gradient."""
    mixing, centre = rng.normal(size=(size + 2, size)), rng.normal(size=size)

    def log_density(x):
        mixed = mixing @ (x - centre)
        return -np.log(np.cosh(mixed)).sum(), -np.tanh(mixed) @ mixing

    return log_density


def stepped(phase, angle, steps, log_density):
    position, momentum = np.split(phase, 2)
    state = State(position, momentum, *log_density(position))
    for _ in range(steps):
        state = split_step(state, angle, log_density)
    return np.r_[state.position, state.momentum]


@pytest.mark.parametrize("seed", range(20))
def test_steps_are_reversible_and_keep_volume(seed):
    rng = np.random.default_rng(seed)
    size, steps, angle = rng.integers(1, 7), rng.integers(1, 5), rng.uniform(-1, 1)
    log_density, start = random_density(rng, size), rng.normal(size=2 * size)
    flip = np.repeat([1, -1], size)
    end = stepped(start, angle, steps, log_density)
    assert np.abs(end - start).max() > 1e-3
    assert_allclose(flip * stepped(flip * end, angle, steps, log_density), start, atol=1e-10)
    assert_allclose(stepped(end, -angle, steps, log_density), start, atol=1e-10)
    jacobian = slopes_of(lambda phase: stepped(phase, angle, steps, log_density), start, 1e-6)
    assert np.linalg.det(jacobian) == pytest.approx(1, abs=1e-5)


def test_a_unit_normal_is_solved_exactly_and_other_errors_are_of_second_order():
    rng = np.random.default_rng(0)
    start = rng.normal(size=8)

    def error(log_density, steps):
        ends = start, stepped(start, 1 / steps, steps, log_density)
        return np.ptp([end[4:] @ end[4:] / 2 - log_density(end[:4])[0] for end in ends])

    assert error(lambda x: (-x @ x / 2, -x), 1) < 1e-14
    mean = rng.normal(0, 3, 4)
    assert error(lambda x: (-(x - mean) @ (x - mean) / 2, mean - x), 1) < 1e-13
    other = random_density(rng, 4)
    assert error(other, 50) / error(other, 100) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("step_size", [0.9, 0.4, 0.15])
def test_a_transition_keeps_a_skewed_law(step_size):
    """Exact draws must still follow the target after a transition, at each depth of the tree."""
    shapes = np.array([0.8, 2.0, 6.0])
    rng = np.random.default_rng(0)

    def log_density(x):
        return shapes @ x - np.exp(x).sum(), shapes - np.exp(x)

    before = np.log(rng.gamma(shapes, size=(4000, 3)))
    after = np.array([transition(x, log_density, step_size, rng).position for x in before])
    assert (after != before).mean() > 0.3
    assert (
        min(stats.kstest(u, "uniform").pvalue for u in special.gammainc(shapes, np.exp(after)).T)
        > 0.01
    )
    squares = np.square(after - special.digamma(shapes)) - np.square(
        before - special.digamma(shapes)
    )
    assert (np.abs(squares.mean(axis=0)) < 3.5 * stats.sem(squares)).all()


def test_split_steps_keep_a_law_with_a_steep_wall_and_do_not_diverge():
    """Each coordinate is a twelfth of the log of a gamma variable."""
    steepness, shape = 12, 0.1
    rng = np.random.default_rng(0)

    def log_density(x):
        grown = np.exp(np.minimum(steepness * x, 300))
        return (shape * steepness * x - grown).sum(), steepness * (shape - grown)

    before = stats.loggamma(shape).rvs((4000, 2), rng) / steepness
    assert np.mean([transition(x, log_density, 0.6, rng).diverging for x in before[:500]]) > 0.05
    made = [transition(x, log_density, 0.6, rng, has_walls=True) for x in before]
    after = np.array([step.position for step in made])
    assert not any(step.diverging for step in made)
    assert (after != before).mean() > 0.5
    assert stats.kstest(steepness * after.ravel(), stats.loggamma(shape).cdf).pvalue > 0.01
    at_wall = (after > -0.1).mean(axis=1) - (before > -0.1).mean(axis=1)
    assert abs(at_wall.mean()) < 3.5 * stats.sem(at_wall)


def test_the_tails_of_a_normal_law_move_as_well_as_its_bulk():
    rng = np.random.default_rng(0)
    draws = [rng.normal(size=20)]
    for _ in range(1000):
        draws.append(transition(draws[-1], lambda x: (-x @ x / 2, -x), 0.9, rng).position)
    for series in (np.array(draws), np.square(draws)):
        assert abs(np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1]) < 0.35


def test_a_wall_is_a_divergence_and_warm_up_finds_a_narrow_laws_step():
    rng = np.random.default_rng(0)

    def narrow(x):
        return -x @ x / 2e-4, -x / 1e-4

    assert transition(np.full(5, 0.01), narrow, 0.9, rng).diverging
    step_size, x, rates = StepSize(0.8), np.full(5, 0.01), []
    for _ in range(100):
        made = transition(x, narrow, step_size.value, rng, warming_up=True)
        step_size.update(made.acceptance_rate)
        x, rates = made.position, [*rates, made.acceptance_rate]
    assert 0.005 < step_size.value < 0.02
    assert np.mean(rates[50:]) == pytest.approx(0.8, abs=0.07)
