"""Plots with one row for each edge: family probabilities, Kendall's tau and tail dependence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.analysis.summaries import family_probabilities, summary
from bayesvine.analysis.tail_limits import tail_dependence
from bayesvine.arguments import interval_ends
from bayesvine.families.rotation import CORNERS
from bayesvine.report import tails
from bayesvine.report.findings import CORNER_LABELS, NOTABLE_TAIL
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import checked_truncation

_MOST_ROWS = 40
_ROW_INCHES = 0.22
_MARKERS = "os^v"
_SAMPLE_MARK: dict[str, Any] = {"marker": "x", "color": "black", "ms": 4, "ls": ""}
_SMALL_TEXT: dict[str, Any] = {"va": "center", "fontsize": style.SMALL - 1.5}
_COUNTS_AT = 1.03  # the sample's counts are written to the right of every probability


def plot_family_probabilities(
    post: Fitted, trees: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the posterior probability of each family on each edge, as a heat map.

    The rows are edges and the columns are families. A family is left out unless its probability
    reaches 0.01 on one of the edges shown.

    Parameters
    ----------
    post : Posterior or Estimate
        The fit. For an estimate, the selected family has probability 1.
    trees : int, optional
        How many trees to show. The default is as many as fit in 40 rows, and at least one.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    family_probabilities : The same probabilities, as a table.
    """
    edges, subset = _edges_to_show(post, trees)
    table = family_probabilities(post).loc[edges]
    table = table.loc[:, table.max() >= style.NOTABLE]
    rows = list(map(style.labels_of(post.contents).edge, edges))
    width = max(style.text_width(rows) + 0.34 * table.shape[1], 4.5) + 0.4
    ax = style.panel(ax, width, 1.5 + _ROW_INCHES * len(rows))
    style.probability_table(ax, table, rows, list(table))
    style.title(ax, f"Family probabilities{subset}", post)
    return ax


