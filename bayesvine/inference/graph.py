"""The PyMC model: indicators and whitened coordinates, through three ops to one log-density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import special

from bayesvine.inference.atlas import Atlas
from bayesvine.inference.chart import Chart
from bayesvine.inference.compat import import_pymc, with_pullback
from bayesvine.inference.contamination import beta_of
from bayesvine.inference.kernel_ops import VineLogLikelihood, as_plain, is_connected
from bayesvine.inference.target import Point, Target, flattened
from bayesvine.margins.collection import Margins
from bayesvine.vines.network import NO_SHIFTS
from bayesvine.vines.structure import Structure

pm = import_pymc()


class _Call(Op):
    """A Python function of arrays, with results of the given numbers of dimensions."""

    dtype = "float64"

    def __init__(self, function: Any, *gives: int) -> None:
        self.function, self.gives = function, gives

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype=self.dtype, shape=(None,) * ndim) for ndim in self.gives]
        return Apply(self, [pt.as_tensor(x) for x in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        for cell, result in zip(outputs, self.function(*map(as_plain, inputs)), strict=True):
            cell[0] = np.asarray(result)


def _connected(outputs: Sequence, cotangents: Sequence) -> list:
    pairs = zip(outputs[:2], cotangents[:2], strict=True)
    return [g if is_connected(g) else pt.zeros_like(output) for output, g in pairs]


@with_pullback
class PairParameters(_Call):
    """(family, xi, *rows) to the parameters, xi's log prior, and what the gradient needs."""

    def __init__(self, chart: Chart) -> None:
        super().__init__(self._forward, 2, 0, 2, 3)
        self.chart = chart

    def _forward(self, codes: np.ndarray, xi: np.ndarray, *rows: np.ndarray) -> tuple:
        params, slopes, log_prior, gradient = self.chart.decode(codes, xi, *rows)
        return params, log_prior.sum(), gradient, slopes

    @staticmethod
    def _backward(by_param: Any, weight: Any, gradient: Any, slopes: Any) -> tuple:
        return (weight * gradient + (by_param[:, None] @ slopes)[:, 0],)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        by_xi = _Call(self._backward, 2)(*_connected(outputs, cotangents), *outputs[2:])
        return [by_xi if k == 1 else grad_undefined(self, k, x) for k, x in enumerate(inputs)]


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


@with_pullback
class LogPosterior(_Call):
    """A point's variables to the log posterior, followed by its gradient in the continuous ones."""

    def __init__(self, space: Any, origin: Point) -> None:
        self.space, self.names = space, list(origin)
        self.continuous = {name: x.ndim for name, x in origin.items() if name != "family"}
        super().__init__(self._forward, 0, *self.continuous.values())

    def _forward(self, *values: np.ndarray) -> tuple:
        point = dict(zip(self.names, values, strict=True))
        codes = point.get("family")
        loss, gradient = self.space.loss(flattened(point), codes)
        parts = self.space.point(codes, -gradient)
        return np.float64(-loss), *(parts[name] for name in self.continuous)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        scaled = _Call(lambda weight, *by: [weight * g for g in by], *self.continuous.values())
        gradients = scaled(cotangents[0], *outputs[1:], return_list=True)
        discrete = inputs[: len(inputs) - len(gradients)]
        return [*(grad_undefined(self, k, x) for k, x in enumerate(discrete)), *gradients]


class Wiring(_Call):
    """A structure's rows in an atlas to its wiring."""

    dtype = "int64"

    def __init__(self, atlas: Atlas) -> None:
        super().__init__(lambda rows: (atlas.wiring(tuple(rows.tolist())),), 2)


def build_model(target: Target, structure: Structure, outliers: float) -> Any:
    chart, network = target.chart, target.chart.network
    coords = {"edge": list(map(str, structure.edges)), "param": range(network.width)}
    with pm.Model(coords=coords, model=None) as model:
        family = pm.Categorical("family", p=np.exp(chart.log_weights), dims="edge")
        _add_vine(chart, target.margins, outliers, network.wiring, family)
    return model


def build_learning_model(atlas: Atlas, outliers: float) -> Any:
    """`structure` holds the numbers of a vine's edges in the atlas. Only its step may move it."""
    chart, best = atlas.chart, np.array(atlas.best)
    coords = {"edge": range(len(best)), "param": range(chart.network.width)}
    with pm.Model(coords=coords, model=None) as model:
        p = special.softmax(atlas.log_prior)
        rows = pm.Categorical("structure", p=p, dims="edge", initval=best)
        family = pm.Categorical(
            "family", p=pt.as_tensor(np.exp(chart.log_weights))[rows], dims="edge"
        )
        _add_vine(chart, atlas.margins, outliers, Wiring(atlas)(rows), family, rows)
    return model


def _add_vine(
    chart: Chart, margins: Margins, outliers: float, wiring: Any, family: Any, *rows: Any
) -> None:
    xi = pm.Flat(
        "xi",
        shape=(len(pm.modelcontext(None).coords["edge"]), chart.network.width),
        dims=("edge", "param"),
    )
    params, log_prior, *_ = PairParameters(chart)(family, xi, *rows)
    pm.Deterministic("params", params, dims=("edge", "param"))
    pm.Potential("xi_prior", log_prior)

    weights, vine = margins.weights, VineLogLikelihood(chart.network.choices)
    if outliers:  # with their share integrated out
        weights = pm.DiscreteUniform("clean", 0, 1, shape=(n := len(weights)))
        log_prior = _Call(
            lambda clean: (special.betaln(*beta_of(outliers, n - clean.sum(), n)),), 0
        )
        pm.Potential("outliers", log_prior(weights))
    pm.Potential("copula", vine(wiring, family, params, _scores(margins), NO_SHIFTS, weights)[0])


def build_whole_model(space: Any) -> Any:
    """For a model that gives its own `loss`: a rival, a serial vine or a dynamic one."""
    origin = space.point(space.codes, space.mode)
    with pm.Model(model=None) as model:
        variables = [
            pm.Categorical(name, p=np.exp(space.chart.log_weights))
            if name == "family"
            else pm.Flat(name, shape=x.shape)
            for name, x in origin.items()
        ]
        pm.Potential("posterior", LogPosterior(space, origin)(*variables)[0])
    return model


def _scores(margins: Margins) -> Any:
    if not margins.size:
        return margins.scores
    scores, log_density, *_ = MarginScores(margins)(pm.Flat("eta", shape=margins.size))
    pm.Potential("margins", log_density)
    return scores
