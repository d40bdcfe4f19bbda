"""Importance sampling of a portfolio's largest losses.

Few paths of a plain simulation fall beyond a 99% VaR. So most of the noise is shifted toward large
losses, and each path's mass corrects for the shift. Pilot runs choose the shift by the
cross-entropy method.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesvine.analysis.monte_carlo import sobol_noise
from bayesvine.analysis.thinning import Thinned
from bayesvine.arguments import count
from bayesvine.correction.allowance import Allowance
from bayesvine.numerics.sampling.importance import Band, shifted
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk.scenarios import Outlook, Paths
from bayesvine.risk.units import Units

_PILOT_DRAWS = 4
_PILOT_POINTS = 2048
_NEIGHBOURS = 50  # the pilot paths on either side of the VaR that `focused` looks at


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Fixed holdings, and how their loss is computed. The fields are as in `value_at_risk`."""

    weights: np.ndarray
    compound: bool
    units: Units = Units()  # noqa: RUF009  (it is frozen)

    def losses(self, totals: np.ndarray) -> np.ndarray:
        """Return each path's loss, from the variables' total returns by variable and path."""
        if not self.compound:
            return self.units.of_loss(-self.weights @ totals)
        whole = self.units.whole
        growth = self.weights @ np.expm1(np.minimum(totals / whole, 700))
        if self.units.value is not None:
            return -self.units.value * growth
        with np.errstate(divide="ignore"):  # losing everything is an infinite log loss
            return -whole * np.log1p(np.maximum(growth, -1))


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """A simulated distribution of losses: the losses in decreasing order, and their masses."""

    losses: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, losses: np.ndarray, masses: np.ndarray) -> "LossDistribution":
        order = np.argsort(-losses)
        return cls(losses[order], masses[order])

    def value_at_risk(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(1 - levels, np.cumsum(self.masses) - self.masses / 2, self.losses)

    def expected_shortfall(self, levels: np.ndarray) -> np.ndarray:
        return shortfall_shares(self.masses, levels) @ self.losses


def shortfall_shares(masses: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each outcome's weight in the expected shortfall, by level and outcome.

    `masses` must be in the order of decreasing loss.
    """
    tail = 1 - levels[:, None]
    return np.clip(tail - (np.cumsum(masses) - masses), 0, masses) / tail


@dataclass(frozen=True, eq=False)
class TailSampler:
    """An importance sampler of the noise, for one portfolio's large losses.

    Attributes
    ----------
    shift : ndarray
        The mean of the noise beyond the VaR, by variable and day. Most paths are moved by it.
    band : Band or None
        Where the VaR lies along the direction of `shift`. If it is set, most paths go there
        instead.
    outlook : Outlook
        Turns noise into outcomes, under any scenario.
    """

    portfolio: Portfolio
    shift: np.ndarray
    band: Band | None = None
    outlook: Outlook = field(default_factory=Outlook)

    @classmethod
    def aimed(
        cls,
        portfolio: Portfolio,
        thinned: Thinned,
        days: int,
        level: float,
        rng: np.random.Generator,
        outlook: Outlook | None = None,
    ) -> "TailSampler":
        """Return a sampler whose paths are centred beyond the VaR at `level`.

        This is the cross-entropy method, with two pilot runs. Each moves the noise to its mean
        beyond a VaR. The first run uses a level of at most 90%, which unshifted paths can reach.
        """
        shift = np.zeros((len(portfolio.weights), count(days, "horizon")))
        sampler = cls(portfolio, shift, outlook=outlook or Outlook())
        for aim in (min(level, 0.9), level):
            means = []
            for k in thinned.spread(_PILOT_DRAWS):
                noise, masses = sampler.paths(_PILOT_POINTS, rng)
                totals, _, masses = sampler.outlook.outcomes(thinned[k], (noise, masses))
                order = np.argsort(-portfolio.losses(totals))
                means.append(
                    noise[..., order] @ shortfall_shares(masses[order], np.array([aim]))[0]
                )
            sampler = replace(sampler, shift=np.mean(means, axis=0))
        return sampler

    def focused(self, thinned: Thinned, level: float, rng: np.random.Generator) -> "TailSampler":
        """Return a sampler that puts most of its paths near the VaR, rather than beyond it.

        That suits a single VaR, since only the paths near a quantile determine it.
        """
        direction = self.shift / np.linalg.norm(self.shift)
        near = []
        for k in thinned.spread(_PILOT_DRAWS):
            noise, masses = self.paths(_PILOT_POINTS, rng)
            order = np.argsort(-self.portfolio.losses(thinned[k].totals(noise)))
            rank = np.searchsorted(masses[order].cumsum(), 1 - level)
            chosen = order[max(rank - _NEIGHBOURS, 0) : rank + _NEIGHBOURS]
            near.append([np.tensordot(direction, noise[..., chosen]), masses[chosen]])
        along, masses = np.concatenate(near, axis=1)
        width = float(np.clip(1.2 * np.sqrt(np.cov(along, aweights=masses)), 0.2, 1))
        return replace(self, band=Band(np.average(along, weights=masses), width))

    def paths(self, points: int, rng: np.random.Generator) -> Paths:
        """Return the shifted noise of `points` paths, and their masses."""
        d, days = self.shift.shape
        return shifted(sobol_noise(d, days, points, rng), self.shift, self.band)

    def tails(
        self, draw: ModelAtParameters, paths: Paths, allowance: Allowance
    ) -> list[LossDistribution]:
        """Return the distribution of the loss on these paths, with any correction and without."""
        outcomes = self.outlook.outcomes(draw, paths)
        losses = self.portfolio.losses(outcomes.totals)
        order = np.argsort(-losses)
        versions = self.outlook.corrected_and_not(draw, outcomes, allowance)
        return [LossDistribution(losses[order], masses[order]) for masses in versions]
