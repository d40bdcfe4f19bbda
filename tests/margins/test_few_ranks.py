"""The ranks of few rows, against the exact posterior by rejection sampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvine as bv

NEARLY_IN_ORDER = pd.DataFrame({"a": range(1, 11), "b": [1, 2, 3, 4, 5, 6, 9, 8, 10, 7]})


def exact_draws(ranks, rng):
    """Return the taus, from a uniform prior, under which a Gaussian pair gave these very ranks."""
    tau = rng.uniform(-0.99, 0.99, 500_000)
    rho = np.sin(np.pi * tau / 2)[:, None]
    first, noise = rng.standard_normal((2, len(tau), len(ranks)))
    second = rho * np.sort(first) + np.sqrt(1 - rho**2) * noise
    return tau[(np.diff(second[:, np.argsort(ranks)]) > 0).all(axis=1)]


@pytest.mark.slow
def test_the_posterior_is_that_of_the_rank_likelihood():
    table = NEARLY_IN_ORDER
    streams = np.random.default_rng(0).spawn(30)
    exact = np.concatenate([exact_draws(table["b"].to_numpy(), rng) for rng in streams])
    post = bv.fit(table, families="gaussian", seed=1, progressbar=False)
    levels = [0.05, 0.5, 0.95]
    assert len(exact) > 500
    assert_allclose(post.draws["tau"].quantile(levels), np.quantile(exact, levels), atol=0.03)


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_ten_rows_do_not_slide_to_perfect_dependence(method):
    options = {"method": method, "draws": 300, "chains": 1, "seed": 1, "progressbar": False}
    post = bv.fit(NEARLY_IN_ORDER, **options)
    low, middle, high = post.draws["tau"].quantile([0.05, 0.5, 0.95])
    assert 0.35 < low < 0.65 and 0.68 < middle < 0.86 and high < 0.96
    assert not any("limit" in warning for warning in post.contents.warnings)
