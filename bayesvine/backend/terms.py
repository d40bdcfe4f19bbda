"""Parts of a PyMC model, compiled as functions of arrays by name."""

import threading
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesvine.backend.versions import import_pymc

pm = import_pymc()

# These graphs are small, and compiling them to machine code would take longer than a whole fit.
_MODE = "FAST_COMPILE"
_running = threading.RLock()  # a compiled function keeps its intermediate values in itself


class Evaluator:
    """Tensors as a function of those among `inputs` that they depend on."""

    def __init__(self, outputs: Sequence[Any], inputs: Collection[Any]) -> None:
        reached = set(ancestors(outputs, blockers=inputs))
        self._inputs = [own for own in inputs if own in reached]
        self._outputs = list(outputs)
        self.reads: list[str] = [own.name for own in self._inputs]

    @cached_property
    def _function(self) -> Any:
        return pm.pytensorf.compile(self._inputs, self._outputs, mode=_MODE)

    def __call__(self, values: Mapping[str, Any]) -> list[np.ndarray]:
        arrays = [np.asarray(values[own.name], own.dtype) for own in self._inputs]
        with _running, np.errstate(all="ignore"):
            return self._function(*arrays)


class Terms:
    """The sum of some of a PyMC model's variables' and potentials' log-densities.

    It takes the model's value variables. The gradient is in those named `moving`, by default all
    that are continuous.
    """

    def __init__(
        self, graph: Any, factors: Sequence[Any], moving: Collection[str] | None = None
    ) -> None:
        total = graph.logp(vars=list(factors)) if factors else pt.constant(0.0)
        self._value = Evaluator([total], graph.value_vars)
        self.reads = self._value.reads
        wanted = set(self.reads) if moving is None else set(self.reads) & set(moving)
        continuous = [own for own in graph.continuous_value_vars if own.name in wanted]
        self._moving = [own.name for own in continuous]
        gradients = pt.grad(total, continuous, disconnected_inputs="ignore") if continuous else []
        self._with_gradient = Evaluator([total, *gradients], graph.value_vars)

    def __call__(self, values: Mapping[str, Any], gradient: bool) -> tuple[float, dict]:
        total, *gradients = (self._with_gradient if gradient else self._value)(values)
        by_name = dict(zip(self._moving, gradients, strict=False))
        return -np.inf if np.isnan(total) else float(total), by_name
