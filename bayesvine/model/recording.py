"""Converts draws and data to the labelled arrays that every result keeps."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.classical.parametrised import Parametrised
from bayesvine.data.series import clock_times
from bayesvine.families.rotation import CORNERS, Rotated
from bayesvine.model.blocks import Groups

PRIOR_TERMS = "prior_terms"
"""The name of the group with each draw's log prior, which `with_log_prior` hands to ArviZ."""

_CHUNK = 20_000  # draws at a time; some families integrate tau, with a few hundred points for each


def tau_and_tails(
    choices: Sequence[Rotated], families: np.ndarray, params: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the results of `taus` and of `tails_by_corner`."""
    return taus(choices, families, params), tails_by_corner(choices, families, params)


def taus(choices: Sequence[Rotated], families: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Return Kendall's tau of each pair copula, in the shape of `families`."""
    return _by_family(Rotated.tau, (), choices, families, params)


def tails_by_corner(
    choices: Sequence[Rotated], families: np.ndarray, params: np.ndarray
) -> np.ndarray:
    """Return the tail dependence, in the shape of `families` plus an axis of corners."""
    return _by_family(Rotated.tails, (len(CORNERS),), choices, families, params)


def _by_family(
    measure: Callable[[Rotated, np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    choices: Sequence[Rotated],
    families: np.ndarray,
    params: np.ndarray,
) -> np.ndarray:
    """Evaluate a measure on many pair copulas, one family at a time.

    `shape` is that of one copula's result. The family -1 marks an absent edge, and gives NaN.
    """
    params = params.reshape(families.size, -1)
    values = np.full((families.size, *shape), np.nan)
    for index in np.unique(families[families >= 0]):
        where = np.flatnonzero(families == index)
        for start in range(0, len(where), _CHUNK):
            part = where[start : start + _CHUNK]
            values[part] = measure(choices[index], params[part])
    return values.reshape(families.shape + shape)


def edge_draws(
    edges: Sequence[str], choices: Sequence[Rotated], families: np.ndarray, params: np.ndarray
) -> Groups:
    """Return what every copula records: each edge's family, parameters, tau and tails.

    `families` indexes `choices` by chain, draw and edge. `params` holds as many rows, in the same
    order. For a copula that is not a vine, the edges are all pairs of variables.
    """
    params = params.reshape(*families.shape, -1)
    tau, tails = tau_and_tails(choices, families, params)
    by_edge = ("chain", "draw", "edge")
    variables = {
        "tau": (by_edge, tau),
        "family": (by_edge, families.astype(np.int16)),
        "lambda_lower": (by_edge, tails[..., CORNERS.index("lower")].copy()),
        "lambda_upper": (by_edge, tails[..., CORNERS.index("upper")].copy()),
        "params": ((*by_edge, "param"), params),
    }
    names = "family_code", labels(choice.label for choice in choices)
    return {
        "posterior": numbered(xr.Dataset(variables, {"edge": labels(edges)})),
        "constant_data": numbered(xr.Dataset({"family_label": names})),
    }


def parametrised_draws(copula: Parametrised, x: np.ndarray) -> Groups:
    """Return `edge_draws` for a copula of fixed families, from x by chain, draw and coordinate."""
    params = np.array([copula.edge_params(draw) for draw in np.concatenate(x)])
    families = np.tile(copula.family_indices, (*x.shape[:2], 1))
    return edge_draws(copula.edges, copula.choices, families, params)


def with_margins(draws: xr.Dataset, parameters: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Add the margins' parameters, each of shape (draws over all chains, variables)."""
    shape = draws.sizes["chain"], draws.sizes["draw"], -1
    dims = "chain", "draw", "variable"
    return draws.assign(
        {name: (dims, values.reshape(shape)) for name, values in parameters.items()}
    )


def with_log_prior_terms(groups: Groups, terms: Mapping[str, np.ndarray]) -> Groups:
    """Add terms of the log prior, by chain and draw, to their group. Terms of one name add up."""
    totals = {name: term.values for name, term in groups.get(PRIOR_TERMS, xr.Dataset()).items()}
    totals |= {name: totals.get(name, 0) + term for name, term in terms.items()}
    group = xr.Dataset({name: (("chain", "draw"), total) for name, total in totals.items()})
    return groups | {PRIOR_TERMS: numbered(group)}


def table_group(table: pd.DataFrame, others: Sequence[str], dimension: str = "row") -> xr.Dataset:
    """Return a table as a dataset: its variables as `data`, and the `others` as `covariates`."""
    variables = table.drop(columns=list(others))
    coords = {dimension: row_labels(table.index), "variable": labels(variables.columns)}
    group = xr.Dataset({"data": ((dimension, "variable"), variables.to_numpy(copy=True))}, coords)
    if not others:
        return group
    covariates = (dimension, "covariate"), table[list(others)].to_numpy(copy=True)
    return group.assign(covariates=covariates).assign_coords(covariate=labels(others))


def table_of(group: xr.Dataset) -> pd.DataFrame:
    """Return the table in a dataset. This is the inverse of `table_group`."""
    parts = [group[name] for name in ("data", "covariates") if name in group]
    names = [name for part in parts for name in part[part.dims[1]].values]
    values = np.hstack([part.values for part in parts])
    return pd.DataFrame(values, group.get_index(parts[0].dims[0]), names)


def with_data(groups: Groups, table: pd.DataFrame, others: Sequence[str] = ()) -> Groups:
    """Add the group "observed_data", and label the draws' variables and rows as the table's."""
    data = table_group(table, others)
    coords = {name: data[name].values for name in ("row", "variable")}
    labelled = {
        name: group.assign_coords(row=coords["row"]) if "row" in group.dims else group
        for name, group in groups.items()
    }
    draws = labelled["posterior"].assign_coords(variable=coords["variable"])
    return labelled | {"posterior": draws, "observed_data": data}


def row_labels(index: pd.Index) -> np.ndarray:
    """Return labels that netCDF can hold: dates and numbers as they are, the rest as text."""
    index = clock_times(index)
    return index.to_numpy() if index.dtype.kind in "Miuf" else labels(index)


def numbered(dataset: xr.Dataset) -> xr.Dataset:
    """Give the labels 0, 1, ... to each dimension that has none."""
    bare = {dim: size for dim, size in dataset.sizes.items() if dim not in dataset.coords}
    return dataset.assign_coords({dim: np.arange(size) for dim, size in bare.items()})


def labels(names: Iterable) -> np.ndarray:
    """Return names as an array of plain strings, for use as a dimension's labels."""
    return np.array([str(name) for name in names], dtype=object)
