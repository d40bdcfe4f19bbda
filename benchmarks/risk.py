"""The error and the speed of `rank_correlation(method="partial")`, on ten stocks.

That method takes each edge's rank correlation as a partial correlation. It is compared with the
default method, which simulates.
"""

import numpy as np
from skfolio.datasets import load_sp500_dataset

import bayesvine as bv
from benchmarks.timing import quiet_fit, timed

STOCKS, WINDOW, LAST_DAY = 10, 900, "2009-12-31"


def main() -> None:
    returns = 100 * bv.log_returns(load_sp500_dataset()).loc[:LAST_DAY].iloc[:, :STOCKS]
    post = quiet_fit(returns[-WINDOW:], margins="garch", method="sequential", model_error=False)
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
