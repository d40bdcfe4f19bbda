"""How often 90% credible intervals cover the truth, in samples from fixed models.

The parts, which `--only` selects, are:

- pairs and student: tau and the tail coefficients of one pair copula, with margins from ranks.
- small: tau from 10 to 60 rows, with the default families. The other parts have 500 rows.
- risk: the taus, the 99% VaR and the minimum-variance weights of three assets.
- cut: the same with GARCH margins, which are fitted by the cut posterior.
- cut_student: a Student pair with skew-t margins, under the cut posterior.

Data and true values come from pyvinecopulib, arch and scipy. The intervals are the model's own,
without the correction for model error.
"""

import importlib
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from scipy import optimize

import bayesvine as bv
from benchmarks.replications import arguments, markdown, one_chain, run

ROWS, BURN_IN, LEVEL = 500, 200, 0.99
PAIR_CELLS = [
    " ".join(parts)
    for parts in product(("ranks", "pseudo"), ("gaussian", "clayton_0", "gumbel_0"), ("0.3", "0.6"))
]
STUDENT_CELLS = [f"ranks student {tau} {nu}" for nu in (3, 5, 15) for tau in (0.3, 0.6)]
SMALL_CELLS = [f"{rows} {tau}" for rows in (10, 20, 31, 60) for tau in (0.3, 0.71)]
RISK_CELLS = ["ranks", "skewt"]
CUT_STUDENT_CELLS = ["3", "5", "15"]
CUT_CELLS = ["garch joint", "garch sequential"]

ASSETS = bv.Vine(
    bv.Structure.dvine(["a", "b", "c"]),
    {
        "a,b": bv.PairCopula.from_tau("student", 0.35, nu=5),
        "b,c": bv.PairCopula.from_tau("gumbel_180", 0.3),
        "a,c|b": bv.PairCopula.from_tau("gaussian", 0.15),
    },
)
SHAPES = [(6.0, -0.15), (8.0, -0.1), (7.0, 0.0)]  # Hansen's nu and skew
MEAN, SD = np.array([0.03, 0.05, 0.02]), np.array([1.0, 1.1, 1.2])
AR, ALPHA, GAMMA, BETA = 0.05, 0.04, 0.08, 0.87

Estimates = dict[str, tuple[Any, float]]
"""The draws and the true value of each quantity, by its name."""


def covered(draws: Any, truth: float) -> bool:
    """Return whether the draws' central 90% interval covers the truth."""
    low, high = np.quantile(draws, [0.05, 0.95])
    return bool(low - 1e-7 <= truth <= high + 1e-7)  # a weight can sit on its bound


def covered_by_name(estimates: Estimates) -> dict[str, bool]:
    return {name: covered(draws, truth) for name, (draws, truth) in estimates.items()}


def simulated(vine: bv.Vine, n: int, rng: np.random.Generator) -> np.ndarray:
    return vine.to_pyvinecopulib().sample(n, seeds=[int(rng.integers(2**31))])


def pair_estimates(cell: str, rng: np.random.Generator) -> Estimates:
    margins, family, tau, *nu = cell.split()
    copula = bv.PairCopula.from_tau(family, float(tau), **{"nu": float(nu[0])} if nu else {})
    u = simulated(bv.Vine(bv.Structure.dvine(["a", "b"]), [copula]), ROWS, rng)
    draws = one_chain(
        u,
        rng,
        margins=margins,
        families=[family],
        draws=400,
        tune=50,
    ).idata["posterior"]
    truths = {"tau": copula.tau} | copula.tail_dependence[["lower", "upper"]].add_prefix(
        "lambda_"
    ).to_dict()
    return {name: (draws[name], truth) for name, truth in truths.items() if truth}


def pair_replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    return covered_by_name(pair_estimates(cell, rng))


def small_replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether the interval for tau covers it, and whether it lies wholly above it."""
    rows, tau = int(cell.split()[0]), float(cell.split()[1])
    copula = bv.PairCopula.from_tau(str(rng.choice(["gaussian", "clayton_0", "gumbel_0"])), tau)
    u = np.zeros((2, 2))
    while (u[:, 0].argsort() == u[:, 1].argsort()).all():  # `fit` refuses two identical rankings
        u = simulated(bv.Vine(bv.Structure.dvine(["a", "b"]), [copula]), rows, rng)
    draws = one_chain(u, rng, draws=600).draws["tau"]
    low, high = np.quantile(draws, [0.05, 0.95])
    return {"covered": covered(draws, tau), "too high": bool(low > tau), "width": high - low}


def cut_student_replication(nu: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return the coverage for a Student pair with skew-t margins, under the cut posterior."""
    copula = bv.PairCopula.from_tau("student", rng.choice([0.3, 0.6]), nu=float(nu))
    u = simulated(bv.Vine(bv.Structure.dvine(["a", "b"]), [copula]), ROWS, rng)
    data = np.column_stack([SkewStudent().ppf(column, SHAPES[0]) for column in u.T])
    options = {"margins": "skewt", "families": "student", "feedback": False}
    draws = one_chain(data, rng, draws=500, tune=50, **options).idata["posterior"]
    truths = {"tau": copula.tau, "lambda_lower": copula.tail_dependence["lower"]}
    return {name: covered(draws[name], truth) for name, truth in truths.items()}


