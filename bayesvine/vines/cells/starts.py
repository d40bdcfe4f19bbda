"""Starting values for the latent scores of cells that are intervals."""

import numpy as np

from bayesvine.numerics.truncated_normal import quantile_and_log_mass

_SWEEPS = 40
_RIDGE = 1.0  # the weight, in rows, of an identity matrix that keeps the covariance invertible


def filled_in(ends: np.ndarray) -> np.ndarray:
    """Return a score inside each cell's interval, drawn under a Gaussian copula.

    The copula is fitted by stochastic EM. Each sweep draws the latent scores by Gibbs sampling, and
    then estimates their covariance matrix again.
    """
    rng = np.random.default_rng(0)
    d, _, n = ends.shape
    scores = ends[:, 0].copy()
    latent = {j: rows for j in range(d) if len(rows := np.flatnonzero(ends[j, 0] != ends[j, 1]))}
    precision = np.eye(d)
    for _ in range(_SWEEPS):
        for j, rows in latent.items():
            sd = precision[j, j] ** -0.5
            mean = scores[j, rows] - precision[j] @ scores[:, rows] * sd * sd
            low, high = (ends[j][:, rows] - mean) / sd
            drawn = mean + sd * quantile_and_log_mass(low, high, rng.random(len(rows)))[0]
            scores[j, rows] = np.clip(drawn, *ends[j][:, rows])
        precision = np.linalg.inv((scores @ scores.T + _RIDGE * np.eye(d)) / (n + _RIDGE))
    return scores
