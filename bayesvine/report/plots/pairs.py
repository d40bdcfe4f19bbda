"""Plots of the unconditional dependence of pairs: the copula, its tails and rank correlations."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from bayesvine.analysis.dependence import rank_correlation, tail_concentration
from bayesvine.analysis.in_sample import observed_scores, replicated_scores
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.arguments import interval_ends
from bayesvine.classical.distances import empirical_copula
from bayesvine.numerics.dominance import sample_concentration, unit_ranks
from bayesvine.report import model_error
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.edges import parse_label

_CELLS = 100  # along each side of the unit square
_CDF_LEVELS = [0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9]
_REPLICATIONS = 100
_TAIL_PROBABILITIES = np.array([0.005, 0.015, 0.04, 0.08, 0.15, 0.25, 0.37, 0.5])


def plot_copula_fit(
    post: Fitted,
    variables: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the contours of a pair's empirical copula against those of the fitted copula.

    The contours are of the distribution function `C(u, v)`. The bands come from 100 samples of the
    data's size, simulated from the posterior predictive distribution: at each point, a share `prob`
    of their empirical copulas lies within the band. So a dashed line that leaves its band shows
    where the model fits badly.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of several variables.
    variables : pair of str, optional
        Any two variables. The default is those of the first edge.
    prob : float, default 0.95
        The probability of the pointwise bands.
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
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> fit = bv.estimate(returns, margins="pseudo", families="gaussian")
    >>> ax = bv.plot_copula_fit(fit, ["CAC", "DAX"])
    >>> ax.get_xlabel()
    'quantile of CAC'
    >>> plt.close(ax.figure)
    """
    pair = _pair_positions(post, variables)
    ends = interval_ends(prob)
    scores = observed_scores(post.contents)[pair]
    observed = empirical_copula(scores, _CELLS).T
    samples = replicated_scores(post, _REPLICATIONS, scores.shape[1], pair)
    replicated = np.array([empirical_copula(sample, _CELLS).T for sample in samples])

    ax = style.panel(ax, 6.4, 4.8)
    grid = np.linspace(0, 1, _CELLS + 1)
    style.contour_bands(ax, grid, grid, quantiles_of_draws(replicated, ends), _CDF_LEVELS)
    ax.contour(grid, grid, replicated.mean(axis=0), _CDF_LEVELS, colors=style.BLUE, linewidths=1)
    ax.contour(grid, grid, observed, _CDF_LEVELS, colors=style.RED, linewidths=1, linestyles="--")
    # Since C(1, v) = v, each contour meets the right side at its own level.
    ax.secondary_yaxis("right").set_yticks(_CDF_LEVELS, map(str, _CDF_LEVELS), fontsize=style.SMALL)
    first, second = (style.labels_of(post.contents).all[j] for j in pair)
    ax.set(xlabel=f"quantile of {first}", ylabel=f"quantile of {second}", aspect=1)
    entries = [
        (Line2D([], [], color=style.BLUE), "fitted"),
        (Line2D([], [], color=style.RED, linestyle="--"), "empirical"),
    ]
    style.legend(ax, entries, gap=0.08)
    style.title(ax, f"Copula contours, with {style.percent(prob)} predictive bands", post)
    return ax


