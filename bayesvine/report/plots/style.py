"""What the plots share: colours, panels, titles, labels for users' names, bands and tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.report import model_error
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import joined, parse_label

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#000000")
GREY = "#767676"
PALE = "#D9D9D9"

SMALL = 8
"""The font size of legends and annotations, in points."""
NOTABLE = 0.01
"""The smallest probability that a table prints."""
QUARTILES = (0.25, 0.75)
"""The ends of the inner, 50% interval that several plots draw."""

_TITLE = 10  # the font size, in points
_LONGEST_NAME = 28  # characters
_MOST_COLUMNS = 3  # in a grid of panels
_CAVEATS = {
    "sequential": "sequential approximation",
    "bootstrap": "bootstrap replications, not a posterior",
    "estimate": "a point estimate, without its uncertainty",
}

Result = TypeVar("Result")


def panel(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    """Return `ax` without its top and right spines. If it is None, make a figure of this size."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="compressed")
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> np.ndarray:
    """Return the Axes of a new figure, as an array of shape (rows, columns)."""
    options |= {"figsize": (width, height), "layout": "constrained", "squeeze": False}
    return plt.subplots(rows, columns, **options)[1]


def panel_grid(count: int, extra_width: float, column_width: float) -> tuple[np.ndarray, int]:
    """Return a flat array of `count` Axes that share a y-axis, and the grid's number of columns."""
    columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    width = extra_width + column_width * columns
    axes = panels(rows, columns, width, 1 + 2.4 * rows, sharey=True).ravel()
    for unused in axes[count:]:
        unused.remove()
    return axes[:count], columns


def title(ax: Axes, text: str, source: Any = None, *notes: str) -> None:
    """Set a panel's title, with any `notes` and the caveats about `source` in brackets below.

    `source` is a fit, or the labelled draws that an analysis of a fit has returned. The caveats say
    if it is not the exact posterior. For draws, they also say which day those are for, and whether
    they are corrected for model error.
    """
    width = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    ax.set_title(_with_notes(text, [*notes, *_caveats(source)], width), fontsize=_TITLE)


def figure_title(ax: Axes, text: str, source: Any = None, *notes: str) -> None:
    """Set the title of the whole figure that holds `ax`, as `title` does."""
    width = 0.95 * ax.figure.bbox.width / ax.figure.dpi
    ax.figure.suptitle(_with_notes(text, [*notes, *_caveats(source)], width), fontsize=_TITLE)


def dependence_title(ax: Axes, text: str, source: Any, *notes: str) -> None:
    """Set a title that also says which row is shown, if dependence differs from row to row."""
    occasion = source.contents.row_of_edges if isinstance(source, Fitted) else ""
    title(ax, text, source, occasion, *notes)


def _caveats(source: Any) -> list[str]:
    if isinstance(source, Fitted):
        return [_CAVEATS.get(source.contents.origin, "")]
    method = _CAVEATS.get(str(getattr(source, "attrs", {}).get("method")), "")
    if not isinstance(source, xr.DataArray):
        return [method]
    return [forecast_note(source.attrs), model_error.in_brief(source), method]


def _with_notes(text: str, notes: Iterable[str], width: float) -> str:
    """Return the text above its notes, with as many on a line as fit in `width` inches."""
    lines: list[str] = []
    for note in filter(None, notes):
        if lines and text_width([f"({lines[-1]}; {note})"], _TITLE) <= width:
            lines[-1] += f"; {note}"
        else:
            lines.append(note)
    return text + "\n({})".format(";\n".join(lines)) * bool(lines)


def forecast_note(attrs: Mapping[Any, Any]) -> str:
    """Return words for a title that say which day a result is for, if it is a forecast."""
    return f"forecast for {attrs['forecast_for']}" if "forecast_for" in attrs else ""


def limit_note(measure: str) -> str:
    """Return words for a title that mark a tail coefficient as the model's, or "" for tau."""
    return "" if measure == "tau" else " under the model"


def subset_note(shown: int, total: int, things: str) -> str:
    """Return words for a title, such as ", for 6 of 20 variables", or "" if all are shown."""
    return f", for {shown} of {total} {things}" if shown < total else ""


def percent(prob: float) -> str:
    """Return a probability as text, such as "95%"."""
    return f"{100 * prob:g}%"


def legend(ax: Axes, entries: Iterable[tuple[Any, str]], gap: float = 0) -> None:
    """Draw a legend of (artist, label) pairs to the right of the panel, where it hides nothing."""
    handles, labels = zip(*entries, strict=True)
    ax.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(1 + gap, 1),
        frameon=False,
        fontsize=SMALL,
    )


class Labels:
    """Users' names as labels that are short, distinct, on one line, and never read as mathematics.

    Long names first lose the words that they all share, and are then shortened in the middle.
    Labels that still coincide are numbered.

    Attributes
    ----------
    names : list of str
        The names as they were given.
    all : list of str
        Their labels, in the same order.
    """

    def __init__(self, names: Iterable[object]) -> None:
        self.names = list(map(str, names))
        words_by_name = [
            "".join(c if c.isprintable() else " " for c in name).split() for name in self.names
        ]
        too_long = [words for words in words_by_name if len(" ".join(words)) > _LONGEST_NAME]
        shared = set.intersection(*map(set, too_long)) if len(too_long) > 1 else set()
        texts = []
        for words in words_by_name:
            distinctive = [word for word in words if word not in shared] or words
            texts.append(_shortened(distinctive) if words in too_long else " ".join(words))
        texts = [f"{t} ({k + 1})" if texts.count(t) > 1 else t for k, t in enumerate(texts)]
        # matplotlib would typeset the text between two dollar signs as mathematics.
        self.all = [text.replace("$", r"\$") for text in texts]

    def __getitem__(self, name: object) -> str:
        return self.all[self.names.index(str(name))]

    def edge(self, label: str) -> str:
        """Return an edge's label. A long list of conditioning variables is replaced by a count."""
        conditioned, conditioning = parse_label(label)
        pair = joined(self[name] for name in conditioned)
        if not conditioning:
            return pair
        given = joined(self[name] for name in conditioning)
        if len(conditioning) > 1 and len(given) > _LONGEST_NAME:
            given = f"{len(conditioning)} others"
        return f"{pair} | {given}"


