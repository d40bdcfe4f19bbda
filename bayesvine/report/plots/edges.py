"""A row an edge: families, tau and tail dependence."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesvine.analysis.dependence import tail_dependence
from bayesvine.analysis.summaries import family_probabilities
from bayesvine.families.rotation import CORNERS
from bayesvine.report.findings import CORNER_LABELS, NOTABLE_TAIL
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.arguments import interval_ends
from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import checked_truncation

_ROWS, _ROW_INCHES = 40, 0.22


def plot_family_probabilities(
    post: Fitted, trees: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """The probability of each family on each edge, for families that reach 0.01 somewhere.

    By default, as many trees are shown as fit in 40 rows, and at least the first.
    """
    edges, scope = _shown(post, trees)
    table = family_probabilities(post).loc[edges]
    table = table.loc[:, table.max() >= style.NOTABLE]
    rows = list(map(style.labels_of(post).edge, edges))
    width = max(style.inches(rows) + 0.34 * table.shape[1], 4.5) + 0.4
    ax = style.panel(ax, width, 1.5 + _ROW_INCHES * len(rows))
    style.probability_table(ax, table, rows, list(table))
    style.title(ax, f"Family probabilities{scope}", post)
    return ax


def plot_tau(
    post: Fitted, trees: int | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A forest plot of Kendall's tau: the mean, the central half, and the `prob` interval.

    `trees` is as in `plot_family_probabilities`. Past the first tree, tau is conditional.
    """
    ax = _forest(post, trees, prob, ax, "Kendall's tau", {"": checked_fit(post).draws["tau"]})
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    return ax


def plot_tail_dependence(
    post: Fitted, trees: int | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A forest plot of lower and upper tail dependence, as in `plot_tau`.

    An opposite corner is added if its coefficient has a mean of 0.02 or more on an edge shown.
    """
    draws = tail_dependence(post)
    means = draws.sel(edge=_shown(post, trees)[0]).mean(("chain", "draw")).max("edge")
    tails = {
        label: draws.sel(corner=corner)
        for corner, label in CORNER_LABELS.items()
        if corner in CORNERS[:2] or means.sel(corner=corner) >= NOTABLE_TAIL
    }
    return _forest(post, trees, prob, ax, "Tail dependence", tails)


def _shown(post: Fitted, trees: int | None) -> tuple[list[Edge], str]:
    edges = checked_fit(post).dependence.shown_edges
    if trees is None:
        trees = max(edges[_ROWS].tree - 1, 1) if edges[_ROWS:] else None
    kept = checked_truncation(trees, len(post.structure.names))
    scope = f", in {kept} of {edges[-1].tree} trees" * (kept < edges[-1].tree)
    return [edge for edge in edges if edge.tree <= kept], scope


def _forest(
    post: Fitted,
    trees: int | None,
    prob: float,
    ax: Axes | None,
    what: str,
    variables: dict[str, xr.DataArray],
) -> Axes:
    (edges, scope), ends = _shown(post, trees), interval_ends(prob)
    rows, entries = list(map(style.labels_of(post).edge, edges)), []
    ax = style.panel(
        ax, 5 + style.inches(rows), 1.2 + (0.14 + 0.08 * len(variables)) * max(len(rows), 4)
    )
    for k, (label, values) in enumerate(variables.items()):
        draws = pd.DataFrame(np.concatenate(values.sel(edge=edges).values))
        y = np.arange(len(rows)) + 0.72 / len(variables) * (k - (len(variables) - 1) / 2)
        colour = style.PALETTE[k]
        for quantiles, width in [(ends, 1), ([0.25, 0.75], 3)]:
            ax.hlines(y, *draws.quantile(quantiles).to_numpy(), color=colour, linewidth=width)
        entries += [
            (ax.plot(draws.mean(), y, "os^v"[k], color=colour, mfc="white", ms=4)[0], label)
        ]
    for row in np.flatnonzero(np.diff([edge.tree for edge in edges])):
        ax.axhline(row + 0.5, color=style.PALE, linewidth=0.8)
    style.rows_down(ax, rows)
    ax.set_xlabel(f"mean, with 50% and {100 * prob:g}% intervals")
    if len(entries) > 1:
        style.legend(ax, entries)
    style.tomorrows_title(ax, what + scope, post)
    return ax
