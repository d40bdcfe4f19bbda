"""The split of a portfolio's expected shortfall among its holdings, under one draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesvine.correction import scope
from bayesvine.correction.allowance import Allowance
from bayesvine.correction.reweighting import Correction
from bayesvine.results.contents import FitContents
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk.scenarios import Outlook, Paths
from bayesvine.risk.tails import Portfolio, shortfall_shares


@dataclass(frozen=True, eq=False)
class Split:
    """How a portfolio's largest losses are divided among its holdings.

    Attributes
    ----------
    allowance : Allowance
        The correction of the total loss for model error, which the ES itself has.
    by_holding : dict
        The correction of the total together with each holding, which decides that holding's part.
    """

    portfolio: Portfolio
    outlook: Outlook
    allowance: Allowance
    by_holding: dict[int, Correction]

    @classmethod
    def of(
        cls, contents: FitContents, portfolio: Portfolio, outlook: Outlook, allowance: Allowance
    ) -> Split:
        held = np.flatnonzero(portfolio.weights).tolist()
        held = held if allowance.is_applied and len(held) > 1 else []
        by_holding = {
            j: scope.of_share_in_sum(contents, portfolio.weights, outlook.given, j) for j in held
        }
        return cls(portfolio, outlook, allowance, by_holding)

    def contributions(
        self, draw: ModelAtParameters, paths: Paths, levels: np.ndarray
    ) -> np.ndarray:
        """Return each holding's contribution to the ES, with any correction and then without."""
        outcomes = self.outlook.outcomes(draw, paths)
        losses = self.portfolio.units.of_loss(-self.portfolio.weights[:, None] * outcomes.totals)
        order = np.argsort(-losses.sum(axis=0))
        versions = self.outlook.corrected_and_not(draw, outcomes, self.allowance)
        shares = np.array([shortfall_shares(masses[order], levels)[0] for masses in versions])
        parts = shares @ losses[:, order].T
        if self.by_holding:
            is_beyond = shares[0] > 0
            beyond = order[is_beyond]
            # The path at the VaR itself counts only in part.
            masses = outcomes.masses[beyond] * shares[0, is_beyond] / versions[0, beyond]
            tail = outcomes.scores[..., beyond], losses[:, beyond], masses
            parts[0] = self._corrected(draw, *tail, shortfall=parts[0].sum())
        return parts

    def _corrected(
        self,
        draw: ModelAtParameters,
        scores: np.ndarray,
        losses: np.ndarray,
        masses: np.ndarray,
        shortfall: float,
    ) -> np.ndarray:
        """Return the parts of the `shortfall`, from the model's paths beyond the VaR."""
        of_total = self.allowance.under(draw)
        assert of_total is not None
        residuals = of_total.residuals(scores.reshape(len(scores), -1))
        parts = np.zeros(len(losses))
        for j, correction in self.by_holding.items():
            weights = masses * correction.under(of_total.drawn).of_paths(residuals, scores.shape[1])
            parts[j] = losses[j] @ weights / weights.sum()
        # The holdings' corrections differ, so their parts miss the total by a little.
        sizes = np.abs(losses) @ masses
        return parts + (shortfall - parts.sum()) * sizes / max(sizes.sum(), 1e-300)
