"""`FitContents`: all that a fit holds, as the analyses read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.copulas.registry import copula_draws
from bayesvine.data.columns import Columns
from bayesvine.data.spacing import Spacing
from bayesvine.design import recording
from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.registry import restore_margin, under_design
from bayesvine.messages import counted, label_at, listed, warn
from bayesvine.model.combinations import UNCORRECTED, check_combination
from bayesvine.model.copula_draws import CopulaDraws
from bayesvine.model.copula_parts import Abilities, Description
from bayesvine.model.recording import PRIOR_TERMS, table_of
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.results.pymc_regressors import RegressorColumns
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, stacked
from bayesvine.vines.cells.plans import CellLayout
from bayesvine.vines.mixture import chance_of_outlier, mixed_with_independence
from bayesvine.vines.structure import Structure


class Pointwise(NamedTuple):
    """Each row's log-density, and its probability of being an outlier, under one draw."""

    log_density: np.ndarray
    outlier_chance: np.ndarray


NOT_CORRECTED = "Answers are not corrected for model error, since {}."


@dataclass(frozen=True, eq=False, repr=False)
class FitContents:
    """What a fit's file holds, and everything that is read from it.

    It is the attribute `contents` of a `Posterior` or an `Estimate`. An estimate has one draw.

    Attributes
    ----------
    structure : Structure
        The names of the copula's variables and, for a vine, its edges.
    groups : mapping
        The draws and the data, as datasets under ArviZ's names for its groups.
    settings : mapping
        The arguments of the fit and the record of its run, in a form that JSON can hold.
    """

    structure: Structure
    groups: Mapping[str, xr.Dataset]
    settings: Mapping[str, Any]

    @property
    def origin(self) -> str:
        """How the draws were made: "joint", "sequential", "bootstrap" or "estimate"."""
        return self.settings["method"]

    @property
    def approximations(self) -> tuple[str, ...]:
        """A sentence for each way in which this result differs from the exact posterior."""
        notes = (*self.settings["approximations"], *self.description.approximations)
        if "new_data" not in self.groups:
            return notes
        new = counted(len(self.new_rows), "new row")
        row = "day" if self.depends_on_past else "row"
        update = f"Results are for the {row} after {new}, which did not inform the parameters."
        return *notes, update

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about the data, from the reading of their file to the end of the fit."""
        return tuple(self.settings.get("warnings", ()))

    @cached_property
    def as_of(self) -> str | None:
        """The date of the last row seen, in ISO form, or None if the rows have no dates.

        Forecasts and risk figures are for the period after it.
        """
        rows = self.rows_seen
        return label_at(rows, int(rows.argmax())) if rows.dtype.kind == "M" else None

    @cached_property
    def depends_on_past(self) -> bool:
        """Whether a row's distribution depends on the rows before it, through margins or copula."""
        return self.abilities.is_ordered or any(each.traits.has_filter for each in self.margins)

    def coming_rows(self, horizon: Any = 1) -> str:
        """Return a phrase such as "the day after 2020-03-13", for one horizon or several."""
        spacing = Spacing.of(self.data.index) if self.as_of else None
        step = spacing.step if spacing and spacing.step else "row"
        steps = f"{step}s" if np.size(horizon) > 1 else counted(int(np.ravel(horizon)[0]), step)
        last = counted(len(self.new_rows), "new row") if self.new_rows.size else "the sample"
        return f"the {steps.removeprefix('1 ')} after {self.as_of or last}"

    def forecast_attrs(self, horizon: Any = 1, *, of_copula: bool = False) -> dict[Any, str]:
        """Return the entries of `attrs` that say which day a result is for, if that matters.

        A result that is `of_copula` alone does not depend on the margins' past.
        """
        is_forecast = self.abilities.is_ordered if of_copula else self.depends_on_past
        if not (is_forecast and self.abilities.joins_columns):
            return {}
        rows = self.coming_rows(horizon)
        return {"forecast": f"A forecast for {rows}, not a long-run figure.", "forecast_for": rows}

    @property
    def row_of_edges(self) -> str:
        """The row that the edges' figures are for, as a phrase, or "" if they hold for all."""
        is_dated_forecast = self.as_of and self.forecast_attrs(of_copula=True)
        return f"for {self.coming_rows()}" if is_dated_forecast else self.description.occasion

    @property
    def draws(self) -> xr.Dataset:
        """The posterior draws of the edges' and the margins' parameters."""
        return self.groups["posterior"]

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
        return table_of(self.groups["observed_data"])

    @cached_property
    def columns(self) -> Columns:
        """The columns that new rows must have."""
        columns = Columns.from_json(self._forecast_variables, self.settings.get("columns"))
        if regressors := self.settings.get("regressors"):
            sample = self.table[list(columns.others)]
            return RegressorColumns(**vars(columns), **regressors, sample=sample)
        return columns

    @cached_property
    def _others(self) -> np.ndarray:
        """The fitted rows' covariates, exposures and censoring flags, of shape (columns, rows)."""
        return self.table[list(self.columns.others)].to_numpy().T

    @cached_property
    def new_rows(self) -> pd.DataFrame:
        """The rows that `update` has added."""
        if "new_data" not in self.groups:
            return pd.DataFrame(columns=self.columns.names, dtype=float)
        return table_of(self.groups["new_data"])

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
        """Each variable's margin, with its column of the data."""
        columns = self.table.to_numpy().T.copy()
        blocks = map(restore_margin, self.settings["margins"], columns)
        with_others = [block.with_table(columns, len(self.variables)) for block in blocks]
        return [under_design(block, self.design) for block in with_others]

    @cached_property
    def design(self) -> SampleDesign:
        """How the rows were sampled."""
        return recording.from_groups(self.groups, len(self.table))

    @property
    def design_in_words(self) -> str:
        """Sentences on the design and its effect, or "" for a simple random sample."""
        return recording.in_words(self.design, self.settings.get("options", {}))

    @cached_property
    def representative(self) -> pd.DataFrame:
        """The `table`, with each row repeated in proportion to its weight, at the same length."""
        return self.table.iloc[self.design.representative_rows()]

    @cached_property
    def dependence(self) -> CopulaDraws:
        """The copula's draws. Everything that differs between kinds of copula is in this object."""
        return copula_draws(self.structure, self.groups, self.settings["copula"])

    @cached_property
    def abilities(self) -> Abilities:
        """What an analysis may assume of the copula."""
        return self.dependence.abilities

    @cached_property
    def description(self) -> Description:
        """The copula's account of itself."""
        return self.dependence.describe(self.settings)

    @property
    def features(self) -> set[str]:
        """The features of this fit for which some analysis is refused."""
        holds = {
            "series": not self.abilities.joins_columns,
            "rival": not self.abilities.has_pair_copulas,
            "ordered rows": self.abilities.is_ordered,
            "no past": self.dependence.past is None,
            "no paths": self.dependence.paths is None,
            "no slopes": self.dependence.slopes is None,
            "no spline": self.dependence.candidates.has_spline is None,
            "no regimes": "regime" not in self.draws.dims,
            "outliers" if "outlier_share" in self.draws else "no outliers": True,
            "no prior terms": PRIOR_TERMS not in self.groups,
            "row weights": self.design.is_weighted,
            "dropped gaps": not self.columns.keeps_gaps,
        }
        return {feature for feature, is_on in holds.items() if is_on}

    @property
    def has_feedback(self) -> bool:
        """Whether the posterior is not cut, so that the copula may inform the margins."""
        return self.settings.get("options", {}).get("feedback", True)

    @property
    def wants_correction(self) -> bool:
        """Whether the answers about the rows are meant to allow for model error."""
        return self.settings.get("options", {}).get("model_error", False)

    @cached_property
    def why_uncorrected(self) -> str:
        """The reason why no answer can be corrected for model error, or "" if there is none."""
        return next((why for feature, why in UNCORRECTED.items() if feature in self.features), "")

    @cached_property
    def memo(self) -> dict[str, Any]:
        """Where a higher layer may keep what it has computed from this fit alone."""
        return {}

    def warn_of_long_horizon(self, horizon: Any) -> None:
        """Warn if sums over several rows would leave out autocorrelation that the sample shows."""
        if np.max(horizon) > 1 and self.design.times is not None and self.design.has_alike_values:
            warn(
                "the rows of a horizon are simulated as independent, but the sample's values are "
                "autocorrelated, so their sums vary too little; fit the sums themselves, or give "
                "the margins a filter such as Margin(mean='ar1')",
                UserWarning,
            )

    def check(self, *analyses: str) -> None:
        """Raise an error, with the reason, if this fit cannot serve one of these analyses."""
        check_combination({*analyses, *self.features})

    def draw(self, chain: int = 0, draw: int = 0) -> ModelAtParameters:
        """Return the whole model, margins and copula, under one draw."""
        chain, draw = self.checked_place(chain, draw)
        streams = self.streams.branch(chain, draw)
        state = self.dependence.state(chain, draw, streams)
        blocks, params = self._forecasting_margins(chain, draw)
        rows = self.new_rows.to_numpy().T
        if past := self.dependence.past:
            rows = np.hstack([[past.ending(block.values) for block in blocks], rows])
        variables = self.columns.variables
        # Answers that are meant for the population allow for the covariates' own sampling error.
        varies = self.origin != "estimate" and (self.wants_correction or not self.design.is_simple)
        return ModelAtParameters(
            variables,
            blocks,
            params,
            state,
            streams,
            self._others,
            self.design,
            rows,
            self.columns,
            _varies_covariates=varies,
        )

    @property
    def series(self) -> np.ndarray:
        """The values of the one series that was fitted."""
        return self.margins[0].values

    @property
    def streams(self) -> Streams:
        """The random numbers that depend only on the fit."""
        return Streams(self.settings["seed"])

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
        by_row = self.groups.get("margins_by_row", xr.Dataset())
        return {str(name): draws.values for name, draws in {**constant, **by_row}.items()}

    def margin_params(self, chain: int, draw: int) -> list[dict[str, float]]:
        """Return each margin's parameters in one draw."""
        rows = {name: draws[chain, draw].tolist() for name, draws in self.margin_draws.items()}
        return [{name: row[j] for name, row in rows.items()} for j in range(len(self.variables))]

    def pointwise(
        self, chain: int, draw: int, given_cells: Mapping[int, np.ndarray] | None = None
    ) -> Pointwise:
        """Return each fitted row's log-density and outlier probability, under one draw.

        The log-density is the copula's, plus that of each margin that has one. A column in
        `given_cells` takes those cells in place of its margin's, and adds no density.
        """
        given = given_cells or {}
        each = enumerate(zip(self.margins, self.margin_params(chain, draw), strict=True))
        terms = [(given[j], None) if j in given else m.observed(at) for j, (m, at) in each]
        scores, densities = zip(*terms, strict=True)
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
    def _layout(self) -> CellLayout:
        """The pattern of intervals among the sample's values, for a fit that has any."""
        each = zip(self.margins, self.margin_params(0, 0), strict=True)
        return CellLayout(
            stacked([margin.observed(params)[0] for margin, params in each]), ANALYSIS_POINTS
        )

    @property
    def _forecast_variables(self) -> tuple[str, ...]:
        return self.variables

    def _forecasting_margins(self, chain: int, draw: int) -> tuple[list[MarginBlock], list[dict]]:
        return self.margins, self.margin_params(chain, draw)

    def checked_place(self, chain: int, draw: int) -> tuple[int, int]:
        """Return the chain and the draw as numbers from 0. Negative ones count from the end."""
        chains, draws = self.shape
        if not (-chains <= chain < chains and -draws <= draw < draws):
            raise IndexError(
                f"there is no draw {draw} of chain {chain}: the fit has {chains} chains of "
                f"{draws} draws, numbered from 0"
            )
        return int(chain % chains), int(draw % draws)

    @property
    def remarks(self) -> list[str]:
        """What a reader must know of the copula, and of how the rows were sampled."""
        return [*self.description.remarks, *filter(None, [self.design_in_words])]

    @property
    def facts(self) -> list[str]:
        """The lines of the printed result: a heading, the fit's size, and any remarks."""
        what = "Bootstrap" if self.origin == "bootstrap" else "Posterior"
        added = self.settings.get("options", {}).get("added_in_pymc")
        return [
            f"{what} of {self.description.subject}",
            "; ".join([*self.description.extent, counted(self.shape[0] * self.shape[1], "draw")]),
            *self.remarks,
            *([self._on_forecasts] if self.forecast_attrs() else []),
            *([f"With what was added in PyMC: {listed(added)}"] if added else []),
            *([self._on_model_error] if self.wants_correction else []),
            *(f"Approximate: {note}" for note in self.approximations),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    @property
    def _on_forecasts(self) -> str:
        return (
            f"Probabilities, simulations and predictions are forecasts for {self.coming_rows()}, "
            "not long-run figures."
        )

    @property
    def _on_model_error(self) -> str:
        if self.why_uncorrected:
            return NOT_CORRECTED.format(self.why_uncorrected)
        return "Answers about the rows are corrected for model error; the edges describe the model."
