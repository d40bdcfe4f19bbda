"""Quick, seeded versions of the studies in benchmarks/. They catch gross faults only."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from arch.univariate import SkewStudent
from information import assert_as_wide_as_theory, row_scores, sd_of_parameters, sd_of_quantity
from scipy import stats

import bayesvine as bv
from benchmarks import calibration, coverage, design_intervals, dynamics, model_error, series
from benchmarks.replications import replicate

pytestmark = pytest.mark.slow


def replications(function, cell, count):
    return pd.DataFrame([replicate(function, cell, number) for number in range(count)])


def test_ranks_of_the_truth_are_uniform(monkeypatch):
    monkeypatch.setattr(calibration, "THINNING", 2)
    exact = replications(calibration.replication, "uniform", 30)
    assert calibration.uniformity(exact, bins=4)["p"].min() > 0.001


def test_the_check_rejects_a_sampler_that_ignores_later_trees(monkeypatch):
    """Every true vine here has a strong second tree, so that few replications are needed."""
    drawn = calibration.prior_copula
    strong = bv.PairCopula.from_tau("clayton", 0.85)
    monkeypatch.setattr(
        calibration, "prior_copula", lambda t, rng: strong if t == 2 else drawn(t, rng)
    )
    monkeypatch.setattr(calibration, "THINNING", 1)
    p = {
        cell: calibration.uniformity(replications(calibration.replication, cell, n), bins=4)["p"]
        for cell, n in [("uniform", 12), ("broken", 24)]
    }
    assert p["broken"]["log-likelihood"] < 0.01 < p["uniform"]["log-likelihood"]


def sds_of_a_pair():
    """Return the spread of pyvinecopulib's estimates from ranks, for a Clayton pair of tau 0.6."""
    truth = pv.Bicop(pv.BicopFamily.clayton, parameters=np.array([[3.0]]))
    fitted, thetas = pv.Bicop(pv.BicopFamily.clayton), []
    for seed in range(400):
        fitted.fit(pv.to_pseudo_obs(truth.sample(coverage.ROWS, seeds=[seed])))
        thetas.append(fitted.parameters.item())
    theta = np.array(thetas)
    return {"tau": np.std(theta / (theta + 2)), "lambda_lower": np.std(2 ** (-1 / theta))}


def sds_of_a_series():
    """Return the spread of the sample's mean, and of the taus of its partial autocorrelations."""
    rng = np.random.default_rng(0)
    samples = np.array([series.autoregression(series.ROWS, rng) for _ in range(2000)])
    centred = samples - samples.mean(axis=1, keepdims=True)
    first, second = (
        (centred[:, lag:] * centred[:, :-lag]).mean(axis=1) / centred.var(axis=1) for lag in (1, 2)
    )
    taus = 2 / np.pi * np.arcsin([first, (second - first**2) / (1 - first**2)])
    return {"tau 1": taus[0].std(), "tau 2": taus[1].std(), "the mean": samples.mean(axis=1).std()}


def log_density_of_assets(returns, parameters):
    """The parameters are the three taus, Student's nu, and then four for each margin."""
    taus, nu, margins = parameters[:3], parameters[3], parameters[4:].reshape(3, 4)
    pairs = [
        bv.PairCopula.from_tau("student", taus[0], nu=nu),
        bv.PairCopula.from_tau("gumbel_180", taus[1]),
        bv.PairCopula.from_tau("gaussian", taus[2]),
    ]
    total, u = 0, np.empty(returns.shape, order="F")
    for j, (mean, sd, *shape) in enumerate(margins):
        errors = returns[:, j] - mean
        total += SkewStudent().loglikelihood(shape, errors, np.full(len(u), sd**2), individual=True)
        u[:, j] = SkewStudent().cdf(errors / sd, shape)
    return total + np.log(bv.Vine(coverage.ASSETS.structure, pairs).to_pyvinecopulib().pdf(u))


