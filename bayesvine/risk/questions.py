"""Three comparisons of two portfolios, each answered with a posterior probability.

Each comparison holds the two portfolios fixed, and computes their means and standard deviations
under every posterior draw. The probability is the share of draws in which the claim is true.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.arguments import Seed
from bayesvine.messages import warn_of
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.constraints import LONG_ONLY, Constraints, bounds_by_name
from bayesvine.risk.holdings import checked_weights
from bayesvine.risk.moments import Moments, predictive_moments
from bayesvine.risk.portfolios import mean_variance_solver, required
from bayesvine.risk.signs import doubts_about_gains


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """The posterior probability of a claim about two portfolios, with the evidence for it.

    `portfolios_equivalent`, `worth_rebalancing` and `asset_helps` return one. Printing it shows the
    probability, the claim and the portfolios.

    Attributes
    ----------
    probability : float
        The share of posterior draws in which the claim is true.
    statement : str
        The claim, in words.
    draws : DataArray
        The differences between the two portfolios, with the dimensions `chain`, `draw` and
        `quantity`. The function that returned the answer describes the quantities.
    portfolios : DataFrame
        The weights, with a row for each variable and a column for each portfolio.
    """

    probability: float
    statement: str
    draws: xr.DataArray
    portfolios: pd.DataFrame

    def __repr__(self) -> str:
        sentence = f"With probability {self.probability:.2f}, {self.statement}."
        lines = [sentence, str(self.portfolios.round(3)), self.draws.attrs.get("forecast")]
        return "\n".join(filter(None, lines))


class _Comparison:
    """The returns' mean and covariance under each draw, by which fixed portfolios are compared."""

    def __init__(self, post: Fitted, horizon: int, draws: int, seed: Seed) -> None:
        self.thinned = Thinned.of(checked_table_fit(post), draws)
        self.names = post.structure.names
        self.horizon = horizon
        self.moments = Moments(self.thinned, horizon=horizon, seed=seed)
        found = self.moments.by_draw()
        self.by_draw = found.values
        both = found.values
        if self.moments.allowance.is_applied:  # every comparison is then made without it too
            both = np.concatenate([found.values, found.uncorrected])
        self.means, self.covariances = both[:, 0], both[:, 1:]

    def mean_and_sd(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of a portfolio's return, by draw."""
        return self.means @ weights, np.sqrt(self.covariances @ weights @ weights)

    def optimum(
        self, objective: str, bounds: Any, groups: Mapping | None, risk_free: float
    ) -> np.ndarray:
        """Return the weights that are optimal under the posterior predictive distribution."""
        if objective != "min_variance":
            warn_of(doubts_about_gains(self.thinned.contents.data))
        limits = Constraints.of(self.names, bounds, groups)
        solve = mean_variance_solver(objective, limits, risk_free=risk_free)
        return required(solve(*predictive_moments(self.by_draw)), objective)

    def answer(
        self,
        holds: np.ndarray,
        statement: str,
        differences: dict[str, np.ndarray],
        **portfolios: np.ndarray,
    ) -> Answer:
        """Return the `Answer` for a statement, given the draws in which it `holds`."""
        both = np.transpose(list(differences.values()))
        values, uncorrected = np.split(both, [len(self.by_draw)])
        attrs = self.moments.allowance.attrs(values, uncorrected, (len(differences),))
        attrs |= self.thinned.contents.forecast_attrs(self.horizon)
        dims = {"quantity": list(differences)}
        draws = self.thinned.labelled(values, "difference", dims, **attrs)
        table = pd.DataFrame(portfolios, pd.Index(self.names, name="variable"))
        return Answer(float(holds[: len(values)].mean()), statement, draws, table)

    def improvement(
        self,
        objective: str,
        min_gain: float,
        risk_free: float,
        action: str,
        **portfolios: np.ndarray,
    ) -> Answer:
        """Return the probability that the second portfolio beats the first by more than `min_gain`.

        `action` names the change from the first to the second, such as "rebalancing".
        """
        (old_mean, old_sd), (new_mean, new_sd) = map(self.mean_and_sd, portfolios.values())
        differences = {
            "risk_reduction": 1 - new_sd / old_sd,
            "return_gain": (new_mean - risk_free) * old_sd / new_sd - (old_mean - risk_free),
        }
        if objective == "min_variance":
            gain = differences["risk_reduction"]
            claim = f"lowers the sd by more than {min_gain:.1%}"
        else:
            gain = differences["return_gain"]
            claim = f"raises the mean at equal risk by more than {min_gain:g}"
        # Without this margin, the solver's rounding could make a portfolio beat itself.
        solver_error = 1e-6 * (1 if objective == "min_variance" else old_sd)
        holds = gain > min_gain + solver_error
        return self.answer(holds, f"{action} {claim}", differences, **portfolios)


def _check_objective(objective: str) -> None:
    if objective not in ("min_variance", "max_sharpe"):
        raise ValueError(f"objective must be 'min_variance' or 'max_sharpe', not {objective!r}")


def portfolios_equivalent(
    post: Fitted,
    first: Any,
    second: Any,
    *,
    risk_tolerance: float = 0.05,
    return_tolerance: float = 0.01,
    horizon: int = 1,
    draws: int = DRAWS,
    seed: Seed = None,
) -> Answer:
    """Return the probability that two portfolios have nearly the same risk and mean return.

    Risk is the standard deviation (sd) of the portfolio's return. The portfolios count as
    equivalent under a posterior draw if both their sds and their means differ by no more than a
    tolerance. Each tolerance is a share of the average of the two sds.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    first : mapping or sequence of float
        One portfolio's weights, by column name or in column order.
    second : mapping or sequence of float
        The other portfolio's weights.
    risk_tolerance : float, default 0.05
        The largest difference between the sds, as a share of their average.
    return_tolerance : float, default 0.01
        The largest difference between the means, as a share of the average sd.
    horizon : int, default 1
        The number of days (rows) after the sample over which the returns are summed.
    draws : int, default 400
        How many posterior draws to use.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.

    Returns
    -------
    Answer
        Its `draws` have the quantities `risk` and `expected_return`: the second portfolio's sd and
        mean, minus those of the first.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> bv.portfolios_equivalent(post, [0.3, 0.3, 0.4], [0.31, 0.29, 0.4], draws=40).probability
    1.0
    >>> bv.portfolios_equivalent(post, {"DAX": 1}, {"FTSE": 1}, draws=40).probability
    0.0
    """
    comparison = _Comparison(post, horizon, draws, seed)
    first = checked_weights(first, comparison.names)
    second = checked_weights(second, comparison.names)
    first_mean, first_sd = comparison.mean_and_sd(first)
    second_mean, second_sd = comparison.mean_and_sd(second)
    differences = {"risk": second_sd - first_sd, "expected_return": second_mean - first_mean}
    average_sd = (first_sd + second_sd) / 2
    same_risk = abs(differences["risk"]) <= risk_tolerance * average_sd
    same_mean = abs(differences["expected_return"]) <= return_tolerance * average_sd
    statement = (
        f"their sds differ by at most {risk_tolerance:.1%}, and their means by at most "
        f"{return_tolerance:.1%} of an sd"
    )
    return comparison.answer(
        same_risk & same_mean, statement, differences, first=first, second=second
    )


def worth_rebalancing(
    post: Fitted,
    current: Any,
    objective: str = "min_variance",
    *,
    min_gain: float = 0.0,
    risk_free: float = 0.0,
    bounds: Any = LONG_ONLY,
    groups: Mapping | None = None,
    horizon: int = 1,
    draws: int = DRAWS,
    seed: Seed = None,
) -> Answer:
    """Return the probability that the optimal portfolio beats the current one.

    The optimal portfolio is the one that `portfolio_weights` gives with `predictive=True`. It is
    held fixed, and compared with the current portfolio under each posterior draw.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    current : mapping or sequence of float
        The current weights, by column name or in column order. They must sum to 1.
    objective : {"min_variance", "max_sharpe"}, default "min_variance"
        What is optimised, and so what counts as a gain. With "min_variance", the gain is the share
        by which the standard deviation falls. With "max_sharpe", it is the rise in the mean return,
        once the optimal portfolio is mixed with the risk-free asset to have the current risk.
    min_gain : float, default 0.0
        The gain that must be exceeded. With "max_sharpe" it is in the data's units, so it can stand
        for the cost of trading.
    risk_free : float, default 0.0
        The risk-free return over the horizon, in the data's units.
    bounds : pair of float or mapping, default (0.0, None)
        The `(low, high)` limits on each optimal weight, as in `portfolio_weights`.
    groups : mapping, optional
        The `(low, high)` limits on the total weight of each tuple of names.
    horizon : int, default 1
        The number of days (rows) after the sample over which the returns are summed.
    draws : int, default 400
        How many posterior draws to use.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.

    Returns
    -------
    Answer
        Its `portfolios` are `current` and `best`. Its `draws` have both kinds of gain, as the
        quantities `risk_reduction` and `return_gain`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> answer = bv.worth_rebalancing(post, {"DAX": 1}, min_gain=0.05, draws=40)
    >>> answer.statement
    'rebalancing lowers the sd by more than 5.0%'
    >>> answer.probability > 0.9
    True
    """
    _check_objective(objective)
    comparison = _Comparison(post, horizon, draws, seed)
    old = checked_weights(current, comparison.names)
    if abs(old.sum() - 1) > 1e-3:
        raise ValueError(f"the current weights must sum to 1, not {old.sum():g}")
    new = comparison.optimum(objective, bounds, groups, risk_free)
    return comparison.improvement(
        objective, min_gain, risk_free, "rebalancing", current=old, best=new
    )


def asset_helps(
    post: Fitted,
    name: str,
    objective: str = "min_variance",
    *,
    min_gain: float = 0.0,
    risk_free: float = 0.0,
    bounds: Any = LONG_ONLY,
    groups: Mapping | None = None,
    horizon: int = 1,
    draws: int = DRAWS,
    seed: Seed = None,
) -> Answer:
    """Return the probability that the optimal portfolio is better with an asset than without it.

    Two portfolios are optimised under the posterior predictive distribution. One may hold the
    asset, and the other may not. They are then held fixed, and compared under each posterior draw.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    name : str
        The column of the asset in question.
    objective : {"min_variance", "max_sharpe"}, default "min_variance"
        What is optimised, and so what counts as a gain. With "min_variance", the gain is the share
        by which the standard deviation falls. With "max_sharpe", it is the rise in the mean return
        at the risk of the portfolio without the asset.
    min_gain : float, default 0.0
        The gain that must be exceeded. With "max_sharpe" it is in the data's units.
    risk_free : float, default 0.0
        The risk-free return over the horizon, in the data's units.
    bounds : pair of float or mapping, default (0.0, None)
        The `(low, high)` limits on each weight, as in `portfolio_weights`.
    groups : mapping, optional
        The `(low, high)` limits on the total weight of each tuple of names.
    horizon : int, default 1
        The number of days (rows) after the sample over which the returns are summed.
    draws : int, default 400
        How many posterior draws to use.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.

    Returns
    -------
    Answer
        Its `portfolios` are `without` and `including`. Its `draws` have both kinds of gain, as the
        quantities `risk_reduction` and `return_gain`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> answer = bv.asset_helps(post, "FTSE", min_gain=0.05, draws=40)
    >>> answer.statement
    "adding 'FTSE' lowers the sd by more than 5.0%"
    >>> answer.probability > 0.9
    True
    """
    _check_objective(objective)
    comparison = _Comparison(post, horizon, draws, seed)
    name = str(name)
    bounds_without = bounds_by_name(bounds, comparison.names) | {name: (0, 0)}
    old = comparison.optimum(objective, bounds_without, groups, risk_free)
    new = comparison.optimum(objective, bounds, groups, risk_free)
    return comparison.improvement(
        objective, min_gain, risk_free, f"adding {name!r}", without=old, including=new
    )
