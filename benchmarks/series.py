"""Studies of serial vines and of realized volatility.

The parts, which `--only` selects, are:

- coverage: how often 90% intervals cover the truth, for a Gaussian AR(2) process.
- volatility: forecasts of real realized volatility, beside linear models. It needs `--file`.
- realized: `realized_volatility` against a plain loop over real trades. It needs `--trades`.
"""

import csv
import importlib
import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import bayesvine as bv
from benchmarks.replications import markdown, one_chain, parser_of, run

PARTIALS, ROWS, HELD_OUT = np.array([0.6, 0.3, 0.0]), 500, 500
LAGS = np.array([PARTIALS[0] * (1 - PARTIALS[1]), PARTIALS[1]])
TAUS = 2 / np.pi * np.arcsin(PARTIALS)
LEVELS, DRAWS = (0.5, 0.9), 100


def autoregression(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Return values of the AR(2) process, which has mean 1 and innovations of sd 1."""
    return 1 + signal.lfilter([1], np.r_[1, -LAGS], rng.normal(size=rows + 200))[200:]


def estimates(cell: str, rng: np.random.Generator) -> dict[str, tuple[np.ndarray, float]]:
    """Fit one simulated series, and return the draws and the true value of each quantity.

    The cell names the margin, except for "overlapping". That one is for contrast: it fits a table
    of lags as if its rows were independent.
    """
    y, options = autoregression(ROWS, rng), {"draws": 300, "tune": 60}
    if cell == "overlapping":
        rows = pd.DataFrame({"t": y[2:], "t-1": y[1:-1], "t-2": y[:-2]})
        post = one_chain(rows, rng, margins="skewt", structure=bv.Structure.dvine(rows), **options)
    else:
        post = one_chain(y, rng, bv.fit_series, lags=2, margins=cell, **options)
    draws = post.idata["posterior"]
    tau = draws["tau"].sel(edge=["t,t-1", "t,t-2|t-1"])[0].values
    found = {f"tau {k + 1}": (tau[:, k], TAUS[k]) for k in (0, 1)}
    return found | ({"the mean": (draws["mu"].values[0, :, 0], 1.0)} if "mu" in draws else {})


def coverage(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether one fit's intervals cover the truth, and its partial autocorrelations."""
    found, row = estimates(cell, rng), {}
    for name, (draws, truth) in found.items():
        low, high = np.quantile(draws, [0.05, 0.95])
        row[f"covers {name}"] = bool(low < truth < high)
    return row | {f"partial {k}": np.sin(np.pi / 2 * found[f"tau {k}"][0]).mean() for k in (1, 2)}


def scores(truth: np.ndarray, mean: Any, log_score: Any, quantile: np.ndarray) -> dict[str, float]:
    """Return the scores of some forecasts. `quantile` is each forecast's cdf at the true value."""
    covered = {
        f"{level:.0%} interval": 100 * (abs(quantile - 0.5) < level / 2).mean() for level in LEVELS
    }
    error = np.square(truth - mean).mean()
    return {"log score": np.mean(log_score), "squared error": error} | covered


def linear(y: pd.Series, means_of: list[tuple[int, int]]) -> dict[str, float]:
    """Score a least-squares regression on means of past values, with normal errors.

    Each mean is given by its first lag and its number of lags.
    """
    x = pd.concat([y.shift(first).rolling(length).mean() for first, length in means_of], axis=1)
    x = np.c_[np.ones(len(y)), x][(start := sum(means_of[-1]) - 1) :]
    past, future = y.to_numpy()[start:-HELD_OUT], y.to_numpy()[-HELD_OUT:]
    slopes, squares = np.linalg.lstsq(x[:-HELD_OUT], past)[:2]
    law = stats.norm(x[-HELD_OUT:] @ slopes, np.sqrt(squares[0] / (len(past) - len(slopes))))
    return scores(future, law.mean(), law.logpdf(future), law.cdf(future))


def vine(fit: Any, y: pd.Series) -> dict[str, float]:
    future, days = y.to_numpy()[-HELD_OUT:], range(len(y) - HELD_OUT, len(y))
    draws = np.array([bv.forecast(fit, y[:day], 4000, draws=DRAWS, seed=day) for day in days])
    quantile = (draws < future[:, None]).mean(axis=1)
    return scores(future, draws.mean(axis=1), bv.log_predictive(fit, future), quantile)


def volatility(path: Path) -> None:
    table = bv.read_table(path)
    y, returns = np.log(table.iloc[:, 0]) / 2, bv.log_returns(table.iloc[:, 1])
    past = y[:-HELD_OUT]
    fits = {f"stationary D-vine, {k} lags": bv.fit_series(past, k, seed=0) for k in (3, 10)}
    for method in ("sequential", "wmle", "wmde"):
        fits[f"C-vine, 3 lags, {method}"] = bv.estimate_series(past, method=method)
    found = {name: vine(fit, y) for name, fit in fits.items()}
    found["AR(3)"] = linear(y, [(1, 1), (2, 1), (3, 1)])
    found["HAR"] = linear(y, [(1, 1), (1, 5), (1, 22)])
    print(markdown(pd.DataFrame(found).T.round(4).rename_axis("model")), flush=True)

    post, losses = fits["stationary D-vine, 3 lags"], -returns.to_numpy()[-HELD_OUT:]
    for name, given in [("without returns", None), ("with returns", returns)]:
        options = {"returns": given, "predictive": True, "draws": 20}
        days = range(len(y) - HELD_OUT, len(y))
        var = [bv.realized_value_at_risk(post, y[:day], **options) for day in days]
        print(f"99% VaR {name}: {(losses > var).sum()} violations in {HELD_OUT} days")


def returns_by_loop(trades: Iterable[tuple]) -> list[list[float]]:
    """Return each day's five-minute returns from 09:30, from rows of time, price and size."""
    value, size, returns = defaultdict(float), defaultdict(float), defaultdict(list)
    for time, price, traded in trades:
        key = time.date(), min((time.hour * 60 + time.minute - 570) // 5, 77)
        value[key] += price * traded
        size[key] += traded
    for before, key in pairwise(sorted(value)):
        if before[0] == key[0]:
            change = math.log(value[key] / size[key] * size[before] / value[before])
            returns[key[0]] += [0.0] * (key[1] - before[1] - 1) + [change]
    return list(returns.values())


def realized(path: Path) -> None:
    with path.open(newline="") as file:
        _, *rows = csv.reader(file)
    trades = [(datetime.fromisoformat(time), float(p), float(size)) for time, p, size in rows]
    found = bv.realized_volatility(bv.read_table(path))[["variance"]]
    found["by a loop"] = [np.square(day).sum() for day in returns_by_loop(trades)]
    print(markdown(found.map("{:.9e}".format).rename(index=lambda day: day.date())))


def main() -> None:
    parser = parser_of(__doc__, 200, ["coverage", "volatility", "realized"])
    parser.add_argument("--trades", type=Path, help="a CSV file of ISO times, prices and sizes")
    parser.add_argument("--file", type=Path, help="dates, daily realized variances, closing prices")
    given = parser.parse_args()
    if "coverage" in given.only:
        found = run("series", coverage, ["skewt", "ranks", "overlapping"], given.replications)
        table = found.set_index("cell").drop(columns="number").astype(float).groupby("cell").mean()
        print(markdown(table.round(3)), flush=True)
    if "volatility" in given.only and given.file:
        volatility(given.file)
    if "realized" in given.only and given.trades:
        realized(given.trades)


if __name__ == "__main__":
    importlib.import_module("benchmarks.series").main()
