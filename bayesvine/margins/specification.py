"""`Margin`, as users write it, and its maximum-likelihood fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data import DataError
from bayesvine.data.series import as_series, in_time_order
from bayesvine.margins.checks import residual_checks
from bayesvine.margins.estimation import Problem
from bayesvine.margins.innovations import INNOVATIONS
from bayesvine.margins.means import Mean
from bayesvine.margins.process import Process
from bayesvine.margins.volatilities import VOLATILITIES, WITH_SPILLOVER


@dataclass(frozen=True)
class Margin:
    """A model of one column: value = conditional mean + conditional sd * innovation.

    It is sampled jointly with the copula, unless it has a part marked (1): then it is fitted in a
    first stage, whose uncertainty is carried forward approximately.

    Parameters
    ----------
    mean : str
        "zero", "constant", "ar1", "arma(p,q)" or "arfima(p,d,q)" (1), with numbers for p and q.
    volatility : str
        "constant", "garch", "gjr", "egarch", "figarch" (1) or "fiegarch" (1).
    innovations : str
        "normal", "student", "skewt" (Hansen's), "ged" (1), "nig" (1), "gh" (generalised
        hyperbolic, 1) or "ranks" (no law, only the residuals' ranks, 1).
    in_mean : bool
        Whether the mean has a term `premium` times the conditional sd.
    spillover : bool
        Whether a "garch" or "gjr" variance also reacts to yesterday's move of the whole market,
        with the weights `market_down` after a fall and `market_up` after a rise. That move is the
        mean of the table's columns, each divided by its sample sd.

    Examples
    --------
    >>> import bayesvine as bv
    >>> dax = bv.log_returns(bv.datasets.eu_stocks())["DAX"]
    >>> list(Margin(volatility="garch", innovations="student").fit(dax).params.index)
    ['mu', 'omega', 'alpha', 'beta', 'nu']
    """

    mean: str = "constant"
    volatility: str = "constant"
    innovations: str = "normal"
    in_mean: bool = False
    spillover: bool = False

    def __post_init__(self) -> None:
        Mean.parse(self.mean, self.in_mean)
        for part, known in [("volatility", [*VOLATILITIES]), ("innovations", [*INNOVATIONS])]:
            if getattr(self, part) not in known:
                raise ValueError(
                    f"unknown {part} {getattr(self, part)!r}; choose from {', '.join(known)}"
                )
        if self.in_mean and self.volatility == "constant":
            raise ValueError("in_mean needs a volatility that moves, such as 'garch'")
        if self.spillover and self.volatility not in WITH_SPILLOVER:
            raise ValueError(
                f"spillover needs the volatility 'garch' or 'gjr', not {self.volatility!r}"
            )

    @property
    def _process(self) -> Process:
        mean = Mean.parse(self.mean, self.in_mean)
        return Process(mean, self.volatility, self.innovations, bool(self.spillover))

    def __str__(self) -> str:
        extras = " in mean" * self.in_mean + " with spillover" * self.spillover
        return " / ".join([self.mean, self.volatility + extras, self.innovations])

    def fit(self, series: Any) -> MarginFit:
        """Maximum likelihood for this margin alone; with "ranks", the normal quasi-likelihood."""
        if self.spillover:
            raise ValueError("spillover needs the other columns; give the table to `estimate`")
        column = as_series(series)
        column = in_time_order(column) if self._process.dynamic else column
        problem = Problem(self._process, checked_values(self, column))
        params, filtered = problem.at(problem.estimate)
        scores = problem.process.innovations.score(filtered.z, *problem.process.shape(params))
        return MarginFit(
            self,
            pd.Series(params, name=column.name),
            float(problem.process.log_density(params, filtered).sum()),
            pd.Series(filtered.z, column.index, name="residual"),
            pd.Series(filtered.sd, column.index, name="volatility"),
            residual_checks(filtered.z, None if self.innovations == "ranks" else scores),
        )


@dataclass(frozen=True, eq=False, repr=False)
class MarginFit:
    """A margin's maximum-likelihood fit.

    Attributes
    ----------
    margin : Margin
    params : Series
        In the data's units.
    loglik, bic : float
    residuals, volatility : Series
        The standardised residuals and the conditional sd.
    checks : Series
        The p-values of `margin_summary`.
    """

    margin: Margin
    params: pd.Series
    loglik: float
    residuals: pd.Series
    volatility: pd.Series
    checks: pd.Series

    @property
    def bic(self) -> float:
        return float(len(self.params) * np.log(len(self.residuals)) - 2 * self.loglik)

    def __repr__(self) -> str:
        heading = f"{self.margin}: log-likelihood {self.loglik:.2f}, BIC {self.bic:.2f}"
        return f"{heading}\n{self.params.to_string()}"


def checked_values(margin: Margin, column: pd.Series) -> np.ndarray:
    least = 3 * len(margin._process.coordinates)
    if len(column) < least:
        raise DataError(
            f"the margin {margin} of column {column.name!r} needs at least {least} rows, and "
            f"there are {len(column)}; choose a simpler margin"
        )
    if column.nunique() == 1:
        raise DataError(f"column {column.name!r} is constant; a margin cannot be fitted to it")
    return column.to_numpy(dtype=float, copy=True)
