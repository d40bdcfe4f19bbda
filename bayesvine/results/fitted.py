"""The base class of `Posterior` and `Estimate`. An estimate is stored as a single draw."""

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.copulas.registry import copula_draws
from bayesvine.data.columns import Columns
from bayesvine.margins.base import MarginBlock
from bayesvine.margins.registry import restore_margin
from bayesvine.messages import counted, label_at
from bayesvine.model.copula_draws import CopulaDraws
from bayesvine.model.recording import table_of
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.results import storage
from bayesvine.results.draw import Draw
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, stacked
from bayesvine.vines.cells.plans import Layout
from bayesvine.vines.mixture import chance_of_outlier, mixed_with_independence
from bayesvine.vines.structure import Structure


class Pointwise(NamedTuple):
    """Each row's log-density, and its probability of being an outlier, under one draw."""

    log_density: np.ndarray
    outlier_chance: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(ABC):
    """A fit's result. It holds just what its file holds: a structure, groups and settings.

    The groups are ArviZ's datasets, and the settings can be written as JSON.
    """

    structure: Structure
    _groups: Mapping[str, xr.Dataset]
    _settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def method(self) -> str:
        """How the draws were made, such as "joint" or "sequential".

        It is "bootstrap" for the result of `Estimate.bootstrap`.
        """
        return self.origin

    @property
    def approximations(self) -> tuple[str, ...]:
        """A sentence for each way in which this result differs from the exact posterior."""
        notes = (*self._settings["approximations"], *self.dependence.approximations)
        if "new_data" not in self._groups:
            return notes
        new = counted(len(self.new_rows), "new row")
        return *notes, f"Results are for the day after {new}, which did not inform the parameters."

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about the data, from the reading of their file to the end of the fit."""
        return tuple(self._settings.get("warnings", ()))

    @cached_property
    def as_of(self) -> str | None:
        """The date of the last row seen, in ISO form, or None if the rows have no dates.

        Forecasts and risk figures are for the period after it.
        """
        rows = self.rows_seen
        return label_at(rows, int(rows.argmax())) if rows.dtype.kind == "M" else None

    def draw(self, chain: int = 0, draw: int = 0) -> Draw:
        """Return the whole model, margins and copula, under one draw.

        Parameters
        ----------
        chain : int, default 0
            The number of the chain, from 0.
        draw : int, default 0
            The number of the draw within that chain, from 0. An estimate has only draw 0 of chain
            0.

        Returns
        -------
        Draw
            The distribution of the rows after the sample, with `logpdf`, `simulate` and `update`.
        """
        chain, draw = self._checked_place(chain, draw)
        streams = self.streams.branch(chain, draw)
        state = self.dependence.state(chain, draw, streams)
        blocks, params = self._forecasting_margins(chain, draw)
        latest = np.array([block.values[len(block.values) - self.lags :] for block in blocks])
        rows = self.new_rows.to_numpy().T
        rows = np.hstack([latest, rows]) if self.lags else rows
        others = self._others
        return Draw(
            self.columns.variables, blocks, params, state, streams, rows, self.columns, others
        )

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to one netCDF file, which `load` reads.

        The file holds the draws, the data that were fitted, and the settings.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as "fit.nc". An existing file is replaced only once the new one
            is complete, so a failure does not damage it.
        """
        storage.write(path, self.structure, self._groups, self._settings)

    # The rest serves the analyses, and is not part of the public interface.

    @property
    def groups(self) -> Mapping[str, xr.Dataset]:
        return self._groups

    @property
    def settings(self) -> Mapping[str, Any]:
        return self._settings

    @property
    def origin(self) -> str:
        """How the draws were made: "joint", "sequential", "bootstrap" or "estimate"."""
        return self._settings["method"]

    @property
    def draws(self) -> xr.Dataset:
        return self._groups["posterior"]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @cached_property
    def data(self) -> pd.DataFrame:
        """The variables in the rows that were fitted, with codes for any categories."""
        return self.table[list(self.variables)]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The fitted rows' variables, followed by any covariates, exposures and censoring flags."""
        return table_of(self._groups["observed_data"])

    @cached_property
    def columns(self) -> Columns:
        """The columns that new rows must have."""
        return Columns.from_json(self._forecast_variables, self._settings.get("columns"))

    @cached_property
    def _others(self) -> np.ndarray:
        """The fitted rows' covariates, exposures and censoring flags, of shape (columns, rows)."""
        return self.table[list(self.columns.others)].to_numpy().T

    @cached_property
    def new_rows(self) -> pd.DataFrame:
        """The rows that `update` has added."""
        if "new_data" not in self._groups:
            return pd.DataFrame(columns=self.columns.names, dtype=float)
        return table_of(self._groups["new_data"])

    @property
    def rows_seen(self) -> pd.Index:
        """The labels of the latest rows: the new ones if there are any, or else the sample's."""
        return self.new_rows.index if self.new_rows.size else self.data.index

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The data's columns. In a fit of one series, the structure's variables are its lags."""
        return tuple(self.draws["variable"].values)

    @cached_property
    def margins(self) -> list[MarginBlock]:
        columns = self.table.to_numpy().T.copy()
        blocks = map(restore_margin, self._settings["margins"], columns)
        return [block.with_table(columns, len(self.variables)) for block in blocks]

    @cached_property
    def dependence(self) -> CopulaDraws:
        """The copula's draws. Everything that differs between kinds of copula is in this object."""
        return copula_draws(self.structure, self._groups, self._settings["copula"])

    @property
    def occasion(self) -> str:
        """If dependence varies, a phrase that says which row the figures by edge are for."""
        if self.dependence.occasion and self.dependence.is_ordered and self.new_rows.size:
            return f"on the day after {counted(len(self.new_rows), 'new row')}"
        return self.dependence.occasion

    @property
    def lags(self) -> int:
        """How many earlier values of a series the next one depends on; 0 for a table."""
        return self.dependence.lags

    @property
    def series(self) -> np.ndarray:
        """The values of the one series that was fitted."""
        return self.margins[0].values

    @property
    def streams(self) -> Streams:
        return Streams(self._settings["seed"])

    def attrs(self, *notes: str) -> dict[str, Any]:
        """Return the `attrs` of a derived result. `notes` are that result's own approximations."""
        text = " ".join([*self.approximations, *notes]).strip()
        attrs = {"method": self.origin, "approximations": text, "as_of": self.as_of}
        attrs["warnings"] = "\n".join(self.warnings)
        return {name: value for name, value in attrs.items() if value}

    @cached_property
    def margin_draws(self) -> dict[str, np.ndarray]:
        """The margins' parameters, by chain, draw and variable, and by row if they vary by row."""
        constant = {name: draws for name, draws in self.draws.items() if "variable" in draws.dims}
        by_row = self._groups.get("margins_by_row", xr.Dataset())
        return {str(name): draws.values for name, draws in {**constant, **by_row}.items()}

    def margin_params(self, chain: int, draw: int) -> list[dict[str, float]]:
        """Return each margin's parameters in one draw."""
        rows = {name: own[chain, draw].tolist() for name, own in self.margin_draws.items()}
        return [{name: row[j] for name, row in rows.items()} for j in range(len(self.variables))]

    def pointwise(self, chain: int, draw: int) -> Pointwise:
        """Return each fitted row's log-density and outlier probability, under one draw.

        The log-density is the copula's, plus that of each margin that has one.
        """
        each = zip(self.margins, self.margin_params(chain, draw), strict=True)
        scores, densities = zip(*(margin.observed(params) for margin, params in each), strict=True)
        margins_term = sum(density for density in densities if density is not None)
        state = self.dependence.state(chain, draw, self.streams)
        cells = stacked(scores)
        if cells.ndim == 2:
            copula_term = state.sample_log_density(cells)
        else:
            copula_term = state.in_sample(cells.shape[2]).log_probability(
                Intervals(cells, self._layout)
            )
        return Pointwise(
            mixed_with_independence(copula_term, state.outlier_share) + margins_term,
            chance_of_outlier(copula_term, state.outlier_share),
        )

    @cached_property
    def _layout(self) -> Layout:
        """The pattern of intervals among the sample's values, for a fit that has any."""
        each = zip(self.margins, self.margin_params(0, 0), strict=True)
        return Layout(
            stacked([margin.observed(params)[0] for margin, params in each]), ANALYSIS_POINTS
        )

    @property
    def _forecast_variables(self) -> tuple[str, ...]:
        return self.variables

    def _forecasting_margins(self, chain: int, draw: int) -> tuple[list[MarginBlock], list[dict]]:
        return self.margins, self.margin_params(chain, draw)

    def _checked_place(self, chain: int, draw: int) -> tuple[int, int]:
        """Return the chain and the draw as numbers from 0. Negative ones count from the end."""
        chains, draws = self.shape
        if not (-chains <= chain < chains and -draws <= draw < draws):
            raise IndexError(
                f"there is no draw {draw} of chain {chain}: the fit has {chains} chains of "
                f"{draws} draws, numbered from 0"
            )
        return int(chain % chains), int(draw % draws)

    @property
    @abstractmethod
    def facts(self) -> list[str]:
        """The lines of the printed result: a heading, the fit's size, and any remarks."""

    def __repr__(self) -> str:
        return "\n  ".join(self.facts)

    def _repr_html_(self) -> str:
        title, *facts = map(html.escape, self.facts)
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{fact}</li>' for fact in facts)}</ul>"


def checked_fit(fit: Any) -> Fitted:
    """Return the argument if it is a posterior or an estimate, and otherwise raise a TypeError."""
    if not isinstance(fit, Fitted):
        raise TypeError(
            f"expected the Posterior that fit returns, or an Estimate, not {type(fit).__name__}"
        )
    return fit


def checked_table_fit(fit: Any) -> Fitted:
    """Return the argument if it is a fit of several variables, and otherwise raise an error."""
    if checked_fit(fit).lags:
        raise ValueError(
            "this is for a fit of several variables; a fit of one series has `forecast`, "
            "`log_predictive` and `realized_value_at_risk`"
        )
    return fit


def checked_serial_fit(fit: Any) -> Fitted:
    """Return the argument if it is a fit of one series, and otherwise raise a TypeError."""
    if not (isinstance(fit, Fitted) and fit.lags):
        raise TypeError(
            "expected the result of fit_series or estimate_series; to look ahead from a fit of "
            "several variables, use `simulate`"
        )
    return fit
