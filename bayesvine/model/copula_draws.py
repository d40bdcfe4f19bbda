"""`CopulaDraws`, which reads a copula's recorded draws. Each kind in `copulas/` subclasses it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.families.names import ELLIPTICAL, family_name
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
    EdgePaths,
    SeriesPast,
    TauSlopes,
)
from bayesvine.model.recorded_families import RecordedFamilies
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.edges import Edge, Pair, make_edge, pair_of
from bayesvine.vines.structure import Structure

_NAMES_SHOWN = 8


@dataclass(frozen=True, eq=False)
class CopulaDraws(ABC):
    """The part of a result that depends on its kind of copula.

    It is built only from what a saved fit holds, so a fresh result and a loaded one cannot differ.
    A new kind of copula needs to implement only `_state`. The defaults suit a copula that records
    one "edge" for every pair of variables.

    An analysis never asks which kind it has. It asks for one of the `abilities`, or for one of the
    parts `paths`, `slopes` and `past`, which are None if the copula lacks them.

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

    @property
    def abilities(self) -> Abilities:
        """What an analysis may assume of this copula."""
        return Abilities()

    @property
    def paths(self) -> EdgePaths | None:
        """The dependence on each row, if it differs from row to row."""
        return None

    @property
    def slopes(self) -> TauSlopes | None:
        """The regression of tau on covariates, if there is one."""
        return None

    @property
    def past(self) -> SeriesPast | None:
        """The earlier values that the next one depends on, if the copula is that of a series."""
        return None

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
        return {str(name): draws.values for name, draws in self.groups["posterior"].items()}

    @cached_property
    def candidates(self) -> RecordedFamilies:
        """The families among which the edges chose."""
        labels = self.groups["constant_data"]["family_label"].values
        return RecordedFamilies(list(map(str, labels)), self.groups["posterior"])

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

    def edge_columns(self, place: tuple[int, int] | None = None) -> dict[str, int]:
        """Return the edges of the copula at this chain and draw, each with its index in `edges`.

        Without a place, they are the edges of `structure`.
        """
        return {edge: column for column, edge in enumerate(self.edges)}

    def edge_scores(self, edge: str, scores: np.ndarray) -> np.ndarray:
        """Return an edge's two arguments, from the scores of the structure's variables."""
        first, second, _ = self.pairs[self.edges.index(edge)]  # type: ignore[arg-type]
        return scores[[first, second]]

    def for_users(self, chain: int, draw: int) -> Any:
        """Return one draw's copula as an object of the public interface, such as a `Vine`."""
        raise NotImplementedError("only a copula with pair copulas or a point estimate needs this")

    def describe(self, settings: Mapping[str, Any]) -> Description:
        """Return the copula's account of itself. `settings` are those that the fit recorded."""
        subject = self._subject(f"a {self.candidates.labels[0]} copula")
        is_elliptical = self.candidates.labels[0] in ELLIPTICAL
        return Description(subject, partial(self._methods, settings), uses_ghk=is_elliptical)

    def _subject(self, noun: str) -> str:
        """Return a heading's phrase for a copula of a table, such as "a vine on 3 variables"."""
        names = self.structure.names
        shown = ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
        rows = self.groups["observed_data"].sizes["row"]
        return f"{noun} on {len(names)} variables ({shown}) and {rows:,} rows"

    def _methods(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        """Yield the copula's sentences for the methods section of a paper."""
        name = family_name(self.candidates.labels[0])
        yield f"Dependence was modelled by one {name} copula for all variables."
