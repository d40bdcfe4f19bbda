"""All the margins of a table, as one differentiable map from latent coordinates to scores."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg

from bayesvine.margins.base import Curved, MarginModel
from bayesvine.numerics.jit import jit

_TIGHTEST = -0.95


def _blocks(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Margins:
    """The coordinates `eta` run through the columns in order.

    `weights` say how much each row counts in the copula, wherever a sampler does not say.
    """

    def __init__(self, models: Sequence[MarginModel]) -> None:
        self.models = tuple(models)
        self.scores = np.stack([model.linearisation[0] for model in models])
        self.weights = np.ones(self.scores.shape[1])
        self.blocks = _blocks(model.size for model in models)
        self.size = self.blocks[-1].stop
        self._slopes = np.concatenate([model.linearisation[1] for model in models])
        stretches, n = [model.stretches for model in models], self.scores.shape[1]
        self._stretches = np.ascontiguousarray(linalg.block_diag(*stretches))
        self._block_rows = np.array([n / len(blocks) for blocks in stretches for _ in blocks])
        curved = {j: model for j, model in enumerate(models) if isinstance(model, Curved)}
        # The column that each coordinate moves linearly, or -1.
        columns = [-1 if j in curved else j for j in range(len(models))]
        self._moves = np.repeat(columns, [model.size for model in models])
        tapes = _blocks(int(np.prod(model.tape_shape)) for model in curved.values())
        self._tape_size = tapes[-1].stop if tapes else 0
        self._curved = [
            (j, model, self.blocks[j], tape, model.tape_shape)
            for (j, model), tape in zip(curved.items(), tapes, strict=True)
        ]

    def forward(self, eta: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The scores, the margins' own term in the log posterior, and a tape for `backward`."""
        scores, tape = self.scores.copy(), np.empty(self._tape_size)
        log_density = _push(self._moves, self._slopes, eta, scores)
        log_density += _squeezing(self._stretches, self._block_rows, eta)[0]
        for j, model, block, part, shape in self._curved:
            scores[j], term = model.forward(eta[block], tape[part].reshape(shape))
            log_density += term
        return scores, log_density, tape

    def backward(
        self, eta: np.ndarray, tape: np.ndarray, by_score: np.ndarray, weight: float = 1.0
    ) -> np.ndarray:
        """The gradient of `by_score` dotted with the scores, plus `weight` times that term."""
        gradient = _pull(self._moves, self._slopes, by_score)
        gradient += weight * (_squeezing(self._stretches, self._block_rows, eta)[1] - eta)
        for j, model, block, part, shape in self._curved:
            gradient[block] = model.backward(
                eta[block], tape[part].reshape(shape), by_score[j], weight
            )
        return gradient

    def parameters(self, eta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """By name, arrays of shape (draws, columns), with NaN where a column lacks the name."""
        # Errors of first-stage estimates are drawn together: dependent columns err together.
        influence = np.concatenate([model.influence for model in self.models])
        variances, axes = np.linalg.eigh(influence @ influence.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = rng.standard_normal((len(eta), len(root))) @ root
        own = _blocks(len(model.influence) for model in self.models)

        named: dict[str, np.ndarray] = {}
        for j, model in enumerate(self.models):
            for name, draws in model.parameters(eta[:, self.blocks[j]], errors[:, own[j]]).items():
                named.setdefault(name, np.full((len(eta), len(self.models)), np.nan))[:, j] = draws
        return named


@jit
def _push(moves: np.ndarray, slopes: np.ndarray, eta: np.ndarray, scores: np.ndarray) -> float:
    log_prior = 0.0
    for k, j in enumerate(moves):
        if j >= 0:
            column, slope, amount = scores[j], slopes[k], eta[k]
            for t in range(len(column)):
                column[t] += amount * slope[t]
            log_prior -= amount * amount / 2
    return log_prior


@jit
def _pull(moves: np.ndarray, slopes: np.ndarray, by_score: np.ndarray) -> np.ndarray:
    gradient = np.zeros(len(moves))
    for k, j in enumerate(moves):
        if j >= 0:
            gradient[k] = np.dot(slopes[k], by_score[j])
    return gradient


@jit
def _squeezing(
    stretches: np.ndarray, rows: np.ndarray, eta: np.ndarray
) -> tuple[float, np.ndarray]:
    """The cost of squeezing ranks' scores that eta's normal law leaves out, and its gradient.

    Widening a block by a share r changes the log-density of its order statistics by log(1 + r) a
    row. The normal law has only the first two terms of that, so a copula that fits badly could
    gain by pressing all the scores together. The rest is tiny for an ordinary eta.
    """
    total, gradient = 0.0, np.zeros(len(eta))
    for k in range(len(rows)):
        r = np.dot(stretches[k], eta)
        if r < 0:
            at = max(r, _TIGHTEST)  # beyond, it goes on along its tangent
            slope = rows[k] * at * at / (1 + at)
            total += rows[k] * (np.log1p(at) - at + at * at / 2) + slope * (r - at)
            for i in range(len(eta)):
                gradient[i] += slope * stretches[k, i]
    return total, gradient
