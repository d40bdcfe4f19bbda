"""All the margins of a table, as one differentiable map from latent coordinates to scores."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg

from bayesvine.margins.base import MarginBlock, NonlinearMargin
from bayesvine.numerics.jit import jit

_TIGHTEST = -0.95


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Margins:
    """The margin blocks of a model. Their coordinates `eta` run through the columns in order."""

    def __init__(self, blocks: Sequence[MarginBlock]) -> None:
        self.blocks = tuple(blocks)
        self.scores = np.stack([model.linearisation[0] for model in blocks])
        self._places = consecutive_slices(model.size for model in blocks)
        self.size = self._places[-1].stop
        self._slopes = np.concatenate([model.linearisation[1] for model in blocks])
        stretches, n = [model.stretches for model in blocks], self.scores.shape[1]
        self._stretches = np.ascontiguousarray(linalg.block_diag(*stretches))
        self._block_rows = np.array([n / len(own) for own in stretches for _ in own])
        nonlinear = {
            j: model for j, model in enumerate(blocks) if isinstance(model, NonlinearMargin)
        }
        # The column that each coordinate moves linearly, or -1.
        columns = [-1 if j in nonlinear else j for j in range(len(blocks))]
        self._moves = np.repeat(columns, [model.size for model in blocks])
        tapes = consecutive_slices(int(np.prod(model.tape_shape)) for model in nonlinear.values())
        self._tape_size = tapes[-1].stop if tapes else 0
        self._nonlinear = [
            (j, model, self._places[j], tape, model.tape_shape)
            for (j, model), tape in zip(nonlinear.items(), tapes, strict=True)
        ]

    def forward(
        self, eta: np.ndarray, at_zero: np.ndarray | None = None
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Return the scores, the margins' term in the log posterior, and a tape for `backward`.

        `at_zero` replaces the scores from which the linear margins start.
        """
        tape = np.empty(self._tape_size)
        scores = self.scores if at_zero is None else at_zero
        if not self.size:
            return scores, 0.0, tape
        scores = scores.copy()
        log_density = _push(self._moves, self._slopes, eta, scores)
        log_density += _squeezing(self._stretches, self._block_rows, eta)[0]
        for j, model, block, part, shape in self._nonlinear:
            scores[j], term = model.forward(eta[block], tape[part].reshape(shape))
            log_density += term
        return scores, log_density, tape

    def backward(self, eta: np.ndarray, tape: np.ndarray, by_score: np.ndarray) -> np.ndarray:
        """The gradient of `by_score` dotted with the scores, plus that term."""
        if not self.size:
            return eta
        gradient = _pull(self._moves, self._slopes, by_score)
        gradient += _squeezing(self._stretches, self._block_rows, eta)[1] - eta
        for j, model, block, part, shape in self._nonlinear:
            gradient[block] = model.backward(eta[block], tape[part].reshape(shape), by_score[j])
        return gradient

    def parameters(self, eta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """By name, arrays of shape (draws, columns), with NaN where a column lacks the name."""
        # Errors of first-stage estimates are drawn together: dependent columns err together.
        influence = np.concatenate([model.influence for model in self.blocks])
        variances, axes = np.linalg.eigh(influence @ influence.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = rng.standard_normal((len(eta), len(root))) @ root
        own = consecutive_slices(len(model.influence) for model in self.blocks)

        return by_name(
            [
                model.parameters(eta[:, self._places[j]], errors[:, own[j]])
                for j, model in enumerate(self.blocks)
            ]
        )

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict | None:
        """Return the same from the prior, or None unless every margin has a law."""
        drawn = [model.prior_parameters(draws, rng) for model in self.blocks]
        with_law = [params for params in drawn if params is not None]
        return by_name(with_law) if len(with_law) == len(drawn) else None


def by_name(columns: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Gather each column's draws into arrays of shape (draws, columns), padded with NaN."""
    named: dict[str, np.ndarray] = {}
    for j, params in enumerate(columns):
        for name, draws in params.items():
            named.setdefault(name, np.full((len(draws), len(columns)), np.nan))[:, j] = draws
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
    """Return a correction to the normal prior of ranks' latent scores, and its gradient.

    Widening a block of scores by a share r changes the log-density of its order statistics by
    log(1 + r) a row. The normal prior has only the first two terms of that series, which makes it
    too cheap to squeeze many scores into a narrow range. With the remaining terms, a badly fitting
    copula cannot collapse the scores. They are tiny for an ordinary eta.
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
