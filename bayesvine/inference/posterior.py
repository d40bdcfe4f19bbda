"""The result of a fit."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from bayesvine.data.messages import counted
from bayesvine.families.registry import is_registered, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.inference import storage
from bayesvine.inference.compat import to_idata
from bayesvine.margins.base import MarginModel
from bayesvine.margins.binding import rebind
from bayesvine.vines.edges import Edge, Pair, make_edge, pair_of, wire
from bayesvine.vines.network import Network
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import Structure
from bayesvine.vines.vine import Vine


class Copula(NamedTuple):
    """One draw's vine, as the kernels take it. `columns` are its edges' places in the draws."""

    network: Network
    codes: np.ndarray
    params: np.ndarray
    columns: np.ndarray
    structure: Structure


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a vine's families and parameters, and of its margins. `fit` and `load` make one.

    Analyses are functions of it, and none changes it.

    Attributes
    ----------
    structure : Structure
        With `structure="learn"`, the most visited one; `vine` gives each draw's own.
    """

    structure: Structure
    _groups: Mapping[str, xr.Dataset]
    _settings: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def idata(self) -> Any:
        """The draws, for ArviZ.

        `posterior` has `tau`, `family`, `lambda_lower` and `lambda_upper` by `edge`, `params` by
        `edge` and `param`, and the margins' parameters, by `.sel(variable=...)`. `family`
        indexes `constant_data["family_label"]`, and `params` is padded with NaN. With a learnt
        structure, `edge` spans all edges visited; where one is absent, it is NaN with family -1.
        """
        groups = {name: group.copy(deep=True) for name, group in self._groups.items()}
        # ArviZ 1 cannot summarise a dimension called "variable", so that is only an index here.
        draws = groups["posterior"].assign_coords(margin=("variable", list(self.structure.names)))
        return to_idata(
            groups | {"posterior": draws.swap_dims(variable="margin").set_xindex("variable")}
        )

    @property
    def method(self) -> str:
        """How the draws were made: "joint" or "sequential"."""
        return self._settings["method"]

    @property
    def approximations(self) -> tuple[str, ...]:
        """In words, each way in which these draws are not the exact posterior."""
        return tuple(self._settings["approximations"])

    def vine(self, chain: int, draw: int) -> Vine:
        """The vine of one draw."""
        chains, draws = self._shape
        if not (-chains <= chain < chains and -draws <= draw < draws):
            raise IndexError(f"there are {chains} chains of {draws} draws; no ({chain}, {draw})")
        _, codes, params, columns, structure = self._copula(chain, draw)
        copulas = {}
        for column, code, own in zip(columns, codes, params, strict=True):
            choice = self._choices[code]
            copulas[self._edges[column]] = PairCopula(choice.label, own[: choice.size])
        return Vine(structure, copulas)

    def save(self, path: str | os.PathLike) -> None:
        """Write one netCDF file, which `load` reads. An existing file is replaced in one step."""
        storage.write(path, self.structure, self._groups, self._settings)

    @property
    def _draws(self) -> xr.Dataset:
        return self._groups["posterior"]

    @property
    def _shape(self) -> tuple[int, int]:
        return self._draws.sizes["chain"], self._draws.sizes["draw"]

    @property
    def _labels(self) -> list[str]:
        return [str(label) for label in self._groups["constant_data"]["family_label"].values]

    @cached_property
    def _choices(self) -> tuple[Rotated, ...]:
        if missing := [label for label in self._labels if not is_registered(label)]:
            raise ValueError(
                f"this fit uses the family {missing[0]!r}, which is not built in; define it and "
                "call register_family first"
            )
        return tuple(map(resolve, self._labels))

    @property
    def _learnt(self) -> bool:
        return self._settings.get("options", {}).get("structure") == "learn"

    @cached_property
    def _pairs(self) -> list[Pair]:
        return [pair_of(label, self.structure.names) for label in self._draws["edge"].values]

    @cached_property
    def _edges(self) -> list[Edge]:
        """Those of the draws, with their variables in the label's order."""
        return [make_edge(pair, self.structure.names) for pair in self._pairs]

    @cached_property
    def _networks(self) -> dict[bytes, tuple[Network, Structure]]:
        return {}

    def _network(self, columns: np.ndarray) -> tuple[Network, Structure]:
        if (key := columns.tobytes()) not in self._networks:
            pairs, own = [self._pairs[column] for column in columns], self.structure
            own = Structure._from_pairs(own.names, pairs) if self._learnt else own
            self._networks[key] = (
                Network(wire(len(own.names), pairs), self._choices, own._order),
                own,
            )
        return self._networks[key]

    @cached_property
    def _margins(self) -> list[MarginModel]:
        columns = self._groups["observed_data"]["data"].values.T.copy()
        return [rebind(*pair) for pair in zip(self._settings["margins"], columns, strict=True)]

    @cached_property
    def _correlation(self) -> np.ndarray:
        """Of the data's ranks, and safely positive definite."""
        ranks = stats.rankdata(self._groups["observed_data"]["data"].values, axis=0)
        return 0.99 * np.corrcoef(ranks.T) + 0.01 * np.eye(ranks.shape[1])

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return {str(name): variable.values for name, variable in self._draws.data_vars.items()}

    @cached_property
    def _margin_names(self) -> list[str]:
        return [str(name) for name, draws in self._draws.items() if "variable" in draws.dims]

    def _copula(self, chain: int, draw: int) -> Copula:
        codes, params = (self._arrays[name][chain, draw] for name in ("family", "params"))
        network, structure = self._network(columns := np.flatnonzero(codes >= 0))
        return Copula(network, codes[columns], params[columns], columns, structure)

    def _margin_params(self, chain: int, draw: int) -> list[dict[str, float]]:
        rows = {name: self._arrays[name][chain, draw].tolist() for name in self._margin_names}
        return [{name: row[j] for name, row in rows.items()} for j in range(len(self._margins))]

    def _facts(self) -> list[str]:
        names, rows = self.structure.names, self._groups["observed_data"].sizes["row"]
        shown = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
        return [
            f"Posterior of a vine on {len(names)} variables ({shown}) and {rows:,} rows",
            f"{counted(len(self.structure.edges), 'edge')} in "
            f"{counted(self.structure.truncation, 'tree')}; "
            f"{counted(len(self._labels), 'candidate')} an edge; "
            f"{self._shape[0]} x {self._shape[1]:,} draws",
            *self._about_structures(),
            *(f"Approximate: {note}" for note in self.approximations),
        ]

    def _about_structures(self) -> list[str]:
        if not self._learnt:
            return []
        shares = _visits(self._draws)[1]
        return [
            f"The structure was learnt: the draws visit {counted(len(shares), 'structure')}, and "
            f"the likeliest has probability {shares.max():.2f}."
        ]

    def __repr__(self) -> str:
        return "\n  ".join(self._facts())

    def _repr_html_(self) -> str:
        title, *facts = map(html.escape, self._facts())
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{fact}</li>' for fact in facts)}</ul>"


def _visits(draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each structure's columns, and its share of the draws."""
    present = np.concatenate(draws["family"].values) >= 0
    columns, counts = np.unique(
        present.nonzero()[1].reshape(len(present), -1), axis=0, return_counts=True
    )
    return columns, counts / len(present)


def most_visited(draws: xr.Dataset) -> Structure:
    (columns, shares), names = _visits(draws), tuple(draws["variable"].values)
    labels = draws["edge"].values[columns[shares.argmax()]]
    return Structure._from_pairs(names, [pair_of(label, names) for label in labels])


def load(path: str | os.PathLike) -> Posterior:
    """Read a file written by `Posterior.save`, by this release or an earlier one."""
    return Posterior(*storage.read(path))


def checked_posterior(post: Any) -> Posterior:
    if not isinstance(post, Posterior):
        raise TypeError(f"expected the Posterior that fit returns, not {type(post).__name__}")
    return post
