"""What the correction for model error costs: in width where the model is right, and in time.

The parts, which `--only` selects, are:

- tails: joint upper tails of 500 rows from a default family, with the default margins.
- floods: the 100- and 1,000-year levels of 60 yearly peaks, with GEV margins.
- backtests: the quantile loss of one-day VaRs of real returns, over that without the correction.
- time: each kind of answer on a real sample, as a ratio to the same answer without the correction.

Data and true values come from pyvinecopulib and scipy.
"""

import importlib
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayesvine as bv
from bayesvine.numerics import threads
from bayesvine.risk import forecasters
from bayesvine.risk.scoring import quantile_losses
from bayesvine.risk.windows import fitted_vine
from benchmarks import panels
from benchmarks.model_error import (
    DRAWS,
    ENDS,
    Case,
    chances,
    interval,
    scored,
    summarised,
    with_option,
)
from benchmarks.panels import WINDOW
from benchmarks.populations import population
from benchmarks.replications import arguments, markdown, one_chain, run
from benchmarks.timing import quiet_fit, timed
from benchmarks.value_at_risk import LEVELS, portfolios

COPULAS = {
    "gaussian": bv.PairCopula.from_tau("gaussian", 0.4),
    "student": bv.PairCopula.from_tau("student", 0.4, nu=4),
    "gumbel": bv.PairCopula.from_tau("gumbel", 0.5),
    "clayton_180": bv.PairCopula.from_tau("clayton_180", 0.3),
}
PEAKS = stats.genextreme(-0.1, 100, 20)
REPORTED = cache(panels.reported)
REFIT_EVERY = 100
TIMED = {"survival/nafld1": 500}


def peer_of(family: str) -> Any:
    return bv.Vine(bv.Structure.dvine(["a", "b"]), [COPULAS[family]]).to_pyvinecopulib()


def both_above(family: str, q: float) -> float:
    """Return the probability that both variables are in their upper tails of probability q."""
    return 2 * q - 1 + peer_of(family).get_pair_copula(0, 0).cdf(np.full((1, 2), 1 - q)).item()


def lines_of(
    cell: str, law: Any, tails: dict[str, float], rng: np.random.Generator, **options: Any
) -> dict[str, Any]:
    """Fit a sample with these margins, and score the joint tails of these probabilities."""
    family, rows = cell.split()[0], int(cell.split()[1])
    u = peer_of(family).sample(rows, seeds=[int(rng.integers(2**31))])
    post = one_chain(pd.DataFrame(law.ppf(u), columns=["a", "b"]), rng, draws=2 * DRAWS, **options)
    events: list = [dict.fromkeys("ab", (law.isf(q), None)) for q in tails.values()]
    with threads.using(1):
        drawn = chances(post, events, None).swapaxes(0, 1)
    lines = []
    for (kind, q), draws in zip(tails.items(), drawn, strict=True):
        truth, hits = both_above(family, q), (u >= 1 - q).all(axis=1).sum()
        intervals = {
            "corrected": interval(draws[:, 0]),
            "uncorrected": interval(draws[:, 1]),
            "rival": stats.beta.ppf(ENDS, hits + 0.5, rows - hits + 0.5),
        }
        lines += scored(Case(kind, truth, np.sqrt(truth * (1 - truth) / rows), intervals))
    return {"lines": lines}


