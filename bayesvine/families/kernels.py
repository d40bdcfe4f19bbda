"""Each family's compiled loops over rows, and the tables through which Numba code calls them.

A family's `_terms` is traced into an expression graph, differentiated, and compiled into loops. A
kernel table is an integer array with one row for each candidate family and rotation. That row,
called a kernel, holds the addresses of the loops and the sizes that they need. Numba code can
therefore call any family by its row number, without being compiled again.

Each loop reads and writes columns of a work array, which the constants below number. The caller
exchanges the columns `X` and `Y` if the rotation requires it, and the loop changes their signs. The
"adjoint" of a quantity is the derivative of the total log-likelihood with respect to it. A "shift"
is an amount that is added to a parameter, and that differs from row to row.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from bayesvine.families.base import Family, Terms
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.cache import digest
from bayesvine.numerics.jit import fill, jit
from bayesvine.numerics.normal import MAX_SCORE, clip_score
from bayesvine.numerics.tracing.assembly import DOUBLE, TABLE, Loop, Precision
from bayesvine.numerics.tracing.compiler import (
    Library,
    call,
    compile_library,
    compile_map,
    remembered_library,
)
from bayesvine.numerics.tracing.expression import (
    ZERO,
    Expr,
    column,
    derivative,
    jacobian,
    lookup,
    lookups_in,
    maximum,
    scalar,
    where,
)

# The entries of a kernel. SIZE is the number of parameters, which is 0 for independence, and SHIFTS
# is how many of them have a shift. SWAP, SIGN_X and SIGN_Y give the rotation. FROM_COORDINATES and
# PREPARE are addresses of functions. CONSTANTS is the length of the array that `prepare` fills.
SIZE, SHIFTS, SWAP, SIGN_X, SIGN_Y, FROM_COORDINATES, PREPARE, CONSTANTS = range(8)
# SUMS is the length of a loop's `sums`. FILL_TABLE and PULL_BACK are addresses for a family with a
# lookup `Table`, and otherwise 0. The addresses of the loops start at LOOPS.
SUMS, FILL_TABLE, PULL_BACK, LOOPS = range(8, 12)

# The entries for the likelihood's loops: the value alone, and the two passes of the gradient. Add 1
# for the loop that also gives the h-function of y given x, 2 for x given y, or 3 for both.
VALUE, FORWARD, BACKWARD = LOOPS, LOOPS + 4, LOOPS + 8
# The columns of those loops. TOTAL accumulates each row's log-density. OUT and OUT_ADJOINT each
# start a pair of columns, one for each h-function. The tape holds the derivatives that the forward
# pass saves for the backward pass. After it come each shift and its adjoint.
X, Y, X_ADJOINT, Y_ADJOINT, TOTAL, WEIGHT, OUT, OUT_ADJOINT, TAPE = 0, 1, 2, 3, 4, 5, 6, 8, 10

# The entries for the loops that evaluate an h-function, start its inversion, and refine that
# inversion by one step. Add 1 to exchange the roles of x and y.
CONDITION, START, REFINE = LOOPS, LOOPS + 2, LOOPS + 4
# The columns of those loops. An inversion keeps its bracket in LOW and HIGH, and its last absolute
# error in MISS. The shifts start at SHIFT.
GIVEN, SOURCE, RESULT, LOW, HIGH, MISS, SHIFT = range(7)

Tracer: TypeAlias = Callable[[Family, tuple[int, ...]], list[Loop]]

_SIGN_X, _SIGN_Y = scalar(0), scalar(1)
# An inversion ends with one Newton step from within this error, which leaves about its square.
_CLOSE = 1e-7


@register_jitable
def tape_end(size: int) -> int:
    """Return the first column after the tape, for a family with `size` parameters.

    Each of the two h-functions has a derivative in both scores and in every parameter.
    """
    return TAPE + 2 * (2 + size)


def _parameters(family: Family, shift_columns: Mapping[int, int]) -> list[Expr]:
    """Return the parameters as expressions, each plus its shift if it has one.

    A parameter without a shift stays a scalar, so terms in it are computed once for all rows.
    """
    return [
        scalar(2 + k) + (column(shift_columns[k]) if k in shift_columns else ZERO)
        for k in range(len(family.parameters))
    ]


def _signed_terms(family: Family, x: Expr, y: Expr, params: list[Expr]) -> Terms:
    """Return the family's terms, with the rotation's signs applied to the inputs and outputs."""
    terms = family._terms(_SIGN_X * clip_score(x), _SIGN_Y * clip_score(y), *params)
    return Terms(terms.log_density, _SIGN_Y * terms.y_given_x, _SIGN_X * terms.x_given_y)


@cache
def _library(
    trace: Tracer, family: Family, by_row: tuple[int, ...], precision: Precision
) -> Library:
    """Return the compiled loops that `trace` builds for a family."""
    if family._source_name is None:
        return compile_library(trace(family, by_row), precision=precision)
    name = f"{trace.__name__} {family._source_name} {by_row}"
    return remembered_library(name, lambda: trace(family, by_row), precision)


def _likelihood_loops(family: Family, by_row: tuple[int, ...]) -> list[Loop]:
    """Return the four value loops, the four forward loops and the four backward loops.

    The loops add the weighted log-likelihood to `sums[0]`, and its gradient in the parameters to
    the rest of `sums`. For a family with a lookup table, that gradient is in the table's entries.

    An edge affects the vine's log-likelihood through its own density, and through the h-functions
    that it passes to the next tree. The forward loop adds the gradient of the first part, and saves
    the derivatives of the h-functions on the tape. The backward loop multiplies those by the
    adjoints of the h-functions, which gives the second part.
    """
    shift_columns = {k: tape_end(len(family.parameters)) + 2 * i for i, k in enumerate(by_row)}
    params = _parameters(family, shift_columns)
    weight = column(WEIGHT)
    terms = _signed_terms(family, column(X), column(Y), params)
    entries = lookups_in(terms)
    density_slopes, *h_slopes = jacobian(terms, [column(X), column(Y), *(entries or params)])
    loglik = weight * terms.log_density
    adjoints = {0: X_ADJOINT, 1: Y_ADJOINT} | {2 + k: j + 1 for k, j in shift_columns.items()}

    def accumulate(gradient: list[Expr]) -> dict[int, Expr]:
        return {j: column(j) + gradient[k] for k, j in adjoints.items()}

    def summing_loop(
        stores: dict[int, Expr], total: Expr, gradient: list[Expr], at: list[Expr]
    ) -> Loop:
        if not entries:
            return Loop(stores, [total, *gradient[2:]])
        each = zip(at, gradient[2:], strict=True)
        return Loop(stores, [total], {entry: slope for entry, slope in each if slope is not ZERO})

    value, forward, backward = [], [], []
    for sides in ([], [0], [1], [0, 1]):
        stores = {TOTAL: column(TOTAL) + terms.log_density}
        stores |= {OUT + side: terms[1 + side] for side in sides}
        value.append(Loop(stores, [loglik]))
        tape: dict[int, Expr] = {}
        through_h = [ZERO] * len(density_slopes)
        for side in sides:
            for k, slope in enumerate(h_slopes[side]):
                if slope.varies:
                    tape[TAPE + len(tape)] = slope
                    slope = column(TAPE + len(tape) - 1)
                through_h[k] += column(OUT_ADJOINT + side) * slope
        taped_entries = _with_taped_indices(entries, through_h[2:], tape)
        weighted = [weight * slope for slope in density_slopes]
        cleared = {OUT_ADJOINT + side: ZERO for side in sides}
        stores = stores | tape | cleared | accumulate(weighted)
        forward.append(summing_loop(stores, loglik, weighted, entries))
        backward.append(summing_loop(accumulate(through_h), ZERO, through_h, taped_entries))
    return [*value, *forward, *backward]


def _with_taped_indices(
    entries: list[Expr], slopes: list[Expr], tape: dict[int, Expr]
) -> list[Expr]:
    """Save the indices of table lookups on the tape, and return lookups that read them there.

    The backward loop then knows which entries to add to, without computing the indices again.
    """
    taped: dict[Expr, Expr] = {}
    for entry, slope in zip(entries, slopes, strict=False):
        if slope is not ZERO and entry.args[0] not in taped:
            taped[entry.args[0]] = column(TAPE + len(tape))
            tape[TAPE + len(tape)] = entry.args[0]
    return [lookup(taped.get(entry.args[0], ZERO), entry.detail) for entry in entries]


def _conditional_loops(family: Family, by_row: tuple[int, ...]) -> list[Loop]:
    """Return the loops `CONDITION`, `START` and `REFINE`, for each of the two h-functions.

    If the inverse has a closed form, `START` computes it and there is no `REFINE`.
    """
    params = _parameters(family, {k: SHIFT + i for i, k in enumerate(by_row)})
    given, source, root = column(GIVEN), column(SOURCE), column(RESULT)
    sides = [
        (lambda g, z: _signed_terms(family, g, z, params).y_given_x, _SIGN_X, _SIGN_Y),
        (lambda g, z: _signed_terms(family, z, g, params).x_given_y, _SIGN_Y, _SIGN_X),
    ]
    condition, start, refine = [], [], []
    for h, given_sign, sign in sides:
        condition.append(Loop({RESULT: h(given, source)}))
        target = clip_score(source)
        exact = family._invert(given_sign * clip_score(given), sign * target, *params)
        if exact is not None:
            start.append(Loop({RESULT: sign * exact}))
            continue
        # The first guess inverts the linear approximation of h at (0, 0). The two zeros are written
        # as distinct scalar expressions, so that h can be differentiated with respect to each.
        centre = [_SIGN_X - _SIGN_X, _SIGN_Y - _SIGN_Y]
        by_given, by_root = jacobian([h(*centre)], centre)[0]
        guess = (target - h(*centre) - by_given * given) / maximum(by_root, 0.5)
        bracket = {LOW: ZERO - MAX_SCORE, HIGH: ZERO + MAX_SCORE, MISS: ZERO + np.inf}
        start.append(Loop({RESULT: clip_score(guess)} | bracket))
        refine.append(_newton_step(h(given, root) - target, root))
    return [*condition, *start, *refine]


def _newton_step(miss: Expr, root: Expr) -> Loop:
    """Return the loop for one safeguarded Newton step toward `miss` = 0.

    It bisects instead if Newton's step would leave the bracket, or if the last step reduced the
    error by under 10%. Its sum counts the rows that have not converged.
    """
    low, high = where(miss < 0, root, column(LOW)), where(miss < 0, column(HIGH), root)
    newton = root - miss / derivative(miss, root)
    middle = (low + high) / 2
    close = abs(miss) < _CLOSE
    otherwise = where(close, root, middle)
    inside = where(newton > low, where(newton < high, newton, otherwise), otherwise)
    step = where(abs(miss) < maximum(0.9 * column(MISS), _CLOSE), inside, middle)
    unsettled = where(close, 0, where(high - low < 1e-13, 0, 1))
    return Loop({RESULT: step, LOW: low, HIGH: high, MISS: abs(miss)}, [unsettled])


@cache
def _coordinate_map(family: Family) -> int:
    return compile_map(family._from_coordinates, len(family.parameters))


def _table(choices: tuple[Rotated, ...], trace: Tracer, precision: Precision) -> np.ndarray:
    """Return a kernel table, with the loops that `trace` builds. Independence has only zeros."""
    table = np.zeros((len(choices), BACKWARD + 4), dtype=np.int64)
    for row, choice in zip(table, choices, strict=True):
        if choice.size:
            library = _library(trace, choice.family, choice.by_row, precision)
            entries = [
                choice.size,
                len(choice.by_row),
                *choice.turn,
                _coordinate_map(choice.family),
            ]
            entries += [library.prepare, *_storage(choice, library), *library.loops]
            row[: len(entries)] = entries
    return table


def _storage(choice: Rotated, library: Library) -> list[int]:
    """Return a kernel's entries from `CONSTANTS` to `PULL_BACK`."""
    if (table := choice.family._table()) is None:
        return [library.constants, 1 + choice.size, 0, 0]
    assert library.constants <= TABLE
    if choice.by_row:
        raise ValueError(f"the parameters of {choice.label!r} cannot differ from row to row")
    return [TABLE + table.size, 1 + table.differentiated, table.fill, table.pull_back]


