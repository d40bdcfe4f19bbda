"""The design's variances against statsmodels and closed forms, and its random reweightings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats
from statsmodels.regression.linear_model import OLS, WLS

from bayesvine.design import recording
from bayesvine.design.groupings import Grouping
from bayesvine.design.measuring import measured, shows_serial_dependence
from bayesvine.design.persistence import autocorrelations, bandwidth_for, chance_if_independent
from bayesvine.design.sample_design import SampleDesign, worth_of
from bayesvine.margins.empirical.order_statistics import drawn_scores

N = 1200
RNG = np.random.default_rng(0)
WEIGHTS = RNG.lognormal(0, 0.5, N)
WEIGHTS /= WEIGHTS.mean()
CLUSTERS = np.repeat(np.arange(N // 10), 10)
STEPS = np.arange(N, dtype=float)


def persistent(rho, shape, rng):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=shape))


TERMS = RNG.normal(size=N // 10)[CLUSTERS] + persistent(0.7, N, RNG) + np.cos(STEPS / 365.25 * 6.28)
DESIGNS = {
    "weights": SampleDesign(WEIGHTS),
    "clusters": SampleDesign(WEIGHTS, CLUSTERS),
    "serial": SampleDesign(WEIGHTS, times=STEPS, bandwidth=25),
    "seasons": SampleDesign(np.ones(N), times=STEPS / 365.25, is_dated=True, bandwidth=25),
    "two ways": SampleDesign(WEIGHTS, CLUSTERS, STEPS, bandwidth=25, overlap=0.6),
}


def variance_of_mean(design, terms=TERMS):
    return design.variances(terms[None]).item() / len(design) ** 2


def test_equal_clusters_have_the_usual_robust_variance():
    fit = OLS(TERMS, np.ones(N)).fit(cov_type="cluster", cov_kwds={"groups": CLUSTERS})
    design = SampleDesign(np.ones(N), CLUSTERS)
    assert variance_of_mean(design) == pytest.approx(fit.bse.item() ** 2)
    assert design.degrees_of_freedom == pytest.approx(119)
    assert design.widening == pytest.approx(stats.t.ppf(0.95, 119) / stats.norm.ppf(0.95))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("weights", {"cov_type": "HC1"}),
        ("clusters", {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS}}),
    ],
)
def test_weighted_variances_are_those_of_weighted_least_squares(name, options):
    fit = WLS(TERMS, np.ones(N), WEIGHTS).fit(**options)
    assert variance_of_mean(DESIGNS[name]) == pytest.approx(fit.bse.item() ** 2, rel=1e-3)


def test_windows_in_time_give_parzens_kernel():
    def parzen(lags):
        x = np.arange(lags + 1) / (lags + 1)
        return np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)

    options = {"maxlags": 25, "kernel": parzen, "use_correction": False}
    fit = WLS(TERMS, np.ones(N), WEIGHTS).fit(cov_type="HAC", cov_kwds=options)
    kept = 1 - 0.75 * 26 / N  # of the variance, after the mean is estimated
    found = variance_of_mean(DESIGNS["serial"])
    assert found == pytest.approx(fit.bse.item() ** 2 / kept, rel=5e-3)


@pytest.mark.parametrize("name", DESIGNS)
def test_multipliers_and_factors_vary_a_sum_as_the_design_says(name):
    design, rng = DESIGNS[name], np.random.default_rng(1)
    sd = design.widening * np.sqrt(variance_of_mean(design))
    multipliers = np.array([design.multipliers(rng) for _ in range(600)])
    weights = np.array([design.factors(rng) for _ in range(600)]) * design.weights
    assert_allclose(multipliers.sum(axis=1), 0, atol=1e-8)
    assert (weights > 0).all()
    means = weights @ TERMS / weights.sum(axis=1)
    assert means.mean() == pytest.approx(np.average(TERMS, weights=design.weights), abs=0.15 * sd)
    assert_allclose([np.std(multipliers @ TERMS) / N, means.std()], sd, rtol=0.1)


@pytest.mark.parametrize(("years", "is_whole"), [(6, True), (6.5, False)])
def test_a_yearly_cycle_adds_only_the_error_of_a_part_year(years, is_whole):
    times = np.arange(round(years * 365.25)) / 365.25
    noise, cycle = np.random.default_rng(2).normal(size=len(times)), 3 * np.sin(2 * np.pi * times)
    design = SampleDesign(np.ones(len(times)), times=times, is_dated=True, bandwidth=10)
    assert (abs(cycle.mean()) < 1e-3) == is_whole
    expected = 1 / len(times) + cycle.mean() ** 2
    assert variance_of_mean(design, noise + cycle) == pytest.approx(expected, rel=0.2)
    assert variance_of_mean(replace(design, is_dated=False), noise + cycle) > 20 / len(times)


@pytest.mark.parametrize("rho", [0.5, 0.8])
def test_the_design_effects_of_autoregressions_are_those_of_theory(rho):
    scores = persistent(rho, (2, 20_000), np.random.default_rng(3))
    design = measured(SampleDesign(np.ones(20_000), times=np.arange(20_000.0)), scores)
    assert design.effect == pytest.approx((1 + rho**2) / (1 - rho**2), rel=0.2)
    assert design.effect_on_means == pytest.approx((1 + rho) / (1 - rho), rel=0.2)


def test_the_two_ways_together_count_shared_dependence_once():
    rng = np.random.default_rng(4)
    subjects, days = np.divmod(np.arange(200 * 200), 200)
    of_subject, of_day = rng.normal(size=(2, 3, 200))
    scores = of_subject[:, subjects] + of_day[:, days] + rng.normal(size=(3, len(days)))
    both = SampleDesign(np.ones(len(days)), subjects, days.astype(float))
    for values, variance in [(scores, 2 / 200), (rng.normal(size=scores.shape), 1 / len(days))]:
        found = measured(both, values).variances(values).mean() / len(days) ** 2
        assert found == pytest.approx(variance, rel=0.25)


def test_independent_rows_seldom_seem_dependent_and_persistent_ones_nearly_always_do():
    rng = np.random.default_rng(5)
    design = SampleDesign(np.ones(300), times=np.arange(300.0))
    alarms = [shows_serial_dependence(design, rng.standard_t(3, (3, 300))) for _ in range(150)]
    found = [shows_serial_dependence(design, persistent(0.25, (3, 300), rng)) for _ in range(20)]
    assert sum(alarms) <= 4
    assert sum(found) >= 18


def test_constant_series_have_no_persistence():
    constant = np.ones((1, 50))
    assert not autocorrelations(constant).any()
    assert chance_if_independent(constant) == bandwidth_for(constant) == 1


def test_representative_rows_repeat_each_in_proportion_to_its_weight():
    counts = np.bincount(DESIGNS["weights"].representative_rows(10 * N), minlength=N)
    assert np.abs(counts - 10 * WEIGHTS).max() < 1


def test_rows_are_worth_their_total_weight_up_to_kishs_number():
    assert worth_of(np.full(10, 0.2)) == pytest.approx(2)
    assert worth_of(np.array([6.0, 2.0])) == pytest.approx(64 / 40)


def test_single_rows_reweighted_give_exact_order_statistics():
    rng = np.random.default_rng(6)
    rows = Grouping(np.arange(12))
    scores = np.array([drawn_scores(rows.positive_factors(rng, 1), rng) for _ in range(2000)])
    for rank in (1, 6, 12):
        law = stats.beta(rank, 13 - rank)
        assert stats.kstest(special.ndtr(scores[:, rank - 1]), law.cdf).pvalue > 0.01


@pytest.mark.parametrize("name", DESIGNS)
def test_a_recorded_design_is_the_same(name):
    again = recording.from_groups(recording.as_groups(DESIGNS[name]), N)
    assert variance_of_mean(again) == variance_of_mean(DESIGNS[name])
