"""The result of a fit."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.data.messages import counted
from bayesvine.inference import storage
from bayesvine.inference.compat import to_idata
from bayesvine.inference.fitted import Fitted
from bayesvine.vines.edges import pair_of
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import Structure
from bayesvine.vines.vine import Vine


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fitted):
    """Draws of a vine's families and parameters, and of its margins. `fit` and `load` make one.

    Analyses are functions of it, and none changes it.

    Attributes
    ----------
    structure : Structure
        With `structure="learn"`, the most visited one; `vine` gives each draw's own. A rival
        copula's has no edges; in its draws, `edge` runs through all pairs of variables.
    """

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
        draws = groups["posterior"].assign_coords(margin=("variable", self._variables))
        return to_idata(
            groups | {"posterior": draws.swap_dims(variable="margin").set_xindex("variable")}
        )

    def vine(self, chain: int, draw: int) -> Vine:
        """The vine of one draw."""
        chains, draws = self._shape
        if not (-chains <= chain < chains and -draws <= draw < draws):
            raise IndexError(f"there are {chains} chains of {draws} draws; no ({chain}, {draw})")
        if self._rival:
            raise ValueError("a rival copula's draws are not vines; see `idata` for its parameters")
        columns, copulas = self._columns(chain, draw), {}
        structure = self._network(columns)[1]
        for edge, column in zip(self._labels_of(columns), columns, strict=True):
            choice = self._choices[self._arrays["family"][chain, draw, column]]
            params = self._arrays["params"][chain, draw, column, : choice.size]
            copulas[edge] = PairCopula(choice.label, params)
        return Vine(structure, copulas)

    def save(self, path: str | os.PathLike) -> None:
        """Write one netCDF file, which `load` reads. An existing file is replaced in one step."""
        storage.write(path, self.structure, self._groups, self._settings)

    def _facts(self) -> list[str]:
        edges, trees = len(self._main_edges), self.structure.truncation
        vine = f"{counted(edges, 'edge')} in {counted(trees, 'tree')}; "
        vine += f"{counted(len(self._labels), 'candidate')} an edge; "
        return [
            f"{'Bootstrap' if self.method == 'bootstrap' else 'Posterior'} of {self._subject}",
            f"{'' if self._rival else vine}{self._shape[0]} x {self._shape[1]:,} draws",
            *self._about_model(),
            *(f"Approximate: {note}" for note in self.approximations),
        ]

    def _about_model(self) -> list[str]:
        if not self._learnt:
            return []
        shares = _visits(self._draws)[1]
        return [
            f"The structure was learnt: the draws visit {counted(len(shares), 'structure')}, and "
            f"the likeliest has probability {shares.max():.2f}."
        ]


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