def sds_of_risk():
    """Return the standard errors of maximum likelihood, from the Fisher information."""
    assets, rows = coverage.ASSETS, coverage.ROWS
    centred = coverage.SD * coverage.reference()[0][:30_000]
    taus = {f"tau {edge}": assets[edge].tau for edge in assets.structure.edges}
    margins = np.c_[coverage.MEAN, coverage.SD, coverage.SHAPES].ravel()
    truth = np.r_[list(taus.values()), assets["a,b"].params[1], margins]
    scores = row_scores(lambda point: log_density_of_assets(coverage.MEAN + centred, point), truth)

    losses = -coverage.reference()[0] @ coverage.SD / 3
    below, var, above = np.quantile(losses, coverage.LEVEL + np.array([-1e-3, 0, 1e-3]))
    influences = {"VaR": (losses[: len(scores)] > var) * (above - below) / 2e-3}
    precision = np.linalg.inv(np.cov(centred.T))
    weights = precision.sum(axis=0) / precision.sum()
    scaled = centred @ precision
    on_weights = (np.outer(scaled.sum(axis=1), weights) - scaled).T * (centred @ weights)
    influences |= {f"weight {name}": on_weights[j] for j, name in enumerate(assets.names)}
    of_taus = dict(zip(taus, sd_of_parameters(scores, rows), strict=False))
    return of_taus | {name: sd_of_quantity(scores, on, rows) for name, on in influences.items()}


def assert_intervals_are_right(draws, truth, sd):
    """The draws are by replication and draw, and `sd` is what theory gives for one replication."""
    count = len(draws)
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    assert_as_wide_as_theory((high - low).mean(), 2 * stats.norm.ppf(0.95) * sd, factor=1.25)
    assert ((low <= truth) & (truth <= high)).sum() >= stats.binom.ppf(0.002, count, 0.9)
    errors = (draws.mean(axis=1) - truth) / sd
    assert errors @ errors < stats.chi2.ppf(0.999, count), "too far from the truth"


@pytest.mark.parametrize(
    ("estimates", "cell", "count", "theory"),
    [
        (coverage.pair_estimates, "ranks clayton_0 0.6", 30, sds_of_a_pair),
        (coverage.risk_estimates, "skewt", 10, sds_of_risk),
        (series.estimates, "skewt", 8, sds_of_a_series),
    ],
    ids=["pair", "risk", "series"],
)
def test_intervals_cover_and_are_as_wide_as_theory_says(estimates, cell, count, theory):
    found = [replicate(estimates, cell, number) for number in range(count)]
    sds = theory()
    assert set(sds) == set(found[0]) - {"cell", "number"}
    for name, sd in sds.items():
        draws, truth = np.array([np.ravel(each[name][0]) for each in found]), found[0][name][1]
        print(
            name,
            np.ptp(np.quantile(draws, [0.05, 0.95], axis=1), axis=0).mean() / 3.29 / sd,
            (((draws.mean(axis=1) - truth) / sd) ** 2).mean(),
        )
        assert_intervals_are_right(draws, truth, sd)

        # The check does fail on intervals that are too wide or too narrow.
        centres = draws.mean(axis=1, keepdims=True)
        for stretch, fault in [(1.6, "too wide"), (1 / 1.6, "too narrow")]:
            with pytest.raises(AssertionError, match=fault):
                assert_intervals_are_right(centres + stretch * (draws - centres), truth, sd)


def test_a_fit_to_regimes_does_not_diverge_where_its_posterior_is_steep():
    """On this sample, seven draws diverge unless NUTS can split a step."""
    assert replicate(dynamics.replication, "regimes regimes", 6)["converged"]


def test_corrected_intervals_cover_a_real_population_that_the_model_misses():
    found = replications(
        partial(model_error.replication, method="sequential"), "AER/CPS1988 500", 4
    )
    lines = pd.DataFrame(found["lines"].sum()).query("kind in ('quartiles', 'tails')")
    means = lines.groupby("method")[["covered", "width", "score"]].mean()
    corrected, plain, rival = (means.loc[name] for name in ("corrected", "uncorrected", "rival"))
    assert plain["covered"] < 0.75 < 0.8 < corrected["covered"]
    assert 0.7 < corrected["width"] / rival["width"] < 1.05
    assert corrected["score"] < 0.7 * plain["score"]


def test_intervals_from_clusters_cover_and_are_as_wide_as_the_design_based_ones():
    found = replications(design_intervals.replication, "clustered nlme/MathAchieve", 6)
    means = pd.DataFrame(found["lines"].sum()).groupby("method")[["covered", "width"]].mean()
    assert means.loc["bayesvine", "covered"] > 0.75
    assert 0.85 < means.loc["bayesvine", "width"] / means.loc["rival", "width"] < 1.1
