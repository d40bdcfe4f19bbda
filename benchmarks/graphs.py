"""Studies of Bayesian networks (`Dag`).

The parts, which `--only` selects, are:

- enumeration: whether `Dag` accepts exactly the graphs that need no integration, on up to 6 nodes.
- uniform, ranks, and "counts and gaps": the coverage of tau and the recovery of the families, with
  those kinds of margins. The last is much slower, so it runs only if `--only` names it.
- abalone: held-out log scores of a network and of vines. It needs `--abalone FILE`, a CSV file of
  the table `abalone` in the R package AppliedPredictiveModeling.

Simulated data come from pyvinecopulib's pair copulas.
"""

import importlib
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import special, stats

import bayesvine as bv
from benchmarks import gaussian_networks as gaussian
from benchmarks.coverage import covered
from benchmarks.replications import markdown, one_chain, parser_of, run

ROWS = 300
PARENTS = {"c": ["a", "b"], "d": ["c", "a"], "e": ["d", "c"]}
TRUTH = {
    "a,c": ("clayton_0", 0.5),
    "b,c|a": ("gumbel_0", 0.4),
    "c,d": ("gumbel_0", 0.5),
    "a,d|c": ("frank", -0.3),
    "d,e": ("clayton_0", 0.4),
}
"""By arc, the family and tau. The graph also has the arc from c to e, which is independent."""

FAMILIES = ["independence", "gaussian", "clayton", "gumbel", "frank"]
CELLS = ["uniform", "ranks", "counts and gaps"]

ABALONE_ROWS = 500
ABALONE_PARENTS = {
    "Diameter": ["LongestShell"],
    "Height": ["Diameter"],
    "WholeWeight": ["Height", "Diameter", "LongestShell"],
    "ShellWeight": ["WholeWeight", "Height"],
    "ShuckedWeight": ["WholeWeight", "ShellWeight"],
    "VisceraWeight": ["WholeWeight", "ShellWeight", "ShuckedWeight"],
    "Rings": ["ShellWeight", "WholeWeight", "ShuckedWeight"],
}


def enumeration(d: int) -> dict[str, Any]:
    """Check `Dag` against brute force on every graph of d nodes, given in a shuffled order."""
    rng = np.random.default_rng(d)
    rows = []
    for parents in gaussian.every_graph(d):
        matrix = gaussian.correlations(parents, rng)
        shuffled = [rng.permutation(its_parents).tolist() for its_parents in parents]
        dag = gaussian.dag_or_none(shuffled, rng.permutation(d).tolist())
        is_free = next(gaussian.workable_orders(parents, matrix), None) is not None
        error = 0.0 if dag is None else gaussian.density_error(dag, matrix, rng)
        rows.append((dag is not None, is_free != (dag is not None), error))
    accepted, disagreements, errors = np.transpose(rows)
    return {
        "graphs": len(rows),
        "accepted": int(accepted.sum()),
        "disagreements": int(disagreements.sum()),
        "largest error": float(errors.max()),
    }


