"""`Regression`: the selection of a target's predictors, and the plot of their effects."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit
from matplotlib import pyplot as plt

import bayesvine as bv


@cache
def table():
    """Return a table in which "copy" predicts y well by itself, but adds nothing to "strong"."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(400, 4)), columns=["noise", "weak", "strong", "$mid$"])
    rows["$mid$"] += 0.3 * rows["strong"]
    rows["copy"] = rows["strong"] + 0.6 * rng.normal(size=400)
    rows["y"] = 2 * rows["strong"] - rows["$mid$"] + 0.4 * rows["weak"] + rng.normal(size=400)
    return rows


def estimated(kind="dvine", **options):
    rule = bv.Regression("y", kind=kind, criterion="bic")
    return bv.estimate(table(), margins="normal", structure=rule, families="gaussian", **options)


@pytest.mark.parametrize("kind", ["dvine", "cvine"])
def test_gaussian_selection_is_forward_stepwise_least_squares(kind):
    found = estimated(kind)
    chosen = ["strong", "$mid$", "weak"]
    assert found.structure.parents["y"] == tuple(chosen)
    assert found.structure.parents["weak"] == tuple(chosen[:2][:: 1 if kind == "cvine" else -1])
    design = np.c_[np.ones(400), table()[chosen]]
    fitted = design @ np.linalg.lstsq(design, table()["y"])[0]
    mean = bv.predict(found, table()[chosen], "y")
    assert mean.attrs["exact"]
    np.testing.assert_allclose(mean[0, 0], fitted, atol=0.01)


def test_the_result_says_which_columns_it_takes_as_independent():
    assert "independent of all others. Here that means 'noise' and 'copy'" in repr(estimated())


def test_truncation_limits_the_predictors():
    assert estimated(truncation=1).structure.parents["y"] == ("strong",)


def test_bad_rules_are_refused():
    with pytest.raises(ValueError, match="kind must be one of"):
        bv.Regression("y", kind="rvine")
    with pytest.raises(ValueError, match="the target 'z' is not among"):
        bv.estimate(table(), margins="pseudo", structure=bv.Regression("z"))
    with pytest.raises(ValueError, match="conditioning cannot be combined with a Regression"):
        bv.fit(table(), structure=bv.Regression("y"), conditioning=["weak"])


@pytest.mark.slow
def test_a_posterior_is_saved_and_its_effects_are_plotted(tmp_path):
    rule = bv.Regression("y", criterion="bic")
    families = ["independence", "gaussian"]
    quick_fit(table(), structure=rule, families=families, model_error=False).save(tmp_path / "f.nc")
    post = bv.load(tmp_path / "f.nc")
    axes = bv.plot_effects(post, quantiles=None, draws=20)
    assert [ax.get_xlabel() for ax in axes] == ["strong", r"\$mid\$", "weak"]
    slopes = [np.polyfit(*ax.lines[1].get_data(), 1)[0] for ax in axes]
    np.testing.assert_allclose(slopes, [2, -1, 0.4], atol=0.25)
    assert all(len(ax.collections) == 1 for ax in axes)

    (alone,) = bv.plot_effects(post, "y", 0.5, predictors="$mid$", others="unknown", draws=4)
    slope = np.polyfit(table()["$mid$"], table()["y"], 1)[0]
    assert np.polyfit(*alone.lines[1].get_data(), 1)[0] == pytest.approx(slope, abs=0.15)
    plt.close("all")
