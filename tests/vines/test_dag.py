"""Which graphs a `Dag` takes, and its law under known parameters."""

import pickle
import warnings
from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.cells.intervals import Intervals
from benchmarks import gaussian_networks as gaussian
from benchmarks.graphs import enumeration


def random_network(d, seed):
    rng = np.random.default_rng(seed)
    parents = gaussian.random_graph(d, rng)
    dag = gaussian.dag_or_none(parents, rng.permutation(d).tolist())
    return *gaussian.gaussian_network(dag, gaussian.correlations(parents, rng)), rng


def conditional_law(matrix, given, values):
    slopes = np.linalg.solve(matrix[np.ix_(given, given)], matrix[given])
    return values @ slopes, matrix - matrix[:, given] @ slopes


def test_each_arc_is_an_edge():
    dag = bv.Dag({"c": ["b", "a"], "d": "c", "e": []})
    assert dag.names == ("b", "a", "c", "d", "e")
    assert dag.edges == ("b,c", "c,d", "a,c|b")
    assert [edge.conditioned for edge in dag.edges] == [("c", "b"), ("d", "c"), ("c", "a")]
    assert dag.parents == {"b": (), "a": (), "c": ("b", "a"), "d": ("c",), "e": ()}
    assert repr(dag) == "Dag on 5 variables\n  c <- b, a\n  d <- c\n  without arcs: e"
    assert dag == bv.Dag(dag.parents) == pickle.loads(pickle.dumps(dag))
    assert dag != bv.Dag(dag.parents | {"c": ["a", "b"]})
    assert dag.truncate(1) == bv.Dag(dag.parents | {"c": ["b"]})


@pytest.mark.parametrize(
    ("parents", "error", "message"),
    [
        ({"a": ["c"], "b": ["a"], "c": ["b"], "d": ["c"]}, ValueError, "'a' -> 'b' -> 'c' -> 'a'"),
        ({"a": ["a"]}, ValueError, "cycle 'a' -> 'a'"),
        (
            {"b": ["a"], "c": ["a"], "d": ["b", "c"]},
            ValueError,
            "active cycle.* parents 'b' and 'c' of 'd' .* through 'a'. Make 'a' a parent of 'd'",
        ),
        (
            {"b": ["a"], "c": ["b"], "d": ["c"], "e": ["d", "a"]},
            ValueError,
            "active cycle.* parents 'd' and 'a' of 'e' .* through 'c' and 'b'",
        ),
        (
            {"c": ["a", "b"], "d": ["a", "c"], "e": ["b", "c"]},
            ValueError,
            "interfering.* 'c' shares the parent 'a' with its child 'd', and the parent 'b' with",
        ),
        ({"a": [], "b": []}, ValueError, "no arcs"),
        ({"c": ["a", "a"]}, ValueError, "'a' appears 2 times among the parents of 'c'"),
        ({1: [0], "1": [2]}, ValueError, "'1' appears 2 times"),
        ({"c": {"a", "b"}}, TypeError, "their order is part of the model"),
        ([("a", "b")], TypeError, "takes a mapping"),
    ],
)
def test_a_bad_graph_is_refused_with_the_nodes_at_fault(parents, error, message):
    with pytest.raises(error, match=message):
        bv.Dag(parents)


def test_an_order_that_needs_integration_is_replaced_with_a_warning():
    with pytest.warns(UserWarning, match=r"those of 'c' are taken as \['a', 'b'\];"):
        dag = bv.Dag({"c": ["b", "a"], "d": ["c", "a"]})
    assert dag.parents == {"b": (), "a": (), "c": ("a", "b"), "d": ("c", "a")}


