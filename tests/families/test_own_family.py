"""The registry, and families that users add to it."""

import doctest
import pickle
import warnings

import numpy as np
import pytest
from fitting import quick_fit
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from random_vines import central_differences
from scipy import stats

import bayesvine as bv
from bayesvine.families import registry


class AliMikhailHaq(bv.Family):
    name = "amh"
    parameters = {"theta": (-1, 1)}

    def cdf(self, u, v, theta):
        return u * v / (1 - theta * (1 - u) * (1 - v))


class PlainClayton(bv.Family):
    """Undefined at theta = 0, and overflows for a large theta."""

    name = "plainclayton"
    parameters = {"theta": (0, np.inf)}
    rotatable = True

    def cdf(self, u, v, theta):
        return (u**-theta + v**-theta - 1) ** (-1 / theta)


class PlainTawn(bv.Family):
    name = "plaintawn"
    parameters = {"psi1": (0, 1), "psi2": (0, 1), "theta": (1, 10)}
    rotatable = True

    def cdf(self, u, v, psi1, psi2, theta):
        norm = ((-psi1 * np.log(u)) ** theta + (-psi2 * np.log(v)) ** theta) ** (1 / theta)
        return u ** (1 - psi1) * v ** (1 - psi2) * np.exp(-norm)

    def transpose(self, psi1, psi2, theta):
        return psi2, psi1, theta


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    for family in (AliMikhailHaq, PlainClayton, PlainTawn):
        assert bv.register_family(family) is family


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize(("name", "params"), [("clayton", 2), ("tawn", (0.4, 0.9, 3))])
def test_a_cdf_alone_gives_what_the_built_in_family_does(name, params, rotation):
    from_cdf, built_in = (bv.PairCopula(n, params, rotation) for n in ("plain" + name, name))
    u = np.random.default_rng(0).random((30, 2))
    for method in ("logpdf", "cdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        assert_allclose(getattr(from_cdf, method)(u), getattr(built_in, method)(u), atol=1e-8)
    assert_allclose(from_cdf.transposed().logpdf(u[:, ::-1]), from_cdf.logpdf(u), atol=1e-10)
    assert from_cdf.tau == pytest.approx(built_in.tau, abs=1e-6)
    assert from_cdf.spearman_rho == pytest.approx(built_in.spearman_rho, abs=1e-6)
    assert from_cdf.tail_dependence.isna().all()


def test_tau_and_its_inverse_are_integrated():
    exact = 1 - 2 * (0.7 + 0.3**2 * np.log(0.3)) / (3 * 0.7**2)
    assert bv.PairCopula.from_tau("amh", exact).params == pytest.approx([0.7], abs=1e-5)
    assert bv.PairCopula.from_tau("plainclayton", -0.5).params == pytest.approx([2], abs=1e-5)
    with pytest.raises(ValueError, match=r"between -0\.1817 and 0\.3333"):
        bv.PairCopula.from_tau("amh", 0.5)


def test_in_a_vine_it_samples_differentiates_and_pickles():
    def vine(params):
        return bv.Vine(bv.Structure.dvine(list("abc")), [bv.PairCopula("amh", p) for p in params])

    params = np.array([0.8, -0.6, 0.4])
    u = vine(params).sample(4000, seed=1)
    tau = stats.kendalltau(u[:, 0], u[:, 1]).statistic
    assert tau == pytest.approx(vine(params)["a,b"].tau, abs=0.03)
    differences = central_differences(lambda p: vine(p).logpdf(u).sum(), params)
    assert_allclose(vine(params).loglik_and_grad(u)[1], differences, atol=1e-5)
    assert pickle.loads(pickle.dumps(vine(params))) == vine(params)
    with pytest.raises(ValueError, match="'a,b' cannot be exported: pyvinecopulib has no amh"):
        vine(params).to_pyvinecopulib()


def test_registering_a_name_again_replaces_the_family():
    before = bv.PairCopula("amh", 0.5)
    morgenstern = {"cdf": lambda self, u, v, theta: u * v * (1 + theta * (1 - u) * (1 - v))}
    bv.register_family(type("Changed", (AliMikhailHaq,), morgenstern))
    assert bv.PairCopula("amh", 0.5).logpdf([0.3, 0.2]) == pytest.approx(np.log(1.12))
    assert before.cdf([0.3, 0.2]) == pytest.approx(0.06 / 0.72)


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        (AliMikhailHaq, {"name": "my_amh"}, "lower-case letters and digits"),
        (AliMikhailHaq, {"name": "gumbel"}, "is a built-in family"),
        (AliMikhailHaq, {"parameters": {}}, "needs `parameters` and a `cdf`"),
        (AliMikhailHaq, {"cdf": bv.Family.cdf}, "needs `parameters` and a `cdf`"),
        (AliMikhailHaq, {"parameters": {"theta": (1, -1)}}, "theta needs a range"),
        (AliMikhailHaq, {"parameters": {"theta": 0.5}}, "theta needs a range"),
        (AliMikhailHaq, {"cdf": lambda self, u, v, theta: u * v * theta}, "is not a copula"),
        (PlainTawn, {"transpose": bv.Family.transpose}, "is not exchangeable"),
    ],
)
def test_a_faulty_family_is_refused(base, changes, message):
    with pytest.raises(ValueError, match=message):
        bv.register_family(type("Faulty", (base,), {"name": "faulty"} | changes))
    assert not registry.is_registered("faulty")


