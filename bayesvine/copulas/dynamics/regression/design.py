"""The design matrix of a regression of tau.

A numeric covariate gives one term. A categorical one gives a term for each level but the first.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvine.data.categories import Categories
from bayesvine.messages import DataError, quoted

_LARGEST = 1e100  # stands for an infinite simulated value, so that a slope of 0 still gives 0


class Term(NamedTuple):
    """One term of the design: a numeric covariate, or the indicator of one level of a category.

    Attributes
    ----------
    label : str
        Such as "age" or "region=west".
    covariate : str
        The name of the covariate's column.
    column : int
        That column's index, in a table that has the variables first and then the other columns.
    level : int or None
        The code of the level, or None for a numeric covariate.
    mean : float
        The term's mean in the sample.
    unit : float
        The change that the default prior refers to: one sd of a number, and 1 for an indicator.
    """

    label: str
    covariate: str
    column: int
    level: int | None
    mean: float
    unit: float

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Return the term less its mean. A value that is NaN counts as the mean."""
        term = values if self.level is None else np.round(values) == self.level
        return np.where(np.isnan(values), 0.0, np.clip(term - self.mean, -_LARGEST, _LARGEST))


@dataclass(frozen=True)
class Design:
    """The terms of all the covariates. Tables are arrays by column and row."""

    terms: tuple[Term, ...]

    @classmethod
    def of(
        cls, table: pd.DataFrame, covariates: Sequence[str], categories: Mapping[str, Categories]
    ) -> Design:
        """Return the design for a sample. Raise a `DataError` if its terms are collinear."""
        terms = (term for name in covariates for term in _terms(table, name, categories.get(name)))
        design = cls(tuple(terms))
        scaled = design.matrix(table.to_numpy().T) / design.units[:, None]

        def is_collinear(k: int) -> bool:
            return bool(np.linalg.matrix_rank(scaled[: k + 1], tol=1e-8 * len(table) ** 0.5) <= k)

        if is_collinear(len(scaled) - 1):
            term = design.terms[bisect_left(range(len(scaled)), True, key=is_collinear)]
            raise DataError(
                f"the covariate {quoted(term.label)} is a linear function of those before it, "
                "so their slopes cannot be told apart; drop one of them"
            )
        return design

    @classmethod
    def from_json(cls, saved: Sequence[Mapping[str, Any]]) -> Design:
        return cls(tuple(Term(**fields) for fields in saved))

    def as_json(self) -> list[dict[str, Any]]:
        return [term._asdict() for term in self.terms]

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms]

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.covariate for term in self.terms))

    @property
    def units(self) -> np.ndarray:
        return np.array([term.unit for term in self.terms])

    def matrix(self, table: np.ndarray) -> np.ndarray:
        """Return the centred terms, by term and row."""
        return np.array([term.centred(table[term.column]) for term in self.terms])


def _terms(table: pd.DataFrame, name: str, categories: Categories | None) -> Iterator[Term]:
    """Yield the terms of one covariate. Raise a `DataError` if one of them is constant."""
    column = list(table.columns).index(name)
    values = table[name].to_numpy()
    if not np.ptp(values):
        raise DataError(
            f"the covariate {quoted(name)} is the same in all {len(values):,} rows, so it has no "
            "slope; drop it"
        )
    if categories is None:
        yield Term(name, name, column, None, float(values.mean()), float(values.std()))
        return
    for code, level in enumerate(categories.levels):
        share = float((values == code).mean())
        if not share:
            raise DataError(
                f"no row has the level {quoted(level)} of the covariate {quoted(name)}, so it has "
                "no slope; remove the unused categories"
            )
        if code:  # the first level is the reference
            yield Term(f"{name}={level}", name, column, code, share, 1.0)
