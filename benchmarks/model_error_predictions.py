"""Whether the correction for model error helps `predict`, on samples of 500 rows from real tables.

The target is each population's column with the most distinct values, and all the others predict it.
The predictive quantiles are scored on new rows, beside those of linear quantile regression.

The conditional means are not known, so gradient boosting on the whole population stands in for
them. Its own error lowers the measured coverage of every method.
"""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor

import bayesvine as bv
from bayesvine.numerics import threads
from benchmarks.model_error import ENDS, with_option
from benchmarks.populations import FOR_REPORTING, population
from benchmarks.replications import arguments, markdown, one_chain, run

ROWS, NEW_ROWS, ROWS_WITH_INTERVALS = 500, 400, 40
QUANTILES = np.array([0.1, 0.5, 0.9])


def quantile_loss(observed: pd.Series, predicted: np.ndarray) -> float:
    errors = observed.to_numpy()[:, None] - predicted
    return np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean()


def replication(name: str, rng: np.random.Generator) -> dict[str, Any]:
    table = population(name).sample(frac=1, random_state=rng).reset_index(drop=True)
    target = table.nunique().idxmax()
    x, y = table.drop(columns=target), table[target]
    sample, new, shown = slice(ROWS), slice(-NEW_ROWS, None), slice(-ROWS_WITH_INTERVALS, None)

    scaled = (x - x.mean()) / x.std()
    lines = [
        QuantileRegressor(quantile=q, alpha=0).fit(scaled[sample], y[sample] / y.std())
        for q in QUANTILES
    ]
    linear = y.std() * np.transpose([line.predict(scaled[new]) for line in lines])
    boosted = HistGradientBoostingRegressor(min_samples_leaf=40, max_leaf_nodes=16, random_state=0)
    means = boosted.fit(x[:-NEW_ROWS], y[:-NEW_ROWS]).predict(x[shown])

    post = one_chain(table[sample], rng, draws=200)
    found = {}
    for method, fit in {"corrected": post, "uncorrected": with_option(post, False)}.items():
        with warnings.catch_warnings(action="ignore", category=UserWarning), threads.using(1):
            quantiles = bv.predict(fit, x[new], target, QUANTILES, True, draws=20, points=8)
            draws = bv.predict(fit, x[shown], target, draws=100, points=8).values[0]
        low, high = np.quantile(draws, ENDS, axis=0, method="weibull")
        loss = quantile_loss(y[new], quantiles.values) / quantile_loss(y[new], linear)
        coverage = 100 * np.mean((low <= means) & (means <= high))
        found |= {f"loss, {method}": loss, f"coverage, {method}": coverage}
    return found


def main() -> None:
    given = arguments(__doc__, 1, ["reporting"])
    names = [name for name in FOR_REPORTING if len(population(name)) >= 20 * ROWS]
    results = run("model_error_predictions", replication, names, given.replications)
    table = results.drop(columns="number").groupby("cell").mean()
    table.loc["mean"] = table.mean()
    print(markdown(table.round(2)))


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.model_error_predictions").main()
