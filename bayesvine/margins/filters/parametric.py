"""The blocks that fit a `Margin`: sampled exactly, approximated in a first stage, or fixed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesvine.data.likeness import typical_move
from bayesvine.margins.base import MarginAtParameters, MarginBlock, NonlinearMargin
from bayesvine.margins.empirical.nonparametric import Pseudo
from bayesvine.margins.empirical.ranks import RankMargin
from bayesvine.margins.estimation import Problem
from bayesvine.margins.filters import fused
from bayesvine.margins.filters.forecasts import FilterAtParameters
from bayesvine.margins.filters.market import NO_MARKET, Market
from bayesvine.margins.filters.process import Filtered, Process
from bayesvine.margins.filters.specification import Margin
from bayesvine.messages import counted, quoted
from bayesvine.numerics.differences import slopes_of

_COLLAPSED = 0.1  # a final volatility below this share of the typical move draws a warning


@dataclass(frozen=True, eq=False)
class Parametric(MarginBlock):
    """The base class of the blocks that fit a `Margin`.

    Attributes
    ----------
    margin : Margin
        The model.
    priors : mapping
        Priors that override the defaults, by coordinate. Only fitting needs them.
    market : Market
        The market's moves, if the margin has spillover.
    """

    margin: Margin
    priors: Mapping[str, Any] = field(default_factory=dict)
    market: Market = NO_MARKET

    @property
    def spec(self) -> dict[str, Any]:
        return asdict(self.margin) | {"treatment": self.treatment}

    @property
    def description(self) -> str:
        return str(self.margin)

    @property
    def has_filter(self) -> bool:
        return self.process.dynamic

    @property
    def likelihood_scale(self) -> str:
        return "the data's"

    @property
    def has_volatility_filter(self) -> bool:
        return self.margin.volatility != "constant"

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        if not self.margin.spillover:
            return self
        return replace(self, market=Market.of(table[:variables], self.values))

    def cautions(self, name: str) -> list[str]:
        if not self.has_volatility_filter:
            return []
        is_low = self.problem.at(self._centre)[1].sd < _COLLAPSED * typical_move(self.values)
        if not is_low[-1]:
            return []
        rows = len(is_low) - len(np.trim_zeros(~is_low, "b"))
        return [
            f"the volatility of {quoted(name)} has collapsed to under {_COLLAPSED:.0%} of its "
            f"usual move in its last {counted(rows, 'row')}, as when a price is halted, pegged or "
            "held by a takeover bid. It will seem riskless, and optimal portfolios will put all "
            "their weight on it; drop it, or give it the margin 'ranks'"
        ]

    def held_fixed(self) -> MarginBlock:
        fixed = FixedRanks if self.is_ranked else Fixed
        return fixed(self.values, self.margin, self.priors, self.market)

    @cached_property
    def process(self) -> Process:
        return self.margin._process

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.process, self.values, self.priors, self.market)

    @cached_property
    def _centre(self) -> np.ndarray:
        return self.problem.centre

    def _x(self, eta: np.ndarray) -> np.ndarray:
        """Return the prior's standard normal variables x, from the whitened coordinates eta."""
        return self._centre + eta @ self.problem.root.T

    def _filtered(self, params: Mapping[str, float]) -> Filtered:
        return self.process.run(params, self.values, self.market, len(self.values))

    def _scores(self, params: Mapping[str, float], filtered: Filtered) -> np.ndarray:
        return self.process.innovations.score(filtered.z, *self.process.shape(params))

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        def scores(eta: np.ndarray) -> np.ndarray:
            return self._scores(*self.problem.at(self._x(eta)))

        origin = np.zeros(len(self.process.coordinates))
        return scores(origin), slopes_of(scores, origin, 0.1)

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return self.problem.parameters(self._x(eta))

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict | None:
        return self.problem.parameters(rng.standard_normal((draws, len(self.process.coordinates))))

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        filtered = self._filtered(params)
        return self._scores(params, filtered), self.process.log_density(params, filtered)

    def rolling(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        filtered = self._filtered(params)
        return self.values - filtered.z * filtered.sd, filtered.sd

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        filtered = self._filtered(params)
        return filtered.z, self._scores(params, filtered)

    def forecast(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> MarginAtParameters:
        return FilterAtParameters(self.process, params, self.values, market=self.market)


class Joint(Parametric, NonlinearMargin):
    """A margin whose exact likelihood and gradient are compiled, so that it can be sampled."""

    treatment = "joint"

    def new_tape(self) -> np.ndarray:
        return np.empty(fused.tape_shape(self.process, len(self.values)))

    @cached_property
    def _data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.problem.tables, self.values, self.market.moves

    def forward(self, eta: np.ndarray, tape: np.ndarray) -> tuple[np.ndarray, float]:
        x = self._x(eta)
        loglik = fused.forward(fused.kernel_of(self.process), *self._data, x, tape)
        return tape[fused.SCORE, : len(self.values)], loglik - x @ x / 2

    def backward(self, eta: np.ndarray, tape: np.ndarray, by_score: np.ndarray) -> np.ndarray:
        x = self._x(eta)
        by_x = fused.backward(fused.kernel_of(self.process), *self._data, x, tape, by_score) - x
        return by_x @ self.problem.root

    def alone(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        kernel = fused.kernel_of(self.process, False)
        return fused.alone(kernel, self._data, self._centre, self.problem.root, eta)


class FirstStage(Parametric):
    """A margin with no compiled gradient, such as one with long memory.

    Its own posterior is replaced by the Laplace approximation, and its scores are linearised.
    """

    treatment = "first stage"
    stands_alone = True
    approximation = (
        "Margins marked 'first stage' enter through a normal approximation of their own "
        "posterior, with scores that are linear in their parameters."
    )


class HeldAtEstimate(MarginBlock):
    """Any margin with a likelihood, with its parameters fixed at that likelihood's maximum."""

    treatment = "fixed"
    approximation = (
        "This is a two-stage fit: margins are held at their maximum-likelihood estimates, which "
        "makes intervals too narrow."
    )

    @cached_property
    def _estimate(self) -> dict[str, float]:
        assert self.problem is not None
        return self.problem.named(self.problem.estimate)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        scores = self.observed(self._estimate)[0]
        return scores, np.empty((0, *scores.shape))

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.full(len(eta), value) for name, value in self._estimate.items()}

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict:
        return self.parameters(np.empty((draws, 0)), np.empty((draws, 0)))


class Fixed(HeldAtEstimate, Parametric):
    """A `Margin` in a two-stage fit."""


class FilteredRanks(Parametric):
    """A filter whose standardised residuals have a rank margin.

    In large samples, the filter's estimation error does not affect the copula's estimate. It is
    therefore left out of the copula's posterior, and enters only the forecasts.
    """

    treatment = "first stage, ranks"
    approximation = (
        "Margins marked 'first stage, ranks' have filters drawn from a normal approximation with "
        "sandwich covariance, and the uncertainty of the residuals' ranks is represented by its "
        "leading principal components."
    )
    needs_replicate = True
    is_ranked = True
    residual_margin: ClassVar[type[RankMargin | Pseudo]] = RankMargin

    @property
    def likelihood_scale(self) -> str:
        return f"the copula's, after the filter {self.margin} ({self.treatment})"

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> None:
        return None

    @cached_property
    def _of_residuals(self) -> MarginBlock:
        return self.residual_margin(self.problem.at(self._centre)[1].z)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return self._of_residuals.linearisation

    @property
    def stretches(self) -> np.ndarray:
        return self._of_residuals.stretches

    @cached_property
    def influence(self) -> np.ndarray:
        slopes = self.problem.root.T @ slopes_of(self.problem.log_density, self.problem.centre)
        centred = slopes - slopes.mean(axis=1, keepdims=True)
        return np.vstack([centred, self._of_residuals.influence])

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        of_filter, of_tails = np.hsplit(errors, [len(self._centre)])
        of_ranks = self._of_residuals.parameters(eta, of_tails)
        return self.problem.parameters(self._x(of_filter)) | of_ranks

    def cautions(self, name: str) -> list[str]:
        advice = "choose a law for its innovations, such as 'skewt'"
        ranks = self._of_residuals
        of_tails = ranks.tail_warnings(name, advice) if isinstance(ranks, RankMargin) else []
        return super().cautions(name) + of_tails

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self.residual_margin(self._filtered(params).z).observed(params)[0], None

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self._filtered(params).z, None

    def forecast(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> MarginAtParameters:
        law = self.residual_margin(self._filtered(params).z).forecast(params, replicate)
        return FilterAtParameters(self.process, params, self.values, law, self.market)


class FixedRanks(FilteredRanks):
    """`FilteredRanks` in a two-stage fit, with the filter and the ranks both taken as known."""

    treatment = "fixed, ranks"
    approximation = Fixed.approximation
    needs_replicate = False
    residual_margin = Pseudo

    @cached_property
    def _centre(self) -> np.ndarray:
        return self.problem.estimate

    @cached_property
    def influence(self) -> np.ndarray:
        return np.zeros((len(self._centre), len(self.values)))


TREATMENTS = {
    kind.treatment: kind for kind in (Joint, FirstStage, Fixed, FilteredRanks, FixedRanks)
}
