"""Backtests of the vine's VaR on real returns, against a univariate yardstick.

The yardstick is a GJR-GARCH model that the package arch fits to the portfolio's own returns. The
vines are fitted and forecast by the code of `backtest`, but each fit serves both portfolios here.
`--ideas` compares candidate set-ups on other panels, and `--time` times whole backtests.
"""

import argparse
import importlib
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import stats

import bayesvine as bv
from bayesvine.execution.jobs import run_jobs
from bayesvine.model.priors import describe_priors
from bayesvine.risk import forecasters
from bayesvine.risk.scoring import diebold_mariano_test, quantile_losses
from bayesvine.risk.windows import fitted_vine
from benchmarks import panels
from benchmarks.panels import WINDOW
from benchmarks.replications import RESULTS, markdown
from benchmarks.timing import timed

LEVELS = np.array([0.95, 0.99])
HORIZON = 10  # days of the longer forecasts, whose periods do not overlap
RECOMMENDED = {"margins": "market_garch", "dynamics": "score"}
SET_UPS: dict[str, dict[str, Any]] = {
    "uncorrected": {"margins": "garch", "model_error": False},
    "recommended": RECOMMENDED,
}
IDEAS: dict[str, dict[str, Any]] = SET_UPS | {
    "flat persistence": RECOMMENDED
    | {"priors": bv.Priors(margins={"persistence": stats.uniform()})},
    "no leverage": RECOMMENDED | {"priors": bv.Priors(dynamics={"leverage": stats.norm(0, 1e-6)})},
    "asymmetric families only": RECOMMENDED | {"families": ["independence", "bb1", "gumbel"]},
}


def portfolios(columns: int) -> dict[str, np.ndarray]:
    """Return equal weights, and weights that are long the odd columns and short the even ones."""
    is_long = np.arange(columns) % 2 == 0
    long_short = np.where(is_long, 1 / is_long.sum(), -1 / (~is_long).sum())
    return {"equal": np.full(columns, 1 / columns), "long-short": long_short}


