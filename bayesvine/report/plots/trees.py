"""Plots of a vine's structure: its trees, and the probabilities of its edges."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from scipy.sparse import coo_array, csgraph

from bayesvine.analysis.summaries import edge_probabilities, summary
from bayesvine.report.plots import style
from bayesvine.report.plots.graphs import LABEL_BOX, NODE_BOX, draw_graph, line_style
from bayesvine.results.fitted import Fitted
from bayesvine.vines.dag import Dag
from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import Structure, checked_truncation
from bayesvine.vines.vine import Vine

_DEFAULT_TREES = 3
_HEADING_INCHES = 0.4  # the height of the heading above each tree


def plot_vine(
    model: Fitted | Vine, /, trees: int = _DEFAULT_TREES, *, ax: Axes | None = None
) -> Axes:
    """Plot a vine's first trees, or the graph of a `Dag`, with each edge's family and tau.

    For a posterior, an edge is labelled with its most probable family and the posterior mean of its
    Kendall's tau. A line is thicker for stronger dependence, and red for negative dependence. Each
    node of a later tree is an edge of the tree before it.

    Where a node of a `Dag` has several parents, their arcs are numbered in the parents' order.

    Parameters
    ----------
    model : Posterior, Estimate or Vine
        A fit, or a vine with known parameters.
    trees : int, default 3
        How many of a vine's trees to draw. The graph of a `Dag` is always drawn whole.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    Raises
    ------
    ValueError
        If the copula has no trees, as for a fit with `structure=Rival(...)`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> copulas = {"c,a": bv.PairCopula("gumbel", 2), "c,b|a": bv.PairCopula("frank", -3)}
    >>> ax = bv.plot_vine(bv.Vine(bv.Dag({"c": ["a", "b"]}), copulas))
    >>> [text.get_text().split() for text in ax.texts[:2]]
    [['1.', 'gumbel_0', '0.50'], ['2.', 'frank', '-0.31']]
    >>> plt.close(ax.figure)
    """
    if isinstance(model, Vine):
        marks = {str(edge): (model[edge].label, model[edge].tau) for edge in model.structure.edges}
    else:
        table = summary(model)[["family", "tau_mean"]]
        columns = model.contents.dependence.edge_columns()
        marks = {edge: tuple(table.iloc[column]) for edge, column in columns.items()}
    if not (structure := model.structure).edges:
        raise ValueError("this copula has no trees to draw")
    shown = min(checked_truncation(trees, len(structure.names)), structure.truncation)
    is_new_figure = ax is None
    ax = style.panel(ax)
    if isinstance(structure, Dag):
        width, height = draw_graph(ax, structure, marks)
        scope = "by arc"
    else:
        width, height = _draw_trees(ax, structure, marks, shown)
        scope = f"in {shown} of {structure.truncation} trees"
    ax.set_axis_off()
    style.dependence_title(ax, f"Families and Kendall's tau, {scope}", model)
    if is_new_figure:  # the drawing is laid out in inches, so the figure can be sized to fit it
        ax.figure.set_size_inches(width + 0.2, height + 0.6)  # type: ignore[union-attr]
    return ax


def plot_edge_probabilities(post: Fitted, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior probability that the first tree joins each pair, as a heat map.

    Parameters
    ----------
    post : Posterior
        A fit with `structure="learn"`.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    See Also
    --------
    edge_probabilities : The same probabilities, as a table.
    """
    table = edge_probabilities(post)
    names = style.Labels(table).all
    side = max(0.36 * len(names), 3.4) + style.text_width(names)
    ax = style.panel(ax, side + 0.4, side + 0.5)
    style.probability_table(ax, table, names, names)
    style.title(ax, "Probability of an edge in the first tree", post)
    return ax


def _draw_trees(
    ax: Axes, structure: Structure, marks: Mapping[str, tuple], shown: int
) -> tuple[float, float]:
    """Draw the first trees, one below the other, and return their width and height in inches."""
    top = 0.0
    widest = 4.0
    labels = style.Labels(structure.names)
    # A node is identified by the set of all its variables.
    node_labels = {frozenset({name}): labels[name] for name in structure.names}
    for tree in range(1, shown + 1):
        edges = [edge for edge in structure.edges if edge.tree == tree]
        ax.text(
            0, top + _HEADING_INCHES / 2, f"Tree {tree}", weight="bold", fontsize=9, va="center"
        )
        top += _HEADING_INCHES
        width, height = _draw_tree(ax, edges, [marks[edge] for edge in edges], node_labels, top)
        top += height
        widest = max(widest, width)
        node_labels = {frozenset(e.conditioned + e.conditioning): labels.edge(e) for e in edges}
    ax.set(xlim=(0, widest), ylim=(top or 1, 0))
    return widest, top


