"""Timings of whole fits beside pyvinecopulib's point estimate, and of the analyses of a fit.

`benchmarks.speed` runs them. Most functions yield the rows of one of its tables.
"""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import stats

import bayesvine as bv
from bayesvine.results.arviz_versions import array_stats
from benchmarks.replications import markdown
from benchmarks.timing import Row, best, peer_selection, quiet_fit, table_from, timed, uniforms


def warm_up() -> None:
    """Load every kernel, so that the timings are those of a second fit."""
    data = np.random.default_rng(0).normal(size=(100, 3))
    for method in ("joint", "sequential"):
        bv.value_at_risk(
            quiet_fit(data, method=method, draws=10, margins="garch"), [1, 1, 1], draws=4
        )


def converged(post: bv.Posterior) -> str:
    """Return a remark with the fit's size and its diagnostics of convergence."""
    found = bv.diagnose(post)
    chains, draws = post.shape
    tau = np.moveaxis(post.draws["tau"].values, 2, 0)
    tau = tau[np.isfinite(tau).all(axis=(1, 2)) & (tau.std(axis=(1, 2)) > 0)]
    tails = array_stats().ess(tau, method="tail", prob=(0.05, 0.95)) if len(tau) else []
    of_tails = f"tail ESS of tau {np.nanmin(tails):.0f}, " if len(tails) else ""
    return (
        f"{'' if found.ok else 'NOT converged; '}{chains} x {draws} draws, "
        f"R-hat {found.max_rhat:.3f}, "
        f"ESS {found.min_ess:.0f}, {of_tails}{found.divergences} divergences"
    )


def medium(table: pd.DataFrame, peer_seconds: float) -> Iterator[Row]:
    """Time both methods and the VaR on one table, and print how far their posteriors differ."""
    d = table.shape[1]
    seconds, joint = timed(lambda: quiet_fit(table))
    yield Row(f"Joint posterior, d = {d}", seconds, peer_seconds, converged(joint))
    seconds, sequential = timed(lambda: quiet_fit(table, method="sequential"))
    yield Row(f"Sequential, d = {d}, 1,000 draws", seconds, peer_seconds)
    if (table.min() < 0).any():
        post = joint
    else:  # a VaR of uniforms would have too small an error, so give the columns t margins
        post = quiet_fit(
            table.rank().div(len(table) + 1).apply(stats.t(4).ppf), method="sequential"
        )
    seconds, var = timed(lambda: bv.value_at_risk(post, np.full(d, 1 / d)))
    remark = f"simulation error {var.attrs['simulation_error'] / float(var.std()):.2f} of the sd"
    yield Row(f"400 draws of 99% VaR, d = {d}", seconds, peer_seconds, remark)
    print(distance(joint, sequential), end="\n\n")


def other_stocks(large: Path | None) -> Iterator[Row]:
    """Time the joint posterior on two more sets of 15 stocks.

    One is skfolio's first 15. The other is the first 15 columns of the file `large` or, without
    that file, skfolio's stocks in earlier years.
    """
    second = (
        table_from(large, 35, 1158).iloc[:, :15]
        if large
        else table_from(None, 35, 1158).iloc[:, 20:]
    )
    for name, table in [("second", table_from(None, 15, 1158)), ("third", second)]:
        peer_seconds, _ = timed(partial(peer_selection, uniforms(table)))
        seconds, post = timed(partial(quiet_fit, table))
        yield Row(f"Joint posterior, a {name} set, d = 15", seconds, peer_seconds, converged(post))


def risk_distance() -> str:
    """Return a table of how far the sequential method's 99% VaR is from the joint posterior's."""
    tables = {
        "4 indices": bv.log_returns(bv.datasets.eu_stocks()),
        "5 currencies": bv.log_returns(bv.datasets.fx_rates()),
    }
    rows = {}
    for (name, table), margins in product(tables.items(), ("ranks", "garch")):
        weights = np.full(table.shape[1], 1 / table.shape[1])
        exact, rough = (
            bv.value_at_risk(
                quiet_fit(table, margins=margins, method=method, model_error=False), weights
            )
            for method in ("joint", "sequential")
        )
        rows[f"{name}, {margins}"] = {
            "shift of the VaR, in sds": float((rough.mean() - exact.mean()) / exact.std()),
            "ratio of its sds": float(rough.std() / exact.std()),
        }
    return markdown(pd.DataFrame(rows).T.round(2).rename_axis("data and margins"))


