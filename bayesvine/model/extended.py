"""A `JointModel` with extra variables and terms, which a user has added to its PyMC model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from bayesvine.model.blocks import Groups, Move, Point, Trace, Variable, starting_point
from bayesvine.model.joint import JointModel

_ATTEMPTS = 300  # random tries at a starting point where the added terms are finite


class Additions(ABC):
    """The terms that a user has added to the log posterior of the margins and the copula."""

    reads: Collection[str]
    """The names of the variables that the terms depend on."""
    variables: dict[str, Variable]
    """The new unknowns that the user has added."""

    @abstractmethod
    def log_density(self, point: Point, gradient: bool) -> tuple[float, Point]:
        """Return the sum of the terms and, if asked, its gradient in each continuous variable."""

    def draws(self, trace: Trace) -> xr.Dataset:
        """Return the draws of the user's variables, to be added to the group "posterior"."""
        return xr.Dataset()


@dataclass(frozen=True, eq=False)
class ExtendedModel(JointModel):
    """A model whose log posterior includes a user's additions.

    It keeps the whitening of the model without the additions. If they move the posterior far, the
    chains are slower but still correct.
    """

    additions: Additions

    @classmethod
    def around(cls, model: JointModel, additions: Additions, **given: np.ndarray) -> Self:
        """Add the terms to a model that is at its mode, and find a start where they are finite.

        If they are not finite at the mode, try random points that are ever further from it.
        """
        starts = starting_point(additions.variables)
        extended = cls(
            model.margins, model.copula, model.mode | starts | given, model.design, additions
        )
        point = extended.origin
        rng = np.random.default_rng(0)
        for attempt in range(_ATTEMPTS):
            if np.isfinite(extended.added(point)[0]):
                changed = {name: point[name] for name in additions.reads}
                return replace(extended, mode=extended.mode | changed)
            position = model.position(model.mode)
            position += rng.normal(0, 1 + attempt / 20, len(position))
            point = point | model.dispersed(rng) | model.continuous(position)
        raise ValueError(
            "what was added to the PyMC model has no finite log-density anywhere near the fit "
            "without it; check its limits, and give its own variables an `initval`"
        )

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return super().variables | self.additions.variables

    @property
    def added_reads(self) -> Collection[str]:
        return self.additions.reads

    def added(self, point: Point, gradient: bool = False) -> tuple[float, Point]:
        return self.additions.log_density(point, gradient)

    def moves(self) -> list[Move]:
        names = [name for name in self.indicators if name in self.additions.variables]
        return [*(_WholeNumberWalk(self, name) for name in names), *super().moves()]

    @cached_property
    def spread_factors(self) -> Point:
        """None, since rescaled draws could break a constraint that the user has added."""
        return {}

    def record(self, trace: Trace, seed: np.random.SeedSequence) -> Groups:
        groups = super().record(trace, seed)
        added = self.additions.draws(trace)
        if taken := sorted(map(str, added.variables.keys() & groups["posterior"].data_vars.keys())):
            raise ValueError(f"the fit has its own {taken[0]!r}; give yours another name")
        if "edge" in added.dims and list(added["edge"]) != list(groups["posterior"]["edge"]):
            added = added.rename(edge="edge_number")  # a learnt structure's results span all edges
        return groups | {"posterior": groups["posterior"].merge(added, join="exact")}


@dataclass(eq=False)
class _WholeNumberWalk(Move):
    """Random-walk Metropolis on each entry of a discrete variable, mostly in steps of one."""

    model: JointModel
    name: str

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        current = self.model.added(point)[0]
        for entry in range(point[self.name].size):
            values = np.array(point[self.name])
            values.flat[entry] += rng.choice([-1, 1]) * rng.geometric(0.6)
            reached = self.model.added(point | {self.name: values})[0]
            if -rng.standard_exponential() < reached - current:
                point = point | {self.name: values}
                current = reached
        return point