@cache
def likelihood_table(choices: tuple[Rotated, ...], precision: Precision = DOUBLE) -> np.ndarray:
    """Return the kernel table for the log-likelihood and its gradient."""
    return _table(choices, _likelihood_loops, precision)


@cache
def conditional_table(choices: tuple[Rotated, ...]) -> np.ndarray:
    """Return the kernel table for the h-functions and their inverses."""
    return _table(choices, _conditional_loops, DOUBLE)


def table_digest(choices: tuple[Rotated, ...]) -> str:
    """Return a hash of the choices and their formulas, which is the same in every process."""
    libraries = [
        _library(_likelihood_loops, choice.family, choice.by_row, DOUBLE)
        for choice in choices
        if choice.size
    ]
    return digest(*(choice.label for choice in choices), *(each.digest for each in libraries))


@jit
def prepare(kernel: np.ndarray, params: np.ndarray, constants: np.ndarray) -> None:
    """Fill `constants` with everything in a kernel's loops that depends only on the parameters."""
    scalars = np.empty(2 + kernel[SIZE])
    scalars[0], scalars[1] = kernel[SIGN_X], kernel[SIGN_Y]
    for k in range(kernel[SIZE]):
        scalars[2 + k] = params[k]
    if kernel[FILL_TABLE]:
        call(kernel[FILL_TABLE], scalars[2:], constants[TABLE:])
    call(kernel[PREPARE], scalars, constants)


