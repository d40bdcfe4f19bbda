"""The single-precision loops agree with the double-precision ones."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_vines import random_pair, random_structure

from bayesvine.families.registry import DEFAULT_FAMILIES, rotations_of
from bayesvine.numerics.tracing.assembly import SINGLE
from bayesvine.vines.wiring import VineWiring


@pytest.mark.parametrize("family", [name for name in DEFAULT_FAMILIES if name != "independence"])
def test_single_precision_is_close_to_double_and_the_same_in_every_loop(family):
    rng = np.random.default_rng(0)
    choices = tuple(rotations_of(family))
    wiring = VineWiring.as_labelled(random_structure(4, 0), choices)
    family_indices = rng.integers(len(choices), size=6)
    params = np.array([random_pair(rng, choices[code].label).params for code in family_indices])
    scores = wiring.inverse_rosenblatt(family_indices, params, rng.standard_normal((4, 301)))
    scores[0, 0] = 0.0  # the median of an odd number of ranks
    exact = wiring.evaluate(family_indices, params, scores, gradient=True)

    in_single = replace(wiring, precision=SINGLE)
    rough = in_single.evaluate(family_indices, params, scores, gradient=True)
    assert 1e-9 < np.abs(rough.log_density - exact.log_density).max() < 2e-3
    assert_allclose(rough.by_param, exact.by_param, atol=0.05)
    assert_allclose(rough.by_score, exact.by_score, atol=0.02)
    # The Metropolis correction is exact only if the loops with and without a gradient agree.
    assert in_single.evaluate(family_indices, params, scores).loglik == pytest.approx(
        rough.loglik, abs=1e-10
    )
