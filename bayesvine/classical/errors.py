"""Sandwich standard errors: each coordinate solves an equation that sums over the rows."""

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesvine.classical.parametrised import FixedFamilies, labelled
from bayesvine.classical.solutions import Solution
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.quantiles import is_inside
from bayesvine.vines.edges import joined


def parameters_of(solution: Solution) -> pd.Series:
    """The copula's, and then each parametric margin's under its variable's name."""
    names, own = solution.copula.structure.names, solution.copula.parameters(solution.x)
    more = {
        (joined([names[j]]), name): value
        for j, margin in solution.parametric.items()
        for name, value in margin.params.items()
    }
    return labelled([*own, *more.values()], [*own.index, *more])


def sandwich_errors(solution: Solution) -> np.ndarray:
    """Coordinates at a bound are held there, and a parameter that they pin gets NaN."""
    if not solution.size:
        return np.empty(0)
    margins, origin = solution.parametric.values(), np.zeros(solution.size)
    inside = np.concatenate(
        [solution.copula.inside(solution.x), *(is_inside(m.x) for m in margins)]
    )
    bread = slopes_of(lambda step: _summed(solution.moved(step)), origin, 1e-3)
    errors = np.linalg.lstsq(bread.T[np.ix_(inside, inside)], _influence(solution)[inside])[0]
    rates = slopes_of(lambda step: parameters_of(solution.moved(step)).to_numpy(), origin)
    spread = np.linalg.norm(rates[inside].T @ errors, axis=1)
    x = np.concatenate([solution.x, *(m.x for m in margins)])
    eased = solution.moved(np.where(inside, 0, 3 * np.sign(x) - x))  # a little off the bounds
    return np.where(spread > abs(parameters_of(eased) - parameters_of(solution)), spread, np.nan)


def _by_edge(solution: Solution) -> FixedFamilies | None:
    """The vine, if each of its edges was estimated on its own."""
    copula = solution.copula
    is_by_edge = solution.rule.method == "sequential" and solution.intervals is None
    return copula if is_by_edge and isinstance(copula, FixedFamilies) else None


def _summed(solution: Solution) -> np.ndarray:
    if solution.rule.method == "mle":
        return solution.loglik()[1]
    vine, at = _by_edge(solution), (solution.x, solution.scores, solution.weights)
    own = vine.edge_gradients(*at) if vine else solution.copula.loglik(*at, solution.intervals)[1]
    return np.concatenate([own, *(m.slopes[1].sum(axis=1) for m in solution.parametric.values())])


def _influence(solution: Solution) -> np.ndarray:
    """Each row's term in each equation, and what it does to the other rows' through the ranks.

    If the model is right, an equation's slope in a rank is minus its covariance with the
    likelihood's.
    """
    copula, x, scores, vine = solution.copula, solution.x, solution.scores, _by_edge(solution)
    n = scores.shape[1]
    intervals = solution.intervals
    by_cell = copula.loglik(x, scores, np.ones(n), intervals)[2]
    if vine:
        parts = [vine.edge_slopes(x, scores)]
    else:
        parts = [slopes_of(lambda x: copula.dependence(x).log_likelihood(scores, intervals), x)]
    for j, margin in solution.parametric.items():
        parts.append(margin.slopes[1] + margin.pulled(by_cell[j]) * (solution.rule.method == "mle"))
    equations = np.vstack([part.reshape(-1, n) for part in parts]) * solution.weights

    influence = equations.copy()
    cells = scores[:, None] if intervals is None else intervals.ends
    for ends, slopes, margin in zip(
        cells, by_cell.reshape(cells.shape), solution.margins, strict=True
    ):
        is_observed = (np.abs(ends) < MAX_SCORE).any(axis=0)
        for z, slope in zip(ends, slopes, strict=True) if margin.ranked else ():
            terms = equations * np.where(np.abs(z) < MAX_SCORE, slope, 0) / stats.norm.pdf(z)
            order = np.argsort(-z)
            reached = np.searchsorted(-z[order], -ends[-1], "right")  # the ends that each row moves
            above = np.pad(terms[:, order].cumsum(axis=1), ((0, 0), (1, 0)))[:, reached]
            centred = above - (terms @ special.ndtr(z))[:, None]
            influence -= centred * is_observed / is_observed.sum()
    return influence
