"""Plots of the copula's goodness of fit: posterior predictive checks and bootstrap tests."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesvine.analysis.checks.goodness import BootstrapTests, goodness_of_fit
from bayesvine.analysis.checks.predictive_checks import (
    ALL_PAIRS,
    BY_PAIR,
    OPPOSITE,
    PredictiveChecks,
)
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import parse_label

_MOST_PAIRS = 15
_SIGNIFICANCE = 0.05
_BAR_SHIFT = 0.18  # two bars in one row lie this far from its middle


def plot_goodness_of_fit(result: Fitted | PredictiveChecks | BootstrapTests, /) -> np.ndarray:
    """Plot the result of `goodness_of_fit`, to show where a copula fails to match the data.

    For a posterior, three panels compare each pair's observed Kendall's tau and tail
    concentrations with their 95% posterior predictive intervals. At most 15 pairs are shown:
    those that fit worst. A last row has the tails' means over all pairs. A pair with a negative tau
    has a second, grey bar, for the corner in which its second variable is in the opposite tail. A
    fourth panel shows how far the observed Kendall's function lies from the model's, with a
    pointwise 95% band.

    For a point estimate, each panel shows one test's statistic against a histogram of its
    bootstrap replications. In both cases, an observed value is red if its p-value is below 0.05.

    Parameters
    ----------
    result : PredictiveChecks, BootstrapTests, Posterior or Estimate
        The result of `goodness_of_fit`, or a fit on which to call it with its defaults.

    Returns
    -------
    ndarray of Axes
        The panels, from left to right.

    See Also
    --------
    plot_copula_fit : One pair's empirical copula against the fitted one.
    plot_margins : Checks of the margins.
    """
    checks = goodness_of_fit(result) if isinstance(result, Fitted) else result  # type: ignore[arg-type]
    if isinstance(checks, BootstrapTests):
        return _plot_bootstrap_tests(checks)
    if isinstance(checks, PredictiveChecks):
        return _plot_predictive_checks(checks)
    raise TypeError(f"expected a fit or the result of goodness_of_fit, not {type(result).__name__}")


def _plot_predictive_checks(checks: PredictiveChecks) -> np.ndarray:
    by_pair = checks.table.drop(["all", ALL_PAIRS], level="variables", errors="ignore")
    names = dict.fromkeys(n for pair in by_pair.index.unique(1) for n in parse_label(pair)[0])
    least_p = by_pair["p_value"].groupby("variables", sort=False).min()
    is_complete = len(least_p) <= _MOST_PAIRS
    pairs = list(least_p.index if is_complete else least_p.nsmallest(_MOST_PAIRS).index)
    labels = list(map(style.Labels(names).edge, pairs))
    if ALL_PAIRS in checks.table.index.unique("variables"):
        pairs, labels = [*pairs, ALL_PAIRS], [*labels, "mean of all pairs"]
    rows = np.arange(len(pairs))

    width = 10 + style.text_width(labels)
    height = 1.6 + 0.24 * max(len(pairs), 6)
    axes = style.panels(1, 4, width, height, width_ratios=[2, 2, 2, 3])[0]
    for ax, check in zip(axes, BY_PAIR, strict=False):
        opposite = by_pair.reindex([(OPPOSITE.get(check, ""), pair) for pair in pairs])
        has_opposite = opposite["observed"].notna().to_numpy()
        shifts = _BAR_SHIFT * has_opposite
        _draw_bars(style.panel(ax), rows - shifts, checks.table.xs(check).reindex(pairs), style.SKY)
        style.label_rows(ax, labels if ax is axes[0] else [""] * len(labels))
        ax.set_xlabel(check)
        if pairs[-1] == ALL_PAIRS:
            ax.axhline(rows[-1] - 0.5, color=style.PALE, linewidth=0.8)
        if has_opposite.any():
            _draw_bars(ax, (rows + shifts)[has_opposite], opposite[has_opposite], "silver")
            ax.set_title(f"grey: {OPPOSITE[check]}", fontsize=style.SMALL)
    _draw_kendall_function(style.panel(axes[3]), checks)

    subset = "" if is_complete else f", for the worst {_MOST_PAIRS} of {len(least_p)} pairs"
    style.figure_title(
        axes[0], f"Observed values and 95% predictive intervals{subset} (crosses: p < 0.05)"
    )
    return axes


def _draw_bars(ax: Axes, rows: np.ndarray, table: pd.DataFrame, colour: str) -> None:
    """Draw each check's predictive interval, and the observed value as a dot or a red cross."""
    ax.hlines(rows, table["eti95_lb"], table["eti95_ub"], color=colour, linewidth=5)
    fails = (table["p_value"] < _SIGNIFICANCE).to_numpy()
    ax.plot(table["observed"][~fails], rows[~fails], "o", color="black", ms=4)
    ax.plot(table["observed"][fails], rows[fails], "X", color=style.RED, ms=7)


def _draw_kendall_function(ax: Axes, checks: PredictiveChecks) -> None:
    """Draw the observed Kendall's function and a band, both minus the replications' mean."""
    curves = checks.kendall
    p_values = checks.table.xs("all", level="variables")["p_value"]
    centred = curves - curves["replicated"].mean("replication")
    band = quantiles_of_draws(centred["replicated"].transpose("replication", ...), [0.025, 0.975])
    ax.fill_between(curves["t"], *band, color=style.SKY, lw=0)
    fails = p_values.iloc[1] < _SIGNIFICANCE  # the second overall check is of Kendall's function
    ax.plot(curves["t"], centred["observed"], color=style.RED if fails else "black")
    ax.set(xlabel="t", ylabel="Kendall's function,\nobserved minus fitted")
    lines = [f"{check}: p = {p_value:.3f}" for check, p_value in p_values.items()]
    ax.set_title("\n".join(lines), fontsize=style.SMALL)


def _plot_bootstrap_tests(tests: BootstrapTests) -> np.ndarray:
    axes = style.panels(1, len(tests.table), 10, 2.6)[0]
    for ax, (name, statistic, p_value) in zip(axes, tests.table.itertuples(), strict=True):
        style.panel(ax).hist(tests.replications[name], 20, color=style.SKY)
        ax.axvline(statistic, color=style.RED if p_value < _SIGNIFICANCE else "black")
        ax.locator_params(nbins=4)
        style.title(ax, f"{name}: p = {p_value:.3f}")
    axes[0].set_ylabel("replications")
    return axes
