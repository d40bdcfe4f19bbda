"""Weights and the efficient frontier."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats

from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted
from bayesvine.risk.frontier import efficient_frontier
from bayesvine.risk.portfolios import portfolio_weights
from bayesvine.vines.arguments import interval_ends

_REGIONS = 3


def plot_weights(
    draws: Fitted | xr.DataArray, /, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Box plots of the result of `portfolio_weights`; for a posterior, of the least variance's.

    The whiskers span the `prob` interval. Draws that have no solution are left out.
    """
    weights = style.result_of(draws, xr.DataArray, portfolio_weights)
    names, percents = style.Labels(weights["variable"].values).all, interval_ends(prob)
    solved = pd.DataFrame(np.concatenate(weights.values)).dropna().to_numpy()
    ax = style.panel(ax, 5 + style.inches(names), 1.3 + 0.26 * max(len(names), 5))
    ax.bxp(
        boxplot_stats(solved, whis=(100 * percents[0], 100 * percents[1])),
        positions=range(len(names)),
        widths=0.55,
        orientation="horizontal",
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": (style.BLUE, 0.3), "edgecolor": style.BLUE},
        medianprops={"color": style.BLUE, "linewidth": 2},
    )
    style.rows_down(ax, names)
    ax.axvline(0, color=style.PALE, linewidth=0.8, zorder=0)
    ax.set_xlabel(f"median, with 50% and {100 * prob:g}% intervals")
    style.title(ax, "Portfolio weights", weights)
    return ax


def plot_frontier(frontier: Fitted | xr.Dataset, /, *, ax: Axes | None = None) -> Axes:
    """The result of `efficient_frontier`, beside the classical frontier.

    Credible and bootstrap regions are drawn for the portfolios at both ends and in the middle.
    """
    frontier = style.result_of(frontier, xr.Dataset, efficient_frontier)
    ax = style.panel(ax, 7.6, 4.4)
    size, percent, entries = frontier.sizes["point"], f"{100 * frontier.attrs['prob']:g}%", []
    shown = np.unique(np.linspace(0, size - 1, _REGIONS).round().astype(int))
    mean = frontier[["risk", "expected_return"]].mean(("chain", "draw"))
    for line, regions, colour, dashes, labels in [
        (mean, "region", style.BLUE, "-", ("posterior mean", "credible")),
        (
            frontier[["sample_risk", "sample_expected_return"]],
            "bootstrap_region",
            style.RED,
            "--",
            ("classical", "bootstrap"),
        ),
    ]:
        for polygon in frontier[regions].values[shown]:
            vertices = polygon[np.isfinite(polygon[:, 0])]
            patches = ax.fill(*vertices.T, fc=(colour, 0.12), ec=colour, lw=0.6, ls=dashes)
        (curve,) = ax.plot(
            *line.to_dataarray().values, dashes, color=colour, marker="o", markevery=shown.tolist()
        )
        entries += [(curve, labels[0]), *((p, f"{percent} {labels[1]} regions") for p in patches)]
    style.legend(ax, entries)
    ax.set(xlabel="risk (standard deviation)", ylabel="expected return")
    style.title(ax, "Efficient frontier", frontier["risk"])
    return ax


def plot_frontier_weights(frontier: Fitted | xr.Dataset, /, *, ax: Axes | None = None) -> Axes:
    """Mean weights along the result of `efficient_frontier`, with the central half of the draws.

    The seven largest holdings are named, and any others are grey.
    """
    weights = style.result_of(frontier, xr.Dataset, efficient_frontier)["weight"]
    mean, ends = weights.mean(("chain", "draw")), weights.quantile([0.25, 0.75], ("chain", "draw"))
    ax, points, entries = style.panel(ax, 7.2, 4), weights["point"].values, []
    order = np.argsort(-np.abs(mean.values).max(axis=0))
    for j, colour, marker in zip(order, style.PALETTE, "os^vDPX", strict=False):
        ax.fill_between(points, *ends.values[..., j], color=colour, alpha=0.12, linewidth=0)
        (line,) = ax.plot(points, mean.values[:, j], color=colour, marker=marker, ms=3)
        entries.append((line, style.Labels(weights["variable"].values).all[j]))
    if len(rest := order[len(style.PALETTE) :]):
        lines = ax.plot(points, mean.values[:, rest], color=style.GREY, linewidth=0.5, zorder=1)
        entries.append((lines[0], f"{len(rest)} more"))
    style.legend(ax, entries)
    ax.set_xticks(points[[0, -1]], ["least variance", "greatest mean"])
    ax.set_ylabel("weight")
    style.title(ax, "Weights along the frontier: means and 50% bands", weights)
    return ax
