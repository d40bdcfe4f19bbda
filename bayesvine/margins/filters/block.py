"""The blocks that fit a `Margin`: sampled exactly, approximated in a first stage, or fixed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesvine.data.likeness import looks_like_returns, typical_move
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import Gradient, LinearMargin, MarginBlock
from bayesvine.margins.empirical.pseudo import Pseudo
from bayesvine.margins.empirical.ranks import RankMargin
from bayesvine.margins.filters import fused
from bayesvine.margins.filters.at_parameters import FilterAtParameters
from bayesvine.margins.filters.likelihood import FilterLikelihood
from bayesvine.margins.filters.market import NO_MARKET, Market
from bayesvine.margins.filters.process import Filtered, Process
from bayesvine.margins.filters.specification import Margin
from bayesvine.margins.traits import MarginTraits
from bayesvine.margins.two_stage import HeldAtEstimate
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

    # The traits in which the blocks differ.
    treatment: ClassVar[str]
    notes: ClassVar[tuple[str, ...]] = ()
    stands_alone: ClassVar[bool] = False

    @property
    def spec(self) -> dict[str, Any]:
        return asdict(self.margin) | {"treatment": self.treatment}

    @cached_property
    def traits(self) -> MarginTraits:
        return MarginTraits(
            str(self.margin),
            self.treatment,
            notes=self.notes,
            stands_alone=self.stands_alone,
            has_filter=self.process.dynamic,
            has_volatility_filter=self.margin.volatility != "constant",
        )

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        if not self.margin.spillover:
            return self
        return replace(self, market=Market.of(table[:variables], self.values))

    def cautions(self, name: str) -> list[str]:
        if not self.traits.has_volatility_filter:
            return []
        filtered = self.likelihood.at(self._centre)[1]
        # Deviations from the mean, since a temperature's level says nothing of its moves.
        moves = self.values if looks_like_returns(self.values) else filtered.z * filtered.sd
        is_low = filtered.sd < _COLLAPSED * typical_move(moves)
        if not is_low[-1]:
            return []
        rows = len(is_low) - len(np.trim_zeros(~is_low, "b"))
        return [
            f"the volatility of {quoted(name)} has collapsed to under {_COLLAPSED:.0%} of its "
            f"usual move in its last {counted(rows, 'row')}, as when a value is held fixed or "
            "carried forward. Its next values will seem almost certain, and so free of risk; drop "
            "it, or give it the margin 'ranks'"
        ]

    def held_fixed(self) -> MarginBlock:
        fixed = FixedRanks if self.traits.is_ranked else Fixed
        return fixed(**self._fields)

    @cached_property
    def process(self) -> Process:
        return self.margin._process

    @cached_property
    def likelihood(self) -> FilterLikelihood:
        return FilterLikelihood(self.process, self.values, self.weights, self.priors, self.market)

    @property
    def _centre(self) -> np.ndarray:
        """The x at which eta is 0."""
        return self.likelihood.centre

    def _filtered(self, params: Mapping[str, float]) -> Filtered:
        return self.process.run(params, self.values, self.market, len(self.values))

    def _scores(self, params: Mapping[str, float], filtered: Filtered) -> np.ndarray:
        return self.process.innovations.score(filtered.z, *self.process.shape(params))

    def _scores_at(self, eta: np.ndarray) -> np.ndarray:
        return self._scores(*self.likelihood.at(self.likelihood.x_at(eta)))

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return self.likelihood.parameters(self.likelihood.x_at(eta))

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        filtered = self._filtered(params)
        return self._scores(params, filtered), self.process.log_density(params, filtered)

    def rolling(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        filtered = self._filtered(params)
        return self.values - filtered.z * filtered.sd, filtered.sd

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        filtered = self._filtered(params)
        return filtered.z, self._scores(params, filtered)

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        return FilterAtParameters(self.process, params, self.values, market=self.market)


class Joint(Parametric):
    """A margin whose exact likelihood and gradient are compiled, so that it can be sampled."""

    treatment = "joint"
    stands_alone = True

    @property
    def size(self) -> int:
        return len(self.process.coordinates)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, None]:
        """The scores come from the plain filter, so that they need no compiled gradient."""
        return self._scores_at(np.zeros(self.size)), None

    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        x = self.likelihood.x_at(eta)
        tape = np.empty(fused.tape_shape(self.process, len(self.values)))
        arguments = fused.kernel_of(self.process), *self.likelihood.data, x, tape
        loglik = fused.forward(*arguments)

        def gradient(by_score: np.ndarray) -> np.ndarray:
            return (fused.backward(*arguments, by_score) - x) @ self.likelihood.root

        return tape[fused.SCORE, : len(self.values)], loglik - x @ x / 2, gradient


class FirstStage(Parametric, LinearMargin):
    """A margin with no compiled gradient, such as one with long memory.

    Its own posterior is replaced by the Laplace approximation, and its scores are linearised.
    """

    treatment = "first stage"
    stands_alone = True
    notes = (
        "Margins marked 'first stage' enter through a normal approximation of their own "
        "posterior, with scores that are linear in their parameters.",
    )

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        origin = np.zeros(len(self.process.coordinates))
        return self._scores_at(origin), slopes_of(self._scores_at, origin, 0.1)


class Fixed(HeldAtEstimate, Parametric):
    """A `Margin` in a two-stage fit."""


class FilteredRanks(Parametric, LinearMargin):
    """A filter whose standardised residuals have a rank margin.

    In large samples, the filter's estimation error does not affect the copula's estimate. It is
    therefore left out of the copula's posterior, and enters only the forecasts.
    """

    treatment = "first stage, ranks"
    notes: ClassVar[tuple[str, ...]] = (
        "Margins marked 'first stage, ranks' have filters drawn from a normal approximation with "
        "sandwich covariance, and the uncertainty of the residuals' ranks is represented by its "
        "leading principal components.",
    )
    residual_margin: ClassVar[type[RankMargin | Pseudo]] = RankMargin

    @cached_property
    def traits(self) -> MarginTraits:
        return replace(
            super().traits,
            likelihood_scale=f"the copula's, after the filter {self.margin} ({self.treatment})",
            is_ranked=True,
            has_latent_ranks=self.residual_margin is RankMargin,
        )

    def _ranked(self, residuals: np.ndarray) -> RankMargin | Pseudo:
        return self.residual_margin(residuals, given_weights=self.given_weights)

    @cached_property
    def _of_residuals(self) -> LinearMargin:
        return self._ranked(self.likelihood.at(self._centre)[1].z)

    def row_terms(self, eta: np.ndarray) -> np.ndarray:
        return self._of_residuals.row_terms(eta)

    def replicate_under(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        return self._of_residuals.replicate_under(factors, rng)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return self._of_residuals.linearisation

    @cached_property
    def influence(self) -> np.ndarray:
        slopes = self.likelihood.root.T @ slopes_of(
            self.likelihood.log_density, self.likelihood.centre
        )
        centred = (slopes - np.average(slopes, 1, self.weights)[:, None]) * self.weights
        return np.vstack([centred, self._of_residuals.influence])

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        of_filter, of_tails = np.hsplit(errors, [len(self._centre)])
        of_ranks = self._of_residuals.parameters(eta, of_tails)
        x = self._centre + of_filter @ self.likelihood.root.T
        return self.likelihood.parameters(x) | of_ranks

    def cautions(self, name: str) -> list[str]:
        advice = "choose a law for its innovations, such as 'skewt'"
        ranks = self._of_residuals
        of_tails = ranks.tail_warnings(name, advice) if isinstance(ranks, RankMargin) else []
        return super().cautions(name) + of_tails

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self._ranked(self._filtered(params).z).observed(params)[0], None

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self._filtered(params).z, None

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        law = self._ranked(self._filtered(params).z).at_parameters(params, replicate)
        return FilterAtParameters(self.process, params, self.values, law, self.market)


class FixedRanks(FilteredRanks):
    """`FilteredRanks` in a two-stage fit, with the filter and the ranks both taken as known."""

    treatment = "fixed, ranks"
    notes = Fixed.notes
    residual_margin = Pseudo

    @property
    def _centre(self) -> np.ndarray:
        return self.likelihood.estimate

    @cached_property
    def influence(self) -> np.ndarray:
        return np.zeros((len(self._centre), len(self.values)))


TREATMENTS = {
    kind.treatment: kind for kind in (Joint, FirstStage, Fixed, FilteredRanks, FixedRanks)
}
