"""One draw of the sequential approximation: each edge in turn, given the draws below it."""

import numpy as np

from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import SIZE, most_constants, prepare
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.jumps import edge_gradient, load, run_edge

_LONGEST_STEP = 5.0  # in standard deviations; one Newton step is not to be trusted further


@jit
def propagate(
    table: np.ndarray,
    wiring: np.ndarray,
    work: np.ndarray,
    home: np.ndarray,
    scores: np.ndarray,
    fits: tuple,
    candidates: np.ndarray,
    gumbels: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a family and whitened coordinates for every edge.

    `fits` holds Laplace fits made at the lower trees' modes, and each row of `candidates` is a
    sorted sample from their probabilities. On this draw's scores, one Newton step moves each
    candidate's mode and evidence; the change in evidence is its importance weight.
    """
    tables, table_of_edge, centres, roots, heights = fits
    state = load(table, wiring, work, home, scores, np.ones(scores.shape[1]))
    place = home.copy()
    families = np.empty(len(wiring), np.int64)
    xi = noise.copy()
    width = noise.shape[1]
    constants = np.empty(most_constants(table))
    params = np.empty(width)
    slopes = np.empty((width, width))
    step = np.empty(width)
    chosen_step = np.zeros(width)
    x = np.empty(width)
    for e in range(len(wiring)):
        prior = table_of_edge[e]
        best = -np.inf
        gain = 0.0
        for k, family in enumerate(candidates[e]):
            if k == 0 or family != candidates[e, k - 1]:
                size, centre, root = table[family, SIZE], centres[e, family], roots[e, family]
                fill(step, step[:0])
                gain = 0.0
                if size:
                    to_parameters(table[family], tables[prior, family], centre, params, slopes)
                    prepare(table[family], params, constants)
                    sums = edge_gradient(state, e, family, constants, place)
                    gain = sums[0] - heights[e, family]
                    for i in range(size):
                        by_x = -centre[i]
                        for m in range(size):
                            by_x += sums[1 + m] * slopes[m, i]
                        for j in range(i + 1):
                            step[j] += by_x * root[i, j]
                        gain -= centre[i] * centre[i] / 2
                    for j in range(size):
                        along = min(max(step[j], -_LONGEST_STEP), _LONGEST_STEP)
                        gain += along * along / 2
                        step[j] = along
            if k == 0 or gain + gumbels[e, k] > best:
                best = gain + gumbels[e, k]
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
