"""How well a fit describes its data's dependence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesvine.analysis.predictive_checks import PredictiveChecks, predictive_checks
from bayesvine.classical.solutions import Solution
from bayesvine.execution.jobs import replicated
from bayesvine.numerics.dominance import counts_below, unit_ranks
from bayesvine.numerics.sobol import sobol_scores
from bayesvine.results.estimate import Estimate
from bayesvine.results.fitted import checked_table_fit
from bayesvine.results.posterior import Posterior
from bayesvine.vines.arguments import Seed, count, recordable

_TESTS = ("S_n", "T_n", "rosenblatt_ad", "rosenblatt_ks")
_MOST_ROWS, _LEAST_POINTS = 10_000, 512


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTests:
    """Tests of a point estimate's copula.

    Attributes
    ----------
    table : DataFrame
        Each test's `statistic` and `p_value`. A small p-value rejects the model.
    replications : DataFrame
        The statistics of the samples that were simulated from the estimate and fitted again.
    """

    table: pd.DataFrame
    replications: pd.DataFrame

    def __repr__(self) -> str:
        heading = f"Goodness of fit, by {len(self.replications):,} bootstrap replications"
        return f"{heading}\n{self.table.round(4)}"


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
    """Predictive checks of a posterior, or bootstrap tests of a point estimate.

    Parameters
    ----------
    post : Posterior or Estimate
    replications : int
        Samples of the data's size to simulate.
    q : float
        For a posterior: the tail probability at which tail concentration is checked.
    cores, client
        For an estimate: as in `backtest`.
    seed : int or numpy.random.Generator, optional
    progressbar : bool
    """
    replications = count(replications, "replications", 9)
    rows = checked_table_fit(post).data.shape[0]
    if rows > _MOST_ROWS:
        raise ValueError(
            f"the checks compare every two rows, so they take up to {_MOST_ROWS:,}, not {rows:,}"
        )
    if isinstance(post, Posterior):
        return predictive_checks(post, replications, q, seed, progressbar)
    if np.ptp(post.row_weights):
        raise ValueError("the tests are for rows of equal weight; estimate without `weights`")
    entropy = recordable(seed)
    observed = _statistics(post.solution, np.random.default_rng(entropy))
    others = pd.DataFrame(
        replicated(_replicate, post, replications, entropy, cores, progressbar, client),
        columns=_TESTS,
    )
    table = pd.DataFrame({"statistic": observed}, pd.Index(_TESTS, name="test"))
    return BootstrapTests(
        table.assign(p_value=((others >= observed).sum() + 1) / (replications + 1)), others
    )


def _replicate(estimate: Estimate, rng: np.random.Generator) -> list[float]:
    return _statistics(estimate.simulated_again(rng), rng)


def _statistics(solution: Solution, rng: np.random.Generator) -> list[float]:
    """The model's cdf and Kendall's function come from Sobol points, for the replicates too."""
    copula, u = solution.copula.dependence(solution.x), unit_ranks(solution.scores)
    d, n = u.shape
    model = unit_ranks(copula.scores(sobol_scores(d, max(2 * n, _LEAST_POINTS), rng)))
    empirical, points = counts_below(u, u) / (n + 1), model.shape[1]
    s_n = np.square(empirical - counts_below(model, u) / points).sum()

    kendall = np.sort(counts_below(model, model)) / points
    seen = np.searchsorted(np.sort(empirical), empirical, "right") / (n + 1)
    t_n = np.square(seen - np.searchsorted(kendall, empirical, "right") / points).sum()

    p = np.sort(special.chdtr(d, np.square(copula.rosenblatt(solution.scores)).sum(axis=0))).clip(
        1e-15, 1 - 1e-15
    )
    anderson = -n - (2 * np.arange(n) + 1) @ (np.log(p) + np.log1p(-p[::-1])) / n
    return [
        float(x)
        for x in (s_n, t_n, anderson, stats.ks_1samp(p, lambda x: x, method="asymp").statistic)
    ]
