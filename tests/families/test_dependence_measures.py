"""cdf, Kendall's tau, Spearman's rho, tail dependence, and the prior's coordinates."""

import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from random_vines import LABELS, MODERATE, random_pair
from scipy import integrate, special, stats
from textbook import GENERATORS

from bayesvine import PairCopula
from bayesvine.families.inversion import _from_coordinates
from bayesvine.families.registry import resolve
from bayesvine.numerics.quadrature import tanh_sinh
from bayesvine.vines.wiring import condition

DEPENDENT = LABELS[1:]


@pytest.fixture(params=LABELS)
def copula(request):
    return random_pair(np.random.default_rng(0), request.param)


def on_grid(method, a, b):
    return method(np.stack(np.meshgrid(a, b, indexing="ij"), -1).reshape(-1, 2)).reshape(len(a), -1)


def test_cdf_is_the_integral_of_an_h_function(copula):
    t, _, weights = tanh_sinh()
    v = np.array([0, 1e-4, 0.3, 0.85, 1])
    for u in (0, 1e-3, 0.61, 0.999, 1):
        integral = u * weights @ on_grid(copula.hfunc1, u * t, v)
        assert_allclose(on_grid(copula.cdf, [u], v)[0], integral, atol=1e-9)


@pytest.mark.parametrize("params", [(0.92, 6.3), (0.92, 6), (-0.995, 2.1), (0.999, 40), (-0.995,)])
@pytest.mark.parametrize("u", [(0.61, 0.85), (0.4, 0.6001), (0.3, 0.3)])
def test_elliptical_cdf_under_strong_dependence(params, u):
    rho, *nu = params
    law, given = (stats.t(nu[0]), stats.t(nu[0] + 1)) if nu else (stats.norm, stats.norm)
    a, b = law.ppf(u)

    def integrand(x):
        spread = (1 - rho**2) * ((nu[0] + x * x) / (nu[0] + 1) if nu else 1)
        return law.pdf(x) * given.cdf((b - rho * x) / np.sqrt(spread))

    exact = integrate.tanhsinh(integrand, -np.inf, a, minlevel=8).integral
    ours = PairCopula("student" if nu else "gaussian", params).cdf(u)
    assert ours == pytest.approx(exact, abs=1e-8)


def test_rank_correlations_match_their_integrals(copula):
    z = np.linspace(-6.5, 6.5, 131)
    u, weights = special.ndtr(z), stats.norm.pdf(z) * 0.1
    h1, h2, cdf = (on_grid(method, u, u) for method in (copula.hfunc1, copula.hfunc2, copula.cdf))
    assert copula.tau == pytest.approx(1 - 4 * weights @ (h1 * h2) @ weights, abs=1e-7)
    assert copula.spearman_rho == pytest.approx(12 * weights @ cdf @ weights - 3, abs=1e-7)


@pytest.mark.parametrize("rho", [-0.9999, 0.3, 0.99])
def test_gaussian_spearman_rho(rho):
    exact = 6 / np.pi * np.arcsin(rho / 2)
    assert PairCopula("gaussian", rho).spearman_rho == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        *[("frank", [theta]) for theta in (-20, 1e-6, 0.999, 1.001, 98)],
        *[("joe", [theta]) for theta in (1, 2 - 1e-5, 2, 2 + 1e-5, 200)],
        *[("bb7", [1.5, delta]) for delta in (1e-20, 1e-11, 1.9e-5, 2.1e-5, 200)],
        *[("bb7", [2, 1]), ("bb7", [80, 30]), ("bb6", [4, 5]), ("bb1", [5, 5])],
        *[("bb8", [1.5, 1e-6]), ("bb8", [40, 1]), ("bb8", [300, 0.1]), ("bb8", [7, 0.999])],
    ],
    ids=str,
)
@mp.workdps(70)
def test_archimedean_tau_from_the_generator(name, params):
    generator, _ = GENERATORS[name](*map(mp.mpf, params))

    def ratio(t):
        t, step = mp.mpf(t), mp.mpf(10) ** -25
        return float(generator(t) * step / (generator(t + step) - generator(t)))

    integral, _ = integrate.quad(ratio, 0, 1, points=[0.01, 0.99], epsabs=1e-11)
    assert PairCopula(name, params).tau == pytest.approx(1 + 4 * integral, abs=1e-9)


def test_known_values_of_tau():
    frank = [PairCopula("frank", theta).tau for theta in (2.99, 3.01)]
    assert frank == pytest.approx([0.3063738, 0.3081188], abs=1e-7)
    assert PairCopula.from_tau("frank", 0.966).params == pytest.approx([115.98], abs=0.01)
    assert PairCopula("joe", 2).tau == pytest.approx(2 - np.pi**2 / 6, abs=1e-13)


