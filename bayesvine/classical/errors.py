"""Sandwich standard errors of a point estimate.

The estimate solves one estimating equation for each coordinate, and each equation is a sum over the
rows. Its covariance is inv(A) B inv(A)', where A, the bread, is the equations' Jacobian, and B is
the covariance of the sum of the rows' influences, under the sample's design. The allowance for
ranks follows Genest, Ghoudi and Rivest (1995).
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesvine.classical.parametrised import FixedFamilies, labelled
from bayesvine.classical.solutions import Solution
from bayesvine.design.sample_design import SampleDesign
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.quantiles import is_inside
from bayesvine.vines.edges import joined


def parameters_of(solution: Solution) -> pd.Series:
    """Return the copula's parameters, and then each parametric margin's under its variable."""
    names = solution.copula.structure.names
    of_copula = solution.copula.parameters(solution.x)
    of_margins = {
        (joined([names[j]]), name): value
        for j, margin in solution.parametric.items()
        for name, value in margin.params.items()
    }
    return labelled([*of_copula, *of_margins.values()], [*of_copula.index, *of_margins])


def sandwich_errors(solution: Solution, design: SampleDesign) -> np.ndarray:
    """Return the standard error of each parameter, in the order of `parameters_of`.

    Coordinates at a bound are taken as fixed there. A parameter that depends mostly on such
    coordinates gets NaN.
    """
    if not solution.size:
        return np.empty(0)
    margins = solution.parametric.values()
    origin = np.zeros(solution.size)
    inside = np.concatenate(
        [solution.copula.inside(solution.x), *(is_inside(m.x) for m in margins)]
    )
    bread = slopes_of(lambda step: _equations(solution.moved(step)), origin, 1e-3)
    errors = np.linalg.lstsq(bread.T[np.ix_(inside, inside)], _influence(solution)[inside])[0]
    rates = slopes_of(lambda step: parameters_of(solution.moved(step)).to_numpy(), origin)
    spread = design.standard_errors(rates[inside].T @ errors / design.weights)
    x = np.concatenate([solution.x, *(m.x for m in margins)])
    # Ease the bounded coordinates inwards. If that moves a parameter by more than its standard
    # error, then the bound determines it.
    eased = solution.moved(np.where(inside, 0, 3 * np.sign(x) - x))
    return np.where(spread > abs(parameters_of(eased) - parameters_of(solution)), spread, np.nan)


def _by_edge(solution: Solution) -> FixedFamilies | None:
    """Return the vine if each of its edges was estimated on its own, and otherwise None."""
    copula = solution.copula
    is_by_edge = solution.rule.method == "sequential" and solution.intervals is None
    return copula if is_by_edge and isinstance(copula, FixedFamilies) else None


def _equations(solution: Solution) -> np.ndarray:
    """Return the value of each estimating equation, summed over the rows."""
    if solution.rule.method == "mle":
        return solution.loglik()[1]
    vine = _by_edge(solution)
    at = solution.x, solution.scores, solution.weights
    of_copula = (
        vine.edge_gradients(*at) if vine else solution.copula.loglik(*at, solution.intervals)[1]
    )
    return np.concatenate(
        [of_copula, *(m.slopes[1] @ m.model.weights for m in solution.parametric.values())]
    )


def _influence(solution: Solution) -> np.ndarray:
    """Return each row's influence on each estimating equation, with shape (equations, rows).

    It is the row's own term, plus the row's effect on the other rows' terms through their ranks.
    That effect needs each equation's derivative in a rank. If the model is right, this can be
    replaced by minus the product of the equation and the log-likelihood's derivative in that rank.
    """
    copula = solution.copula
    x = solution.x
    scores = solution.scores
    vine = _by_edge(solution)
    n = scores.shape[1]
    intervals = solution.intervals
    by_cell = copula.loglik(x, scores, np.ones(n), intervals)[2]
    if vine:
        parts = [vine.edge_slopes(x, scores)]
    else:
        parts = [slopes_of(lambda x: copula.dependence(x).log_likelihood(scores, intervals), x)]
    parts = [part.reshape(-1, n) * solution.weights for part in parts]
    for j, margin in solution.parametric.items():
        of_copula = margin.gradient_by_row(by_cell[j]) * (solution.rule.method == "mle")
        parts.append(margin.slopes[1] * margin.model.weights + of_copula * solution.weights)
    equations = np.vstack(parts)

    influence = equations.copy()
    cells = scores[:, None] if intervals is None else intervals.ends
    for ends, slopes, margin in zip(
        cells, by_cell.reshape(cells.shape), solution.margins, strict=True
    ):
        in_ranks = (np.abs(ends) < MAX_SCORE).any(axis=0) * margin.model.weights
        for z, slope in zip(ends, slopes, strict=True) if margin.ranked else ():
            terms = equations * np.where(np.abs(z) < MAX_SCORE, slope, 0) / stats.norm.pdf(z)
            order = np.argsort(-z)
            # A row enters the empirical cdf at every end that is at or above its own value.
            reached = np.searchsorted(-z[order], -ends[-1], "right")
            above = np.pad(terms[:, order].cumsum(axis=1), ((0, 0), (1, 0)))[:, reached]
            centred = above - (terms @ special.ndtr(z))[:, None]
            influence -= centred * in_ranks / in_ranks.sum()
    return influence
