"""The base classes of the blocks with dynamics.

Each extends `VineBlock` with a continuous variable `zeta`, which determines the shifts.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesvine.copulas.dynamics.motion import Motion
from bayesvine.copulas.dynamics.moving_edges import DefaultPrior, MovingEdges
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.families.dynamic import natural_parameters, signs_of
from bayesvine.families.rotation import Rotated
from bayesvine.model.blocks import Display, Groups, Join, Point, Rows, RowsAt, Trace, Variable
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import edge_draws, labels, taus


class Paths(NamedTuple):
    """Many draws of the moving edges. Every array has the draw as its first axis.

    Attributes
    ----------
    choices, families
        The candidate families, and the index of each moving edge's family among them.
    levels : ndarray
        The edges' parameters without their shifts. The first parameter is arctanh(tau).
    motions : sequence of Motion
        Each draw's process for the states.
    states : ndarray
        The states in the sample, by process and row.
    next_states : ndarray
        The states on the day after the sample, by process, with a last axis of length 1.
    """

    choices: Sequence[Rotated]
    families: np.ndarray
    levels: np.ndarray
    motions: Sequence[Any]
    states: np.ndarray
    next_states: np.ndarray

    def parameters(self, states: np.ndarray) -> np.ndarray:
        """Return the families' usual parameters, when each draw is in the given state."""
        moved = self.levels.copy()
        moved[..., 0] += [
            motion.shifts(state)[:, 0] for motion, state in zip(self.motions, states, strict=True)
        ]
        return natural_parameters(self.choices, self.families, moved)

    def tau(self, state: float) -> np.ndarray:
        """Return Kendall's tau, with every process of every draw in this state."""
        params = self.parameters(np.full_like(self.next_states, state))
        return taus(self.choices, self.families, params)


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicVine(VineBlock):
    """A vine whose moving edges have a shift in arctanh(tau) on each row.

    Attributes
    ----------
    moving : MovingEdges
        Which edges move, and the priors.
    zeta : ndarray
        A first guess at the coordinates that determine the shifts. Each subclass defines them.
    """

    moving: MovingEdges
    zeta: np.ndarray

    tags = VineBlock.tags._replace(approximation="tree by tree from the mode")
    has_sparse_hessian = False

    @abstractmethod
    def around(self, point: Point, rows: Rows) -> DynamicVine:
        """Return the block, whitened again around a point."""

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {"zeta": Variable(self.zeta)}

    @property
    def display(self) -> Display:
        """PyMC shows no pair copulas, because they differ from row to row."""
        return super().display._replace(options={"dynamics": self._options}, pair_copulas=None)

    @property
    def _options(self) -> dict[str, Any]:
        """The arguments of the `Dynamics` that would give this block."""
        return {"kind": self.kind, "edges": self._moving_labels}

    @property
    def _moving_labels(self) -> list[str]:
        return [self.edges[number] for number in self.moving.numbers]

    def _signs(self, families: np.ndarray) -> np.ndarray:
        """Return each moving edge's sign: -1 if its family is rotated to negative dependence."""
        return signs_of(self.wiring.choices, families[self.moving.numbers])

    def at_posterior_mode(self, join: Join, rows_at: RowsAt) -> JointModel:
        """Find the posterior mode, whiten again around it, and find it once more."""
        first = self.near_local_mode(join(self))
        again = self.around(first.mode, rows_at(first.mode))
        return again.near_local_mode(join(again).at(eta=first.mode["eta"]))


@dataclass(frozen=True, eq=False, kw_only=True)
class StateVine(DynamicVine):
    """A vine whose shifts follow a state that changes over time.

    `zeta` starts with the coordinates of the motion's parameters, and any hidden states follow.
    `rows` is the number of rows in the sample.
    """

    rows: int

    tags = DynamicVine.tags._replace(warm_up=100)
    has_hidden_states = True

    @staticmethod
    @abstractmethod
    def laws(rows: int) -> dict[str, DefaultPrior]:
        """Return the default priors of the motion's parameters."""

    @classmethod
    @abstractmethod
    def around_constant(cls, moving: MovingEdges, rows: Rows) -> StateVine:
        """Return the block at a first guess, which starts from constant dependence."""

    @abstractmethod
    def drawn(
        self, point: Point, rng: np.random.Generator
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        """Return one draw's parameters without their shifts, its motion, and its states.

        The states are those of the sample's rows, and then that of the day after.
        """

    @abstractmethod
    def prior_path(
        self, families: np.ndarray, params: np.ndarray, rng: np.random.Generator
    ) -> tuple[Motion, np.ndarray]:
        """Return a draw of the motion from its prior, and states as `drawn` gives them."""

    @abstractmethod
    def motion_draws(self, paths: Paths) -> xr.Dataset:
        """Return the motions' parameters, with the draws along a first dimension `sample`.

        This may relabel the states in `paths`, in place.
        """

    def _log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray]:
        """Return no terms: the prior of hidden states depends on the motion's parameters."""
        return {}

    def _draws(self, trace: Trace, rng: np.random.Generator) -> Groups:
        shape = trace["family"].shape[:2]
        points = ({name: values[at] for name, values in trace.items()} for at in np.ndindex(shape))
        params, motions, states = zip(*(self.drawn(p, rng) for p in points), strict=True)
        return self._labelled(trace["family"], np.array(params), motions, np.array(states))

    def prior_draws(self, draws: int, rng: np.random.Generator) -> Groups:
        families, params = self._prior_edges(draws, rng)
        each = zip(families[0], params[0], strict=True)
        motions, states = zip(*(self.prior_path(*draw, rng) for draw in each), strict=True)
        return self._labelled(families, params[0], motions, np.array(states))

    def _labelled(
        self,
        families: np.ndarray,
        params: np.ndarray,
        motions: Sequence[Motion],
        states: np.ndarray,
    ) -> Groups:
        """Return labelled draws of the edges on the day after the sample, and a group "states".

        `families` is by chain and draw. The other arguments have all chains' draws along one axis.
        """
        numbers = self.moving.numbers
        choices = self.moving.choices
        families = families % len(choices)
        states, following = np.split(states, [self.rows], axis=2)
        of_moving = np.concatenate(families)[:, numbers]
        paths = Paths(choices, of_moving, params[:, numbers], motions, states, following)
        params[:, numbers] = paths.parameters(paths.next_states)
        groups = edge_draws(self.edges, choices, families, params)
        draws = groups["posterior"]

        def by_chain(flat: xr.Dataset) -> xr.Dataset:
            shaped = {
                name: (
                    ("chain", "draw", *array.dims[1:]),
                    array.values.reshape(*families.shape[:2], *array.shape[1:]),
                )
                for name, array in flat.items()
            }
            coords = {"chain": draws["chain"], "draw": draws["draw"], **flat.coords}
            return xr.Dataset(shaped, coords | {"moving_edge": labels(self._moving_labels)})

        motion = self.motion_draws(paths)
        hidden = {
            "state": (("sample", "process", "row"), states),
            "next_state": (("sample", "process"), paths.next_states[..., 0]),
            "level": (("sample", "moving_edge", "param"), paths.levels),
        }
        groups["posterior"] = draws.merge(by_chain(motion))
        groups["states"] = by_chain(xr.Dataset(hidden, {"param": draws["param"]}))
        return self._with_extras(groups, motions)

    def _with_extras(self, groups: Groups, motions: Sequence[Any]) -> Groups:
        """Return the groups with anything else that this kind's `CopulaDraws` needs."""
        return groups
