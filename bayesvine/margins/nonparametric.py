"""Margins without a parametric law: known uniforms, ranks taken as known, and uncertain ranks."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.margins.base import Forecast, MarginBlock
from bayesvine.margins.empirical import Empirical
from bayesvine.margins.order_statistics import MODES, sorted_normal_modes, stretches
from bayesvine.numerics.dominance import unit_ranks
from bayesvine.numerics.normal import to_scores, to_uniforms

MODE_NAMES = tuple(f"rank_mode{k + 1}" for k in range(MODES))


class _StandardUniform(Forecast):
    def values(self, scores: np.ndarray) -> np.ndarray:
        return to_uniforms(scores)

    def moments(self, days: int) -> tuple[float, float]:
        return days / 2, days / 12

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        if ((values < 0) | (values > 1)).any():
            raise ValueError("the fit is on the uniform scale, so values must lie in [0, 1]")
        return to_scores(values), None


class Uniform(MarginBlock):
    spec = "uniform"
    treatment = "known"

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return to_scores(self.values), np.empty((0, len(self.values)))

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        return self.linearisation[0], self.linearisation[0]

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Forecast:
        return _StandardUniform()

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict:
        return {}


class Pseudo(MarginBlock):
    spec = "pseudo"
    treatment = "fixed"
    is_ranked = True
    approximation = "Ranks are taken as known, which makes intervals too narrow."

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return to_scores(unit_ranks(self.values)), np.empty((0, len(self.values)))

    @cached_property
    def _law(self) -> Empirical:
        n = len(self.values)
        return Empirical(np.sort(self.values), special.ndtri(np.arange(1, n + 1) / (n + 1)))

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Empirical:
        return self._law


class Ranks(MarginBlock):
    """The rank likelihood, with the unknown sorted scores cut down to their leading modes."""

    spec = "ranks"
    treatment = "latent ranks"
    is_ranked = True
    approximation = f"The rank likelihood is approximated by {MODES} latent modes a variable."
    needs_replicate = True

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        _, group, sizes = np.unique(self.values, return_inverse=True, return_counts=True)
        by_rank = np.vstack(sorted_normal_modes(len(self.values)))
        by_value = np.add.reduceat(by_rank, np.cumsum(sizes) - sizes, axis=1) / sizes  # ties
        return by_value[0, group], np.ascontiguousarray(by_value[1:, group])

    def held_fixed(self) -> Pseudo:
        return Pseudo(self.values)

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(MODE_NAMES, eta.T, strict=True))

    @property
    def stretches(self) -> np.ndarray:
        return stretches(len(self.values))

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.values)

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Empirical:
        if replicate is None:
            return Empirical(self._sorted, sorted_normal_modes(len(self.values))[0])
        return Empirical(self._sorted, latent_scores(params, replicate))


def latent_scores(params: Mapping[str, float], replicate: np.ndarray) -> np.ndarray:
    """All the sorted scores of a draw: its own leading modes, and the rest from a replicate.

    The modes suffice for dependence but not for an extreme quantile. Replicates come from the
    draw's vine, so that what they add is dependent across variables as the true errors are.
    """
    mean, basis = sorted_normal_modes(len(replicate))
    scores = np.sort(replicate)
    theirs = basis @ (scores - mean) / (basis * basis).sum(axis=1)
    return np.sort(scores + (np.array([params[name] for name in MODE_NAMES]) - theirs) @ basis)
