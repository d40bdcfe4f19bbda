"""The sampler against posteriors computed by quadrature."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import REFERENCE_PRIORS, quick_fit, short_chains
from scipy import special

import bayesvine as bv
from bayesvine.copulas.vine import block
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.copulas.vine.mode_jumps import Mode, ModeJumps
from bayesvine.mcmc import surrogate
from bayesvine.model.blocks import ROUGH
from bayesvine.model.joint import JointModel

CASES = json.loads((Path(__file__).parents[1] / "reference/exact_posteriors.json").read_text())
CASES = [case for case in CASES if "edges" in case]


def fitted(case, **options):
    return bv.fit(
        pd.DataFrame(case["u"], columns=case["columns"]),
        margins="uniform",
        structure=bv.Structure.dvine(case["columns"]),
        families=case["families"],
        priors=REFERENCE_PRIORS,
        seed=1,
        progressbar=False,
        **options,
    )


@pytest.mark.parametrize(
    "case",
    [CASES[0], *(pytest.param(case, marks=pytest.mark.slow) for case in CASES[1:])],
    ids=lambda case: case["name"],
)
def test_joint_posterior_is_exact_on_two_cores(case):
    with short_chains():
        assert_exact(fitted(case, draws=2500, cores=2), case)


def assert_exact(post, case):
    probabilities = bv.family_probabilities(post)
    table = bv.summary(post)
    for edge, exact in case["edges"].items():
        assert probabilities.loc[edge].to_dict() == pytest.approx(exact["family"], abs=0.03)
        assert table.loc[edge, "tau_mean"] == pytest.approx(exact["tau_mean"], abs=0.01)
        assert table.loc[edge, "tau_sd"] == pytest.approx(exact["tau_sd"], abs=0.01)


@pytest.mark.slow
def test_a_poor_surrogate_leaves_the_posterior_exact(monkeypatch):
    """The surrogate density gives each row half its weight, and the sampler never abandons it."""
    case = next(case for case in CASES if len(case["edges"]) == 3)
    exact_rows, exact_density = JointModel.rows, VineBlock.log_density

    def halved_if_rough(rows, point):
        return rows._replace(weights=rows.weights * (0.5 if "rough" in point else 1))

    def rows_at(model, point):
        return halved_if_rough(exact_rows(model, point), point)

    def log_density(vine, point, rows, gradient=False):
        return exact_density(vine, point, halved_if_rough(rows, point), gradient)

    monkeypatch.setattr(VineBlock, "log_density", log_density)
    monkeypatch.setattr(JointModel, "rows", rows_at)
    monkeypatch.setattr(block, "_WORTH_ROUGHNESS", 0)
    monkeypatch.setattr(surrogate, "_MOST_FAILURES", 10**9)
    with short_chains():
        assert_exact(fitted(case, draws=4000, cores=2), case)
        monkeypatch.setattr(surrogate.Surrogate, "_error_at", lambda *_: 0.0)
        with pytest.raises(AssertionError):
            assert_exact(fitted(case, draws=500, cores=1), case)


def test_dependence_that_overflows_single_precision_is_still_sampled(monkeypatch):
    u = bv.PairCopula.from_tau("frank", 0.98).sample(200, seed=0)
    options = {"margins": "uniform", "families": ["frank"], "draws": 300}
    in_double = bv.summary(quick_fit(u, **options)).iloc[0]
    monkeypatch.setattr(block, "_WORTH_ROUGHNESS", 0)
    model = bv.VineModel(u, margins="uniform", families=["frank"])._at_posterior_mode
    assert abs(model.log_posterior(model.mode | ROUGH)[0] - model.log_posterior(model.mode)[0]) > 30
    given_up = bv.summary(quick_fit(u, **options)).iloc[0]
    assert given_up["ess_bulk"] > 200
    assert given_up["tau_mean"] == pytest.approx(in_double["tau_mean"], abs=in_double["tau_sd"] / 3)


@pytest.mark.slow
def test_jumps_between_modes_are_exact(monkeypatch):
    """No other move changes the family here, and the modes' scales are made to differ."""
    case = CASES[2]
    labels = ["student", "gaussian", "frank"]
    model = bv.VineModel(
        np.array(case["u"]), margins="uniform", families=labels, priors=REFERENCE_PRIORS
    )
    at_posterior_mode = model._at_posterior_mode
    modes = [
        Mode.at(at_posterior_mode.at(family=np.array([k])).mode, at_posterior_mode)
        for k in range(3)
    ]
    modes[1] = modes[1]._replace(root=1.5 * modes[1].root)
    monkeypatch.setattr(VineBlock, "moves", lambda *_: [ModeJumps(at_posterior_mode, [], modes)])
    with short_chains():
        post = model.fit(draws=4000, chains=1, seed=1, progressbar=False)
    exact = np.array([case["edges"]["a,b"]["family"][label] for label in labels])
    assert bv.family_probabilities(post).values[0] == pytest.approx(exact / exact.sum(), abs=0.03)


def test_a_nearly_perfect_second_tree_is_found_and_sampled_in_long_steps():
    structure = bv.Structure.dvine(["x0", "x1", "x2"])
    taus = {"bb1": 0.72, "gumbel_180": 0.69, "student": -0.97}
    truth = bv.Vine(structure, [bv.PairCopula.from_tau(*pair) for pair in taus.items()])
    data = special.ndtri(truth.sample(100, seed=0))
    post = quick_fit(data, margins="normal", structure=structure)
    assert bv.summary(post)["tau_mean"].values == pytest.approx(list(taus.values()), abs=0.07)
    assert bv.summary(post)["tau_mean"].iloc[2] == pytest.approx(-0.97, abs=0.01)
    assert post.idata["sample_stats"]["n_steps"].mean() < 64


def test_default_prior_is_the_documented_one():
    u = np.random.default_rng(0).random((15, 3))
    model = bv.VineModel(u, margins="uniform", structure="dvine")
    idata = model.prior_predictive(20_000, seed=0)
    prior = idata["prior"]
    labels = idata["constant_data"]["family_label"].values
    family = labels[prior["family"].values[0]]
    tau = prior["tau"].values[0]

    assert (family == "independence").mean(axis=0) == pytest.approx([0.1, 0.1, 0.19], abs=0.01)
    assert (family[:, :2] == "student").mean() == pytest.approx(0.9 / 8, abs=0.006)
    assert (family[:, :2] == "joe_90").mean() == pytest.approx(0.9 / 32, abs=0.003)
    levels = np.linspace(0.1, 0.9, 5)
    for label, low, high in [("frank", -0.99, 0.99), ("joe_270", -0.99, 0), ("bb1_180", 0, 0.99)]:
        quantiles = np.quantile(tau[family == label], levels)
        assert quantiles == pytest.approx(low + (high - low) * levels, abs=0.04)
    nu = prior["params"].values[0][family == "student"][:, 1]
    assert ((2 / nu).mean(), (2 / nu).std()) == pytest.approx((1 / 3, 18**-0.5), rel=0.04)
    assert idata["prior_predictive"]["u"].shape == (1, 20_000, 15, 3)
