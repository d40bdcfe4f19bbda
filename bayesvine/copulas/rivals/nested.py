"""A nested Archimedean copula with known parameters, as a function of normal scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from bayesvine.copulas.rivals.box_paths import ArchimedeanPaths
from bayesvine.copulas.rivals.generators import Tree, leaves, log_partial
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.expression import Expr, jacobian
from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.vines.boxes import Box
from bayesvine.vines.conditioning import Given, truncated

# The range of scores that the root finder searches. Outside it, the conditional probabilities are
# lost to rounding.
_LOWEST = -12.0
_HIGHEST = 8.0
_MOST_STEPS = 100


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
    def _sign(self) -> int:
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
        return self._partial(range(len(scores)), (), *self._sign * scores)[0]

    def gradients(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's log-density, and its derivatives in the scores and the parameters."""
        d = len(scores)
        found = self._partial(range(d), (), *self._sign * scores, gradient=True)
        return found[0], self._sign * found[1 : d + 1], found[d + 1 :]

    def unrotated_cdf(self, scores: np.ndarray, among: Sequence[int]) -> np.ndarray:
        """Return the unrotated copula's joint cdf of the variables `with_simulated_covariates`."""
        return np.exp(self._partial((), among, *scores[list(among)])[0])

    def unrotated_log_partial(
        self, taken: Sequence[int], plain: Sequence[int], *scores: np.ndarray
    ) -> np.ndarray:
        """Return the log of the unrotated cdf of `taken` and `plain`, differentiated in `taken`."""
        return self._partial(taken, plain, *scores)[0]

    def _conditional(self, j: int, known: Sequence[int]) -> Callable[..., np.ndarray]:
        """Return a function for the unrotated conditional score of j, given the variables `known`.

        Its arguments are the score of j, and then the results of `_given`.
        """

        def score(z: np.ndarray, log_density: np.ndarray, *others: np.ndarray) -> np.ndarray:
            log_p = self._partial(known, (j,), *others, z)[0] - log_density
            return special.ndtri_exp(np.minimum(log_p, -1e-17))

        return score

    def _given(self, known: Sequence[int], scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the log-density of the variables `known`, followed by their unrotated scores."""
        others = self._sign * scores[list(known)]
        return self._partial(known, (), *others)[0], *others

    def conditional_score(
        self, j: int, z: np.ndarray, known: Sequence[int], scores: np.ndarray
    ) -> np.ndarray:
        """Return the normal score of variable j's conditional cdf at z.

        It is conditional on the variables `known`, whose values are taken from `scores`.
        """
        if not known or np.isinf(z).all():
            return z
        return self._sign * self._conditional(j, known)(self._sign * z, *self._given(known, scores))

    def inverse_conditional_score(
        self, j: int, w: np.ndarray, known: Sequence[int], scores: np.ndarray
    ) -> np.ndarray:
        """Return the score of variable j at which `conditional_score` is w."""
        if not known or not len(w):
            return w
        given = np.array(self._given(known, scores))
        return self._sign * _solved(self._conditional(j, known), self._sign * w, given)

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        return np.array(
            [self.conditional_score(j, z, range(j), scores) for j, z in enumerate(scores)]
        )

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return self.given({}).scores(noise)

    def given(self, scores: Given) -> _Conditioned:
        if sum(low != high for low, high in scores.values()) > 1:
            raise ValueError("an Archimedean copula can be given any values, but only one interval")
        return _Conditioned(self, scores)

    def within(self, box: Box) -> ArchimedeanPaths:
        return ArchimedeanPaths(box, self)


@dataclass(frozen=True, eq=False)
class _Conditioned:
    """An exact sampler of an Archimedean copula, given any values and at most one interval.

    The variables can be drawn in any order. Those with a given value come first, and then the one
    with an interval, so no path needs a weight.
    """

    copula: Nested
    given: Given
    exact = True
    has_equal_weights = True

    def weighted(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.scores(noise), np.zeros(noise.shape[1])

    def scores(self, noise: np.ndarray) -> np.ndarray:
        first = sorted(self.given, key=lambda j: self.given[j][0] != self.given[j][1])
        order = first + [j for j in sorted(leaves(self.copula.tree)) if j not in first]
        scores = np.empty_like(noise)
        for k, j in enumerate(order):
            low, high = self.given.get(j, (-np.inf, np.inf))
            known = sorted(order[:k])
            w = noise[j]
            if j in self.given and low != high:
                ends = (
                    self.copula.conditional_score(j, np.full(len(w), z), known, scores)
                    for z in (low, high)
                )
                w = truncated(w, *ends)[0]
            if low == high:
                scores[j] = low
            else:
                drawn = self.copula.inverse_conditional_score(j, w, known, scores)
                scores[j] = np.clip(drawn, low, high)
        return scores

    def sample(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        return self.scores(rng.standard_normal((len(leaves(self.copula.tree)), n))), n
