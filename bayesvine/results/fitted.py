"""The base class of `Posterior` and `Estimate`. An estimate is stored as a single draw."""

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesvine.model.combinations import check_combination
from bayesvine.pickling import PickledWithoutCaches
from bayesvine.results import storage
from bayesvine.results.contents import FitContents
from bayesvine.results.draw import Draw
from bayesvine.results.hidden_names import member_of_contents
from bayesvine.vines.structure import Structure


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(PickledWithoutCaches):
    """A fit's result. It holds just what its file holds: a structure, groups and settings.

    The groups are ArviZ's datasets, and the settings can be written as JSON. Only what is meant
    for users is visible here. The analyses read `contents`.
    """

    structure: Structure
    _groups: Mapping[str, xr.Dataset]
    _settings: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def contents(self) -> FitContents:
        """The object that the package's analyses work with."""
        return FitContents(self.structure, self._groups, self._settings)

    @property
    def method(self) -> str:
        """How the draws were made, such as "joint" or "sequential".

        It is "bootstrap" for the result of `Estimate.bootstrap`.
        """
        return self.contents.origin

    @property
    def approximations(self) -> tuple[str, ...]:
        """A sentence for each way in which this result differs from the exact posterior."""
        return self.contents.approximations

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about the data, from the reading of their file to the end of the fit."""
        return self.contents.warnings

    @property
    def as_of(self) -> str | None:
        """The date of the last row seen, in ISO form, or None if the rows have no dates.

        Forecasts and risk figures are for the period after it.
        """
        return self.contents.as_of

    def draw(self, chain: int = 0, draw: int = 0) -> Draw:
        """Return the whole model, margins and copula, under one draw.

        Parameters
        ----------
        chain : int, default 0
            The number of the chain, from 0.
        draw : int, default 0
            The number of the draw within that chain, from 0. An estimate has only draw 0 of chain
            0.

        Returns
        -------
        Draw
            The distribution of the rows after the sample, with `logpdf`, `simulate` and `update`.
        """
        model = self.contents.draw(chain, draw)
        return Draw(model.variables, model)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to one netCDF file, which `load` reads.

        The file holds the draws, the data that were fitted, and the settings.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as "fit.nc". An existing file is replaced only once the new one
            is complete, so a failure does not damage it. It keeps its permissions, and a link to
            it stays a link.

        Raises
        ------
        OSError
            If the file cannot be written, as on a full disk. You can then save it elsewhere.
        """
        storage.write(path, self.structure, self._groups, self._settings)

    def __repr__(self) -> str:
        return "\n  ".join(self.contents.facts)

    def _repr_html_(self) -> str:
        title, *facts = map(html.escape, self.contents.facts)
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{fact}</li>' for fact in facts)}</ul>"

    if not TYPE_CHECKING:  # so that mypy finds any use of these names inside the package

        def __getattr__(self, name: str) -> Any:
            """Find the members of `contents` here too, for the programs that use them."""
            if name == "lags":
                return past.lags if (past := self.contents.dependence.past) else 0
            if name == "occasion":
                return self.contents.description.occasion
            return member_of_contents(self, name)


def checked_fit(fit: Any) -> Fitted:
    """Return the argument if it is a posterior or an estimate, and otherwise raise a TypeError."""
    if not isinstance(fit, Fitted):
        raise TypeError(
            f"expected the Posterior that fit returns, or an Estimate, not {type(fit).__name__}"
        )
    return fit


def checked_table_fit(fit: Any) -> Fitted:
    """Return the argument if it is a fit of several variables, and otherwise raise an error."""
    checked_fit(fit).contents.check("analysis of a table")
    return fit


def checked_serial_fit(fit: Any) -> Fitted:
    """Return the argument if it is a fit of one series, and otherwise raise a TypeError."""
    features = fit.contents.features if isinstance(fit, Fitted) else {"no past"}
    check_combination({"analysis of a series", *features})
    return fit
