"""Fits in which Kendall's tau depends on covariates, by `Dynamics("regression")`.

The part "coverage" finds how often 90% intervals cover the true slopes in simulated data. The part
"real" finds how much the covariates raise the log score of real tables.
"""

import importlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import special

import bayesvine as bv
from benchmarks.replications import markdown, one_chain, parser_of, run

ROWS = 400
STRUCTURE = bv.Structure.dvine(["a", "b", "c"])
FAMILIES = ["gaussian", "clayton", "gumbel", "frank"]
DYNAMICS = bv.Dynamics("regression", covariates=["age", "treated", "b"])
LEVELS = {"a,b": 0.55, "b,c": -0.45, "a,c|b": 0.1}  # of arctanh(tau)
SLOPES = {
    ("a,b", "age"): 0.008,
    ("a,b", "treated=True"): -0.2,
    ("b,c", "age"): 0.005,
    ("b,c", "treated=True"): 0.15,
    ("a,c|b", "b"): 0.12,
}
B_MEAN = 10.0
B_SD = 2.0
CELLS = [f"{truth} {method}" for method in ("joint", "sequential") for truth in ("sloped", "flat")]
FOLDS = 5


def simulated(share: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return rows made one at a time by pyvinecopulib, with `share` times the slopes.

    The edge a,b is Clayton's, b,c is a rotated Gumbel, and a,c|b is Gaussian and changes sign.
    """
    age = rng.uniform(20, 70, ROWS)
    treated = rng.random(ROWS) < 0.4
    b, noise, c_given_b = rng.random((3, ROWS))
    b_values = B_MEAN + B_SD * special.ndtri(b)
    terms = {"age": age - 45, "treated=True": treated - 0.4, "b": b_values - B_MEAN}
    linked = {edge: np.full(ROWS, level) for edge, level in LEVELS.items()}
    for (edge, term), slope in SLOPES.items():
        linked[edge] += share * slope * terms[term]

    a, c = np.empty((2, ROWS))
    for t, (ab, bc, ac) in enumerate(np.tanh(list(linked.values())).T):
        clayton = pv.Bicop(pv.BicopFamily.clayton, parameters=np.array([[2 * ab / (1 - ab)]]))
        gumbel = pv.Bicop(pv.BicopFamily.gumbel, 90, np.array([[1 / (1 + bc)]]))
        top = pv.Bicop(pv.BicopFamily.gaussian, parameters=np.array([[np.sin(np.pi / 2 * ac)]]))
        a_given_b = top.hinv2(np.array([[noise[t], c_given_b[t]]]))[0]
        a[t] = clayton.hinv2(np.array([[a_given_b, b[t]]]))[0]
        c[t] = gumbel.hinv1(np.array([[b[t], c_given_b[t]]]))[0]
    variables = {"a": -np.log1p(-a), "b": b_values, "c": special.logit(c)}
    return pd.DataFrame(variables | {"age": age, "treated": treated})


def replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether each slope's 90% interval holds the truth, and whether it excludes 0."""
    truth, method = cell.split()
    share = float(truth == "sloped")
    model = {"structure": STRUCTURE, "families": FAMILIES, "dynamics": DYNAMICS}
    post = one_chain(simulated(share, rng), rng, method=method, draws=400, **model)
    slopes = bv.dependence_slopes(post, 0.9).loc[list(SLOPES)]
    low, high = slopes["eti90_lb"], slopes["eti90_ub"]
    true = share * np.array(list(SLOPES.values()))
    covered = {" on ".join(key): bool(hit) for key, hit in ((low < true) & (true < high)).items()}
    return covered | {"not simplified": bool((low * high > 0)["a,c|b", "b"])}


def coverage(replications: int) -> None:
    found = run("regression", replication, CELLS, replications, workers=1)
    shares = 100 * found.drop(columns="number").groupby("cell").mean().loc[CELLS]
    shares.insert(len(SLOPES), "pooled", shares.iloc[:, : len(SLOPES)].mean(axis=1))
    print(markdown(shares.astype(float).round(1)))


def compared(name: str, table: pd.DataFrame, dynamics: bv.Dynamics, **options: Any) -> pd.Series:
    """Print the slopes, and return the gains in log score over the same vine without them.

    Held-out gains come from cross-validation on random folds, and on blocks of consecutive rows.
    """
    # The constant vine keeps the covariates only if its margins read them.
    variables = list(table.columns if "margins" in options else options["structure"].names)
    options |= {"seed": 1, "cores": 1, "progressbar": False}

    def both(rows: pd.DataFrame, **more: Any) -> dict[str, bv.Posterior]:
        regression = bv.fit(rows, dynamics=dynamics, **options | more)
        return {"regression": regression, "constant": bv.fit(rows[variables], **options | more)}

    fits = both(table)
    print(name, *(bv.diagnose(post).verdict for post in fits.values()), sep="\n")
    print(markdown(bv.dependence_slopes(fits["regression"]).round(3)))
    for post in fits.values():
        print(markdown(bv.summary(post).filter(regex="family|tau_").round(3)))
    loo = bv.compare(fits)
    gain = loo["elpd_diff"]["regression"] - loo["elpd_diff"]["constant"]
    gains = {"leave-one-out": f"{gain:.1f} ({loo['dse'].max():.1f})"}

    blocks = np.arange(len(table)) * FOLDS // len(table)
    shuffled = np.random.default_rng(0).permutation(blocks)
    for title, folds in [("random folds", shuffled), ("blocks", blocks)]:
        by_row = []
        for fold in range(FOLDS):
            fits = both(table[folds != fold], method="sequential", draws=50)
            ours, theirs = (bv.log_predictive(post, table[folds == fold]) for post in fits.values())
            by_row += list(ours - theirs)
        gains[title] = f"{sum(by_row):.1f} ({np.std(by_row) * len(by_row) ** 0.5:.1f})"
    return pd.Series(gains, name=name)


def uranium(path: Path) -> list[pd.Series]:
    """Check the simplifying assumption, with each of the three elements as the one given."""
    table = pd.read_csv(path)[["Co", "Sc", "Ti"]]
    with_square = compared(
        "Co,Sc given Ti, with a square",
        table.assign(square=(table["Ti"] - table["Ti"].mean()) ** 2),
        bv.Dynamics("regression", ["Co,Sc|Ti"], ["Ti", "square"]),
        structure=bv.Structure.dvine(["Co", "Ti", "Sc"]),
    )
    linear = [
        compared(
            f"{first},{last} given {middle}",
            table,
            bv.Dynamics("regression", covariates=[middle]),
            structure=bv.Structure.dvine([first, middle, last]),
        )
        for first, middle, last in [("Co", "Ti", "Sc"), ("Co", "Sc", "Ti"), ("Sc", "Co", "Ti")]
    ]
    return [*linear, with_square]


def bikes(path: Path) -> list[pd.Series]:
    """Regress the dependence of the numbers of casual and registered riders on the day."""
    table = pd.read_csv(path)
    riders = ["casual", "registered"]
    covariates = ["workingday", "temp"]
    cases = {
        "working day and temperature": (covariates, {}),
        "the same, with gamma margins": (covariates, {"margins": bv.Law("gamma", covariates)}),
        "wind speed": (["windspeed"], {}),
    }
    return [
        compared(
            f"riders: {name}",
            table[riders + covariates],
            bv.Dynamics("regression", covariates=covariates),
            structure=bv.Structure.dvine(riders),
            **margins,
        )
        for name, (covariates, margins) in cases.items()
    ]


def stocks() -> list[pd.Series]:
    """Regress the dependence of two indices on the size of the day before's moves."""
    returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]]
    table = returns.assign(yesterday=returns.abs().mean(axis=1).shift()).dropna()
    dynamics = bv.Dynamics("regression", covariates=["yesterday"])
    structure = bv.Structure.dvine(["DAX", "CAC"])
    return [compared("DAX and CAC on yesterday's move", table, dynamics, structure=structure)]


def main() -> None:
    parser = parser_of(__doc__, 100, ["coverage", "real"])
    parser.add_argument("--uranium", type=Path, help="a CSV file with the columns Co, Sc and Ti")
    parser.add_argument("--bikes", type=Path, help="the daily table of the UCI bike sharing data")
    given = parser.parse_args()
    if "coverage" in given.only:
        coverage(given.replications)
    if "real" in given.only:
        warnings.simplefilter("ignore", UserWarning)  # each fit's verdict is printed
        gains = uranium(given.uranium) if given.uranium else []
        gains += bikes(given.bikes) if given.bikes else []
        print(markdown(pd.DataFrame(gains + stocks()).rename_axis("data")))


if __name__ == "__main__":
    importlib.import_module("benchmarks.regression").main()
