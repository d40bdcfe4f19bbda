"""`add_vine`: a vine with family indicators and priors, as a part of any PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayesvine.backend.calls import Smooth
from bayesvine.backend.margin_cdfs import check_cdf
from bayesvine.backend.quantities import edge_dependence
from bayesvine.backend.rows import add_rows, checked_margin
from bayesvine.backend.trial_points import trial_points
from bayesvine.backend.versions import import_pymc
from bayesvine.data.table import as_table
from bayesvine.edge_fits.links import Linker
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.messages import DataError, listed, quoted
from bayesvine.methods.embedded.definition import EmbeddedVine
from bayesvine.methods.embedded.step import register_step
from bayesvine.model.candidates import Candidates, Families
from bayesvine.model.combinations import check_combination
from bayesvine.model.priors import Priors, checked_priors
from bayesvine.model.recorded_rule import StructureRule
from bayesvine.model.structure_rules import recorded_structure, selection_rule, structure_features
from bayesvine.numerics.dominance import unit_ranks
from bayesvine.numerics.normal import to_scores
from bayesvine.selection.rule import Selection
from bayesvine.selection.sequential import fit_trees
from bayesvine.vines.structure import Structure

pm = import_pymc()


def add_vine(
    name: str,
    data: Any,
    *,
    structure: Any,
    families: Families = DEFAULT_FAMILIES,
    priors: Priors | None = None,
    margins: Mapping[str, Any] | None = None,
) -> Any:
    """Add a vine copula, whose families are unknown, to the current PyMC model.

    Call it inside `with pm.Model():`. Each edge gets an indicator of its family, and the priors
    that `fit` would use. `pymc.sample` then updates the vine's variables with a special step
    method, which jumps between families. If every edge has only one candidate family, NUTS alone
    can sample the model. Afterwards, `from_pymc` turns the trace into a `Posterior`.

    With PyMC 5 on Apple silicon, give `pymc.sample` the argument `mp_ctx="spawn"`. It would
    otherwise fork its workers, in which Apple's linear algebra library can crash.

    Besides the observed variable, the model gains these variables, all with the dimension
    `<name>_edge`:

    - `<name>_family`, the index of each edge's family;
    - `<name>_x`, the coordinates that set each edge's parameters, and are standard normal under the
      prior;
    - `<name>_params`, `<name>_tau`, `<name>_lambda_lower` and `<name>_lambda_upper`, which are
      deterministic.

    Parameters
    ----------
    name : str
        The name of the observed variable, and the prefix of the other names.
    data : DataFrame, array or tensor
        One row for each observation, without missing values. A tensor's columns are the structure's
        variables, in order. If the tensor is computed from other variables, the vine is added as a
        potential, and has no predictive draws.
    structure : Structure, Dag, MarketVine, Selection or str
        The edges. A `Selection`, or a rule such as "rvine", selects them once from the ranks of the
        data, which must then not be a tensor.
    families : str, sequence of str or mapping, optional
        The candidate families, as in `fit` and with the same default.
    priors : Priors, optional
        The priors of the edges, as in `fit`. It cannot set `margins`, `structure` or `dynamics`.
        For a hierarchical prior, leave "independence" out of `families`, and add a potential on
        `<name>_tau`. The manual's page on PyMC has the recipe.
    margins : mapping, optional
        Maps a column to a continuous, unnamed PyMC distribution that has a `logcdf`, such as
        `pm.Normal.dist(mu, sigma)`. Its parameters may be any tensors of the model, each with one
        value or with one for every row. A column without a margin is taken as uniform on (0, 1).

    Returns
    -------
    TensorVariable
        The observed variable, or the potential.

    Raises
    ------
    DataError
        If the data have missing values, or if a column without a margin lies outside [0, 1].
    ValueError
        If a margin's `logcdf` does not agree with its `logp`.

    See Also
    --------
    from_pymc : Read the trace as a `Posterior`.
    VineCopula : A vine with known families, whose parameters you supply.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pymc as pm
    >>> returns = 100 * bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]]
    >>> with pm.Model() as model:
    ...     scale = pm.HalfNormal("scale", shape=2)
    ...     margins = {name: pm.Logistic.dist(0, scale[j]) for j, name in enumerate(returns)}
    ...     _ = bv.add_vine("fx", returns, structure="rvine", margins=margins)
    >>> [variable.name for variable in model.free_RVs]
    ['scale', 'fx_family', 'fx_x']

    References
    ----------
    Min, A. and Czado, C. (2011). Bayesian model selection for D-vine pair-copula constructions.
    Canadian Journal of Statistics 39, 239-258.

    Carlin, B. P. and Chib, S. (1995). Bayesian model choice via Markov chain Monte Carlo methods.
    Journal of the Royal Statistical Society, Series B 57, 473-484.
    """
    graph = pm.modelcontext(None)
    priors = checked_priors(priors)
    check_combination(_features(data, structure, priors))
    data, names = _checked_data(data, structure)
    laws = _checked_margins({} if margins is None else margins, data, names)
    candidates = Candidates.of(families, priors, structure, names)
    options = {
        "structure": recorded_structure(structure),
        "families": dict(families) if isinstance(families, Mapping) else candidates.entries,
    }
    rule = StructureRule.of(structure)
    structure = _selected(selection_rule(structure, names, candidates.choices), data, candidates)
    for label in priors.edges:
        structure._locate(label)  # refuses a prior on an edge that is not there
    by_edge = [candidates.edge_prior(edge, edge.tree) for edge in structure.edges]
    vine = EmbeddedVine(
        graph.name_for(name),
        structure,
        candidates.choices,
        by_edge,
        priors,
        data,
        laws,
        options,
        rule,
    )

    dims = f"{vine.name}_edge", f"{vine.name}_param"
    shape = len(structure.edges), vine.wiring.width
    graph.add_coords({dims[0]: list(map(str, structure.edges)), dims[1]: range(shape[1])})
    family = _family(f"{name}_family", vine, dims[0])
    x = pm.Normal(f"{name}_x", shape=shape, dims=dims)
    family.tag.bayesvine = x.tag.bayesvine = vine

    params = Smooth(lambda *values: vine.pairs(*values)[1], vine.pulled_back, shape)(family, x)
    dependence = edge_dependence(vine.pairs, candidates.choices, [family, x], shape[0])
    for quantity, tensor in ({"params": params} | dependence).items():
        pm.Deterministic(f"{name}_{quantity}", tensor, dims=dims[: tensor.ndim])
    register_step()
    return add_rows(name, data, names, laws, vine.wiring, family, graph[f"{name}_params"])


def _family(name: str, vine: EmbeddedVine, dim: str) -> Any:
    """Add the family indicators. If each has one possible value, they are constants.

    NUTS alone can then sample the model.
    """
    if vine.has_indicators:
        return pm.Categorical(name, p=np.exp(vine.prior.log_weights), dims=dim)
    return pm.Deterministic(name, pt.as_tensor(vine.prior.log_weights.argmax(axis=1)), dims=dim)


def _features(data: Any, structure: Any, priors: Priors) -> set[str]:
    """Return what the call asks for, under the names that `check_combination` uses."""
    asked_for = {
        "add_vine": True,
        "tensor": isinstance(data, Variable),
        "selected structure": not isinstance(structure, Structure),
        "prior on margins": priors.margins,
        "prior on structure": priors.structure,
        "prior on dynamics": priors.dynamics,
    }
    return {feature for feature, is_on in asked_for.items() if is_on} | structure_features(
        structure
    )


def _checked_data(data: Any, structure: Any) -> tuple[Any, tuple[str, ...]]:
    """Return the data as a DataFrame or a tensor, and the names of their columns."""
    if isinstance(data, Variable):
        if data.ndim != 2 or data.type.shape[1] not in (None, len(structure.names)):
            raise ValueError(
                f"the data must be a matrix with a column for each of {list(structure.names)}, "
                f"but their shape is {data.type.shape}"
            )
        return data, structure.names
    if isinstance(structure, Structure) and not hasattr(data, "columns"):
        if np.shape(data)[1:] != (len(structure.names),):
            raise DataError(
                f"the structure has {len(structure.names)} variables, but the data have shape "
                f"{np.shape(data)}"
            )
        data = pd.DataFrame(data, columns=list(structure.names))
    table = as_table(data)
    if gaps := list(table.columns[~np.isfinite(table).all()]):
        raise DataError(
            f"there are missing values in {listed(map(quoted, gaps))}; drop those rows, here and "
            "in any covariates"
        )
    return table, tuple(table.columns)


def _checked_margins(margins: Any, data: Any, names: tuple[str, ...]) -> list[Any]:
    """Return each column's PyMC distribution, or None for a column that is uniform."""
    if not isinstance(margins, Mapping):
        raise TypeError(
            "margins must map columns to PyMC distributions, as in {'a': pm.Normal.dist(mu, "
            f"sigma)}}, not {margins!r}"
        )
    given = {str(column): law for column, law in margins.items()}
    if unknown := [column for column in given if column not in names]:
        raise ValueError(f"margins names {unknown[0]!r}, which is not among {list(names)}")
    is_table = isinstance(data, pd.DataFrame)
    for column in names if is_table else ():
        if column not in given and not data[column].between(0, 1).all():
            raise DataError(
                f"{quoted(column)} has no margin, so it must lie in [0, 1], but it runs from "
                f"{data[column].min():g} to {data[column].max():g}; give it one in `margins`"
            )
    rows = len(data) if is_table else None
    laws = [checked_margin(name, given[name], rows) if name in given else None for name in names]
    points = trial_points(pm.modelcontext(None)) if given else []
    values = pt.as_tensor(data.to_numpy()) if is_table else data
    for j, law in enumerate(laws):
        if law is not None:
            check_cdf(names[j], law, values[:, j], points)
    return laws


def _selected(rule: Structure | Selection, data: Any, candidates: Candidates) -> Structure:
    """Return the given structure, or the one that the rule selects from the data's ranks."""
    if isinstance(rule, Structure):
        return rule
    scores = to_scores(np.array([unit_ranks(column) for column in data.to_numpy().T]))
    vine = tuple(data.columns), candidates.choices, candidates.edge_prior
    return fit_trees(Linker(scores, *vine, rule.exhaustive), rule, len(scores) - 1)[0]