def _draw_tree(
    ax: Axes,
    edges: Sequence[Edge],
    marks: Sequence[tuple],
    node_labels: dict[frozenset[str], str],
    top: float,
) -> tuple[float, float]:
    """Draw one tree below `top`, and return its width and height in inches.

    The tree grows from left to right, unless it would then be too wide and is narrower when it
    grows downward. `marks` holds each edge's family and tau.
    """
    ends = [[frozenset({name, *edge.conditioning}) for name in edge.conditioned] for edge in edges]
    nodes = list(dict.fromkeys(node for pair in ends for node in pair))
    links = [(nodes.index(a), nodes.index(b)) for a, b in ends]
    places = _tree_layout(links)
    node_texts = [
        "\n| ".join(node_labels[node].rsplit(" | ", 1)) if len(node) > 2 else node_labels[node]
        for node in nodes
    ]
    edge_texts = [f"{family}\n{tau:z.2f}" for family, tau in marks]

    node_width = style.text_width(node_texts) + 0.2
    label_width = style.text_width(edge_texts, style.SMALL - 1) + 0.3
    column_width = max(node_width + 0.05, label_width - 0.15)
    row_height = 0.5 if edges[0].tree > 2 else 0.4
    max_depth, max_breadth = (max(values) for values in zip(*places, strict=True))
    width_if_sideways = max_depth * (node_width + label_width) + node_width
    is_sideways = width_if_sideways <= max((max_breadth + 1) * column_width, 7.5)
    # The extent of a node in the direction of growth, and the distance from one depth to the next.
    node_length = node_width if is_sideways else row_height
    step = node_length + (label_width if is_sideways else 0.55)

    def point(depth: float, breadth: float) -> tuple[float, float]:
        along = node_length / 2 + depth * step
        if is_sideways:
            return along, top + (breadth + 0.5) * row_height
        return (breadth + 0.5) * column_width, top + along

    bend = (node_length / 2 + 0.05) / step  # a line turns just after it leaves the parent's box
    centred = {"ha": "center", "va": "center"}
    for link, text, (_, tau) in zip(links, edge_texts, marks, strict=True):
        (depth, parent), (_, child) = sorted(places[k] for k in link)
        path = [
            point(depth, parent),
            point(depth + bend, parent),
            point(depth + bend, child),
            point(depth + 1, child),
        ]
        ax.plot(*zip(*path, strict=True), **line_style(tau))
        ax.text(
            *point(depth + 0.52, child), text, centred, fontsize=style.SMALL - 1, bbox=LABEL_BOX
        )
    for place, text in zip(places, node_texts, strict=True):
        ax.text(*point(*place), text, centred, fontsize=style.SMALL, bbox=NODE_BOX)
    right, bottom = point(max_depth, max_breadth)
    return right + (node_width if is_sideways else column_width) / 2, bottom + row_height / 2 - top


def _tree_layout(links: Sequence[tuple[int, int]]) -> list[tuple[int, float]]:
    """Return each node's depth and breadth, with the tree rooted at its most central node.

    The leaves take the breadths 0, 1, 2, ..., and every other node is centred on its children.
    """
    size = len(links) + 1
    graph = coo_array(([1] * len(links), tuple(zip(*links, strict=True))), (size, size)).tocsr()
    distances = csgraph.shortest_path(graph.toarray(), directed=False)
    root = int(distances.max(axis=0).argmin())
    order, parent = csgraph.depth_first_order(graph, root, directed=False)
    leaves = [node for node in order if node not in parent]
    breadth = {node: float(k) for k, node in enumerate(leaves)}
    of_children: dict[int, list[float]] = defaultdict(list)
    for node in order[::-1]:
        if node not in breadth:
            breadth[node] = (min(of_children[node]) + max(of_children[node])) / 2
        of_children[parent[node]].append(breadth[node])
    return [(int(distances[root, node]), breadth[node]) for node in range(size)]
