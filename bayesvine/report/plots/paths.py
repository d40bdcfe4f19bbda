"""Plots of dependence through time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesvine.analysis.dynamics.paths import (
    dependence_path,
    edge_paths,
    measure_in_words,
    regime_probabilities,
)
from bayesvine.arguments import interval_ends
from bayesvine.report.plots import style
from bayesvine.results.posterior import Posterior
from bayesvine.vines.edges import edge_among

_MOST_EDGES = 8


def plot_dependence_path(
    post: Posterior,
    measure: str = "tau",
    edges: Sequence[str] | str | None = None,
    *,
    prob: float = 0.95,
) -> np.ndarray:
    """Plot how dependence moved through the sample, with one panel for each edge.

    The line is the posterior mean of `dependence_path`. The bands are pointwise credible
    intervals, of probability 50% and `prob`.

    Parameters
    ----------
    post : Posterior
        A fit with `dynamics`.
    measure : str, default "tau"
        Kendall's tau, or a tail dependence coefficient such as "lambda_lower", as in
        `dependence_path`.
    edges : str or sequence of str, optional
        The labels of the edges to show. The default is the first eight whose dependence moves.
    prob : float, default 0.95
        The probability of the outer band.

    Returns
    -------
    ndarray of Axes
        One for each edge, from the top down.
    """
    paths = dependence_path(post, measure)
    ends = interval_ends(prob)
    moving = list(edge_paths(post).edges)
    wanted = moving[:_MOST_EDGES] if edges is None else np.ravel(edges).tolist()
    shown = [edge_among(moving, label) for label in wanted]

    axes = style.panels(len(shown), 1, 8, 1 + 1.5 * len(shown), sharex=True, sharey=True)[:, 0]
    for ax, edge in zip(axes, shown, strict=True):
        draws = np.concatenate(paths.sel(edge=edge).values)
        days = style.time_axis(style.panel(ax), paths.get_index("row"))
        style.mean_with_bands(ax, days, draws, ends, linewidth=1)
        ax.set_title(style.labels_of(post.contents).edge(edge), loc="left", fontsize=9)
        style.horizontal_grid(ax)
    heading = (
        measure_in_words(measure)
        + style.limit_note(measure)
        + style.subset_note(len(shown), len(moving), "edges")
    )
    style.figure_title(axes[0], f"{heading}: mean, 50% and {style.percent(prob)} bands")
    return axes


def plot_regime_probabilities(post: Posterior, *, ax: Axes | None = None) -> Axes:
    """Plot the probability that each row belongs to the regime of stronger dependence.

    The probabilities are smoothed: each is conditional on the whole sample, later rows included.

    Parameters
    ----------
    post : Posterior
        A fit with `dynamics="regimes"`.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    regime_probabilities : The same probabilities, as a table.
    """
    strong = regime_probabilities(post)["strong"]
    ax = style.panel(ax, 8, 2.4)
    ax.fill_between(style.time_axis(ax, strong.index), strong, color=style.BLUE, alpha=0.6, lw=0)
    ax.set(ylim=(0, 1), ylabel="probability")
    style.title(ax, "Probability of the regime of stronger dependence", post)
    return ax
