"""Fits whose structure is a `Dag`."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit
from matplotlib import pyplot as plt
from matplotlib.patches import FancyArrowPatch
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from benchmarks import gaussian_networks as gaussian
from benchmarks import graphs
from benchmarks.replications import replicate

DAG = bv.Dag(graphs.PARENTS)
OPTIONS = {"margins": "uniform", "families": graphs.FAMILIES}


def uniforms(rows=500):
    return graphs.simulated(rows, np.random.default_rng(0))


@cache
def fitted():
    return quick_fit(uniforms(), structure=DAG, model_error=False, **OPTIONS)


def assert_recovers(result, tolerance=0.07):
    table = bv.summary(result).loc[list(graphs.TRUTH)]
    families, taus = zip(*graphs.TRUTH.values(), strict=True)
    assert tuple(table["family"]) == families
    assert_allclose(table["tau_mean"], taus, atol=tolerance)


def test_a_network_is_recovered_saved_and_loaded(tmp_path):
    post = fitted()
    assert_recovers(post)
    assert "a Bayesian network on 5 variables" in repr(post)
    assert "6 arcs" in repr(post)
    post.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert loaded.structure == loaded.vine(0, 0).structure == DAG
    assert bv.simulate(loaded, 50, seed=0).equals(bv.simulate(post, 50, seed=0))
    rows = uniforms()[:5]
    assert_allclose(loaded.draw(1, 7).logpdf(rows), post.vine(1, 7).logpdf(rows))


def test_the_parents_of_a_collider_are_independent_until_it_is_given():
    free = bv.simulate(fitted(), 4000, seed=0)
    given = bv.simulate(fitted(), 4000, given={"c": 0.5}, seed=0)
    assert abs(free["a"].corr(free["b"])) < 0.05
    assert given["a"].corr(given["b"]) < -0.3
    partial = bv.rank_correlation(fitted(), method="partial", draws=4)
    assert_allclose(partial.sel(variable="a", other="b"), 0, atol=1e-12)
    assert_allclose(partial.mean(("chain", "draw")), free.corr(), atol=0.07)


def test_the_sequential_method_recovers_it():
    assert_recovers(quick_fit(uniforms(), structure=DAG, method="sequential", **OPTIONS))


@pytest.mark.parametrize("method", ["sequential", "mle"])
def test_point_estimates_recover_it_in_any_order_of_the_columns(method, tmp_path):
    options = {"structure": DAG, "families": graphs.FAMILIES, "method": method}
    found = bv.estimate(uniforms(), **options)
    assert_recovers(found)
    bv.estimate(uniforms()[list("ecabd")], **options).save(tmp_path / "fit.nc")
    other = bv.load(tmp_path / "fit.nc")
    assert other.structure.names == tuple("ecabd")
    assert other.loglik == pytest.approx(found.loglik, abs=1e-3)
    assert_allclose(np.sort(other.standard_errors), np.sort(found.standard_errors), rtol=0.01)


def test_families_and_priors_go_by_arc():
    families = {"c,a": "clayton_90", "c,b|a": "gumbel"}
    found = bv.estimate(uniforms(), structure=DAG, families=families)
    assert found.copula["c,a"].label == "clayton_90"
    assert found.copula["c,d"].label == "independence"
    priors = bv.Priors(edges={"c,b|a": bv.Priors(parameters={"tau": stats.uniform(0.1, 0.05)})})
    options = {"structure": DAG, "margins": "uniform", "families": "gumbel_0"}
    post = quick_fit(uniforms(), priors=priors, method="sequential", **options)
    assert post.draws["tau"].sel(edge="b,c|a").max() < 0.15
    with pytest.raises(ValueError, match="there is no edge 'a,b'"):
        quick_fit(uniforms(), priors=bv.Priors(edges={"a,b": bv.Priors(dependent=0.5)}), **options)


def test_a_column_that_the_graph_leaves_out_is_independent_with_a_warning():
    data, dag = uniforms()[list("abcd")], bv.Dag({"c": ["a", "b"]})
    with pytest.warns(bv.DataWarning, match="does not name 'd'"):
        found = bv.estimate(data, structure=dag)
    assert "does not name 'd'" in found.warnings[0]
    assert found.loglik == pytest.approx(bv.estimate(data[list("abc")], structure=dag).loglik)
    assert bv.estimate(data, structure=bv.Dag({"c": ["a", "b"], "d": []})).warnings == ()
    with pytest.raises(ValueError, match="the graph names 'b', but the data's columns are"):
        bv.estimate(data[list("acd")], structure=dag)


@pytest.mark.filterwarnings("ignore:columns named by integers")
@pytest.mark.parametrize("names", [[2, 0, 1], ["x, y", 'the "z" | w', "$1 é$"]])
def test_any_column_names_serve(names, tmp_path):
    plain = bv.estimate(uniforms()[list("abc")], structure=bv.Dag({"c": ["a", "b"]}))
    data = uniforms()[list("abc")].set_axis(names, axis=1)
    bv.estimate(data, structure=bv.Dag({names[2]: names[:2]})).save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert loaded.structure.parents[str(names[2])] == tuple(map(str, names[:2]))
    assert bv.log_predictive(loaded, data).sum() == pytest.approx(plain.loglik)


def test_the_plot_has_an_arrow_from_each_parent_and_no_text_overlaps():
    ax = bv.plot_vine(fitted())
    ax.figure.canvas.draw()
    nodes = {
        text.get_text(): text.get_position() for text in ax.texts if text.get_text() in DAG.names
    }

    def nearest(point):
        return min(nodes, key=lambda name: np.hypot(*(point - nodes[name])))

    arrows = [
        patch.get_path().vertices for patch in ax.patches if isinstance(patch, FancyArrowPatch)
    ]
    drawn = {(nearest(arrow[-2]), nearest(arrow[0])) for arrow in arrows}
    assert drawn == {edge.conditioned for edge in DAG.edges}
    assert any(text.get_text().startswith("2. frank\n-0.") for text in ax.texts)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    plt.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_compare_ranks_graphs_and_vines(tmp_path):
    reversed_arcs = bv.Dag({"a": ["c"], "b": ["c"], "d": ["c", "a"], "e": ["d"]})
    fits = {
        "true": fitted(),
        "wrong": quick_fit(uniforms(), structure=reversed_arcs, **OPTIONS),
        "vine": quick_fit(uniforms(), **OPTIONS),
    }
    assert list(bv.compare(fits).index) == ["true", "vine", "wrong"]
    page = bv.write_report(fitted(), tmp_path / "report.html").read_text("utf-8")
    assert "Each edge is an arc of the graph" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"outliers": True}, {"dynamics": "score"}, {"dynamics": bv.Dynamics("ar1", edges=["c,b|a"])}],
)
def test_outliers_and_dynamics_recover_it(options):
    assert_recovers(quick_fit(uniforms(), structure=DAG, chains=1, **OPTIONS, **options), 0.1)


@pytest.mark.slow
def test_gaps_are_imputed_by_the_gaussian_conditional_law():
    rng = np.random.default_rng(0)
    parents = [[], [], [0, 1], [2, 0]]
    matrix, dag = gaussian.correlations(parents, rng), bv.Dag(dict(enumerate(parents)))
    data = pd.DataFrame(rng.multivariate_normal(np.zeros(4), matrix, 800), columns=dag.names)
    expected = data["2"][:40] - data[:40] @ gaussian.residual(matrix, 2, [0, 1, 3])
    data.loc[:39, "2"] = np.nan
    options = {"families": "gaussian", "margins": "normal", "missing": "impute", "draws": 100}
    draws = bv.imputed(quick_fit(data, structure=dag, **options))
    assert_allclose(draws.mean(("chain", "draw")), expected, atol=0.25)


@pytest.mark.slow
def test_add_vine_takes_a_graph():
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        bv.add_vine("net", uniforms(), structure=DAG, families=graphs.FAMILIES)
        idata = pm.sample(
            60,
            tune=60,
            chains=1,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    post = bv.from_pymc(idata, model, "net")
    assert post.structure == DAG
    assert_recovers(post)


@pytest.mark.slow
def test_a_backtest_of_a_complete_graph_is_that_of_a_vine(tmp_path):
    returns = special.ndtri(uniforms(240)[list("abc")])
    options = {"margins": "normal", "families": "gaussian", "window": 200, "checkpoints": tmp_path}
    options |= {"models": ["plug_in_vine"], "cores": 1, "progressbar": False}
    complete, vine, sparse = (
        bv.backtest(returns, [0.4, 0.3, 0.3], structure=structure, **options).value_at_risk
        for structure in [
            bv.Dag({"b": ["a"], "c": ["a", "b"]}),
            bv.Structure.cvine(list("abc")),
            bv.Dag({"b": ["a"], "c": []}),
        ]
    )
    assert_allclose(complete, vine, rtol=0.03)
    assert (sparse < 0.9 * vine).all(axis=None)


@pytest.mark.slow
def test_intervals_cover():
    found = pd.DataFrame([replicate(graphs.replication, "uniform", k) for k in range(6)])
    hits = found.filter(like="covered").to_numpy()
    assert hits.sum() >= stats.binom.ppf(0.002, hits.size, 0.9)
