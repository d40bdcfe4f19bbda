"""Whether a fit's VaR would have held on the very rows that it was fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.holdings import checked_levels, checked_weights
from bayesvine.risk.rolling import rolling_losses
from bayesvine.risk.violations import violation_tests
from bayesvine.vines.arguments import Seed

_DRAWS = 16
_PATHS = 2**13
_MOST_WORK = 2**23  # paths times rows times edges, where each row needs a simulation of its own


def value_at_risk_calibration(
    post: Fitted, weights: Any, levels: float | Sequence[float] = (0.95, 0.99), *, seed: Seed = None
) -> pd.DataFrame:
    """Count how often a portfolio broke its one-day VaR on the rows that were fitted.

    Each row's VaR is that of the posterior predictive, with the volatilities and the dependence
    that the rows before it give. A model can suit every column and every pair, and still miss the
    portfolio's tail. This finds that at once, without a backtest.

    The parameters have seen these rows, and so have any hidden states. A pass is therefore weaker
    evidence than a `backtest` gives, but a failure is a clear one.

    Parameters
    ----------
    post : Posterior or Estimate
    weights : mapping by name, or sequence in column order
    levels : float or sequence of float
        Confidence levels.
    seed : int or numpy.random.Generator, optional
        By default it follows from the fit's own.

    Returns
    -------
    DataFrame
        A row for each level, with the numbers of `violations` and of those `expected`. `p_kupiec`
        tests their number, and `p_christoffersen` also that they do not cluster.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-500:]
    >>> fitted = bv.estimate(returns, margins="garch", families="student")
    >>> bv.value_at_risk_calibration(fitted, [0.5, 0.5])["expected"].round().tolist()
    [25.0, 5.0]
    """
    held = checked_weights(weights, checked_table_fit(post).variables)
    tested = np.unique(checked_levels(levels))
    losses = -post.data.to_numpy() @ held
    paths = _PATHS
    if post.dependence.moving_edges:
        paths = min(_PATHS, _MOST_WORK // (len(losses) * len(post.dependence.edges)))
    thinned = Thinned.of(post, int(np.clip(paths // 64, 1, _DRAWS)))
    each = rolling_losses(thinned, None, held, tested.min(), paths, simulation_rng(post, seed))
    chance_of_worse = sum(
        (masses * (simulated > losses[:, None])).sum(axis=1) for simulated, masses in each
    )
    of_complete_rows = np.compress(~np.isnan(losses), chance_of_worse)
    rows = [violation_tests(of_complete_rows < 1 - level, level) for level in tested]
    table = pd.DataFrame(rows, pd.Index(tested, name="level"))
    table.attrs = post.attrs()
    return table
