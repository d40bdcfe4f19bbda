"""Stress tests: what happens to the other variables when one of them is in distress."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesvine.analysis.monte_carlo import Simulated, per_version, sobol_noise
from bayesvine.analysis.summaries import summary
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.correction import scope
from bayesvine.messages import warn_of
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk.holdings import checked_levels
from bayesvine.risk.signs import doubts_about_gains
from bayesvine.risk.units import Units

_GRID = np.linspace(-5, 5, 201)  # the normal scores at which a correction is evaluated


@dataclass(frozen=True, eq=False, repr=False)
class Stress:
    """The result of `stress`: posterior draws of the impact of each stressed variable.

    The impact on a variable is the mean of its quantile (its value on the uniform scale), given the
    stress. It is counted toward the tail of distress. So 0.5 means no impact, and a value near 1
    means that the variable is nearly sure to be in extreme distress too.

    Each attribute has the dimensions `chain` and `draw`, so `summary` accepts it. The names speak
    of companies and sectors, but any variables and groups will do.

    Attributes
    ----------
    company_on_sector : DataArray
        The mean impact of a `stressed` variable on the members of a `sector`. The stressed variable
        is left out of its own sector, so the entry is NaN if it is that sector's only member.
    sector_on_sector : DataArray
        The mean of `company_on_sector` over the members of each `stressed` sector, by `sector`.
    covar : DataArray
        The CoVaR: each `variable`'s value at risk, given that the `stressed` variable is at its own
        value at risk. It is in the data's units, or in money if `value` was given.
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
    """Put each variable in turn at an extreme quantile, and measure the impact on the others.

    For each posterior draw and each stressed variable, the other variables are simulated exactly
    from their conditional distribution on the day after the sample. The impacts are averaged within
    sectors, which shows through which groups distress spreads.

    By default the results are corrected for model error, pair by pair. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table, from `fit` or `estimate`.
    sectors : mapping, optional
        A mapping from each variable's name to the name of its sector. A variable that is left out
        is a sector of its own.
    level : float, default 0.99
        How extreme the stress is: 0.99 puts the variable at its worst 1% quantile. It is also the
        confidence level of the CoVaR.
    tail : {"lower", "upper"}, default "lower"
        The tail in which distress lies. It is the lower for returns, and the upper for credit
        spreads.
    draws : int, default 400
        How many posterior draws to use.
    points : int, default 2048
        The number of simulated paths for each draw and each stressed variable.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.
    units : {"fraction", "percent"}, optional
        The units of the returns, for `value`. By default they are fractions.
    value : float, optional
        The money held in each variable. If it is given, the CoVaR is in money.

    Returns
    -------
    Stress
        Draws of the impacts on sectors, and of the CoVaR.

    See Also
    --------
    value_at_risk : With `given`, a portfolio's risk under a scenario of your own.
    plot_stress : A plot of the result.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> result = bv.stress(post, {"DAX": "euro", "CAC": "euro", "FTSE": "UK"}, draws=40, points=512)
    >>> impact = result.sector_on_sector.sel(stressed="UK", sector="euro")
    >>> float(impact.mean()) > 0.9  # 0.5 would be no impact
    True

    References
    ----------
    Brechmann, E. C., Hendrich, K. and Czado, C. (2013). Conditional copula simulation for
    systemic risk stress testing. Insurance: Mathematics and Economics 53, 722-732.

    Adrian, T. and Brunnermeier, M. K. (2016). CoVaR. American Economic Review 106, 1705-1741.
    """
    thinned = Thinned.of(checked_table_fit(post), draws)
    names = post.structure.names
    level = checked_levels(level).item()
    scale = Units.of(post.contents.data, units, value)
    if tail not in ("lower", "upper"):
        raise ValueError(f"tail must be 'lower' or 'upper', not {tail!r}")
    if tail == "lower":
        warn_of(doubts_about_gains(post.contents.data, "pass tail='upper'"))
    labels, members = _membership(sectors or {}, names)
    d = len(names)
    sign = -1 if tail == "lower" else 1
    score = sign * special.ndtri(level)  # the stressed variable's normal score

    allowance = scope.for_each_set(post.contents)
    pairs = combinations(range(d), 2) if allowance.is_applied else ()
    corrections = {pair: scope.of_variables(post.contents, pair) for pair in pairs}

    def responses(draw: ModelAtParameters, noise: np.ndarray) -> np.ndarray:
        """Return the impacts and the CoVaRs by version, stressed variable and other variable."""
        found = np.empty((1 + allowance.is_applied, 2, d, d))
        quantile_weights = _quantile_weights(noise.shape[-1], level)
        drawn = scope.reference_of(post.contents).under(draw) if corrections else None
        weights = {pair: each.under(drawn) for pair, each in corrections.items() if drawn}
        for j in range(d):
            scores = draw.copula.given({j: (score, score)}).scores(noise[:, 0])
            in_distress = np.sort(sign * scores)
            impacts = special.ndtr(in_distress)
            found[:, :, j] = impacts.mean(axis=1), in_distress @ quantile_weights
            for other in set(range(d)) - {j} if weights else ():
                pair = {j: np.full(len(_GRID), score), other: sign * _GRID}
                on_grid = weights[min(pair), max(pair)](pair)
                masses = np.interp(in_distress[other], _GRID, on_grid)
                masses /= masses.sum()
                extreme = in_distress[other] @ _regrouped(quantile_weights, masses)
                found[0, :, j, other] = impacts[other] @ masses, extreme
        for version in found:
            values = draw.margins.values(sign * version[1].T[:, None])[:, 0]
            version[1] = scale.of_loss(sign * values.T)
        return found

    # Membership without the stressed variable itself, by stressed variable, variable and sector.
    others = members[None] & ~np.eye(d, dtype=bool)[..., None]

    def tables(response: np.ndarray) -> np.ndarray:
        """Return one draw's three tables, flattened and joined in the order of `layouts`."""
        impact, covar = response
        with np.errstate(invalid="ignore"):
            on_sector = np.einsum("ij,ijs->is", impact, others) / others.sum(axis=1)
        between = np.stack([on_sector[inside].mean(axis=0) for inside in members.T])
        return np.r_[on_sector.ravel(), between.ravel(), covar.ravel()]

    noise = partial(sobol_noise, d, 1, points)
    result = per_version(thinned, responses, noise, simulation_rng(post.contents, seed), tables)
    layouts = {
        "company_on_sector": {"stressed": names, "sector": labels},
        "sector_on_sector": {"stressed": labels, "sector": labels},
        "covar": {"stressed": names, "variable": names},
    }
    arrays = {}
    start = 0
    for name, dims in layouts.items():
        shape = tuple(map(len, dims.values()))
        part = Simulated(*(x[..., start : start + shape[0] * shape[1]] for x in result))
        attrs = part.attrs(shape) | (scale.attrs if name == "covar" else {})
        attrs |= allowance.attrs(part.values, part.uncorrected, shape)
        attrs |= post.contents.forecast_attrs(of_copula=name != "covar")
        arrays[name] = thinned.labelled(part.values, name, dims, **attrs)
        start += shape[0] * shape[1]
    return Stress(**arrays)


