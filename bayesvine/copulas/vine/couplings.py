"""Finds the edges whose family is coupled to the rest of the model.

An edge is *coupled* if changing its family moves the posterior mode of the margins or of the other
edges. A jump to another family then seldom succeeds unless it shifts those too. This module
measures the shifts, and `mode_jumps` makes the jumps.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesvine.copulas.vine.whitened import WhitenedVine
from bayesvine.model.joint import JointModel
from bayesvine.numerics.differences import separable_groups
from bayesvine.numerics.threads import in_parallel

PLAUSIBLE = 16.0  # the log odds against an early edge's family, beyond which it is not examined

# An edge is coupled if, for some family, the shift gains this much log-density and leaves the
# family with a notable probability. A jump with a shift costs a whole likelihood, so a large vine
# must gain more by it than a small one.
_LEAST_GAIN_IF_SMALL = 0.5
_LEAST_GAIN_IF_LARGE = 1.5
_NOTABLE = np.log(1e-3)

# A small vine also examines each edge's best few families, unless the log odds are hopeless.
_BEST_FEW = 6
_HOPELESS = 150.0

_LONG_STEP = 2.5  # in standard deviations; a longer Newton step is replaced by a search


class Coupling(NamedTuple):
    """How the mode depends on the family of one edge.

    Attributes
    ----------
    edge : int
        The edge's index.
    candidates : ndarray
        The indices of the families that were examined.
    shifts : ndarray
        For each of them, how far the mode's position moves.
    log_probabilities : ndarray
        Their approximate log posterior probabilities, once the mode has moved.
    """

    edge: int
    candidates: np.ndarray
    shifts: np.ndarray
    log_probabilities: np.ndarray


def early_edges(model: JointModel) -> int:
    """Return the number of edges, about two trees' worth, that count as early.

    Later trees depend on these edges, and so can overturn the family that each favours alone.
    """
    return 2 * len(model.margins.blocks)


def couplings(vine: WhitenedVine, model: JointModel) -> list[Coupling]:
    """Return the early edges whose family moves the mode of the other edges or of the margins."""
    if len(vine.wiring.choices) == 1:
        return []
    dense, precision = model.precision
    root = np.linalg.cholesky(np.linalg.inv(precision))
    slope = model.loss(model.position(model.mode))[1][dense]
    guesses = vine.whitening.log_probabilities[: early_edges(model)]
    is_small = vine.is_small(model)
    least_gain = _LEAST_GAIN_IF_SMALL if is_small else _LEAST_GAIN_IF_LARGE
    candidates = [_worth_examining(guess, is_small) for guess in guesses]
    changes = _gradient_changes(vine, model, candidates, slope)

    found = []
    for edge, (guess, examined, change) in enumerate(
        zip(guesses, candidates, changes, strict=True)
    ):
        steps = -change @ root  # one Newton step each, in standard deviations
        gains = np.square(steps).sum(axis=1) / 2
        for k in np.flatnonzero(is_small & (2 * gains > _LONG_STEP**2)):
            families = _changed_families(model, {edge: examined[k]})
            steps[k], gains[k] = _climbed(model, families, root, slope)
        log_probabilities = special.log_softmax(guess[examined] + gains)
        if ((gains > least_gain) & (log_probabilities > _NOTABLE)).any():
            shifts = np.zeros((len(examined), len(model.trust)))
            shifts[:, dense] = steps @ root.T
            found.append(Coupling(edge, examined, shifts, log_probabilities))
    return found


def _worth_examining(guess: np.ndarray, is_small: bool) -> np.ndarray:
    """Return the indices of the families to examine, from a guess at their log probabilities."""
    among_best = guess >= max(np.sort(guess)[-_BEST_FEW:][0], -_HOPELESS)
    return np.flatnonzero((guess > -PLAUSIBLE) | (among_best & is_small))


def _changed_families(model: JointModel, changes: Mapping[int, int]) -> np.ndarray:
    """Return the mode's families, with those of some edges changed."""
    families = model.mode["family"].copy()
    families[list(changes)] = list(changes.values())
    return families


def _gradient_changes(
    vine: WhitenedVine, model: JointModel, candidates: list[np.ndarray], slope: np.ndarray
) -> list[np.ndarray]:
    """Return how each candidate family of each edge changes the gradient at the mode.

    `slope` is the gradient under the mode's own families. Edges that affect no coordinate in common
    are changed together, to save evaluations.
    """
    dense = model.precision[0]
    firsts = model.slices["xi"].start + vine.wiring.width * np.arange(len(candidates))
    reach = model.interactions(firsts, dense)
    changes = [np.zeros((len(examined), len(dense))) for examined in candidates]
    others = [
        np.flatnonzero(examined != model.mode["family"][e]) for e, examined in enumerate(candidates)
    ]
    trials = [
        {edge: others[edge][k] for edge in group if k < len(others[edge])}
        for group in separable_groups(reach)
        for k in range(max(len(others[edge]) for edge in group))
    ]

    def examine(trial: dict[int, int]) -> None:
        families = _changed_families(
            model, {edge: candidates[edge][k] for edge, k in trial.items()}
        )
        gradient = model.loss(model.position(model.mode), family=families)[1][dense]
        for edge, k in trial.items():
            changes[edge][k] = reach[edge] * (gradient - slope)

    in_parallel(examine, trials)
    return changes


def _climbed(
    model: JointModel, families: np.ndarray, root: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return how far the mode moves under other families, and the log-density that this gains.

    The move is in the whitened units of `root`. The search for the mode stopped short of a zero
    gradient, so the remaining gradient `slope` is subtracted.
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