def test_tails_are_the_limits_of_the_h_functions(copula):
    """By l'Hopital's rule, a corner's coefficient is the sum of two conditional probabilities."""
    sides = np.array([[-1, 1, -1, 1], [-1, 1, 1, -1]])
    params = np.array(copula.params)
    limit = sum(
        special.ndtr(-sides[1 - k] * condition(copula._choice, params, 19.0 * sides, side=k))
        for k in (0, 1)
    )
    assert list(copula.tail_dependence.index) == ["lower", "upper", "lower_upper", "upper_lower"]
    assert_allclose(copula.tail_dependence, limit, atol=1e-6)


def test_bb8_has_a_tail_only_where_it_is_joe():
    assert PairCopula("bb8", (2, 1)).tail_dependence["upper"] == pytest.approx(2 - 2**0.5)


def test_conventions_are_those_of_pyvinecopulib(copula):
    family = getattr(pv.BicopFamily, copula.family if copula.params else "indep")
    theirs = pv.Bicop(family=family, rotation=copula.rotation)
    if copula.params:
        theirs.parameters = np.array(copula.params)[:, None]
    u = np.random.default_rng(1).uniform(0.01, 0.99, (20, 2))
    assert_allclose(np.exp(copula.logpdf(u)), theirs.pdf(u), rtol=1e-7)
    for method in ("hfunc1", "hfunc2", "hinv1", "hinv2"):
        assert_allclose(getattr(copula, method)(u), getattr(theirs, method)(u), atol=1e-7)


@pytest.mark.parametrize("label", DEPENDENT)
def test_from_tau(label):
    choice = resolve(label)
    for tau in (0, 1e-6, 0.4, 0.99) + (-0.7,) * (not choice.family.rotatable):
        copula = PairCopula.from_tau(label, choice.sign * tau)
        assert (copula.label, copula.tau) == (label, pytest.approx(choice.sign * tau, abs=1e-10))


@pytest.mark.parametrize(
    ("name", "tau", "fixed", "expected"),
    [
        ("independence", 0, {}, PairCopula("independence")),
        ("clayton", -0.5, {}, PairCopula("clayton_90", 2)),
        ("student", 1 / 3, {"nu": 4}, PairCopula("student", (0.5, 4))),
        ("bb1", 0.75, {"theta": 2}, PairCopula("bb1", (2, 2))),
        ("bb7", 0.5, {"theta": 1}, PairCopula("bb7", (1, 2))),
        ("tawn", 0.5, {"psi1": 1, "psi2": 1}, PairCopula("tawn", (1, 1, 2))),
    ],
)
def test_from_tau_with_fixed_parameters(name, tau, fixed, expected):
    copula = PairCopula.from_tau(name, tau, **fixed)
    assert (copula.label, copula.params) == (expected.label, pytest.approx(expected.params))


@pytest.mark.parametrize(
    ("name", "tau", "options", "message"),
    [
        ("clayton_0", -0.2, {}, "clayton_0 has tau between 0.0000 and 1.0000, not -0.2"),
        ("bb1", 0.2, {"delta": 2}, "with delta = 2 has tau between 0.5000"),
        ("gaussian", np.nan, {}, "not nan"),
        ("independence", 0.1, {}, "has tau 0"),
        ("student", 0.1, {"df": 4}, "no parameter 'df'"),
        ("tawn", 0.1, {"psi1": 1}, "fix all but one"),
    ],
)
def test_from_tau_refusals(name, tau, options, message):
    with pytest.raises(ValueError, match=message):
        PairCopula.from_tau(name, tau, **options)


@pytest.mark.parametrize("name", list(MODERATE)[1:])
def test_the_first_coordinate_is_tau_or_just_above(name):
    """Kendall's tau is below the coordinate `tau` by at most what docs/families.md states."""
    choice, levels = resolve(name), np.r_[1e-11, 1e-6, np.linspace(0.02, 0.98, 25), 1 - 1e-11]
    taus = 0.99 * (levels if choice.family.rotatable else np.r_[-levels, 0, levels])
    shapes = [law.ppf(levels) for law in list(choice.family._coordinates().values())[1:]]
    coordinates = np.meshgrid(taus, *shapes)
    params = np.moveaxis(_from_coordinates(choice.family)(*coordinates), 0, -1)
    shortfall = coordinates[0] - choice.tau(params)
    assert all(r.holds(params[..., k]).all() for k, r in enumerate(choice.family._ranges.values()))
    assert shortfall.min() > -1e-9
    assert shortfall.max() < {"bb7": 0.079, "bb8": 0.022, "tawn": 0.052}.get(name, 1e-12)