def simulated(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return uniforms from the network, by h-functions that are written out one by one."""
    copulas = {}
    for edge, (family, tau) in TRUTH.items():
        params = np.array([bv.PairCopula.from_tau(family, tau).params])
        copulas[edge] = pv.Bicop(getattr(pv.BicopFamily, family.split("_")[0]), parameters=params)

    def drawn(edge: str, given: np.ndarray, level: np.ndarray) -> np.ndarray:
        return copulas[edge].hinv1(np.column_stack([given, level]))

    a, b, *noise = rng.random((5, rows))
    c = drawn("a,c", a, drawn("b,c|a", b, noise[0]))
    a_given_c = copulas["a,c"].hfunc2(np.column_stack([a, c]))
    d = drawn("c,d", c, drawn("a,d|c", a_given_c, noise[1]))
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "e": drawn("d,e", d, noise[2])})


def replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    data = simulated(ROWS, rng)
    options: dict[str, Any] = {"margins": cell}
    if cell == "counts and gaps":
        counts = stats.poisson(3).ppf(data["c"])
        data = special.ndtri(data).assign(c=counts)
        data["a"] = data["a"].mask(rng.random(ROWS) < 0.15)
        margins = dict.fromkeys(data, "normal") | {"c": "poisson"}
        options = {"margins": margins, "missing": "impute"}
    post = one_chain(
        data, rng, structure=bv.Dag(PARENTS), families=FAMILIES, draws=400, tune=100, **options
    )
    likeliest = bv.family_probabilities(post).idxmax(axis=1)
    found = {"idle arc": bool(likeliest["c,e|d"] == "independence")}
    for edge, (family, tau) in TRUTH.items():
        draws = post.draws["tau"].sel(edge=edge)
        found[f"covered {edge}"] = covered(draws, tau)
        found[f"family {edge}"] = bool(likeliest[edge] == family)
        found[f"error {edge}"] = float(draws.mean()) - tau
    return found


def recovery(found: pd.DataFrame) -> pd.DataFrame:
    """Return the coverage and the recovery of the families, by kind of margins.

    The arcs of one sample are not independent, so the standard error is taken over samples.
    """
    rows = {}
    for cell, samples in found.groupby("cell", sort=False):
        hits = 100 * samples.filter(like="covered").astype(float)
        rows[cell] = {
            "samples": len(samples),
            "90% coverage": hits.mean(axis=None),
            "its standard error": hits.mean(axis=1).sem(),
            "lowest arc": hits.mean().min(),
            "true family first": 100 * samples.filter(like="family").mean(axis=None),
            "idle arc independent": 100 * samples["idle arc"].mean(),
        }
        rows[cell] = {name: round(value, 1) for name, value in rows[cell].items()}
        rows[cell]["largest bias"] = round(samples.filter(like="error").mean().abs().max(), 3)
    return pd.DataFrame.from_dict(rows, "index").rename_axis("margins")


def abalone(path: str, cell: str, rng: np.random.Generator) -> dict[str, Any]:
    """Fit the same random rows each time, and score the others."""
    table = pd.read_csv(path).drop(columns="Type").sample(frac=1, random_state=0)
    options = {
        "graph": {"structure": bv.Dag(ABALONE_PARENTS)},
        "vine": {},
        "vine of two trees": {"truncation": 2},
    }[cell]
    post = one_chain(table[:ABALONE_ROWS], rng, margins="pseudo", draws=500, **options)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        scores = bv.log_predictive(post, table[ABALONE_ROWS:])
    return {"edges": len(post.structure.edges), "scores": scores.tolist()}


def held_out(found: pd.DataFrame) -> pd.DataFrame:
    found = found.set_index("cell")
    scores = pd.DataFrame(found["scores"].to_dict())
    gaps = scores.sub(scores["graph"], axis=0)
    table = {"log score": scores.mean(), "less the graph's": gaps.mean(), "its error": gaps.sem()}
    return found[["edges"]].join(pd.DataFrame(table).round(3))


def main() -> None:
    parser = parser_of(__doc__, 100, ["enumeration", *CELLS, "abalone"])
    parser.add_argument("--abalone", metavar="FILE")
    parser.set_defaults(only=["enumeration", "uniform", "ranks", "abalone"])
    given = parser.parse_args()
    if "enumeration" in given.only:
        table = pd.DataFrame.from_dict({d: enumeration(d) for d in range(2, 7)}, "index")
        print(markdown(table.rename_axis("nodes")))
    if cells := [cell for cell in CELLS if cell in given.only]:
        print(markdown(recovery(run("graphs", replication, cells, given.replications, workers=1))))
    if "abalone" in given.only and given.abalone:
        models = ["graph", "vine", "vine of two trees"]
        found = run("graphs_abalone", partial(abalone, given.abalone), models, 1, workers=1)
        print(markdown(held_out(found)))


if __name__ == "__main__":
    importlib.import_module("benchmarks.graphs").main()
