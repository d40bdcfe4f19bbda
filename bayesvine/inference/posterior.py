"""The result of a fit."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.data.messages import counted
from bayesvine.families.registry import is_registered, resolve
from bayesvine.inference import storage
from bayesvine.inference.compat import to_idata
from bayesvine.margins.base import MarginModel
from bayesvine.margins.binding import rebind
from bayesvine.vines.network import Network
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import Structure
from bayesvine.vines.vine import Vine


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a vine's families and parameters, and of its margins. `fit` and `load` make one.

    Analyses are functions of it, and none changes it.

    Attributes
    ----------
    structure : Structure
    """

    structure: Structure
    _groups: Mapping[str, xr.Dataset]
    _settings: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def idata(self) -> Any:
        """The draws, for ArviZ.

        `posterior` has `tau`, `family`, `lambda_lower` and `lambda_upper` by `edge`, `params` by
        `edge` and `param`, and the margins' parameters by `variable`. `family` indexes
        `constant_data["family_label"]`, and `params` is padded with NaN.
        """
        return to_idata({name: group.copy(deep=True) for name, group in self._groups.items()})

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
        copulas = {}
        for edge, code, params in zip(
            self.structure.edges, *self._copula(chain, draw), strict=True
        ):
            choice = self._network.choices[code]
            copulas[edge] = PairCopula(choice.label, params[: choice.size])
        return Vine(self.structure, copulas)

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
    def _network(self) -> Network:
        if missing := [label for label in self._labels if not is_registered(label)]:
            raise ValueError(
                f"this fit uses the family {missing[0]!r}, which is not built in; define it and "
                "call register_family first"
            )
        return Network.as_labelled(self.structure, tuple(map(resolve, self._labels)))

    @cached_property
    def _margins(self) -> list[MarginModel]:
        columns = self._groups["observed_data"]["data"].values.T.copy()
        return [rebind(*pair) for pair in zip(self._settings["margins"], columns, strict=True)]

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return {str(name): variable.values for name, variable in self._draws.data_vars.items()}

    @cached_property
    def _margin_names(self) -> list[str]:
        return [str(name) for name, draws in self._draws.items() if "variable" in draws.dims]

    def _copula(self, chain: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
        return self._arrays["family"][chain, draw], self._arrays["params"][chain, draw]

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
            *(f"Approximate: {note}" for note in self.approximations),
        ]

    def __repr__(self) -> str:
        return "\n  ".join(self._facts())

    def _repr_html_(self) -> str:
        title, *facts = map(html.escape, self._facts())
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{fact}</li>' for fact in facts)}</ul>"


def load(path: str | os.PathLike) -> Posterior:
    """Read a file written by `Posterior.save`, by this release or an earlier one."""
    return Posterior(*storage.read(path))


def checked_posterior(post: Any) -> Posterior:
    if not isinstance(post, Posterior):
        raise TypeError(f"expected the Posterior that fit returns, not {type(post).__name__}")
    return post
