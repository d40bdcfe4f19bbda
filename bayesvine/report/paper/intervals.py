"""`interval_table`: estimates and their credible intervals as a table of text, with its caption."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.summaries import summary
from bayesvine.analysis.tail_limits import UNDER_THE_MODEL, tail_dependence, where_known
from bayesvine.arguments import count
from bayesvine.families.names import family_name
from bayesvine.report import model_error, tails
from bayesvine.report.findings import CORNER_LABELS, hidden_tails_note, notable_corners
from bayesvine.report.paper.typeset import LIMIT_HEADINGS, IntervalTable
from bayesvine.results.fitted import Fitted

_POINTS = ("mean", "median")
_DECIMALS_OF_A_COEFFICIENT = 2
_MOST_DECIMALS = 6  # smaller figures are written with an exponent
_MOVED = "Moved (sds)"


def interval_table(
    draws: Fitted | xr.DataArray | Mapping[str, xr.DataArray],
    /,
    prob: float = 0.95,
    *,
    digits: int | None = None,
    point: str = "mean",
) -> IntervalTable:
    """Format estimates and their credible intervals for a paper, as in "0.57 [0.53, 0.60]".

    Write the result with its `to_latex` or `to_markdown`. Both escape the variables' names, so
    that characters such as `%`, `_` and `|` print as they are.

    A tail dependence coefficient is a limit that holds under the model, so one that is 0 reads
    "none in the model". Beside the coefficients stands what the data can tell of the edge's two
    variables: the chance of a joint extreme, and the sample's own count. A full vine has an edge
    for every pair. For the pairs that another has none for, pass `joint_extremes(post)`.

    Parameters
    ----------
    draws : Posterior, Estimate, DataArray, or mapping of DataArrays
        A fit, or the draws of any result. A mapping puts several results in one table, each under
        its key. A point estimate has no intervals.
    prob : float, default 0.95
        The probability of the intervals, which are equal-tailed.
    digits : int, optional
        The number of decimals. By default it is 2 for a fit. For other draws, each row gets enough
        to show two digits of its interval's width.
    point : {"mean", "median"}, default "mean"
        The figure before each interval. The median suits skewed draws, such as return periods.

    Returns
    -------
    DataFrame
        An `IntervalTable` of strings. For a fit, each edge has a row with its likeliest family,
        that family's probability, Kendall's tau, the tail dependence coefficients, and the joint
        extremes, as in "0.42 [0.30, 0.55]; 11 of 25". Past 16 variables, only the first tree has
        those. If the structure was learnt, the edges are those of the likeliest one. For other
        draws, each quantity has a row, and the column "Moved (sds)" says how far any correction for
        model error moved it. `attrs["caption"]` says what the figures are.

    See Also
    --------
    summary : The same figures as numbers.
    methods_text : The paragraph that goes with them.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import bayesvine as bv
    >>> shares = xr.DataArray(np.linspace(0.2, 0.4, 401)[None], dims=["chain", "draw"])
    >>> print(bv.interval_table({"top_10%": shares}, prob=0.9).to_latex())
    \\begin{tabular}{ll}
    \\toprule
    Quantity & Mean [90\\% interval] \\\\
    \\midrule
    top\\_10\\% & 0.30 [0.21, 0.39] \\\\
    \\bottomrule
    \\end{tabular}
    <BLANKLINE>
    """
    if point not in _POINTS:
        raise ValueError(f"point must be one of {_POINTS}, not {point!r}")
    if digits is not None:
        digits = count(digits, "digits", 0)
    if isinstance(draws, Fitted):
        return _of_edges(
            draws, prob, _DECIMALS_OF_A_COEFFICIENT if digits is None else digits, point
        )
    results = dict(draws) if isinstance(draws, Mapping) else {None: draws}
    if not results or not all(map(_is_draws, results.values())):
        raise TypeError(
            "interval_table takes a fit, a DataArray with the dimensions chain and draw, or a "
            f"mapping of such DataArrays by name, not {type(draws).__name__}"
        )
    return _of_results(results, prob, digits, point)


def _is_draws(value: Any) -> bool:
    return isinstance(value, xr.DataArray) and {"chain", "draw"} <= set(value.dims)


def _of_edges(post: Fitted, prob: float, digits: int, point: str) -> IntervalTable:
    contents = post.contents
    edges = summary(post, prob).loc[list(contents.dependence.shown_edges)]
    table = pd.DataFrame({"Family": edges["family"].map(family_name)})
    labels = contents.dependence.candidates.labels
    if contents.origin in ("joint", "sequential") and len(labels) > 1:
        table["P(family)"] = edges["family_prob"].map("{:.2f}".format)
    if "edge_prob" in edges:
        table.insert(0, "P(edge)", edges["edge_prob"].map("{:.2f}".format))

    measures = {"Kendall's tau": contents.draws["tau"]}
    for corner in notable_corners(edges):
        measures[LIMIT_HEADINGS[corner]] = _tail(post, corner)
    for heading, measure in measures.items():
        table[heading] = _formatted(measure.sel(edge=list(edges.index)), prob, digits, point)

    notes = [UNDER_THE_MODEL]
    if (extremes := tails.extremes_of(post)) is not None:
        pairs = tails.pairs_of(edges.index)
        is_telling = tails.telling(extremes).reindex(pairs, fill_value=False).any()
        for corner, label in tails.EXTREME_LABELS.items():
            if is_telling[corner] or LIMIT_HEADINGS[corner] in table:
                draws = extremes.sel(corner=corner)
                cells = _formatted(draws, prob, digits, point)
                cells += "; " + tails.count_text(summary(draws))
                table[label.capitalize()] = cells.reindex(pairs, fill_value="").to_numpy()
        notes.append(tails.meaning(contents, extremes))
        if "moved_in_sds" in extremes.coords:
            most = float(abs(extremes["moved_in_sds"]).max())
            notes.append(f"That moved them by up to {most:.1f} posterior standard deviations.")
        if (edges["tree"] > 1).any():
            notes.append("Unlike an edge's own figures, they are never given other variables.")
        if math.comb(len(contents.variables), 2) > len({*pairs} & {*extremes["variables"].values}):
            notes.append("Not every pair is shown.")

    caption = [f"The dependence of each pair: {_what(contents.origin, prob, point)}."]
    if (edges["tree"] > 1).any():
        caption.append("The edge A,B|C is the dependence of A and B given C.")
    if table.columns.str.contains(" with ").any():
        caption.append("Low with high means that the first variable is low and the second high.")
    if note := hidden_tails_note(contents):
        caption.append(note)
    if "P(family)" in table:
        caption.append("The figures average over families; the likeliest family is named.")
    if "P(edge)" in table:
        caption.append("The edges are the likeliest structure's, and figures are given the edge.")
    if (table == tails.UNKNOWN).any(axis=None):
        caption.append(
            f"A coefficient is {tails.UNKNOWN} if one of the families does not define it."
        )
    if contents.row_of_edges:
        notes.insert(0, f"The figures are those {contents.row_of_edges}.")
    return _finished(table.rename(index=str).rename_axis("Edge"), caption, notes, contents.attrs())


def _tail(post: Fitted, corner: str) -> xr.DataArray:
    """Return one corner's coefficients. The saved ones need no family to be registered."""
    draws = post.contents.draws
    if f"lambda_{corner}" in draws:
        return where_known(draws[f"lambda_{corner}"], draws["family"])
    return tail_dependence(post).sel(corner=corner)


