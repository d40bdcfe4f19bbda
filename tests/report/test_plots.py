from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import FAMILIES, quick_fit, ranks_fit, returns
from matplotlib import pyplot as plt
from matplotlib.text import Text
from random_vines import random_vine
from scipy import special, stats

import bayesvine as bv
from bayesvine.report.plots import style
from bayesvine.risk.backtest_results import Backtest
from bayesvine.risk.windows import MODELS

NAMES = ["<b>x</b>", r"a$\b$", "_a,b|c"]  # as mathematics, the second would not parse
PLOTS = [name for name in bv.__all__ if name.startswith("plot_")]
NEEDED = {
    "plot_effects": {"target": NAMES[0], "draws": 4},
    "plot_return_periods": {"variables": NAMES[:2], "draws": 4},
    "plot_pp": {"variable": NAMES[1]},
    "plot_qq": {"variable": NAMES[1]},
}


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


@cache
def results():
    data = returns().set_axis(NAMES, axis=1)
    post = quick_fit(data, margins={NAMES[0]: "normal"}, families=FAMILIES, method="sequential")
    frontier = bv.efficient_frontier(post, 5, draws=12, replications=12)
    dated = data.set_axis(pd.bdate_range("2020", periods=len(data)))
    moving = quick_fit(dated, margins="pseudo", families="gaussian", dynamics="regimes", draws=10)
    regression = bv.Dynamics("regression", covariates=NAMES[1:2])
    curved = {"structure": bv.Structure.dvine(NAMES), "dynamics": regression, "draws": 10}
    garch = {NAMES[0]: "normal", NAMES[1]: bv.Margin(volatility="garch")}
    filtered = bv.estimate(dated[NAMES[:2]], margins=garch, families="gaussian")
    return {
        None: post,
        "plot_density": filtered.vine,
        "plot_pp": filtered,
        "plot_qq": filtered,
        "plot_volatility": filtered,
        "plot_dependence_curves": quick_fit(data, margins="pseudo", families="gaussian", **curved),
        "plot_dependence_path": moving,
        "plot_regime_probabilities": moving,
        "plot_value_at_risk": bv.value_at_risk(post, [1, 1, 1], [0.95, 0.99], points=256),
        "plot_stress": bv.stress(post, draws=8, points=64),
        "plot_frontier": frontier,
        "plot_frontier_weights": frontier,
        "plot_goodness_of_fit": bv.goodness_of_fit(post, replications=20, progressbar=False),
        "plot_backtest": bv.backtest(
            data, [1, 1, 1], window=100, models=["historical"], checkpoints=False, cores=1
        ),
    }


def assert_legible(figure):
    """No text leaves the figure, and no two level ones overlap."""
    drawn, draw = [], Text.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, on: (drawn.append(text), draw(text, on)))
        figure.canvas.draw()
    texts = {
        text: text.get_window_extent() for text in drawn if text.get_text() and text.get_visible()
    }
    for text, box in texts.items():
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners()), text
    level = [text for text in texts if text.get_rotation() == 0]
    for one, other in combinations(level, 2):
        assert not texts[one].padded(-1).overlaps(texts[other].padded(-1)), (one, other)
    return [text.get_text() for text in texts]


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_is_legible_with_awkward_names(name):
    result = results().get(name, results()[None])
    axes = np.ravel(getattr(bv, name)(result, **NEEDED.get(name, {})))
    texts = assert_legible(axes[0].figure)
    if name not in (
        "plot_value_at_risk",
        "plot_backtest",
        "plot_frontier",
        "plot_regime_probabilities",
    ):
        assert any(r"a\$\b\$" in text for text in texts)


def test_contours_on_the_datas_scale_are_legible_with_awkward_names():
    texts = assert_legible(bv.plot_contours(results()["plot_qq"], scale="data").figure)
    assert r"standardised residual of a\$\b\$" in texts


def test_a_backtest_shows_every_model():
    columns = pd.MultiIndex.from_product([MODELS, [0.99]], names=["model", "level"])
    forecasts = pd.DataFrame(np.tile(np.arange(len(MODELS)), (3, 1)), columns=columns)
    ax = bv.plot_backtest(Backtest(pd.Series([0.5, 1.5, 9.0]), forecasts, forecasts, ()))
    shown = [text.get_text().partition(":")[0] for text in ax.get_legend().get_texts()]
    assert shown[1:-1] == list(MODELS)


