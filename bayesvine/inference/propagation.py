"""One draw of the sequential approximation: each edge in turn, given the draws below it."""

import numpy as np

from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import SIZE, most_constants, prepare
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.jumps import edge_gradient, load, run_edge

_LONGEST_PULL = 5.0  # in standard deviations; one Newton step is not to be trusted further


@jit
def propagate(
    table: np.ndarray,
    wiring: np.ndarray,
    work: np.ndarray,
    home: np.ndarray,
    scores: np.ndarray,
    chart: tuple,
    candidates: np.ndarray,
    gumbels: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Codes and whitened coordinates for every edge.

    `chart` holds Laplace fits made at the lower trees' modes, and each row of `candidates` is a
    sorted sample from their probabilities. On this draw's scores, one Newton step moves each
    candidate's mode and evidence; the change in evidence is its importance weight.
    """
    tables, variant, centres, roots, heights = chart
    state, place = load(table, wiring, work, home, scores, np.ones(scores.shape[1])), home.copy()
    codes, xi = np.empty(len(wiring), np.int64), noise.copy()
    width = noise.shape[1]
    constants = np.empty(most_constants(table))
    params = np.empty(width)
    slopes = np.empty((width, width))
    pull, chosen_pull, x = np.empty(width), np.zeros(width), np.empty(width)
    for e in range(len(wiring)):
        best, gain = -np.inf, 0.0
        for k, code in enumerate(candidates[e]):
            if k == 0 or code != candidates[e, k - 1]:
                size, centre, root = table[code, SIZE], centres[e, code], roots[e, code]
                fill(pull, pull[:0])
                gain = 0.0
                if size:
                    to_parameters(table[code], tables[variant[e], code], centre, params, slopes)
                    prepare(table[code], params, constants)
                    sums = edge_gradient(state, e, code, constants, place)
                    gain = sums[0] - heights[e, code]
                    for i in range(size):
                        by_x = -centre[i]
                        for m in range(size):
                            by_x += sums[1 + m] * slopes[m, i]
                        for j in range(i + 1):
                            pull[j] += by_x * root[i, j]
                        gain -= centre[i] * centre[i] / 2
                    for j in range(size):
                        step = min(max(pull[j], -_LONGEST_PULL), _LONGEST_PULL)
                        gain, pull[j] = gain + step * step / 2, step
            if k == 0 or gain + gumbels[e, k] > best:
                best, codes[e] = gain + gumbels[e, k], code
                fill(chosen_pull, pull)

        code = codes[e]
        for i in range(table[code, SIZE]):
            xi[e, i] += chosen_pull[i]
            x[i] = centres[e, code, i]
            for j in range(i + 1):
                x[i] += roots[e, code, i, j] * xi[e, j]
        if table[code, SIZE]:
            to_parameters(table[code], tables[variant[e], code], x, params, slopes)
            prepare(table[code], params, constants)
        run_edge(state, e, code, constants, place, np.int64(0))
    return codes, xi