def _of_results(
    results: Mapping[Any, xr.DataArray], prob: float, digits: int | None, point: str
) -> IntervalTable:
    columns = [
        _formatted(draws, prob, digits, point)
        if key is None
        else _under(str(key), draws, _formatted(draws, prob, digits, point))
        for key, draws in results.items()
    ]
    origins = [_origin(draws) for draws in results.values()]
    has_intervals = set(origins) != {"estimate"}
    heading = f"{point.capitalize()} [{100 * prob:g}% interval]" if has_intervals else "Estimate"
    table = pd.concat(columns).to_frame(heading)
    table.index.names = [str(name or "quantity").capitalize() for name in table.index.names]

    kinds = dict.fromkeys(_what(origin, prob, point) for origin in origins)
    caption = [f"The figures are {', or '.join(kinds)}."]
    if any(draws.isnull().any() for draws in results.values()):
        caption.append("Draws in which a quantity is undefined are left out.")
    attrs = {}
    for name in ("approximations", "warnings"):
        texts = dict.fromkeys(draws.attrs.get(name) for draws in results.values())
        attrs[name] = "\n".join(filter(None, texts))

    figures = pd.concat([summary(draws).reset_index(drop=True) for draws in results.values()])
    notes = [UNDER_THE_MODEL] * any(map(_is_limit, results.values()))
    notes += _forecast_notes(results)
    if "rows_in_both" in figures:
        counts = figures.filter(like="rows_in")
        texts = tails.count_text(counts.fillna(0).astype(int))
        table["Sample"] = np.where(counts["rows_in_both"].isna(), "", texts)
        levels = dict.fromkeys(
            f"{100 * d.attrs['q']:g}%" for d in results.values() if "q" in d.attrs
        )
        notes.append(
            f"A joint extreme's chance is that of one variable being in its {' or '.join(levels)} "
            "tail, widened for ties, given that the other is in its own."
        )
    refusals = dict.fromkeys(model_error.refusal(draws.attrs) for draws in results.values())
    if "moved_in_sds" in figures:
        table[_MOVED] = figures["moved_in_sds"].map(model_error.moved).to_numpy()
        notes.append(f"Moved is {model_error.MOVED}.")
    return _finished(table, caption, [*notes, *filter(None, refusals)], attrs)


