"""Every copula block honours the rows' sampling weights, or refuses them."""

from dataclasses import replace

import numpy as np
import pytest
from fitting import STRUCTURE, returns
from numpy.testing import assert_allclose
from scipy import special

import bayesvine as bv
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.model.blocks import Rows

ROWS = 40
TABLE = returns(ROWS) * [1, 1, -1]  # an Archimedean copula needs positive dependence
COUNTS = np.random.default_rng(0).integers(0, 3, ROWS)
WEIGHTS = COUNTS.astype(float)
REPEATED = np.repeat(np.arange(ROWS), COUNTS)
VINE = {"structure": STRUCTURE, "families": ["gaussian", "clayton"]}


def block_at_a_point(data=TABLE, **options):
    """Return a block, a point near its mode, and its rows."""
    model = bv.VineModel(data, margins="normal", **options)._at_posterior_mode
    position = model.position(model.mode)
    position += 0.3 * np.random.default_rng(0).normal(size=len(position))
    point = model.origin | model.continuous(position)
    return model.copula, point, model.rows(point)


def repeated(rows):
    return Rows(rows.scores[:, REPEATED], np.ones(len(REPEATED)))


def assert_same_density(block, on_repeated_rows, point, rows):
    weighted_rows = rows._replace(weights=WEIGHTS)
    weighted = block.log_density(point, weighted_rows, gradient=True)
    expected = on_repeated_rows.log_density(point, repeated(rows), gradient=True)
    assert weighted.value == pytest.approx(expected.value)
    assert block.log_density(point, weighted_rows).value == pytest.approx(expected.value)
    for name, gradient in expected.gradient.items():
        assert_allclose(weighted.gradient[name], gradient, atol=1e-9)
    by_score = [np.bincount(REPEATED, column, ROWS) for column in expected.by_score]
    assert_allclose(weighted.by_score, by_score, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        VINE,
        VINE | {"structure": "learn"},
        {"structure": bv.Rival("student")},
        {"structure": bv.Rival("clayton")},
    ],
    ids=["vine", "learnt", "elliptical", "archimedean"],
)
def test_whole_weights_equal_repeated_rows(options):
    block, point, rows = block_at_a_point(**options)
    assert_same_density(block, block, point, rows)


def test_whole_weights_equal_repeated_rows_of_a_regression():
    dynamics = bv.Dynamics("regression", covariates=["x"])
    block, point, rows = block_at_a_point(
        TABLE.assign(x=np.sin(range(ROWS))), dynamics=dynamics, **VINE
    )
    shifts = replace(block.shift_function, matrix=block.shift_function.matrix[:, REPEATED])
    assert_same_density(block, replace(block, shift_function=shifts), point, rows)


def test_the_first_fit_of_a_vine_is_that_of_repeated_rows():
    spec = bv.VineModel(TABLE, margins="normal", **VINE)._spec
    weighted = VineBlock.fitted(spec, spec.rows._replace(weights=WEIGHTS))
    expected = VineBlock.fitted(spec, repeated(spec.rows))
    for fit, expected_fit in zip(weighted.fits, expected.fits, strict=True):
        # The two searches start from different points, and stop near the mode.
        assert fit.evidence == pytest.approx(expected_fit.evidence, abs=0.05)


@pytest.mark.parametrize("dynamics", ["ar1", "score"])
def test_given_the_states_a_weight_multiplies_its_rows_log_density(dynamics):
    """A row that is repeated would be another day, so here a weight is only a power."""
    block, point, rows = block_at_a_point(dynamics=dynamics, **VINE)
    plain = block.log_density(point, rows)
    weighted = block.log_density(point, rows._replace(weights=WEIGHTS))
    assert weighted.value - plain.value == pytest.approx(plain.by_row @ (WEIGHTS - 1))


def test_under_regimes_a_weight_is_a_power_of_the_rows_density_in_each():
    """With one row of any weight, the likelihood is a mixture by the regimes' long-run shares."""
    block, point, rows = block_at_a_point(dynamics="regimes", **VINE)
    motion = block._motion(point)[0]
    by_regime = block._by_regime(block.decode(point).params, motion)
    of_row = block._log_densities(point["family"], by_regime, rows)[:, 7]
    of_none, of_one = (
        block.log_density(point, rows._replace(weights=weight * np.eye(ROWS)[7])).value
        for weight in (0, 2)
    )
    assert of_one - of_none == pytest.approx(special.logsumexp(2 * of_row, b=motion.shares))


@pytest.mark.parametrize(
    ("data", "options"), [(TABLE["a"], {"lags": 2}), (TABLE, {"outliers": True})]
)
def test_a_series_and_outliers_refuse_weights(data, options):
    block, point, rows = block_at_a_point(data, families="gaussian", **options)
    with pytest.raises(ValueError, match="weights"):
        block.log_density(point, rows._replace(weights=WEIGHTS))


def test_outliers_leave_the_weights_alone_and_count_only_the_clean_rows():
    block, point, rows = block_at_a_point(outliers=0.1, **VINE)
    assert (rows.weights == 1).all()
    is_clean = COUNTS > 0
    clean_rows = Rows(rows.scores[:, is_clean], np.ones(is_clean.sum()))
    of_share = special.betaln(1 + (~is_clean).sum(), 9 + is_clean.sum())
    found = block.log_density(point | {"clean": is_clean.astype(int)}, rows).value
    assert found == pytest.approx(block.inner.log_density(point, clean_rows).value + of_share)
