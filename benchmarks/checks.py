"""Studies of the point estimates and their tests.

The parts, which `--only` selects, are:

- contamination: the error of plain, robust and Bayesian estimates of tau, under outliers.
- tests: the size and the power of the bootstrap tests of goodness of fit.
- pooled: the false alarms and the power of the predictive checks that are pooled over pairs.
- nested: nested Archimedean copulas against vines, on four stocks.
"""

import importlib
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import bayesvine as bv
from bayesvine.classical.distances import STATISTICS
from benchmarks.coverage import simulated
from benchmarks.replications import arguments, markdown, one_chain, run
from benchmarks.structures import residual_uniforms

TAU, SPREAD = 0.5, 0.01
PLACES = {"corner": (0.05, 0.95), "centre": (0.5, 0.5)}
CONTAMINATIONS = [("0", "corner"), *product(("5", "10"), PLACES)]
CONTAMINATION_CELLS = [
    " ".join([family, n, *how])
    for family, n, how in product(
        ("student", "gumbel_0", "bb7_0"), ("50", "100", "300"), CONTAMINATIONS
    )
]
TEST_ROWS, BOOTSTRAPS = 150, 39
SIZE_CELLS = ["clayton_0 clayton_0 2", "gumbel_0 gumbel_0 3"]
POWER_CELLS = ["clayton_0 gaussian 2", "gumbel_0 frank 3", "student gaussian 3"]
POOLED_ROWS, POOLED_COLUMNS = 400, 5
POOLED_CELLS = ["student student", "gumbel_180 gumbel_180", "gumbel_180 student"]


def sample_of(family: str, d: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return a sample from a D-vine with this family on every edge, and tau 0.5 / k in tree k."""
    structure = bv.Structure.dvine([f"x{j}" for j in range(d)])
    fixed = {"nu": 4} if family == "student" else {}
    copulas = [bv.PairCopula.from_tau(family, TAU / edge.tree, **fixed) for edge in structure.edges]
    return simulated(bv.Vine(structure, copulas), n, rng)


def contamination(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return each method's error in tau. The Bayesian fit is made only for samples of 100 rows."""
    family, n, percent, place = cell.split()
    u = sample_of(family, 2, int(n), rng)
    bad = rng.random(len(u)) < int(percent) / 100
    u[bad] = np.clip(rng.normal(PLACES[place], SPREAD, (bad.sum(), 2)), 1e-3, 1 - 1e-3)
    methods = {"MLE": {}, "WMLE": {"method": "wmle"}} | {
        s: {"method": "wmde", "statistic": s} for s in STATISTICS
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.DataWarning)  # contaminated columns are not uniform
        errors = {
            k: bv.estimate(u, families=family, **m).vine["x0,x1"].tau - TAU
            for k, m in methods.items()
        }
    if n == "100":
        post = one_chain(
            u, rng, margins="uniform", families=family, outliers=True, draws=120, tune=30
        )
        errors["Bayes"] = float(post.idata["posterior"]["tau"].mean()) - TAU
    return errors


def rejection(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether each test rejects at 5%. A cell is the true family, the fitted one and d."""
    truth, fitted, d = cell.split()
    u = sample_of(truth, int(d), TEST_ROWS, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.DataWarning)
        found = bv.estimate(
            u,
            margins="ranks",
            structure=bv.Structure.dvine([f"x{j}" for j in range(int(d))]),
            families=fitted,
        )
    tests = bv.goodness_of_fit(found, replications=BOOTSTRAPS, cores=1, seed=rng, progressbar=False)
    return (tests.table["p_value"] <= 0.05).to_dict()


def pooled_rejection(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether each pooled check has p < 0.05. A cell is the true family and the fitted."""
    truth, fitted = cell.split()
    u = sample_of(truth, POOLED_COLUMNS, POOLED_ROWS, rng)
    structure = bv.Structure.dvine([f"x{j}" for j in range(POOLED_COLUMNS)])
    post = one_chain(u, rng, structure=structure, families=fitted, method="sequential", draws=100)
    table = bv.goodness_of_fit(post, replications=100, seed=rng, progressbar=False).table
    return (table.xs("all pairs", level="variables")["p_value"] < 0.05).to_dict()


def nested_against_vines() -> pd.DataFrame:
    """Compare copulas of two oil companies and two banks, over the 852 days to the end of 2006."""
    u = residual_uniforms(load_sp500_dataset().loc[:"2006", ["CVX", "XOM", "BAC", "JPM"]][-853:])
    nesting = [["CVX", "XOM"], ["BAC", "JPM"]]
    families = ("gumbel", "gumbel_180", "clayton", "frank")
    models: dict[str, dict] = {f"nested {f}": {"structure": bv.Rival(f, nesting)} for f in families}
    models |= {
        "exchangeable frank": {"structure": bv.Rival("frank")},
        "t copula": {"structure": bv.Rival("student")},
    }
    models |= {
        f"D-vine, {f}": {"structure": "dvine", "families": f}
        for f in ("gumbel_0", "frank", "student")
    }
    found = {
        name: bv.estimate(u, method="mle", **m)
        for name, m in (models | {"R-vine, any family": {}}).items()
    }
    p = {
        name: bv.goodness_of_fit(each, seed=0).table["p_value"][:2] for name, each in found.items()
    }
    table = bv.compare(found)[["parameters", "loglik", "bic", "p_vuong"]].join(
        pd.DataFrame(p).T.add_prefix("p_")
    )
    return table.round(3).round({"loglik": 1, "bic": 1})


def main() -> None:
    given = arguments(__doc__, 100, ["contamination", "tests", "pooled", "nested"])
    if "tests" in given.only:
        for name, cells, count in [
            ("size", SIZE_CELLS, 6 * given.replications),
            ("power", POWER_CELLS, given.replications),
        ]:
            rates = run(name, rejection, cells, count).drop(columns="number").groupby("cell").mean()
            print(markdown((100 * rates).round(1)), flush=True)
    if "pooled" in given.only:
        found = run("pooled", pooled_rejection, POOLED_CELLS, given.replications)
        print(markdown(found.drop(columns="number").groupby("cell").sum()), flush=True)
    if "contamination" in given.only:
        errors = run("contamination", contamination, CONTAMINATION_CELLS, given.replications)
        squares = errors.drop(columns="number").set_index("cell").pow(2).groupby("cell").mean()
        print(markdown((100 * squares.pow(0.5)).loc[CONTAMINATION_CELLS].round(1)), flush=True)
    if "nested" in given.only:
        print(markdown(nested_against_vines()))


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.checks").main()
