"""The PyMC model: indicators and whitened coordinates, through three ops to one log-density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesvine.inference.chart import Chart
from bayesvine.inference.compat import import_pymc, with_pullback
from bayesvine.inference.kernel_ops import VineLogLikelihood, as_plain, is_connected
from bayesvine.inference.target import Target
from bayesvine.margins.collection import Margins
from bayesvine.vines.structure import Structure

pm = import_pymc()


class _Call(Op):
    """A Python function of arrays, with float results of the given numbers of dimensions."""

    def __init__(self, function: Any, *gives: int) -> None:
        self.function, self.gives = function, gives

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.gives]
        return Apply(self, [pt.as_tensor(x) for x in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        for cell, result in zip(outputs, self.function(*map(as_plain, inputs)), strict=True):
            cell[0] = np.asarray(result)


def _connected(outputs: Sequence, cotangents: Sequence) -> list:
    pairs = zip(outputs[:2], cotangents[:2], strict=True)
    return [g if is_connected(g) else pt.zeros_like(output) for output, g in pairs]


@with_pullback
class PairParameters(_Call):
    """(family, xi) to the parameters and xi's log prior, followed by what the gradient needs."""

    def __init__(self, chart: Chart) -> None:
        super().__init__(self._forward, 2, 0, 2, 3)
        self.chart = chart

    def _forward(self, codes: np.ndarray, xi: np.ndarray) -> tuple:
        params, slopes, log_prior, gradient = self.chart.decode(codes, xi)
        return params, log_prior.sum(), gradient, slopes

    @staticmethod
    def _backward(by_param: Any, weight: Any, gradient: Any, slopes: Any) -> tuple:
        return (weight * gradient + (by_param[:, None] @ slopes)[:, 0],)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        by_xi = _Call(self._backward, 2)(*_connected(outputs, cotangents), *outputs[2:])
        return [grad_undefined(self, 0, inputs[0]), by_xi]


@with_pullback
class MarginScores(_Call):
    """eta to the scores and the margins' log-density, followed by what the gradient needs."""

    def __init__(self, margins: Margins) -> None:
        super().__init__(margins.forward, 2, 0, 1)
        self.margins = margins

    def _backward(self, by_score: Any, weight: Any, eta: Any, tape: Any) -> tuple:
        return (self.margins.backward(eta, tape, by_score, float(weight)),)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        return [_Call(self._backward, 1)(*_connected(outputs, cotangents), inputs[0], outputs[2])]


@with_pullback
class Total(_Call):
    """The sum of some scalars. Uncompiled, PyTensor's addition costs as much as a small vine."""

    def __init__(self) -> None:
        super().__init__(lambda *terms: (sum(terms),), 0)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        return [cotangents[0]] * len(inputs)


def build_model(target: Target, structure: Structure) -> Any:
    chart, margins, network = target.chart, target.margins, target.chart.network
    coords = {"edge": list(map(str, structure.edges)), "param": range(network.width)}
    with pm.Model(coords=coords, model=None) as model:
        family = pm.Categorical("family", p=np.exp(chart.log_weights), dims="edge")
        xi = pm.Flat("xi", shape=chart.shape, dims=("edge", "param"))
        params, log_prior, *_ = PairParameters(chart)(family, xi)
        pm.Deterministic("params", params, dims=("edge", "param"))
        pm.Potential("xi_prior", log_prior)

        scores = margins.scores
        if margins.size:
            scores, log_density, *_ = MarginScores(margins)(pm.Flat("eta", shape=margins.size))
            pm.Potential("margins", log_density)

        weights = np.ones(margins.scores.shape[1])
        vine = VineLogLikelihood(network.choices)
        pm.Potential("copula", vine(network.wiring, family, params, scores, weights)[0])
    return model
