"""What happens to the others when one variable is in distress."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.summaries import summary
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.results.draw import Draw
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.holdings import checked_levels
from bayesvine.risk.units import Units
from bayesvine.vines.arguments import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Stress:
    """Posterior draws, each of which `summary` takes.

    An impact is a mean quantile, counted toward the stressed tail: 0.5 is none, and 1 is total.
    A company is left out of its own sector, so a sector of one has NaN there.

    Attributes
    ----------
    company_on_sector : DataArray
        By `stressed` company and `sector`.
    sector_on_sector : DataArray
        Its mean over the companies of each `stressed` sector.
    covar : DataArray
        Each `variable`'s VaR, in the data's units, given that `stressed` is at its own VaR.
    """

    company_on_sector: xr.DataArray
    sector_on_sector: xr.DataArray
    covar: xr.DataArray

    def __repr__(self) -> str:
        table = summary(self.sector_on_sector).dropna(subset="mean").iloc[:, :4]
        return f"Impact of a stressed sector (0.5 is none)\n{table.round(3)}"


def stress(
    post: Fitted,
    sectors: Mapping[str, str] | None = None,
    level: float = 0.99,
    *,
    tail: str = "lower",
    draws: int = DRAWS,
    points: int = 2048,
    seed: Seed = None,
    units: str | None = None,
    value: float | None = None,
) -> Stress:
    """Put each variable in turn at its extreme quantile, and simulate the others exactly.

    Parameters
    ----------
    post : Posterior or Estimate
    sectors : mapping, optional
        Each variable's sector. One that is left out is a sector of its own.
    level : float
        How extreme the stressed variable is, and the level of the CoVaR.
    tail : {"lower", "upper"}
        Where distress lies: low for returns, high for credit spreads.
    draws, points, seed
        As in `value_at_risk`.
    units, value
        The same; `value` is the worth of a holding in each variable, for the CoVaR.
    """
    thinned = Thinned.of(checked_table_fit(post), draws)
    names = post.structure.names
    level = checked_levels(level).item()
    scale = Units.of(post.data, units, value)
    if tail not in ("lower", "upper"):
        raise ValueError(f"tail must be 'lower' or 'upper', not {tail!r}")
    labels, members = _membership(sectors or {}, names)
    d, sign = len(names), -1 if tail == "lower" else 1
    score = sign * special.ndtri(level)

    def responses(draw: Draw, noise: np.ndarray) -> np.ndarray:
        """Mean quantiles, and VaRs, by stressed variable and variable."""
        impact = np.empty((d, d))
        extreme = np.empty((d, d))
        weights = _smooth_quantile(noise.shape[-1], level)
        for j in range(d):
            scores = sign * draw.copula.given({j: (score, score)}).scores(noise[:, 0])
            impact[j], extreme[j] = special.ndtr(scores).mean(axis=1), np.sort(scores) @ weights
        values = draw.margins.values(sign * extreme.T[:, None])[:, 0]
        return np.stack([impact, scale.of_loss(sign * values.T)])

    others = members[None] & ~np.eye(d, dtype=bool)[..., None]  # stressed, variable, sector

    def tables(both: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            on_sector = np.einsum("ij,ijs->is", both[0], others) / others.sum(axis=1)
        between = np.stack([on_sector[inside].mean(axis=0) for inside in members.T])
        return np.r_[on_sector.ravel(), between.ravel(), both[1].ravel()]

    noise = partial(sobol_noise, d, 1, points)
    result = per_draw(thinned, responses, noise, simulation_rng(post, seed), tables)
    layouts = {
        "company_on_sector": {"stressed": names, "sector": labels},
        "sector_on_sector": {"stressed": labels, "sector": labels},
        "covar": {"stressed": names, "variable": names},
    }
    arrays, start = {}, 0
    for name, dims in layouts.items():
        shape = tuple(map(len, dims.values()))
        part = Simulated(*(x[..., start : start + shape[0] * shape[1]] for x in result))
        attrs = part.attrs(shape) | (scale.attrs if name == "covar" else {})
        arrays[name] = thinned.labelled(part.values, name, dims, **attrs)
        start += shape[0] * shape[1]
    return Stress(**arrays)


def _membership(
    sectors: Mapping[str, str], names: tuple[str, ...]
) -> tuple[tuple[str, ...], np.ndarray]:
    if shocks := [s for s in sectors.values() if isinstance(s, int | float) and (s < 0 or s % 1)]:
        raise ValueError(
            f"sectors maps variables to their sectors, not to shocks such as {shocks[0]:g}; for "
            "those, use simulate(given=...)"
        )
    given = {str(name): str(sector) for name, sector in sectors.items()}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"sectors maps variables to sectors, but {unknown[0]!r} is not among {list(names)}"
        )
    own = [given.get(name, name) for name in names]
    labels = tuple(dict.fromkeys(own))
    return labels, np.array(own)[:, None] == np.array(labels)


@cache
def _smooth_quantile(paths: int, level: float) -> np.ndarray:
    """Harrell and Davis's weights on sorted values, which are steadier than a single one.

    They are tilted so that the smoothing has no bias for normal values, as scores nearly are.
    """
    edges = np.linspace(0, 1, paths + 1)
    weights = np.diff(stats.beta.cdf(edges, level * paths, (1 - level) * paths))
    typical = -paths * np.diff(stats.norm.pdf(special.ndtri(edges)))  # the mean score in each cell
    offsets = typical - weights @ typical
    bias = weights @ typical - special.ndtri(level)
    return weights * (1 - offsets * bias / (weights @ offsets**2))
