"""The fitted dependence drawn over the data's normal scores."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage, stats

from bayesvine.analysis.dependence import rank_correlation
from bayesvine.analysis.in_sample import edge_scores, observed_scores, replicated_scores
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.arguments import interval_ends
from bayesvine.vines.edges import edge_among, joined, parse_label
from bayesvine.vines.network import ONE_EDGE, Network

_MASSES = (0.99, 0.9, 0.5)
_REACH, _MOST_VARIABLES, _DRAWS = 4.0, 6, 200
_GRID = np.linspace(-_REACH, _REACH, 121)


def plot_contours(
    post: Fitted,
    edge: str | Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One edge's density on the normal scale, over its arguments; by default, the first edge's.

    The lines enclose 50%, 90% and 99% of the posterior mean density, and each has a pointwise
    `prob` band. Past the first tree, the points are scores given the conditioning variables.
    """
    edges, ends = checked_fit(post).dependence.shown_edges, interval_ends(prob)
    label = edge if isinstance(edge, str) else joined(edge or ())
    edge = edge_among(edges, label) if label else edges[0]
    grid, own = np.stack(np.meshgrid(_GRID, _GRID)).reshape(2, -1), post.draws.sel(edge=[edge])
    codes, params = (np.concatenate(own[name].values) for name in ("family", "params"))
    network, present = Network(ONE_EDGE, post.dependence.choices), np.flatnonzero(codes >= 0)
    thinned = present[:: -(-len(present) // _DRAWS)]
    logs = [network.evaluate(codes[k], params[k], grid).log_density for k in thinned]
    densities = (np.exp(logs) * stats.norm.pdf(grid).prod(axis=0)).reshape(
        -1, len(_GRID), len(_GRID)
    )

    ax, mean = style.panel(ax, 4.8, 5), densities.mean(axis=0)
    _scatter(ax, edge_scores(post, edge))
    levels = _enclosing(mean)
    bands(ax, _GRID, np.quantile(densities, ends, axis=0), levels)
    ax.contour(_GRID, _GRID, mean, levels, colors=style.BLUE, linewidths=1)
    labels = style.labels_of(post)
    first, second = (labels[name] for name in parse_label(edge)[0])
    ax.set(xlabel=f"normal score of {first}", ylabel=f"normal score of {second}", aspect=1)
    style.tomorrows_title(ax, f"{labels.edge(edge)}\n50%, 90% and 99% regions", post)
    return ax


def plot_pairs(post: Fitted, variables: Sequence[str] | None = None) -> np.ndarray:
    """Every pair of some variables, by default the first six, unconditionally.

    Below the diagonal are the normal scores, under smoothed contours of rows simulated from the
    posterior predictive. Above it is Kendall's tau, with its 95% interval. For a pair of the first
    tree that is the figure of `summary`. The others are simulated, and marked with a star.
    """
    columns = style.positions(checked_fit(post).structure.names, variables, _MOST_VARIABLES)
    names, size = post.structure.names, len(columns)
    scores = observed_scores(post)[columns]
    simulated = np.concatenate(replicated_scores(post, 100, 2000, columns), axis=1)
    tau = rank_correlation(post, "kendall", draws=100, points=1024).stack(sample=("chain", "draw"))
    of_edges = _first_tree_taus(post)
    has_star = False
    axes = style.panels(size, size, max(1.5 * size, 5), max(1.5 * size, 5) + 0.3)
    for (i, j), ax in np.ndenumerate(axes):
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_color(style.PALE)
        if i > j:
            counts = np.histogram2d(
                simulated[i], simulated[j], len(_GRID), [[-_REACH, _REACH]] * 2
            )[0]
            smooth = ndimage.gaussian_filter(counts, 1.5)
            _scatter(ax, scores[[j, i]], 2)
            ax.contour(_GRID, _GRID, smooth, _enclosing(smooth), colors=style.BLUE, linewidths=0.8)
            continue
        pair = frozenset((columns[i], columns[j]))
        draws = of_edges.get(pair, tau.values[columns[i], columns[j]])
        star = "" if pair in of_edges or i == j else "*"
        has_star |= bool(star)
        text = "{:.2f}\n[{:.2f}, {:.2f}]".format(draws.mean(), *np.quantile(draws, [0.025, 0.975]))
        text = style.labels_of(post).all[columns[i]] if i == j else f"tau{star} {text}"
        weight = "bold" if i == j else "normal"
        ax.text(
            0.5,
            0.5,
            text,
            ha="center",
            va="center",
            fontsize=min(9, 9 / style.inches([text], 9)),
            weight=weight,
        )
    scope = f", for {size} of {len(names)} variables" * (size < len(names))
    axes[0, 0].figure.suptitle(f"Normal scores and predictive contours{scope}", fontsize=10)
    if has_star:
        note = "* Not an edge of the first tree, so simulated from the whole vine."
        axes[0, 0].figure.supxlabel(note, fontsize=8)
    return axes


def _first_tree_taus(post: Fitted) -> dict[frozenset[int], np.ndarray]:
    """Return the draws of tau for each pair that the first tree joins in every draw."""
    each = zip(post.dependence.pairs, np.concatenate(post.draws["tau"].values).T, strict=True)
    return {
        frozenset((first, second)): draws
        for (first, second, given), draws in each
        if not given and np.isfinite(draws).all()
    }


def bands(ax: Axes, grid: np.ndarray, ends: np.ndarray, levels: Sequence[float]) -> None:
    """Shade where each contour may lie: where its level is between two surfaces."""
    for level in levels:
        inside = np.minimum(level - ends[0], ends[1] - level)
        if inside.max() > 0:
            ax.contourf(grid, grid, inside, [0, np.inf], colors=style.BLUE, alpha=0.25)


def _scatter(ax: Axes, scores: np.ndarray, size: float = 5) -> None:
    ax.scatter(
        scores[0], scores[1], s=size, color=style.GREY, alpha=0.5, linewidths=0, rasterized=True
    )
    reach = max(_REACH, np.abs(scores).max() + 0.2)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))


def _enclosing(density: np.ndarray) -> list[float]:
    """The heights above which the density holds each of the masses."""
    ordered = np.sort(density, axis=None)[::-1]
    return np.unique(ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), _MASSES)]).tolist()