def tails(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    return lines_of(cell, stats.norm, {"joint 5% tail": 0.05, "joint 0.5% tail": 0.005}, rng)


def floods(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    def level(years: int) -> float:
        return optimize.brentq(lambda q: both_above(cell.split()[0], q) - 1 / years, 1e-6, 0.5)

    levels = {f"{years:,}-year level": level(years) for years in (100, 1000)}
    return lines_of(cell, PEAKS, levels, rng, margins="gev")


def backtest_window(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return the losses of the same fit's VaRs, corrected and not, until the next fit."""
    panel, first = cell.rsplit(" ", 1)
    rows = REPORTED()[panel].iloc[int(first) - WINDOW : int(first) + REFIT_EVERY]
    future = rows.to_numpy()[WINDOW:]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        post = fitted_vine("bayesian_vine", rows[:WINDOW], {"margins": "garch"}, "sequential", rng)
    lines = []
    for (portfolio, weights), is_corrected in product(portfolios(rows.shape[1]).items(), (1, 0)):
        fit, losses = with_option(post, bool(is_corrected)), -future @ weights
        var = forecasters.vine(fit, future, weights, LEVELS, np.random.default_rng(0))[:, 0]
        for level, by_day in zip(LEVELS.tolist(), var.T, strict=True):
            keys = {"panel": panel, "portfolio": portfolio, "level": level}
            loss, violations = quantile_losses(losses, by_day, level).sum(), (losses > by_day).sum()
            figures = {"loss": loss, "violations": int(violations), "days": len(losses)}
            lines.append(keys | figures | {"is_corrected": is_corrected})
    return {"lines": lines}


def backtests() -> pd.DataFrame:
    cells = [
        f"{panel} {first}"
        for panel, table in REPORTED().items()
        for first in range(WINDOW, len(table), REFIT_EVERY)
    ]
    lines = pd.DataFrame(run("model_error_backtests", backtest_window, cells, 1)["lines"].sum())
    sums = lines.groupby(["portfolio", "level", "panel", "is_corrected"]).sum().unstack()
    ratios = (sums["loss", 1] / sums["loss", 0]).unstack()
    totals = sums.groupby(["portfolio", "level"]).sum()
    table = {
        "loss": ratios.mean(axis=1).round(3),
        "best panel": ratios.min(axis=1).round(3),
        "worst panel": ratios.max(axis=1).round(3),
        "violations": totals["violations", 1],
        "uncorrected": totals["violations", 0],
        "expected": (totals["days", 1] * (1 - totals.index.get_level_values(1)))
        .round()
        .astype(int),
    }
    return pd.DataFrame(table)


def questions(sample: pd.DataFrame) -> dict[str, Callable[..., Any]]:
    high = [(name, (value, None)) for name, value in sample.quantile(0.75).items()]
    weights = 1 / sample.std()
    return {
        "`probability`, two variables": partial(bv.probability, event=dict(high[:2])),
        "`probability`, three variables": partial(bv.probability, event=dict(high[:3])),
        "`probability` with `given`": partial(
            bv.probability, event=dict(high[:1]), given=dict(high[1:2])
        ),
        "`rank_correlation`": bv.rank_correlation,
        "`tail_concentration`": bv.tail_concentration,
        "`predict`, 20 rows": partial(bv.predict, new_data=sample[:20], target=sample.columns[0]),
        "`predict`, 3 quantiles of 500 rows": partial(
            bv.predict, new_data=sample[:500], target=sample.columns[0], quantiles=[0.1, 0.5, 0.9]
        ),
        "`value_at_risk`": partial(bv.value_at_risk, weights=weights),
        "`expected_shortfall`": partial(bv.expected_shortfall, weights=weights),
        "`risk_contributions`": partial(bv.risk_contributions, weights=weights),
        "`stress`": bv.stress,
        "`portfolio_weights`": bv.portfolio_weights,
        "`simulate`, 10,000 rows": partial(bv.simulate, n=10_000),
    }


def times() -> pd.DataFrame:
    """Return the time of a first corrected answer and of a second, over the uncorrected one's."""
    columns = {}
    for name, rows in TIMED.items():
        sample = population(name).sample(rows, random_state=0)
        post = quiet_fit(sample, margins="ranks")
        ratios = {}
        for label, ask in questions(sample).items():
            ask(post, draws=4)  # compiles any code
            corrected = with_option(post, True)
            plain = timed(partial(ask, with_option(post, False)))[0]
            first, second = (timed(partial(ask, corrected))[0] / plain for _ in range(2))
            ratios[label] = f"{first:.1f}, {second:.1f}"
        columns[f"{rows:,} rows of {sample.shape[1]}"] = ratios
    return pd.DataFrame(columns).rename_axis("answer")


def main() -> None:
    studies = {
        "tails": (tails, [f"{family} 500" for family in COPULAS]),
        "floods": (floods, ["gumbel 60", "student 60"]),
    }
    given = arguments(__doc__, 60, [*studies, "backtests", "time"])
    warnings.simplefilter("ignore", UserWarning)
    for part in given.only:
        if part == "time":
            print(markdown(times()))
        elif part == "backtests":
            print(markdown(backtests()))
        else:
            print(
                markdown(summarised(run(f"model_error_{part}", *studies[part], given.replications)))
            )


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.model_error_costs").main()
