"""The plot of contours of equal return period."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesvine.analysis.events.return_contours import CONTOUR_DRAWS, Contours
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.arguments import interval_ends
from bayesvine.report import model_error
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted

_MEANINGS = {"and": "both exceed", "or": "either exceeds", "kendall": "Kendall's"}
# How far the axes extend beyond the last contour, as a share of the range up to that contour.
_HEADROOM = {"and": 0.15, "or": 0.5, "kendall": 0.5}
_ARM_LENGTH = 100  # how far a contour's straight arms are extended, in widths of the panel
_MARK: dict[str, Any] = {"marker": "D", "markersize": 5, "markeredgecolor": "white", "ls": "none"}


def plot_return_periods(
    post: Fitted,
    periods: float | Sequence[float] = (10, 100),
    kind: str = "and",
    rows_per_year: float = 1,
    *,
    variables: Sequence[str] | None = None,
    given: Mapping[str, Any] | None = None,
    prob: float = 0.95,
    draws: int = CONTOUR_DRAWS,
    ax: Axes | None = None,
) -> Axes:
    """Plot contours of equal return period for two variables, over the observations.

    The axes are in the data's units. A line joins the pairs of thresholds whose return period has
    the given posterior median. Its band holds the pairs whose credible interval includes that
    period.

    A diamond marks the likeliest event on each contour: the posterior median of each coordinate of
    `design_event`. It is left out if a variable has too few levels to have a density.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of several variables. An estimate has no bands.
    periods : float or sequence of float, default (10, 100)
        The return periods, in years.
    kind : {"and", "or", "kendall"}, default "and"
        Whether the event is that both variables exceed their thresholds, that either does, or
        Kendall's event, as in `return_period`.
    rows_per_year : float, default 1
        How many rows of the data make a year.
    variables : pair of str, optional
        The variables on the horizontal and the vertical axis. They are needed if the fit has more
        than two, and in a vine the first tree must join them.
    given : mapping, optional
        A value for each covariate that the two margins or the copula depend on.
    prob : float, default 0.95
        The probability of the pointwise bands.
    draws : int, default 200
        How many posterior draws to use, evenly thinned.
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
    >>> import pandas as pd
    >>> from scipy import stats
    >>> u = bv.PairCopula("gumbel", 2.0).sample(500, seed=1)  # simulated yearly flood peaks
    >>> peaks = pd.DataFrame(stats.gumbel_r(100, 20).ppf(u), columns=["east", "west"])
    >>> fit = bv.estimate(peaks, margins="gev", families="gumbel")
    >>> ax = bv.plot_return_periods(fit, [10, 100])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['10 years', '100 years', 'likeliest event', 'sample']
    >>> plt.close(ax.figure)
    """
    low, high = interval_ends(prob)
    contours = Contours.of(post, periods, kind, rows_per_year, variables, given, draws)
    curves, events = contours.found()
    sample = post.contents.representative[contours.names].dropna().to_numpy().T
    limits = _limits(sample, curves, kind)
    has_band = len(curves) > 1

    ax = style.panel(ax, 7.2, 4.8)
    dots = ax.scatter(
        sample[0], sample[1], s=5, color=style.GREY, alpha=0.4, linewidths=0, rasterized=True
    )
    entries: list[tuple[Any, str]] = []
    for k, (period, colour) in enumerate(zip(contours.periods, cycle(style.PALETTE))):
        inner, median, outer = _quantile_curves(curves[:, k], kind, limits, [low, 0.5, high])
        if has_band:
            ax.fill(*np.hstack([inner, outer[:, ::-1]]), color=colour, alpha=0.2, linewidth=0)
        (line,) = ax.plot(*median, color=colour, linewidth=1.4)
        entries.append((line, "1 year" if period == 1 else f"{period:,.10g} years"))
        if not contours.coarse:
            ax.plot(*np.median(events[:, k], axis=0), color=colour, zorder=3, **_MARK)
    if not contours.coarse:
        entries.append((Line2D([], [], color="black", **_MARK), "likeliest event"))
    style.legend(ax, [*entries, (dots, "sample")])

    labels = style.Labels(contours.names).all
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=labels[0], ylabel=labels[1])
    for axis, name in zip((ax.xaxis, ax.yaxis), contours.names, strict=True):
        if categories := post.contents.columns.categories.get(name):
            axis.set_ticks(range(len(categories.levels)), style.Labels(categories.levels).all)
    bands = f": medians and {style.percent(prob)} bands" if has_band else ""
    correction = model_error.of_answers_in_brief(post.contents)
    style.title(ax, f"Return periods ({_MEANINGS[kind]}){bands}", post, correction)
    return ax


def _limits(sample: np.ndarray, curves: np.ndarray, kind: str) -> np.ndarray:
    """Return limits for each axis that include the sample and the contours' straight arms."""
    arms = curves.max(axis=3) if kind == "and" else curves.min(axis=3)
    lowest = sample.min(axis=1)
    furthest = np.quantile(arms, 0.75, axis=0).max(axis=0)
    highest = np.maximum(sample.max(axis=1), furthest + _HEADROOM[kind] * (furthest - lowest))
    margin = 0.03 * (highest - lowest)
    return np.transpose([lowest - margin, highest + margin])


def _quantile_curves(
    curves: np.ndarray, kind: str, limits: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Return pointwise quantiles of contours, from an array by draw, variable and point.

    The quantiles are taken along lines parallel to the panel's rising diagonal. The return period
    increases along each such line, so the resulting curves are also where the posterior quantiles
    of the return period equal the period.
    """
    origin = limits[:, :1]
    size = np.diff(limits)
    in_unit_square = (curves - origin) / size
    # A contour's two arms continue straight: toward low values for "and", and otherwise high ones.
    arms = -_ARM_LENGTH * np.eye(2) if kind == "and" else _ARM_LENGTH * np.eye(2)[::-1]
    start = in_unit_square[..., :1] + arms[:, :1]
    end = in_unit_square[..., -1:] + arms[:, 1:]
    extended = np.concatenate([start, in_unit_square, end], axis=2)
    # Rotate by 45 degrees, so that x + y is a function of x - y.
    differences = np.linspace(-1, 1, 801)
    sums = [np.interp(differences, np.maximum.accumulate(x - y), x + y) for x, y in extended]
    quantiles = quantiles_of_draws(sums, levels)
    return origin + size * np.stack([quantiles + differences, quantiles - differences], axis=1) / 2
