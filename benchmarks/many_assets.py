"""The time and memory of a fit to 100 assets over 2,500 days, and of its VaR.

It uses the margins that are recommended for daily returns, and runs in a process of its own.
"""

import json
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

import bayesvine as bv
from benchmarks.timing import Row, peak_megabytes, quiet_fit, timed

ASSETS, DAYS = 100, 2500


def measure() -> dict[str, float]:
    """Return the times and the peak of memory.

    skfolio has only 20 stocks. So each asset is one stock's returns, plus half of that stock's
    returns from an earlier period, which is shifted differently for each asset.
    """
    from skfolio.datasets import load_sp500_dataset

    returns = bv.log_returns(load_sp500_dataset()).to_numpy()
    stocks = np.arange(ASSETS) % 20
    idiosyncratic = [np.roll(returns[-2 * DAYS : -DAYS, j], 97 * k) for k, j in enumerate(stocks)]
    table = returns[-DAYS:, stocks] + 0.5 * np.transpose(idiosyncratic)
    fitting, post = timed(lambda: quiet_fit(table, margins="market_garch", method="sequential"))
    risk, _ = timed(lambda: bv.value_at_risk(post, np.full(ASSETS, 1 / ASSETS)))
    return {"fitting": fitting, "risk": risk, "megabytes": peak_megabytes()}


def rows() -> Iterator[Row]:
    found = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.many_assets"]))
    size = f"d = {ASSETS}, n = {DAYS:,}"
    yield Row(f"Sequential, market GARCH margins, all trees, {size}", found["fitting"])
    yield Row("400 draws of its VaR", found["risk"], remark=f"{found['megabytes']} MB for both")


if __name__ == "__main__":
    print(json.dumps(measure()))
