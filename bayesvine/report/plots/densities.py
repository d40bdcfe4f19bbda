"""Contour plots of bivariate densities: fitted ones over the data, and those of known copulas."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy import ndimage, special, stats

from bayesvine.analysis.dependence import rank_correlation
from bayesvine.analysis.edge_density import (
    SCORES,
    EdgeDensity,
    highest_density_levels,
    on_data_scale,
    on_normal_scale,
)
from bayesvine.analysis.in_sample import observed_scores, replicated_scores
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.arguments import interval_ends
from bayesvine.report.plots import style
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.edges import edge_among, joined, parse_label
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.vine import Vine

_MASSES = (0.99, 0.9, 0.5)  # of the regions that contours enclose
_MOST_VARIABLES = 6
# A known copula's levels are fixed, so that plots of different copulas can be compared.
_DENSITY_LEVELS = {
    "normal": (0.001, 0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3),
    "uniform": (0.1, 0.25, 0.5, 0.8, 1.25, 2, 4, 10),
}
_FINE_SCORES = np.linspace(-4.0, 4.0, 241)


def plot_contours(
    post: Fitted,
    edge: str | Sequence[str] | None = None,
    *,
    scale: str = "normal",
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot contours of the fitted joint density of an edge's two variables, over the observations.

    The lines enclose the regions of highest density that hold 50%, 90% and 99% of the probability,
    under the posterior mean density. Each line has a band, which covers the points at which the
    density's `prob` credible interval includes that line's level.

    On the normal scale, both margins are standard normal, so the shape shows the copula alone.
    Past the first tree, the points are normal scores given the edge's conditioning variables.

    On the data's scale, the density includes the fitted margins, and the bands include their
    uncertainty. A variable with a filter such as GARCH is shown as its standardised residuals. Rows
    with a missing value are left out, and censored ones are marked at their recorded values.

    Parameters
    ----------
    post : Posterior or Estimate
        The fit. An estimate has no bands.
    edge : str or pair of str, optional
        An edge's label, such as "DAX,CAC", or the names of its two variables. The default is the
        first edge.
    scale : {"normal", "data"}, default "normal"
        Whether the axes show normal scores or the data's own units.
    prob : float, default 0.95
        The probability of the pointwise bands.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    Raises
    ------
    ValueError
        With `scale="data"`, if the two variables have no single joint density: if the edge is past
        the first tree, or a margin uses ranks, is discrete or zero-inflated, or has covariates.

    See Also
    --------
    plot_density : The density of a copula with known parameters.

    References
    ----------
    Hyndman, R. J. (1996). Computing and graphing highest density regions. American Statistician 50,
    120-126.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> fit = bv.estimate(returns, margins="normal", families="gaussian")
    >>> figure, (left, right) = plt.subplots(1, 2)
    >>> bv.plot_contours(fit, ax=left).get_xlabel()
    'normal score of DAX'
    >>> bv.plot_contours(fit, scale="data", ax=right).get_xlabel()
    'DAX'
    >>> plt.close(figure)
    """
    edges = checked_fit(post).contents.dependence.shown_edges
    ends = interval_ends(prob)
    if scale not in ("normal", "data"):
        raise ValueError(f"scale must be 'normal' or 'data', not {scale!r}")
    label = edge if isinstance(edge, str) else joined(edge or ())
    edge = edge_among(edges, label) if label else edges[0]
    found = on_normal_scale(post, edge) if scale == "normal" else on_data_scale(post, edge)
    mean = found.densities.mean(axis=0)
    levels = highest_density_levels(mean, _MASSES, found.areas)

    ax = style.panel(ax, 4.8 if scale == "normal" else 5.6, 5)
    _scatter(ax, found.points[:, ~found.is_censored])
    if found.is_censored.any():
        (marks,) = ax.plot(*found.points[:, found.is_censored], "+", color=style.RED, ms=4, mew=0.7)
        style.legend(ax, [(marks, "censored")])
    surfaces = quantiles_of_draws(found.densities, ends)
    style.contour_bands(ax, found.x, found.y, surfaces, levels)
    ax.contour(found.x, found.y, mean, levels, colors=style.BLUE, linewidths=1)

    labels = style.labels_of(post.contents)
    names = [labels[name] for name in parse_label(edge)[0]]
    heading = labels.edge(edge)
    if scale == "normal":
        names = [f"normal score of {name}" for name in names]
        _set_score_limits(ax, found.points)
        ax.set_aspect(1)
    else:
        if filtered := list(compress(names, found.is_standardised)):
            which = f" of {filtered[0]}" if len(filtered) == 1 else ""
            heading += f"\n(standardised residuals{which})"
        names = [f"standardised residual of {name}" if name in filtered else name for name in names]
        _set_data_limits(ax, found, np.maximum(mean, surfaces[1]) >= levels[0])
        ax.locator_params(nbins=6)
    ax.set(xlabel=names[0], ylabel=names[1])
    style.dependence_title(ax, f"{heading}\n50%, 90% and 99% highest density regions", post)
    return ax


