"""Posterior predictive checks of a copula, after Gelman, Meng and Stern (1996).

The data's dependence is compared with that of samples from the posterior predictive distribution.
Every statistic depends only on ranks.
"""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesvine.analysis.checks.regions import no_regions, region_counts, verdict
from bayesvine.analysis.checks.sample_tails import rows_in_tails
from bayesvine.analysis.in_sample import observed_scores, replicated_scores
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.arguments import Seed, tail_probabilities
from bayesvine.execution.progress import progress
from bayesvine.messages import counted
from bayesvine.numerics.dominance import counts_below, sample_concentration, unit_ranks
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.posterior import Posterior
from bayesvine.vines.edges import joined

BY_PAIR = ("tau", "lower tail", "upper tail")
OPPOSITE = {"lower tail": "low-with-high tail", "upper tail": "high-with-low tail"}
"""For each tail, the check of the corner in which a pair's second variable is in the other tail."""
ALL_PAIRS = "all pairs"
"""The `variables` of a check that is pooled over the pairs."""
_POOLED = ("lower tail", "upper tail", "tail asymmetry")
# Pooled checks average over tails of these multiples of q, since a single tail has few rows.
_DEPTHS = np.arange(1, 11) / 5
_OVERALL = ("empirical copula", "Kendall's process")
_GRID = np.linspace(0, 1, 101)[1:-1]  # where Kendall's distribution function is evaluated
_PROBES = 1000  # the most points at which the empirical copulas are compared
_BATCH = 20  # samples between two updates of the progress bar
_ENDS = [0.025, 0.975]


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveChecks:
    """Posterior predictive checks of a copula, as `goodness_of_fit` returns them.

    `plot_goodness_of_fit` shows them.

    Attributes
    ----------
    table : DataFrame
        One row for each `check` and set of `variables`. `observed` is the data's statistic. `mean`,
        `eti95_lb` and `eti95_ub` are the mean and the 95% interval of the simulated samples'
        statistics. `p_value` is the probability of a statistic as extreme as the data's. The same
        data were used in the fit, so the p-values are conservative: a small one is clear evidence
        of misfit. A pair with a negative tau also has checks of its two opposite corners. With
        three or more variables, the two tails and their difference, "tail asymmetry", are also
        averaged over "all pairs", and over ten tail probabilities from q / 5 to 2 q. With two, the
        asymmetry is that of their pair.
    kendall : Dataset
        Kendall's distribution function on a grid `t`. `observed` is the data's, and `replicated`
        has one for each `replication`.
    regions : DataFrame
        Where the model misses: one row for each pair of `variables` and `region`, with the
        `observed` and the `expected` number of rows. See `goodness_of_fit`.
    """

    table: pd.DataFrame
    kendall: xr.Dataset
    regions: pd.DataFrame = field(default_factory=no_regions)

    def __repr__(self) -> str:
        missed = self.table[self.table["p_value"] < 0.05].sort_values("p_value")
        heading = f"Of {counted(len(self.table), 'predictive check')}, {len(missed)} had p < 0.05"
        failed = f"\n{missed.round(3).to_string(max_rows=60)}" * (len(missed) > 0)
        return "\n".join([heading + failed, *pooled_misses(self.table), verdict(self.regions)])


def pooled_misses(table: pd.DataFrame, level: float = 0.05) -> list[str]:
    """Return a sentence for each check over all pairs whose p-value is below the level."""
    subjects = {
        "lower tail": "the chance that both variables are very low, given that one is,",
        "upper tail": "the chance that both variables are very high, given that one is,",
        "tail asymmetry": "the chance of a joint low less that of a joint high",
    }
    is_pooled = table.index.get_level_values("variables") == ALL_PAIRS
    rows = table[is_pooled & (table["p_value"] < level)].droplevel("variables")
    return [
        f"On average over the pairs, {subjects[check]} is {row['observed']:.2f} in the data and "
        f"{row['mean']:.2f} under the model."
        for check, row in rows.iterrows()
    ]


