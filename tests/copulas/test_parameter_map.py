"""The map from shared coordinates to the edges' parameters, and its gradient's way back."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvine as bv
from bayesvine.model.blocks import Rows
from bayesvine.vines.wiring import VineWiring


def test_a_d_vine_whose_trees_share_their_copulas_is_the_serial_vine():
    """A series of six values is one row of a D-vine, which the kernel of all vines evaluates."""
    rng = np.random.default_rng(0)
    families = ["gaussian", "student", "clayton"]
    serial = bv.VineModel(rng.normal(size=40), lags=3, families=families)._first_guess.copula
    labels = [choice.label for choice in serial.wiring.choices]
    point = {
        "family": np.array([labels.index(name) for name in ("clayton_90", "student", "gaussian")]),
        "xi": rng.normal(size=(3, 2)),
    }
    scores = rng.normal(size=(1, 6))
    expected = serial.log_density(point, Rows(scores, np.ones(6)), gradient=True)

    structure = bv.Structure.dvine(list("abcdef")).truncate(3)
    whole = replace(
        serial,
        structure=structure,
        wiring=VineWiring.as_labelled(structure, serial.wiring.choices),
        sharing=np.array([edge.tree - 1 for edge in structure.edges]),
    )
    latest_first = scores[:, ::-1].T
    found = whole.log_density(point, Rows(latest_first, np.ones(1)), gradient=True)
    assert list(whole.edges) == ["a,b", "a,c|b", "a,d|b,c"]
    assert found.value == pytest.approx(expected.value)
    assert_allclose(found.gradient["xi"], expected.gradient["xi"])
    assert_allclose(found.by_score, expected.by_score[:, ::-1].T)
