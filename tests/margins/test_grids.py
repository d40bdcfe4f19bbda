"""A column that was recorded on a grid stays on it, however light its ties are."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv
from bayesvine.margins.grid import Grid

NORMAL = np.random.default_rng(0).normal(size=300)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ((15 * NORMAL).round(), 1),
        ((1e6 * NORMAL).round(), 1),
        (5 * (9 * NORMAL).round() + 2.5, 5),
        ((3 * NORMAL).round(1), 0.1),
        ((20 + 3 * NORMAL).round(1).astype(np.float32).astype(float), 0.1),
        ((8 * NORMAL).round() / 4, 0.25),
        ((1e-4 * NORMAL).round(5), 1e-5),
        (NORMAL.round(5), None),
        (NORMAL, None),
        (1e-9 * NORMAL, None),
        (1e160 * NORMAL, None),
    ],
)
def test_the_coarsest_grid_is_found(values, step):
    grid = Grid.of(values)
    assert (grid and grid.step) == pytest.approx(step)
    if grid:
        assert_allclose(grid.nearest(values + 0.4 * step), values, rtol=1e-6)


@cache
def fitted(step, rows, model_error=False):
    """Return a fit to a normal pair whose first column has a mean of 45 steps and an sd of 15."""
    x, noise = np.random.default_rng(1).normal(size=(2, rows))
    table = pd.DataFrame({"x": np.round((45 + 15 * x).round() * step, 2), "y": x + noise})
    options = {"method": "sequential", "draws": 40, "chains": 1, "seed": 1, "progressbar": False}
    bounds = {"x": bv.Ranks(bounds=(None, None))}
    return bv.fit(table, margins=bounds, families="gaussian", model_error=model_error, **options)


GRIDS = pytest.mark.parametrize(
    ("step", "rows"), [(1, 300), (0.1, 300), (5, 300), (1, 4000), (2, 4000), (0.1, 4000)]
)


@GRIDS
@pytest.mark.slow
def test_bands_add_up_and_each_holds_its_share(step, rows):
    post = fitted(step, rows)
    starts = np.arange(20, 72, 2)
    bands = [(low * step, (high - 1) * step) for low, high in pairwise(starts)]
    bands += [(None, 19 * step), (70 * step, None)]
    chances = [bv.probability(post, {"x": band}, draws=10) for band in bands]
    assert_allclose(sum(chances), 1, atol=1e-6)
    truth = np.diff(stats.norm.cdf(starts - 0.5, 45, 15))
    errors = (np.mean(chances, axis=(1, 2))[:-2] - truth) / np.sqrt(truth / rows)
    assert np.abs(errors).max() < 3.5


@GRIDS
def test_simulated_rows_are_on_the_grid_with_the_probabilities_of_its_points(step, rows):
    post = fitted(step, rows)
    steps = bv.simulate(post, 100_000, seed=1)["x"] / step
    assert_allclose(steps, steps.round(), atol=1e-9)
    for point in (30, 50):
        chance = float(bv.probability(post, {"x": point * step}).mean())
        assert (steps.round() == point).mean() == pytest.approx(chance, abs=0.002)
    with pytest.warns(UserWarning, match="probability is 0"):
        assert bv.probability(post, {"x": 50.5 * step}).max() == 0


@pytest.mark.parametrize("model_error", [False, True])
def test_a_given_band_takes_in_the_whole_of_its_end_points(model_error):
    post = fitted(1, 300, model_error)
    band, high = {"x": (50, 51)}, {"y": (0.5, None)}
    both, alone = (bv.probability(post, band | y) for y in (high, {"y": (None, None)}))
    assert_allclose(bv.probability(post, high, band), both / alone, rtol=0.02)
    share = (bv.simulate(post, 20_000, band, seed=1)["x"] == 50).mean()
    assert share == pytest.approx(float(bv.probability(post, {"x": 50}, band).mean()), abs=0.02)


def test_any_value_can_still_be_given():
    for given in (50.3, (50.2, 50.8)):
        rows = bv.simulate(fitted(1, 300), 200, {"x": given}, seed=1)
        assert rows["x"].between(50.2, 50.8).all() and rows.attrs["exact"]


def test_a_given_band_of_heavily_tied_even_numbers_stops_at_its_last_point():
    x = np.r_[np.zeros(40), 2 * np.arange(1, 51)]
    table = pd.DataFrame({"x": x, "y": x / 30 + NORMAL[:90]})
    fit = bv.estimate(table, margins="ranks", families="gaussian")
    assert set(bv.simulate(fit, 2000, {"x": (19, 25)}, seed=1)["x"]) == {20, 22, 24}
