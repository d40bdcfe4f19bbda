"""What a user has added to `VineModel.pymc_model`, in the form that the sampler takes."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.backend.tau_potentials import check_potentials
from bayesvine.backend.terms import Evaluator, LogDensitySum
from bayesvine.model.blocks import Point, Trace, Variable
from bayesvine.model.extended import Additions
from bayesvine.model.recording import numbered

_STEPS = 2.0 ** np.arange(-20, 21)  # the candidates for a coordinate's scale
_PREFIX = "added "  # keeps a user's names apart from the sampler's own keys in a point


def added_factors(graph: Any, built_in: Collection[str]) -> list[Any]:
    """Return the variables and potentials whose names are not among the model's own."""
    return [factor for factor in graph.basic_RVs + graph.potentials if factor.name not in built_in]


class GraphAdditions(Additions):
    """The terms and variables that a user has added to a PyMC model.

    `built_in` holds the names that the model had before. A continuous variable is sampled on PyMC's
    unconstrained scale, divided by the estimate of its posterior sd that `rescale` makes.
    """

    def __init__(self, graph: Any, built_in: Collection[str]) -> None:
        self._graph = graph
        self._terms = LogDensitySum(graph, added_factors(graph, built_in))
        free = [factor for factor in graph.free_RVs if factor.name not in built_in]
        self._recorded = free + [each for each in graph.deterministics if each.name not in built_in]
        self._at_values = Evaluator(graph.replace_rvs_by_values(self._recorded), graph.value_vars)
        if "clean" in built_in and "clean" in {*self._terms.reads, *self._at_values.reads}:
            raise ValueError(
                "nothing can be added that depends on `clean`: the outliers' indicators are drawn "
                "all at once, and are not kept"
            )
        if "tau" in built_in and getattr(graph["tau"].tag, "may_be_zero", False):
            check_potentials(graph, {"tau": "family"})
        initial = graph.initial_point(random_seed=0) if free else {}
        value_names = [graph.rvs_to_values[variable].name for variable in free]
        self._starts = {name: initial[name] for name in value_names}
        self._scales = {
            name: np.ones(start.shape)
            for name, start in self._starts.items()
            if start.dtype.kind == "f"
        }
        self.reads = list(map(self._key, self._terms.reads))

    def _key(self, name: str) -> str:
        """Return the key under which a point holds one of PyMC's value variables."""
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
        """Return the point with the added variables under PyMC's names, and on PyMC's scale."""
        return point | {
            name: point[self._key(name)] * self._scales.get(name, 1) for name in self._starts
        }

    def log_density(self, point: Point, gradient: bool) -> tuple[float, Point]:
        value, slopes = self._terms(self._unscaled(point), gradient)
        return value, {
            self._key(name): slope * self._scales.get(name, 1) for name, slope in slopes.items()
        }

    def rescale(self, point: Point) -> Point:
        """Choose each added coordinate's scale around this point, and return the point rescaled.

        The scale is the smallest power of 2 at which the log-density falls by more than 0.25, on
        average over both directions. For a normal density, that is within a factor of 1.5 of its
        sd.
        """
        values = self._unscaled(point)
        at_point = self._terms(values, False)[0]

        def fall(name: str, step: np.ndarray) -> float:
            ends = [
                self._terms(values | {name: values[name] + move}, False) for move in (step, -step)
            ]
            return at_point - (ends[0][0] + ends[1][0]) / 2

        for name, scales in self._scales.items():
            for entry, unit in enumerate(np.eye(scales.size).reshape(-1, *scales.shape)):
                first_steep = bisect(_STEPS[:-1], False, key=lambda h: fall(name, h * unit) > 0.25)
                scales.flat[entry] = _STEPS[first_steep]
        self._starts = {name: values[name] for name in self._starts}
        return point | {name: variable.start for name, variable in self.variables.items()}

    def draws(self, trace: Trace) -> xr.Dataset:
        """Return the draws of the added variables and deterministics, with PyMC's dimensions."""
        shape = trace["eta"].shape[:2]
        points = (
            {name: array[place] for name, array in trace.items()} for place in np.ndindex(shape)
        )
        values = zip(*(self._at_values(self._unscaled(point)) for point in points), strict=True)
        draws = xr.Dataset()
        for tensor, by_draw in zip(self._recorded, values, strict=True):
            named = self._graph.named_vars_to_dims.get(tensor.name) or [None] * tensor.ndim
            dims = [dim or f"{tensor.name}_dim_{k}" for k, dim in enumerate(named)]
            draws[tensor.name] = (
                ("chain", "draw", *dims),
                np.reshape(by_draw, shape + by_draw[0].shape),
            )
        coords = {dim: self._graph.coords.get(dim) for dim in draws.dims}
        draws = draws.assign_coords({dim: list(labels) for dim, labels in coords.items() if labels})
        return numbered(draws.rename({"margin": "column"} if "margin" in draws.dims else {}))
