"""What the fits of one series share, and the posterior among them."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.data.messages import counted
from bayesvine.inference.fitted import Fitted
from bayesvine.inference.posterior import Posterior
from bayesvine.margins.base import Forecast
from bayesvine.margins.order_statistics import sorted_normal_modes
from bayesvine.vines.arguments import count
from bayesvine.vines.dependence import Wired
from bayesvine.vines.edges import Edge
from bayesvine.vines.network import Network
from bayesvine.vines.serial import SerialNetwork
from bayesvine.vines.structure import Structure
from bayesvine.vines.transitions import Stationary, Transition

_MOST_LAGS = 50


def checked_lags(lags: Any) -> int:
    if count(lags, "lags") > _MOST_LAGS:
        raise ValueError(f"lags is at most {_MOST_LAGS}, not {lags}")
    return int(lags)


class SerialFit(Fitted):
    @property
    @abstractmethod
    def _series(self) -> np.ndarray: ...

    @abstractmethod
    def _transition(self, chain: int, draw: int) -> Transition: ...

    def _law(self, chain: int, draw: int) -> Forecast:
        """That of a single value, for forecasts."""
        return self._laws(chain, draw)[0]

    def _log_predictive(self, chain: int, draw: int, scores: np.ndarray) -> np.ndarray:
        latest = self._laws(chain, draw)[0].score(self._series[-self._lags :])[0]
        return self._transition(chain, draw).log_density(np.append(latest, scores))


def checked_serial_fit(fit: Any) -> SerialFit:
    if not isinstance(fit, SerialFit):
        raise TypeError(
            "expected the result of fit_series or estimate_series; to look ahead from a fit of "
            "several variables, use `simulate`"
        )
    return fit


class SerialPosterior(SerialFit, Posterior):
    """The draws have an edge a lag. `structure` is the D-vine on a value and all its lags."""

    @property
    def _series(self) -> np.ndarray:
        return self._margins[0].values

    @property
    def _main_edges(self) -> Sequence[Edge]:
        return self._edges

    @cached_property
    def _main_columns(self) -> np.ndarray:
        return np.array([edge.tree - 1 for edge in self.structure.edges])

    def _columns(self, chain: int, draw: int) -> np.ndarray:
        return self._main_columns

    def _labels_of(self, columns: np.ndarray) -> Sequence[str]:
        return self.structure.edges

    @cached_property
    def _window(self) -> Network:
        return Network.as_labelled(self.structure, self._choices)

    def _network(self, columns: np.ndarray) -> tuple[Network, Structure]:
        return self._window, self.structure

    def _by_lag(self, chain: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
        return self._arrays["family"][chain, draw], self._arrays["params"][chain, draw]

    def _transition(self, chain: int, draw: int) -> Transition:
        tied = (each[self._main_columns] for each in self._by_lag(chain, draw))
        return Stationary(Wired(self._window, *tied))

    def _law(self, chain: int, draw: int) -> Forecast:
        """Ranks keep their draw's latent modes, which a persistent series leaves uncertain."""
        expected = sorted_normal_modes(len(self._series))[0]
        return self._margins[0].forecast(self._margin_params(chain, draw)[0], expected)

    def _log_density(self, chain: int, draw: int, scores: np.ndarray) -> np.ndarray:
        network = SerialNetwork.of(self._choices)
        return network.evaluate(*self._by_lag(chain, draw), scores).log_density

    @property
    def _subject(self) -> str:
        lags, name = counted(self._lags, "lag"), self._variables[0]
        return f"a stationary vine on {lags} of {name} ({len(self._series):,} values)"
