"""Parts of a PyMC model, compiled into functions that take a mapping from names to arrays."""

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
# A compiled PyTensor function stores its intermediate values, so two threads must not share a call.
_running = threading.RLock()


class Evaluator:
    """Evaluates the tensors `outputs` at given values of `inputs`.

    `reads` names the inputs that the outputs depend on. Only those need values.
    """

    def __init__(self, outputs: Sequence[Any], inputs: Collection[Any]) -> None:
        reached = set(ancestors(outputs, blockers=inputs))
        self._inputs = [variable for variable in inputs if variable in reached]
        self._outputs = list(outputs)
        self.reads: list[str] = [variable.name for variable in self._inputs]

    @cached_property
    def _function(self) -> Any:
        return pm.pytensorf.compile(self._inputs, self._outputs, mode=_MODE)

    def __call__(self, values: Mapping[str, Any]) -> list[np.ndarray]:
        arrays = [np.asarray(values[variable.name], variable.dtype) for variable in self._inputs]
        with _running, np.errstate(all="ignore"):
            return self._function(*arrays)


class LogDensitySum:
    """The sum of the log-densities of some of a PyMC model's variables and potentials.

    A call takes the model's value variables by name, and returns the sum and its gradient. The
    gradient is in the variables named in `moving`, which by default are all the continuous ones.
    """

    def __init__(
        self, graph: Any, factors: Sequence[Any], moving: Collection[str] | None = None
    ) -> None:
        total = graph.logp(vars=list(factors)) if factors else pt.constant(0.0)
        self._value = Evaluator([total], graph.value_vars)
        self.reads = self._value.reads
        wanted = set(self.reads) if moving is None else set(self.reads) & set(moving)
        continuous = [
            variable for variable in graph.continuous_value_vars if variable.name in wanted
        ]
        self._moving = [variable.name for variable in continuous]
        gradients = pt.grad(total, continuous, disconnected_inputs="ignore") if continuous else []
        self._with_gradient = Evaluator([total, *gradients], graph.value_vars)

    def __call__(self, values: Mapping[str, Any], gradient: bool) -> tuple[float, dict]:
        total, *gradients = (self._with_gradient if gradient else self._value)(values)
        by_name = dict(zip(self._moving, gradients, strict=False))
        return -np.inf if np.isnan(total) else float(total), by_name