def plot_density(
    copula: Any,
    /,
    *,
    scale: str = "normal",
    ax: Axes | None = None,
) -> Axes:
    """Plot the density of a bivariate copula with known parameters, as filled contours.

    The first argument of the copula is on the horizontal axis. The contour levels are the same for
    every copula, so plots can be compared side by side.

    Parameters
    ----------
    copula : PairCopula, Vine, EllipticalCopula or ArchimedeanCopula
        A copula of two variables. From a larger one, take a pair copula with `vine["a,b"]` or
        `copula.pair("a", "b")`.
    scale : {"normal", "uniform"}, default "normal"
        "normal" shows the joint density with standard normal margins, on which tail dependence
        appears as a pointed corner. "uniform" shows the copula's own density on the unit square,
        which is 1 everywhere under independence, and is often unbounded in a corner.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    plot_contours : The density of a fitted edge, over the data.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> ax = bv.plot_density(bv.PairCopula("clayton", 2.0))
    >>> print(ax.get_title())
    clayton_0 (2), tau = 0.50
    >>> plt.close(ax.figure)
    """
    if scale not in _DENSITY_LEVELS:
        raise ValueError(f"scale must be 'normal' or 'uniform', not {scale!r}")
    pair, names = _as_pair_copula(copula)
    u = special.ndtr(_FINE_SCORES)
    density = np.exp(pair.logpdf(np.stack(np.meshgrid(u, u), axis=2).reshape(-1, 2)))
    density = density.reshape(len(u), len(u))
    levels = _DENSITY_LEVELS[scale]

    ax = style.panel(ax, 5.2, 4.4)
    if scale == "normal":
        grid = _FINE_SCORES
        density *= np.outer(stats.norm.pdf(grid), stats.norm.pdf(grid))
        colours = colormaps["Blues"](np.linspace(0, 1, len(levels) + 1))
        colours[0] = 1  # white
        labels = [f"normal score of {name}" for name in names]
    else:
        grid = u
        colours = colormaps["PuOr_r"](np.linspace(0.1, 0.9, len(levels) + 1))  # white around 1
        labels = names
        ax.set(xlim=(0, 1), ylim=(0, 1))
    filled = ax.contourf(grid, grid, density, levels, colors=colours, extend="both")
    key = ax.inset_axes((1.04, 0, 0.04, 1))
    ax.figure.colorbar(filled, cax=key, format="%g", ticks=levels, label="density")
    key.tick_params(labelsize=style.SMALL)
    ax.set(xlabel=labels[0], ylabel=labels[1], aspect=1)

    # A nonparametric family has too many parameters to print.
    values = ", ".join(f"{value:.3g}" for value in pair.params)
    params = f" ({values})" if 0 < len(pair.params) <= 3 else ""
    style.title(ax, f"{pair.label}{params}, tau = {pair.tau:z.2f}")
    return ax


def _as_pair_copula(copula: Any) -> tuple[PairCopula, list[str]]:
    """Return a copula of two variables as a `PairCopula`, with labels for its two axes."""
    if isinstance(copula, PairCopula):
        return copula, ["u1", "u2"]
    if not (isinstance(copula, Vine) or hasattr(copula, "pair")):
        hint = "; for a fit, use plot_contours" if isinstance(copula, Fitted) else ""
        raise TypeError(
            "expected a PairCopula, or a Vine, EllipticalCopula or ArchimedeanCopula of two "
            f"variables, not {type(copula).__name__}{hint}"
        )
    if len(copula.names) != 2:
        way = "copula.pair(first, second)" if hasattr(copula, "pair") else "vine[edge]"
        raise ValueError(
            f"this copula has {len(copula.names)} variables, and a density is drawn for two; "
            f"take a pair copula from it with {way}"
        )
    if hasattr(copula, "pair"):
        pair = copula.pair(*copula.names)
    else:
        pair = copula[joined(copula.names)] if copula.pair_copulas else PairCopula("independence")
    return pair, style.Labels(copula.names).all


