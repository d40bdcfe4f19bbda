"""All the margins of a table, as one differentiable map from latent coordinates to scores."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesvine.margins.base import MarginModel


class Margins:
    """Coordinates `eta` run through the columns in order."""

    def __init__(self, models: Sequence[MarginModel]) -> None:
        self.models = tuple(models)
        self.scores = np.stack([model.linearisation[0] for model in models])
        ends = np.cumsum([0, *(len(model.linearisation[1]) for model in models)]).tolist()
        self.size = ends[-1]
        self.blocks = [slice(*block) for block in pairwise(ends)]

    @cached_property
    def _linear(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Columns that are linear in eta; their coordinates and Jacobians, padded to one size."""
        sizes = [block.stop - block.start for block in self.blocks]
        columns = [j for j, model in enumerate(self.models) if model.linear and sizes[j]]
        width = max((sizes[j] for j in columns), default=0)
        coordinates = np.full((len(columns), width), self.size)  # padding points past the end
        slopes = np.zeros((len(columns), width, self.scores.shape[1]))
        for k, j in enumerate(columns):
            coordinates[k, : sizes[j]] = np.arange(self.size)[self.blocks[j]]
            slopes[k, : sizes[j]] = self.models[j].linearisation[1]
        return columns, coordinates, slopes

    @cached_property
    def _curved(self) -> list[tuple[int, MarginModel, slice]]:
        return [(j, m, self.blocks[j]) for j, m in enumerate(self.models) if not m.linear]

    def forward(self, eta: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """The scores, the margins' own log-density, its gradient, and a tape for `backward`."""
        scores, gradient, log_density = self.scores.copy(), -eta, 0.0
        columns, coordinates, slopes = self._linear
        if columns:
            latent = np.append(eta, 0.0)[coordinates]
            scores[columns] += (latent[:, None] @ slopes)[:, 0]
            log_density -= np.vdot(latent, latent) / 2
        tape = [scores[:0]]
        for j, model, block in self._curved:
            scores[j], jacobian, term, gradient[block] = model.transform(eta[block])
            log_density += term
            tape.append(jacobian)
        return scores, log_density, gradient, np.concatenate(tape)

    def backward(self, tape: np.ndarray, by_score: np.ndarray) -> np.ndarray:
        """From a gradient in the scores to one in eta."""
        gradient, start = np.zeros(self.size + 1), 0
        columns, coordinates, slopes = self._linear
        if columns:
            gradient[coordinates] = (slopes @ by_score[columns, :, None])[..., 0]
        for j, _, block in self._curved:
            stop = start + block.stop - block.start
            gradient[block], start = tape[start:stop] @ by_score[j], stop
        return gradient[:-1]

    def parameters(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """By name, arrays of shape (draws, columns), with NaN where a column lacks the name."""
        named: dict[str, np.ndarray] = {}
        for j, (model, block) in enumerate(zip(self.models, self.blocks, strict=True)):
            for name, draws in model.parameters(eta[:, block]).items():
                named.setdefault(name, np.full((len(eta), len(self.models)), np.nan))[:, j] = draws
        return named
