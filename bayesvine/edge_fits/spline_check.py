"""A check on the normal approximation of a spline's posterior.

Under very strong dependence, most of the unit square has no data. The likelihood is then flat on
one side of the mode and drops steeply on the other, so no normal distribution describes it. The
approximation can still give the spline the highest evidence, although its draws fit badly.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.edge_fits.smoothing import ROUGHNESS
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.wiring import VineWiring

_PROBES = 6  # the number of draws that are tried


def with_splines_checked(
    fit: EdgeFit,
    wiring: VineWiring,
    scores: np.ndarray,
    weights: np.ndarray,
    intervals: Intervals | None,
) -> EdgeFit:
    """Return the fit, with a spline's evidence lowered if its draws fit worse than they should.

    If the approximation holds, a draw's log-likelihood is on average below the mode's by at most
    half the number of parameters. Any shortfall beyond twice that is taken off the evidence.
    """

    def loglik(code: int, x: np.ndarray) -> float:
        params = wiring.decoded(code, fit.prior.tables, x)[0]
        found = wiring.evaluate(np.array([code]), params[None], scores, weights, intervals)
        return np.nan_to_num(found.loglik, nan=-1e100, neginf=-1e100)

    heights = fit.heights.copy()
    for code in fit.prior.allowed:
        if wiring.choices[code].is_nonparametric:
            noise = np.random.default_rng(0).standard_normal((wiring.width, _PROBES))
            noise[ROUGHNESS] = 0
            steps = linalg.solve_triangular(fit.factors[code], noise, trans="T", lower=True)
            at_mode = loglik(code, fit.modes[code])
            fall = at_mode - np.mean([loglik(code, fit.modes[code] + step) for step in steps.T])
            heights[code] -= max(fall - wiring.choices[code].size, 0)
    return replace(fit, heights=heights)
