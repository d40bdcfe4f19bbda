"""Planning the integration of a table's rows.

Rows with the same kinds of cell share one GHK program, and equal rows are evaluated only once. Each
distinct row is integrated over the points of a randomly shifted lattice.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.lattices import shifted_lattices
from bayesvine.vines.cells.programs import EXACT, MISSING, NARROW, WIDE, program
from bayesvine.vines.cells.starts import filled_in
from bayesvine.vines.orders import Wiring

POINTS = 4
"""The default number of integration points for a row that has wide intervals and occurs once."""

NARROW_LENGTH = 0.5
"""The length, in normal scores, below which an interval is narrow and needs fewer points."""

_MOST_POINTS = 1024  # for one row
_LEAST_ROWS = 128  # a small table gets as many points in all as this many rows, which costs little
_REMEMBERED_PLANS = 8


class Plan(NamedTuple):
    """The programs and the points for one vine on one table.

    The kernel works on the table's distinct rows, sorted into groups that share a program.

    Attributes
    ----------
    firsts : ndarray
        For each distinct row, the number of its first occurrence in the table.
    members : ndarray
        For each row of the table, the number of its distinct row.
    arrays : tuple
        What the kernel reads: the steps of all programs; each group's range of steps and of rows;
        where each row's points start; the points' uniforms; their log weights; and the number of
        slots.
    """

    firsts: np.ndarray
    members: np.ndarray
    arrays: tuple

    def point_by_point(self) -> Plan:
        """Return the plan in which each point is a row of its own."""
        steps, groups, starts, *rest = self.arrays
        groups = np.column_stack([groups[:, :2], starts[groups[:, 2:]]])
        firsts = np.repeat(self.firsts, np.diff(starts))
        each = np.arange(len(firsts) + 1)
        return Plan(firsts, each[:-1], (steps, groups, each, *rest))


@dataclass(frozen=True, eq=False)
class CellLayout:
    """The properties of a table's cells that do not depend on the parameters.

    Attributes
    ----------
    ends : ndarray of shape (variables, 2, rows)
        Typical ends of the cells. The two ends of an exact cell are equal.
    points : int
        The number of points for a row that has wide intervals and occurs once.
    seed : int
        Seeds the random shifts of the lattices.
    """

    ends: np.ndarray
    points: int = POINTS
    seed: int = 0
    _plans: dict = field(default_factory=dict, init=False)

    @cached_property
    def is_interval(self) -> np.ndarray:
        return self.ends[:, 0] != self.ends[:, 1]

    @cached_property
    def filled(self) -> np.ndarray:
        """One plausible score for every cell, from which a fit can start."""
        return filled_in(self.ends)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """The kind of each cell, with the shape (variables, rows).

        A column's intervals all count as narrow if most of them are, and otherwise all as wide.
        That keeps the number of programs small.
        """
        lengths = self.ends[:, 1] - self.ends[:, 0]
        is_missing = lengths >= 2 * MAX_SCORE
        is_bounded = self.is_interval & ~is_missing
        narrow_cells = (is_bounded & (lengths < NARROW_LENGTH)).sum(axis=1)
        is_narrow = 2 * narrow_cells > is_bounded.sum(axis=1)
        of_column = np.where(is_narrow, NARROW, WIDE)[:, None]
        return np.select([is_missing, is_bounded], [MISSING, of_column], EXACT)

    @cached_property
    def effort(self) -> float:
        """The approximate number of points in the whole table, divided by `points`."""
        firsts, members = self._merged
        return float(np.sqrt(np.bincount(members)) @ self.is_interval[:, firsts].any(axis=0))

    def shifts(self, dimensions: int, rows: int) -> np.ndarray:
        """Return the lattices' random shifts.

        Their random stream differs from that of any integer seed, which may have generated the
        data.
        """
        return np.random.default_rng([self.seed, 1]).random((dimensions, rows))

    def plan(
        self, connections: np.ndarray, merges: bool = True, keeps_scores: bool = False
    ) -> Plan:
        """Return the plan for a vine with these connections. Recent plans are cached.

        With `merges`, equal rows are evaluated once. With `keeps_scores`, the programs draw every
        latent score, and not only those that the likelihood needs.
        """
        key = connections.tobytes(), merges, keeps_scores
        if (found := self._plans.get(key)) is None:
            found = self._planned(Wiring.of(len(self.ends), connections), merges, keeps_scores)
            for old in list(self._plans)[:-_REMEMBERED_PLANS]:
                self._plans.pop(old, None)
            self._plans[key] = found
        return found

    def _planned(self, connections: Wiring, merges: bool, keeps_scores: bool) -> Plan:
        firsts, members = self._merged if merges else self._unmerged
        kinds = self._kinds[:, firsts]
        first_rows = np.flatnonzero(np.diff(kinds, prepend=-1).any(axis=0))
        programs = [
            program(connections, tuple(of_row), keeps_scores)
            for of_row in kinds.T[first_rows].tolist()
        ]
        rows = np.append(first_rows, len(firsts))
        steps = np.cumsum([0, *(len(each.steps) for each in programs)])
        groups = np.column_stack([steps[:-1], steps[1:], rows[:-1], rows[1:]])

        dimensions = np.repeat([each.dimensions for each in programs], np.diff(rows))
        sizes = self._sizes(dimensions, np.bincount(members), firsts)
        starts = np.cumsum(np.append(0, sizes))
        uniforms = np.empty((dimensions.max(), starts[-1]))
        log_weights = np.empty(starts[-1])
        shifts = self.shifts(len(self.ends), len(firsts))
        for dimension, size in np.unique([dimensions, sizes], axis=1).T.tolist():
            alike = np.flatnonzero((dimensions == dimension) & (sizes == size))
            places = starts[alike, None] + np.arange(size)
            rule = shifted_lattices(size, shifts[:dimension, alike])
            uniforms[:dimension, places], log_weights[places] = rule
        all_steps = np.concatenate([each.steps for each in programs])
        slots = max(each.slots for each in programs)
        return Plan(firsts, members, (all_steps, groups, starts, uniforms, log_weights, slots))

    def _sizes(self, dimensions: np.ndarray, copies: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the number of points for each distinct row, as a power of 2.

        A row's error is multiplied by its number of copies, and is about inversely proportional to
        its number of points. So the points go in proportion to the square root of the copies. A row
        whose intervals are all narrow gets a quarter as many, and one that draws no score gets one.
        """
        longest = (self.ends[:, 1, rows] - self.ends[:, 0, rows]).max(axis=0)
        shares = np.sqrt(copies) * np.where(longest < NARROW_LENGTH, 0.25, 1) * (dimensions > 0)
        wanted = self.points * shares * max(1, _LEAST_ROWS / max(shares.sum(), 1))
        return 2 ** np.log2(np.clip(wanted, 1, _MOST_POINTS)).round().astype(np.int64)

    @cached_property
    def _merged(self) -> tuple[np.ndarray, np.ndarray]:
        """The `firsts` and `members` of a plan in which equal rows are evaluated once."""
        keys = np.vstack([self._kinds, *self.ends])
        order = np.lexsort(keys[::-1])
        is_first = np.diff(keys[:, order], prepend=-1).any(axis=0)
        return order[is_first], (np.cumsum(is_first) - 1)[np.argsort(order)]

    @cached_property
    def _unmerged(self) -> tuple[np.ndarray, np.ndarray]:
        """The `firsts` and `members` of a plan in which every row is evaluated."""
        order = np.lexsort(self._kinds[::-1])
        return order, np.argsort(order)
