"""Archimedean and elliptical copulas, against their textbook formulas and SciPy."""

import math
from itertools import combinations, product

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.copulas.rivals import archimedean, frailties

GENERATORS = {
    "clayton": (lambda u, t: u**-t - 1, lambda s, t: (1 + s) ** (-1 / t)),
    "gumbel": (lambda u, t: (-mp.log(u)) ** t, lambda s, t: mp.exp(-(s ** (1 / t)))),
    "joe": (lambda u, t: -mp.log(1 - (1 - u) ** t), lambda s, t: 1 - (1 - mp.exp(-s)) ** (1 / t)),
    "frank": (
        lambda u, t: -mp.log(mp.expm1(-t * u) / mp.expm1(-t)),
        lambda s, t: -mp.log1p(mp.exp(-s) * mp.expm1(-t)) / t,
    ),
}
NESTINGS = {
    "exchangeable": (0.4, "a", "b", "c", "d"),
    "fully": (0.1, (0.5, (0.85, "a", "b"), "c"), "d"),
    "partially": (0.3, (0.3, "a", "b"), (0.6, "c", "d")),
    "hierarchically": (0.2, (0.5, "a", "b", "c"), (0.4, "d", "e")),
}
CORRELATION = np.array(
    [[1, 0.6, 0.2, -0.3], [0.6, 1, 0.5, 0], [0.2, 0.5, 1, 0.4], [-0.3, 0, 0.4, 1]]
)


def nested(family, spec):
    """Build a copula from a tuple of its tau and its members, which may be such tuples too."""
    if isinstance(spec, str):
        return spec
    theta = bv.PairCopula.from_tau(family, spec[0]).params[0]
    return bv.ArchimedeanCopula(family, theta, [nested(family, member) for member in spec[1:]])


def textbook_cdf(copula, u):
    if isinstance(copula, str):
        return u[copula]
    (phi, inverse), theta = GENERATORS[copula.family.split("_")[0]], mp.mpf(copula.theta)
    return inverse(sum(phi(textbook_cdf(member, u), theta) for member in copula.members), theta)