def plot_tau(
    post: Fitted, trees: int | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot each edge's Kendall's tau with its credible intervals, as a forest plot.

    A dot is the posterior mean, a thick line the central 50% interval, and a thin line the `prob`
    interval. Past the first tree, tau is conditional on the variables after the bar in the edge's
    label.

    Parameters
    ----------
    post : Posterior or Estimate
        The fit. An estimate has no intervals.
    trees : int, optional
        How many trees to show. The default is as many as fit in 40 rows, and at least one.
    prob : float, default 0.95
        The probability of the outer, equal-tailed interval.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> order = bv.Structure.dvine(["DAX", "CAC", "FTSE"])
    >>> fit = bv.estimate(returns, margins="pseudo", structure=order, families="gaussian")
    >>> ax = bv.plot_tau(fit)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['DAX,CAC', 'CAC,FTSE', 'DAX,FTSE | CAC']
    >>> plt.close(ax.figure)
    """
    edges, subset = _edges_to_show(post, trees)
    ends = interval_ends(prob)
    rows = list(map(style.labels_of(post.contents).edge, edges))
    ax = style.panel(ax, 5 + style.text_width(rows), 1.2 + _ROW_INCHES * max(len(rows), 4))
    _draw_intervals(ax, np.arange(len(rows)), post.contents.draws["tau"].sel(edge=edges), ends, 0)
    for last_row_of_tree in np.flatnonzero(np.diff([edge.tree for edge in edges])):
        ax.axhline(last_row_of_tree + 0.5, color=style.PALE, linewidth=0.8)
    style.label_rows(ax, rows)
    ax.set_xlabel(f"mean, with 50% and {style.percent(prob)} intervals")
    style.dependence_title(ax, f"Kendall's tau{subset}", post)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    return ax


def plot_tail_dependence(
    post: Fitted, trees: int | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot each edge's tail dependence under the model, above each pair's joint extremes.

    The upper block has the coefficients. They are limits, which follow from the families, so one
    that is 0 reads "none in the model". The lower block has what the data can tell: the same chance
    at a level that they reach, as in `joint_extremes`. A cross is the sample's share, and its count
    is at the right. Every pair is there, unless there are over 40 or `trees` is given; then the
    pairs are those of the edges shown.

    The marks are those of `plot_tau`. Negative dependence can put a tail in the corners where one
    variable is low and the other high. Such a corner is added if its coefficient has a posterior
    mean of 0.02 or more on one of the edges shown, or if a pair is more often in those corners.

    Parameters
    ----------
    post : Posterior or Estimate
        The fit. An estimate has no intervals.
    trees : int, optional
        How many trees to show. The default is as many as fit in 40 rows, and at least one.
    prob : float, default 0.95
        The probability of the outer, equal-tailed interval.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    tail_dependence : The draws of the upper block.
    joint_extremes : Those of the lower block.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> ax = bv.plot_tail_dependence(bv.estimate(returns, margins="pseudo", families="gumbel"))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['lower', 'upper', 'sample']
    >>> plt.close(ax.figure)
    """
    edges, subset = _edges_to_show(post, trees)
    limits = tail_dependence(post).sel(edge=edges)
    ends = interval_ends(prob)
    is_notable = limits.mean(("chain", "draw")).max("edge") >= NOTABLE_TAIL
    corners = [c for c in CORNERS if c in CORNERS[:2] or is_notable.sel(corner=c)]
    extremes = tails.extremes_of(post)
    shown = pd.DataFrame(columns=list(CORNERS), dtype=bool)
    if extremes is not None:
        shown = tails.telling(extremes)
        if trees is not None or len(shown) > _MOST_ROWS:
            shown = shown[shown.index.isin(tails.pairs_of(edges))]
    every_corner = [c for c in CORNERS if c in corners or shown[c].any()]

    # A block's first row is its heading. Each mark gets a line's height, for the text beside it.
    label = style.labels_of(post.contents).edge
    marks = [len(corners)] * len(edges) + shown.sum(axis=1).tolist()
    rows = list(map(label, [*edges, *shown.index]))
    tops = np.cumsum([0, *np.add(marks, 0.6)])[:-1] + 1.6 * (
        1 + (np.arange(len(rows)) >= len(edges))
    )
    bottom = tops[-1] + marks[-1]
    ax = style.panel(ax, 6 + style.text_width(rows), 1.4 + 0.125 * max(bottom, 12))

    entries = []
    for k, corner in enumerate(CORNERS):
        if corner in corners:
            y = tops[: len(edges)] + corners.index(corner)
            _draw_limits(ax, y, limits.sel(corner=corner), ends, k)
        if extremes is not None and shown[corner].any():
            y = (tops[len(edges) :] + k)[shown[corner].to_numpy()]
            draws = extremes.sel(corner=corner, variables=shown.index[shown[corner]].tolist())
            _draw_extremes(ax, y, draws, ends, k)
        if corner in every_corner:
            entries.append((Line2D([], [], **_mean_mark(k)), CORNER_LABELS[corner]))
    for top, edge, before in zip(tops[1:], edges[1:], edges, strict=False):
        if edge.tree != before.tree:
            ax.axhline(top - 0.8, color=style.PALE, linewidth=0.8)
    for top, count in zip(tops[::2], marks[::2], strict=True):
        ax.axhspan(top - 0.8, top + count - 0.2, color=style.PALE, alpha=0.3, lw=0, zorder=0)
    occasion = post.contents.row_of_edges
    _head_block(ax, tops[0], "Limits, under the model" + f", {occasion}" * bool(occasion))
    if extremes is not None and len(shown):
        correction = "not " * ("moved_in_sds" not in extremes.coords) + "corrected for model error"
        heading = f"In the {style.percent(extremes.attrs['q'])} tails, "
        _head_block(ax, tops[len(edges)], heading + correction)
        ax.axhline(tops[len(edges)] - 2.4, color=style.GREY, linewidth=0.8)
        entries.append((Line2D([], [], **_SAMPLE_MARK), "sample"))

    ax.set_yticks(tops + (np.array(marks) - 1) / 2, rows, fontsize=style.SMALL)
    ax.set(xlim=(-0.03, 1.2), ylim=(bottom, -0.6), xticks=np.linspace(0, 1, 6))
    ax.set_xlabel(
        f"P(one in its tail | the other is): mean, 50% and {style.percent(prob)} intervals",
        fontsize=style.SMALL,
    )
    style.legend(ax, entries)
    style.title(ax, f"Tail dependence{subset}", post)
    return ax


def _edges_to_show(post: Fitted, trees: int | None) -> tuple[list[Edge], str]:
    """Return the edges of the first trees, and words for the title if some trees are left out."""
    edges = checked_fit(post).contents.dependence.shown_edges
    if trees is None and len(edges) > _MOST_ROWS:
        trees = max(edges[_MOST_ROWS].tree - 1, 1)
    kept = checked_truncation(trees, len(post.structure.names))
    subset = f", in {kept} of {edges[-1].tree} trees" if kept < edges[-1].tree else ""
    return [edge for edge in edges if edge.tree <= kept], subset


def _mean_mark(k: int) -> dict[str, Any]:
    return {"marker": _MARKERS[k], "color": style.PALETTE[k], "mfc": "white", "ms": 4, "ls": ""}


def _draw_intervals(
    ax: Axes, y: np.ndarray, draws: xr.DataArray, ends: Sequence[float], k: int
) -> None:
    """Draw a mean and two intervals at each height, in the k-th colour."""
    pooled = pd.DataFrame(np.concatenate(draws.values))
    for quantiles, width in [(ends, 1), (style.QUARTILES, 3)]:
        ax.hlines(y, *quantiles_of_draws(pooled, quantiles), color=style.PALETTE[k], lw=width)
    ax.plot(pooled.mean(), y, **_mean_mark(k))


def _draw_limits(
    ax: Axes, y: np.ndarray, draws: xr.DataArray, ends: Sequence[float], k: int
) -> None:
    """Draw tail coefficients, with words in place of any that would look like a measured 0."""
    highs = quantiles_of_draws(np.concatenate(draws.values), ends)[1]
    means = draws.mean(("chain", "draw")).values
    words = [tails.limit_text("", mean, high, 2) for mean, high in zip(means, highs, strict=True)]
    has_figures = np.array([not text for text in words])
    if has_figures.any():
        _draw_intervals(ax, y[has_figures], draws.isel(edge=has_figures), ends, k)
    for height, text in zip(y[~has_figures], filter(None, words), strict=True):
        ax.text(0, height, text, color=style.PALETTE[k], **_SMALL_TEXT)


def _draw_extremes(
    ax: Axes, y: np.ndarray, draws: xr.DataArray, ends: Sequence[float], k: int
) -> None:
    _draw_intervals(ax, y, draws, ends, k)
    both, given = draws["rows_in_both"], draws["rows_in_tail"]
    ax.plot(both / given, y, **_SAMPLE_MARK)
    for height, text in zip(y, tails.count_text(summary(draws)), strict=True):
        ax.text(_COUNTS_AT, height, text, color=style.PALETTE[k], **_SMALL_TEXT)


def _head_block(ax: Axes, first_row: float, text: str) -> None:
    ax.text(0, first_row - 1.4, text, va="center", fontsize=style.SMALL, fontweight="bold")
