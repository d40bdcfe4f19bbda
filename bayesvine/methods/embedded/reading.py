"""`from_pymc`: the trace of a vine in a user's own model, as a `Posterior`."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine import limits
from bayesvine.backend.scipy_laws import as_scipy
from bayesvine.data.columns import Columns
from bayesvine.margins.external import ROW_NUMBER, slopes_name
from bayesvine.methods.embedded.definition import EmbeddedVine, vine_of
from bayesvine.methods.embedded.regressors import Regressors, regressors_of
from bayesvine.methods.embedded.trace import PymcTrace
from bayesvine.model.blocks import Groups
from bayesvine.model.priors import describe_priors
from bayesvine.model.recording import edge_draws, labels, with_data, with_log_prior_terms
from bayesvine.model.specification import installed_versions
from bayesvine.results.posterior import Posterior

_MEAN_DATA = (
    "The PyMC model computes the data. Their posterior mean stands for them in plots, checks and "
    "the pointwise log-likelihood."
)


def from_pymc(idata: Any, model: Any, name: str) -> Posterior:
    """Turn the trace of a model that contains an `add_vine` into a `Posterior`.

    Summaries, plots, simulation, value at risk and portfolio weights then work as they do on the
    result of `fit`, and the result can be saved. Each margin is stored as the equivalent
    distribution of SciPy, with SciPy's names for its parameters.

    The result keeps the model's other variables in `idata["posterior"]`, and `diagnose` judges them
    too. A name that the result already uses, such as "scale", gets the prefix "pymc_".

    A margin's parameters may differ by row, as in a regression. Each simulated row then takes the
    parameters of a random row of the sample, unless `given={"row_number": k}` picks one. A
    regressor that is a `pymc.Data` can be given by its name, as in `given={"age": 50}`. It may take
    any value if each parameter, or its logarithm, is linear in it. Otherwise, as with a group's
    number, it picks the sample's rows that have that value. A regressor that is a plain array has
    no name, and cannot be given.

    Parameters
    ----------
    idata : DataTree or InferenceData
        The result of `pymc.sample`.
    model : pymc.Model
        The model that was sampled, with the same data as when it was sampled.
    name : str
        The name that was given to `add_vine`.

    Returns
    -------
    Posterior
        The draws of the vine's edges, of its margins' parameters, and of your own variables.

    Raises
    ------
    ValueError
        If the model has no vine of that name, if the trace lacks one of its variables, if the
        model's data have changed, or if a margin has no equivalent in SciPy.

    See Also
    --------
    add_vine : Add the vine to a model.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pymc as pm
    >>> u = bv.PairCopula("gumbel", 2).sample(300, seed=1)
    >>> pair = bv.Structure.dvine(["a", "b"])
    >>> with pm.Model() as model:
    ...     _ = bv.add_vine("u", u, structure=pair, families=["gumbel", "clayton_0"])
    ...     idata = pm.sample(
    ...         100,
    ...         tune=50,
    ...         chains=1,
    ...         random_seed=1,
    ...         progressbar=False,
    ...         compile_kwargs={"mode": "FAST_COMPILE"},
    ...     )
    >>> post = bv.from_pymc(idata, model, "u")
    >>> bv.summary(post).loc["a,b", "family"]
    'gumbel_0'
    """
    vine = _vine_named(model, name)
    trace = PymcTrace(idata, model)
    x = trace.values(vine.coordinates_name)
    if vine.has_indicators:
        families = trace.values(vine.family_name).astype(np.int64)
    else:
        families = np.tile(vine.prior.log_weights.argmax(axis=1), (*trace.shape, 1))
    edges = np.broadcast_to(np.arange(families.shape[2]), families.shape)
    decoded = vine.prior.decode(families.ravel(), x.reshape(families.size, -1), edges.ravel())
    groups = edge_draws(vine.structure.edges, vine.wiring.choices, families, decoded.params)
    terms = vine.prior.log_prior_terms(families, x, edges)
    groups = with_log_prior_terms(groups, terms) | {"sample_stats": trace.statistics()}

    table, notes = _table(vine, trace)
    groups, specs = _with_margins(groups, vine, trace)
    others: dict[Any, Any] = {}
    of_regressors = {}
    if "margins_by_row" in groups:
        groups, found = _with_slopes(groups, specs, vine, trace, len(table))
        others = {**found.table.to_dict("list"), ROW_NUMBER: np.arange(len(table), dtype=float)}
        of_regressors["regressors"] = {"linear": found.linear, "are_complete": found.are_complete}
    covariates = tuple(others)
    table = table.assign(**others)
    taken = {*groups["posterior"].variables, *groups.get("margins_by_row", ())}
    of_user = trace.variables(_internal_names(vine, model), taken)
    groups["posterior"] = groups["posterior"].merge(of_user)
    settings = {
        "options": vine.options | {"truncation": vine.structure.truncation},
        "structure_rule": asdict(vine.rule),
        "sampler": "pymc",
        "margins": specs,
        "columns": Columns(vine.structure.names, covariates, required=covariates).as_json(),
        "priors": describe_priors(vine.priors),
        "approximations": notes,
        "versions": installed_versions(),
        "copula": {"kind": "vine"},
        "method": "joint",
        "seed": 0,
        "tune": int(idata["posterior"].attrs.get("tuning_steps", 0)),
        **of_regressors,
    }
    return Posterior(vine.structure, with_data(groups, table, covariates), settings)


def _vine_named(model: Any, name: str) -> EmbeddedVine:
    if not hasattr(model, "free_RVs"):
        raise TypeError(f"model must be a pymc.Model, not {type(model).__name__}")
    vines = {vine.name: vine for vine in map(vine_of, model.free_RVs) if vine}
    if name not in vines:
        raise ValueError(f"add_vine has put no {name!r} in this model; its vines are {list(vines)}")
    return vines[name]


def _table(vine: EmbeddedVine, trace: PymcTrace) -> tuple[pd.DataFrame, list[str]]:
    """Return the data, and any notes. Data that the model computes are averaged over the draws."""
    if isinstance(vine.data, pd.DataFrame):
        return vine.data, []
    mean = sum(values[0] for values in trace.each([vine.data + 0.0])) / np.prod(trace.shape)
    notes = [] if vine.data.owner is None else [_MEAN_DATA]
    return pd.DataFrame(mean, columns=list(vine.structure.names)), notes


def _with_margins(groups: Groups, vine: EmbeddedVine, trace: PymcTrace) -> tuple[Groups, list]:
    """Return the groups with the margins' parameters added, and each margin's saved description."""
    names = vine.structure.names
    specs: list[Any] = ["uniform"] * len(names)
    parameters: dict[str, dict[int, np.ndarray]] = {}
    for j, margin in enumerate(vine.margins):
        if margin is None:
            continue
        law, tensors = as_scipy(names[j], margin)
        draws = [
            np.reshape(values, (*trace.shape, -1))
            for values in zip(*trace.each(list(tensors.values())), strict=True)
        ]
        # A parameter that is the same in all rows is stored once.
        draws = [
            values if (values != values[..., :1]).any() else values[..., :1] for values in draws
        ]
        specs[j] = {"scipy": law, "by_row": any(values.shape[2] > 1 for values in draws)}
        for name, values in zip(tensors, draws, strict=True):
            parameters.setdefault(name, {})[j] = values

    constant, by_row = groups["posterior"].copy(), xr.Dataset()
    for name, columns in parameters.items():
        length = max(values.shape[2] for values in columns.values())
        limits.check_pointwise(np.prod(trace.shape), length, "the margins' parameters by row")
        whole = np.full((*trace.shape, len(names), length), np.nan)
        for j, values in columns.items():
            whole[:, :, j] = values
        if length == 1:
            constant[name] = ("chain", "draw", "variable"), whole[..., 0]
        else:
            by_row[name] = ("chain", "draw", "column", "row"), whole
    return groups | {"posterior": constant} | ({"margins_by_row": by_row} if by_row else {}), specs


def _with_slopes(
    groups: Groups, specs: list, vine: EmbeddedVine, trace: PymcTrace, rows: int
) -> tuple[Groups, Regressors]:
    """Return the groups with the slopes of any linear regressors added, and the regressors."""
    names = vine.structure.names
    tensors = {
        (j, name): tensor
        for j, spec in enumerate(specs)
        if spec != "uniform" and spec["by_row"]
        for name, tensor in as_scipy(names[j], vine.margins[j])[1].items()
    }
    found = regressors_of(list(tensors.values()), trace, rows, [*names, ROW_NUMBER])
    if not found.linear:
        return groups, found
    slopes: dict[str, np.ndarray] = {}
    for k, (j, name) in enumerate(tensors):
        blank = np.zeros((*trace.shape, len(names), found.table.shape[1]))
        key = slopes_name(name, bool(found.is_log_linear[k]))
        slopes.setdefault(key, blank)[:, :, j] = found.slopes[:, :, k]
    dims = "chain", "draw", "column", "regressor"
    by_row = groups["margins_by_row"].assign({name: (dims, each) for name, each in slopes.items()})
    by_row = by_row.assign_coords(regressor=labels(found.table.columns))
    return groups | {"margins_by_row": by_row}, found


def _internal_names(vine: EmbeddedVine, model: Any) -> set[str]:
    """Return the model's variables that a result has already, or that change with the family."""
    of_every_vine = (
        f"{each.name}_{quantity}"
        for each in filter(None, map(vine_of, model.free_RVs))
        for quantity in ("family", "x", "params")
    )
    return {*of_every_vine, *(f"{vine.name}_{q}" for q in ("tau", "lambda_lower", "lambda_upper"))}
