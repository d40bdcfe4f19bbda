"""Every margin with every copula and every method, pair by pair, or a refusal with its reason."""

from collections import Counter
from itertools import combinations, cycle, islice

import numpy as np
import pytest
from copula_checks import CHECKS, MARGINS, METHODS, POSTERIOR_METHODS, check_fit
from fitting import STRUCTURE, quick_fit, returns, saved_and_loaded
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv

VINE = {"families": ["gaussian", "gumbel"]}
GRAPH = bv.Dag({"b": ["a"], "c": ["b", "a"]})
ON_B = bv.Dynamics("regression", covariates=["b"])  # a vine that is not simplified
JOINT_METHODS = ["joint", "joint with outliers"]
# Each kind of copula, and the methods that can fit it.
KINDS = {
    "vine": (VINE, METHODS),
    "learnt": (VINE | {"structure": "learn"}, POSTERIOR_METHODS),
    "ar1": (VINE | {"dynamics": "ar1"}, JOINT_METHODS),
    "regimes": (VINE | {"dynamics": "regimes"}, JOINT_METHODS),
    "score": (VINE | {"dynamics": "score"}, POSTERIOR_METHODS),
    "elliptical": ({"structure": bv.Rival("student")}, METHODS),
    "archimedean": ({"structure": bv.Rival("gumbel")}, METHODS),
    "graph": (VINE | {"structure": GRAPH}, METHODS),
    "regression": (VINE | {"structure": STRUCTURE, "dynamics": ON_B}, POSTERIOR_METHODS),
    "spline": ({"families": ["spline"]}, POSTERIOR_METHODS),
}
# The spline is the only candidate, except where an edge must be able to move.
BOTH = {"families": ["gaussian", "spline"], "priors": bv.Priors(families={"spline": 1e4})}
WITH_SPLINES = {
    "learnt": {"families": ["spline"], "structure": "learn"},
    "score": BOTH | {"dynamics": "score"},
    "regimes": BOTH | {"dynamics": "regimes"},
    "ar1": BOTH | {"dynamics": "ar1"},
    "regression": BOTH | {"structure": GRAPH, "dynamics": ON_B},
}


def covering():
    """Yield triples of a kind, a margin and a method, among which every allowed pair occurs.

    Each kind meets every margin, with the method that the two have met least. A kind's first use
    of each method is a quick test, and the next kind starts from the margin where those ended.
    """
    met, start = Counter(), 0
    for kind, (_, methods) in KINDS.items():
        for margin in islice(cycle(MARGINS), start, start + len(MARGINS)):
            method = min(methods, key=lambda m: (met[kind, m] > 0, met[margin, m], met[kind, m]))
            is_quick = not met[kind, method] and kind not in ("regression", "spline")
            yield pytest.param(kind, margin, method, marks=() if is_quick else pytest.mark.slow)
            met.update([(kind, method), (margin, method)])
        start += len(methods)


def pairs_among(triples):
    return {pair for triple in triples for pair in combinations(triple, 2)}


def test_the_covering_has_every_allowed_pair_and_its_quick_part_has_every_margin():
    allowed = [
        (kind, margin, method)
        for kind, (_, methods) in KINDS.items()
        for margin in MARGINS
        for method in methods
    ]
    assert pairs_among(case.values for case in covering()) == pairs_among(allowed)
    assert {case.values[1] for case in covering() if not case.marks} == set(MARGINS)


@pytest.mark.parametrize(
    ("kind", "method"),
    [(kind, method) for kind in KINDS for method in METHODS if method not in KINDS[kind][1]],
)
def test_the_pairs_that_the_covering_leaves_out_are_refused(kind, method):
    with pytest.raises(ValueError, match=r"need method='joint'|is for `fit`"):
        check_fit(KINDS[kind][0], "uniform", method)