@pytest.mark.parametrize("kind", ["dvine", "cvine", "rvine"])
def test_trees_of_fifteen_variables_are_legible(kind):
    vine = random_vine(15, 1)
    if kind != "rvine":
        vine = bv.Vine(getattr(bv.Structure, kind)(vine.names), vine.pair_copulas)
    ax = bv.plot_vine(vine)
    assert set(vine.names) < set(assert_legible(ax.figure))
    assert len(ax.lines) == 14 + 13 + 12


@pytest.mark.parametrize(("width", "lines"), [(4, 4), (6, 3), (10, 2)])
def test_a_titles_notes_share_lines_as_far_as_the_panel_allows(width, lines):
    ax = style.panel(None, width, 2)
    notes = "forecast for the day after 2020-03-13", "not corrected for model error", ""
    style.title(ax, "Weights", None, *notes, "sequential approximation")
    assert ax.get_title() in assert_legible(ax.figure)
    assert len(ax.get_title().splitlines()) == lines and ax.get_title().count("(") == 1


def test_a_path_is_drawn_by_date_and_other_plots_name_their_day():
    post = results()["plot_dependence_path"]
    path = bv.dependence_path(post).mean(("chain", "draw"))
    (ax,) = bv.plot_dependence_path(post, edges=path["edge"].values[1])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), path[1])
    assert ax.lines[0].get_xdata()[0] == pd.Timestamp("2020-01-01")
    assert "for the day after 2021-02-23" in bv.plot_tau(post).get_title()


@pytest.mark.parametrize("name", ["plot_vine", "plot_tau", "plot_contours", "plot_margins"])
def test_a_fit_of_one_series_is_plotted(name):
    post = bv.load(Path(__file__).parents[1] / "reference/format_1_series.nc")
    texts = assert_legible(np.ravel(getattr(bv, name)(post))[0].figure)
    assert any(("level" if name == "plot_margins" else "t-1") in text for text in texts)


def test_a_forest_draws_the_summarys_figures_on_the_axes_given():
    post, (_, ax) = ranks_fit(), plt.subplots()
    assert bv.plot_tau(post, prob=0.8, ax=ax) is ax
    table = bv.summary(post, 0.8)
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, table[["tau_eti80_lb", "tau_eti80_ub"]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a,b", "b,c", "a,c | b"]


def test_contours_face_the_same_way_as_the_points():
    """Gumbel turned by 90 degrees has its tail where b is low and c is high, so a swap shows."""
    ax = bv.plot_contours(ranks_fit(), "c,b")
    points, outer = ax.collections[0].get_offsets(), ax.collections[-1].get_paths()[1]
    assert ax.get_xlabel().endswith("of b")
    assert stats.spearmanr(points[:, 0], returns()["b"]).statistic == pytest.approx(1)
    assert outer.contains_points(points).mean() == pytest.approx(0.9, abs=0.04)
    along = outer.vertices @ [1, -1]
    assert -along.min() - along.max() > 0.05
    assert special.ndtr(points).mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda post: bv.plot_pairs(post, ["a", "z"]), "names among"),
        (lambda post: bv.plot_copula_fit(post, ["a", "b", "c"]), "two names"),
        (lambda post: bv.plot_contours(post, "a,c"), "no edge"),
        (lambda post: bv.plot_tau(post, prob=95), "prob must"),
        (lambda post: bv.plot_value_at_risk(post), "value_at_risk gives"),
        (lambda post: bv.plot_value_at_risk(bv.tail_dependence(post), predictive=True), "figure"),
        (lambda post: bv.plot_frontier(post.structure), "efficient_frontier"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(ranks_fit())


def test_a_table_of_one_cell_has_that_cell():
    post = quick_fit(returns()[["a", "b"]], families="gaussian", method="sequential")
    corners = bv.plot_family_probabilities(post).collections[0].get_coordinates()
    assert np.ptp(corners, axis=(0, 1)).tolist() == [1, 1]


def test_long_names_stay_distinct():
    names = [f"Total return index of the {s} sector, net of dividends" for s in ("oil", "bank")]
    assert style.Labels([*names, "x"]).all == ["oil", "bank", "x"]
    assert len(set(style.Labels(f"{'a' * 20}{k}{'b' * 20}" for k in range(3)).all)) == 3
