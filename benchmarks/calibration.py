"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

Each replication draws true parameters from the prior, simulates data from them, and fits the data.
If the sampler is exact, the truth's rank among the posterior draws is uniform. The cells "uniform"
and "skewt" name the margins. The cell "broken" uses a sampler with a deliberate fault, to show that
the check can detect one.

The prior and the margins are written out again here, with scipy and arch, so that the check does
not depend on the code that it checks.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from scipy import stats

import bayesvine as bv
from bayesvine.copulas.vine.mode_jumps import ModeJumps
from bayesvine.families.registry import DEFAULT_FAMILIES, expand
from bayesvine.vines import jumps
from bayesvine.vines.wiring import VineWiring
from benchmarks.replications import arguments, markdown, one_chain, run

STRUCTURE = bv.Structure.dvine(["a", "b", "c"])
ROWS, KEPT, THINNING, BINS = 100, 99, 6, 10
CELLS = ("uniform", "skewt", "broken")
MARGIN_PRIORS = {
    "mu": stats.norm(0, 1),
    "sigma": stats.lognorm(0.5),
    "nu": stats.gamma(2, loc=2, scale=10),
    "skew": stats.uniform(-0.6, 1.2),
}


def prior_copula(tree: int, rng: np.random.Generator) -> bv.PairCopula:
    """Draw the pair copula of an edge in this tree from the default prior."""
    if rng.random() > 0.9**tree:
        return bv.PairCopula("independence")
    family, tau, share = str(rng.choice(DEFAULT_FAMILIES[1:])), rng.uniform(0, 0.99), rng.random()
    if family in ("gaussian", "student", "frank"):
        fixed = {"nu": 2 / rng.beta(1, 2)} if family == "student" else {}
        return bv.PairCopula.from_tau(family, rng.choice([-1, 1]) * tau, **fixed)
    if family == "bb1":
        params: Any = 2 * ((1 - tau) ** (share - 1) - 1), (1 - tau) ** -share
    elif family == "bb7":
        odds = tau / (1 - tau)
        joe = bv.PairCopula.from_tau("joe", share * odds / (1 + share * odds))
        params = *joe.params, 2 * (1 - share) * odds
    else:
        params = bv.PairCopula.from_tau(family, tau).params
    return bv.PairCopula(family, params, int(rng.choice([0, 90, 180, 270])))


_exact_sweep = jumps.sweep
_CHOICES = tuple(choice for group in expand(DEFAULT_FAMILIES) for choice in group)


def sweep_blind_to_later_trees(
    table, connections, work, home, scores, family_indices, params, *proposal
):
    """Make the faulty move, which judges each edge's family without regard to the later trees."""
    apart = np.arange(connections.size).reshape(connections.shape)
    wiring = VineWiring.as_labelled(STRUCTURE, _CHOICES)
    inputs = wiring.slots(family_indices, params, scores)[connections.ravel()]
    space = jumps.workspace(apart, *inputs.shape)
    return _exact_sweep(table, apart, *space, inputs, family_indices, params, *proposal)


@contextmanager
def blind_to_later_trees() -> Iterator[None]:
    """Put the faulty move in place, and turn off the mode jumps, which would partly correct it."""
    with (
        mock.patch.object(jumps, "sweep", sweep_blind_to_later_trees),
        mock.patch.object(ModeJumps, "is_needed", False),
    ):
        yield


def replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    vine = bv.Vine(STRUCTURE, {edge: prior_copula(edge.tree, rng) for edge in STRUCTURE.edges})
    data = pd.DataFrame(vine.sample(ROWS, seed=rng), columns=list(STRUCTURE.names))
    loglik, options = vine.logpdf(data).sum(), {"margins": "uniform"}
    if cell == "skewt":
        options = {"margins": "skewt", "priors": bv.Priors(margins=MARGIN_PRIORS)}
        for name in data:
            mu, sigma, *shape = (law.rvs(random_state=rng) for law in MARGIN_PRIORS.values())
            z = SkewStudent().ppf(data[name].to_numpy(), shape)
            data[name] = mu + sigma * z
            loglik += SkewStudent().loglikelihood(shape, sigma * z, np.full(ROWS, sigma**2))
    with blind_to_later_trees() if cell == "broken" else nullcontext():
        post = one_chain(data, rng, structure=STRUCTURE, draws=KEPT * THINNING, tune=100, **options)

    def rank(draws: Any, truth: float) -> int:
        thinned = np.ravel(draws)[THINNING - 1 :: THINNING]
        return int((thinned < truth).sum() + rng.integers((thinned == truth).sum() + 1))

    pointwise = bv.with_log_likelihood(post).idata["log_likelihood"]["data"]
    ranks = {"log-likelihood": rank(pointwise.sum("row"), loglik)}
    for edge in STRUCTURE.edges:
        draws, tails = post.idata["posterior"].sel(edge=edge), vine[edge].tail_dependence
        ranks[f"tau {edge}"] = rank(draws["tau"], vine[edge].tau)
        for corner in ("lower", "upper"):
            ranks[f"{corner} tail {edge}"] = rank(draws[f"lambda_{corner}"], tails[corner])
    labels = list(bv.family_probabilities(post))
    visits = post.idata["posterior"]["family"].values[0, ..., None] == np.arange(len(labels))
    return {
        "ranks": ranks,
        "probabilities": [
            half.mean(axis=0).round(4).tolist() for half in np.array_split(visits, 2)
        ],
        "families": [labels.index(vine[edge].label) for edge in STRUCTURE.edges],
    }


def uniformity(results: pd.DataFrame, bins: int = BINS) -> pd.DataFrame:
    """Return each quantity's histogram of ranks, and the chi-square p-value of its uniformity."""
    rows = {}
    for name, ranks in pd.DataFrame(list(results["ranks"])).items():
        counts = np.bincount(ranks * bins // (KEPT + 1), minlength=bins)
        rows[name] = {"histogram": " ".join(map(str, counts)), "p": stats.chisquare(counts).pvalue}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("quantity")


def reliability(results: pd.DataFrame) -> pd.DataFrame:
    """Return how often a family was the true one, grouped by its posterior probability.

    One half of the chain chooses the group, and the other half gives the probability. If the same
    draws did both, the outer groups would collect the Monte Carlo errors, and even an exact sampler
    would look miscalibrated.
    """
    sorting, given = np.concatenate(list(results["probabilities"]), axis=1)
    true = np.arange(given.shape[1]) == np.concatenate(list(results["families"]))[:, None]
    bins = pd.cut(sorting.ravel(), [-1, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
    cases = pd.DataFrame({"given": given.ravel(), "true": true.ravel()})
    groups = cases.groupby(bins, observed=True)
    table = pd.DataFrame(
        {
            "cases": groups.size(),
            "expected": groups["given"].sum(),
            "observed": groups["true"].sum(),
        }
    )
    table["z"] = (table["observed"] - table["expected"]) / np.sqrt(
        groups["given"].agg(lambda p: (p * (1 - p)).sum())
    )
    return table.rename(index=lambda b: f"{max(b.left, 0):g} to {b.right:g}").rename_axis(
        "probability"
    )


def main() -> None:
    given = arguments(__doc__, 200, CELLS)
    for cell, results in run("calibration", replication, given.only, given.replications).groupby(
        "cell"
    ):
        print(f"### {cell}, {len(results)} replications\n")
        print(markdown(uniformity(results).assign(p=lambda t: t["p"].map("{:.2g}".format))))
        print(markdown(reliability(results).round(1)))


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.calibration").main()
