"""Vines whose shape comes from a market and its sectors, not from the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import Structure, checked_names

_KINDS, _RESTS = ("cvm", "cvms", "rvms"), ("gaussian", "independence")


@dataclass(frozen=True, init=False)
class MarketVine:
    """A market or market-sector model, to give to `fit` as its `structure`.

    The data must have a column for the market, for each sector's index and for each stock.

    Parameters
    ----------
    market : str
    sectors : mapping
        From each stock to the column of its sector's index. For "cvm", a list of stocks will do.
    kind : {"rvms", "cvms", "cvm"}
        "cvm" joins every column to the market. "cvms" also joins each stock to its sector, given
        the market. "rvms" joins stocks to their sectors and those to the market, and then each
        stock to the market given its sector. These edges may take any family. In the last two,
        sectors are independent given the market; in "cvms", so are a stock and another sector.
    rest : {"gaussian", "independence"}
        The family of all other edges.

    Examples
    --------
    >>> MarketVine("M", {"a": "S", "b": "T"}, rest="independence").structure
    Structure on 5 variables
      tree 1: T,b  S,a  M,T  M,S
      tree 2: M,b|T  M,a|S  S,T|M
    """

    market: str
    sectors: dict[str, str | None]
    kind: str
    rest: str

    def __init__(
        self,
        market: str,
        sectors: Mapping[str, str] | Iterable[str],
        kind: str = "rvms",
        rest: str = "gaussian",
    ) -> None:
        if kind not in _KINDS or rest not in _RESTS:
            raise ValueError(
                f"kind is one of {_KINDS} and rest one of {_RESTS}; got {kind!r} and {rest!r}"
            )
        if isinstance(sectors, str) or (kind != "cvm" and not isinstance(sectors, Mapping)):
            raise TypeError(f"sectors must map each stock to its sector's column, not {sectors!r}")
        if isinstance(sectors, Mapping) and any(map(np.ndim, sectors.values())):
            raise TypeError("sectors maps each stock to its sector, not each sector to its stocks")
        own = {str(s): str(sectors[s]) if isinstance(sectors, Mapping) else None for s in sectors}
        vars(self).update(market=str(market), sectors=own, kind=kind, rest=rest)
        checked_names(self._names)

    @property
    def _indices(self) -> list[str]:
        return [name for name in dict.fromkeys(self.sectors.values()) if name is not None]

    @property
    def _names(self) -> tuple[str, ...]:
        return self.market, *self._indices, *self.sectors

    @cached_property
    def structure(self) -> Structure:
        """A C-vine through the market, sectors and stocks, but for each stock's first partners."""
        names, d = self._names, len(self._names)
        partners = [list(range(j)) for j in range(d)]
        for stock, sector in self.sectors.items() if self.kind != "cvm" else ():
            first = [0, names.index(sector)][:: 1 if self.kind == "cvms" else -1]
            column = partners[names.index(stock)]
            column[:] = first + [j for j in column if j not in first]
        trees = d - 1 if self.rest == "gaussian" else min(self._free_trees, d - 1)
        rows = [[column[t] for column in partners[:t:-1]] for t in range(trees)]
        return Structure._from_rows(names, range(d)[::-1], rows)

    @property
    def _free_trees(self) -> int:
        return 1 if self.kind == "cvm" else 2

    @property
    def fixed_families(self) -> dict[str, str]:
        """The edges whose family the model fixes."""
        return {edge: family for edge in self.structure.edges if (family := self._family(edge))}

    def _family(self, edge: Edge) -> str | None:
        indices = sum(name in self._indices for name in edge.conditioned) * (self.kind != "cvm")
        if indices == 2:
            return "independence"
        if edge.tree <= self._free_trees:
            return None
        return "independence" if indices and self.kind == "cvms" else "gaussian"
