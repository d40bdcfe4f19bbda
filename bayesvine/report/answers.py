"""Predictions and probabilities as the command line gives them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from bayesvine.analysis.summaries import summary
from bayesvine.report import model_error, terminal
from bayesvine.report.layout import amount_style

_MOST_ROWS = 20  # only so many are printed when the whole table goes to a file
_FIGURES = ["mean", "sd", "eti95_lb", "eti95_ub", "simulation_error", "moved_in_sds"]


class CaptionedTable(NamedTuple):
    """A table of figures, with what it shows and the attributes of the result behind it."""

    caption: str
    table: pd.DataFrame
    attrs: Mapping[str, Any]

    def as_json(self) -> str:
        content = {"caption": self.caption, "table": self.table, "as_of": self.attrs.get("as_of")}
        return terminal.as_json(content | {"notes": self._notes, "warnings": self._warnings})

    def as_text(self, saved_in: Path | None = None) -> str:
        shown = (self.table[:_MOST_ROWS] if saved_in else self.table).apply(_as_text)
        if shown.index.nlevels > 1:
            shown = shown.reset_index(-1)
        lines = [terminal.printable(self.caption), terminal.aligned(shown)]
        lines += [f"Note: {terminal.printable(note)}" for note in self._notes]
        lines += [f"Warning: {terminal.printable(warning)}" for warning in self._warnings]
        if saved_in:
            lines.append(f"Saved all {len(self.table):,} lines in {saved_in}")
        return "\n".join(lines)

    @property
    def _notes(self) -> list[str]:
        notes = (self.attrs.get(name, "") for name in ("forecast", "approximations"))
        return [line for note in notes for line in note.splitlines()]

    @property
    def _warnings(self) -> list[str]:
        return self.attrs.get("warnings", "").splitlines()


def of_prediction(result: xr.DataArray, target: str) -> CaptionedTable:
    """Return the table of what `predict` gave. Rows without dates are counted from 1."""
    remarks = ""
    if result["row"].dtype.kind == "i":
        result = result.assign_coords(row=result["row"] + 1)
        remarks += " Rows are counted from 1, without any that are wholly empty."
    if levels := result.attrs.get("levels"):
        codes = ", ".join(f"{code} for {level}" for code, level in enumerate(levels))
        remarks += f" The figures are in codes: {codes}."
    what = "quantiles" if "quantile" in result.dims else "mean"
    if "draw" in result.dims:
        caption = f"The conditional {what} of {target}, with 95% credible intervals.{remarks}"
        return CaptionedTable(caption, _figures(result), result.attrs)
    table = result.to_series().to_frame("prediction")
    return CaptionedTable(
        f"The posterior predictive {what} of {target}.{remarks}", table, result.attrs
    )


def of_probability(
    draws: xr.DataArray, event: Sequence[str], given: Sequence[str]
) -> CaptionedTable:
    """Return the table of what `probability` gave, for the event as the user wrote it."""
    condition = f", given {' and '.join(given)}" * bool(given)
    caption = f"The probability of {' and '.join(event)}{condition}, with its 95% credible interval"
    return CaptionedTable(caption, _figures(draws).rename_axis("quantity"), draws.attrs)


def _figures(draws: xr.DataArray) -> pd.DataFrame:
    return summary(draws).filter(_FIGURES)


def _as_text(figures: pd.Series) -> pd.Series:
    if figures.name == "moved_in_sds":
        return figures.map(model_error.moved)
    digits = 2 if figures.name in ("sd", "simulation_error") else 6
    return figures.map(f"{{:{amount_style(figures, digits)}}}".format)
