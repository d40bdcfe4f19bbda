"""An in-sample check of a fit's VaR: how often the loss exceeded it on the fitted rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.correction.allowance import Allowance
from bayesvine.design.sample_design import in_proportion
from bayesvine.messages import warn_of
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.holdings import checked_levels, checked_weights
from bayesvine.risk.rolling import rolling_losses
from bayesvine.risk.signs import doubts_about_sign
from bayesvine.risk.violations import violation_tests

_DRAWS = 16
_PATHS = 2**13
# If the dependence moves, each row needs its own simulation. This limits paths x rows x edges.
_MOST_WORK = 2**23


def value_at_risk_calibration(
    post: Fitted, weights: Any, levels: float | Sequence[float] = (0.95, 0.99), *, seed: Seed = None
) -> pd.DataFrame:
    """Count how often a portfolio's loss exceeded its one-day VaR, on the rows that were fitted.

    A model can suit every column and every pair of columns, and still misjudge the tail of a
    portfolio. This check finds that quickly, since it needs no refitting. Each row's value at risk
    (VaR) comes from the posterior predictive distribution, with the volatilities and the dependence
    that the earlier rows imply. A row whose loss exceeds its VaR is a violation.

    The parameters, and any hidden states, were estimated from these same rows. Passing this check
    is therefore weaker evidence than passing a `backtest`, but failing it is clear evidence.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    weights : mapping or sequence of float
        The holdings, by column name or in column order. Names that are left out have weight 0.
    levels : float or sequence of float, default (0.95, 0.99)
        The confidence levels of the VaR.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.

    Returns
    -------
    DataFrame
        A row for each level. `violations` is their number, and `expected` the number that the level
        implies. `p_kupiec` is the p-value of `kupiec_test`, which compares the two.
        `p_christoffersen` is that of `christoffersen_test`, which also detects clusters of
        violations. Rows with a missing value are not counted. With sampling weights, the counts are
        weighted and scaled to the effective number of rows, whose order is not tested.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-500:]
    >>> fitted = bv.estimate(returns, margins="garch", families="student")
    >>> bv.value_at_risk_calibration(fitted, [0.5, 0.5])["expected"].round().tolist()
    [25.0, 5.0]
    """
    contents = checked_table_fit(post).contents
    held = checked_weights(weights, contents.variables)
    warn_of(doubts_about_sign(contents.data, held))
    tested = np.unique(checked_levels(levels))
    losses = -contents.data.to_numpy() @ held
    paths = _PATHS
    if contents.abilities.varies_by_row:
        paths = min(_PATHS, _MOST_WORK // (len(losses) * len(contents.dependence.edges)))
    thinned = Thinned.of(post, int(np.clip(paths // 64, 1, _DRAWS)))
    rng = simulation_rng(contents, seed)
    # This is a check of the model itself, so it makes no allowance for model error.
    by_draw = rolling_losses(thinned, None, held, tested.min(), paths, rng, Allowance())
    # A loss exceeds the VaR exactly if the probability of a worse loss is below 1 - level.
    chance_of_worse = sum(
        (masses * (simulated > losses[:, None])).sum(axis=1) for simulated, masses in by_draw
    )
    is_complete = ~np.isnan(losses)
    of_complete_rows = np.compress(is_complete, chance_of_worse)
    if contents.design.is_weighted:
        # As many rows of equal weight as the sample is worth, in an order that means nothing.
        design = contents.design
        chosen = in_proportion(design.weights[is_complete], design.rows_for_checks)
        of_complete_rows = rng.permutation(of_complete_rows[chosen])
    rows = [violation_tests(of_complete_rows < 1 - level, level) for level in tested]
    table = pd.DataFrame(rows, pd.Index(tested, name="level"))
    table.attrs = contents.attrs()
    return table
