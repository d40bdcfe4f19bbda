"""Optimal portfolios for known inputs, by Clarabel and HiGHS. A failure gives NaN."""

import clarabel
import numpy as np
from scipy import optimize, sparse

from bayesvine.risk.constraints import Constraints

_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


class _Quadratic:
    """Minimises x' P x, given equalities and then inequalities whose right sides may change."""

    def __init__(self, square: np.ndarray, equal: np.ndarray, at_most: np.ndarray) -> None:
        scale = square.diagonal()[square.diagonal() > 0].min()
        self._matrices = (
            sparse.csc_array(np.triu(square) / scale),
            sparse.csc_array(np.vstack([equal, at_most])),
        )
        self._cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(at_most))]
        self._solver: clarabel.DefaultSolver | None = None
        self._size = len(square)

    def solve(self, sides: np.ndarray) -> np.ndarray:
        if self._solver is None:
            self._solver = self._made(sides)
        else:
            self._solver.update(b=sides)
        solution = self._solver.solve()
        if solution.status not in _SOLVED:  # long steps can cycle, about once in 1,000 programs
            solution = self._made(sides, longest_step=0.8).solve()
        return np.array(solution.x) if solution.status in _SOLVED else np.full(self._size, np.nan)

    def _made(self, sides: np.ndarray, longest_step: float = 0.99) -> clarabel.DefaultSolver:
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.max_step_fraction = longest_step
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        # "Almost solved" then means Clarabel's usual tolerance.
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-8
        settings.reduced_tol_feas = 1e-8
        square, rows = self._matrices
        return clarabel.DefaultSolver(
            square, np.zeros(self._size), rows, sides, self._cones, settings
        )


def least_variance(covariance: np.ndarray, limits: Constraints) -> np.ndarray:
    program = _Quadratic(covariance, np.ones((1, len(covariance))), limits.matrix)
    return limits.tidied(program.solve(np.r_[1, limits.limits]))


def reaching(
    mean: np.ndarray, covariance: np.ndarray, limits: Constraints, targets: np.ndarray
) -> np.ndarray:
    """For each target, the least variance among portfolios with at least that mean."""
    unit = np.abs(mean).max() or 1.0
    program = _Quadratic(
        covariance, np.ones((1, len(mean))), np.vstack([limits.matrix, -mean / unit])
    )
    return np.array(
        [limits.tidied(program.solve(np.r_[1, limits.limits, -t / unit])) for t in targets]
    )


def best_sharpe(excess: np.ndarray, covariance: np.ndarray, limits: Constraints) -> np.ndarray:
    """Scale the weights so that the excess return is 1; the scale is the last variable."""
    d = len(excess)
    equal = np.array([np.r_[excess / (np.abs(excess).max() or 1.0), 0], np.r_[np.ones(d), -1]])
    at_most = np.vstack([np.c_[limits.matrix, -limits.limits], -np.eye(d + 1)[-1]])
    scaled = _Quadratic(np.pad(covariance, (0, 1)), equal, at_most).solve(
        np.r_[1, 0, np.zeros(len(at_most))]
    )
    bounded = scaled[-1] > 1e-7 * np.abs(scaled).max()
    return limits.tidied(scaled[:-1] / scaled[-1] if bounded else scaled[:-1] * np.nan)


def least_cvar(
    returns: np.ndarray, masses: np.ndarray, level: float, limits: Constraints
) -> np.ndarray:
    """The dual of Rockafellar and Uryasev's program, which has a row an asset, not a scenario.

    `returns` is (assets, scenarios). The weights are the multipliers of those rows.
    """
    (d, paths), count = returns.shape, len(limits.limits)
    rows = np.block(
        [
            [-returns / returns.std(), limits.matrix.T, -np.ones((d, 1))],
            [np.ones((1, paths)), np.zeros((1, count + 1))],
        ]
    )
    ends = np.c_[
        np.r_[np.zeros(paths + count), -np.inf],
        np.r_[masses / (1 - level), np.full(count + 1, np.inf)],
    ]
    cost = np.r_[np.zeros(paths), limits.limits, -1]
    found = optimize.linprog(
        cost, A_eq=rows, b_eq=np.r_[np.zeros(d), 1], bounds=ends, method="highs"
    )
    return limits.tidied(found.eqlin.marginals[:d] if found.success else np.full(d, np.nan))


def frontier(
    mean: np.ndarray, covariance: np.ndarray, limits: Constraints, points: int
) -> np.ndarray:
    """Evenly spaced in the mean, from the least variance to the greatest mean within the limits.

    If the limits allow any mean, it ends at the greatest mean of an asset.
    """
    safest = least_variance(covariance, limits)
    boldest = limits.extreme(mean / (np.abs(mean).max() or 1.0))
    low, high = mean @ safest, mean.max() if boldest is None else mean @ boldest
    if not high - low > 1e-6 * np.abs(mean).max():
        return np.tile(safest, (points, 1))
    # The last target stops just short, because a solver needs some room.
    targets = low + (high - low) * np.minimum(np.linspace(0, 1, points)[1:], 1 - 1e-7)
    weights = np.vstack([safest, reaching(mean, covariance, limits, targets)])
    if (
        boldest is not None and np.isnan(weights[-1]).any()
    ):  # too little room: one portfolio is left
        weights[-1] = limits.tidied(boldest)
    return weights
