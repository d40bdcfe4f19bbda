"""The simulation of a portfolio's VaR or ES under each posterior draw.

Each draw's figure comes from a simulation of the coming days, with importance sampling of the large
losses (`tails.py`). The draws share their random numbers, so that simulation error does not widen a
credible interval (`analysis/monte_carlo.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesvine.analysis.monte_carlo import Simulated, enough_points, per_version
from bayesvine.analysis.thinning import Thinned
from bayesvine.correction.allowance import Allowance
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk.lines import Lines, suits_lines
from bayesvine.risk.scenarios import Outlook, Paths
from bayesvine.risk.tails import LossDistribution, Portfolio, TailSampler

DEFAULT_POINTS = 4096
_PATHS_PER_LINE = 32  # one line reduces the error between draws about as much as this many paths
_PATHS_FOR_THE_COST_OF_LINES = 8  # lines cost about this many times less than the paths
_FEWEST_LINES = 1024
_PILOT_DRAWS = 3  # the posterior draws on which line sampling is tried before it is used

Measure = Callable[[LossDistribution, np.ndarray], np.ndarray]
"""A method of `LossDistribution` that returns the VaR or the ES at each of some levels."""


@dataclass(frozen=True, eq=False)
class LossSimulation:
    """The simulation of a portfolio's VaR or ES at some levels, over some days."""

    measure: Measure
    portfolio: Portfolio
    levels: np.ndarray
    thinned: Thinned
    outlook: Outlook
    points: int | None
    rng: np.random.Generator
    days: int
    allowance: Allowance

    @property
    def _size(self) -> int:
        return DEFAULT_POINTS if self.points is None else self.points

    @property
    def _central_level(self) -> float:
        """The level whose tail probability is the geometric mean of those of `levels`."""
        return 1 - np.exp(np.log1p(-self.levels).mean())

    def predictive(self) -> np.ndarray:
        """Return the measure of the posterior predictive distribution, by level.

        The rows are as in `Allowance.masses`.

        The paths of all draws are pooled. Each draw has its own noise, so that the simulation
        errors average out.
        """
        sampler = self._sampler()
        streams = self.rng.spawn(len(self.thinned))

        def tails_of(k: int) -> list[LossDistribution]:
            paths = sampler.paths(self._size, streams[k])
            return sampler.tails(self.thinned[k], paths, self.allowance)

        by_draw = in_parallel(tails_of, range(len(self.thinned)))
        losses = np.concatenate([tails[0].losses for tails in by_draw])
        order = np.argsort(-losses)
        versions = np.hstack([[tail.masses for tail in tails] for tails in by_draw]) / len(by_draw)
        pooled = (LossDistribution(losses[order], masses[order]) for masses in versions)
        return np.array([self.measure(tail, self.levels) for tail in pooled])

    def by_draw(self) -> tuple[Simulated, bool]:
        """Return the measure by draw and level, and whether line sampling was used."""
        sampler = self._sampler()

        def statistic(draw: ModelAtParameters, paths: Paths | Lines) -> np.ndarray:
            if isinstance(paths, Lines):
                return paths.value_at_risk(draw)[None]
            tails = sampler.tails(draw, paths, self.allowance)
            return np.array([self.measure(tail, self.levels) for tail in tails])

        def answer(draw: ModelAtParameters, paths: Paths) -> np.ndarray:
            return statistic(draw, paths)[0]

        size = self._size
        if self.points is None and self.days == 1 and self.thinned[0].copula.simulates_quickly:
            size = enough_points(self.thinned, answer, sampler.paths, size, self.rng)

        # If a single VaR needs more paths than the default, line sampling is cheaper. It knows
        # nothing of weights, so a corrected VaR gets about as many paths as the lines would cost.
        if size > self._size and sampler.band is not None:
            level = self._central_level
            guides = [self.thinned[k] for k in self.thinned.spread(_PILOT_DRAWS)]
            if self.allowance.is_applied:
                size = max(size // _PATHS_FOR_THE_COST_OF_LINES, 2 * self._size)
            elif suits_lines(sampler, guides, level, self.rng):
                line_count = max(size // _PATHS_PER_LINE, _FEWEST_LINES)
                shared = partial(Lines.of, sampler, guides[0], level, line_count)
                fresh: Callable = partial(sampler.paths, max(size // 4, DEFAULT_POINTS))
                return per_version(self.thinned, statistic, fresh, self.rng, to_share=shared), True
        return per_version(self.thinned, statistic, partial(sampler.paths, size), self.rng), False

    def _sampler(self) -> TailSampler:
        """Return an importance sampler for the losses over these days."""
        level = self._central_level
        sampler = TailSampler.aimed(
            self.portfolio, self.thinned, self.days, level, self.rng, self.outlook
        )
        is_one_quantile = self.measure is LossDistribution.value_at_risk and len(self.levels) == 1
        # Masses that are normalised over all the paths need paths that do not crowd at the VaR.
        is_normalised = self.outlook.given or (
            self.outlook.is_conditional and self.allowance.is_applied
        )
        if is_one_quantile and not is_normalised:
            return sampler.focused(self.thinned, level, self.rng)
        return sampler