def yardstick(returns: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the one-day VaR by day and level, and the ten-day VaR from each of the `starts`."""
    model = arch_model(returns, p=1, o=1, q=1, dist="skewt", rescale=False)
    model.distribution = SkewStudent(seed=0)
    fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
    ahead = fit.forecast(start=WINDOW - 1)
    quantiles = model.distribution.ppf(1 - LEVELS, fit.params.iloc[-2:].to_numpy())
    one_day = -(ahead.mean.to_numpy() + np.sqrt(ahead.variance.to_numpy()) * quantiles)[:-1]
    if not len(starts):
        return one_day, np.empty((0, len(LEVELS)))
    paths = fit.forecast(start=WINDOW - 1, horizon=HORIZON, method="simulation", simulations=8192)
    return one_day, np.quantile(-paths.simulations.values[starts].sum(axis=2), LEVELS, axis=1).T


def window(rows: pd.DataFrame, options: dict | None, seed: int, starts: np.ndarray) -> dict:
    """Return one window's VaRs by portfolio and horizon. `options=None` means the yardstick."""
    held = portfolios(rows.shape[1])
    if options is None:
        each = [yardstick(rows.to_numpy() @ weights, starts) for weights in held.values()]
    else:
        warnings.simplefilter("ignore", UserWarning)
        rng = np.random.default_rng([0, seed, 0])  # the same stream as in `backtest`
        post = fitted_vine("bayesian_vine", rows[:WINDOW], options, "sequential", rng)
        future = rows.to_numpy()[WINDOW:]
        one_day = [forecasters.vine(post, future, w, LEVELS, rng)[:, 0] for w in held.values()]
        sums = np.empty((len(starts), 8192, rows.shape[1]))
        for totals, start in zip(sums, starts, strict=True):
            moved = bv.update(post, future[:start]) if start else post
            totals[:] = bv.simulate(moved, len(totals), horizon=HORIZON, draws=16, seed=rng)
        ten_days = [np.quantile(-sums @ w, LEVELS, axis=1).T for w in held.values()]
        each = list(zip(one_day, ten_days, strict=True))
    return {
        f"{name}, {days}": var.tolist()
        for name, both in zip(held, each, strict=True)
        for days, var in zip((1, HORIZON), both, strict=True)
    }


def scored(
    tables: dict[str, pd.DataFrame], options: dict | None, refit_every: int, ten_days: bool
) -> pd.DataFrame:
    """Return a row for each forecast, with its quantile loss and whether it was exceeded."""
    places, jobs = [], {}
    for panel, table in tables.items():
        for first in range(WINDOW, len(table), refit_every):
            days = min(refit_every, len(table) - first)
            starts = np.arange(0, min(days, len(table) - first - HORIZON + 1) * ten_days, HORIZON)
            rows = table.iloc[first - WINDOW : first + days].reset_index(drop=True)
            places.append((panel, first, {1: np.arange(days), HORIZON: starts}))
            jobs[f"{panel} {first} {days} {_described(options)}"] = rows, options, first, starts
    folder = RESULTS / "value_at_risk"
    folder.mkdir(parents=True, exist_ok=True)
    results = run_jobs(window, jobs, folder, None, None, lambda *_: None)

    parts = []
    for (panel, first, starts), result in zip(places, results, strict=True):
        for portfolio, weights in portfolios(tables[panel].shape[1]).items():
            total = np.r_[0, -tables[panel].to_numpy()[first:] @ weights].cumsum()
            for days, first_days in starts.items():
                losses = total[first_days + days] - total[first_days]
                var = np.reshape(result[f"{portfolio}, {days}"], (-1, len(LEVELS)))
                for level, column in zip(LEVELS, var.T, strict=True):
                    keys = {"portfolio": portfolio, "days": days, "panel": panel, "level": level}
                    loss = quantile_losses(losses, column, level)
                    figures = {"day": first + first_days, "loss": loss, "broken": losses > column}
                    parts.append(pd.DataFrame(keys | figures))
    return pd.concat(parts, ignore_index=True)


def _described(options: dict | None) -> str:
    priors = (options or {}).get("priors")
    return repr({**(options or {}), "priors": priors and describe_priors(priors)})


def compared(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Return the ratios of the vine's mean quantile loss to the yardstick's, with their tests.

    Each ratio is averaged over both levels. The pooled ratio is the mean over the panels.
    """
    cell = ["portfolio", "days", "panel", "level"]
    unit = theirs.groupby(cell)["loss"].transform("mean")
    table = ours.assign(ratio=ours["loss"] / unit, gap=(ours["loss"] - theirs["loss"]) / unit)
    rows = {}
    for (portfolio, days), group in table.groupby(["portfolio", "days"]):
        ratios = group.groupby("panel", sort=False)["ratio"].mean()
        strict = group.index[group["level"] == 0.99]
        rows[f"{portfolio}, {days} day" + "s" * (days > 1)] = {
            **ratios.round(3),
            "pooled": round(ratios.mean(), 3),
            "p": round(
                diebold_mariano_test(group.groupby(["panel", "day"])["gap"].mean().values), 2
            ),
            "violations at 99%": ours["broken"][strict].sum(),
            "the yardstick's": theirs["broken"][strict].sum(),
            "expected": round(len(strict) / 100),
        }
    return pd.DataFrame(rows, dtype=object).T


def timings() -> None:
    """Time whole backtests with all five models, on one panel."""
    table = panels.reported()["6 stocks, 1999"]
    for name, options in SET_UPS.items():
        run = partial(bv.backtest, weights=np.full(6, 1 / 6), checkpoints=False, **options)
        run(table[: WINDOW + 52])  # starts the workers
        seconds, result = timed(partial(run, table))
        print(f"{name}: {seconds:.0f} s\n{markdown(result.table.round(4))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--ideas", nargs="*", choices=list(IDEAS), help="compare these set-ups on other panels"
    )
    parser.add_argument("--time", action="store_true", help="time whole backtests instead")
    given = parser.parse_args()
    if given.time:
        return timings()
    ideas = given.ideas
    if ideas is None:
        names, design = list(SET_UPS), {"refit_every": 50, "ten_days": True}
    else:
        names, design = ideas or list(IDEAS), {"refit_every": 150, "ten_days": False}
    tables = panels.reported() if ideas is None else panels.for_choosing()
    theirs = scored(tables, None, **design)
    for name in names:
        table = compared(scored(tables, IDEAS[name], **design), theirs).rename_axis(name)
        print(markdown(table if ideas is None else table.iloc[:, -5:]), flush=True)


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.value_at_risk").main()
