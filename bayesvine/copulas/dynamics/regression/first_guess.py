"""A first guess at one edge's slopes and their uncertainty, by which they are whitened."""

from functools import cache

import numpy as np
from scipy import linalg, optimize

from bayesvine.copulas.dynamics.regression.slopes import Slopes
from bayesvine.families.dynamic import with_moving
from bayesvine.families.registry import resolve
from bayesvine.model.blocks import Rows
from bayesvine.numerics.quantiles import position_of
from bayesvine.vines.wiring import ONE_EDGE, VineWiring

_MOVING_GAUSSIAN = np.array([1])  # the index of the family's moving form in `_gaussian_edge`
_FURTHEST = 5.0  # the bound on a slope's coordinate, which is standard normal under the prior
_STRONGEST = 2.5  # the bound on arctanh(tau) at the covariates' means


@cache
def _gaussian_edge() -> VineWiring:
    return VineWiring(ONE_EDGE, with_moving([resolve("gaussian")]))


def gaussian_fit(slopes: Slopes, design: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode of one edge's slope coordinates x, and a square root of their covariance.

    The Gaussian family is used whatever the candidates are, because its tau can change sign. The
    result only centres and scales the coordinates, so this choice does not affect the posterior.
    The Fisher information is estimated by the outer product of the rows' gradients.
    """
    terms = design[slopes.is_present[0]]

    def evaluated(unknowns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood, its derivative in each row's shift, and the shifts' in x.

        The unknowns are the edge's level, and then x.
        """
        values, rates = slopes.at(unknowns[1:])
        edge = _gaussian_edge().evaluate(
            _MOVING_GAUSSIAN, unknowns[None, :1], *rows, gradient=True, shifts=values @ design
        )
        return edge.loglik, edge.by_shift[0], rates[:, None] * terms

    def loss(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        x = unknowns[1:]
        loglik, by_shift, shift_by_x = evaluated(unknowns)
        gradient = np.append(by_shift.sum(), shift_by_x @ by_shift - x)
        return (x @ x / 2 - loglik) / len(by_shift), -gradient / len(by_shift)

    start = [0.0, *(position_of(table, 0.0) for table in slopes.tables)]
    bounds = [(-_STRONGEST, _STRONGEST)] + [(-_FURTHEST, _FURTHEST)] * len(terms)
    mode = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    _, by_shift, shift_by_x = evaluated(mode)
    by_row = shift_by_x * by_shift
    precision = by_row @ by_row.T + np.eye(len(terms))
    return mode[1:], linalg.inv(linalg.cholesky(precision))
