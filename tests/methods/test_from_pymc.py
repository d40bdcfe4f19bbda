"""What `from_pymc` keeps of a user's model: its variables, and the regressors of its margins."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting import saved_and_loaded
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv
from bayesvine.backend.versions import import_pymc
from bayesvine.model.recording import numbered
from bayesvine.results.arviz_versions import to_idata

pm = import_pymc()
pytestmark = pytest.mark.filterwarnings("ignore:the condition on")

RNG = np.random.default_rng(0)
N = 40
DATA = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
AGE, DOSE, SITE = RNG.uniform(20, 60, N), RNG.uniform(size=N), np.arange(N) % 3
EFFECTS = np.array([-1.0, 0.0, 4.0])


def read(margin, draws, coords=None, shape=(1, 2), family="gaussian", x=0.0):
    """Return the result for a made-up trace. By default its copula is independence."""
    with pm.Model(coords=coords) as model:
        margins = {"a": margin(), "b": pm.Normal.dist()}
        bv.add_vine("y", DATA, structure="dvine", families=family, margins=margins)
    arrays = {}
    width = len(model.coords["y_param"])
    for name, values in (draws | {"y_x": x + np.zeros((1, width))}).items():
        dims = model.named_vars_to_dims.get(name) or [f"{name}_0"][: model[name].ndim]
        trailing = np.shape(values)[np.ndim(values) - len(dims) :]
        arrays[name] = ("chain", "draw", *dims), np.broadcast_to(values, shape + trailing)
    posterior = numbered(xr.Dataset(arrays, coords))
    return bv.from_pymc(to_idata({"posterior": posterior}), model, "y")


def test_the_users_variables_are_kept_saved_and_diagnosed():
    def margin():
        pm.Normal("offset", dims="edge")
        return pm.Normal.dist(0, pm.HalfNormal("scale"))

    rng = np.random.default_rng(1)
    draws = {"scale": rng.uniform(1, 2, (2, 500)), "offset": rng.normal(size=(2, 500, 2))}
    options = {"coords": {"edge": ["north", "south"]}, "shape": (2, 500)}
    options["x"] = rng.normal(size=(2, 500, 1, 1))
    assert bv.diagnose(read(margin, draws, **options)).ok

    draws["offset"][1, :, 1] += 5
    post = saved_and_loaded(read(margin, draws, **options))
    assert bv.diagnose(post).max_rhat > 1.5
    assert "offset of 'south'" in bv.diagnose(post).findings[0]
    kept = post.idata["posterior"]
    assert_allclose(kept["offset"].sel(pymc_edge="south"), draws["offset"][..., 1])
    assert_allclose(kept["pymc_scale"], draws["scale"])
    assert_allclose(kept["scale"].sel(variable="b"), 1)
    assert bv.simulate(post, 5, draws=2).shape == (5, 2)


def test_chains_that_agree_on_tau_but_not_on_the_tails_are_caught():
    x = np.random.default_rng(2).normal(size=(2, 500, 1, 2)) * 0.2 + [1, 0]
    options = {"shape": (2, 500), "family": "student"}
    assert bv.diagnose(read(pm.Normal.dist, {}, x=x, **options)).ok
    x[1, ..., 1] += 2
    diagnosis = bv.diagnose(saved_and_loaded(read(pm.Normal.dist, {}, x=x, **options)))
    assert "lambda_lower of 'a,b'" in diagnosis.findings[0]
    assert "tau of" not in diagnosis.findings[0]


def regression():
    age, dose, site = pm.Data("age", AGE), pm.Data("dose", DOSE), pm.Data("site", SITE)
    mean = pm.Normal("slope") * age + pm.Normal("effect", shape=3)[site]
    return pm.Normal.dist(mean, pm.math.exp(-dose))


def expected_log_density(rows, mean, sd):
    return stats.norm(mean, sd).logpdf(rows["a"]) + stats.norm.logpdf(rows["b"])


@pytest.fixture(scope="module")
def post():
    return saved_and_loaded(read(regression, {"slope": 0.1, "effect": EFFECTS}))


def test_given_takes_the_regressors_even_beyond_the_sample(post):
    rows = bv.simulate(post, 4000, {"age": 100, "dose": 2, "site": 2}, seed=0)["a"]
    assert (rows.mean(), rows.std()) == pytest.approx((14, np.exp(-2)), abs=0.01)
    rows = bv.simulate(post, 4000, {"age": (50, None), "dose": 5, "site": 1}, seed=0)["a"]
    assert rows.mean() == pytest.approx(0.1 * AGE[(AGE >= 50) & (SITE == 1)].mean(), abs=0.03)
    chance = bv.probability(post, {"a": (3.5, None)}, given={"age": 40, "dose": 0, "site": 0})
    assert float(chance.mean()) == pytest.approx(stats.norm.sf(0.5), abs=1e-3)
    with pytest.raises(ValueError, match="no row of the sample has 'site'"):
        bv.simulate(post, 5, {"site": 3})


def test_a_row_number_still_stands_for_all_the_regressors(post):
    mean, sd = 0.1 * AGE + EFFECTS[SITE], np.exp(-DOSE)
    rows = bv.simulate(post, 4000, {"row_number": 7}, seed=0)["a"]
    assert (rows.mean(), rows.std()) == pytest.approx((mean[7], sd[7]), abs=0.04)
    numbered_rows = DATA.assign(row_number=np.arange(N))
    for new in (numbered_rows, numbered_rows.to_numpy()):
        assert_allclose(bv.log_predictive(post, new), expected_log_density(DATA, mean, sd))
        assert_allclose(bv.predict(post, new, "a", predictive=True), mean, atol=0.02)


def test_new_rows_need_only_their_regressors(post):
    new = DATA[:3].assign(age=[0, 10, -10], dose=[0, -1, 0.5], site=[2, 0, 1])
    mean = 0.1 * new["age"] + EFFECTS[new["site"]]
    expected = expected_log_density(new, mean, np.exp(-new["dose"]))
    assert_allclose(bv.log_predictive(post, new), expected, rtol=1e-6)
    assert_allclose(bv.predict(post, new, "a", predictive=True), mean, atol=0.02)
    with pytest.raises(bv.DataError, match="no row of the sample has the 'site' of row 1"):
        bv.log_predictive(post, new.assign(site=[0, 7, 1]))
    with pytest.raises(bv.DataError, match="or else 'age', 'dose' and 'site'"):
        bv.log_predictive(post, new.drop(columns="age"))


def test_a_matrix_of_regressors_goes_by_its_labels_and_each_draw_has_its_slopes():
    def margin():
        design = pm.Data("X", np.c_[AGE, DOSE], dims=("case", "term"))
        return pm.Normal.dist(design @ pm.Normal("beta", dims="term"), 1)

    beta = np.array([[[0.1, 2.0], [0.2, -1.0]]])
    post = read(margin, {"beta": beta}, {"term": ["age", "dose"]})
    means = bv.predict(post, {"b": 0.0, "age": 5.0, "dose": 3.0}, "a")
    assert_allclose(means.values.ravel(), beta[0] @ [5, 3], atol=0.01)


def test_a_curved_or_unnamed_regressor_is_never_extrapolated():
    def margin():
        age = pm.Data("age", AGE)
        return pm.Normal.dist(pm.Normal("slope") * (age**2 + DOSE), 1)

    post = read(margin, {"slope": 0.01})
    with pytest.raises(ValueError, match="give a value that it has"):
        bv.simulate(post, 5, {"age": 45})

    post = read(
        lambda: pm.Normal.dist(pm.Normal("slope") * pm.Data("age", AGE) + DOSE), {"slope": 1}
    )
    with pytest.raises(bv.DataError, match="no column 'row_number'"):
        bv.log_predictive(post, DATA.assign(age=AGE))
    assert bv.simulate(post, 4000, {"age": 0}, seed=0)["a"].mean() == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("dose", [lambda: DOSE, lambda: pm.Data("dose", DOSE)])
def test_a_regressor_that_is_a_plain_array_is_refused_with_advice(dose):
    post = read(lambda: pm.Normal.dist(pm.Normal("slope") * AGE + dose(), 1), {"slope": 0.1})
    with pytest.raises(ValueError, match=r"given names 'age'.*pymc\.Data.*'row_number'"):
        bv.probability(post, {"a": (1, None)}, given={"age": 50})
    with pytest.raises(bv.DataError, match=r"no column 'row_number'.*pymc\.Data"):
        bv.predict(post, {"b": 0.0, "age": 50}, "a")


def test_a_group_is_never_ignored_in_silence_beside_a_row_number(post):
    rows = pd.DataFrame({"b": 0.0, "age": 10, "site": [0, 1, 2], "row_number": 0})
    assert_allclose(bv.predict(post, rows, "a", predictive=True), 1 + EFFECTS, atol=0.02)
    with pytest.warns(UserWarning, match="the 'site' of row 2.* has no effect"):
        bv.predict(post, rows.assign(site=[0, 1, 7]), "a")