@pytest.mark.parametrize("d", [3, 4, pytest.param(5, marks=pytest.mark.slow)])
def test_exactly_the_graphs_without_integrals_are_accepted_and_have_the_gaussian_density(d):
    found = enumeration(d)
    assert found["graphs"] == 2 ** (d * (d - 1) // 2) - 1
    assert found["disagreements"] == 0
    assert found["largest error"] < 1e-9


@pytest.mark.parametrize(("d", "step"), [(4, 1), pytest.param(5, 5, marks=pytest.mark.slow)])
def test_an_order_is_kept_exactly_if_it_works(d, step):
    rng = np.random.default_rng(0)
    for parents in list(gaussian.every_graph(d))[::step]:
        workable = list(gaussian.workable_orders(parents, gaussian.correlations(parents, rng)))
        for orders in product(*map(permutations, parents)) if workable else ():
            with warnings.catch_warnings(record=True, action="always") as caught:
                dag = bv.Dag(dict(enumerate(orders)))
            used, asked = (
                [list(map(int, its_parents)) for its_parents in dag.parents.values()],
                [*map(list, orders)],
            )
            assert used in workable
            assert (used == asked) == (asked in workable) == (not caught)


@pytest.mark.parametrize("seed", range(10))
def test_larger_gaussian_networks_match_the_closed_forms(seed):
    network, matrix, rng = random_network(6 + seed % 5, seed)
    d = len(matrix)
    scores = rng.multivariate_normal(np.zeros(d), matrix, 20)
    u = special.ndtr(scores)
    assert_allclose(network.logpdf(u), gaussian.log_density(matrix, scores), atol=1e-8)
    assert_allclose(network.inverse_rosenblatt(network.rosenblatt(u)), u, atol=1e-9)

    # The scores are linear in the noise, so the identity matrix gives a root of their covariance.
    known = VineAtParameters(*network._compiled)
    root = known.scores(np.eye(d))
    assert_allclose(root @ root.T, matrix, atol=1e-9)
    parents = network.structure.parents
    ancestral = {network.names[rng.integers(d)]}
    for _ in range(d):
        ancestral |= {parent for name in ancestral for parent in parents[name]}
    for given in [*([j] for j in range(d)), sorted(map(network.names.index, ancestral))]:
        sampler = known.given({j: (scores[0, j],) * 2 for j in given})
        assert sampler.exact
        mean = sampler.scores(np.zeros((d, 1)))
        root = sampler.scores(np.eye(d)) - mean
        expected = conditional_law(matrix, given, scores[0, given])
        assert_allclose(mean[:, 0], expected[0], atol=1e-8)
        assert_allclose(root @ root.T, expected[1], atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_conditioning_on_any_variables_has_the_gaussian_law(seed):
    network, matrix, rng = random_network(7, seed)
    given = rng.choice(7, 3, replace=False)
    values = rng.multivariate_normal(np.zeros(7), matrix)[given]
    named = {network.names[j]: special.ndtr(z) for j, z in zip(given, values, strict=True)}
    rows = network.sample(10_000, named, seed=seed)
    scores, error = special.ndtri(rows), rows.effective_sample_size**-0.5
    mean, covariance = conditional_law(matrix, given, values)
    assert_allclose(scores.mean(axis=0), mean, atol=4 * error)
    assert_allclose(np.cov(scores.T), covariance, atol=6 * error)


@pytest.mark.parametrize("seed", range(6))
def test_gaps_and_intervals_have_the_gaussian_probability(seed):
    network, matrix, rng = random_network(6, seed)
    scores = rng.multivariate_normal(np.zeros(6), matrix)
    gap, cell, *exact = rng.permutation(6)
    ends = np.repeat(scores[:, None, None], 2, axis=1)
    ends[gap, :, 0], ends[cell, :, 0] = (-40, 40), scores[cell] + np.array([-0.4, 0.6])
    found = VineAtParameters(*network._compiled).log_probability(Intervals.of(ends, 1024))

    mean, covariance = conditional_law(matrix, exact, scores[exact])
    mass = np.diff(stats.norm.cdf(ends[cell, :, 0], mean[cell], covariance[cell, cell] ** 0.5))
    of_exact = gaussian.log_density(matrix[np.ix_(exact, exact)], scores[None, exact])
    assert_allclose(
        found, of_exact + np.log(mass / np.diff(special.ndtr(ends[cell, :, 0]))), 0, 5e-3
    )


def test_a_non_gaussian_density_is_the_product_of_its_arcs():
    """The last arc of e needs c given d and f. That equals c given d, as f is independent."""
    dag = bv.Dag({"c": ["a", "b"], "d": ["c", "a"], "e": ["d", "f", "c"]})
    labels = ["c,a", "c,b|a", "d,c", "d,a|c", "e,d", "e,f|d", "e,c|d,f"]
    ca, cb, dc, da, ed, ef, ec = copulas = [
        bv.PairCopula(["clayton", "gumbel"][k % 2], 1.2 + k / 10, 90 * (k % 4)) for k in range(7)
    ]
    network = bv.Vine(dag, dict(zip(labels, copulas, strict=True)))
    u = network.sample(50, seed=0)
    a, b, f, c, d, e = u.T

    def pair(first, second):
        return np.column_stack([first, second])

    e_given_d = ed.hfunc2(pair(e, d))
    terms = [
        ca.logpdf(pair(c, a)),
        cb.logpdf(pair(ca.hfunc2(pair(c, a)), b)),
        dc.logpdf(pair(d, c)),
        da.logpdf(pair(dc.hfunc2(pair(d, c)), ca.hfunc1(pair(c, a)))),
        ed.logpdf(pair(e, d)),
        ef.logpdf(pair(e_given_d, f)),
        ec.logpdf(pair(ef.hfunc2(pair(e_given_d, f)), dc.hfunc1(pair(d, c)))),
    ]
    assert_allclose(network.logpdf(u), np.sum(terms, axis=0), atol=1e-8)
    with pytest.raises(ValueError, match=r"not a regular vine.* pyvinecopulib"):
        network.to_pyvinecopulib()
