"""The sampler against posteriors computed by quadrature."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import short_chains

import bayesvine as bv

CASES = json.loads((Path(__file__).parents[1] / "reference/exact_posteriors.json").read_text())
CASES = [case for case in CASES if "edges" in case]


def fitted(case, **options):
    return bv.fit(
        pd.DataFrame(case["u"], columns=case["columns"]),
        margins="uniform",
        structure=bv.Structure.dvine(case["columns"]),
        families=case["families"],
        seed=1,
        progressbar=False,
        **options,
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_joint_posterior_is_exact_on_two_cores(case):
    with short_chains():
        post = fitted(case, draws=2500, cores=2)
    probabilities, table = bv.family_probabilities(post), bv.summary(post)
    for edge, exact in case["edges"].items():
        assert probabilities.loc[edge].to_dict() == pytest.approx(exact["family"], abs=0.03)
        assert table.loc[edge, "tau_mean"] == pytest.approx(exact["tau_mean"], abs=0.01)
        assert table.loc[edge, "tau_sd"] == pytest.approx(exact["tau_sd"], abs=0.01)


def test_default_prior_is_the_documented_one():
    u = np.random.default_rng(0).random((15, 3))
    model = bv.VineModel(u, margins="uniform", structure="dvine")
    idata = model.prior_predictive(20_000, seed=0)
    prior, labels = idata["prior"], idata["constant_data"]["family_label"].values
    family, tau = labels[prior["family"].values[0]], prior["tau"].values[0]

    assert (family == "independence").mean(axis=0) == pytest.approx([0.1, 0.1, 0.19], abs=0.01)
    assert (family[:, :2] == "student").mean() == pytest.approx(0.9 / 8, abs=0.006)
    assert (family[:, :2] == "joe_90").mean() == pytest.approx(0.9 / 32, abs=0.003)
    levels = np.linspace(0.1, 0.9, 5)
    for label, low, high in [("frank", -0.99, 0.99), ("joe_270", -0.99, 0), ("bb1_180", 0, 0.99)]:
        quantiles = np.quantile(tau[family == label], levels)
        assert quantiles == pytest.approx(low + (high - low) * levels, abs=0.04)
    nu = prior["params"].values[0][family == "student"][:, 1]
    assert (nu.mean(), nu.std()) == pytest.approx((22, 200**0.5), rel=0.04)
    assert idata["prior_predictive"]["u"].shape == (1, 20_000, 15, 3)
