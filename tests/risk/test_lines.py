"""Line sampling gives each draw the same VaR as a closed form or a large simulation."""

import numpy as np
import pytest
from fitting import FAMILIES, laws, normal_fit, quick_fit, returns
from numpy.testing import assert_allclose
from scipy import special

import bayesvine as bv
from bayesvine.analysis.thinning import Thinned
from bayesvine.correction.allowance import Allowance
from bayesvine.risk.lines import Lines, suits_lines
from bayesvine.risk.tails import Portfolio, TailSampler

WEIGHTS = np.array([0.5, 0.3, 0.2])


def aimed(post, weights=WEIGHTS):
    thinned = Thinned.of(post, 12)
    rng = np.random.default_rng(0)
    sampler = TailSampler.aimed(Portfolio(weights, False), thinned, 1, 0.99, rng)
    return thinned, sampler.focused(thinned, 0.99, rng), rng


def test_normal_draws_have_their_closed_form():
    thinned, sampler, rng = aimed(normal_fit())
    lines = Lines.of(sampler, thinned[0], 0.99, 1024, rng)
    means, covariances = (moment[:, thinned.kept] for moment in laws(normal_fit()))
    exact = special.ndtri(0.99) * np.sqrt(covariances @ WEIGHTS @ WEIGHTS) - means @ WEIGHTS
    found = [lines.value_at_risk(thinned[k])[0] for k in range(len(thinned))]
    assert_allclose(found, exact.ravel(), atol=0.03 * exact.std())


def test_draws_of_other_families_and_ranks_are_told_apart_as_many_paths_do():
    data = returns() * [1, 1, -1]
    post = quick_fit(data, families=FAMILIES, model_error=False, method="sequential")
    thinned, sampler, rng = aimed(post)
    draws = [thinned[k] for k in range(len(thinned))]
    assert suits_lines(sampler, draws[:2], 0.99, rng)
    lines, paths = Lines.of(sampler, draws[0], 0.99, 1024, rng), sampler.paths(2**17, rng)
    tails = [sampler.tails(draw, paths, Allowance())[0] for draw in draws]
    exact = np.ravel([tail.value_at_risk(np.array([0.99])) for tail in tails])
    errors = np.ravel(list(map(lines.value_at_risk, draws))) - exact
    assert errors.std() < 0.05 * exact.std()


@pytest.mark.parametrize("kind", ["counts", "hedge"])
def test_losses_that_jump_or_turn_back_are_left_to_paths(kind):
    if kind == "counts":
        post = bv.estimate((200 * returns()).round(), margins="ranks", families="gaussian")
        thinned, sampler, rng = aimed(post)
    else:  # under a Student copula, the two differ as widely when both rise as when both fall
        scores = special.ndtri(bv.PairCopula("student", (0.9, 2.2)).sample(2000, seed=0))
        post = bv.estimate(scores, margins="normal", families="student")
        thinned, sampler, rng = aimed(post, np.array([1.0, -1.0]))
        sampler = TailSampler(sampler.portfolio, np.array([[1.0], [1.0]]))
    assert not suits_lines(sampler, [thinned[0]], 0.99, rng)
