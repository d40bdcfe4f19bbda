"""`from_pymc`: the trace of a vine in a user's own model, as a `Posterior`."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesvine import limits
from bayesvine.backend.scipy_laws import as_scipy
from bayesvine.backend.terms import Evaluator
from bayesvine.data.columns import Columns
from bayesvine.margins.external import ROW_NUMBER
from bayesvine.methods.embedded.definition import EmbeddedVine, vine_of
from bayesvine.model.blocks import Groups
from bayesvine.model.priors import describe_priors
from bayesvine.model.recording import edge_draws, numbered, with_data, with_log_prior_terms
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

    A margin's parameters may differ by row, as in a regression. The result then has the covariate
    "row_number". Each simulated row takes the parameters of a random row of the sample, unless
    `given={"row_number": k}` picks one.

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
        The draws of the vine's edges and of its margins' parameters.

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
    trace = _Trace(idata, model)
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
    covariates = (ROW_NUMBER,) if "margins_by_row" in groups else ()
    table = table.assign(**{column: np.arange(len(table), dtype=float) for column in covariates})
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
    }
    return Posterior(vine.structure, with_data(groups, table, covariates), settings)


def _vine_named(model: Any, name: str) -> EmbeddedVine:
    if not hasattr(model, "free_RVs"):
        raise TypeError(f"model must be a pymc.Model, not {type(model).__name__}")
    vines = {vine.name: vine for vine in map(vine_of, model.free_RVs) if vine}
    if name not in vines:
        raise ValueError(f"add_vine has put no {name!r} in this model; its vines are {list(vines)}")
    return vines[name]


class _Trace:
    """The draws of a PyMC model's free variables, and of any function of them."""

    def __init__(self, idata: Any, model: Any) -> None:
        if "posterior" not in idata:
            raise ValueError("idata has no group 'posterior'; give the result of pymc.sample")
        self._idata = idata
        self._model = model
        self.shape = idata["posterior"].sizes["chain"], idata["posterior"].sizes["draw"]

    def values(self, name: str) -> np.ndarray:
        if name not in self._idata["posterior"]:
            raise ValueError(f"the trace has no {name!r}; sample this model, without `var_names`")
        return self._idata["posterior"][name].transpose("chain", "draw", ...).values

    def each(self, tensors: Sequence[Any]) -> Iterator[list[np.ndarray]]:
        """Yield the values of these tensors under each draw."""
        model = self._model
        tensors = self._in_this_model(tensors)
        self._check_data(tensors)
        evaluator = Evaluator(tensors, model.basic_RVs)
        observed = {
            variable.name: Evaluator([model.rvs_to_values[variable] + 0], ())({})[0]
            for variable in model.observed_RVs
            if variable.name in evaluator.reads
        }
        draws = {name: self.values(name) for name in evaluator.reads if name not in observed}
        for place in np.ndindex(self.shape):
            yield evaluator(observed | {name: values[place] for name, values in draws.items()})

    def _in_this_model(self, tensors: Sequence[Any]) -> list[Any]:
        """Return the tensors rebuilt on this model's variables, which are matched by name.

        That is needed if the model is a copy of the one to which the vine was added.
        """
        named = {node for node in ancestors(tensors) if node.name in self._model.named_vars}
        nearest = named.intersection(ancestors(tensors, blockers=named))
        copies = {
            node: self._model[node.name] for node in nearest if node is not self._model[node.name]
        }
        return graph_replace(list(tensors), copies, strict=False) if copies else list(tensors)

    def _check_data(self, tensors: Sequence[Any]) -> None:
        """Raise an error if any data that the tensors depend on have changed since sampling."""
        sampled_with = self._idata["constant_data"] if "constant_data" in self._idata else {}  # noqa: SIM401
        for node in ancestors(tensors):
            was_recorded = (
                isinstance(node, SharedVariable) and node.name and node.name in sampled_with
            )
            if was_recorded and not np.array_equal(
                node.get_value().ravel(), sampled_with[node.name].values.ravel()
            ):
                raise ValueError(
                    f"the model's data {node.name!r} have changed since it was sampled; set them "
                    "back with pymc.set_data first"
                )

    def statistics(self) -> xr.Dataset:
        """Return, for each draw, whether any step method diverged."""
        diverging = np.zeros(self.shape, bool)
        recorded = self._idata["sample_stats"] if "sample_stats" in self._idata else {}  # noqa: SIM401
        for name in ("diverging", "vine_diverging"):
            if name in recorded:
                diverging |= recorded[name].values.reshape(*self.shape, -1).any(axis=2)
        return numbered(xr.Dataset({"diverging": (("chain", "draw"), diverging)}))


def _table(vine: EmbeddedVine, trace: _Trace) -> tuple[pd.DataFrame, list[str]]:
    """Return the data, and any notes. Data that the model computes are averaged over the draws."""
    if isinstance(vine.data, pd.DataFrame):
        return vine.data, []
    mean = sum(values[0] for values in trace.each([vine.data + 0.0])) / np.prod(trace.shape)
    notes = [] if vine.data.owner is None else [_MEAN_DATA]
    return pd.DataFrame(mean, columns=list(vine.structure.names)), notes


def _with_margins(groups: Groups, vine: EmbeddedVine, trace: _Trace) -> tuple[Groups, list]:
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
