"""Changing the family of one edge at a time, with the exact change in the vine's likelihood.

An edge's h-functions are the arguments of edges in later trees, which are its descendants. A change
to the edge must therefore evaluate its descendants again. Each slot that an edge writes has two
buffers. A proposal writes to the spare buffer, which becomes the current one if the proposal is
accepted.
"""

import numpy as np

from bayesvine.families.kernels import (
    FORWARD,
    OUT,
    SIGN_X,
    SIGN_Y,
    SIZE,
    SUMS,
    SWAP,
    VALUE,
    WEIGHT,
    X,
    Y,
    most_constants,
    prepare,
    tape_end,
    write_gradient,
)
from bayesvine.numerics.jit import aligned, fill, jit
from bayesvine.numerics.tracing.assembly import padded
from bayesvine.numerics.tracing.compiler import call

NO_EDGES = np.empty(0, np.int64)

SLACK = 3.0
"""How much the later trees are expected to change a proposal's log acceptance ratio.

The first stage of delayed acceptance passes every proposal whose own edge loses less than this.
"""


def workspace(
    connections: np.ndarray, d: int, n: int, moving: np.ndarray = NO_EDGES
) -> tuple[np.ndarray, np.ndarray]:
    """Return working memory for a vine on d variables and n rows, and the offsets into it.

    The offsets start with that of each slot's first buffer. Then comes one for each edge, which
    locates its shifts if it is among the `moving` edges. An offset is -1 if nothing is stored.
    """
    rows = padded(n)
    slots = d + 2 * len(connections)
    read = np.unique(connections[connections >= d])
    doubled = np.concatenate([read, slots + moving])
    home = np.full(slots + len(connections), -1, np.int64)
    home[:d] = (2 + np.arange(d)) * rows
    home[doubled] = (2 + d + 2 * np.arange(len(doubled))) * rows
    return aligned((2 + d + 2 * len(doubled)) * rows), home


def load_shifts(work: np.ndarray, home: np.ndarray, shifts: np.ndarray, edges: int) -> None:
    """Copy the moving edges' shifts of arctanh(tau) into the workspace.

    Each is stored with both signs, because a family that is rotated to negative dependence needs
    the negated shift.
    """
    starts = home[len(home) - edges :]
    for start, shift in zip(starts[starts >= 0], shifts, strict=True):
        both = work[start : start + 2 * padded(len(shift))].reshape(2, -1)
        both[:, len(shift) :] = 0.0
        both[:, : len(shift)] = shift, -shift


@jit
def load(
    table: np.ndarray,
    connections: np.ndarray,
    work: np.ndarray,
    home: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
) -> tuple:
    """Copy the weights and scores into a workspace, and return the `state` that `run_edge` takes.

    The workspace's first column receives unwanted outputs, and its second holds the weights.
    """
    d, n = scores.shape
    rows = padded(n)
    fill(work[:rows], scores[0, :0])
    fill(work[rows : 2 * rows], weights)
    for j in range(d):
        fill(work[home[j] :][:rows], scores[j])
    return table, connections, work, home, d, rows


@jit
def _columns(state: tuple, e: int, code: int, place: np.ndarray) -> np.ndarray:
    """Return the offsets of the columns that the loops of edge e use under the family `code`."""
    table, connections, _, home, d, rows = state
    swap = table[code, SWAP]
    shift = tape_end(table[code, SIZE])
    columns = np.zeros(shift + 2, np.int64)  # unwanted outputs go to the first column
    columns[X], columns[Y] = place[connections[e, swap]], place[connections[e, 1 - swap]]
    columns[WEIGHT] = rows
    columns[shift] = home[d + 2 * len(connections) + e] + rows * (
        table[code, SIGN_X] != table[code, SIGN_Y]
    )
    return columns