def plot_pairs(post: Fitted, variables: Sequence[str] | None = None) -> np.ndarray:
    """Plot the unconditional dependence of every pair of some variables, as a matrix of panels.

    A panel below the diagonal shows the pair's normal scores. Its contours enclose 50%, 90% and
    99% of a smoothed sample from the posterior predictive distribution.

    A panel above the diagonal prints the posterior mean of the pair's Kendall's tau, with its 95%
    interval. For a pair that the first tree joins, these are the figures of `summary`. For any
    other pair they are simulated from the whole vine, and marked with a star.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of several variables.
    variables : sequence of str, optional
        The variables to show. The default is the first six.

    Returns
    -------
    ndarray of Axes
        A square array, with a row and a column for each variable.
    """
    names = checked_fit(post).structure.names
    columns = style.positions(names, variables, _MOST_VARIABLES)
    contents = post.contents
    scores = observed_scores(contents)[columns]
    simulated = np.concatenate(replicated_scores(post, 100, 2000, columns), axis=1)
    correlations = rank_correlation(post, "kendall", draws=100, points=1024)
    simulated_taus = correlations.stack(sample=("chain", "draw")).values
    exact_taus = _first_tree_taus(contents)

    side = max(1.5 * len(columns), 5)
    axes = style.panels(len(columns), len(columns), side, side + 0.3)
    has_star = False
    for (i, j), ax in np.ndenumerate(axes):
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_color(style.PALE)
        if i > j:
            _draw_pair(ax, scores[[j, i]], simulated[[j, i]])
        elif i == j:
            _print_in_panel(ax, style.labels_of(contents).all[columns[i]], "bold")
        else:
            pair = frozenset((columns[i], columns[j]))
            draws = exact_taus.get(pair, simulated_taus[columns[i], columns[j]])
            star = "" if pair in exact_taus else "*"
            has_star |= bool(star)
            low, high = quantiles_of_draws(draws, [0.025, 0.975])
            _print_in_panel(ax, f"tau{star} {draws.mean():.2f}\n[{low:.2f}, {high:.2f}]", "normal")
    subset = style.subset_note(len(columns), len(names), "variables")
    style.figure_title(axes[0, 0], f"Normal scores and predictive contours{subset}")
    if has_star:
        note = "* Not an edge of the first tree, so simulated from the whole vine."
        axes[0, 0].figure.supxlabel(note, fontsize=8)
    return axes


def _first_tree_taus(contents: FitContents) -> dict[frozenset[int], np.ndarray]:
    """Return the draws of tau for each pair that the first tree joins in every draw."""
    each = zip(
        contents.dependence.pairs, np.concatenate(contents.draws["tau"].values).T, strict=True
    )
    return {
        frozenset((first, second)): draws
        for (first, second, given), draws in each
        if not given and np.isfinite(draws).all()
    }


def _draw_pair(ax: Axes, scores: np.ndarray, simulated: np.ndarray) -> None:
    """Draw observed scores under the contours of a smoothed histogram of simulated ones."""
    counts = np.histogram2d(simulated[1], simulated[0], len(SCORES), [SCORES[[0, -1]]] * 2)[0]
    smoothed = ndimage.gaussian_filter(counts, 1.5)
    levels = highest_density_levels(smoothed, _MASSES)
    _scatter(ax, scores, size=2)
    _set_score_limits(ax, scores)
    ax.contour(SCORES, SCORES, smoothed, levels, colors=style.BLUE, linewidths=0.8)


def _print_in_panel(ax: Axes, text: str, weight: str) -> None:
    size = min(9, 9 / style.text_width([text], 9))  # at most an inch wide
    ax.text(0.5, 0.5, text, ha="center", va="center", fontsize=size, weight=weight)


def _scatter(ax: Axes, points: np.ndarray, size: float = 5) -> None:
    ax.scatter(
        points[0], points[1], s=size, color=style.GREY, alpha=0.5, linewidths=0, rasterized=True
    )


def _set_score_limits(ax: Axes, scores: np.ndarray) -> None:
    reach = max(SCORES[-1], np.abs(scores).max() + 0.2)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))


def _set_data_limits(ax: Axes, found: EdgeDensity, is_enclosed: np.ndarray) -> None:
    """Fit the axes to the observations and the outermost contour's band.

    A positive variable keeps positive limits, so that the user can switch to a log scale.
    """
    enclosed = found.x[is_enclosed.any(axis=0)], found.y[is_enclosed.any(axis=1)]
    limits = []
    for nodes, inside, values in zip((found.x, found.y), enclosed, found.points, strict=True):
        low = min(inside.min(), values.min())
        high = max(inside.max(), values.max())
        padding = 0.04 * (high - low)
        lowest = 0.8 * low if low > 0 and nodes[0] > 0 else -np.inf
        limits.append((max(low - padding, lowest), high + padding))
    ax.set(xlim=limits[0], ylim=limits[1])
