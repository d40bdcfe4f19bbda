"""What a user has added to `VineModel.pymc_model`, in the form that the sampler takes."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.backend.terms import Evaluator, Terms
from bayesvine.model.blocks import Point, Trace, Variable
from bayesvine.model.extended import Additions
from bayesvine.model.recording import numbered

_STEPS = 2.0 ** np.arange(-20, 21)  # among which a coordinate's scale is sought
_PREFIX = "added "  # in a point, so that a user's name cannot meet one of the sampler's


def added_factors(graph: Any, own: Collection[str]) -> list[Any]:
    """Return the variables and potentials whose names are not among the model's own."""
    return [factor for factor in graph.basic_RVs + graph.potentials if factor.name not in own]


class GraphAdditions(Additions):
    """The terms and variables that a user has added to a PyMC model.

    A continuous variable is sampled on PyMC's unconstrained scale, divided by an estimate of its
    posterior sd that `rescale` makes.
    """

    def __init__(self, graph: Any, own: Collection[str]) -> None:
        self._graph = graph
        self._terms = Terms(graph, added_factors(graph, own))
        free = [factor for factor in graph.free_RVs if factor.name not in own]
        self._shown = free + [each for each in graph.deterministics if each.name not in own]
        self._at_values = Evaluator(graph.replace_rvs_by_values(self._shown), graph.value_vars)
        if "clean" in own and "clean" in {*self._terms.reads, *self._at_values.reads}:
            raise ValueError(
                "nothing can be added that depends on `clean`: the outliers' indicators are drawn "
                "all at once, and are not kept"
            )
        initial = graph.initial_point(random_seed=0) if free else {}
        self._starts = {(name := graph.rvs_to_values[own].name): initial[name] for own in free}
        self._scales = {
            name: np.ones(start.shape)
            for name, start in self._starts.items()
            if start.dtype.kind == "f"
        }
        self.reads = list(map(self._key, self._terms.reads))

    def _key(self, name: str) -> str:
        return _PREFIX + name if name in self._starts else name

    @property
    def variables(self) -> dict[str, Variable]:  # type: ignore[override]
        return {
            self._key(name): Variable(start / self._scales[name])
            if name in self._scales
            else Variable(start, probabilities=np.ones(1))
            for name, start in self._starts.items()
        }

    def _unscaled(self, point: Point) -> Point:
        """Return the values of PyMC's value variables."""
        return point | {
            name: point[self._key(name)] * self._scales.get(name, 1) for name in self._starts
        }

    def log_density(self, point: Point, gradient: bool) -> tuple[float, Point]:
        value, slopes = self._terms(self._unscaled(point), gradient)
        return value, {
            self._key(name): own * self._scales.get(name, 1) for name, own in slopes.items()
        }

    def rescale(self, point: Point) -> Point:
        """Give each coordinate about unit variance around this point, and return it so scaled."""
        values = self._unscaled(point)
        top = self._terms(values, False)[0]

        def fall(name: str, step: np.ndarray) -> float:
            ends = [
                self._terms(values | {name: values[name] + own}, False) for own in (step, -step)
            ]
            return top - (ends[0][0] + ends[1][0]) / 2

        for name, scales in self._scales.items():
            for entry, unit in enumerate(np.eye(scales.size).reshape(-1, *scales.shape)):
                first_steep = bisect(_STEPS[:-1], False, key=lambda h: fall(name, h * unit) > 0.25)
                scales.flat[entry] = _STEPS[first_steep]
        self._starts = {name: values[name] for name in self._starts}
        return point | {name: variable.start for name, variable in self.variables.items()}

    def draws(self, trace: Trace) -> xr.Dataset:
        shape = trace["eta"].shape[:2]
        points = ({name: own[place] for name, own in trace.items()} for place in np.ndindex(shape))
        values = zip(*(self._at_values(self._unscaled(point)) for point in points), strict=True)
        draws = xr.Dataset()
        for tensor, own in zip(self._shown, values, strict=True):
            named = self._graph.named_vars_to_dims.get(tensor.name) or [None] * tensor.ndim
            dims = [dim or f"{tensor.name}_dim_{k}" for k, dim in enumerate(named)]
            draws[tensor.name] = ("chain", "draw", *dims), np.reshape(own, shape + own[0].shape)
        coords = {dim: self._graph.coords.get(dim) for dim in draws.dims}
        draws = draws.assign_coords({dim: list(own) for dim, own in coords.items() if own})
        return numbered(draws.rename({"margin": "column"} if "margin" in draws.dims else {}))
