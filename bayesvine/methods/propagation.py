"""One draw of the sequential approximation: each edge in turn, given the earlier trees' draws."""

import numpy as np

from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import SIZE, most_constants, prepare
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.jumps import edge_gradient, load, run_edge

_LONGEST_STEP = 5.0  # in standard deviations; a longer Newton step would be unreliable


@jit
def propagate(
    table: np.ndarray,
    connections: np.ndarray,
    work: np.ndarray,
    home: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    fits: tuple,
    candidates: np.ndarray,
    gumbels: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a family and whitened coordinates for every edge.

    `fits` holds a Laplace approximation of every family on every edge, made with the earlier trees
    at their modes. Each row of `candidates` is a sorted sample of one edge's families, from the
    probabilities that those approximations give.

    In this draw the earlier trees are not at their modes, so the edge has other arguments. One
    Newton step updates each candidate's mode and marginal likelihood for them. The change in
    marginal likelihood is the candidate's importance weight, and one candidate is resampled by the
    Gumbel-max method, using `gumbels`. Its coordinates are the updated mode plus `noise`.
    """
    tables, table_of_edge, centres, roots, mode_heights = fits
    state = load(table, connections, work, home, scores, weights)
    place = home.copy()
    families = np.empty(len(connections), np.int64)
    xi = noise.copy()
    width = noise.shape[1]
    constants = np.empty(most_constants(table))
    params = np.empty(width)
    slopes = np.empty((width, width))
    step = np.empty(width)
    chosen_step = np.zeros(width)
    x = np.empty(width)
    for e in range(len(connections)):
        prior = table_of_edge[e]
        best = -np.inf
        log_weight = 0.0
        for k, family in enumerate(candidates[e]):
            if k == 0 or family != candidates[e, k - 1]:
                size = table[family, SIZE]
                centre = centres[e, family]
                root = roots[e, family]
                fill(step, step[:0])  # sets it to zero
                log_weight = 0.0
                if size:
                    to_parameters(table[family], tables[prior, family], centre, params, slopes)
                    prepare(table[family], params, constants)
                    sums = edge_gradient(state, e, family, constants, place)
                    log_weight = sums[0] - mode_heights[e, family]
                    for i in range(size):
                        derivative = -centre[i]
                        for m in range(size):
                            derivative += sums[1 + m] * slopes[m, i]
                        for j in range(i + 1):
                            step[j] += derivative * root[i, j]
                        log_weight -= centre[i] * centre[i] / 2
                    for j in range(size):
                        clipped = min(max(step[j], -_LONGEST_STEP), _LONGEST_STEP)
                        log_weight += clipped * clipped / 2
                        step[j] = clipped
            if k == 0 or log_weight + gumbels[e, k] > best:
                best = log_weight + gumbels[e, k]
                families[e] = family
                fill(chosen_step, step)

        family = families[e]
        for i in range(table[family, SIZE]):
            xi[e, i] += chosen_step[i]
            x[i] = centres[e, family, i]
            for j in range(i + 1):
                x[i] += roots[e, family, i, j] * xi[e, j]
        if table[family, SIZE]:
            to_parameters(table[family], tables[prior, family], x, params, slopes)
            prepare(table[family], params, constants)
        run_edge(state, e, family, constants, place, np.int64(0))
    return families, xi
