"""Measures of dependence, as posterior draws."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations, product

import numpy as np
import xarray as xr
from scipy import special

from bayesvine.analysis.corrected_dependence import (
    JointTail,
    corrected_concentrations,
    corrected_rank_correlations,
)
from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed, tail_probabilities
from bayesvine.correction import scope
from bayesvine.families.rotation import CORNERS
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.vines.at_parameters import implied_correlations
from bayesvine.vines.edges import joined, pair_of
from bayesvine.vines.pair import spearman_rho

_PARTNERS = 12  # paths that each path is compared with, for Kendall's tau
_BY_PARTIALS = "Rank correlations past the first tree come from the partial-correlation recursion."


def rank_correlation(
    post: Fitted,
    kind: str = "spearman",
    *,
    method: str = "simulation",
    draws: int = DRAWS,
    points: int = 4096,
    seed: Seed = None,
) -> xr.DataArray:
    """Return posterior draws of the rank correlation between every two variables.

    These correlations are unconditional, unlike the taus of a vine's later trees. If dependence
    moves, they are those of the day after the sample, as `attrs["forecast"]` says.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.
    kind : {"spearman", "kendall"}, default "spearman"
        Spearman's rho or Kendall's tau.
    method : {"simulation", "partial"}, default "simulation"
        "simulation" simulates from each draw's copula. "partial" is a fast approximation, which
        treats each edge's rank correlation as a partial correlation. It is exact only for the pairs
        that the first tree joins.
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.
    points : int, default 4096
        The number of quasi-random points to simulate for each draw.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `variable` and `other`. After a simulation,
        `attrs["simulation_error"]` has the Monte Carlo standard error of one draw.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=50, seed=1)
    >>> rho = bv.rank_correlation(post, draws=20, points=512)
    >>> round(float(rho.sel(variable="DAX", other="CAC").mean()), 1)
    0.8
    """
    if kind not in ("spearman", "kendall") or method not in ("simulation", "partial"):
        raise ValueError(
            "kind is 'spearman' or 'kendall', and method is 'simulation' or 'partial'; "
            f"got {kind!r} and {method!r}"
        )
    thinned = Thinned.of(post, draws)
    names = post.structure.names
    dims = {"variable": names, "other": names}
    d = len(names)
    allowance = scope.for_each_set(post.contents)
    notes, attrs = [], {}
    if method == "partial":
        of_place = partial(_by_partials, post.contents, kind=kind)
        plain = np.array(in_parallel(of_place, thinned.places))
        notes.append(_BY_PARTIALS)
    else:

        def statistic(draw: ModelAtParameters, noise: np.ndarray) -> np.ndarray:
            scores = draw.copula.scores(noise[:, 0])
            return spearman_of(scores) if kind == "spearman" else _kendall_of(scores)

        noise = partial(sobol_noise, d, 1, points)
        result = per_draw(thinned, statistic, noise, simulation_rng(post.contents, seed))
        plain, attrs = result.values, result.attrs((d, d))
    values = corrected_rank_correlations(thinned, plain, kind) if allowance.is_applied else plain
    attrs |= allowance.attrs(values, plain, (d, d), *notes)
    attrs |= post.contents.forecast_attrs(of_copula=True)
    return thinned.labelled(values, kind, dims, **attrs)


def spearman_of(scores: np.ndarray) -> np.ndarray:
    """Return Spearman's correlations of simulated scores, over all their days and paths."""
    return np.corrcoef(special.ndtr(scores).reshape(len(scores), -1))


def _kendall_of(scores: np.ndarray) -> np.ndarray:
    """Return Kendall's taus of simulated scores, comparing each path with only a few others."""
    # Neighbouring Sobol points are not independent, so shuffle them before they are paired.
    shuffled = scores[:, np.random.default_rng(0).permutation(scores.shape[1])]
    signs = np.hstack([np.sign(shuffled - np.roll(shuffled, k + 1, 1)) for k in range(_PARTNERS)])
    return signs @ signs.T / signs.shape[1]


def _by_partials(contents: FitContents, place: tuple[int, int], kind: str) -> np.ndarray:
    """Return one draw's rank correlations, treating each edge's as a partial correlation."""
    columns = contents.dependence.edge_columns(place)
    tau, families, params = (
        contents.dependence.arrays[name][place][list(columns.values())]
        for name in ("tau", "family", "params")
    )
    edges = contents.structure, [pair_of(edge, contents.structure.names) for edge in columns]
    if kind == "kendall":
        return 2 / np.pi * np.arcsin(implied_correlations(*edges, np.sin(np.pi / 2 * tau)))
    choices = contents.dependence.candidates.choices
    copulas = zip([choices[family] for family in families], params, strict=True)
    rho = [spearman_rho(choice, values, 17) if choice.size else 0.0 for choice, values in copulas]
    return implied_correlations(*edges, np.array(rho))


