"""Rank margins: their ties, bounds and tails."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.data.columns import Columns
from bayesvine.margins.collection import Margins
from bayesvine.margins.empirical.pareto_tails import Exceedances
from bayesvine.margins.empirical.ties import Ties
from bayesvine.numerics.quadrature import gauss_legendre

GRID = special.ndtri(np.linspace(0, 1, 20_001)[1:-1])
FAR = np.r_[-19, -9, GRID, 9, 19]


def block_of(values, ranks=None):
    rows = pd.DataFrame({"x": values}, dtype=float)
    return (ranks or bv.Ranks())._block("x", rows, Columns(("x",)))


def laws_of(values, draws=1, ranks=None, seed=0):
    """Return posterior draws of a rank margin. With no copula, its modes are normal."""
    rng = np.random.default_rng(seed)
    block = block_of(values, ranks)
    named = Margins([block]).parameters(rng.standard_normal((draws, block.size)), rng)
    params = [{name: drawn[k, 0] for name, drawn in named.items()} for k in range(draws)]
    return [block.at_parameters(one, rng.standard_normal(len(values))) for one in params]


def test_light_ties_keep_the_fast_path():
    for column in bv.log_returns(bv.datasets.eu_stocks()).to_numpy().T:
        assert (column == 0).sum() > 60
        assert Ties.of(column) is None
        assert Ties.of(np.maximum(column, np.quantile(column, 0.05))) is not None


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random(500) < 0.1,
        lambda rng: rng.choice([0.5, 1, 1.5, 4], 500),
        lambda rng: rng.negative_binomial(1, 0.1, 500),
        lambda rng: rng.gamma(2, size=500) * (rng.random(500) < 0.6),
    ],
    ids=["binary", "levels", "counts", "zeros"],
)
def test_tied_columns_come_back_with_their_own_values_and_shares(draw):
    values = draw(np.random.default_rng(0)).astype(float)
    laws = laws_of(values, 200)
    simulated = np.array([law.values(GRID) for law in laws])
    least = values.min()
    share = (values == least).mean()
    assert laws[0].values(FAR).min() == least
    assert (simulated == least).mean() == pytest.approx(share, abs=0.006)
    assert (simulated == least).mean(axis=1).std() == pytest.approx(
        np.sqrt(share * (1 - share) / 500), rel=0.15
    )
    low, high = special.ndtr(laws[0].ends(np.array([least])))[:, 0]
    assert (low, high) == pytest.approx((0, (simulated[0] == least).mean()), abs=2e-4)
    if len(np.unique(values)) < 5:
        assert set(laws[0].values(FAR)) == set(values)
    elif (values == values.round()).all():
        assert (simulated == simulated.round()).all()
        assert simulated.max() > values.max()


def test_only_tied_ranks_are_held_where_the_copula_distorts_them():
    values = np.random.default_rng(0).normal(size=200)
    margins = Margins([block_of(x) for x in (values.round(), values)])
    limit = np.full(margins.size, np.sqrt(stats.chi2(6).isf(1e-4) / 6))
    assert margins.fixed_if_distorted(0.99 * limit) == list(margins.blocks)
    held, untied = margins.fixed_if_distorted(1.01 * limit)
    assert untied is margins.blocks[1]
    assert_allclose(held.evaluate(limit[:6])[0], margins.cells[0])
    assert "held at those shares" in held.traits.notes[-1]


def test_amounts_stay_positive_and_shares_keep_their_bounds():
    shares = np.random.default_rng(0).beta(2, 2, 60)
    for law in laws_of(shares, 20):
        assert 0 <= law.values(FAR).min() < shares.min()
    for law in laws_of(shares, 20, bv.Ranks(bounds=(0, 1))):
        assert shares.max() < law.values(FAR).max() <= 1
    assert min(law.values(FAR).min() for law in laws_of(shares, 20, bv.Ranks((None, None)))) < 0
    with pytest.raises(bv.DataError, match=r"holds 1.5 in row 60, outside its bounds"):
        laws_of(np.append(shares, 1.5), ranks=bv.Ranks(bounds=(0, 1)))
    with pytest.raises(ValueError, match="low < high"):
        bv.Ranks(bounds=(1, 0))


@pytest.mark.parametrize("shape", [-0.2, 0.3, 0.9])
def test_the_tails_posterior_is_that_of_quadrature(shape):
    exceedances = Exceedances.of(
        stats.genpareto(shape).rvs(400, random_state=1), 0.45, np.ones(400)
    )
    nodes, weights = gauss_legendre(100)
    shapes = (-1 + 1.45 * nodes)[:, None]
    scales = np.exp(np.linspace(-2, 4, 200))
    terms = stats.genpareto.logpdf(exceedances.excesses[:, None, None], shapes, scale=scales).sum(
        axis=0
    )
    posterior = special.softmax(
        terms + stats.norm(0.05, 0.3).logpdf(shapes) + np.log(weights[:, None])
    )
    drawn = exceedances.draws(np.random.default_rng(0).standard_normal((20_000, 2)))
    for found, exact in zip(drawn, [shapes, scales], strict=True):
        mean = (posterior * exact).sum()
        sd = np.sqrt((posterior * (exact - mean) ** 2).sum())
        assert found.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert found.std() == pytest.approx(sd, rel=0.1)


@pytest.mark.slow
def test_intervals_cover_return_levels_beyond_the_sample():
    years = np.array([100, 1000])
    covered = []
    for seed in range(90):
        truth = stats.genextreme([0.15, 0, -0.2][seed % 3], 10, 2)
        laws = laws_of(truth.rvs(100, random_state=seed), 100, seed=seed)
        levels = [law.values(special.ndtri(1 - 1 / years)) for law in laws]
        low, high = np.quantile(levels, [0.05, 0.95], axis=0)
        covered.append((low < truth.isf(1 / years)) & (truth.isf(1 / years) < high))
    assert (np.mean(covered, axis=0) >= 0.83).all()


def test_a_fit_warns_of_a_tail_that_is_heavier_than_max_shape():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"claims": rng.pareto(0.9, 400), "other": rng.normal(size=400)})
    with pytest.warns(
        bv.DataWarning, match="upper tail of 'claims' seems heavier than max_shape=0.45"
    ):
        post = quick_fit(data, families="gaussian", method="sequential")
    assert any("max_shape" in note for note in post.warnings)
    freer = quick_fit(data, margins=bv.Ranks(max_shape=2), families="gaussian", method="sequential")
    shapes = [fit.draws["upper_tail_shape"].sel(variable="claims") for fit in (post, freer)]
    assert shapes[0].max() <= 0.45 < shapes[1].median()


def test_format_1_keeps_its_exponential_tails():
    post = bv.load(Path(__file__).parents[1] / "reference/format_1.nc")
    column = [margin.traits.description for margin in post.margins].index("ranks")
    scores = np.array([5.0, 6.0, 7.0])
    values = post.draw().margins.columns[column].values(scores)
    slopes = np.diff(values) / np.diff(special.log_ndtr(-scores))
    assert_allclose(slopes[0], slopes[1], rtol=0.01)


def test_a_value_beside_a_heavy_tie_scores_beyond_all_of_that_tie():
    rain = np.maximum(np.random.default_rng(0).normal(size=300), 0)
    ends = block_of(rain).held_fixed().at_parameters({}).score(np.array([0, 1e-3, 0.3]))[0]
    assert (np.diff(ends.T.ravel()) >= 0).all()
