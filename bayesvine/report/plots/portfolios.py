"""Plots of portfolio weights and of the efficient frontier."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats

from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.arguments import interval_ends
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted
from bayesvine.risk.frontier import efficient_frontier
from bayesvine.risk.portfolios import portfolio_weights

_REGIONS = 3  # how many of a frontier's portfolios have their region drawn


def plot_weights(
    draws: Fitted | xr.DataArray, /, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot the posterior of each asset's optimal weight, as box plots.

    A box spans the central 50% of the draws, with a line at their median, and the whiskers span
    the `prob` interval. Draws for which the optimisation has no solution are left out.

    Parameters
    ----------
    draws : DataArray, Posterior or Estimate
        The result of `portfolio_weights`. Given a fit, the plot shows its minimum-variance weights.
    prob : float, default 0.95
        The probability of the equal-tailed interval that the whiskers span.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.
    """
    weights = style.result_of(draws, xr.DataArray, portfolio_weights)
    names = style.Labels(weights["variable"].values).all
    low, high = interval_ends(prob)
    solved = pd.DataFrame(np.concatenate(weights.values)).dropna().to_numpy()
    ax = style.panel(ax, 5 + style.text_width(names), 1.3 + 0.26 * max(len(names), 5))
    ax.bxp(
        boxplot_stats(solved, whis=(100 * low, 100 * high)),
        positions=range(len(names)),
        widths=0.55,
        orientation="horizontal",
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": (style.BLUE, 0.3), "edgecolor": style.BLUE},
        medianprops={"color": style.BLUE, "linewidth": 2},
    )
    style.label_rows(ax, names)
    ax.axvline(0, color=style.PALE, linewidth=0.8, zorder=0)
    ax.set_xlabel(f"median, with 50% and {style.percent(prob)} intervals")
    style.title(ax, "Portfolio weights", weights)
    return ax


def plot_frontier(frontier: Fitted | xr.Dataset, /, *, ax: Axes | None = None) -> Axes:
    """Plot the model's efficient frontier beside the classical one, with their uncertainty.

    The solid line is the posterior mean of the frontier. The dashed line is the classical frontier,
    from the sample's mean and covariance matrix. For three portfolios, at both ends and in the
    middle, the plot also shows a credible region and a bootstrap region in the risk-return plane.

    Parameters
    ----------
    frontier : Dataset, Posterior or Estimate
        The result of `efficient_frontier`, or a fit on which to call it with its defaults. The
        regions have the `prob` of that call.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    plot_frontier_weights : The weights of the same portfolios.
    """
    frontier = style.result_of(frontier, xr.Dataset, efficient_frontier)
    ax = style.panel(ax, 7.6, 4.4)
    percent = style.percent(frontier.attrs["prob"])

    mean = frontier[["risk", "expected_return"]].mean(("chain", "draw"))
    line, region = _draw_frontier(ax, mean, frontier["region"], style.BLUE, "-")
    entries = [(line, "posterior mean"), (region, f"{percent} credible regions")]

    classical = frontier[["sample_risk", "sample_expected_return"]]
    line, region = _draw_frontier(ax, classical, frontier["bootstrap_region"], style.RED, "--")
    entries += [(line, "classical"), (region, f"{percent} bootstrap regions")]

    style.legend(ax, entries)
    ax.set(xlabel="risk (standard deviation)", ylabel="expected return")
    style.title(ax, "Efficient frontier", frontier["risk"])
    return ax


def _draw_frontier(
    ax: Axes, curve: xr.Dataset, regions: xr.DataArray, colour: str, dashes: str
) -> tuple[Artist, Artist]:
    """Draw one frontier and a few of its regions. Return the line and a region, for the legend."""
    shown = np.unique(np.linspace(0, len(regions) - 1, _REGIONS).round().astype(int))
    for polygon in regions.values[shown]:
        vertices = polygon[np.isfinite(polygon[:, 0])]
        (region,) = ax.fill(*vertices.T, fc=(colour, 0.12), ec=colour, lw=0.6, ls=dashes)
    risks, returns = curve.to_dataarray().values
    (line,) = ax.plot(risks, returns, dashes, color=colour, marker="o", markevery=shown.tolist())
    return line, region


def plot_frontier_weights(frontier: Fitted | xr.Dataset, /, *, ax: Axes | None = None) -> Axes:
    """Plot how each asset's weight changes along the efficient frontier.

    A line is an asset's posterior mean weight, and its band holds the central 50% of the draws.
    The seven assets that reach the largest weights are named, and any others are drawn in grey.

    Parameters
    ----------
    frontier : Dataset, Posterior or Estimate
        The result of `efficient_frontier`, or a fit on which to call it with its defaults.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.
    """
    weights = style.result_of(frontier, xr.Dataset, efficient_frontier)["weight"]
    means = weights.mean(("chain", "draw")).values
    bands = quantiles_of_draws(np.concatenate(weights.values), style.QUARTILES)
    points = weights["point"].values
    names = style.Labels(weights["variable"].values).all
    largest_first = np.argsort(-np.abs(means).max(axis=0))

    ax = style.panel(ax, 7.2, 4)
    entries = []
    for j, colour, marker in zip(largest_first, style.PALETTE, "os^vDPX", strict=False):
        ax.fill_between(points, *bands[..., j], color=colour, alpha=0.12, linewidth=0)
        (line,) = ax.plot(points, means[:, j], color=colour, marker=marker, ms=3)
        entries.append((line, names[j]))
    if len(unnamed := largest_first[len(style.PALETTE) :]):
        lines = ax.plot(points, means[:, unnamed], color=style.GREY, linewidth=0.5, zorder=1)
        entries.append((lines[0], f"{len(unnamed)} more"))
    style.legend(ax, entries)
    ax.set_xticks(points[[0, -1]], ["minimum variance", "maximum return"])
    ax.set_ylabel("weight")
    style.title(ax, "Weights along the frontier: means and 50% bands", weights)
    return ax
