"""Plots of a target's predictions against each of its predictors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.analysis.prediction.effects import effects, predictors_of, sole_target
from bayesvine.analysis.prediction.new_rows import checked_target
from bayesvine.analysis.prediction.regression import checked_quantiles
from bayesvine.arguments import interval_ends
from bayesvine.margins.external import ROW_NUMBER
from bayesvine.report import model_error
from bayesvine.report.plots import style
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_table_fit

_MOST_PANELS = 12
_MOST_POINTS = 2000  # of the sample, in one panel
_DODGE = 0.15  # the gap between two quantiles' marks at one category, in category widths


def plot_effects(
    post: Fitted,
    target: str | None = None,
    quantiles: float | Sequence[float] | None = (0.1, 0.5, 0.9),
    *,
    predictors: Sequence[str] | str | None = None,
    others: str = "median",
    prob: float = 0.95,
    draws: int = 100,
) -> np.ndarray:
    """Plot the effect of each predictor on a target, with one panel for each predictor.

    A line is the posterior mean of what `predict` gives as one predictor varies, and its band is a
    pointwise credible interval. The observations are drawn in grey. When the other predictors are
    held at their medians, the observations spread more widely than the lines, because those
    predictors do vary in the sample.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of several variables.
    target : str, optional
        The variable to predict. It can be left out for a fit with `structure=Regression(target)`.
    quantiles : float, sequence of float or None, default (0.1, 0.5, 0.9)
        The conditional quantiles of the target to draw. None draws its conditional mean.
    predictors : str or sequence of str, optional
        The predictors to show. The default is the first twelve, in the order of their selection.
    others : {"median", "unknown"}, default "median"
        What to do with the other predictors. "median" holds them at their medians, which shows
        what this predictor adds to them. "unknown" integrates them out, which shows what it says
        on its own. Covariates are held fixed in both cases.
    prob : float, default 0.95
        The probability of the bands.
    draws : int, default 100
        How many posterior draws to use, evenly thinned.

    Returns
    -------
    ndarray of Axes
        A flat array of the panels, row by row.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]][-300:]
    >>> rule = bv.Regression("CHF")
    >>> fitted = bv.estimate(returns, margins="pseudo", structure=rule, families="gaussian")
    >>> (ax,) = bv.plot_effects(fitted)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('DEM', 'CHF')
    >>> plt.close(ax.figure)
    """
    ends = interval_ends(prob)
    checked_table_fit(post)
    contents = post.contents
    target = sole_target(contents) if target is None else checked_target(contents, target)
    probabilities = None if quantiles is None else np.sort(checked_quantiles(quantiles))
    if not (available := predictors_of(contents, target)):
        raise ValueError(f"no arc of the graph reaches {target!r}, so it has no predictors")
    if predictors is None:  # a row's number stands for unnamed regressors, and has no order
        available = [name for name in available if name != ROW_NUMBER] or available
    shown = [available[j] for j in style.positions(available, predictors, _MOST_PANELS)]
    curves = effects(post, target, shown, probabilities, others, draws)

    axes, columns = style.panel_grid(len(shown), extra_width=2.8, column_width=2.6)
    labels = style.Labels(contents.columns.names)
    for ax, name in zip(axes, shown, strict=True):
        lines = _draw_effect(style.panel(ax), contents, name, target, curves[name], ends)
        ax.set_xlabel(labels[name])
    for ax in axes[::columns]:
        ax.set_ylabel(labels[target])
    if target in contents.columns.categories:
        levels = style.Labels(contents.columns.categories[target].levels).all
        axes[0].set_yticks(range(len(levels)), levels)
    if probabilities is None:
        line_names = ["mean"]
    else:
        line_names = [f"{style.percent(q)} quantile" for q in probabilities]
    style.legend(axes[columns - 1], list(zip(lines, line_names, strict=True))[::-1])

    title = f"Effects on {labels[target]}"
    if contents.shape != (1, 1):
        title += f", with {style.percent(prob)} bands"
    title += style.subset_note(len(shown), len(available), "predictors")
    if len(available) > 1:
        treatment = "at their medians" if others == "median" else "unknown"
        title += f"\nwith the other predictors {treatment}"
    day = style.forecast_note(contents.forecast_attrs())
    style.figure_title(axes[0], title, post, day, model_error.of_answers_in_brief(contents))
    return axes


def _draw_effect(
    ax: Axes,
    contents: FitContents,
    name: str,
    target: str,
    curve: xr.DataArray,
    ends: Sequence[float],
) -> list:
    """Draw the sample and one predictor's curves, and return a line for each quantile."""
    values = curve["row"].values
    draws = curve.values.reshape(np.prod(curve.shape[:2]), len(values), -1)
    sample = contents.representative.iloc[:: -(-len(contents.table) // _MOST_POINTS)]
    sample = sample[sample[name].between(values[0], values[-1])]
    ax.plot(sample[name], sample[target], ".", color="silver", markersize=3, zorder=0)
    categories = contents.columns.categories.get(name)
    lines = []
    for k, of_quantile in enumerate(np.moveaxis(draws, 2, 0)):
        colour = style.PALETTE[k % len(style.PALETTE)]
        band = quantiles_of_draws(of_quantile, ends)
        mean = of_quantile.mean(axis=0)
        if categories is None and len(values) > 2:
            ax.fill_between(values, *band, color=colour, alpha=0.25, linewidth=0)
            lines += ax.plot(values, mean, color=colour, linewidth=1.2)
        else:
            offset = _DODGE * np.diff(values).min() * (k - (draws.shape[2] - 1) / 2)
            ax.vlines(values + offset, *band, color=colour, alpha=0.25, linewidth=8)
            lines += ax.plot(values + offset, mean, "o", color=colour, markersize=4)
    if categories is not None:
        levels = style.Labels(categories.labels(values)).all
        ax.set_xticks(values, levels, fontsize=style.SMALL, rotation=30, ha="right")
        ax.set_xlim(values[0] - 0.5, values[-1] + 0.5)
    elif len(values) == 2:
        ax.set_xticks(values)
    else:
        ax.locator_params(axis="x", nbins=5)
    return lines
