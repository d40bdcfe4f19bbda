"""The likelihood of a `Margin` for one series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.margins.coordinates import Coordinate, prior_table
from bayesvine.margins.filters import fused
from bayesvine.margins.filters.market import NO_MARKET, Market
from bayesvine.margins.filters.process import Filtered, Process
from bayesvine.margins.likelihood import Likelihood
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.quantiles import PIECES, position_of, quantities_at


@dataclass(frozen=True, eq=False)
class FilterLikelihood(Likelihood):
    """The likelihood of a `Process` for one series.

    Each value's log-density is multiplied by its weight. `priors` override the default priors.
    """

    process: Process
    values: np.ndarray
    weights: np.ndarray
    priors: Mapping[str, Any] = field(default_factory=dict)
    market: Market = NO_MARKET

    @cached_property
    def tables(self) -> np.ndarray:
        """The quantile table of each coordinate's prior, in the data's units.

        One more table follows them. It is constant, and holds the prior median of the scale.
        """
        coordinates = self.process.coordinates
        centre = self.values.mean()
        spread = self.values.std()
        tables = np.zeros((len(coordinates) + 1, PIECES, 4))
        for table, (name, coordinate) in zip(tables, coordinates.items(), strict=False):
            found = prior_table(name, coordinate, self.priors)
            units = None if name in self.priors else coordinate.units
            table[:] = found * (spread if units else 1)
            table[:, 3] += centre if units == "location" else 0
            if coordinate.units == "scale":
                tables[-1, :, 3] = table[PIECES // 2, 3]
        return tables

    @cached_property
    def data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arrays that the functions of `fused` read."""
        return self.tables, self.values, self.weights, self.market.moves

    def parameters(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.process.parameters_at(quantities_at(self.tables[:-1], x), self.tables[-1, 0, 3])

    def at(self, x: np.ndarray) -> tuple[dict[str, float], Filtered]:
        """Return the parameters at x, and the series filtered under them."""
        params = self.named(x)
        return params, self.process.run(params, self.values, self.market, len(self.values))

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self.process.log_density(*self.at(x))

    def loglik(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if not self.process.joint:
            terms = np.vstack([self.log_density(x), slopes_of(self.log_density, x)])
            totals = (terms * self.weights).sum(axis=1)
            return totals[0], totals[1:]
        kernel = fused.kernel_of(self.process, with_scores=False)
        return fused.loglik(kernel, *self.data, x)

    def log_posterior(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior and its gradient, for a process that has a compiled gradient."""
        kernel = fused.kernel_of(self.process, with_scores=False)
        return fused.alone(kernel, self.data, self.centre, self.root, eta)

    @property
    def start(self) -> np.ndarray:
        typical = {"location": self.values.mean(), "scale": self.values.std(), None: None}
        start = np.zeros(len(self.tables) - 1)
        for k, coordinate in enumerate(self.process.coordinates.values()):
            guess = typical[coordinate.units] if coordinate.start is None else coordinate.start
            start[k] = 0 if guess is None else np.clip(position_of(self.tables[k], guess), -3, 3)
        return start

    @property
    def offset(self) -> float:
        return self.weights.sum() * np.log(self.values.std())

    @property
    def tolerance(self) -> float:
        return 1e-14 if self.process.joint else 1e-10

    @property
    def coordinates(self) -> Mapping[str, Coordinate]:
        return self.process.coordinates
