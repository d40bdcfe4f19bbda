"""PyTensor ops that call the compiled kernels, on the scale of normal scores.

An op depends only on the set of candidate families. The connections and the family indicators are
inputs, so the graph has the same size for every vine. Each op's `kernel` is a Numba function, which
serves both as its `perform` and as its implementation in PyTensor's Numba backend.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesvine.backend.versions import with_pullback
from bayesvine.families.kernels import conditional_table, likelihood_table, table_digest
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.cache import digest
from bayesvine.numerics.jit import jit, source_digest
from bayesvine.numerics.tracing.compiler import exported
from bayesvine.vines.conditionals import run
from bayesvine.vines.likelihood import evaluate, evaluate_pair


def is_connected(cotangent: Variable) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


def as_plain(array: np.ndarray) -> np.ndarray:
    """Return the array contiguous and writable, so that each kernel is compiled only once."""
    return array if array.flags.carray else array.copy()


@with_pullback
class KernelOp(Op):
    """An op whose outputs are the results of `kernel(table, *inputs)`."""

    __props__ = ("choices",)
    kernel: ClassVar[Callable[..., tuple]]
    make_table = staticmethod(likelihood_table)
    takes: ClassVar[Sequence[tuple[str, int]]]  # each input's dtype and number of dimensions
    gives: ClassVar[Sequence[int]]  # each output's number of dimensions

    def __init__(self, choices: tuple[Rotated, ...]) -> None:
        self.choices = choices
        self._table: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_table": None}  # its addresses are valid only in this process

    @property
    def table(self) -> np.ndarray:
        if self._table is None:
            self._table = self.make_table(self.choices)
        return self._table

    def __str__(self) -> str:
        return type(self).__name__

    def make_node(self, *inputs: Any) -> Apply:
        tensors = []
        for value, (dtype, ndim) in zip(inputs, self.takes, strict=True):
            tensors.append(pt.as_tensor(value).astype(dtype))
            if tensors[-1].ndim != ndim:
                raise ValueError(
                    f"an input of {self} must have {ndim} dimensions, not {tensors[-1].ndim}"
                )
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.gives]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        arrays = map(as_plain, inputs)
        for cell, result in zip(outputs, type(self).kernel(self.table, *arrays), strict=True):
            cell[0] = result

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def _first_output_only(self, inputs: Sequence, cotangents: Sequence) -> list | None:
        """Return unimplemented gradients if any output but the first is differentiated, else None.

        The later outputs are gradients themselves, and there are no second derivatives.
        """
        if any(map(is_connected, cotangents[1:])):
            return [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
        return None

    def _undefined(self, inputs: Sequence[Variable], count: int) -> list[Variable]:
        """Return undefined gradients for the first `count` inputs, which are integers."""
        return [grad_undefined(self, k, x) for k, x in enumerate(inputs[:count])]


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable, str]:
    """Return an op's implementation for PyTensor's Numba backend, and its key in the cache."""
    key = digest(str(op), table_digest(op.choices), source_digest(__name__))
    # The table is reached through a symbol and not a fixed address, so the code can be cached.
    address = exported(op.table, f"bayesvine_{key}")
    shape = op.table.shape
    kernel = type(op).kernel
    copies = _COPIES[len(node.inputs)]
    single = len(node.outputs) == 1

    @numba_njit(fastmath=False)
    def vine_kernel(*inputs: Any) -> Any:
        results = kernel(numba.carray(address(), shape, np.int64), *copies(*inputs))
        return results[0] if single else results

    return vine_kernel, key


# In Numba's backend these copies do the job of `as_plain`. There is one for each number of inputs.
_COPIES = {
    3: numba.njit(lambda a, b, c: (a.copy(), b.copy(), c.copy())),
    6: numba.njit(
        lambda a, b, c, d, e, f: (a.copy(), b.copy(), c.copy(), d.copy(), e.copy(), f.copy())
    ),
}


@jit
def _weighted(
    table: Any,
    connections: Any,
    family_indices: Any,
    params: Any,
    scores: Any,
    shifts: Any,
    weights: Any,
) -> tuple:
    loglik, _, by_param, by_score, by_shift = evaluate(
        table, connections, family_indices, params, scores, shifts, weights, np.bool_(True)
    )
    return np.array(loglik), by_param, by_score, by_shift


@jit
def _by_row(
    table: Any,
    connections: Any,
    family_indices: Any,
    params: Any,
    scores: Any,
    shifts: Any,
    weights: Any,
) -> tuple:
    return (
        evaluate(
            table, connections, family_indices, params, scores, shifts, weights, np.bool_(False)
        )[1],
    )


@jit
def _pair_kernel(table: Any, params: Any, scores: Any, adjoints: Any) -> tuple:
    return evaluate_pair(table[0], params, scores, adjoints)


@jit
def _steps_kernel(
    table: Any, family_indices: Any, params: Any, steps: Any, slots: Any, noise: Any, shifts: Any
) -> tuple:
    return (run(table, family_indices, params, steps, slots[0], slots[1], noise, shifts),)


# The dtype and the number of dimensions of: connections, families, params, scores, shifts and
# weights.
_VINE_INPUTS = [("int64", 2), ("int64", 1), *[("float64", 2)] * 3, ("float64", 1)]


class VineLogLikelihood(KernelOp):
    """A vine's weighted log-likelihood, and its gradients in the parameters, scores and shifts.

    The inputs are the connections, families, params, scores, shifts and weights of
    `likelihood.evaluate`.
    """

    kernel = _weighted
    takes = _VINE_INPUTS
    gives = (0, 2, 2, 2)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        by_weight = VineLogDensity(self.choices)(*inputs)
        gradients = [cotangents[0] * g for g in (*outputs[1:], by_weight)]
        return self._first_output_only(inputs, cotangents) or self._undefined(inputs, 2) + gradients


class VineLogDensity(KernelOp):
    """Each row's log-density, from the inputs of `VineLogLikelihood`. The weights are ignored."""

    kernel = _by_row
    takes = _VINE_INPUTS
    gives = (1,)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        _, *gradients = VineLogLikelihood(self.choices)(*inputs[:-1], cotangents[0])
        return [*self._undefined(inputs, 2), *gradients, pt.zeros_like(inputs[-1])]


class PairTerms(KernelOp):
    """The three results of `evaluate_pair`, from its params, scores and adjoints."""

    kernel = _pair_kernel
    takes = [("float64", 1), ("float64", 2), ("float64", 2)]
    gives = (2, 1, 2)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        _, *gradients = self(*inputs[:-1], cotangents[0])
        return self._first_output_only(inputs, cotangents) or [
            *gradients,
            pt.zeros_like(inputs[-1]),
        ]


class Conditionals(KernelOp):
    """The result of `conditionals.run`. It has no gradient.

    The inputs are the families, the params, the steps, a matrix whose two rows are the input and
    the output slots, the scores, and the shifts.
    """

    kernel = _steps_kernel
    takes = [("int64", 1), ("float64", 2), ("int64", 2), ("int64", 2), *[("float64", 2)] * 2]
    gives = (2,)
    make_table = staticmethod(conditional_table)