@pytest.mark.parametrize(("kind", "margin", "method"), list(covering()))
def test_fit_save_load_simulate_risk_and_score(kind, margin, method):
    check_fit(KINDS[kind][0], margin, method)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=pytest.mark.slow if kind == "spline" else ()) for kind in KINDS],
)
def test_every_kind_passes_the_checks(kind, check):
    check(KINDS[kind][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "margin", "method"),
    [
        ("vine", "gaps", "joint"),
        ("learnt", "ranks", "joint"),
        ("elliptical", "skewt", "joint"),
        ("archimedean", "pseudo", "sequential"),
        ("graph", "first stage", "estimate"),
        ("regression", "ranks", "sequential"),
        ("spline", "uniform", "joint"),
    ],
)
def test_weights_clusters_and_time_order_go_with_each_kind_of_unordered_rows(kind, margin, method):
    check_fit(KINDS[kind][0], margin, method, has_design=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", WITH_SPLINES)
def test_splines_go_with_other_kinds(kind):
    check_fit(WITH_SPLINES[kind], "ranks", "joint")
    if "sequential" in KINDS[kind][1]:
        check_fit(WITH_SPLINES[kind], "skewt", "sequential")


@pytest.mark.parametrize("margin", ["ranks", "pseudo", "skewt", "first stage"])
@pytest.mark.parametrize("method", ["joint", "estimate"])
def test_a_series_with_each_margin_that_has_no_filter(margin, method):
    series = np.convolve(np.random.default_rng(0).normal(size=140), 0.7 ** np.arange(10), "valid")
    options = {"lags": 2, "margins": MARGINS[margin], **VINE}
    if method == "estimate":
        fitted = bv.estimate_series(series[:120], **options)
    else:
        with pytest.warns(bv.ConvergenceWarning):
            fitted = bv.fit_series(series[:120], draws=8, tune=15, chains=1, seed=0, **options)
    loaded = saved_and_loaded(fitted)

    low, high = (bv.forecast(loaded, [last] * 2, n=500, seed=0).mean() for last in (-1.5, 1.5))
    assert high - low > 1
    whole = bv.log_predictive(fitted, series[120:])
    assert_allclose(bv.log_predictive(loaded, series[125:], history=series[:125]), whole[5:], 1e-6)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"dynamics": "ar1", "structure": "learn"}, "a path belongs to one edge"),
        ({"dynamics": "ar1", "structure": bv.Rival("student")}, "pairs constrain each other"),
        ({"dynamics": "regimes", "method": "sequential"}, "need method='joint'"),
        ({"two_stage": True, "feedback": True}, "holds the margins fixed"),
        ({"feedback": "no"}, "feedback must be True, False or None"),
        ({"outliers": True, "method": "sequential"}, "need method='joint'"),
        ({"structure": bv.Rival("student"), "truncation": 1}, "truncation is for vines"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(options, reason):
    with pytest.raises(ValueError, match=reason):
        quick_fit(returns(100), **options)


@pytest.mark.parametrize("copula", ["elliptical", "ar1", "regimes"])
@pytest.mark.slow
def test_outliers_have_the_posterior_of_quadrature(copula):
    """The priors allow almost no movement, so each model is one Gaussian pair with outliers."""
    u = bv.PairCopula("gaussian", 0.85).sample(40, seed=0)
    u[:3] = [[0.03, 0.9], [0.95, 0.15], [0.3, 0.92]]
    x, y = special.ndtri(u).T
    tau, share = np.meshgrid(np.linspace(0, 0.985, 300), np.linspace(0.001, 0.6, 300))
    rho = np.sin(np.pi / 2 * tau)[..., None]
    density = np.exp(stats.norm.logpdf(y, rho * x, np.sqrt(1 - rho**2)) - stats.norm.logpdf(y))
    mixed = share[..., None] + (1 - share[..., None]) * density
    mass = mixed.prod(axis=2) * stats.beta.pdf(share, 1, 19)

    if copula == "elliptical":
        options = {"structure": bv.Rival("gaussian")}
        mass *= np.cos(np.pi / 2 * tau)  # its prior is uniform in rho
    else:
        still = {"spread" if copula == "ar1" else "gap": stats.uniform(1e-4, 1e-4)}
        options = {"dynamics": copula, "families": "gaussian", "priors": bv.Priors(dynamics=still)}
    # The outliers' indicators mix slowly, so it takes this many for an error of 0.004 in tau.
    post = quick_fit(u, margins="uniform", outliers=True, draws=5000, **options)
    mass /= mass.sum()
    assert post.draws["tau"].mean() == pytest.approx((mass * tau).sum(), abs=0.015)
    assert post.draws["outlier_share"].mean() == pytest.approx((mass * share).sum(), abs=0.01)
    chances = (mass[..., None] * share[..., None] / mixed).sum(axis=(0, 1))
    assert_allclose(bv.outlier_probabilities(post, draws=4000), chances, atol=0.04)


def test_the_prior_predictive_of_ranks_has_no_data_and_that_of_a_series_has_its_lags():
    assert list(
        bv.VineModel(returns(50), structure=STRUCTURE).prior_predictive(3)["prior_predictive"]
    ) == ["u"]
    model = bv.VineModel(returns(300)["a"], lags=1, margins="normal", families="gaussian")
    prior = model.prior_predictive(50, seed=0)
    paths = prior["prior_predictive"]["data"].values[0, ..., 0]
    lagged = [np.corrcoef(path[1:], path[:-1])[0, 1] for path in paths]
    assert_allclose(lagged, prior["prior"]["params"][0, :, 0, 0], atol=0.2)
