"""What a posterior and a point estimate share: draws, of which the latter has one."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from bayesvine.classical.rivals.models import RivalModel
from bayesvine.classical.rivals.rival import Rival
from bayesvine.families.registry import is_registered, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.margins.base import Forecast, MarginModel
from bayesvine.margins.binding import rebind
from bayesvine.margins.parametric import Parametric
from bayesvine.vines.dependence import Dependence, Wired
from bayesvine.vines.edges import Edge, Pair, make_edge, pair_of, wire
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure

_PURPOSES = ("replicate", "simulation", "motion")


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(ABC):
    structure: Structure
    _groups: Mapping[str, xr.Dataset]
    _settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def method(self) -> str:
        """The one that was asked for, or "bootstrap" for an estimate's replications."""
        return self._origin

    @property
    def _origin(self) -> str:
        """How the draws were made: "joint", "sequential", "bootstrap" or "estimate"."""
        return self._settings["method"]

    def _attrs(self, *notes: str) -> dict[str, Any]:
        """What a result says about how it came about, with any approximations of its own."""
        text = " ".join([*self.approximations, *notes]).strip()
        return {"method": self._origin} | ({"approximations": text} if text else {})

    @property
    def approximations(self) -> tuple[str, ...]:
        """In words, each way in which these draws are not the exact posterior."""
        return tuple(self._settings["approximations"])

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
    def _variables(self) -> list[str]:
        """The data's columns. They are the structure's variables, unless those are lags."""
        return list(self._draws["variable"].values)

    @property
    def _lags(self) -> int:
        """0 unless the fit is of one series."""
        return self._settings.get("options", {}).get("lags", 0)

    @property
    def _dynamic(self) -> bool:
        return "dynamics" in self._settings.get("options", {})

    @property
    def _filtered(self) -> bool:
        return any(isinstance(m, Parametric) and m.process.dynamic for m in self._margins)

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

    @cached_property
    def _rival(self) -> RivalModel | None:
        spec = self._settings.get("rival")
        return Rival(**spec)._on(self.structure.names) if spec else None

    @property
    def _main_edges(self) -> Sequence[Edge]:
        """Those to show: the structure's, or for a rival every pair."""
        return self._edges if self._rival else self.structure.edges

    @property
    def _main_columns(self) -> np.ndarray:
        """Where the edges of `structure` are."""
        return np.sort(self._draws.get_index("edge").get_indexer(self.structure.edges))

    def _columns(self, chain: int, draw: int) -> np.ndarray:
        """Where a draw's own edges are."""
        return np.flatnonzero(self._arrays["family"][chain, draw] >= 0)

    def _labels_of(self, columns: np.ndarray) -> Sequence[str]:
        return [self._edges[column] for column in columns]

    def _copula(self, chain: int, draw: int) -> Dependence:
        columns = self._columns(chain, draw)
        codes, params = (self._arrays[name][chain, draw, columns] for name in ("family", "params"))
        if self._rival:
            return self._rival.from_edges(params)
        return Wired(self._network(columns)[0], codes, params)

    def _in_sample(self, chain: int, draw: int, rows: int) -> Dependence:
        """The copula of so many rows, spread evenly over the sample."""
        return self._copula(chain, draw)

    def _ahead(self, chain: int, draw: int, days: int, paths: int) -> Dependence:
        """The copula of all paths on the day after the sample, then on the next, and so on."""
        return self._copula(chain, draw)

    def _log_density(self, chain: int, draw: int, scores: np.ndarray) -> np.ndarray:
        """The copula's, for each row of the sample."""
        return self._in_sample(chain, draw, scores.shape[1]).log_density(scores)

    def _log_predictive(self, chain: int, draw: int, scores: np.ndarray) -> np.ndarray:
        """The copula's, for each row that follows the sample, given those before it."""
        return self._copula(chain, draw).log_density(scores)

    @property
    def _predictive_approximations(self) -> tuple[str, ...]:
        return ()

    def _stream(self, purpose: str, *key: int) -> np.random.Generator:
        """Random numbers that depend on the fit alone, and are apart from its chains'."""
        key = (2**31 + _PURPOSES.index(purpose), *key)
        return np.random.default_rng(np.random.SeedSequence(self._settings["seed"], spawn_key=key))

    def _outlier_share(self, chain: int, draw: int) -> float:
        return (
            self._arrays["outlier_share"][chain, draw] if "outlier_share" in self._arrays else 0.0
        )

    def _margin_params(self, chain: int, draw: int) -> list[dict[str, float]]:
        rows = {name: self._arrays[name][chain, draw].tolist() for name in self._margin_names}
        return [{name: row[j] for name, row in rows.items()} for j in range(len(self._margins))]

    def _laws(self, chain: int, draw: int) -> list[Forecast]:
        """Each margin at the end of the sample. Ranks have their expected scores."""
        pairs = zip(self._margins, self._margin_params(chain, draw), strict=True)
        return [margin.forecast(params, None) for margin, params in pairs]

    @property
    def _subject(self) -> str:
        names, rows = self.structure.names, self._groups["observed_data"].sizes["row"]
        shown = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
        kind = f"a {self._labels[0]} copula" if self._rival else "a vine"
        return f"{kind} on {len(names)} variables ({shown}) and {rows:,} rows"

    @abstractmethod
    def _facts(self) -> list[str]:
        """A heading, and some lines under it."""

    def __repr__(self) -> str:
        return "\n  ".join(self._facts())

    def _repr_html_(self) -> str:
        title, *facts = map(html.escape, self._facts())
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{fact}</li>' for fact in facts)}</ul>"


def checked_fit(fit: Any) -> Fitted:
    if not isinstance(fit, Fitted):
        raise TypeError(
            f"expected the Posterior that fit returns, or an Estimate, not {type(fit).__name__}"
        )
    return fit


def checked_table_fit(fit: Any) -> Fitted:
    if checked_fit(fit)._lags:
        raise ValueError(
            "this is for a fit of several variables; a fit of one series has `forecast`, "
            "`log_predictive` and `realized_value_at_risk`"
        )
    return fit
