"""A `Law` applied to the rows of a table: their cells, likelihoods and quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.margins.laws.ordinal import OrdinalProbit
from bayesvine.margins.laws.registry import LAWS, LINKS, Distribution
from bayesvine.margins.laws.specification import Law
from bayesvine.numerics.normal import MAX_SCORE

ZERO_SHARE = "zero_share"
_FAR = 1e-4  # a smaller tail probability comes from the survival function, not from 1 - cdf


class Cases(NamedTuple):
    """The rows as a law reads them. `design` is the design matrix, with shape (slopes, rows)."""

    values: np.ndarray
    design: np.ndarray
    log_exposure: np.ndarray
    is_right_censored: np.ndarray
    is_left_censored: np.ndarray

    def distinct(self) -> tuple[Cases, np.ndarray]:
        """Return the distinct rows, and each original row's position among them."""
        _, firsts, members = np.unique(
            np.vstack(self), return_index=True, return_inverse=True, axis=1
        )
        return Cases(*(part[..., firsts] for part in self)), members.ravel()


@dataclass(frozen=True, eq=False)
class LawOnRows:
    """A `Law`, together with the layout of the table that it reads.

    A `table` is an array by column and row. The methods' `parameters` are the distribution's own,
    in order, and each is a number or an array that broadcasts with the rows. With zero inflation,
    the share of extra zeros comes last.

    Attributes
    ----------
    law : Law
        The model.
    columns : sequence of str
        The names of a table's columns, in order.
    levels : mapping
        The labels of each categorical covariate.
    sample : ndarray
        The column's fitted values, which determine the levels of an ordinal law.
    """

    law: Law
    columns: Sequence[str]
    levels: Mapping[str, Sequence[str]]
    sample: np.ndarray

    @cached_property
    def distribution(self) -> Distribution:
        registered = LAWS[self.law.name]
        is_ordinal = registered.family is OrdinalProbit
        return (
            registered._replace(family=OrdinalProbit(np.unique(self.sample)))
            if is_ordinal
            else registered
        )

    @cached_property
    def slope_names(self) -> list[str]:
        """The slopes' names. netCDF forbids "/" in a name, so a fraction slash replaces it."""
        terms = []
        for name in self.law.covariates:
            labels = self.levels.get(name)
            terms += [name] if labels is None else [f"{name}={label}" for label in labels[1:]]
        return [f"slope[{term}]".replace("/", "\N{FRACTION SLASH}") for term in terms]

    def cases(self, values: np.ndarray, table: np.ndarray) -> Cases:
        """Return the values with their design matrix, exposures and flags from `table`."""

        def column(name: str | None, default: float = 0.0) -> np.ndarray:
            return (
                np.full(len(values), default) if name is None else table[self.columns.index(name)]
            )

        design = [np.empty((0, len(values)))]
        for name in self.law.covariates:
            labels = self.levels.get(name)
            covariate = column(name)
            design.append(
                covariate if labels is None else covariate == np.arange(1, len(labels))[:, None]
            )
        log_exposure = np.log(column(self.law.exposure, 1.0))
        flags = (column(name) == 1 for name in (self.law.right_censored, self.law.left_censored))
        return Cases(values, np.vstack(design), log_exposure, *flags)

    def linked(self, predictor: np.ndarray) -> np.ndarray:
        """Return the first parameter, from its value on the link's scale."""
        return LINKS[self.distribution.link][1](predictor)

    def _split(self, parameters: Sequence[Any]) -> tuple[tuple, Any]:
        """Return the arguments of the scipy distribution, and the share of extra zeros."""
        *of_distribution, zeros = parameters if self.law.zero_inflated else (*parameters, 0.0)
        return self.distribution.arguments(*of_distribution), zeros

    @np.errstate(all="ignore")
    def cells(self, cases: Cases, parameters: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper end of each row's cell, and its log-likelihood."""
        family = self.distribution.family
        values = cases.values
        arguments, zeros = self._split(parameters)
        # `below` is P(Y <= y), `above` is P(Y > y), and `mass` is P(Y = y).
        below = family.cdf(values, *arguments)
        above = 1 - below
        if (is_far := above < _FAR).any():
            far = (np.broadcast_to(each, is_far.shape)[is_far] for each in (values, *arguments))
            above[is_far] = family.sf(*far)
        if self.distribution.is_discrete:
            log_likelihood = family.logpmf(values, *arguments)
            mass = np.exp(log_likelihood)
        else:
            log_likelihood = family.logpdf(values, *arguments)
            mass = np.zeros_like(below)
        if self.law.zero_inflated:
            below = (1 - zeros) * below + zeros * (values >= 0)
            above = (1 - zeros) * above + zeros * (values < 0)
            mass = (1 - zeros) * mass + zeros * (values == 0)
            log_likelihood = np.where(values == 0, np.log(mass), log_likelihood + np.log1p(-zeros))

        upper = _scores(below, above)
        lower = upper
        if self.has_atoms:
            lower = _scores(np.maximum(below - mass, 0), above + mass)
            lower = np.where(values <= self._least, -MAX_SCORE, lower)
        if self.law._flags:
            flags = [cases.is_right_censored, cases.is_left_censored]
            log_likelihood = np.select(flags, np.log([above + mass, below]), log_likelihood)
            upper = np.where(cases.is_right_censored, MAX_SCORE, upper)
            lower = np.where(cases.is_left_censored, -MAX_SCORE, lower)
        return np.stack([lower, upper]), log_likelihood

    @property
    def has_atoms(self) -> bool:
        """Whether any single value has a positive probability."""
        return self.distribution.is_discrete or self.law.zero_inflated

    @property
    def _least(self) -> float:
        """The least possible value."""
        low = self.distribution.support.low
        return self.sample.min() if self.distribution.is_discrete and np.isinf(low) else low

    @np.errstate(all="ignore")
    def quantiles(self, scores: np.ndarray, parameters: Sequence[Any]) -> np.ndarray:
        """Return the values at these normal scores."""
        family = self.distribution.family
        arguments, zeros = self._split(parameters)
        above = special.ndtr(-scores) / (1 - zeros)
        below = np.maximum(special.ndtr(scores) - zeros, 0) / (1 - zeros)
        if self.distribution.is_discrete:
            values = _discrete_quantiles(family, np.clip(below, 1e-15, 1 - 1e-15), arguments)
        else:
            values = np.empty(np.broadcast_shapes(above.shape, *map(np.shape, arguments)))
            is_high = np.broadcast_to(above < 0.5, values.shape)
            for side, chance, inverse in [
                (is_high, above, family.isf),
                (~is_high, below, family.ppf),
            ]:
                on_side = (np.broadcast_to(each, side.shape)[side] for each in (chance, *arguments))
                values[side] = inverse(*on_side)
        return np.where(below > 0, values, 0.0) if self.law.zero_inflated else values


def _scores(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return normal scores from the smaller of the two tail probabilities, for precision."""
    depth = np.minimum(-special.ndtri(np.minimum(below, above)), MAX_SCORE)
    return np.where(below < above, -depth, depth)


def _discrete_quantiles(family: Any, chances: np.ndarray, arguments: tuple) -> np.ndarray:
    """Return a discrete distribution's quantiles.

    If all rows share their parameters, a table of the cdf is much quicker than SciPy's search.
    """
    if any(map(np.ndim, arguments)) or isinstance(family, OrdinalProbit) or chances.size < 64:
        return family.ppf(chances, *arguments)
    low, high = family.ppf([chances.min(), chances.max()], *arguments)
    if not high - low < chances.size:
        return family.ppf(chances, *arguments)
    return low + np.searchsorted(family.cdf(np.arange(low, high), *arguments), chances)
