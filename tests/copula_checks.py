"""The checks that every kind of copula must pass, whether it is built in or a user's own.

A kind is given as `copula`: the arguments of `fit` that ask for it. Each of `CHECKS` needs nothing
more. `check_fit` also takes the names of a margin and a method.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, returns, saved_and_loaded, uniforms
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv

WEIGHTS = [0.5, 0.3, 0.2]
MARGINS = {
    "ranks": "ranks",
    "pseudo": "pseudo",
    "uniform": "uniform",
    "skewt": "skewt",
    "garch": "garch",
    "market_garch": "market_garch",
    "first stage": bv.Margin(innovations="ged"),
    "filtered ranks": bv.Margin(volatility="garch", innovations="ranks"),
    "ties": "ranks",
    "laws": {"a": "poisson", "b": bv.Law("gamma", zero_inflated=True), "c": "student"},
    "gaps": "skewt",
}
POSTERIOR_METHODS = {
    "joint": {"method": "joint"},
    "joint with outliers": {"method": "joint", "outliers": True},
    "sequential": {"method": "sequential"},
}
METHODS = [*POSTERIOR_METHODS, "estimate"]


def positively_dependent(margin):
    """Return rows to fit and new rows, of a kind that suits this margin."""
    table = (uniforms(130) if margin == "uniform" else 100 * returns(130)).copy()
    table["c"] = (margin == "uniform") - table["c"]
    if margin in ("ties", "laws"):
        table = table.assign(a=(table["a"] + 2).round().clip(0), b=table["b"].clip(0))
    if margin == "gaps":
        table.iloc[::7, 0] = table.iloc[::9, 1] = np.nan
    return table[:120], table[120:]


def with_covariates(table, copula):
    """Drop the rows that lack a covariate of the copula, which a fit would otherwise warn about."""
    return table.dropna(subset=list(getattr(copula.get("dynamics"), "covariates", None) or ()))


def check_fit(copula, margin, method, has_design=False):
    """A fit simulates, gives a VaR and scores new rows, and does the same once it is saved.

    A posterior's answers are corrected for model error, unless its rows are ordered or it has
    outliers.
    """
    data, new = (with_covariates(table, copula) for table in positively_dependent(margin))
    options = {"margins": MARGINS[margin], **copula}
    options |= {"missing": "impute"} if margin == "gaps" else {}
    if has_design:
        rows = np.arange(len(data))
        options |= {"row_weights": 1 + rows % 3, "clusters": rows // 3, "serial": True}
    if method == "estimate":
        fitted = bv.estimate(data, **options)
    else:
        options |= {"model_error": True, **POSTERIOR_METHODS[method]}
        fitted = quick_fit(data, draws=8, tune=15, chains=1, **options)
    loaded = saved_and_loaded(fitted)

    rows = bv.simulate(loaded, 4000, seed=0)
    assert rows.equals(bv.simulate(fitted, 4000, seed=0))
    if method != "estimate":
        is_exempt = "outliers" in options or loaded.contents.abilities.is_ordered
        note = "Not corrected for model error" if is_exempt else "Corrected for model error"
        assert note in rows.attrs["approximations"]
    assert rows.corr("spearman").loc["a", "b"] > 0.2
    # A VaR and whole rows have different corrections, which agree only over many more draws than
    # these. The model's own VaR comes from the same paths as the corrected one.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a loss is taken as a negative")  # of uniform columns
        var = bv.value_at_risk(loaded, WEIGHTS, [0.9], predictive=True, points=512)
    of_model = pd.concat(
        loaded.draw(0, k).simulate(4000 // loaded.contents.shape[1], seed=k)
        for k in range(loaded.contents.shape[1])
    )
    uncorrected = var.attrs.get("uncorrected", var).item()
    assert np.isfinite(var.item())
    assert (of_model @ WEIGHTS < -uncorrected).mean() == pytest.approx(0.1, abs=0.025)
    corner = data[["a", "b"]].quantile(0.7)
    chance = bv.probability(loaded, {name: (corner[name], None) for name in "ab"}, points=256)
    share = (rows[["a", "b"]] >= corner).all(axis=1).mean()
    assert share == pytest.approx(float(chance.mean()), abs=0.03)
    scores = bv.log_predictive(loaded, new)
    assert np.isfinite(scores).all()
    assert_allclose(scores, bv.log_predictive(fitted, new))


def check_gradient(copula):
    """The log posterior's gradient, through the margins and outliers, matches differences."""
    _check_gradient(positively_dependent("skewt")[0], margins="skewt", **copula)


def check_gradient_with_intervals(copula):
    """So it does where values are tied or missing."""
    data = positively_dependent("ties")[0]
    data = with_covariates(data.mask(np.eye(len(data), 3, dtype=bool)), copula)
    _check_gradient(data, margins="ranks", missing="impute", **copula)


def _check_gradient(data, **options):
    model = bv.VineModel(data, outliers=True, **options)._at_posterior_mode
    rng = np.random.default_rng(0)
    model = model.at(clean=(rng.random(len(data)) > 0.2).astype(int))
    mode = model.position(model.mode)
    at, step = mode + 0.1 * rng.normal(size=len(mode)), 1e-6 * rng.normal(size=len(mode))
    change = (model.loss(at + step)[0] - model.loss(at - step)[0]) / 2
    assert model.loss(at)[1] @ step == pytest.approx(change, rel=1e-4)


def check_prior_predictive(copula):
    """Its data follow each draw's margins, and each draw's tau where that is constant."""
    data = positively_dependent("normal")[0]
    model = bv.VineModel(data, margins="normal", outliers=True, **copula)
    prior = model.prior_predictive(100, seed=0)
    u, simulated = (prior["prior_predictive"][name].values[0] for name in ("u", "data"))
    mu, sigma = (prior["prior"][name].values[0, :, None] for name in ("mu", "sigma"))
    assert_allclose(special.ndtr((simulated - mu) / sigma), u, atol=1e-6)
    assert stats.kstest(u[:, 0, 0], "uniform").pvalue > 0.001
    if "dynamics" not in copula:
        first, second = prior["prior"]["edge"].values[0].split(",")
        pairs = prior["prior_predictive"]["u"].sel(variable=[first, second]).values[0]
        sample_taus = [stats.kendalltau(*pair.T).statistic for pair in pairs]
        assert np.corrcoef(sample_taus, prior["prior"]["tau"][0, :, 0])[0, 1] > 0.9


CHECKS = [check_gradient, check_gradient_with_intervals, check_prior_predictive]
