"""Three questions about portfolios, answered with posterior probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.constraints import LONG_ONLY, Constraints
from bayesvine.risk.holdings import checked_weights
from bayesvine.risk.moments import Moments, predictive_moments
from bayesvine.risk.portfolios import mean_variance_solver, required
from bayesvine.vines.arguments import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A posterior probability, with what it rests on.

    Attributes
    ----------
    probability : float
    statement : str
        What it is the probability of.
    draws : DataArray
        Of the differences that the statement is about.
    portfolios : DataFrame
        The two that were compared.
    """

    probability: float
    statement: str
    draws: xr.DataArray
    portfolios: pd.DataFrame

    def __repr__(self) -> str:
        sentence = f"With probability {self.probability:.2f}, {self.statement}."
        return f"{sentence}\n{self.portfolios.round(3)}"


class _Market:
    """Each draw's mean and covariance, for judging fixed portfolios."""

    def __init__(self, post: Fitted, horizon: int, draws: int, seed: Seed) -> None:
        self.thinned, self.names = Thinned.of(checked_table_fit(post), draws), post.structure.names
        self.means, self.covariances = Moments(self.thinned, horizon=horizon, seed=seed).by_draw()

    def judge(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.means @ weights, np.sqrt(self.covariances @ weights @ weights)

    def best(self, objective: str, limits: Constraints, risk_free: float) -> np.ndarray:
        solve = mean_variance_solver(objective, limits, risk_free=risk_free)
        return required(solve(*predictive_moments(self.means, self.covariances)), objective)

    def answer(
        self,
        holds: np.ndarray,
        statement: str,
        gaps: dict[str, np.ndarray],
        **portfolios: np.ndarray,
    ) -> Answer:
        values = np.transpose(list(gaps.values()))
        draws = self.thinned.labelled(values, "difference", {"quantity": list(gaps)})
        table = pd.DataFrame(portfolios, pd.Index(self.names, name="variable"))
        return Answer(float(holds.mean()), statement, draws, table)

    def improvement(
        self, objective: str, min_gain: float, risk_free: float, who: str, **portfolios: np.ndarray
    ) -> Answer:
        """Of the second portfolio on the first."""
        (old_mean, old_sd), (new_mean, new_sd) = map(self.judge, portfolios.values())
        gaps = {
            "risk_reduction": 1 - new_sd / old_sd,
            "return_gain": (new_mean - risk_free) * old_sd / new_sd - (old_mean - risk_free),
        }
        if objective == "min_variance":
            gain, claim = gaps["risk_reduction"], f"lowers the sd by more than {min_gain:.1%}"
        else:
            gain = gaps["return_gain"]
            claim = f"raises the mean at equal risk by more than {min_gain:g}"
        solver_noise = 1e-6 * (1 if objective == "min_variance" else old_sd)
        return self.answer(gain > min_gain + solver_noise, f"{who} {claim}", gaps, **portfolios)


def _check(objective: str) -> None:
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
    """The probability that two portfolios have nearly the same risk and mean.

    Both tolerances are shares of the two portfolios' average sd. The other arguments are those
    of `value_at_risk`.
    """
    market = _Market(post, horizon, draws, seed)
    first, second = (checked_weights(weights, market.names) for weights in (first, second))
    (mean1, sd1), (mean2, sd2) = market.judge(first), market.judge(second)
    gaps = {"risk": sd2 - sd1, "expected_return": mean2 - mean1}
    unit = (sd1 + sd2) / 2
    close = (abs(sd2 - sd1) <= risk_tolerance * unit) & (
        abs(mean2 - mean1) <= return_tolerance * unit
    )
    statement = (
        f"their sds differ by at most {risk_tolerance:.1%}, and their means by at most "
        f"{return_tolerance:.1%} of an sd"
    )
    return market.answer(close, statement, gaps, first=first, second=second)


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
    """The probability that the best portfolio under the posterior predictive beats `current`.

    With "min_variance", it must lower the sd by more than the share `min_gain`. With "max_sharpe",
    it must raise the mean, at the current risk, by more than `min_gain` in the data's units; put
    the cost of trading there. The other arguments are those of `portfolio_weights`.
    """
    _check(objective)
    market = _Market(post, horizon, draws, seed)
    old = checked_weights(current, market.names)
    if abs(old.sum() - 1) > 1e-3:
        raise ValueError(f"the current weights must sum to 1, not {old.sum():g}")
    new = market.best(objective, Constraints.of(market.names, bounds, groups), risk_free)
    return market.improvement(objective, min_gain, risk_free, "rebalancing", current=old, best=new)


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
    """The probability that the best portfolio with this asset beats the best without it.

    Both are the best under the posterior predictive. The arguments are `worth_rebalancing`'s.
    """
    _check(objective)
    market = _Market(post, horizon, draws, seed)
    name = str(name)
    given = bounds if isinstance(bounds, Mapping) else dict.fromkeys(market.names, bounds)
    each = {str(own): ends for own, ends in given.items()}
    old, new = (
        market.best(objective, Constraints.of(market.names, limits, groups), risk_free)
        for limits in (each | {name: (0, 0)}, each)
    )
    return market.improvement(
        objective, min_gain, risk_free, f"adding {name!r}", without=old, including=new
    )