@jit
def edge_gradient(
    state: tuple, e: int, code: int, constants: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """Return one vector with an edge's own log-likelihood and then its gradient in the parameters.

    The edge must not be an independence copula.
    """
    table, _, work, _, _, rows = state
    sums = np.zeros(table[code, SUMS])
    call(table[code, FORWARD], constants, work, _columns(state, e, code, place), rows, sums)
    result = np.full(1 + table[code, SIZE], sums[0])
    write_gradient(table[code], constants, sums, result[1:])
    return result


@jit
def run_edge(
    state: tuple,
    e: int,
    code: int,
    constants: np.ndarray,
    place: np.ndarray,
    buffer: int | np.int64,
) -> float:
    """Evaluate one edge, and return its own log-likelihood.

    Its h-functions are written to the buffer numbered `buffer`, and `place` is updated with their
    offsets.
    """
    table, connections, work, home, d, rows = state
    if table[code, SIZE] == 0:
        place[d + 2 * e], place[d + 2 * e + 1] = place[connections[e, 1]], place[connections[e, 0]]
        return 0.0
    columns = _columns(state, e, code, place)
    swap = table[code, SWAP]
    sides = 0
    for side in range(2):
        slot = d + 2 * e + (side ^ swap)
        if home[slot] >= 0:
            columns[OUT + side] = place[slot] = home[slot] + buffer * rows
            sides += 1 << side
    loglik = np.zeros(1)
    call(table[code, VALUE + sides], constants, work, columns, rows, loglik)
    return loglik[0]


@jit
def sweep(
    table: np.ndarray,
    connections: np.ndarray,
    work: np.ndarray,
    home: np.ndarray,
    scores: np.ndarray,
    family_indices: np.ndarray,
    params: np.ndarray,
    new_codes: np.ndarray,
    new_params: np.ndarray,
    log_ratios: np.ndarray,
    log_uniforms: np.ndarray,
    weights: np.ndarray,
    slacks: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    """Propose a new family for each edge in `order`, and return which proposals were accepted.

    Each proposal is a Metropolis-Hastings step with delayed acceptance (Christen and Fox, 2005).
    The first stage uses only the edge's own likelihood, and rejects hopeless proposals before any
    descendant is evaluated. The second stage uses the whole vine's likelihood, and corrects for the
    first stage exactly.

    `log_ratios` holds each edge's log acceptance ratio without the likelihood. `log_uniforms` has
    the shape (edges, 2), with a column for each stage. The first stage shrinks its log ratio
    towards 0 by the edge's entry in `slacks`.
    """
    d = len(scores)
    edges = len(connections)
    state = load(table, connections, work, home, scores, weights)
    current = family_indices.copy()
    place = home.copy()
    constants = np.empty((edges + 1, most_constants(table)))  # the last row is for the proposal
    spare = np.ones(edges, np.int64)
    loglik = np.empty(edges)
    new_loglik = np.empty(edges)
    for e in range(edges):
        if table[current[e], SIZE]:
            prepare(table[current[e]], params[e], constants[e])
        loglik[e] = run_edge(state, e, current[e], constants[e], place, 1 - spare[e])

    accepted = np.zeros(edges, np.bool_)
    for turn in range(edges):
        e = int(order[turn])
        code = new_codes[e]
        if code == current[e]:
            continue
        trial_place = place.copy()
        if table[code, SIZE]:
            prepare(table[code], new_params[e], constants[edges])
        new_loglik[e] = run_edge(state, e, code, constants[edges], trial_place, spare[e])
        log_odds = log_ratios[e] + new_loglik[e] - loglik[e]
        # Detailed balance needs the first stage's log ratio to be an odd function of `log_odds`.
        first_stage = log_odds - min(max(log_odds, -slacks[e]), slacks[e])
        if not log_uniforms[e, 0] < first_stage:
            continue
        changed = np.zeros(d + 2 * edges, np.bool_)
        changed[d + 2 * e] = changed[d + 2 * e + 1] = True
        rerun = [e]
        for f in range(e + 1, edges):
            first, second = changed[connections[f, 0]], changed[connections[f, 1]]
            if first or second:
                dependent = table[current[f], SIZE] > 0
                changed[d + 2 * f], changed[d + 2 * f + 1] = second or dependent, first or dependent
                new_loglik[f] = run_edge(state, f, current[f], constants[f], trial_place, spare[f])
                log_odds += new_loglik[f] - loglik[f]
                rerun.append(f)
        if log_uniforms[e, 1] < log_odds - first_stage:
            accepted[e] = True
            current[e] = code
            place = trial_place
            fill(constants[e], constants[edges])
            for f in rerun:
                loglik[f] = new_loglik[f]
                spare[f] = 1 - spare[f]
    return accepted
