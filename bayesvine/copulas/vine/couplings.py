"""How the posterior mode of everything else moves when one edge changes its family."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import optimize, special

from bayesvine.model.joint import JointModel

if TYPE_CHECKING:
    from bayesvine.copulas.vine.block import VineBlock

PLAUSIBLE = 16.0  # log odds against an early edge's family, beyond which it is not examined
_WORTH_SHIFTING = 0.5  # the log-density that moving the mode must gain for some family
_NOTABLE = np.log(1e-3)  # and the log probability which that family must then have
_BEST_FEW = 6  # a small vine also examines each edge's best few families,
_HOPELESS = 150.0  # unless the log odds against them are this large
_LONG_STEP = 2.5  # in standard deviations; past it, one Newton step is not trusted


class Coupling(NamedTuple):
    """For each of an edge's `candidates`: how it shifts the mode, and its probability then."""

    edge: int
    candidates: np.ndarray
    shifts: np.ndarray
    log_probabilities: np.ndarray


def early_edges(model: JointModel) -> int:
    """Return how many edges the rest of the model can overturn: about two trees' worth."""
    return 2 * len(model.margins.blocks)


def couplings(vine: VineBlock, model: JointModel) -> list[Coupling]:
    """Return the early edges whose family moves the mode of the other edges or of the margins."""
    if len(vine.network.choices) == 1:
        return []
    dense, precision = model.precision
    root = np.linalg.cholesky(np.linalg.inv(precision))
    slope = model.loss(model.position(model.mode))[1]
    found = []
    for edge, guess in enumerate(vine.whitening.log_probabilities[: early_edges(model)]):
        among_best = guess >= max(np.sort(guess)[-_BEST_FEW:][0], -_HOPELESS)
        candidates = np.flatnonzero((guess > -PLAUSIBLE) | (among_best & vine.is_small(model)))
        shifts = np.zeros((len(candidates), len(slope)))
        gains = np.zeros(len(candidates))
        for k, candidate in enumerate(candidates):
            families = model.mode["family"].copy()
            families[edge] = candidate
            step, gains[k] = _response(model, families, root, slope[dense], vine.is_small(model))
            shifts[k, dense] = root @ step
        log_probabilities = special.log_softmax(guess[candidates] + gains)
        if ((gains > _WORTH_SHIFTING) & (log_probabilities > _NOTABLE)).any():
            found.append(Coupling(edge, candidates, shifts, log_probabilities))
    return found


def _response(
    model: JointModel, families: np.ndarray, root: np.ndarray, slope: np.ndarray, may_climb: bool
) -> tuple[np.ndarray, float]:
    """Return how far the mode moves under other families, in units of `root`, and what it gains.

    `slope` is what is left of the gradient at the mode under its own families, and is taken out.
    The answer is one Newton step, unless that is long and a climb is affordable.
    """
    dense = model.precision[0]

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        position = model.position(model.mode)
        position[dense] += root @ step
        value, gradient = model.loss(position, family=families)
        return value - slope @ root @ step, (gradient[dense] - slope) @ root

    origin = np.zeros(len(dense))
    before, gradient = loss(origin)
    if gradient @ gradient < _LONG_STEP**2 or not may_climb:
        return -gradient, gradient @ gradient / 2
    options = {"maxfun": 25, "gtol": 0.2}
    found = optimize.minimize(loss, origin, method="L-BFGS-B", jac=True, options=options)
    return found.x, before - found.fun
