"""A backtest through the crisis of 2008, and the error of the partial-correlation recursion."""

import numpy as np
from skfolio.datasets import load_sp500_dataset

import bayesvine as bv
from benchmarks.replications import RESULTS, markdown
from benchmarks.timing import quiet_fit, timed

STOCKS, WINDOW, DAYS, LAST_DAY = 10, 900, 750, "2009-12-31"


def main() -> None:
    returns = (
        100 * bv.log_returns(load_sp500_dataset()).loc[:LAST_DAY].iloc[-WINDOW - DAYS :, :STOCKS]
    )
    weights, folder = np.full(STOCKS, 1 / STOCKS), RESULTS / "backtest"
    seconds, result = timed(
        lambda: bv.backtest(returns, weights, window=WINDOW, checkpoints=folder)
    )
    first = result.losses.index[0]
    print(f"{', '.join(returns.columns)}; {first:%Y-%m-%d} to {LAST_DAY}; {seconds:.0f} s\n")
    digits = {
        "expected": 1,
        "p_kupiec": 3,
        "p_christoffersen": 3,
        "quantile_loss": 4,
        "loss_over_es": 2,
    }
    print(markdown(result.table.round(digits)))

    post = quiet_fit(returns[-WINDOW:], margins="garch", method="sequential")
    for kind in ("spearman", "kendall"):
        slow, exact = timed(lambda kind=kind: bv.rank_correlation(post, kind, draws=100))
        fast, rough = timed(
            lambda kind=kind: bv.rank_correlation(post, kind, method="partial", draws=100)
        )
        gaps = np.abs((rough - exact).mean(("chain", "draw")).values)[np.triu_indices(STOCKS, 1)]
        errors = f"{gaps.mean():.4f} on average, {gaps.max():.4f} at most"
        print(f"{kind}: error {errors}; {slow / fast:.0f}x as fast")


if __name__ == "__main__":
    main()
