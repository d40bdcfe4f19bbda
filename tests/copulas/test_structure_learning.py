"""Learning the structure, against exact posteriors and the uniform prior."""

import json
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, short_chains
from scipy import special, stats

import bayesvine as bv
from bayesvine.copulas.learnt import structure_jumps
from bayesvine.copulas.learnt.structure_jumps import StructureJumps
from bayesvine.vines.wiring import Evaluation, VineWiring

CASE = json.loads((Path(__file__).parents[1] / "reference/exact_posteriors.json").read_text())[-1]
SAMPLE = pd.DataFrame(CASE["u"], columns=CASE["columns"])
OPTIONS = {"margins": "uniform", "structure": "learn", "families": CASE["families"]}
COVARIANCE = 0.4 + 0.6 * np.eye(4)


def middle_variable(post):
    """Return each variable's probability of being the middle one in a first tree on three."""
    return (bv.edge_probabilities(post).sum() - 1).to_dict()


@pytest.mark.slow
def test_the_posterior_of_three_structures_is_exact_on_two_cores():
    post = bv.fit(SAMPLE, **OPTIONS, draws=1500, cores=2, seed=1, progressbar=False)
    assert middle_variable(post) == pytest.approx(CASE["middle_variable"], abs=0.03)
    assert set(post.structure.edges) == {"a,b", "b,c", "a,c|b"}


@pytest.mark.slow
def test_a_prior_on_edges_reweighs_the_structures():
    priors = bv.Priors(structure={"b,a|c": 5})
    post = quick_fit(SAMPLE, **OPTIONS, priors=priors, draws=1500)
    exact = pd.Series(CASE["middle_variable"]) * [1, 1, 5]
    assert middle_variable(post) == pytest.approx((exact / exact.sum()).to_dict(), abs=0.04)


@pytest.mark.parametrize(
    ("d", "count", "draws"), [(4, 24, 600), pytest.param(5, 480, 4000, marks=pytest.mark.slow)]
)
def test_without_a_likelihood_all_structures_are_visited_equally(d, count, draws, monkeypatch):
    """The whitening still follows the data, and the catalogue is made uneven and incomplete."""
    rng = np.random.default_rng(0)
    u = special.ndtr(rng.normal(size=(10, d)) + 0.7 * rng.normal(size=(10, 1)))
    with pytest.warns(bv.DataWarning):
        families, priors = ["independence", "gaussian"], bv.Priors(dependent=[0.25])
        model = bv.VineModel(
            u, margins="uniform", structure="learn", families=families, priors=priors
        )
    vine = model._at_posterior_mode.copula
    listed = list(vine.catalogue)[: count * 3 // 4]
    vine = replace(vine, catalogue=dict(zip(listed, rng.normal(size=len(listed)), strict=True)))
    joint = replace(model._at_posterior_mode, copula=vine)
    jumps = StructureJumps(vine, vine.candidates, vine.catalogue, joint, joint.rows)
    jumps.reset()
    monkeypatch.setattr(structure_jumps, "_SLACK", 0.1)  # so that delayed acceptance rejects some
    monkeypatch.setattr(VineWiring, "evaluate", lambda *_, **__: Evaluation(0.0, None, None, None))
    whitening = vine.whitening
    point, seen = model._at_posterior_mode.mode | joint.dispersed(rng), Counter()
    for _ in range(draws):
        for _ in range(6):  # the test takes its counts as independent
            rows = point["structure"]  # given these, the families and xi are drawn from the prior
            family_indices = (rng.random(len(rows)) < 0.25).astype(int)
            x = rng.normal(size=(len(rows), 1))
            xi = (x - whitening.centres[rows, family_indices]) / whitening.roots[
                rows, family_indices, 0
            ]
            point = jumps.step(point | {"family": family_indices, "xi": xi}, rng, warming_up=False)
        seen[tuple(point["structure"])] += 1
    assert stats.chisquare([*seen.values(), *[0] * (count - len(seen))]).pvalue > 0.001


@pytest.mark.slow
def test_trees_are_drawn_by_their_own_evidence_in_the_sequential_method():
    post = quick_fit(SAMPLE, **OPTIONS, method="sequential", draws=51)
    assert "share 100 sampled structures" in " ".join(post.approximations)
    assert post.idata["posterior"]["tau"].shape[:2] == (2, 51)
    first_tree_only = middle_variable(quick_fit(SAMPLE, **OPTIONS, truncation=1, draws=800))
    assert middle_variable(post) == pytest.approx(first_tree_only, abs=0.15)


@cache
def gaussian_fit(method):
    """Fit normal data. Every structure is correct for them, so the chains visit many."""
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(4), COVARIANCE, 300)
    return quick_fit(rows, margins="normal", structure="learn", families="gaussian", method=method)


