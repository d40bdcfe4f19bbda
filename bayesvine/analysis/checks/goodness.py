"""`goodness_of_fit`, and the parametric bootstrap tests of a point estimate's copula."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesvine.analysis.checks.predictive_checks import PredictiveChecks, predictive_checks
from bayesvine.analysis.checks.regions import no_regions, region_counts, verdict
from bayesvine.analysis.in_sample import observed_scores, replicated_scores
from bayesvine.arguments import Seed, count, recordable, tail_probabilities
from bayesvine.classical.solutions import Solution
from bayesvine.execution.jobs import replicated
from bayesvine.numerics.dominance import counts_below, unit_ranks
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.results.estimate import Estimate
from bayesvine.results.fitted import checked_table_fit
from bayesvine.results.posterior import Posterior

_TESTS = ("S_n", "T_n", "rosenblatt_ad", "rosenblatt_ks")
_MOST_ROWS = 10_000
_LEAST_POINTS = 512  # Sobol points from which the model's cdf is estimated


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTests:
    """Goodness-of-fit tests of a point estimate's copula, as `goodness_of_fit` returns them.

    `plot_goodness_of_fit` shows them.

    Attributes
    ----------
    table : DataFrame
        The `statistic` and `p_value` of the tests "S_n", "T_n", "rosenblatt_ad" and
        "rosenblatt_ks". A small p-value rejects the model.
    replications : DataFrame
        The statistics of the bootstrap samples, with a column for each test. Each sample was
        simulated from the estimate, and then estimated again.
    regions : DataFrame
        Where the model misses: one row for each pair of `variables` and `region`, with the
        `observed` and the `expected` number of rows. See `goodness_of_fit`.
    """

    table: pd.DataFrame
    replications: pd.DataFrame
    regions: pd.DataFrame = field(default_factory=no_regions)

    def __repr__(self) -> str:
        heading = f"Goodness of fit, by {len(self.replications):,} bootstrap replications"
        return f"{heading}\n{self.table.round(4)}\n{verdict(self.regions)}"


def goodness_of_fit(
    post: Posterior | Estimate,
    *,
    replications: int = 200,
    q: float = 0.05,
    cores: int | None = None,
    client: Any = None,
    seed: Seed = None,
    progressbar: bool = True,
) -> PredictiveChecks | BootstrapTests:
    """Check whether a fitted copula describes the dependence in its data.

    For a posterior, this runs posterior predictive checks. It simulates samples of the data's size,
    and compares them with the data in each pair's Kendall's tau and tail concentration, in the
    empirical copula, and in Kendall's distribution function. The two tails and their asymmetry are
    also pooled over the pairs, which finds a small miss that all the pairs share.

    For a point estimate, it runs four tests, with p-values from a parametric bootstrap. "S_n" is
    the Cramér-von Mises distance between the empirical copula and the model's. "T_n" is that
    distance between their Kendall distribution functions. "rosenblatt_ad" and "rosenblatt_ks" are
    Anderson-Darling and Kolmogorov-Smirnov tests of the Rosenblatt transform.

    For both, it also says where the model misses. It counts each pair's rows in 13 regions: the
    four corners in which both variables are "very low" or "very high" (in their tails of
    probability q), and the nine in which each is "low", "middle" or "high" (cut at its quartiles).
    Printing the result lists the regions that are clearly missed. The checks describe the model
    itself, and are never corrected for model error.

    With sampling weights, the data's statistics and counts are weighted, and only a posterior can
    be checked. With those, clusters or serial dependence, the simulated samples have only the
    effective number of distinct rows, so the p-values are approximate.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`, on at most 10,000 rows. An estimate must have no weights.
    replications : int, default 200
        The number of samples to simulate, at least 9.
    q : float, default 0.05
        The probability of the tails that are checked. A tail is widened where it would otherwise
        end within a group of tied values.
    cores : int, optional
        For an estimate, the number of processor cores to use. By default all are used, unless the
        work is too short to gain from that.
    client : distributed.Client, optional
        For an estimate, a Dask cluster on which to run the bootstrap.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. Without one, a posterior's checks are the same in every call,
        but an estimate's tests are not.
    progressbar : bool, default True
        Whether to show a progress bar.

    Returns
    -------
    PredictiveChecks or BootstrapTests
        The first for a posterior, and the second for an estimate. Both have a `table` with the
        column `p_value`, in which a small value is evidence against the model. Both have a table
        `regions`, with a row for each pair and region. It has the `observed` number of rows, the
        `expected` number with its 95% interval, their `distance` in standard deviations, and the
        shares of the rows in the two variables' parts. `missed` is True if the distance is too
        great to be chance, at the 5% level over all the regions together.

    See Also
    --------
    plot_goodness_of_fit : Plot the result.
    compare : Rank several fits.

    Examples
    --------
    A Gumbel copula is rejected for data from a Clayton copula:

    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 3).sample(200, seed=1)
    >>> wrong = bv.estimate(u, margins="ranks", families="gumbel_0")
    >>> tests = bv.goodness_of_fit(wrong, replications=39, seed=1)
    >>> float(tests.table.loc["S_n", "p_value"])
    0.025

    References
    ----------
    Breymann, W., Dias, A. and Embrechts, P. (2003). Dependence structures for multivariate
    high-frequency data in finance. Quantitative Finance 3, 1-14.

    Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive assessment of model fitness
    via realized discrepancies. Statistica Sinica 6, 733-807.

    Genest, C., Quessy, J.-F. and Rémillard, B. (2006). Goodness-of-fit procedures for copula models
    based on the probability integral transformation. Scandinavian Journal of Statistics 33,
    337-366.

    Genest, C., Rémillard, B. and Beaudoin, D. (2009). Goodness-of-fit tests for copulas: a review
    and a power study. Insurance: Mathematics and Economics 44, 199-213.
    """
    replications = count(replications, "replications", 9)
    contents = checked_table_fit(post).contents
    rows = contents.data.shape[0]
    if rows > _MOST_ROWS:
        raise ValueError(
            f"the checks compare every two rows, so they take up to {_MOST_ROWS:,}, not {rows:,}"
        )
    if isinstance(post, Posterior):
        return predictive_checks(post, replications, q, seed, progressbar)
    contents.check("tests of fit")
    q = tail_probabilities(q).item()
    entropy = recordable(seed)
    observed = _statistics(post.contents.solution, np.random.default_rng(entropy))
    simulated = pd.DataFrame(
        replicated(_replicate, post, replications, entropy, cores, progressbar, client),
        columns=_TESTS,
    )
    table = pd.DataFrame({"statistic": observed}, pd.Index(_TESTS, name="test"))
    table["p_value"] = ((simulated >= observed).sum() + 1) / (replications + 1)
    columns = list(range(len(contents.variables)))
    samples = replicated_scores(post, replications, rows, columns, np.random.default_rng(entropy))
    regions = region_counts(contents, observed_scores(contents), list(samples), q)
    return BootstrapTests(table, simulated, regions)


def _replicate(estimate: Estimate, rng: np.random.Generator) -> list[float]:
    return _statistics(estimate.contents.simulated_again(rng), rng)


def _statistics(solution: Solution, rng: np.random.Generator) -> list[float]:
    """Return the test statistics, in the order of `_TESTS`.

    The model's cdf and its Kendall distribution function are estimated from Sobol points. The data
    and the bootstrap samples are treated alike, so the p-values allow for that error.
    """
    copula = solution.copula.dependence(solution.x)
    u = unit_ranks(solution.scores)
    d, n = u.shape
    model = unit_ranks(copula.scores(sobol_scores(d, max(2 * n, _LEAST_POINTS), rng)))
    points = model.shape[1]
    empirical = counts_below(u, u) / (n + 1)
    s_n = np.square(empirical - counts_below(model, u) / points).sum()

    kendall = np.sort(counts_below(model, model)) / points
    empirical_kendall = np.searchsorted(np.sort(empirical), empirical, "right") / (n + 1)
    t_n = np.square(empirical_kendall - np.searchsorted(kendall, empirical, "right") / points).sum()

    # Under the model, each row's sum of squares is chi-squared with d degrees of freedom.
    squares = np.square(copula.rosenblatt(solution.scores)).sum(axis=0)
    p = np.sort(special.chdtr(d, squares)).clip(1e-15, 1 - 1e-15)
    anderson = -n - (2 * np.arange(n) + 1) @ (np.log(p) + np.log1p(-p[::-1])) / n
    kolmogorov = stats.ks_1samp(p, lambda x: x, method="asymp").statistic
    return [float(statistic) for statistic in (s_n, t_n, anderson, kolmogorov)]
