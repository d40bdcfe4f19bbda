"""The PyMC model of any `JointModel`.

Each variable appears with its prior, and one op supplies the rest of the log posterior.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined

from bayesvine.backend.calls import Call, Smooth
from bayesvine.backend.quantities import edge_quantities, margin_quantities
from bayesvine.backend.versions import import_pymc, with_pullback
from bayesvine.model.blocks import CoordinatePrior, Point, Variable
from bayesvine.model.joint import JointModel

pm = import_pymc()


@with_pullback
class LogPosterior(Call):
    """An op from the variables called `names` to the log posterior and its gradient."""

    def __init__(self, model: JointModel, names: Sequence[str]) -> None:
        super().__init__(self._at, (), model.position(model.mode).shape)
        self.model = model
        self.names = names

    def _at(self, *values: np.ndarray) -> tuple[float, np.ndarray]:
        point = self.model.origin | dict(zip(self.names, values, strict=True))
        return self.model.log_posterior(point, gradient=True)

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        places = self.model.slices
        return [
            cotangents[0] * outputs[1][places[name]].reshape(self.model.mode[name].shape)
            if name in places
            else grad_undefined(self, k, inputs[k])
            for k, name in enumerate(self.names)
        ]


def pymc_model(model: JointModel, columns: Sequence[str]) -> Any:
    """Return the `pymc.Model` with the same variables and the same log posterior.

    PyMC adds the variables' priors itself. The potential "likelihood" is therefore the log
    posterior minus those priors.
    """
    coords = {"edge": list(map(str, model.copula.edges)), "margin": list(columns)}
    with (
        pytensor.config.change_flags(floatX="float64"),
        pm.Model(coords=coords, model=None) as graph,
    ):
        tensors: dict[str, Any] = {}
        for name, variable in model.variables.items():
            if variable.start.size:
                tensors[name] = _variable(name, variable, model, tensors)
        log_prior = sum(pm.logp(tensor, tensor).sum() for tensor in graph.free_RVs)
        pm.Potential(
            "likelihood", LogPosterior(model, list(tensors))(*tensors.values())[0] - log_prior
        )

        _add_edge_quantities(model, tensors)
        if "eta" in tensors:
            for name, tensor in margin_quantities(model.margins, tensors["eta"]).items():
                pm.Deterministic(name, tensor, dims="margin")
    return graph


def _with_dimensions(dims: Sequence[str], shape: Sequence[int]) -> tuple[str, ...]:
    """Add any of these dimensions that the current model lacks, and return their names."""
    graph = pm.modelcontext(None)
    for dim, size in zip(dims, shape, strict=True):
        if dim not in graph.coords:
            graph.add_coord(dim, range(size))
    return tuple(dims)


def _variable(name: str, variable: Variable, model: JointModel, earlier: dict[str, Any]) -> Any:
    """Add one variable to the current model, with its prior. `earlier` holds those added so far."""
    start = model.origin[name]
    dims = _with_dimensions(variable.dims or [f"{name}_coordinate"], start.shape)
    options = {"shape": start.shape, "dims": dims, "initval": start}
    if variable.probabilities is not None:
        if (np.count_nonzero(variable.probabilities, axis=-1) == 1).all():
            # An indicator with one possible value is a constant, so that NUTS alone can sample.
            return pm.Deterministic(name, pt.as_tensor(start), dims=dims)
        return pm.Categorical(name, p=variable.probabilities, **options)
    if name == "eta":
        mean, precision = model.margins.prior_of_eta
        if np.array_equal(precision, np.eye(len(precision))):
            return pm.Normal(name, **options)
        return pm.MvNormal(name, mean, tau=precision, **options)
    if variable.is_standard_normal:
        return pm.Normal(name, **options)
    if dims[0] == "edge" and (prior := model.copula.display.coordinate_prior):
        return _edge_coordinates(name, prior, earlier, options)
    # The potential includes the prior of hidden states. Here they get a flat one, and draw NaN.
    law = {"logp": pt.zeros_like, "random": lambda rng, size: np.full(size, np.nan)}
    return pm.CustomDist(name, class_name="HiddenStates", **law, **options)


def _edge_coordinates(
    name: str, prior: CoordinatePrior, indicators: dict[str, Any], options: dict
) -> Any:
    """Return a vine's whitened coordinates, with their prior given the indicators."""
    names = [*indicators, name]

    def prior_at(*values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return prior.log_density(dict(zip(names, values, strict=True)))

    log_prior = Smooth(
        lambda *values: prior_at(*values)[0],
        lambda cotangent, *values: cotangent[:, None] * prior_at(*values)[1],
        options["shape"][:1],
    )

    def logp(value: Any, *columns: Any) -> Any:
        by_edge = log_prior(*(indicator[:, 0].astype("int64") for indicator in columns), value)
        return pt.broadcast_to(by_edge[:, None] / options["shape"][1], value.shape)

    def random(*columns: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        each = zip(names[:-1], columns, strict=True)
        point = {key: indicator[:, 0].astype(np.int64) for key, indicator in each}
        return prior.from_standard(point, rng.standard_normal(size))

    # As columns, the indicators broadcast against the matrix of coordinates, as PyMC requires.
    columns = [indicator[:, None] for indicator in indicators.values()]
    law = {"logp": logp, "random": random, "class_name": "WhitenedPrior"}
    return pm.CustomDist(name, *columns, **law, **options)


def _add_edge_quantities(model: JointModel, tensors: dict[str, Any]) -> None:
    """Add each edge's parameters, tau and tails as deterministics, if the copula has them."""
    if (pair_copulas := model.copula.display.pair_copulas) is None:
        return
    names = [name for name in ("structure", "family", "xi") if name in tensors]

    def pairs(*values: np.ndarray) -> Any:
        point: Point = dict(zip(names, values, strict=True))
        return pair_copulas(point)[1:]

    choices, _, params = pair_copulas(model.origin)
    inputs = [tensors[name] for name in names]
    for name, quantity in edge_quantities(pairs, choices, inputs, params.shape).items():
        dims = _with_dimensions(("edge", "param")[: quantity.ndim], quantity.type.shape)
        pm.Deterministic(name, quantity, dims=dims)
    pm.modelcontext(None)["tau"].tag.may_be_zero = any(choice.size == 0 for choice in choices)