def _forecast_notes(results: Mapping[Any, xr.DataArray]) -> list[str]:
    """Return which day the results are for, and name each unless all are for the same one."""
    notes = {key: draws.attrs.get("forecast", "") for key, draws in results.items()}
    if len(distinct := set(notes.values())) == 1:
        return list(filter(None, distinct))
    return [f"{key}: {note}" for key, note in notes.items() if note]


def _is_limit(draws: xr.DataArray) -> bool:
    return draws.name in ("tail_dependence", *(f"lambda_{corner}" for corner in CORNER_LABELS))


def _under(key: str, draws: xr.DataArray, rows: pd.Series) -> pd.Series:
    """Return one of several results, with its key at the start of each row's label."""
    if draws.ndim == 2:
        return rows.set_axis([key])
    labels = rows.index.to_frame().astype(str).itertuples(index=False)
    return rows.set_axis([", ".join([key, *label]) for label in labels])


def _origin(draws: xr.DataArray) -> str | None:
    is_one_draw = draws.sizes["chain"] * draws.sizes["draw"] == 1
    return "estimate" if is_one_draw else draws.attrs.get("method")


def _what(origin: str | None, prob: float, point: str) -> str:
    if origin == "estimate":
        return "point estimates"
    if origin == "bootstrap":
        return f"{point}s of bootstrap replications with {100 * prob:g}% percentile intervals"
    if origin is None:  # the draws do not say how they were made
        return f"{point}s of the draws with equal-tailed {100 * prob:g}% intervals"
    kind = "approximate posterior" if origin == "sequential" else "posterior"
    return f"{kind} {point}s with equal-tailed {100 * prob:g}% credible intervals"


def _formatted(draws: xr.DataArray, prob: float, digits: int | None, point: str) -> pd.Series:
    """Return each quantity's estimate and interval as text."""
    figures = summary(draws, prob)
    centres = figures["mean"]
    if point == "median":
        centres = np.ravel(draws.median(("chain", "draw")))
    lows, highs = figures.filter(regex="_[lu]b$").to_numpy().T

    texts = []
    for centre, low, high, mean in zip(centres, lows, highs, figures["mean"], strict=True):
        style = _style(centre, low, high) if digits is None else f"z,.{digits}f"
        interval = "" if _origin(draws) == "estimate" else f" [{low:{style}}, {high:{style}}]"
        text = f"{centre:{style}}{interval}"
        if _is_limit(draws):
            text = tails.limit_text(text, mean, high, _MOST_DECIMALS if digits is None else digits)
        elif draws.name == "joint_extremes":
            text = tails.chance_text(
                text, high, _DECIMALS_OF_A_COEFFICIENT if digits is None else digits
            )
        texts.append(text)
    return pd.Series(texts, figures.index)


def _style(centre: float, low: float, high: float) -> str:
    """Return a format that shows two digits of the interval's width, or else three of a figure."""
    sizes = [float(high) - float(low), abs(centre) / 10, abs(low) / 10]
    size = next((size for size in sizes if 0 < size < math.inf), 0.1)
    # The lower end of a skewed interval, such as a small probability's, must not round to 0.
    is_skewed = low > 0 and high < 1000 * low
    size = min(size, 10 * low) if is_skewed else size
    decimals = max(0, 1 - math.floor(math.log10(size)))
    is_tiny = decimals > _MOST_DECIMALS and abs(centre) < 1e-3
    return "z.1e" if is_tiny else f"z,.{decimals}f"


def _finished(
    table: pd.DataFrame, caption: list[str], notes: list[str], attrs: Mapping[str, Any]
) -> IntervalTable:
    finished = IntervalTable(table)
    texts = {"caption": " ".join(caption + notes), "notes": " ".join(notes)}
    texts |= {name: attrs.get(name, "") for name in ("approximations", "warnings")}
    finished.attrs = {name: text for name, text in texts.items() if text}
    return finished
