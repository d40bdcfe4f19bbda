"""The PyMC model of any `JointModel`: its variables, and one op for the log posterior."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesvine.backend.kernel_ops import as_plain
from bayesvine.backend.versions import import_pymc, with_pullback
from bayesvine.model.blocks import Point, Variable
from bayesvine.model.joint import JointModel

pm = import_pymc()


class _Call(Op):
    """A Python function of arrays, whose results have the given numbers of dimensions."""

    def __init__(self, function: Callable[..., Any], *dimensions: int) -> None:
        self.function = function
        self.dimensions = dimensions

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.dimensions]
        return Apply(self, [pt.as_tensor(x) for x in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        for cell, result in zip(outputs, self.function(*map(as_plain, inputs)), strict=True):
            cell[0] = np.asarray(result)


class _OfPoint(_Call):
    """A function of the model's variables `names`. Its second result serves its gradient."""

    def __init__(self, model: JointModel, names: Sequence[str], *dimensions: int) -> None:
        super().__init__(self._at_values, *dimensions)
        self.model = model
        self.names = names

    @abstractmethod
    def at(self, point: Point) -> Any: ...

    def _at_values(self, *values: np.ndarray) -> Any:
        return self.at(self.model.mode | dict(zip(self.names, values, strict=True)))

    def _gradients(self, inputs: Sequence, by_name: dict[str, Any]) -> list:
        return [
            by_name[name] if name in by_name else grad_undefined(self, k, inputs[k])
            for k, name in enumerate(self.names)
        ]


@with_pullback
class LogPosterior(_OfPoint):
    """The log posterior, less the terms that the indicators' PyMC distributions add."""

    def __init__(self, model: JointModel, names: Sequence[str]) -> None:
        super().__init__(model, names, 0, 1)
        self.continuous = [name for name in names if name in model.slices]
        self.shown = {
            name: _log_probabilities(variable)
            for name, variable in model.variables.items()
            if variable.probabilities is not None
        }

    def at(self, point: Point) -> tuple[float, np.ndarray]:
        value, gradient = self.model.log_posterior(point, gradient=True)
        for name, table in self.shown.items():
            value -= table[np.arange(len(table)), point[name]].sum()
        return value, gradient

    def _scaled(self, weight: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
        parts = self.model.continuous(weight * gradient)
        return [parts[name] for name in self.continuous]

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        scaled = _Call(self._scaled, *(self.model.mode[name].ndim for name in self.continuous))
        parts = scaled(cotangents[0], outputs[1], return_list=True)
        return self._gradients(inputs, dict(zip(self.continuous, parts, strict=True)))


def _log_probabilities(indicator: Variable) -> np.ndarray:
    """Return a table by entry and category. It has 0 where PyMC's own term is minus infinity."""
    probabilities = np.asarray(indicator.probabilities)
    logs = np.log(np.where(probabilities > 0, probabilities, 1))
    return np.broadcast_to(logs, (len(indicator.start), logs.shape[-1]))


@with_pullback
class PairParameters(_OfPoint):
    """Each edge's parameters, from the variables that go by edge."""

    def at(self, point: Point) -> Any:
        return self.model.copula.pair_parameters(point)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        by_xi = (cotangents[0][:, :, None] * outputs[1]).sum(axis=1)
        return self._gradients(inputs, {"xi": by_xi})


def pymc_model(model: JointModel) -> Any:
    """Return the `pymc.Model` with the same variables and the same log posterior."""
    start = model.origin
    has_edges = any("edge" in (variable.dims or ()) for variable in model.variables.values())
    coords = {"edge": list(map(str, model.copula.edges))} if has_edges else {}
    with (
        pytensor.config.change_flags(floatX="float64"),
        pm.Model(coords=coords, model=None) as graph,
    ):
        free = {
            name: _free_variable(name, variable, start[name])
            for name, variable in model.variables.items()
            if variable.start.size
        }
        pm.Potential("posterior", LogPosterior(model, list(free))(*free.values())[0])
        if model.copula.pair_parameters(start) is not None:
            by_edge = {name: own for name, own in free.items() if model.variables[name].dims}
            params = PairParameters(model, list(by_edge), 2, 3)(*by_edge.values())[0]
            pm.Deterministic("params", params, dims=("edge", "param"))
    return graph


def _free_variable(name: str, variable: Variable, start: np.ndarray) -> Any:
    graph = pm.modelcontext(None)
    for dim, size in zip(variable.dims or (), start.shape, strict=False):
        if dim not in graph.coords:
            graph.add_coord(dim, range(size))
    options = {"shape": start.shape, "dims": variable.dims, "initval": start}
    if variable.probabilities is None:
        return pm.Flat(name, **options)
    return pm.Categorical(name, p=variable.probabilities, **options)
