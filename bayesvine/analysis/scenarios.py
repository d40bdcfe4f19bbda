"""Single posterior draws, ready to simulate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.inference.contamination import mixed
from bayesvine.inference.fitted import Fitted, checked_fit, checked_table_fit
from bayesvine.margins.base import Forecast
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.conditioning import Conditioned, Given
from bayesvine.vines.dependence import Dependence, Wired

DRAWS = 400
"""How many draws a function that simulates uses by default, over all chains."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """The model under one draw, standing at the end of the sample."""

    post: Fitted
    chain: int
    draw: int

    @property
    def copula(self) -> Dependence:
        return self.post._copula(self.chain, self.draw)

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """The vine's scores from independent ones, as (variables, [days,] paths)."""
        days = noise.shape[1] if noise.ndim == 3 else 1
        return self._through(self.post._ahead(self.chain, self.draw, days, noise.shape[-1]), noise)

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        """The same for rows like the sample's, as (variables, rows)."""
        return self._through(self.post._in_sample(self.chain, self.draw, noise.shape[1]), noise)

    def _through(self, copula: Dependence, noise: np.ndarray) -> np.ndarray:
        flat = noise.reshape(len(noise), noise[0].size)
        if self.post._learnt and isinstance(copula, Wired):
            flat = _alignment(self.post._correlation, copula.network.order) @ flat
        return copula.scores(flat).reshape(noise.shape)

    def log_predictive(self, scores: np.ndarray) -> np.ndarray:
        """Of rows after the sample, with any outlying component, which the rest leaves out."""
        at = self.chain, self.draw
        return mixed(self.post._log_predictive(*at, scores), self.post._outlier_share(*at))

    @cached_property
    def forecasts(self) -> list[Forecast]:
        """They depend on the fit and the draw alone, so that all results agree on them."""
        margins = checked_table_fit(self.post)._margins
        replicates: Any = [None] * len(margins)
        if any(margin.needs_replicate for margin in margins):
            rng = self.post._stream("replicate", self.chain, self.draw)
            replicates = self.replicate(rng.standard_normal((len(margins), len(margins[0].values))))
        params = self.post._margin_params(self.chain, self.draw)
        return [m.forecast(p, r) for m, p, r in zip(margins, params, replicates, strict=True)]

    def totals(self, noise: np.ndarray) -> np.ndarray:
        """Each variable's sum over the days, (variables, paths), from (variables, days, paths)."""
        return self.sums(self.scores(noise))

    def sums(self, scores: np.ndarray) -> np.ndarray:
        """`totals` from scores that are already dependent."""
        pairs = zip(self.forecasts, scores, strict=True)
        return np.stack([forecast.values(own).sum(axis=0) for forecast, own in pairs])

    def given(self, scores: Given) -> Conditioned:
        return self.copula.given(scores)


def _alignment(correlation: np.ndarray, order: tuple[int, ...]) -> np.ndarray:
    """A rotation of the noise, after which it means about the same whatever a vine's order.

    So draws with different structures can still share their random numbers. It is the orthogonal
    factor that turns the Cholesky root in this order into the symmetric root.
    """
    drawn = np.ix_(order[::-1], order[::-1])
    root = np.empty_like(correlation)
    root[drawn] = np.linalg.cholesky(correlation[drawn])
    left, _, right = np.linalg.svd(root.T)
    return left @ right


@dataclass(frozen=True, eq=False)
class Thinned:
    """The same evenly spaced draws from every chain."""

    post: Fitted
    kept: np.ndarray

    @classmethod
    def of(cls, post: Fitted, draws: int) -> "Thinned":
        chains, length = checked_fit(post)._shape
        each = min(-(-count(draws, "draws") // chains), length)
        return cls(post, np.arange(each) * length // each)

    def __len__(self) -> int:
        return self.post._shape[0] * len(self.kept)

    def __getitem__(self, k: int) -> Scenario:
        chain, position = divmod(range(len(self))[k], len(self.kept))
        return Scenario(self.post, chain, int(self.kept[position]))

    def spread(self, most: int) -> list[int]:
        """Positions of a few draws, from all over."""
        size = min(most, len(self))
        return [k * len(self) // size for k in range(size)]

    def shares(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """How many of n simulated rows come from each draw."""
        return rng.multinomial(count(n, "n"), np.full(len(self), 1 / len(self)))

    def labelled(
        self, values: np.ndarray, name: str, dims: Mapping[str, Any], **attrs: Any
    ) -> xr.DataArray:
        """One value for each draw, with `dims` after `chain` and `draw`."""
        chains = self.post._shape[0]
        coords: dict[str, Any] = {
            "chain": np.arange(chains),
            "draw": self.kept,
            **{k: list(v) for k, v in dims.items()},
        }
        shaped = values.reshape([len(labels) for labels in coords.values()])
        attrs |= self.post._attrs(attrs.pop("approximations", ""))
        result = xr.DataArray(shaped, coords, list(coords), name, attrs)
        if "simulation_error" in attrs:  # as a coordinate too, which follows any selection
            result.coords["simulation_error"] = list(dims), attrs["simulation_error"]
        return result


def simulation_rng(post: Fitted, seed: Seed) -> np.random.Generator:
    """Without a seed, a summary of a fit comes out the same every time."""
    return post._stream("simulation") if seed is None else np.random.default_rng(seed)