def _shortened(words: list[str]) -> str:
    text = " ".join(words)
    return f"{text[: _LONGEST_NAME - 9]}…{text[-8:]}" if len(text) > _LONGEST_NAME else text


def labels_of(contents: FitContents) -> Labels:
    """Return the labels of the copula's variables."""
    return Labels(contents.structure.names)


def text_width(texts: Iterable[str], size: float = SMALL) -> float:
    """Return the width, in inches, of the longest line among some texts."""
    font = FontProperties(size=size)
    measure = TextToPath().get_text_width_height_descent
    lines = [line for text in texts for line in text.splitlines()]
    return max((measure(line, font, False)[0] for line in lines), default=0) / 72


def result_of(given: Any, kind: type[Result], analysis: Callable[[Fitted], Any]) -> Result:
    """Return the result of an analysis. If `given` is a fit, run the analysis with its defaults."""
    result = analysis(given) if isinstance(given, Fitted) else given
    if not isinstance(result, kind):
        raise TypeError(
            f"expected a Posterior or the result of {analysis.__name__}, not {type(given).__name__}"
        )
    return result


def positions(names: Sequence[str], variables: Any, most: int) -> list[int]:
    """Return the positions of `variables` among `names`, or the first `most` if it is None."""
    wanted = names[:most] if variables is None else np.ravel(variables).astype(str).tolist()
    if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(names):
        raise ValueError(f"expected different names among {list(names)}, not {variables!r}")
    return [names.index(name) for name in wanted]


def position(names: Sequence[str], variable: Any) -> int:
    """Return the position of one variable among `names`."""
    if np.ndim(variable) or str(variable) not in names:
        raise ValueError(f"variable must be one of {list(names)}, not {variable!r}")
    return names.index(str(variable))


def time_axis(ax: Axes, rows: pd.Index) -> pd.Index:
    """Return the x-coordinates of some rows, and format the axis if those are dates.

    They are the rows' own labels if those are dates or numbers, and otherwise their positions.
    """
    if isinstance(rows, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return rows if rows.dtype.kind in "Miuf" else pd.RangeIndex(len(rows))


def mean_with_bands(
    ax: Axes, x: Any, draws: np.ndarray, ends: Sequence[float], linewidth: float
) -> None:
    """Draw the mean of some curves, over a pointwise 50% band and one between the quantiles `ends`.

    `draws` has one curve in each row.
    """
    for quantiles in (ends, QUARTILES):
        band = quantiles_of_draws(draws, quantiles)
        ax.fill_between(x, *band, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, draws.mean(axis=0), color=BLUE, linewidth=linewidth)


def contour_bands(
    ax: Axes, x: np.ndarray, y: np.ndarray, surfaces: np.ndarray, levels: Sequence[float]
) -> None:
    """Shade a band for each contour level: the points at which it lies between two surfaces.

    `surfaces` holds a pointwise lower and upper limit of the function whose contours are drawn.
    """
    lower, upper = surfaces
    for level in levels:
        inside = np.minimum(level - lower, upper - level)
        if inside.max() > 0:
            ax.contourf(x, y, inside, [0, np.inf], colors=BLUE, alpha=0.25)


def horizontal_grid(ax: Axes) -> None:
    """Draw pale horizontal grid lines behind everything else."""
    ax.grid(axis="y", color=PALE, linewidth=0.5)
    ax.set_axisbelow(True)


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Label the positions 0, 1, ... of the y-axis, from the top down."""
    ax.set_yticks(range(len(labels)), labels, fontsize=SMALL)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def label_cells(ax: Axes, rows: Sequence[str], columns: Sequence[str]) -> None:
    """Label the rows and columns of a table, and hide the spines and tick marks."""
    label_rows(ax, rows)
    ax.set_xticks(
        range(len(columns)),
        columns,
        fontsize=SMALL,
        rotation=45,
        ha="right",
        rotation_mode="anchor",
    )
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def heat_table(
    ax: Axes,
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    texts: Any,
    **colour_scale: Any,
) -> None:
    """Draw a heat map with a text in each cell, in black on light cells and white on dark ones."""
    x_edges = np.arange(len(columns) + 1) - 0.5
    y_edges = np.arange(len(rows) + 1) - 0.5
    mesh = ax.pcolormesh(x_edges, y_edges, values, **colour_scale)
    mesh.set(edgecolor="white", linewidth=0.5)
    for (i, j), text in np.ndenumerate(texts):
        if text:
            luminance = np.dot(mesh.to_rgba(values[i, j]), [0.3, 0.6, 0.1, 0])
            colour = "black" if luminance > 0.5 else "white"
            ax.text(j, i, text, ha="center", va="center", fontsize=SMALL - 1, color=colour)
    label_cells(ax, rows, columns)


def probability_table(
    ax: Axes, table: pd.DataFrame, rows: Sequence[str], columns: Sequence[str]
) -> None:
    """Draw a heat map of probabilities, and print those that are notable."""
    texts = table.map(lambda p: f"{p:.2f}" if p >= NOTABLE else "").to_numpy()
    heat_table(ax, table.to_numpy(), rows, columns, texts, cmap="Blues", vmin=0, vmax=1)
