"""The chance that two variables are extreme together, beside the sample's own count."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import special

from bayesvine.analysis.checks.sample_tails import (
    has_overlaps,
    known_values,
    nominal_size,
    rows_in_tails,
)
from bayesvine.analysis.corrected_dependence import JointTail, corrected_concentrations
from bayesvine.analysis.in_sample import observed_scores
from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.arguments import Seed, tail_probabilities
from bayesvine.correction import scope
from bayesvine.families.rotation import CORNERS
from bayesvine.numerics.sampling.sobol import in_random_order
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.vines.edges import joined

_LEVELS = (0.01, 0.02, 0.05, 0.1, 0.2)
_FEWEST_ROWS = 20  # of the sample, in one tail
_POINTS_IN_TAIL = 160
_MOST_WORK = 2**18  # points times edges, under one draw
_LEAST_POINTS = 2048
_LEAST_CHANCE = 1e-4  # a corner that the simulation leaves empty is rare, but not impossible
_SIGNS = np.array([[-1, -1], [1, 1], [-1, 1], [1, -1]])  # in the order of CORNERS
_WEIGHTED = "The counts are weighted, and scaled to the size of the sample."
_OVERLAPS = "Where a value's rank is not known, as under censoring, the count uses an imputed one."


def joint_extremes(
    post: Fitted,
    q: float | None = None,
    pairs: Sequence[Sequence[str]] | None = None,
    *,
    draws: int = 200,
    points: int | None = None,
    seed: Seed = None,
) -> xr.DataArray:
    """Return draws of the chance of a joint extreme for every pair, with the sample's own counts.

    It is the chance that one variable is in its tail of probability q, given that the other is in
    its own. A tail dependence coefficient is the limit of that chance, which no sample shows and
    which follows from the family. This is what the data can tell instead. It is corrected for model
    error if the fit's answers are, and it is never conditional on other variables.

    The chance and the count describe the same event. A tail is widened to take in the whole of a
    tie, and the chance is then given the narrower of the two tails. Under a filter, or a margin
    with covariates, both are about the residuals. Where dependence moves, both average over the
    sample's rows. The count leaves out the rows in which either value is missing.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of a table, and not of one series.
    q : float, optional
        The probability of each variable's tail, at most 0.5. By default it is the least of 0.01,
        0.02, 0.05, 0.1 and 0.2 that leaves 20 rows in a tail, or else 0.2.
    pairs : sequence of pairs of str, optional
        The pairs of variables. By default, the result covers every pair.
    draws : int, default 200
        How many posterior draws to use in all. They are evenly spaced within each chain.
    points : int, optional
        The number of quasi-random rows to simulate for each draw. By default, enough to put 160 in
        each tail, or fewer for a large vine.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `variables` and `corner`. The corners are "lower", "upper",
        "lower_upper" (the first variable low and the second high) and "upper_lower". Of the
        `rows_in_tail` rows that have one variable in its tail, `rows_in_both` have the other in its
        own; `if_independent` is the chance without any dependence. These three are coordinates,
        which `summary` and `interval_table` show. `attrs["q"]` is the level.

    See Also
    --------
    tail_dependence : The limit of this chance, under the model.
    tail_concentration : The same chance at any level, and for more than two variables.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 2).sample(500, seed=1)
    >>> extremes = bv.joint_extremes(bv.fit(u, method="sequential", draws=50, seed=1))
    >>> lower = bv.summary(extremes.sel(corner="lower")).iloc[0]
    >>> extremes.attrs["q"], int(lower["rows_in_tail"]), bool(0.5 < lower["mean"] < 0.8)
    (0.05, 25, True)
    """
    contents = checked_table_fit(post).contents
    thinned = Thinned.of(post, draws)
    names = contents.variables
    level = _reached_level(len(contents.data)) if q is None else _one_level(q)
    members = _positions(pairs, names)
    # The numbers of the two tails, by pair, corner and member.
    tails = members[:, None] + len(names) * (_SIGNS > 0)

    inside = rows_in_tails(contents, observed_scores(contents), level)
    is_known = np.tile(known_values(contents), (2, 1))
    inside &= is_known
    sizes, rows = inside.sum(axis=1), is_known.sum(axis=1)
    is_nominal = sizes == [nominal_size(level, count) for count in rows]
    shares = np.where(is_nominal, level, sizes / rows)
    given, other = np.moveaxis(np.take_along_axis(tails, shares[tails].argsort(axis=2), 2), 2, 0)

    points = _enough_points(contents, level) if points is None else points
    result = _of_model(thinned, shares, given, other, points, simulation_rng(contents, seed))
    allowance = scope.for_pairs_in_sample(contents)
    values = result.values
    if allowance.is_applied:
        events = [
            JointTail(tuple(pair), signs, of_corner, bool((of_corner != level).any()))
            for pair, of_pair in zip(members.tolist(), shares[tails], strict=True)
            for signs, of_corner in zip(_SIGNS, of_pair, strict=True)
        ]
        values = corrected_concentrations(thinned, values, events)

    shape = given.shape
    notes = [_OVERLAPS] * any(has_overlaps(contents.margins[j]) for j in np.unique(members))
    notes += [_WEIGHTED] * contents.design.is_weighted
    attrs = result.attrs(shape) | allowance.attrs(values, result.values, shape, *notes)
    dims = {"variables": [joined(names[j] for j in pair) for pair in members], "corner": CORNERS}
    counts = {
        "rows_in_both": (1.0 * inside @ inside.T)[given, other].astype(int),
        "rows_in_tail": (1.0 * inside @ is_known.T)[given, other].astype(int),
        "if_independent": shares[other],
    }
    return thinned.labelled(values, "joint_extremes", dims, q=level, **attrs).assign_coords(
        {name: (list(dims), count) for name, count in counts.items()}
    )


def _reached_level(rows: int) -> float:
    return next((q for q in _LEVELS if nominal_size(q, rows) >= _FEWEST_ROWS), _LEVELS[-1])


def _one_level(q: float) -> float:
    if np.ndim(q):
        raise ValueError(f"q must be one probability, not {q!r}; tail_concentration takes several")
    return tail_probabilities(q).item()


def _positions(pairs: Sequence[Sequence[str]] | None, names: Sequence[str]) -> np.ndarray:
    """Return the positions of each pair's variables."""
    if pairs is None:
        return np.array(list(combinations(range(len(names)), 2)))
    wanted = [tuple(map(str, pair)) if np.ndim(pair) == 1 else () for pair in pairs]
    if not wanted or any(len(pair) != 2 or len({*pair} & {*names}) != 2 for pair in wanted):
        raise ValueError(f"pairs must list pairs of two names among {list(names)}, not {pairs!r}")
    return np.array([[names.index(name) for name in pair] for pair in dict.fromkeys(wanted)])


