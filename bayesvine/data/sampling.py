"""The arguments `row_weights`, `clusters` and `serial`: how the user says the rows were sampled."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.data.spacing import years_of
from bayesvine.data.table import as_frame, as_table, column_name, dates_of
from bayesvine.design.sample_design import SampleDesign
from bayesvine.messages import DataError, counted, listed, quoted, row_at, warn

_EQUAL = 1e-9  # weights whose relative range is smaller differ only by rounding


@dataclass(frozen=True, eq=False)
class Sampling:
    """The arguments of `fit` that have these names."""

    row_weights: Any = None
    clusters: Any = None
    serial: bool | None = False

    def __post_init__(self) -> None:
        if not isinstance(self.serial, bool | np.bool_ | None):
            raise ValueError(f"serial must be True, False or None, not {self.serial!r}")

    @property
    def features(self) -> set[str]:
        """What has been asked for, under the names that `check_combination` uses."""
        asked_for = {
            "row weights": self.row_weights is not None,
            "clusters": self.clusters is not None,
            "serial": self.serial,
        }
        return {feature for feature, is_on in asked_for.items() if is_on}

    @property
    def as_json(self) -> dict[str, Any]:
        """The arguments for a result to keep. An array is recorded only as having been given."""
        columns = {"row_weights": self.row_weights, "clusters": self.clusters}
        named = {
            argument: str(given) if np.isscalar(given) else True
            for argument, given in columns.items()
            if given is not None
        }
        return named | {"serial": None if self.serial is None else bool(self.serial)}

    def taken_from(
        self, frame: pd.DataFrame, still_needed: Collection[str]
    ) -> tuple[pd.DataFrame, SampledRows]:
        """Return the table without its columns of weights and clusters, and what those hold.

        A column stays if it is `still_needed`, as a cluster that is also a covariate is.
        """
        weights = _column(self.row_weights, "row_weights", frame)
        clusters = _column(self.clusters, "clusters", frame)
        named = {str(given) for given in (self.row_weights, self.clusters) if np.isscalar(given)}
        if dropped := named - set(still_needed):
            is_kept = [column_name(label) not in dropped for label in frame.columns]
            rest = frame.loc[:, is_kept]
            # A column of dates can be the clusters, and still date the rows.
            are_dates = clusters is not None and dates_of(pd.Index(clusters)) is not None
            frame = rest.set_index(pd.Index(clusters)) if are_dates and not all(is_kept) else rest
        values = None if weights is None else _as_numbers(weights)
        return frame, SampledRows(values, clusters, bool(self.serial))


AT_RANDOM = Sampling()
"""The account of rows that are known to be equal and independent."""


class SampledRows(NamedTuple):
    """The weight and the cluster of each of the user's rows, if any, and whether order matters."""

    weights: np.ndarray | None
    clusters: pd.Series | None
    is_serial: bool

    def with_weight(self, usable: np.ndarray, labels: pd.Index) -> np.ndarray:
        """Check the weights of the rows at these positions, and return those that have any."""
        if self.weights is None:
            return usable
        weights = self.weights[usable]
        faults = {
            "missing": np.isnan(weights),
            "negative": weights < 0,
            "infinite": weights == np.inf,
        }
        for what, is_wrong in faults.items():
            if is_wrong.any():
                raise DataError(
                    f"row_weights is {what} in {counted(is_wrong.sum(), 'row')}, first "
                    f"{row_at(labels, usable[is_wrong.argmax()])}; a weight is the number of units "
                    "that a row stands for, so give 0 to leave a row out"
                )
        kept = usable[weights > 0]
        if not len(kept):
            raise DataError("row_weights are all zero; give positive weights, or leave them out")
        if len(kept) < MIN_ROWS:
            raise DataError(f"row_weights leaves only {len(kept)} rows; {MIN_ROWS} are needed")
        if len(kept) < len(usable):
            warn(f"left out {counted(len(usable) - len(kept), 'row')} whose weight is 0")
        return kept

    def design(self, kept: np.ndarray, labels: pd.Index) -> SampleDesign:
        """Return the design of the rows at these positions, which have these labels."""
        weights = np.ones(len(kept))
        if self.weights is not None:
            relative = self.weights[kept] / self.weights[kept].max()
            weights = relative / relative.mean() if np.ptp(relative) > _EQUAL else weights
        clusters = None if self.clusters is None else _numbered(self.clusters.iloc[kept], labels)
        design = SampleDesign(weights, clusters)
        return in_time(design, labels) if self.is_serial else design


def in_time(design: SampleDesign, labels: pd.Index) -> SampleDesign:
    """Return the design in which rows are near by their dates, or else by their order."""
    years = years_of(labels)
    times = np.arange(len(labels), dtype=float) if years is None else years
    if np.isnan(times).any():
        raise DataError(
            f"serial=True needs every row's date, and {np.isnan(times).sum():,} have none; fill in "
            "the dates or drop those rows"
        )
    if not np.ptp(times):
        raise DataError("serial=True needs rows from several times, but all have the same date")
    return SampleDesign(design.weights, design.clusters, times, is_dated=years is not None)


def _column(given: Any, argument: str, frame: pd.DataFrame) -> pd.Series | None:
    """Return a value for each row, from the name of a column or an index level, or from values."""
    if given is None:
        return None
    if isinstance(given, bool | np.bool_ | float):
        raise TypeError(f"{argument} is a column's name or a value for each row, not {given!r}")
    if np.isscalar(given):
        names = list(map(column_name, frame.columns))
        levels = [None if name is None else str(name) for name in frame.index.names]
        if str(given) in names:
            return frame.iloc[:, names.index(str(given))].rename(str(given))
        if str(given) in levels:
            return frame.index.get_level_values(levels.index(str(given))).to_series()
        known = listed(map(quoted, [*names, *filter(None, levels)]), 12)
        raise ValueError(
            f"{argument} names {given!r}, which is no column or index level; the table has {known}"
        )
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        if not (given.index.is_unique and frame.index.isin(given.index).all()):
            raise ValueError(f"a Series of {argument} must have the rows' labels; or give an array")
        given = given.loc[frame.index]
    values = as_frame(given.to_series() if isinstance(given, pd.Index) else given)
    if values.shape != (len(frame), 1):
        raise ValueError(
            f"{argument} is one column's name, or a value for each of the {len(frame):,} rows; "
            f"it has the shape {np.shape(given)}"
            + ". With nested clusters, name only the largest"
            * (argument == "clusters")
        )
    return values.iloc[:, 0].rename(argument)


def _as_numbers(weights: pd.Series) -> np.ndarray:
    if weights.dtype.kind in "iuf":
        return weights.to_numpy(float, na_value=np.nan)
    table = as_table(weights.reset_index(drop=True))
    if table.empty:
        raise DataError(f"row_weights must be numbers, but {quoted(weights.name)} holds dates")
    return table.to_numpy()[:, 0]


def _numbered(clusters: pd.Series, labels: pd.Index) -> np.ndarray | None:
    """Return the number of each row's cluster, or None if no two rows share one."""
    numbers, distinct = pd.factorize(clusters)
    if (is_missing := numbers < 0).any():
        raise DataError(
            f"clusters is missing in {counted(is_missing.sum(), 'row')}, first "
            f"{row_at(labels, is_missing.argmax())}; give each a cluster, of its own if need be"
        )
    if len(distinct) == 1:
        raise DataError(
            f"all the rows are in one cluster, {quoted(distinct[0])}, so nothing shows how "
            "clusters differ; leave clusters out, and use serial=True if the rows are in time order"
        )
    return numbers if len(distinct) < len(numbers) else None
