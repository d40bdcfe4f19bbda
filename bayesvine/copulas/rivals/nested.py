"""A nested Archimedean copula with known parameters, as a function of normal scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy import special

from bayesvine.copulas.rivals.generators import Tree, leaves, log_partial
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.normal import MAX_SCORE, clipped_scores
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.expression import Expr, jacobian
from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.walk.boxes import Box, is_value
from bayesvine.walk.steps import PartialPaths, Steps

# The range of scores that the root finder searches. Outside it, the conditional probabilities are
# lost to rounding.
_LOWEST = -12.0
_HIGHEST = 8.0
_MOST_STEPS = 100

_MOST_TERMS = 2**16  # a box's corners times its rows, in the formula for its probability
_LEAST_LEFT = 1e-8  # the least share of those terms' total size that must be left after they cancel


@cache
def _compiled(
    family: str, tree: Tree, taken: tuple[int, ...], plain: tuple[int, ...], gradient: bool
) -> Callable[..., np.ndarray]:
    """Return `log_partial` as a compiled function, with its gradient if asked.

    Its arguments are the scores of the variables `taken`, in which the cdf is differentiated; the
    scores of the variables `plain`, in which it is not; and then the parameters.
    """

    def formula(*inputs: Expr) -> list[Expr]:
        scores = dict(zip(taken + plain, inputs, strict=False))
        value = log_partial(family, tree, inputs[len(scores) :], scores, taken)
        return [value, *jacobian([value], inputs)[0]] if gradient else [value]

    return vectorize(formula)


def _solved(
    function: Callable[..., np.ndarray], target: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """Solve `function(z, *given) = target` for z, in each row.

    The function must be increasing in z, and should be nearly linear. The method is the secant
    method, safeguarded by bisection. Every draw of a VaR needs this, and SciPy's solver takes four
    times as long.
    """
    z = np.clip(target, _LOWEST, _HIGHEST)
    slope = np.full(len(target), 1.5)
    low = np.full(len(z), _LOWEST)
    high = np.full(len(z), _HIGHEST)
    roots = z.copy()
    rows = np.arange(len(z))  # those that have not converged
    miss = function(z, *given) - target
    for step in range(_MOST_STEPS):
        low = np.where(miss < 0, z, low)
        high = np.where(miss < 0, high, z)
        new = z - miss / slope
        # Bisect if the secant leaves the bracket, and on every eighth step to ensure progress.
        trusted = (new >= low) & (new <= high) & (step % 8 < 7)
        roots[rows] = new = np.where(trusted, new, (low + high) / 2)
        unfinished = np.flatnonzero((np.abs(miss) > 1e-5) & (high - low > 1e-7) & (new != z))
        if not len(unfinished):
            break
        rows, low, high = (array[unfinished] for array in (rows, low, high))
        previous_z = z[unfinished]
        previous_miss = miss[unfinished]
        z = new[unfinished]
        miss = function(z, *given[:, rows]) - target[rows]
        slope = np.clip((miss - previous_miss) / (z - previous_z), 1e-3, 1e6)
    return roots


@dataclass(frozen=True, eq=False)
class Nested(CopulaAtParameters):
    """A nested Archimedean copula. Scores are by variable and row.

    Attributes
    ----------
    choice : Rotated
        The family, rotated by 0 or 180 degrees. A rotation changes the sign of every score.
    tree : Tree
        The nesting.
    thetas : ndarray
        The parameter of each group, in the order of `groups(tree)`.
    """

    choice: Rotated
    tree: Tree
    thetas: np.ndarray

    @property
    def sign(self) -> int:
        """What the rotation multiplies every score by."""
        return self.choice.turn.sign_x

    def _partial(
        self,
        taken: Sequence[int],
        plain: Sequence[int],
        *scores: np.ndarray,
        gradient: bool = False,
    ) -> np.ndarray:
        """Evaluate the function of `_compiled` at these scores and this copula's parameters."""
        function = _compiled(
            self.choice.family.name, self.tree, tuple(taken), tuple(plain), gradient
        )
        return function(*scores, *self.thetas)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self._partial(range(len(scores)), (), *self.sign * scores)[0]

    def gradients(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's log-density, and its derivatives in the scores and the parameters."""
        d = len(scores)
        found = self._partial(range(d), (), *self.sign * scores, gradient=True)
        return found[0], self.sign * found[1 : d + 1], found[d + 1 :]

    def unrotated_cdf(self, scores: np.ndarray, among: Sequence[int]) -> np.ndarray:
        """Return the unrotated copula's joint cdf of the variables `among`."""
        return np.exp(self._partial((), among, *scores[list(among)])[0])

    def unrotated_log_partial(
        self, taken: Sequence[int], plain: Sequence[int], *scores: np.ndarray
    ) -> np.ndarray:
        """Return the log of the unrotated cdf of `taken` and `plain`, differentiated in `taken`."""
        return self._partial(taken, plain, *scores)[0]

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        steps = self.steps(())
        paths = PartialPaths(np.zeros(scores.shape[1], int))
        independent = np.empty(scores.shape)
        for j in steps.order:
            independent[j] = steps.cdf(j, scores[j], paths)
            paths.scores[j] = scores[j]
        return independent

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return self.steps(()).completed(PartialPaths(np.zeros(noise.shape[1], int)), noise)

    def steps(self, first: Sequence[int]) -> Steps:
        return _ArchimedeanSteps(self, first)


@dataclass(frozen=True, eq=False)
class _ArchimedeanSteps(Steps):
    """An Archimedean copula's steps. They can come in any order, so they start with `first`.

    A conditional cdf is a ratio of two derivatives of the joint cdf.
    """

    copula: Nested
    first: Sequence[int]

    @cached_property
    def order(self) -> Sequence[int]:
        return [*self.first, *(j for j in sorted(leaves(self.copula.tree)) if j not in self.first)]

    def cdf(self, j: int, scores: np.ndarray, paths: PartialPaths) -> np.ndarray:
        if not paths.scores:
            return scores
        function, given = self._unrotated_cdf(j, paths)
        return self.copula.sign * function(self.copula.sign * scores, *given)

    def inverse(self, j: int, rosenblatt_scores: np.ndarray, paths: PartialPaths) -> np.ndarray:
        if not paths.scores or not len(rosenblatt_scores):
            return rosenblatt_scores
        function, given = self._unrotated_cdf(j, paths)
        return self.copula.sign * _solved(function, self.copula.sign * rosenblatt_scores, given)

    def log_density(self, held: Sequence[int], paths: PartialPaths) -> np.ndarray | float:
        """Return the joint log-density of the variables `held`, since they are drawn first."""
        if len(held) < 2:
            return 0.0
        values = (self.copula.sign * paths.scores[j] for j in sorted(held))
        return self.copula.unrotated_log_partial(sorted(held), (), *values)

    def closed_form(self, box: Box) -> np.ndarray | None:
        """Return the log-probability by inclusion and exclusion over the box's corners.

        Return None if there are too many corners, or if cancellation would leave too few digits.
        """
        held = sorted(j for j, ends in box.items() if is_value(ends))
        intervals = sorted(box.keys() - held)
        rows = max(ends.shape[1] for ends in box.values())
        if 2 ** len(intervals) * rows > _MOST_TERMS:
            return None
        sign = self.copula.sign
        unrotated = {j: np.broadcast_to(sign * ends[::sign], (2, rows)) for j, ends in box.items()}
        sides = np.array(list(product((1, 0), repeat=len(intervals)))).T
        corners = np.array([unrotated[j][side] for j, side in zip(intervals, sides, strict=True)])
        values = [np.tile(unrotated[j][0], sides.shape[1]) for j in held]
        log_terms = self.copula.unrotated_log_partial(
            held, intervals, *values, *clipped_scores(corners).reshape(len(intervals), -1)
        ).reshape(-1, rows)
        largest = log_terms[0]  # at the upper corner
        terms = np.where((corners <= -MAX_SCORE).any(axis=0), 0, np.exp(log_terms - largest))
        totals = (-1.0) ** (1 - sides).sum(axis=0) @ terms
        if not (totals > _LEAST_LEFT * terms.sum(axis=0)).all():
            return None
        return largest + np.log(totals)

    def _unrotated_cdf(
        self, j: int, paths: PartialPaths
    ) -> tuple[Callable[..., np.ndarray], np.ndarray]:
        """Return a function for variable j's unrotated Rosenblatt score, and its later arguments.

        Its first argument is the score of j. The others are the log-density of the variables that
        have been drawn, and then their unrotated scores.
        """
        log_partial_of = self.copula.unrotated_log_partial
        known = sorted(paths.scores)
        others = [self.copula.sign * paths.scores[k] for k in known]

        def function(z: np.ndarray, log_density: np.ndarray, *others: np.ndarray) -> np.ndarray:
            log_p = log_partial_of(known, (j,), *others, z) - log_density
            return special.ndtri_exp(np.minimum(log_p, -1e-17))

        return function, np.array([log_partial_of(known, (), *others), *others])