def test_the_example_in_the_docstring_of_register_family():
    """The doctest run skips it, because it would leave a family in the registry."""
    text = bv.register_family.__doc__.replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, {}, "register_family", None, 0)
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert (result.failed, result.attempted) == (0, 3)


def test_an_instance_is_refused():
    with pytest.raises(TypeError, match="takes a subclass"):
        bv.register_family(AliMikhailHaq())


def test_entries_expand_to_rotations():
    groups = registry.expand(["frank", "joe_90", "bb1"])
    labels = [[choice.label for choice in group] for group in groups]
    assert labels == [["frank"], ["joe_90"], ["bb1_0", "bb1_90", "bb1_180", "bb1_270"]]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("Gumble", "did you mean 'gumbel'"),
        (["frank_90"], "has no rotation 90; choose from 0"),
        (["joe", "joe_180"], "'joe_180' twice"),
        ([], "families is empty"),
    ],
)
def test_bad_entries_are_refused(entries, message):
    with pytest.raises(ValueError, match=message):
        registry.expand(entries)


class Plackett(bv.Family):
    """The textbook's formula, which is 0/0 at theta = 1."""

    name = "plackett"
    parameters = {"theta": (0, np.inf)}

    def cdf(self, u, v, theta):
        s = 1 + (theta - 1) * (u + v)
        return (s - np.sqrt(s**2 - 4 * u * v * theta * (theta - 1))) / (2 * (theta - 1))


class RearrangedPlackett(Plackett):
    def cdf(self, u, v, theta):
        s = 1 + (theta - 1) * (u + v)
        return 2 * theta * u * v / (s + np.sqrt(s**2 - 4 * u * v * theta * (theta - 1)))


def fit_plackett(law):
    u = bv.PairCopula.from_tau("frank", 0.4).sample(200, seed=1)
    priors = bv.Priors(parameters={"plackett.theta": law})
    post = quick_fit(u, margins="uniform", families="plackett", priors=priors, draws=150)
    return post, stats.kendalltau(*u.T)[0]


@pytest.mark.parametrize("law", [stats.lognorm(2), stats.loguniform(0.01, 100)])
def test_a_formula_that_is_nan_at_the_priors_median_is_refused(law):
    bv.register_family(Plackett)
    with pytest.raises(ValueError, match="'plackett' is NaN at theta = 1, which is the median"):
        fit_plackett(law)


@pytest.mark.parametrize(("family", "median"), [(RearrangedPlackett, 1), (Plackett, 1.5)])
def test_both_remedies_for_such_a_formula_work(family, median):
    bv.register_family(family)
    post, tau = fit_plackett(stats.lognorm(2, scale=median))
    assert float(post.draws["tau"].mean()) == pytest.approx(tau, abs=0.03)
    assert bv.diagnose(post).divergences == 0


def test_a_prior_on_tau_that_cannot_reach_a_family_draws_a_warning():
    u = bv.PairCopula("amh", 0.5).sample(30, seed=1)
    options = {"margins": "uniform", "families": ["amh", "frank"]}
    on_tau = stats.norm(0.2, 0.05)
    for priors in (bv.Priors(tau=on_tau), bv.Priors(edges={"x0,x1": bv.Priors(tau=on_tau)})):
        with pytest.warns(UserWarning, match="not apply to the family 'amh'.*'amh.theta'"):
            bv.VineModel(u, priors=priors, **options)
    with warnings.catch_warnings(action="error"):
        bv.VineModel(u, **options)
        priors = bv.Priors(tau=on_tau, parameters={"amh.theta": stats.norm(0.7, 0.01)})
        prior = bv.VineModel(u, priors=priors, **options).prior_predictive(50, seed=0)["prior"]
    assert float(prior["tau"].mean()) == pytest.approx(0.2, abs=0.03)


def test_unknown_tails_are_not_summarised_by_the_other_families_draws(tmp_path):
    u = bv.PairCopula("amh", 0.4).sample(100, seed=1)
    post = quick_fit(u, margins="uniform", families=["amh", "frank"], method="sequential")
    assert (bv.family_probabilities(post) > 0.1).all(axis=None)
    table = bv.summary(post)
    assert table.filter(like="lambda").isna().all(axis=None)
    assert table.filter(like="tau").notna().all(axis=None)
    assert bv.summary(bv.tail_dependence(post))["eti95_ub"].isna().all()
    assert "n/a" in str(bv.interval_table(post))
    assert "n/a" in [text.get_text() for text in bv.plot_tail_dependence(post).texts]
    page = bv.write_report(post, tmp_path / "report.html").read_text("utf-8")
    assert ">n/a<" in page
    assert "clearly has lower tail" not in page
    plt.close("all")
