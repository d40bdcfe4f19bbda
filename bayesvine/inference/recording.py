"""From the sampler's coordinates to labelled draws on natural scales."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.classical.parametrised import Parametrised
from bayesvine.data.series import clock_times
from bayesvine.families.rotation import CORNERS, Rotated
from bayesvine.vines.edges import Pair, edge_label

_CHUNK = 20_000  # some families integrate tau, with a few hundred points for each draw


class Labelled(Protocol):
    """What draws are labelled with. A `Structure` has it."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def edges(self) -> Sequence[str]: ...


def tau_and_tails(
    choices: Sequence[Rotated], codes: np.ndarray, params: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Kendall's tau in the shape of `codes`, and tail dependence with a last axis of corners."""
    flat_codes, flat_params = codes.ravel(), params.reshape(codes.size, -1)
    tau, tails = np.full(codes.size, np.nan), np.full((codes.size, len(CORNERS)), np.nan)
    for code, choice in enumerate(choices):
        where = np.flatnonzero(flat_codes == code)
        for start in range(0, len(where), _CHUNK):
            part = where[start : start + _CHUNK]
            tau[part], tails[part] = choice.tau(flat_params[part]), choice.tails(flat_params[part])
    return tau.reshape(codes.shape), tails.reshape(*codes.shape, -1)


def draws_dataset(
    names: Sequence[str],
    edge_labels: Sequence[str],
    choices: Sequence[Rotated],
    codes: np.ndarray,
    params: np.ndarray,
    margin_params: Mapping[str, np.ndarray],
) -> xr.Dataset:
    """`codes` is (chain, draw, edge); the other arrays have as many draws, in the same order."""
    chains, draws, edges = codes.shape
    params = params.reshape(chains, draws, edges, -1)
    tau, tails = tau_and_tails(choices, codes, params)
    by_edge = ("chain", "draw", "edge")
    variables = {
        "tau": (by_edge, tau),
        "family": (by_edge, codes.astype(np.int16)),
        "lambda_lower": (by_edge, tails[..., CORNERS.index("lower")].copy()),
        "lambda_upper": (by_edge, tails[..., CORNERS.index("upper")].copy()),
        "params": ((*by_edge, "param"), params),
    }
    for name, values in margin_params.items():
        variables[name] = (("chain", "draw", "variable"), values.reshape(chains, draws, -1))
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        "edge": labels(edge_labels),
        "param": np.arange(params.shape[-1]),
        "variable": labels(names),
    }
    return xr.Dataset(variables, coords)


def parametrised_dataset(
    copula: Parametrised, x: np.ndarray, margin_params: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """From x of shape (chain, draw, coordinate)."""
    params = np.array([copula.edge_params(own) for own in np.concatenate(x)])
    codes = np.tile(copula.codes, (*x.shape[:2], 1))
    return draws_dataset(
        copula.structure.names, copula.edges, copula.choices, codes, params, margin_params
    )


def over_visited_edges(draws: xr.Dataset, rows: np.ndarray, pairs: Sequence[Pair]) -> xr.Dataset:
    """Spread draws out, where `rows` says which of `pairs` each one's edges are."""
    visited, columns = np.unique(rows, return_inverse=True)
    chain, draw = np.indices(rows.shape)[:2]
    names = list(draws["variable"].values)
    spread = draws.drop_dims("edge").assign_coords(
        edge=labels(edge_label(pairs[k], names) for k in visited)
    )
    for name, own in draws.items():
        if "edge" in own.dims:
            shape = *own.shape[:2], len(visited), *own.shape[3:]
            values = np.full(shape, -1 if name == "family" else np.nan, own.dtype)
            values[chain, draw, columns.reshape(rows.shape)] = own.values
            spread[name] = own.dims, values
    return spread


def statistics_dataset(trace: Mapping[str, np.ndarray], names: Sequence[str]) -> xr.Dataset:
    renamed = {"model_logp": "lp", "tree_size": "n_steps", "mean_tree_accept": "acceptance_rate"}
    dataset = xr.Dataset(
        {renamed.get(name, name): (("chain", "draw"), trace[name]) for name in names}
    )
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def data_groups(table: pd.DataFrame, choices: Sequence[Rotated]) -> dict[str, xr.Dataset]:
    """The data, and the table of labels that `family` indexes."""
    index = clock_times(table.index)
    rows = index.to_numpy() if index.dtype.kind in "Miuf" else labels(index)
    coords = {"row": rows, "variable": labels(table.columns)}
    names = labels([choice.label for choice in choices])
    return {
        "observed_data": xr.Dataset(
            {"data": (("row", "variable"), table.to_numpy().copy())}, coords
        ),
        "constant_data": xr.Dataset(
            {"family_label": ("family_code", names)}, {"family_code": np.arange(len(names))}
        ),
    }


def labels(names: Iterable) -> np.ndarray:
    return np.array([str(name) for name in names], dtype=object)
