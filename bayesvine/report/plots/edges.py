"""Plots with one row for each edge: family probabilities, Kendall's tau and tail dependence."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.analysis.summaries import family_probabilities
from bayesvine.analysis.tail_limits import tail_dependence
from bayesvine.arguments import interval_ends
from bayesvine.families.rotation import CORNERS
from bayesvine.report.findings import CORNER_LABELS, NOTABLE_TAIL
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import checked_truncation

_MOST_ROWS = 40
_ROW_INCHES = 0.22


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
    ax = _forest_plot(
        post, trees, prob, ax, "Kendall's tau", {"": checked_fit(post).contents.draws["tau"]}
    )
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    return ax


def plot_tail_dependence(
    post: Fitted, trees: int | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot each edge's lower and upper tail dependence coefficients, as a forest plot.

    The marks are those of `plot_tau`. Negative dependence can put a tail in the corners where one
    variable is low and the other high. Such a corner is added if its coefficient has a posterior
    mean of 0.02 or more on one of the edges shown.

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
    tail_dependence : The draws that are plotted.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> ax = bv.plot_tail_dependence(bv.estimate(returns, margins="pseudo", families="gumbel"))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['lower', 'upper']
    >>> plt.close(ax.figure)
    """
    draws = tail_dependence(post)
    edges, _ = _edges_to_show(post, trees)
    largest_means = draws.sel(edge=edges).mean(("chain", "draw")).max("edge")
    tails = {
        label: draws.sel(corner=corner)
        for corner, label in CORNER_LABELS.items()
        if corner in CORNERS[:2] or largest_means.sel(corner=corner) >= NOTABLE_TAIL
    }
    return _forest_plot(post, trees, prob, ax, "Tail dependence", tails)


def _edges_to_show(post: Fitted, trees: int | None) -> tuple[list[Edge], str]:
    """Return the edges of the first trees, and words for the title if some trees are left out."""
    edges = checked_fit(post).contents.dependence.shown_edges
    if trees is None and len(edges) > _MOST_ROWS:
        trees = max(edges[_MOST_ROWS].tree - 1, 1)
    kept = checked_truncation(trees, len(post.structure.names))
    subset = f", in {kept} of {edges[-1].tree} trees" if kept < edges[-1].tree else ""
    return [edge for edge in edges if edge.tree <= kept], subset


def _forest_plot(
    post: Fitted,
    trees: int | None,
    prob: float,
    ax: Axes | None,
    heading: str,
    measures: dict[str, xr.DataArray],
) -> Axes:
    """Draw a mean and two intervals for each edge and measure. The keys label the legend."""
    edges, subset = _edges_to_show(post, trees)
    ends = interval_ends(prob)
    rows = list(map(style.labels_of(post.contents).edge, edges))
    height = 1.2 + (0.14 + 0.08 * len(measures)) * max(len(rows), 4)
    ax = style.panel(ax, 5 + style.text_width(rows), height)

    entries = []
    for k, (label, values) in enumerate(measures.items()):
        draws = pd.DataFrame(np.concatenate(values.sel(edge=edges).values))
        offset = 0.72 / len(measures) * (k - (len(measures) - 1) / 2)
        y = np.arange(len(rows)) + offset
        colour = style.PALETTE[k]
        for quantiles, width in [(ends, 1), (style.QUARTILES, 3)]:
            ax.hlines(y, *quantiles_of_draws(draws, quantiles), color=colour, linewidth=width)
        (means,) = ax.plot(draws.mean(), y, "os^v"[k], color=colour, mfc="white", ms=4)
        entries.append((means, label))
    for last_row_of_tree in np.flatnonzero(np.diff([edge.tree for edge in edges])):
        ax.axhline(last_row_of_tree + 0.5, color=style.PALE, linewidth=0.8)

    style.label_rows(ax, rows)
    ax.set_xlabel(f"mean, with 50% and {style.percent(prob)} intervals")
    if len(entries) > 1:
        style.legend(ax, entries)
    style.dependence_title(ax, heading + subset, post)
    return ax