@pytest.mark.parametrize("nesting", NESTINGS)
@pytest.mark.parametrize("family", GENERATORS)
def test_density_is_the_cdfs_derivative_at_high_precision(family, nesting):
    copula = nested(family, NESTINGS[nesting])
    d = len(copula.names)
    points = np.array(
        [
            [0.3, 0.35, 0.6, 0.5, 0.8],
            [1e-4, 2e-4, 0.01, 0.9, 0.5],
            [0.999, 0.998, 0.99, 0.9999, 0.99],
        ]
    )[:, :d]
    corners, step = list(product((-1, 1), repeat=d)), mp.mpf(2) ** -70

    def cdf(row, corner):
        u = (mp.mpf(x) + sign * step for x, sign in zip(row, corner, strict=True))
        return textbook_cdf(copula, dict(zip(copula.names, u, strict=True)))

    def log_density(row):
        return mp.log(mp.fsum(math.prod(c) * cdf(row, c) for c in corners) / (2 * step) ** d)

    with mp.workdps(300):
        exact = [(cdf(row, [0] * d), log_density(row)) for row in points]
    values, log_densities = np.array(exact, dtype=float).T
    np.testing.assert_allclose(copula.logpdf(points), log_densities, rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(copula.cdf(points), values, rtol=1e-8)


@pytest.mark.parametrize("family", [*GENERATORS, "gumbel_180"])
@pytest.mark.parametrize("by_frailties", [True, False])
def test_samples_follow_the_copula(family, by_frailties, monkeypatch):
    copula = nested(family, (0.25, (0.4, (0.6, "a", "b"), "c"), "d"))
    if not by_frailties:
        monkeypatch.setattr(archimedean, "is_tractable", lambda *_: False)
    elif family == "joe":
        assert not frailties.is_tractable("joe", copula._nested.tree, copula._nested.thetas)
        copula = nested(family, NESTINGS["exchangeable"])
    u = copula.sample(4000, seed=0)
    for (i, a), (j, b) in combinations(enumerate(copula.names), 2):
        assert stats.kendalltau(u[:, i], u[:, j])[0] == pytest.approx(
            copula.pair(a, b).tau, abs=0.03
        )
    for point in ([0.2] * 4, [0.9, 0.8, 0.9, 0.7]):
        assert (u <= point).all(axis=1).mean() == pytest.approx(copula.cdf(point)[0], abs=0.025)
    w = copula.rosenblatt(u)
    assert min(stats.kstest(column, "uniform").pvalue for column in w.T) > 1e-3
    assert np.abs(np.corrcoef(w.T) - np.eye(4)).max() < 0.06


def test_the_nesting_constraint_is_enforced():
    inner = bv.ArchimedeanCopula("gumbel", 1.5, ["a", "b"])
    for family, theta in [("gumbel", 2), ("clayton", 1)]:
        with pytest.raises(ValueError, match=r"group \['a', 'b'\] has gumbel_0 with theta 1.5"):
            bv.ArchimedeanCopula(family, theta, [inner, "c"])


@pytest.mark.parametrize("nu", [None, 3.5])
def test_elliptical_densities_are_scipys(nu):
    copula = bv.EllipticalCopula(CORRELATION, nu)
    u = copula.sample(50, seed=0)
    margin = stats.t(nu) if nu else stats.norm
    joint = (
        stats.multivariate_t(shape=CORRELATION, df=nu)
        if nu
        else stats.multivariate_normal(cov=CORRELATION)
    )
    x = margin.ppf(u)
    np.testing.assert_allclose(
        copula.logpdf(u), joint.logpdf(x) - margin.logpdf(x).sum(axis=1), atol=1e-6
    )


def test_the_textbooks_t_copula():
    pair = bv.EllipticalCopula([[1, 0.5424], [0.5424, 1]], nu=9.3448).pair("x0", "x1")
    assert (pair.tau, pair.tail_dependence["lower"]) == pytest.approx((0.3650, 0.1093), abs=5e-5)


def test_the_bounds():
    for kind, tau in [("comonotonic", 1), ("countermonotonic", -1)]:
        u = bv.FrechetBound(kind, ["a", "b"]).sample(50, seed=0)
        assert stats.kendalltau(*u.T)[0] == pytest.approx(tau)
    with pytest.raises(ValueError, match="only two"):
        bv.FrechetBound("countermonotonic", ["a", "b", "c"])


def test_conditioning_an_archimedean_copula_agrees_with_rejection():
    copula = nested("gumbel_180", NESTINGS["partially"])
    z = special.ndtri(copula.sample(200_000, seed=0))
    kept = z[(np.abs(z[:, 2] + 1) < 0.05) & (z[:, 0] < -0.5)]
    given = {copula.names[0]: (None, special.ndtr(-0.5)), copula.names[2]: special.ndtr(-1)}
    rows = copula.sample(4000, given=given, seed=0)
    np.testing.assert_allclose(special.ndtri(rows).mean(axis=0), kept.mean(axis=0), atol=0.06)


def test_a_turned_cdf_of_many_variables_is_simulated_close_to_its_pair():
    copula = bv.ArchimedeanCopula("clayton_180", 2, list("abcdefg"))
    exact = copula.pair("a", "b").cdf([[0.3, 0.6]])
    assert copula.cdf([[0.3, 0.6, *[1] * 5]]) == pytest.approx(exact, abs=1e-3)


def test_a_labelled_correlation_matrix_is_matched_by_name():
    matrix = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], [*"abc"], [*"abc"])
    copula = bv.EllipticalCopula(matrix, names=["c", "b", "a"])
    assert copula.pair("a", "b").params == (0.1,)
    again = bv.EllipticalCopula.from_pyvinecopulib(copula.to_pyvinecopulib(), copula.names)
    assert again.pair_copulas == copula.pair_copulas