def _enough_points(contents: FitContents, q: float) -> int:
    affordable = _MOST_WORK / max(len(contents.dependence.shown_edges), 1)
    return max(2 ** int(np.ceil(np.log2(min(_POINTS_IN_TAIL / q, affordable)))), _LEAST_POINTS)


def _of_model(
    thinned: Thinned,
    shares: np.ndarray,
    given: np.ndarray,
    other: np.ndarray,
    points: int,
    rng: np.random.Generator,
) -> Simulated:
    """Return the model's chances of the `other` tails, from one simulation for each draw."""
    thresholds = special.ndtri(shares)[:, None]

    def noise(rng: np.random.Generator) -> np.ndarray:
        return in_random_order(sobol_noise(len(shares) // 2, 1, points, rng)[:, 0], rng)

    def chances(draw: ModelAtParameters, noise: np.ndarray) -> np.ndarray:
        scores = draw.like_the_sample(noise)
        inside = (np.vstack([scores, -scores]) <= thresholds).astype(np.float32)
        counts = (inside @ inside.T).astype(float)
        return counts[given, other] / np.maximum(counts[given, given], 1)

    bounded = partial(np.clip, a_min=_LEAST_CHANCE, a_max=1 - _LEAST_CHANCE)
    return per_draw(thinned, chances, noise, rng, bounded)