def predictive_checks(
    post: Posterior, replications: int, q: float, seed: Seed, progressbar: bool
) -> PredictiveChecks:
    """Compare the data's statistics with those of `replications` simulated samples."""
    q = tail_probabilities(q).item()
    names = post.structure.names
    observed = observed_scores(post.contents)
    d, n = observed.shape
    pairs = list(combinations(range(len(names)), 2))
    # One extra sample supplies the points at which the empirical copulas are compared.
    extra, *samples = replicated_scores(post, replications + 1, n, list(range(d)), seed)
    probes = unit_ranks(extra)[:, :_PROBES].copy()

    # Tail j is the lower tail of variable j, and tail d + j is its upper tail.
    def sizes_at(level: float) -> np.ndarray:
        in_tails = rows_in_tails(post.contents, observed, level)
        return (in_tails.sum(axis=1, keepdims=True) + 0.5) / (n + 1)

    tail_sizes = sizes_at(q)
    pooled_sizes = [sizes_at(level) for level in np.minimum(q * _DEPTHS, 0.5)]
    negative = [(i, j) for i, j in pairs if stats.kendalltau(observed[i], observed[j])[0] < 0]
    corners = {
        "lower tail": pairs,
        "upper tail": [(d + i, d + j) for i, j in pairs],
        OPPOSITE["lower tail"]: [(i, d + j) for i, j in negative],
        OPPOSITE["upper tail"]: [(d + i, j) for i, j in negative],
    }
    pooled = [(check, ALL_PAIRS) for check in _POOLED] if d > 2 else [(_POOLED[2], joined(names))]

    def measured(scores: np.ndarray) -> tuple[np.ndarray, ...]:
        u = unit_ranks(scores)
        concentration = sample_concentration(np.vstack([u, 1 - u]), tail_sizes)
        tails = [concentration[pair] for corner in corners.values() for pair in corner]
        taus = [stats.kendalltau(u[i], u[j])[0] for i, j in pairs]
        lower, upper = _pooled_concentrations(u, pooled_sizes)
        # Rounding keeps equal counts equal, in whatever order they were added up.
        of_all = dict(zip(_POOLED, np.round([lower, upper, lower - upper], 12), strict=True))
        by_pair = np.array([*taus, *tails, *(of_all[check] for check, _ in pooled)])
        kendall = np.searchsorted(np.sort(counts_below(u, u)) / (n + 1), _GRID, "right") / n
        return by_pair, counts_below(u, probes) / n, kendall

    found = [measured(observed)]
    with progress(progressbar) as report:
        for start in range(0, len(samples), _BATCH):
            report("Checking", start, len(samples))
            found += in_parallel(measured, samples[start : start + _BATCH])
    by_pair, copulas, kendall = map(np.array, zip(*found, strict=True))
    distances = [n * np.square(x - x.mean(axis=0)).mean(axis=1) for x in (copulas, kendall)]
    of_data, of_samples = np.split(np.c_[by_pair, *distances], [1])

    above, below = (
        ((sign * of_samples >= sign * of_data).sum(axis=0) + 1) / (len(of_samples) + 1)
        for sign in (1, -1)
    )
    p = np.minimum(2 * np.minimum(above, below), 1)
    p[-2:] = above[-2:]  # the two distances get one-sided p-values
    keys = [
        (check, joined([names[i % d], names[j % d]]))
        for check, checked in {"tau": pairs, **corners}.items()
        for i, j in checked
    ]
    index = pd.MultiIndex.from_tuples(
        keys + pooled + [(check, "all") for check in _OVERALL], names=["check", "variables"]
    )
    columns = of_data[0], of_samples.mean(axis=0), *quantiles_of_draws(of_samples, _ENDS), p
    table = pd.DataFrame(
        np.transpose(columns), index, ["observed", "mean", "eti95_lb", "eti95_ub", "p_value"]
    )
    curves = {"observed": ("t", kendall[0]), "replicated": (("replication", "t"), kendall[1:])}
    regions = region_counts(post.contents, observed, samples, q)
    return PredictiveChecks(table, xr.Dataset(curves, {"t": _GRID}), regions)


def _pooled_concentrations(u: np.ndarray, tail_sizes: list[np.ndarray]) -> list[float]:
    """Return the lower and the upper tail's concentration, averaged over pairs and tail sizes."""
    d = len(u)
    pairs = np.triu_indices(d, 1)
    return [
        np.mean([sample_concentration(side, sizes[tails])[pairs] for sizes in tail_sizes])
        for side, tails in ((u, slice(d)), (1 - u, slice(d, None)))
    ]
