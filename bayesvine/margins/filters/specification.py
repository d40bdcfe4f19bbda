"""`Margin`, the public time-series model of one column, and its maximum-likelihood fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.requirements import require_ordinary_size
from bayesvine.data.series import as_series, in_time_order
from bayesvine.margins.checks import residual_checks
from bayesvine.margins.filters.innovations import INNOVATIONS
from bayesvine.margins.filters.likelihood import FilterLikelihood
from bayesvine.margins.filters.means import Mean
from bayesvine.margins.filters.process import Process
from bayesvine.margins.filters.volatilities import VOLATILITIES, WITH_SPILLOVER
from bayesvine.messages import DataError


@dataclass(frozen=True)
class Margin:
    """A time-series model of one column, such as AR(1)-GARCH(1,1) with t innovations.

    Each value is its conditional mean, plus its conditional sd times an innovation with mean 0 and
    variance 1. Any mean goes with any volatility and any innovations. Pass a `Margin` to `fit` or
    `estimate` as `margins`, or call its own `fit` on one series.

    A posterior samples the margin's parameters with their exact likelihood, unless the margin has a
    part that is marked (1) below. Such a margin is fitted in a first stage, whose uncertainty is
    carried forward by a normal approximation.

    Parameters
    ----------
    mean : str, default "constant"
        The conditional mean: "zero", "constant", "ar1", "arma(p,q)" or "arfima(p,d,q)" (1). Write p
        and q as numbers up to 12, as in "arma(2,1)", and leave d as a letter.
    volatility : str, default "constant"
        The conditional variance: "constant", "garch", "gjr", "egarch", "figarch" (1) or "fiegarch"
        (1). The GARCH-type models all have order (1, 1).
    innovations : str, default "normal"
        The innovations' distribution: "normal", "student", "skewt" (Hansen's skewed t), "ged"
        (generalised error, 1), "nig" (normal inverse Gaussian, 1) or "gh" (generalised hyperbolic,
        1). With "ranks" (1), none is assumed, and the copula sees the ranks of the residuals.
    in_mean : bool, default False
        Whether the mean has a further term, the parameter `premium` times the conditional sd. The
        volatility must not be "constant".
    spillover : bool, default False
        Whether a "garch" or "gjr" variance also reacts to the whole market's move on the day
        before. The squared move has the coefficient `market_down` after a fall, and `market_up`
        after a rise. The move is the mean of the table's variables, each divided by its sample sd.

    See Also
    --------
    Law : A parametric margin for independent rows.
    Ranks : A margin that assumes no distribution.
    margin_summary : The fitted margins of a result, with checks of their residuals.

    Examples
    --------
    >>> import bayesvine as bv
    >>> dax = 100 * bv.log_returns(bv.datasets.eu_stocks())["DAX"]
    >>> margin = bv.Margin(volatility="garch", innovations="student")
    >>> print(margin)
    constant / garch / student
    >>> list(margin.fit(dax).params.index)
    ['mu', 'omega', 'alpha', 'beta', 'nu']

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31, 307-327.

    Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the expected
    value and the volatility of the nominal excess return on stocks. Journal of Finance 48,
    1779-1801.

    Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
    Econometrica 59, 347-370.

    Baillie, R. T., Bollerslev, T. and Mikkelsen, H. O. (1996). Fractionally integrated generalized
    autoregressive conditional heteroskedasticity. Journal of Econometrics 74, 3-30.

    Bollerslev, T. and Mikkelsen, H. O. (1996). Modeling and pricing long memory in stock market
    volatility. Journal of Econometrics 73, 151-184.

    Hansen, B. E. (1994). Autoregressive conditional density estimation. International Economic
    Review 35, 705-730.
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
            raise ValueError("in_mean needs a time-varying volatility, such as 'garch'")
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
        """Fit this margin to one series by maximum likelihood, without any copula.

        With `innovations="ranks"`, the normal quasi-likelihood is maximised.

        Parameters
        ----------
        series : Series or array_like
            The values, oldest first. Missing values are dropped, with a warning. If the model
            depends on the order of the rows, dated rows are sorted by date.

        Returns
        -------
        MarginFit
            The estimates, the residuals and checks of them.

        Raises
        ------
        DataError
            If the series is constant, or has fewer than three values for each parameter.
        ValueError
            If the margin has `spillover`, which needs the other columns. Use `estimate` then.

        Examples
        --------
        >>> import bayesvine as bv
        >>> dax = 100 * bv.log_returns(bv.datasets.eu_stocks())["DAX"]
        >>> fitted = bv.Margin(volatility="garch", innovations="student").fit(dax)
        >>> round(float(fitted.params["beta"]), 1)
        0.9
        >>> fitted.bic < bv.Margin(innovations="student").fit(dax).bic
        True
        """
        if self.spillover:
            raise ValueError("spillover needs the other columns; give the table to `estimate`")
        column = as_series(series)
        column = in_time_order(column) if self._process.dynamic else column
        likelihood = FilterLikelihood(
            self._process, checked_values(self, column), np.ones(len(column))
        )
        params, filtered = likelihood.at(likelihood.estimate)
        scores = likelihood.process.innovations.score(filtered.z, *likelihood.process.shape(params))
        return MarginFit(
            self,
            pd.Series(params, name=column.name),
            float(likelihood.process.log_density(params, filtered).sum()),
            pd.Series(filtered.z, column.index, name="residual"),
            pd.Series(filtered.sd, column.index, name="volatility"),
            residual_checks(filtered.z, None if self.innovations == "ranks" else scores),
        )


