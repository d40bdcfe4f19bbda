"""`VineWiring`: the form in which the compiled kernels take a vine.

A wiring has no names and no parameters. It holds the connections of the edges, and the families
that they may take. It works on normal scores. `vines.likelihood` explains the connections and its
slots.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import conditional_table, likelihood_table
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.tracing.assembly import DOUBLE, Precision
from bayesvine.vines import conditionals, likelihood
from bayesvine.vines.cells import kernel, truncation
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.cells.plans import Plan
from bayesvine.vines.orders import ConditioningChain, Wiring
from bayesvine.vines.structure import Structure

ONE_EDGE = np.array([[0, 1]], dtype=np.int64)
NO_SHIFTS = np.empty((0, 0))
NO_PICKS = np.empty(0)


class Evaluation(NamedTuple):
    """A vine's log-likelihood, each row's log-density, and the gradients of the log-likelihood.

    The gradients are in the parameters, the scores, the shifts and the ends of any intervals.
    """

    loglik: float
    log_density: np.ndarray
    by_param: np.ndarray
    by_score: np.ndarray
    by_shift: np.ndarray = NO_SHIFTS
    by_end: np.ndarray | None = None

    @property
    def by_cell(self) -> np.ndarray:
        """The gradient in the data: in the ends of the intervals if any, or else in the scores."""
        return self.by_score if self.by_end is None else self.by_end


def floats(array: np.ndarray) -> np.ndarray:
    """Return a contiguous, writable array of float64.

    Numba compiles a function again for each kind of array, so the kernels are given only this kind.
    """
    array = np.ascontiguousarray(array, np.float64)
    return array if array.flags.writeable else array.copy()


def integers(array: np.ndarray) -> np.ndarray:
    """Return a contiguous, writable array of int64, for the same reason as `floats`."""
    array = np.ascontiguousarray(array, np.int64)
    return array if array.flags.writeable else array.copy()


@dataclass(frozen=True, eq=False)
class VineWiring:
    """The connections of a vine's edges, and the families that they may take.

    The methods share these arguments:

    - `family_indices` gives each edge's family, as an index into `choices`.
    - `params` has the shape (edges, `width`). A family with fewer parameters uses the first
      columns.
    - `scores` has the shape (variables, rows).
    - `shifts` are added to the parameters that differ from row to row, as in `vines.likelihood`.

    Attributes
    ----------
    connections : ndarray of shape (edges, 2)
        The slots from which each edge reads its two arguments.
    choices : tuple of Rotated
        The candidate families, each with its rotation.
    order : tuple of int
        The variables, ending with the one that simulation draws first.
    precision : Precision
        The floating-point precision in which the likelihood is computed.
    """

    connections: np.ndarray
    choices: tuple[Rotated, ...]
    order: tuple[int, ...] = field(default=(0, 1))
    precision: Precision = DOUBLE

    lagged: ClassVar[bool] = False
    """Whether the edges are the lags of one series."""

    @classmethod
    def as_matrix(cls, structure: Structure, choices: tuple[Rotated, ...]) -> VineWiring:
        """Return the wiring in which each edge orders its arguments as the matrix does."""
        return cls(structure._connections, choices, structure._order)

    @classmethod
    def as_labelled(cls, structure: Structure, choices: tuple[Rotated, ...]) -> VineWiring:
        """Return the wiring in which each edge orders its arguments as its label does."""
        d = len(structure.names)
        flipped = flipped_edges(structure)
        # Exchanging an edge's arguments also exchanges its two output slots.
        slots = np.arange(d + 2 * len(flipped))
        slots[d:] = d + ((slots[d:] - d) ^ np.repeat(flipped, 2))
        connections = slots[structure._connections]
        return cls(
            np.where(flipped[:, None], connections[:, ::-1], connections), choices, structure._order
        )

    @cached_property
    def width(self) -> int:
        """The largest number of parameters among the families, and at least 1."""
        return max([1, *(choice.size for choice in self.choices)])

    @cached_property
    def table(self) -> np.ndarray:
        """The sizes and the addresses of the likelihood's compiled loops, with a row a family."""
        return likelihood_table(self.choices, self.precision)

    def decoded(
        self, code: int, tables: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one family's parameters at the prior's coordinates x, and their Jacobian in x.

        Both are padded to the wiring's `width`. `tables` describes each family's prior.
        """
        params = np.full(self.width, np.nan)
        slopes = np.zeros((self.width, self.width))
        if self.choices[code].size:
            to_parameters(self.table[code], tables[code], floats(x), params, slopes)
        return params, slopes

    def rewired(self, connections: np.ndarray) -> VineWiring:
        """Return a wiring with the same families and other connections.

        It has no valid `order`, so it can evaluate the likelihood but cannot simulate.
        """
        other = VineWiring(connections, self.choices, precision=self.precision)
        vars(other).update(table=self.table, width=self.width)
        return other

    def __reduce__(self) -> tuple:
        """Pickle without the tables, whose addresses are not valid in another process."""
        return type(self), (self.connections, self.choices, self.order, self.precision)

    def evaluate(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        scores: np.ndarray,
        weights: np.ndarray | None = None,
        intervals: Intervals | None = None,
        *,
        gradient: bool = False,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> Evaluation:
        """Return the log-likelihood with the rows weighted by `weights`, and optionally gradients.

        If `intervals` are given, the density is averaged over them, and `scores` gives only the
        number of rows.
        """
        weights = np.ones(scores.shape[1]) if weights is None else floats(weights)
        if intervals is not None:
            return self._integrated(family_indices, params, weights, intervals, gradient, shifts)
        arguments = (
            integers(family_indices),
            floats(params),
            floats(scores),
            floats(shifts),
            weights,
            gradient,
        )
        return Evaluation(*likelihood.evaluate(self.table, self.connections, *arguments))

    def packed(self, plan: Plan, intervals: Intervals, weights: np.ndarray) -> tuple:
        """Return the GHK kernel's argument `cells`, which describes a table's distinct rows."""
        ends = floats(intervals.ends.take(plan.firsts, axis=2))
        totals = np.bincount(plan.members, weights)
        return self._conditionals, truncation.loops(), plan.arrays, ends, totals

    def _integrated(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        weights: np.ndarray,
        intervals: Intervals,
        gradient: bool,
        shifts: np.ndarray,
    ) -> Evaluation:
        """Return the result of `evaluate` for rows that have intervals."""
        plan = intervals.layout.plan(self.connections, merges=not len(shifts))
        cells = self.packed(plan, intervals, weights)
        vine = integers(family_indices), floats(params), _in_order(shifts, plan)
        loglik, by_row, by_param, by_end, by_shift, _ = kernel.evaluate(
            self.table, *vine, cells, np.bool_(gradient), NO_PICKS
        )
        if gradient:  # equal rows were evaluated once, and divide that gradient by their weights
            shares = weights / np.maximum(cells[-1][plan.members], 1e-300)
            by_end = by_end.take(plan.members, axis=2) * shares
        by_shift = by_shift[:, plan.members] if len(shifts) else by_shift
        by_score = np.zeros(by_end.shape[::2])
        return Evaluation(loglik, by_row[plan.members], by_param, by_score, by_shift, by_end)

    def completed(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        intervals: Intervals,
        rng: np.random.Generator,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> np.ndarray:
        """Draw each row's scores given its intervals, by picking one of its weighted points."""
        plan = intervals.layout.plan(self.connections, merges=False, keeps_scores=True)
        cells = self.packed(plan, intervals, np.ones(len(plan.members)))
        vine = integers(family_indices), floats(params), _in_order(shifts, plan)
        picks = rng.random(len(plan.members))
        *_, scores = kernel.evaluate(self.table, *vine, cells, np.False_, picks)
        return np.clip(scores[:, plan.members], *intervals.ends.swapaxes(0, 1))

    def weighted_points(
        self, family_indices: np.ndarray, params: np.ndarray, intervals: Intervals
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scores of every integration point, its log weight, and its row.

        The points of one row are adjacent.
        """
        plan = intervals.layout.plan(
            self.connections, merges=False, keeps_scores=True
        ).point_by_point()
        size = len(plan.firsts)
        cells = self.packed(plan, intervals, np.ones(size))
        vine = integers(family_indices), floats(params), NO_SHIFTS
        _, log_weights, *_, scores = kernel.evaluate(
            self.table, *vine, cells, np.False_, np.zeros(size)
        )
        return scores, log_weights, plan.firsts

    def along(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        chain: ConditioningChain,
        scores: np.ndarray,
        invert: bool = False,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> np.ndarray:
        """Pass the last row of `scores` through the h-functions of a chain, or their inverses.

        The earlier rows hold the scores that the chain's edges condition on, one row for each edge.
        """
        top = len(chain)
        turns = reversed(range(top)) if invert else range(top)
        steps = [(*chain[k], invert, k, top + i, top + i + 1) for i, k in enumerate(turns)]
        program = np.array(steps, np.int64).reshape(-1, 6), np.arange(top + 1), np.array([2 * top])
        return self._run(family_indices, params, *program, scores, shifts)[0]

    def rosenblatt(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        scores: np.ndarray,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> np.ndarray:
        """Return independent scores, by conditioning each variable on those after it in `order`."""
        forward, _, tops = self.programs
        return self._run(
            family_indices, params, forward, np.arange(len(tops)), tops, scores, shifts
        )

    def inverse_rosenblatt(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        noise: np.ndarray,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> np.ndarray:
        """Turn independent standard normal noise into scores that follow the vine."""
        _, inverse, tops = self.programs
        return self._run(family_indices, params, inverse, tops, np.arange(len(tops)), noise, shifts)

    def slots(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        scores: np.ndarray,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> np.ndarray:
        """Return the scores in every slot. A slot that no edge reads may hold arbitrary values."""
        every = np.arange(len(scores) + 2 * len(family_indices))
        return self._run(
            family_indices, params, self.programs[0], every[: len(scores)], every, scores, shifts
        )

    def downstream(self, edge: int, depth: int) -> tuple[VineWiring, list[int], list[int]]:
        """Return the part of the vine that depends on an edge, up to `depth` trees beyond it.

        The results are the wiring of that part, the numbers of its edges in the whole vine, and
        the slots of the whole vine that are its variables.
        """
        d = len(self.order)
        edges = [edge]
        inputs = self.connections[edge].tolist()
        # The slots that the part writes, each with its distance in trees from the edge.
        inside = {d + 2 * edge: 0, d + 2 * edge + 1: 0}
        for e, slots in enumerate(self.connections[edge + 1 :].tolist(), edge + 1):
            distance = max(inside.get(slots[0], -1), inside.get(slots[1], -1)) + 1
            if 0 < distance <= depth:
                edges.append(e)
                inputs += [slot for slot in slots if slot not in inside]
                inside |= {d + 2 * e: distance, d + 2 * e + 1: distance}
        inputs = list(dict.fromkeys(inputs))
        renumbered = np.empty(d + 2 * len(self.connections), dtype=np.int64)
        renumbered[inputs + sorted(inside)] = np.arange(len(inputs) + len(inside))
        return VineWiring(renumbered[self.connections[edges]], self.choices), edges, inputs

    def parts(
        self, family_indices: np.ndarray, params: np.ndarray, scores: np.ndarray, depth: int
    ) -> Callable[[int], tuple[VineWiring, list[int], np.ndarray]]:
        """Return a function like `downstream`, but with the inputs' scores in place of slots."""
        slots = self.slots(family_indices, params, scores)

        def part(edge: int) -> tuple[VineWiring, list[int], np.ndarray]:
            wiring, edges, inputs = self.downstream(edge, depth)
            return wiring, edges, slots[inputs]

        return part

    def _run(
        self, family_indices: np.ndarray, params: np.ndarray, *program: np.ndarray
    ) -> np.ndarray:
        steps, inputs, outputs, scores, shifts = program
        return conditionals.run(
            self._conditionals,
            integers(family_indices),
            floats(params),
            steps,
            inputs,
            outputs,
            floats(scores),
            floats(shifts),
        )

    @cached_property
    def _conditionals(self) -> np.ndarray:
        return conditional_table(self.choices)

    @cached_property
    def _connections(self) -> Wiring:
        return Wiring.of(len(self.order), self.connections)

    @cached_property
    def conditioning_chains(self) -> list[ConditioningChain]:
        """For each variable, the edges that condition it on those after it in `order`."""
        return self._connections.conditioning_chains(self.order)

    def reaching(self, wanted: Sequence[int]) -> VineWiring:
        """Return the same vine, ordered to draw `wanted` as early as possible and in turn."""
        key = tuple(wanted)
        if key not in self._reordered:
            order = self._connections.order_reaching(key, self.order)
            self._reordered[key] = VineWiring(self.connections, self.choices, order)
        return self._reordered[key]

    @cached_property
    def _reordered(self) -> dict[tuple[int, ...], VineWiring]:
        return {}

    @cached_property
    def programs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `rosenblatt_programs` for this `order`."""
        return self._connections.rosenblatt_programs(self.order)


def _in_order(shifts: np.ndarray, plan: Plan) -> np.ndarray:
    """Return the shifts with their columns in the order of the plan's rows."""
    return floats(shifts[:, plan.firsts]) if len(shifts) else NO_SHIFTS


def flipped_edges(structure: Structure) -> np.ndarray:
    """Return, for each edge, whether its label and the matrix order its variables differently."""
    return np.array([first > second for first, second, _ in structure._pairs], dtype=bool)


def condition(
    choice: Rotated, params: np.ndarray, scores: np.ndarray, side: int, invert: bool = False
) -> np.ndarray:
    """Apply one h-function or its inverse to scores of shape (2, rows).

    `side` is the row of the variable that is given.
    """
    steps = np.array([[0, side, invert, side, 1 - side, 2]], dtype=np.int64)
    family_indices = np.zeros(1, np.int64)
    inputs = np.arange(2)
    outputs = np.array([2])
    table = conditional_table((choice,))
    return conditionals.run(
        table,
        family_indices,
        floats(params[None]),
        steps,
        inputs,
        outputs,
        floats(scores),
        NO_SHIFTS,
    )[0]
