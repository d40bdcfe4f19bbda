"""Score-driven dependence, against a recursion that is written out here."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import STRUCTURE, quick_fit, returns
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.families.kernels import most_constants, prepare
from bayesvine.vines import jumps

ROWS = 600
TAU = 0.4 + 0.3 * np.sin(np.arange(ROWS + 20) / 50)


def wave(sign=1):
    """Simulate uniforms from a Gaussian copula whose tau follows the sine wave `TAU`."""
    x, noise = np.random.default_rng(0).normal(size=(2, len(TAU)))
    rho = np.sin(np.pi / 2 * TAU)
    y = sign * (rho * x + np.sqrt(1 - rho**2) * noise)
    return pd.DataFrame({"x": special.ndtr(x), "y": special.ndtr(y)})


@cache
def fitted(method="sequential", sign=1, families=("gaussian",)):
    options = {"margins": "uniform", "dynamics": "score", "families": families}
    return quick_fit(wave(sign)[:ROWS], method=method, draws=150, **options)


def pair_logpdf(x, y, rho):
    return stats.norm.logpdf(y, rho * x, np.sqrt(1 - rho**2)) - stats.norm.logpdf(y)


def test_the_density_of_new_rows_is_that_of_the_documented_recursion():
    post = fitted()
    draw = post.draws.isel(chain=0, draw=0)
    z0 = post.groups["states"]["reference"][0, 0].item()
    tau0 = 2 / np.pi * np.arcsin(np.tanh(z0))
    slope = np.pi / 2 * (1 - tau0**2) / np.cos(np.pi / 2 * tau0)
    state, densities = 0.0, []
    for x, y in special.ndtri(wave().to_numpy()):
        tau = np.tanh(np.arctanh(draw["tau_typical"].item()) + state)
        densities.append(pair_logpdf(x, y, np.sin(np.pi / 2 * tau)))
        score = np.diff(pair_logpdf(x, y, np.tanh(z0 + slope * state + np.r_[-1e-5, 1e-5]))) / 2e-5
        news = score.item() / np.hypot(1, score.item() / 5) / (slope * (1 + np.tanh(z0) ** 2))
        state = draw["persistence"].item() * state + draw["reaction"].item() * news
        state -= draw["leverage"].item() * (x + y) / 2
    assert_allclose(post.draw().logpdf(wave()[ROWS:]), densities[ROWS:], atol=1e-4)
    assert_allclose(post.pointwise(0, 0).log_density, densities[:ROWS], atol=1e-4)


@pytest.mark.parametrize(("sign", "families"), [(1, ("gaussian",)), (-1, ("frank", "gumbel"))])
@pytest.mark.slow
def test_both_methods_follow_a_wave_and_agree(sign, families):
    posts = [fitted(method, sign, families) for method in ("joint", "sequential")]
    joint, sequential = (bv.dependence_path(post, draws=60)[:, :, 0] for post in posts)
    mean = joint.mean(("chain", "draw")).values
    assert np.corrcoef(mean, sign * TAU[:ROWS])[0, 1] > 0.7
    assert np.abs(sequential.mean(("chain", "draw")) - mean).mean() < 0.02
    assert_allclose(*map(bv.family_probabilities, posts), atol=0.15)


@pytest.mark.parametrize("edges", [None, ["b,c", "a,c|b"]])
def test_gradients_match_differences_and_single_edges_match_the_whole_vine(edges):
    options = {"structure": STRUCTURE, "families": ["student", "gumbel", "frank"]}
    model = bv.VineModel(
        returns(60), dynamics=bv.Dynamics("score", edges), **options
    )._at_posterior_mode
    rng = np.random.default_rng(0)
    mode = model.position(model.mode)
    at, step = mode + 0.3 * rng.normal(size=len(mode)), 1e-6 * rng.normal(size=len(mode))
    change = (model.loss(at + step)[0] - model.loss(at - step)[0]) / 2
    assert model.loss(at)[1] @ step == pytest.approx(change, rel=1e-5)

    # The kernel of family jumps and sequential draws runs one edge at a time.
    vine, point = model.copula, model.mode | model.continuous(at)
    rows, wiring = model.rows(point), model.copula.wiring
    for _ in range(10):
        point |= model.dispersed(rng)
        point["family"][1] = rng.choice(vine.fits[1].prior.allowed)
        work, home = vine.loaded_workspace(point, rows.scores)
        state = jumps.load(wiring.table, wiring.connections, work, home, rows.scores, rows.weights)
        total, place, constants = 0.0, home.copy(), np.empty(most_constants(wiring.table))
        for edge, params in enumerate(vine.decode(point).params):
            prepare(wiring.table[point["family"][edge]], params, constants)
            total += jumps.run_edge(state, edge, point["family"][edge], constants, place, 0)
        assert total == pytest.approx(vine.log_density(point, rows).by_row.sum())


def test_named_edges_have_a_state_each():
    moving = bv.Dynamics("score", ["b,c", "a,c|b"])
    post = quick_fit(returns(), structure=STRUCTURE, dynamics=moving, method="sequential", draws=4)
    assert list(post.draws["process"].values) == ["b,c", "a,c|b"]
    assert list(fitted().draws["process"].values) == ["common"]


def test_simulated_days_and_replicates_drive_their_own_state():
    draw = fitted().draw()
    noise = np.random.default_rng(0).normal(size=(2, 6, 1))
    path = draw.scores(noise)[..., 0]
    moved = draw.update(special.ndtr(path[:, :5].T))
    assert_allclose(moved.scores(noise[:, 5:])[:, 0, 0], path[:, 5], atol=1e-6)

    state = fitted().dependence.state(0, 0, fitted().streams)
    from_zero = state._moved_to(np.zeros((1, 1)))
    assert_allclose(state.replicate(noise[..., 0]), from_zero.simulate(noise)[..., 0], atol=1e-4)
