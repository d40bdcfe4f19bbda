"""What a fitted copula declares about itself, and the parts that only some copulas have."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.messages import DataError
from bayesvine.vines.edges import Edge
from bayesvine.vines.serial import windows

Cite = Callable[..., str]
"""A function from topics of the bibliography to their citation, such as "(Hoff, 2007)"."""


@dataclass(frozen=True)
class Abilities:
    """What an analysis may assume of a copula. The defaults are those of independent rows.

    Attributes
    ----------
    joins_columns : bool
        Whether it joins the columns of a table, and not only the lags of one series.
    has_pair_copulas : bool
        Whether each edge has a pair copula with a family of its own, so that a draw is a `Vine`.
    has_fixed_structure : bool
        Whether all draws have the same edges.
    is_ordered : bool
        Whether a row's distribution depends on the rows before it.
    varies_by_row : bool
        Whether its parameters differ from row to row, so that each row must be simulated anew.
    covariates : tuple of str
        The columns that its parameters follow.
    """

    joins_columns: bool = True
    has_pair_copulas: bool = False
    has_fixed_structure: bool = True
    is_ordered: bool = False
    varies_by_row: bool = False
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Description:
    """A copula's account of itself, for the printed result, the report and `methods_text`.

    Attributes
    ----------
    subject : str
        A phrase for headings, which names the copula and the data that it was fitted to.
    methods : callable
        Takes a `Cite`, and yields the copula's sentences for the methods section of a paper.
    prior : sequence of str
        Clauses that state the prior of a copula without pair copulas.
    uses_ghk : bool
        Whether intervals are integrated by the GHK simulator.
    selects_families : bool
        Whether any edge has more than one candidate family or rotation.
    is_truncated : bool
        Whether it is a vine that takes its later trees as independent.
    extent : sequence of str
        Phrases that say how large the copula is.
    remarks : sequence of str
        Sentences that a reader needs in order to understand the figures.
    occasion : str
        If dependence varies by row, a phrase that says which row the figures by edge are for.
    edge_facts : mapping
        Extra columns for the table of `summary`, each with a value for every edge.
    approximations : sequence of str
        Notes on any limits of the copula that affect the results.
    predictive_notes : sequence of str
        Sentences that name the approximations in the predictive density of new rows.
    leave_one_out_note : str
        A caveat about leave-one-out cross-validation with this copula, if there is one.
    """

    subject: str
    methods: Callable[[Cite], Iterable[str]]
    prior: Sequence[str] = ()
    uses_ghk: bool = True
    selects_families: bool = False
    is_truncated: bool = False
    extent: Sequence[str] = ()
    remarks: Sequence[str] = ()
    occasion: str = ""
    edge_facts: Mapping[str, np.ndarray] = field(default_factory=dict)
    approximations: Sequence[str] = ()
    predictive_notes: Sequence[str] = ()
    leave_one_out_note: str = ""


@dataclass(frozen=True, eq=False)
class EdgePaths:
    """The dependence of the edges that differ from row to row.

    A *measure* is 0 for tau, and 1 to 4 for tail dependence in the order of `CORNERS`.

    Attributes
    ----------
    edges : sequence of Edge
        Those edges.
    in_sample : callable
        Takes a chain, a draw and a measure. Returns that measure by edge and row of the sample.
    moved_on : callable or None
        Takes each draw's copula after some new rows, and returns the posterior draws with their
        edges taken from those. It is None if new rows do not move the copula.
    """

    edges: Sequence[Edge]
    in_sample: Callable[[int, int, int], np.ndarray]
    moved_on: Callable[[Sequence[Any]], xr.Dataset] | None = None


@dataclass(frozen=True, eq=False)
class TauSlopes:
    """A regression of some edges' tau on covariates.

    Attributes
    ----------
    edges : sequence of Edge
        Those edges.
    terms : mapping
        Each term's label maps to the name of its covariate and a typical change in the term. That
        change is one sd for a numeric covariate, and 1 for the indicator of a category.
    on_rows : callable
        Takes a chain, a draw, a measure as in `EdgePaths`, and a table by column and row. Returns
        that measure by edge and row. A covariate that is NaN is taken at its mean.
    """

    edges: Sequence[Edge]
    terms: Mapping[str, tuple[str, float]]
    on_rows: Callable[[int, int, int, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class SeriesPast:
    """The earlier values of a series on which its next value depends.

    Attributes
    ----------
    lags : int
        How many they are.
    innovations : callable or None
        Takes the series' normal scores, and returns what their past leaves unexplained. It is None
        if the copula was fitted to a table of the lags, and not to the series.
    """

    lags: int
    innovations: Callable[[np.ndarray], np.ndarray] | None = None

    def windows(self, series: np.ndarray) -> np.ndarray:
        """Return each value that has a whole past, above that past, in shape (lags + 1, n)."""
        return windows(series, self.lags)

    def ending(self, series: np.ndarray, count: int = 0) -> np.ndarray:
        """Return a series' last `count` values with their past, or else the next value's past."""
        return series[-count - self.lags :]

    def of_history(self, history: np.ndarray) -> np.ndarray:
        """Return the past of the value after the user's history, which must hold all of it."""
        latest = self.ending(history)
        if np.isfinite(latest).sum() < self.lags:
            raise DataError(
                f"history must end with {self.lags} values, one for each lag, and none of them "
                f"missing; it ends with {latest.tolist()}"
            )
        return latest
