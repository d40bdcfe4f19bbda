"""A model with more terms and variables, which a user has written in PyMC."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from bayesvine.model.blocks import Groups, Move, Point, Trace, Variable
from bayesvine.model.joint import JointModel

_ATTEMPTS = 300  # at a start where the additions have a density


class Additions(ABC):
    """Terms of the log posterior beside those of the margins and the copula."""

    reads: Collection[str]
    """The names of the variables that they depend on."""
    variables: dict[str, Variable]
    """Their own unknowns."""

    @abstractmethod
    def log_density(self, point: Point, gradient: bool) -> tuple[float, Point]:
        """Return their sum, and if asked its gradient in the continuous variables that it reads."""

    def draws(self, trace: Trace) -> xr.Dataset:
        """Return what to add to the group "posterior"."""
        return xr.Dataset()


@dataclass(frozen=True, eq=False)
class ExtendedModel(JointModel):
    """The whitening is that of the model without its additions, which costs time only."""

    additions: Additions

    @classmethod
    def around(cls, model: JointModel, additions: Additions, **given: np.ndarray) -> Self:
        """Return a located model with these additions, at a point where they have a density."""
        starts = {name: variable.start for name, variable in additions.variables.items()}
        extended = cls(model.margins, model.copula, model.mode | starts | given, additions)
        point = extended.origin
        rng = np.random.default_rng(0)
        for attempt in range(_ATTEMPTS):
            if np.isfinite(extended.added(point)[0]):
                changed = {name: point[name] for name in additions.reads}
                return cls(model.margins, model.copula, extended.mode | changed, additions)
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
        own = self.additions.variables.items()
        names = [name for name, variable in own if variable.probabilities is not None]
        return [*(_WholeNumberWalk(self, name) for name in names), *super().moves()]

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
