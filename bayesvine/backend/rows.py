"""The distribution of a table's rows in PyMC: a vine with family indicators, on PyMC margins."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from bayesvine.backend.calls import Call
from bayesvine.backend.kernel_ops import VineLogDensity
from bayesvine.backend.margin_cdfs import bisected, log_cdf
from bayesvine.backend.ops import scores_of, uniforms_from_noise
from bayesvine.backend.terms import Evaluator
from bayesvine.backend.versions import import_pymc
from bayesvine.model.recording import row_labels
from bayesvine.vines.wiring import NO_SHIFTS, VineWiring

pm = import_pymc()


def checked_margin(column: str, law: Any, rows: int | None) -> Any:
    """Return a column's PyMC distribution, after checking that it can serve as a margin."""
    example = "such as pm.Normal.dist(mu, sigma)"
    is_random = isinstance(law, TensorVariable) and hasattr(law.owner and law.owner.op, "ndim_supp")
    if not is_random:
        raise TypeError(f"the margin of {column!r} must be a PyMC distribution, {example}")
    if law in pm.modelcontext(None).basic_RVs:
        raise ValueError(
            f"the margin of {column!r} is the model's variable {law.name!r}; give a distribution "
            f"without a name, {example}"
        )
    if not law.dtype.startswith("float"):
        raise ValueError(
            f"the margin of {column!r} is discrete, which add_vine does not support; `fit` takes "
            "counts with a Law"
        )
    is_by_row = law.ndim == 1 and (rows is None or law.type.shape[0] in (None, 1, rows))
    if law.owner.op.ndim_supp or not (law.ndim == 0 or is_by_row):
        raise ValueError(
            f"the margin of {column!r} has shape {law.type.shape}, but its parameters need one "
            "value, or one for every row"
        )
    try:
        log_cdf(law, pt.vector(dtype="float64"))
    except NotImplementedError as error:
        raise ValueError(f"PyMC has no logcdf for the margin of {column!r}") from error
    return law


def add_rows(
    name: str,
    data: Any,
    columns: Sequence[str],
    margins: Sequence[Any],
    wiring: VineWiring,
    family: Any,
    params: Any,
) -> Any:
    """Add the rows to the current model as an observed variable, and return it.

    Data that the model computes cannot be observed, so they are added as a potential.
    """
    graph = pm.modelcontext(None)
    laws = [law for law in margins if law is not None]
    named = set(graph.named_vars.values())
    parents = [
        ancestor
        for ancestor in ancestors(laws, blockers=named)
        if isinstance(ancestor, TensorVariable)
        and (ancestor in named or isinstance(ancestor, SharedVariable))
    ]

    def margin_on(j: int, inputs: Sequence[Any]) -> Any:
        """Return margin j rebuilt on `inputs`, which PyMC passes in place of the parents."""
        if margins[j] is None:
            return None
        return graph_replace(margins[j], dict(zip(parents, inputs, strict=True)), strict=False)

    def logp(value: Any, family_indices: Any, matrix: Any, *inputs: Any) -> Any:
        rebuilt = [margin_on(j, inputs) for j in range(len(columns))]
        return _log_density(value, rebuilt, wiring, family_indices, matrix)

    def draw(family_indices: Any, matrix: Any, *others: Any) -> Any:
        *inputs, size = others
        rows = 1 if pm.distributions.shape_utils.rv_size_is_none(size) else size[0]
        noise = pm.Normal.dist(size=(rows, len(columns)))
        u = uniforms_from_noise(wiring, family_indices, matrix, noise, NO_SHIFTS)
        values = [_quantiles(partial(margin_on, j), inputs, u[:, j]) for j in range(len(columns))]
        return pt.stack(values, axis=1)

    is_table = isinstance(data, pd.DataFrame)
    if not is_table and data.owner is not None:
        return pm.Potential(name, _log_density(data, margins, wiring, family, params))
    dims = graph.name_for(f"{name}_row"), graph.name_for(f"{name}_column")
    graph.add_coord(dims[1], list(columns))
    if is_table:
        graph.add_coord(dims[0], row_labels(data.index))
    # The signature makes every axis of every input a core axis, so that PyMC does not broadcast
    # over it. The number of rows is then the distribution's `size`.
    inputs = [family, params, *parents]
    axes = [",".join(f"a{k}x{j}" for j in range(tensor.ndim)) for k, tensor in enumerate(inputs)]
    return pm.CustomDist(
        name,
        *inputs,
        dist=draw,
        logp=logp,
        signature=",".join(f"({core_axes})" for core_axes in axes) + "->(d)",
        class_name="Vine",
        observed=data.to_numpy() if is_table else data,
        **{"dims": dims} if is_table else {"shape": (data.shape[0], len(columns))},
    )


def copula_scores(graph: Any, name: str) -> Any:
    """Return the normal scores that enter a vine, as a function of the model's value variables."""
    terms = ancestors([graph.logp(vars=[graph[name]])])
    nodes = (term.owner for term in terms if term.owner is not None)
    return next(node for node in nodes if isinstance(node.op, VineLogDensity)).inputs[3]


def _log_density(
    rows: Any, margins: Sequence[Any], wiring: VineWiring, family_indices: Any, params: Any
) -> Any:
    """Return each row's joint log-density: the margins' terms plus the copula's."""
    of_margins = 0.0
    uniforms = []
    for j, law in enumerate(margins):
        column = rows[:, j].astype("float64")
        if law is None:
            of_margins += pt.where((column >= 0) & (column <= 1), 0, -np.inf)
            uniforms.append(column)
        else:
            of_margins += pm.logp(law, column)
            uniforms.append(pt.exp(log_cdf(law, column)))
    scores = scores_of(pt.stack(uniforms))
    inputs = wiring.connections, family_indices, params, scores, NO_SHIFTS, pt.ones(rows.shape[0])
    of_copula = VineLogDensity(wiring.choices)(*inputs)
    return pt.where(pt.isnan(of_copula), -np.inf, of_margins + of_copula)


def _quantiles(margin_on: Callable[[Sequence[Any]], Any], parents: Sequence[Any], u: Any) -> Any:
    """Return a margin's quantiles at `u`. If PyMC has no quantile function, bisect the cdf."""
    if (law := margin_on(parents)) is None:
        return u
    with suppress(NotImplementedError):
        return pm.icdf(law, u)
    trial = pt.vector("trial", dtype="float64")
    inputs = [variable.type(name=f"parent{k}") for k, variable in enumerate(parents)]
    of_cdf = Evaluator([log_cdf(margin_on(inputs), trial)], [trial, *inputs])

    def quantiles(levels: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
        given = {variable.name: value for variable, value in zip(inputs, values, strict=True)}
        return [bisected(lambda x: of_cdf(given | {"trial": x})[0], levels)]

    return Call(quantiles, u.type.shape)(u, *parents)
