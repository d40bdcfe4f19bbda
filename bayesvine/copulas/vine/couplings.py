"""How the posterior mode of everything else moves when one edge changes its family."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import optimize, special

from bayesvine.model.joint import JointModel
from bayesvine.numerics.differences import separable_groups
from bayesvine.numerics.threads import in_parallel

if TYPE_CHECKING:
    from bayesvine.copulas.vine.block import VineBlock

PLAUSIBLE = 16.0  # log odds against an early edge's family, beyond which it is not examined
# A jump with a shift costs a whole likelihood, so a large vine must gain more by it than a small.
_WORTH_SHIFTING = {True: 0.5, False: 1.5}  # the log-density that it must gain for some family,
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
    slope = model.loss(model.position(model.mode))[1][dense]
    guesses = vine.whitening.log_probabilities[: early_edges(model)]
    is_small = vine.is_small(model)
    candidates = [_worth_examining(guess, is_small) for guess in guesses]
    changes = _gradient_changes(vine, model, candidates, slope)

    found = []
    for edge, (guess, own, change) in enumerate(zip(guesses, candidates, changes, strict=True)):
        steps = -change @ root  # one Newton step each, in standard deviations
        gains = np.square(steps).sum(axis=1) / 2
        for k in np.flatnonzero(is_small & (2 * gains > _LONG_STEP**2)):
            steps[k], gains[k] = _climbed(model, _with(model, {edge: own[k]}), root, slope)
        log_probabilities = special.log_softmax(guess[own] + gains)
        if ((gains > _WORTH_SHIFTING[is_small]) & (log_probabilities > _NOTABLE)).any():
            shifts = np.zeros((len(own), len(model.trust)))
            shifts[:, dense] = steps @ root.T
            found.append(Coupling(edge, own, shifts, log_probabilities))
    return found


def _worth_examining(guess: np.ndarray, is_small: bool) -> np.ndarray:
    among_best = guess >= max(np.sort(guess)[-_BEST_FEW:][0], -_HOPELESS)
    return np.flatnonzero((guess > -PLAUSIBLE) | (among_best & is_small))


def _with(model: JointModel, changes: Mapping[int, int]) -> np.ndarray:
    families = model.mode["family"].copy()
    families[list(changes)] = list(changes.values())
    return families


def _gradient_changes(
    vine: VineBlock, model: JointModel, candidates: list[np.ndarray], slope: np.ndarray
) -> list[np.ndarray]:
    """Return, by edge and candidate, how that family changes the gradient `slope` at the mode.

    Edges that reach no coordinate in common are changed together.
    """
    dense = model.precision[0]
    firsts = model.slices["xi"].start + vine.network.width * np.arange(len(candidates))
    reach = model.interactions[np.ix_(firsts, dense)]
    changes = [np.zeros((len(own), len(dense))) for own in candidates]
    others = [np.flatnonzero(own != model.mode["family"][e]) for e, own in enumerate(candidates)]
    trials = [
        {edge: others[edge][k] for edge in group if k < len(others[edge])}
        for group in separable_groups(reach)
        for k in range(max(len(others[edge]) for edge in group))
    ]

    def examine(trial: dict[int, int]) -> None:
        families = _with(model, {edge: candidates[edge][k] for edge, k in trial.items()})
        gradient = model.loss(model.position(model.mode), family=families)[1][dense]
        for edge, k in trial.items():
            changes[edge][k] = reach[edge] * (gradient - slope)

    in_parallel(examine, trials)
    return changes


def _climbed(
    model: JointModel, families: np.ndarray, root: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return how far the mode moves under other families, in units of `root`, and what it gains.

    `slope` is what is left of the gradient at the mode under its own families, and is taken out.
    """
    dense = model.precision[0]

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        position = model.position(model.mode)
        position[dense] += root @ step
        value, gradient = model.loss(position, family=families)
        return value - slope @ root @ step, (gradient[dense] - slope) @ root

    origin = np.zeros(len(dense))
    options = {"maxfun": 25, "gtol": 0.2}
    found = optimize.minimize(loss, origin, method="L-BFGS-B", jac=True, options=options)
    return found.x, loss(origin)[0] - found.fun