def _membership(
    sectors: Mapping[str, str], names: tuple[str, ...]
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the sectors' names, and a table of membership by variable and sector."""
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
    sector_of = [given.get(name, name) for name in names]
    labels = tuple(dict.fromkeys(sector_of))
    return labels, np.array(sector_of)[:, None] == np.array(labels)


@cache
def _quantile_weights(paths: int, level: float) -> np.ndarray:
    """Return weights on the sorted values of a sample, whose weighted sum estimates a quantile.

    They are the weights of Harrell and Davis (1982), whose estimate varies less than a single order
    statistic. They are then tilted to remove its bias for a normal sample, since the conditional
    normal scores are nearly normal.
    """
    edges = np.linspace(0, 1, paths + 1)
    weights = np.diff(stats.beta.cdf(edges, level * paths, (1 - level) * paths))
    # The mean of a standard normal variable between each two neighbouring quantiles.
    typical = -paths * np.diff(stats.norm.pdf(special.ndtri(edges)))
    offsets = typical - weights @ typical
    bias = weights @ typical - special.ndtri(level)
    return weights * (1 - offsets * bias / (weights @ offsets**2))


def _regrouped(quantile_weights: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return `_quantile_weights` for sorted values that have these masses, and not equal ones."""
    borders = np.append(0, masses.cumsum()) * len(masses)
    cumulative = np.append(0, quantile_weights.cumsum())
    return np.diff(np.interp(borders, np.arange(len(cumulative)), cumulative))