def plot_tail_concentration(
    post: Fitted,
    variables: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that both variables of a pair are in a tail, given that one of them is.

    The left half is for the lower tails, below each quantile, and the right half for the upper
    tails, above it. Toward each end, the curve approaches the tail dependence coefficient.

    The band is a credible interval for the model's probability. The dots are the sample's
    proportions, which have sampling error of their own, and so may lie outside it.

    Parameters
    ----------
    post : Posterior or Estimate
        The fit.
    variables : pair of str, optional
        Any two variables. The default is those of the first edge.
    prob : float, default 0.95
        The probability of the pointwise band.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    tail_concentration : Draws of the same probability.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> ax = bv.plot_tail_concentration(bv.estimate(returns, margins="pseudo", families="gumbel"))
    >>> ax.get_title().splitlines()[0]
    'Tail concentration of DAX and CAC'
    >>> plt.close(ax.figure)
    """
    pair = _pair_positions(post, variables)
    ends = interval_ends(prob)
    names = [post.structure.names[j] for j in pair]
    tails = _TAIL_PROBABILITIES
    draws = np.concatenate(
        tail_concentration(post, tails.tolist(), names, draws=100, points=512).values
    )
    contents = post.contents
    u = unit_ranks(observed_scores(contents)[pair])

    ax = style.panel(ax, 7, 3.8)
    # The upper tail of u is the lower tail of 1 - u.
    for corner, (x, ranks) in enumerate([(tails, u), (1 - tails, 1 - u)]):
        fitted = draws[:, :, 0, corner]
        band = ax.fill_between(
            x, *quantiles_of_draws(fitted, ends), color=style.BLUE, alpha=0.25, lw=0
        )
        (line,) = ax.plot(x, fitted.mean(axis=0), color=style.BLUE)
        observed = [
            sample_concentration(ranks, q)[0, 1] if ranks.min() <= q else np.nan for q in tails
        ]
        (dots,) = ax.plot(x, observed, "o", color=style.RED, ms=4, clip_on=False)
    (independence,) = ax.plot([0, 0.5, 1], [0, 0.5, 0], ":", color=style.GREY)

    labels = "posterior mean", f"{style.percent(prob)} band", "sample", "independence"
    style.legend(ax, zip([line, band, dots, independence], labels, strict=True))
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="quantile", ylabel="P(both in the tail | one is)")
    first, second = (style.labels_of(contents).all[j] for j in pair)
    # Under a regression these probabilities average over the covariates, so the title must not say
    # that the covariates are at their means.
    set_title = style.title if contents.abilities.covariates else style.dependence_title
    correction = model_error.of_answers_in_brief(contents)
    set_title(ax, f"Tail concentration of {first} and {second}", post, correction)
    return ax


def plot_correlations(
    draws: Fitted | xr.DataArray, /, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot a matrix of rank correlations as ellipses, with their uncertainty.

    Below the diagonal, each pair has a filled ellipse for its posterior mean correlation, and two
    outlines for the ends of the `prob` interval. A narrower ellipse is a stronger correlation;
    blue is positive and red is negative. Above the diagonal, the means are printed.

    Parameters
    ----------
    draws : DataArray, Posterior or Estimate
        The result of `rank_correlation`. Given a fit, the plot shows its Spearman correlations.
    prob : float, default 0.95
        The probability of the equal-tailed intervals.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    References
    ----------
    Murdoch, D. J. and Chow, E. D. (1996). A graphical display of large correlation matrices.
    American Statistician 50, 178-180.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = bv.log_returns(bv.datasets.eu_stocks()).iloc[-300:]
    >>> fit = bv.estimate(returns, margins="pseudo", families="gaussian")
    >>> ax = bv.plot_correlations(bv.rank_correlation(fit, "kendall"))
    >>> len(ax.texts)  # one for each pair of the four indices
    6
    >>> plt.close(ax.figure)
    """
    matrix = style.result_of(draws, xr.DataArray, rank_correlation)
    names = style.Labels(matrix["variable"].values).all
    values = np.concatenate(matrix.values)
    means = values.mean(axis=0)
    ends = quantiles_of_draws(values, interval_ends(prob))

    side = max(0.45 * len(names), 3.6) + style.text_width(names)
    ax = style.panel(ax, side + 0.6, side + 0.7)
    for j, i in combinations(range(len(names)), 2):
        colour = style.BLUE if means[i, j] > 0 else style.RED
        shade = (colour, 0.15 + 0.6 * abs(means[i, j]))
        ax.add_patch(_ellipse((j, i), means[i, j], facecolor=shade, linewidth=0))
        for end in ends[:, i, j]:
            ax.add_patch(_ellipse((j, i), end, fill=False, edgecolor=colour, linewidth=0.4))
        ax.text(i, j, f"{means[i, j]:.2f}", ha="center", va="center", fontsize=style.SMALL)
    style.label_cells(ax, names, names)
    ax.set(xlim=(-0.5, len(names) - 0.5), aspect=1)
    kind = str(matrix.name).title()
    style.title(ax, f"{kind} correlations, with {style.percent(prob)} intervals", matrix)
    return ax


def _ellipse(centre: tuple[int, int], correlation: float, **look: Any) -> Ellipse:
    """Return a contour of the bivariate normal density that has this correlation."""
    width, height = 0.85 * np.sqrt(np.maximum([1 + correlation, 1 - correlation], 0))
    return Ellipse(centre, width, height, angle=-45, **look)


def _pair_positions(post: Fitted, variables: Sequence[str] | None) -> list[int]:
    """Return the positions of two variables, by default those of the first edge."""
    first_edge = checked_fit(post).contents.dependence.shown_edges[0]
    wanted = parse_label(first_edge)[0] if variables is None else variables
    pair = style.positions(post.structure.names, wanted, 2)
    if len(pair) != 2:
        raise ValueError(f"variables must be two names, not {variables!r}")
    return pair