@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_results_follow_each_draws_own_structure(method, tmp_path):
    gaussian_fit(method).save(tmp_path / "fit.nc")
    post, weights = bv.load(tmp_path / "fit.nc"), np.array([1, 2, 0.5, 1])
    draws = post.idata["posterior"]
    assert ((draws["family"] >= 0).sum("edge") == 6).all()
    assert ((draws["family"] < 0) == draws["tau"].isnull()).all()
    assert bv.summary(post).groupby("tree")["edge_prob"].sum().values == pytest.approx([3, 2, 1])

    var = bv.value_at_risk(post, weights, points=4096)
    spearman, structures = bv.rank_correlation(post), set()
    for chain, k in np.ndindex(var.shape):
        draw = draws.sel(chain=chain, draw=var["draw"][k])
        vine = post.vine(chain, int(draw["draw"]))
        structures.add(frozenset(vine.structure.edges))
        root = special.ndtri(vine.inverse_rosenblatt(special.ndtr(np.eye(4))))
        sd = np.linalg.norm(root @ (weights * draw["sigma"].values))
        exact = special.ndtri(0.99) * sd - weights @ draw["mu"].values
        assert float(var[chain, k]) == pytest.approx(exact, rel=0.01)
        rho = 6 / np.pi * np.arcsin(root.T @ root / 2)
        np.testing.assert_allclose(spearman[chain, k], rho, atol=0.01)
    assert len(structures) > 1
    assert var.attrs["simulation_error"] < 0.2 * var.std()


@pytest.mark.slow
def test_every_other_analysis_takes_a_learnt_structure(tmp_path):
    post = gaussian_fit("joint")
    assert bv.family_probabilities(post).sum(axis=1).values == pytest.approx(1)
    partial = bv.rank_correlation(post, "kendall", method="partial", draws=20)
    np.testing.assert_allclose(partial, bv.rank_correlation(post, "kendall", draws=20), atol=0.02)
    given = bv.simulate(post, 2000, {"x0": 1.0, "x3": 1.0}, draws=20, seed=0)
    assert given["x1"].mean() == pytest.approx(0.8 / 1.4, abs=0.15)
    covar = bv.stress(post, draws=8, points=256).covar.sel(stressed="x0", variable="x1")
    rho = COVARIANCE[0, 1]
    assert float(covar.mean()) == pytest.approx(2.326 * (rho + (1 - rho**2) ** 0.5), rel=0.1)
    assert bv.tail_dependence(post).sizes["edge"] == len(bv.summary(post))
    pointwise = bv.with_log_likelihood(post).idata["log_likelihood"]["data"].mean()
    rows = post.idata["observed_data"]["data"].values
    exact = stats.multivariate_normal(cov=COVARIANCE).logpdf(rows).mean()
    assert float(pointwise) == pytest.approx(exact, abs=0.05)
    assert "structure was learnt" in bv.write_report(post, tmp_path / "page.html").read_text(
        "utf-8"
    )


def test_chains_in_different_structures_are_flagged():
    post = gaussian_fit("joint")
    draws = post.draws.copy(deep=True)
    draws["family"].loc[{"edge": "x0,x1"}] = [[0], [-1]]
    stuck = replace(post, _groups={**post.groups, "posterior": draws})
    assert "the presence of 'x0,x1'" in bv.diagnose(stuck).findings[0]


def test_the_same_seed_gives_the_same_structures_on_any_cores():
    one, two = (quick_fit(SAMPLE, **OPTIONS, draws=20, tune=10, cores=n) for n in (1, 2))
    assert one.draws.identical(two.draws)


def test_too_many_possible_edges_are_refused():
    u = np.random.default_rng(0).random((100, 12))
    with short_chains(), pytest.raises(ValueError, match=r"67,584 possible edges.*sequential"):
        bv.fit(u, margins="uniform", structure="learn", families="gaussian")