def innovations(n: int, rng: np.random.Generator) -> np.ndarray:
    columns = zip(simulated(ASSETS, n, rng).T, SHAPES, strict=True)
    return np.column_stack([SkewStudent().ppf(u, shape) for u, shape in columns])


@cache
def reference() -> tuple[np.ndarray, np.ndarray]:
    """Return a million rows of innovations and their correlations, which give the true values."""
    z = innovations(1_000_000, np.random.default_rng(0))
    return z, np.corrcoef(z.T)


def gjr_sample(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return AR(1)-GJR-GARCH returns, and the true mean and sd of the next day."""
    mean, variance, returns = MEAN, SD**2, []
    for z in innovations(BURN_IN + ROWS, rng):
        e = np.sqrt(variance) * z
        returns.append(mean + e)
        mean = MEAN + AR * (returns[-1] - MEAN)
        news = (ALPHA + GAMMA * (e < 0)) * e * e
        variance = SD**2 * (1 - ALPHA - GAMMA / 2 - BETA) + news + BETA * variance
    return np.array(returns[BURN_IN:]), mean, np.sqrt(variance)


def risk_estimates(cell: str, rng: np.random.Generator) -> Estimates:
    margins, method = (*cell.split(), "joint")[:2]
    returns, mean, sd = (
        gjr_sample(rng) if margins == "garch" else (MEAN + SD * innovations(ROWS, rng), MEAN, SD)
    )
    post = one_chain(
        pd.DataFrame(returns, columns=list(ASSETS.names)),
        rng,
        margins=margins,
        structure=ASSETS.structure,
        families=["gaussian", "student", "gumbel_180"],
        model_error=False,
        method=method,
        draws=400,
        tune=50,
    )
    z, correlation = reference()
    equal = np.full(3, 1 / 3)
    var = -np.quantile(z @ (equal * sd), 1 - LEVEL) - equal @ mean
    root = np.linalg.cholesky(correlation * np.outer(sd, sd))
    # Up to a factor, these are the long-only weights with the least variance.
    unscaled = optimize.nnls(root.T, np.linalg.solve(root, np.ones(3)))[0]
    weights = bv.portfolio_weights(post, "min_variance", points=2048)
    found = {"VaR": (bv.value_at_risk(post, equal, LEVEL, points=1024), var)}
    for edge in ASSETS.structure.edges:
        found[f"tau {edge}"] = post.draws["tau"].sel(edge=edge), ASSETS[edge].tau
    for name, truth in zip(ASSETS.names, unscaled / unscaled.sum(), strict=True):
        found[f"weight {name}"] = weights.sel(variable=name), truth
    return found


def risk_replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    return covered_by_name(risk_estimates(cell, rng))


def percentages(results: pd.DataFrame) -> pd.DataFrame:
    """Return the coverage in percent, by cell and pooled. Cells with "pseudo" are pooled apart."""
    hits = results.drop(columns="number").set_index("cell").astype(float)
    table = hits.groupby("cell").mean()
    pseudo = hits.index.str.startswith("pseudo")
    if pseudo.any():
        table.loc["pooled pseudo"] = hits[pseudo].mean()
    table.loc["pooled"] = hits[~pseudo].mean()
    return (100 * table).round(1)


def main() -> None:
    parts = {
        "pairs": (pair_replication, PAIR_CELLS),
        "student": (pair_replication, STUDENT_CELLS),
        "small": (small_replication, SMALL_CELLS),
        "risk": (risk_replication, RISK_CELLS),
        "cut": (risk_replication, CUT_CELLS),
        "cut_student": (cut_student_replication, CUT_STUDENT_CELLS),
    }
    given = arguments(__doc__, 200, parts)
    for part in given.only:
        print(markdown(percentages(run(f"coverage_{part}", *parts[part], given.replications))))


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.coverage").main()
