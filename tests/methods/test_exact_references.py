"""The reference files hold what their scripts compute."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import exact_posteriors, pair_copulas

CASES = {case["name"]: case for case in json.loads(exact_posteriors.FILE.read_text())}


@pytest.mark.parametrize(
    ("name", "nodes", "tolerance"),
    [
        # The file has five decimals. Three edges cost the cube of the nodes, so they get fewer.
        ("weak dependence", exact_posteriors.NODES, 2e-5),
        ("negative dependence", exact_posteriors.NODES, 2e-5),
        ("heavy tails", exact_posteriors.NODES, 2e-5),
        ("rotated second tree", 24, 5e-4),
        pytest.param("strong second tree", 32, 5e-4, marks=pytest.mark.slow),
        pytest.param("unknown structure", 24, 5e-4, marks=pytest.mark.slow),
    ],
)
def test_quadrature_gives_the_stored_posterior(name, nodes, tolerance):
    case = CASES[name]
    stored = {key: case[key] for key in case.keys() - {"name", "columns", "families", "u"}}
    found = exact_posteriors.figures(case, nodes)
    found, stored = (pd.json_normalize(nested).iloc[0].to_dict() for nested in (found, stored))
    assert found == pytest.approx(stored, abs=tolerance)


@pytest.mark.parametrize("step", [13, pytest.param(1, marks=pytest.mark.slow)])
def test_the_textbook_formulas_give_the_stored_pair_copulas(step):
    table = pair_copulas.stored()[::step]
    found = list(map(pair_copulas.values, table.itertuples()))
    assert_allclose(found, table[pair_copulas.VALUES], rtol=1e-10, atol=1e-10)
