"""What the command line prints: plain text, or JSON for scripts."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.messages import counted
from bayesvine.report import layout, model_error
from bayesvine.report.findings import Findings

_MOST_EDGES = 30
_PREVIEW_ROWS = 3
_PREVIEW_COLUMNS = 8


def paragraphs(findings: Findings) -> Iterator[str]:
    heading = [*findings.contents.facts[:2], *findings.contents.remarks]
    heading.append(model_error.of_fit(findings.contents, findings.extremes))
    yield "\n".join(map(printable, heading))
    yield repr(findings.diagnosis)
    if findings.misfit:
        yield f"Warning: {printable(findings.misfit)}"
    if findings.warnings:
        yield "\n".join(f"Warning: {printable(warning)}" for warning in findings.warnings)
    for caption, table in layout.tables(findings, _MOST_EDGES).values():
        yield "\n".join([caption.replace(". ", ".\n"), aligned(table)])


def described(table: pd.DataFrame) -> pd.DataFrame:
    """Return each column's counts and range, to show how a file was understood."""
    counts = {"values": table.count(), "missing": table.isna().sum()}
    figures = [_least_median_greatest(column) for _, column in table.items()]
    ranges = pd.DataFrame(figures, table.columns, ["least", "median", "greatest"])
    return pd.DataFrame(counts).join(ranges).rename_axis("column")


def _least_median_greatest(column: pd.Series) -> list[Any]:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return [column.min(), column.median(), column.max()]
    if not (column.cat.ordered and column.count()):
        return [np.nan] * 3
    return column.dropna().sort_values().iloc[[0, column.count() // 2, -1]].tolist()


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def inspection(table: pd.DataFrame, warnings: list[str]) -> Iterator[str]:
    dated = isinstance(table.index, pd.DatetimeIndex)
    days = table.index.astype(str) if dated else pd.RangeIndex(1, len(table) + 1)
    span = f"from {days[0]} to {days[-1]}" if dated and len(days) else "without dates"
    yield f"{counted(len(table), 'row')} of {counted(table.shape[1], 'column')}, {span}"
    if table.attrs["notes"]:
        yield "\n".join(f"Note: {printable(note)}" for note in table.attrs["notes"])
    if warnings:
        yield "\n".join(f"Warning: {printable(warning)}" for warning in warnings)
    yield aligned(described(table).map(_cell))
    ends = np.minimum(range(len(table)), range(len(table))[::-1]) < _PREVIEW_ROWS
    rows = table.set_axis(days.rename("date" if dated else "row")).iloc[ends, :_PREVIEW_COLUMNS]
    scope = f", in the first {_PREVIEW_COLUMNS} columns" * (table.shape[1] > _PREVIEW_COLUMNS)
    yield f"The first and last rows{scope}\n{aligned(rows.astype(object).map(_cell))}"


def as_json(content: Any) -> str:
    """Return strict JSON, with tables as lists of records and non-finite numbers as null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index().to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def aligned(table: pd.DataFrame) -> str:
    cells = [(table.index.name, *table.columns), *table.itertuples()]
    rows = [[printable(str(cell)) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
