"""`IntervalTable`: a table of formatted intervals, which writes itself as LaTeX or Markdown."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from bayesvine.analysis.noted_table import NotedTable
from bayesvine.report.findings import CORNER_LABELS
from bayesvine.report.paper import markup
from bayesvine.writing import write_text

_NUMBER = r"-?(?:inf|nan|[\d,]+(?:\.\d+)?(?:e[-+]\d+)?)"
_FIGURES = re.compile(rf"{_NUMBER}(?: \[{_NUMBER}, {_NUMBER}\])?")
LIMIT_HEADINGS = {corner: f"{label.capitalize()} tail" for corner, label in CORNER_LABELS.items()}


class IntervalTable(NotedTable):
    """A DataFrame of formatted intervals, as `interval_table` returns it.

    It differs from any other DataFrame in two methods, which escape every name, and in that it
    prints any notes on its tails or on model error below it.

    Attributes
    ----------
    attrs : dict
        "caption" says in a sentence what the figures are. As in `summary`, "approximations" and
        "warnings" hold those of the fit, if it has any. "notes" has the part of the caption that
        is printed.
    """

    _printed_attrs = ("notes",)

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None):  # wrap, and hide no column
            return super().__repr__()

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Write the table as a LaTeX `tabular`, which needs the package booktabs.

        The heading of a tail coefficient says that it holds under the model.

        Parameters
        ----------
        buf : str, path or file, optional
            Where to write it.
        **options
            Those of `pandas.DataFrame.to_latex`, but `escape` is True by default. A `caption` is
            taken as LaTeX, and `caption=True` gives the table's own.

        Returns
        -------
        str or None
            The text, unless `buf` is given.
        """
        table = pd.DataFrame(self)
        if (columns := options.pop("columns", None)) is not None:
            table = table[list(columns)]
        table = _with_limits_marked(table)
        if options.pop("escape", True):
            table = _escaped(table, markup.latex_text, markup.latex_figures)
        if options.get("caption") is True:
            options["caption"] = markup.latex_text(self.attrs["caption"])
        table = _with_plain_header(table, options.pop("index", True))
        return _written(partial(table.to_latex, index=False, escape=False), buf, options)

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """Write the table in Markdown, with pipes between its columns.

        Parameters
        ----------
        buf : str, path or file, optional
            Where to write it.
        **options
            Those of `pandas.DataFrame.to_markdown`.

        Returns
        -------
        str or None
            The text, unless `buf` is given.
        """
        table = _escaped(_with_limits_marked(pd.DataFrame(self)), markup.markdown_text, str)
        table = _with_plain_header(table, options.pop("index", True))
        options = {"disable_numparse": True} | options
        return _written(partial(table.to_markdown, index=False), buf, options)


def _written(write: Callable[..., str | None], buf: Any, options: dict[str, Any]) -> str | None:
    """Call one of pandas' writers, but replace a local file only once the new one is whole."""
    is_local = isinstance(buf, str | os.PathLike) and "://" not in str(buf)
    if not (is_local and options.get("mode", "w").startswith("w")):
        return write(buf, **options)
    encoding = options.pop("encoding", None) or "utf-8"
    write_text(buf, write(None, **options) or "", encoding)
    return None


def _with_limits_marked(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose headings mark the model's limits, since it may go without a caption."""
    return table.rename(columns={name: f"{name} (model)" for name in LIMIT_HEADINGS.values()})


def _escaped(
    table: pd.DataFrame, text: Callable[[str], str], figures: Callable[[str], str]
) -> pd.DataFrame:
    """Return a table with every label and cell escaped. Cells of numbers go through `figures`."""

    def label(value: Any) -> str:
        return text("" if value is None else str(value))

    def cell(value: Any) -> str:
        return figures(str(value)) if _FIGURES.fullmatch(str(value)) else text(str(value))

    escaped = table.map(cell).rename(index=label, columns=label)
    return escaped.rename_axis([label(name) for name in table.index.names])


def _with_plain_header(table: pd.DataFrame, keep_labels: bool) -> pd.DataFrame:
    """Return a table whose row labels are columns, so that its header takes one line."""
    return table.reset_index(allow_duplicates=True, drop=not keep_labels).rename_axis(columns=None)