def distance(joint: bv.Posterior, sequential: bv.Posterior) -> str:
    """Return a table of how far the sequential method is from the exact posterior, by tree."""
    exact, rough = bv.summary(joint), bv.summary(sequential)
    apart = bv.family_probabilities(joint) - bv.family_probabilities(sequential)
    gaps = pd.DataFrame(
        {
            "shift of tau, in sds": (rough["tau_mean"] - exact["tau_mean"]).abs() / exact["tau_sd"],
            "ratio of tau's sds": rough["tau_sd"] / exact["tau_sd"],
            "family distance": apart.abs().sum(axis=1) / 2,
        }
    ).replace(np.inf, np.nan)
    trees = exact["tree"].map(lambda t: str(t) if t < 3 else "3 and later").rename("tree")
    return markdown(
        gaps.groupby(trees).agg(lambda x: f"{x.median():.2f} ({x.min():.2f} to {x.max():.2f})")
    )


def estimates(u: np.ndarray, peer: Any, peer_seconds: float) -> Iterator[Row]:
    d, ours = u.shape[1], bv.estimate(u, criterion="mbicv")
    remark = f"log-likelihood {ours.loglik:.2f} against {peer.loglik(u):.2f}"
    yield Row(
        f"`estimate`: selection and estimate, d = {d}",
        best(lambda: bv.estimate(u, criterion="mbicv")),
        peer_seconds,
        remark,
    )

    vine, controls = bv.Vine.from_pyvinecopulib(peer), pv.FitControlsBicop(num_threads=2)
    model = {
        "structure": vine.structure,
        "families": {e: vine[e].label for e in vine.structure.edges},
    }
    theirs = best(lambda: peer.fit(u, controls))
    remark = f"log-likelihood {bv.estimate(u, **model).loglik:.3f} against {peer.loglik(u):.3f}"
    yield Row(
        "`estimate` on the peer's structure and families",
        best(lambda: bv.estimate(u, **model)),
        theirs,
        remark,
    )


def large(table: pd.DataFrame) -> Iterator[Row]:
    d, (peer_seconds, _) = table.shape[1], timed(lambda: peer_selection(uniforms(table)))
    seconds, _ = timed(lambda: quiet_fit(table, method="sequential"))
    yield Row(f"Sequential, d = {d}, all trees, 1,000 draws", seconds, peer_seconds)
    seconds, post = timed(lambda: quiet_fit(table, truncation=5))
    yield Row(f"Joint posterior, d = {d}, 5 trees", seconds, peer_seconds, converged(post))


def frontier() -> Iterator[Row]:
    post = quiet_fit(table_from(None, 6, 1629), margins="garch", method="sequential")
    seconds, _ = timed(lambda: bv.efficient_frontier(post, 20, draws=1000))
    yield Row("A 20-point frontier for 1,000 draws, d = 6", seconds)


def garch() -> Iterator[Row]:
    seconds, post = timed(lambda: quiet_fit(table_from(None, 6, 1629), margins="garch"))
    yield Row("Joint posterior, GARCH margins, d = 6, n = 1,629", seconds, remark=converged(post))


def learning() -> Iterator[Row]:
    seconds, post = timed(
        lambda: quiet_fit(table_from(None, 6, 1000), margins="ranks", structure="learn")
    )
    yield Row("Learnt structure, rank margins, d = 6, n = 1,000", seconds, remark=converged(post))


def start_up() -> Iterator[Row]:
    def run(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    yield Row("`import bayesvine`", best(lambda: run("-c", "import bayesvine")))
    yield Row("`bayesvine --help`", best(lambda: run("-m", "bayesvine", "--help")))
    one_draw = (
        "import bayesvine as bv; bv.fit(bv.log_returns(bv.datasets.eu_stocks()), draws=1, tune=0)"
    )
    yield Row("A new process, up to its first draw", best(lambda: run("-c", one_draw)))
    yield Row("`bayesvine demo`", timed(lambda: run("-m", "bayesvine", "demo"))[0])