def tail_concentration(
    post: Fitted,
    q: float | Sequence[float] = 0.05,
    variables: Sequence[str] | None = None,
    *,
    joint: bool = False,
    draws: int = DRAWS,
    points: int = 2048,
    seed: Seed = None,
) -> xr.DataArray:
    """Return posterior draws of the probability that variables are in their tails together.

    It is the probability that all the variables of a set are in their lower (or upper) tails of
    probability q, given that one of them is. It is not conditional on any other variables. For a
    pair, it tends to the tail dependence coefficient as q goes to 0.

    If dependence moves, the result is for the day after the sample, as `attrs["forecast"]` says.
    `joint_extremes` averages over the sample's days instead.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.
    q : float or sequence of float, default 0.05
        The probability of each variable's tail, at most 0.5.
    variables : sequence of str, optional
        One set of two or more variables. By default, the result covers every pair.
    joint : bool, default False
        Whether to return the joint probability, which is q times the conditional one.
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.
    points : int, default 2048
        The number of quasi-random points to simulate for each draw.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `q` (if a sequence was given), `variables` and `corner`,
        which is "lower" or "upper". `attrs["simulation_error"]` has the Monte Carlo standard error
        of one draw.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 2).sample(1000, seed=1)
    >>> together = bv.tail_concentration(bv.estimate(u, families="clayton"), 0.01)
    >>> together.squeeze().to_series().round(1).to_dict()
    {'lower': 0.7, 'upper': 0.0}
    """
    thinned = Thinned.of(post, draws)
    names = post.structure.names
    levels = tail_probabilities(q)
    sets = (
        list(combinations(range(len(names)), 2))
        if variables is None
        else [_positions(variables, names)]
    )
    # Each set's first variable is simulated inside its tail, and the others are then counted.
    conditioned = sorted({members[0] for members in sets})

    def probabilities(draw: ModelAtParameters, noise: np.ndarray) -> np.ndarray:
        result = np.empty((len(levels), len(sets), 2))
        for k, threshold in enumerate(-special.ndtri(levels)):
            for corner, (sign, ends) in enumerate(
                [(-1, (-np.inf, -threshold)), (1, (threshold, np.inf))]
            ):
                beyond = {
                    j: sign * draw.copula.given({j: ends}).scores(noise[:, 0]) >= threshold
                    for j in conditioned
                }
                result[k, :, corner] = [beyond[s[0]][list(s)].all(axis=0).mean() for s in sets]
        return result

    noise = partial(sobol_noise, len(names), 1, points)
    rng = simulation_rng(post.contents, seed)
    result = per_draw(thinned, probabilities, noise, rng, lambda chance: np.clip(chance, 0, 1))
    allowance = scope.for_each_set(post.contents, len(sets[0]))
    if allowance.is_applied:
        size = len(sets[0])
        events = [
            JointTail(members, [side] * size, np.full(size, level))
            for level, members, side in product(levels, sets, (-1, 1))
        ]
        result = result._replace(values=corrected_concentrations(thinned, result.values, events))
    result = Simulated(*(part * (levels[:, None, None] if joint else 1) for part in result))
    dims: dict[str, list] = {"q": levels.tolist()} if np.ndim(q) else {}
    dims |= {"variables": [joined(names[j] for j in s) for s in sets], "corner": list(CORNERS[:2])}
    shape = tuple(map(len, dims.values()))
    attrs = result.attrs(shape) | allowance.attrs(result.values, result.uncorrected, shape)
    attrs |= post.contents.forecast_attrs(of_copula=True)
    return thinned.labelled(result.values, "tail_concentration", dims, **attrs)


def _positions(variables: Sequence[str], names: Sequence[str]) -> tuple[int, ...]:
    """Return the positions of the user's `variables`, in order."""
    wanted = {variables} if isinstance(variables, str) else set(map(str, variables))
    if len(wanted) < 2 or not wanted <= set(names):
        raise ValueError(f"variables must be two or more of {list(names)}, not {variables!r}")
    return tuple(sorted(map(names.index, wanted)))