@jit
def cleared_sums(table: np.ndarray, family_indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one array of zeros for the `sums` of all edges, and each edge's offset in it.

    The last offset is that of a scratch area, large enough for any of these edges, which takes sums
    that are not needed.
    """
    starts = np.zeros(len(family_indices) + 1, np.int64)
    most = 1
    for e, code in enumerate(family_indices):
        starts[e + 1] = starts[e] + table[code, SUMS]
        most = max(most, table[code, SUMS])
    return np.zeros(starts[-1] + most), starts


@jit
def write_gradient(
    kernel: np.ndarray, constants: np.ndarray, sums: np.ndarray, by_param: np.ndarray
) -> None:
    """Write the gradient in the parameters, from what the loops have added to `sums`."""
    if kernel[PULL_BACK]:
        fill(by_param, sums[:0])
        call(kernel[PULL_BACK], constants[TABLE:], sums[1:], by_param)
    else:
        fill(by_param, sums[1 : kernel[SUMS]])


@jit
def most_constants(table: np.ndarray) -> int:
    """Return the length of a `constants` array that is large enough for every kernel."""
    most = 0
    for kernel in table:
        most = max(most, kernel[CONSTANTS])
    return most


@jit
def load_shift(block: np.ndarray, shifts: np.ndarray, which: int, start: int, stop: int) -> None:
    """Copy rows `start` to `stop` of shift `which` into `block`, or zeros if there are no shifts.

    The rest of the block repeats the last row, so that the padding holds valid parameters.
    """
    for i in range(len(block)):
        block[i] = shifts[which, min(start + i, stop - 1)] if len(shifts) else 0.0
