"""Every kind of copula, given values and intervals: its draws and its probabilities.

They are held to quadrature of the copula's density, to rejection sampling, and to each other.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import STRUCTURE, quick_fit, returns
from numpy.testing import assert_allclose
from scipy import special

import bayesvine as bv
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.walk.integration import integrated
from bayesvine.walk.resampling import sample_in_box

MIXED = {"a,b": "clayton_0", "b,c": "gumbel_90", "a,c|b": "gaussian"}
GAUSSIAN = {"structure": STRUCTURE, "families": "gaussian"}
KINDS = {
    "vine": {"structure": STRUCTURE, "families": MIXED},
    "dag": {"structure": bv.Dag({"a": ["b"], "c": ["b"]}), "families": "gaussian"},
    "learnt": {"structure": "learn", "families": "gaussian"},
    "moving": GAUSSIAN | {"dynamics": "score"},
    "regression": GAUSSIAN | {"dynamics": bv.Dynamics("regression", covariates=["x", "b"])},
    "covariates of a margin": GAUSSIAN
    | {"margins": {"a": bv.Law("normal", covariates="x"), "b": "normal", "c": "normal"}},
    "student": {"structure": bv.Rival("student")},
    "archimedean": {"structure": bv.Rival("gumbel_180")},
    "nested": {"structure": bv.Rival("clayton", nesting=[["a", "b"], "c"])},
}
RIVALS = ("student", "archimedean", "nested")
X = np.tile([[0.0, 1.0]], 10)  # enough rows of a covariate that a sample is not discounted

# Boxes of normal scores, each with the kinds of copula that meet it without resampling.
BOXES = {
    "one interval": ({2: (1.0, np.inf)}, KINDS),
    "a value and an interval": ({0: (-np.inf, -0.5), 1: (0.8, 0.8)}, set(KINDS) - {"regression"}),
    "two values apart": ({0: (-1.0, -1.0), 2: (0.3, 0.3)}, RIVALS),
    "two intervals apart": ({0: (-np.inf, -1.0), 2: (0.2, 1.5)}, ()),
    "a value between intervals": ({0: (0.0, np.inf), 1: (0.5, 0.5), 2: (-1.0, 0.0)}, ()),
    "three rare intervals": ({0: (1.5, np.inf), 1: (2.0, 3.0), 2: (-np.inf, 0.0)}, ()),
}


@cache
def fit_of(kind):
    table = returns(150) / [0.01, 0.02, 0.015]
    if kind in RIVALS:
        table["c"] *= -1  # an Archimedean copula has only positive dependence
    if kind in ("regression", "covariates of a margin"):
        table["x"] = np.arange(150) % 2.0
        table["a"] += table["x"] * (table["c"] if kind == "regression" else 1)
    options = {"margins": "normal", "method": "sequential", "draws": 2, "chains": 1}
    return quick_fit(table, **options | KINDS[kind])


def by_quadrature(copula, box, rows):
    """Return a box's probability, and each score's first two moments in it, by Gauss-Legendre."""
    has_value = any(low == high for low, high in box.values())
    nodes, node_weights = special.roots_legendre(120 if has_value else 36)
    axes, weights = [], []
    for j in range(3):
        low, high = np.clip(box.get(j, (-6, 6)), -6, 6)
        z = np.array([low]) if low == high else low + (high - low) * (nodes + 1) / 2
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        axes.append(z)
        weights.append(np.ones(1) if low == high else node_weights * (high - low) / 2 * density)
    grid = np.reshape(np.meshgrid(*axes, indexing="ij"), (3, -1))
    density = np.exp(copula.log_density(np.repeat(grid, rows, axis=1))).reshape(-1, rows)
    masses = density.mean(axis=1) * np.einsum("i,j,k->ijk", *weights).ravel()
    return masses.sum(), np.average(moments(grid), axis=1, weights=masses)


def moments(scores):
    return np.vstack([scores, scores**2, scores * np.roll(scores, 1, axis=0)])


@pytest.mark.parametrize("name", BOXES)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "covariates of a margin"])
def test_probabilities_and_draws_match_quadrature_of_the_density(kind, name):
    box, exact_kinds = BOXES[name]
    others = X if kind == "regression" else np.empty((0, 1))
    rows = others.shape[1]
    copula = fit_of(kind).draw().copula_simulating(others)
    probability, expected = by_quadrature(copula, box, min(rows, 2))
    walk = copula.given(box)
    rng = np.random.default_rng(0)

    found = integrated(walk, np.full(rows, -np.log(rows)), sobol_scores(4, 4096, rng))
    tolerance = 0.01 if found.is_simulated else 0.001
    assert np.exp(found.log_value) == pytest.approx(probability, rel=tolerance)

    sample = sample_in_box(walk, 2000, rng)
    for j, (low, high) in box.items():
        assert ((low <= sample.scores[j]) & (sample.scores[j] <= high)).all()
    drawn = moments(sample.scores)
    errors = drawn.std(axis=1) / np.sqrt(sample.worth)
    assert (np.abs(drawn.mean(axis=1) - expected) <= 4.5 * errors + 1e-9).all()
    if kind != "learnt":  # whose structure is not known in advance
        assert sample.exact == walk.exact == (kind in exact_kinds)
    if sample.exact:
        assert sample.worth == 2000 == np.unique(sample.scores, axis=1).shape[1]
    elif walk.free:
        assert 0.75 * 2000 <= sample.worth < 2000


@pytest.mark.parametrize("kind", KINDS)
def test_simulate_and_probability_match_rejection_sampling(kind):
    post = fit_of(kind)
    given = {"a": (None, 0.2), "c": (-0.5, 1.0)}
    plain = post.draw(0, 0).simulate(30_000, seed=0)
    kept = plain[(plain["a"] <= 0.2) & plain["c"].between(-0.5, 1.0)]
    rows = post.draw(0, 0).simulate(4000, given=given, seed=1)
    assert not rows.attrs["exact"]
    worth = rows.attrs["effective_sample_size"]
    error = np.sqrt(1 / len(kept) + 1 / worth)
    assert (np.abs(rows.mean() - kept.mean()) < 4 * error * kept.std()).all()

    chance = float(bv.probability(post, {"b": (None, -0.4)}, given=given, seed=0)[0, 0])
    for sample, size in [(kept, len(kept)), (rows, worth)]:
        assert (sample["b"] <= -0.4).mean() == pytest.approx(chance, abs=2 / np.sqrt(size))


def test_a_given_value_is_evidence_about_its_margins_covariates():
    """Plain rows whose `a` is close to the value have the covariates that it makes likely."""
    draw = fit_of("covariates of a margin").draw(0, 0)
    plain = draw.simulate(200_000, seed=0)
    kept = plain[(plain["a"] - 2).abs() < 0.05]
    rows = draw.simulate(4000, given={"a": 2.0}, seed=1)
    error = np.sqrt(1 / len(kept) + 1 / rows.attrs["effective_sample_size"])
    assert (np.abs(rows.mean() - kept.mean()) < 4 * error * kept.std())[["b", "c"]].all()


def test_a_sample_that_rests_on_few_rows_of_covariates_is_discounted():
    copula = fit_of("regression").draw().copula_simulating(X[:, :2])
    sample = sample_in_box(
        copula.given(BOXES["two values apart"][0]), 500, np.random.default_rng(0)
    )
    assert 50 < sample.worth <= 100  # each of the two rows counts for a tenth at most


CORRELATION = np.array([[1, 0.6, 0.2], [0.6, 1, -0.4], [0.2, -0.4, 1]])
KNOWN = {
    "vine": bv.Vine(STRUCTURE, [bv.PairCopula("gaussian", r) for r in (0.6, -0.4, 0.3)]),
    "elliptical": bv.EllipticalCopula(CORRELATION, nu=4, names=list("abc")),
    "archimedean": bv.ArchimedeanCopula("gumbel_180", 2, list("abc")),
    "nested": bv.ArchimedeanCopula(
        "clayton", 1, [bv.ArchimedeanCopula("clayton", 3, ["a", "b"]), "c"]
    ),
}


@pytest.mark.parametrize("kind", KNOWN)
def test_a_known_copulas_sample_matches_rejection_sampling(kind):
    plain = pd.DataFrame(KNOWN[kind].sample(50_000, seed=0), columns=list("abc"))
    kept = plain.query("a < 0.3 and 0.4 < c < 0.9")
    rows = KNOWN[kind].sample(4000, given={"a": (None, 0.3), "c": (0.4, 0.9)}, seed=1)
    error = np.sqrt(1 / len(kept) + 1 / rows.effective_sample_size)
    assert (np.abs(rows.mean(axis=0) - kept.mean()) < 4 * error * kept.std()).all()


def test_a_gaussian_copula_is_exact_given_any_values():
    copula = bv.EllipticalCopula(CORRELATION, names=list("abc"))
    rows = copula.sample(20_000, {"b": 0.05, "c": 0.9}, seed=0)
    assert rows.effective_sample_size == 20_000
    slopes = np.linalg.solve(CORRELATION[1:, 1:], CORRELATION[0, 1:])
    sd = np.sqrt(1 - slopes @ CORRELATION[0, 1:])
    scores = special.ndtri(rows[:, 0])
    expected = slopes @ special.ndtri([0.05, 0.9]), sd
    assert_allclose([scores.mean(), scores.std()], expected, atol=4 * sd / 20_000**0.5)