@dataclass(frozen=True, eq=False, repr=False)
class MarginFit:
    """The maximum-likelihood fit of one margin, as `Margin.fit` returns it.

    Attributes
    ----------
    margin : Margin
        The model that was fitted.
    params : Series
        The estimates by name, in the data's units.
    loglik : float
        The maximised log-likelihood.
    residuals : Series
        The standardised residuals: each value less its conditional mean, over its conditional sd.
    volatility : Series
        The conditional sd of each value.
    checks : Series
        Three p-values, where a small one is evidence against the model. `p_ljung_box` tests the
        residuals for autocorrelation, and `p_ljung_box_squares` tests their squares. `p_uniform`
        tests their distribution, and is NaN with `innovations="ranks"`.

    Examples
    --------
    A constant volatility leaves the squared residuals of daily returns autocorrelated.

    >>> import bayesvine as bv
    >>> dax = 100 * bv.log_returns(bv.datasets.eu_stocks())["DAX"]
    >>> fitted = bv.Margin().fit(dax)
    >>> bool(fitted.checks["p_ljung_box_squares"] < 0.001)
    True
    """

    margin: Margin
    params: pd.Series
    loglik: float
    residuals: pd.Series
    volatility: pd.Series
    checks: pd.Series

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, `k log(n) - 2 loglik`. Lower is better."""
        return float(len(self.params) * np.log(len(self.residuals)) - 2 * self.loglik)

    def __repr__(self) -> str:
        heading = f"{self.margin}: log-likelihood {self.loglik:.2f}, BIC {self.bic:.2f}"
        return f"{heading}\n{self.params.to_string()}"


def checked_values(margin: Margin, column: pd.Series) -> np.ndarray:
    """Return a column's values, after checking that the margin can be fitted to them."""
    least = 3 * len(margin._process.coordinates)
    if len(column) < least:
        raise DataError(
            f"the margin {margin} of column {column.name!r} needs at least {least} rows, and "
            f"there are {len(column)}; choose a simpler margin"
        )
    if column.nunique() == 1:
        raise DataError(f"column {column.name!r} is constant; a margin cannot be fitted to it")
    require_ordinary_size(column)
    return column.to_numpy(dtype=float, copy=True)
