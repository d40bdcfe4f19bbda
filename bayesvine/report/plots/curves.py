"""Plots of dependence against covariates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesvine.analysis.dynamics.paths import edge_paths, measure_in_words
from bayesvine.analysis.dynamics.slopes import dependence_curve, edges_by_covariate
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.arguments import interval_ends
from bayesvine.report.plots import style
from bayesvine.results.posterior import Posterior
from bayesvine.vines.edges import edge_among

_MOST_PANELS = 12
_RUG_QUANTILES = np.linspace(0, 1, 101)


def plot_dependence_curves(
    post: Posterior,
    measure: str = "tau",
    edges: Sequence[str] | str | None = None,
    *,
    prob: float = 0.95,
) -> np.ndarray:
    """Plot dependence against each covariate, with one panel for each edge and covariate.

    A panel shows `dependence_curve`, with any other covariates held at their means. The line is the
    posterior mean, and the bands are pointwise credible intervals of probability 50% and `prob`.

    The ticks along the bottom are the covariate's percentiles. Where they are sparse, the curve
    follows from the regression's linear form more than from the data.

    Parameters
    ----------
    post : Posterior
        A fit with `Dynamics("regression", ...)`.
    measure : str, default "tau"
        Kendall's tau, or a tail dependence coefficient such as "lambda_lower", as in
        `dependence_path`.
    edges : str or sequence of str, optional
        The labels of the edges to show. By default, the first twelve panels are shown.
    prob : float, default 0.95
        The probability of the outer band.

    Returns
    -------
    ndarray of Axes
        A flat array of the panels, row by row.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-300:]
    >>> returns["year"] = [row / 260 for row in range(300)]
    >>> trend = bv.Dynamics("regression", covariates=["year"])
    >>> post = bv.fit(returns, families="gaussian", dynamics=trend, method="sequential", seed=1)
    >>> (ax,) = bv.plot_dependence_curves(post)
    >>> ax.get_xlabel()
    'year'
    >>> plt.close(ax.figure)
    """
    ends = interval_ends(prob)
    available = _edges_with_covariates(post, None)
    if edges is None:
        shown = available[:_MOST_PANELS]
    else:
        shown = _edges_with_covariates(post, np.ravel(edges).tolist())
    covariates = {name for _, name in shown}
    curves = {name: dependence_curve(post, name, None, measure) for name in covariates}

    axes, _ = style.panel_grid(len(shown), extra_width=2.4, column_width=2.8)
    contents = post.contents
    labels = style.Labels(contents.columns.names)
    for ax, (edge, name) in zip(axes, shown, strict=True):
        draws = np.concatenate(curves[name].sel(edge=edge).values)
        values = curves[name]["value"].values
        if name in contents.columns.categories:
            _draw_categorical(style.panel(ax), values, draws, ends)
        else:
            _draw_numeric(style.panel(ax), values, draws, ends, contents.table[name].to_numpy())
        ax.set_xlabel(labels[name])
        ax.set_title(labels.edge(edge), loc="left", fontsize=9)
        style.horizontal_grid(ax)

    title = (
        measure_in_words(measure)
        + style.limit_note(measure)
        + style.subset_note(len(shown), len(available), "panels")
    )
    title += f": mean, 50% and {style.percent(prob)} bands"
    if len(contents.abilities.covariates) > 1:
        title += "\nwith any other covariates at their means"
    style.figure_title(axes[0], title, post)
    return axes


def _edges_with_covariates(post: Posterior, wanted: Sequence[str] | None) -> list[tuple[str, str]]:
    """Return an (edge, covariate) pair for each panel, for the wanted edges or else for all."""
    edges_of = edges_by_covariate(post)
    moving = list(edge_paths(post).edges)
    edges = moving if wanted is None else [edge_among(moving, label) for label in wanted]
    if not edges:
        raise ValueError("edges is empty; name some, or leave it out")
    return [(str(edge), name) for edge in edges for name in edges_of if edge in edges_of[name]]


def _draw_numeric(
    ax: Axes, values: np.ndarray, draws: np.ndarray, ends: Sequence[float], sample: np.ndarray
) -> None:
    """Draw the curve against a numeric covariate, with a rug of the sample's percentiles."""
    style.mean_with_bands(ax, values, draws, ends, linewidth=1.2)
    ticks = np.quantile(sample, _RUG_QUANTILES, method="nearest")
    ax.vlines(ticks, 0, 0.03, transform=ax.get_xaxis_transform(), color=style.GREY, linewidth=0.5)
    ax.locator_params(axis="x", nbins=5)


def _draw_categorical(
    ax: Axes, levels: np.ndarray, draws: np.ndarray, ends: Sequence[float]
) -> None:
    """Draw a mean and two intervals at each level of a categorical covariate."""
    places = np.arange(len(levels))
    for quantiles in (ends, style.QUARTILES):
        low, high = quantiles_of_draws(draws, quantiles)
        ax.vlines(places, low, high, color=style.BLUE, alpha=0.2, linewidth=12)
    ax.plot(places, draws.mean(axis=0), "o", color=style.BLUE, markersize=4)
    names = style.Labels(levels).all
    ax.set_xticks(places, names, fontsize=style.SMALL, rotation=30, ha="right")
    ax.set_xlim(-0.5, len(levels) - 0.5)
