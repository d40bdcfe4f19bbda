"""`CopulaDraws`, which reads a copula's recorded draws. Each kind in `copulas/` subclasses it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesvine.families.registry import is_registered, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.families.spline.family import Spline
from bayesvine.messages import listed, quoted
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.edges import Edge, Pair, make_edge, pair_of
from bayesvine.vines.structure import Structure
from bayesvine.vines.vine import Vine

_NAMES_SHOWN = 8
_IN_INTERVAL = 0.025  # the share of draws in each tail of a 95% interval


@dataclass(frozen=True, eq=False)
class CopulaDraws(ABC):
    """The part of a result that depends on its kind of copula.

    It is built only from what a saved fit holds, so a fresh result and a loaded one cannot differ.
    A new kind of copula needs to implement only `_state`. The defaults suit a copula that records
    one "edge" for every pair of variables.

    Attributes
    ----------
    structure : Structure
        The names of the variables and, for a vine, its edges.
    groups : mapping
        The result's datasets, under ArviZ's names for its groups.
    saved_as : mapping
        The description that the copula's block gave of itself.
    """

    structure: Structure
    groups: Mapping[str, xr.Dataset]
    saved_as: Mapping[str, Any]

    is_ordered: ClassVar[bool] = False
    """Whether a row's distribution depends on the rows before it."""
    occasion: ClassVar[str] = ""
    """If dependence varies by row, a phrase that says which row the recorded figures describe."""
    leave_one_out_note: ClassVar[str] = ""
    """A caveat about leave-one-out cross-validation with this copula, if there is one."""
    predictive_notes: ClassVar[tuple[str, ...]] = ()
    """Sentences that name the approximations in the predictive density of new rows."""

    @abstractmethod
    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        """Return the copula under one draw, without its outliers."""

    def state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        """Return the copula under one draw, with its share of outliers if it has one."""
        state = self._state(chain, draw, streams)
        if "outlier_share" not in self.arrays:
            return state
        return replace(state, outlier_share=self.arrays["outlier_share"][chain, draw])

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The posterior draws as NumPy arrays, which are much faster to index than xarray's."""
        return {str(name): own.values for name, own in self.groups["posterior"].items()}

    @cached_property
    def families(self) -> list[str]:
        """The labels of the candidate families, which the draws of `family` index."""
        return [str(label) for label in self.groups["constant_data"]["family_label"].values]

    @cached_property
    def choices(self) -> tuple[Rotated, ...]:
        """The candidate families, in the order of their labels in `families`."""
        if missing := [label for label in self.families if not is_registered(label)]:
            raise ValueError(
                f"this fit uses the family {missing[0]!r}, which is not built in; define it and "
                "call register_family first"
            )
        choices = tuple(map(resolve, self.families))
        if self.has_spline is not None:
            # The fit used the built-in spline, even if a user's family has taken its name since.
            return tuple(Rotated(Spline()) if c.label == Spline.name else c for c in choices)
        width = self.groups["posterior"].sizes["param"]
        if too_wide := [own.label for own in choices if own.is_nonparametric and own.size > width]:
            raise ValueError(
                f"this fit uses a family {too_wide[0]!r} that is not the built-in one; define it "
                "and call register_family first"
            )
        return choices

    @cached_property
    def has_spline(self) -> np.ndarray | None:
        """Where an edge has the spline, by chain, draw and edge; None if it is not a candidate."""
        is_built_in = self.groups["posterior"].sizes["param"] == len(Spline.parameters)
        if Spline.name not in self.families or not is_built_in:
            return None
        return self.arrays["family"] == self.families.index(Spline.name)

    @cached_property
    def approximations(self) -> tuple[str, ...]:
        """Notes on any limits of the copula that affect the results."""
        if self.has_spline is None:
            return ()
        shares = self.has_spline.sum(axis=(0, 1)) / (self.arrays["family"] >= 0).sum(axis=(0, 1))
        edges = [quoted(self.edges[e]) for e in np.argsort(-shares) if shares[e] >= _IN_INTERVAL]
        note = (
            f"The spline has no tail dependence, so on {listed(edges, 6)}, where it has some "
            "probability, it pulls the intervals of tail dependence toward 0."
        )
        return (note,) if edges else ()

    @cached_property
    def pairs(self) -> list[Pair]:
        """The recorded edges, with each variable given by its column number."""
        labels = self.groups["posterior"]["edge"].values
        return [pair_of(label, self.structure.names) for label in labels]

    @cached_property
    def edges(self) -> list[Edge]:
        """The labels of the recorded edges, with their variables in the recorded order."""
        return [make_edge(pair, self.structure.names) for pair in self.pairs]

    @property
    def shown_edges(self) -> Sequence[Edge]:
        """The edges that tables and plots show."""
        return self.edges

    @property
    def moving_edges(self) -> Sequence[Edge]:
        """The edges whose dependence differs from row to row."""
        return ()

    @property
    def terms(self) -> dict[str, tuple[str, float]]:
        """The terms of a regression of tau on covariates, if there is one.

        Each term's label maps to the name of its covariate and a typical change in the term. That
        change is one sd for a numeric covariate, and 1 for the indicator of a category.
        """
        return {}

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the columns on which tau is regressed."""
        return tuple(dict.fromkeys(covariate for covariate, _ in self.terms.values()))

    @property
    def edge_facts(self) -> dict[str, np.ndarray]:
        """Any extra columns for the table of `summary`, each with a value for every edge."""
        return {}

    @property
    def lags(self) -> int:
        """The number of lags in the copula of one series, or 0 for the copula of a table."""
        return 0

    @property
    def noun(self) -> str:
        """The kind of copula in words, such as "a student copula"."""
        return f"a {self.families[0]} copula"

    @property
    def subject(self) -> str:
        """A phrase for headings, which names the copula and the data that it was fitted to."""
        names = self.structure.names
        shown = ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
        rows = self.groups["observed_data"].sizes["row"]
        return f"{self.noun} on {len(names)} variables ({shown}) and {rows:,} rows"

    @property
    def extent(self) -> list[str]:
        """Phrases that say how large the copula is."""
        return []

    @property
    def remarks(self) -> list[str]:
        """Sentences that a reader needs in order to understand the figures."""
        return []

    def pair_columns(self, chain: int, draw: int) -> dict[Pair, int]:
        """Return the edges of one draw's copula, each with its index in `edges`."""
        return {pair: column for column, pair in enumerate(self.pairs)}

    @property
    def structure_columns(self) -> dict[str, int]:
        """The edges of `structure`, each with its index in `edges`."""
        return {}

    def structure_scores(self, scores: np.ndarray) -> np.ndarray:
        """Return the scores of the structure's variables, from those of the data's columns.

        The two differ only for a series, whose variables are the lags of its one column.
        """
        return scores

    def edge_scores(self, edge: str, scores: np.ndarray) -> np.ndarray:
        """Return an edge's two arguments, from the scores of the structure's variables."""
        first, second, _ = self.pairs[self.edges.index(edge)]  # type: ignore[arg-type]
        return scores[[first, second]]

    def innovations(self, scores: np.ndarray) -> np.ndarray | None:
        """Return the residual scores if the copula models a series' own past, and else None."""
        return None

    def path(self, chain: int, draw: int, measure: int) -> np.ndarray:
        """Return tau, or the tail dependence in a corner, by moving edge and row of the sample.

        `measure` is 0 for tau, and 1 to 4 for the corners in the order of `CORNERS`.
        """
        return np.empty((0, self.groups["observed_data"].sizes["row"]))

    def on_rows(self, chain: int, draw: int, measure: int, table: np.ndarray) -> np.ndarray:
        """Return the same measure as `path`, at the covariates of other rows.

        `table` is an array by column and row. A covariate that is NaN is taken at its mean.
        """
        return np.empty((0, table.shape[1]))

    def draws_of(self, copulas: Sequence[Any]) -> xr.Dataset:
        """Return the posterior draws, with each draw's edges taken from one of these copulas.

        `update` uses this when new rows have moved a dynamic copula. A constant copula's draws stay
        as they are.
        """
        return self.groups["posterior"]

    def vine(self, chain: int, draw: int) -> Vine:
        """Return one draw's copula as a `Vine`, or raise a ValueError if it is not a vine."""
        raise ValueError("a rival copula's draws are not vines; see `idata` for its parameters")

    def for_users(self, chain: int, draw: int) -> Any:
        """Return one draw's copula as an object of the public interface."""
        return self.vine(chain, draw)
