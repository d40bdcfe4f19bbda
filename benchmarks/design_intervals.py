"""Whether 90% intervals hold the truth in samples that have weights, clusters or a time order.

Each sample of `designs` is fitted with the default model. Dated samples get no option. The rival is
the design-based interval, from a bootstrap of the rows, of the clusters, or of circular blocks
whose length `arch` chooses for each statistic. For a probability, it is Jeffreys's interval at the
effective sample size, with Student's quantile (after Korn and Graubard). For a rank correlation,
it is Student's interval on Fisher's scale.

Scores are as in `model_error`. `--only` selects ways of drawing.
"""

import importlib
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from arch.bootstrap import optimal_block_length
from scipy import special, stats

import bayesvine as bv
from bayesvine.numerics import threads
from benchmarks.designs import CELLS, Drawn, drawn, population
from benchmarks.model_error import (
    DRAWS,
    ENDS,
    Case,
    Event,
    chances,
    inside,
    interval,
    scored,
    untied_rank_correlations,
)
from benchmarks.replications import arguments, markdown, one_chain, run

_RESAMPLES = 200
_KINDS = {"quartiles": 0.25, "tails": 0.1}  # each variable's share in an event
_RAREST = 0.005


def resampled(
    taken: Drawn, series: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return the rows' weights in each bootstrap sample, and the degrees of freedom.

    `series` is the statistic's term in each row, from which a length of blocks is chosen.
    """
    n = len(series)
    weights = taken.options.get("row_weights", np.ones(n))
    if isinstance(taken.sample.index, pd.DatetimeIndex):
        length = optimal_block_length(series)["circular"].item() if np.ptp(series) else 1
        length = int(np.clip(np.ceil(length), 1, n // 4))
        rows = rng.integers(n, size=(_RESAMPLES, -(-n // length), 1)) + np.arange(length)
        counts = [np.bincount(each.ravel()[:n] % n, minlength=n) for each in rows]
        return np.array(counts), 1.5 * n / length - 1
    units = taken.options.get("clusters", np.arange(n))
    size = units.max() + 1
    return rng.multinomial(size - 1, np.full(size, 1 / size), _RESAMPLES)[
        :, units
    ] * weights, size - 1


def spearman(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted rank correlation under each row of weights."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    ranks = []
    for values in (first, second):
        level = np.unique(values, return_inverse=True)[1]
        masses = np.array([np.bincount(level, each) for each in shares])
        ranks.append((masses.cumsum(axis=1) - masses / 2)[:, level] - 0.5)
    u, v = ranks
    return (shares * u * v).sum(1) / np.sqrt((shares * u * u).sum(1) * (shares * v * v).sum(1))


@cache
def true_chances(name: str, pair: tuple[str, str]) -> list[tuple[str, Event, float]]:
    """Return the kind, the event and the probability of each corner that is not too rare."""
    table = population(name)[list(pair)]
    found = []
    for kind, share in _KINDS.items():
        low, high = (table.quantile(q, interpolation="nearest") for q in (share, 1 - share))
        for sides in product(*([(None, low[v]), (high[v], None)] for v in pair)):
            event = dict(zip(pair, sides, strict=True))
            found.append((kind, event, inside(table, event).mean()))
    return [case for case in found if case[2] >= _RAREST]


@cache
def true_rank_correlations(name: str) -> dict[tuple[str, str], float]:
    return untied_rank_correlations(population(name))


def probabilities(
    name: str, taken: Drawn, post: bv.Posterior, rng: np.random.Generator
) -> Iterator[Case]:
    weights = taken.options.get("row_weights", np.ones(len(taken.sample)))
    kish = weights.sum() ** 2 / (weights @ weights)
    for pair in combinations(taken.sample, 2):
        kinds, events, truths = zip(*true_chances(name, pair), strict=True)
        by_event = chances(post, list(events), None)[..., 0].T
        for kind, event, truth, draws in zip(kinds, events, truths, by_event, strict=True):
            hits = inside(taken.sample, event).astype(float)
            others, freedom = resampled(taken, hits, rng)
            share, variance = (
                np.average(hits, weights=weights),
                np.var(others @ hits / others.sum(1)),
            )
            rows = share * (1 - share) / variance if share else kish
            rows *= (special.ndtri(ENDS[1]) / special.stdtrit(freedom, ENDS[1])) ** 2
            rival = stats.beta.ppf(ENDS, rows * share + 0.5, rows * (1 - share) + 0.5)
            unit = np.sqrt(truth * (1 - truth) / kish)
            yield Case(kind, truth, unit, {"bayesvine": interval(draws), "rival": rival})


def rank_correlations(
    name: str, taken: Drawn, post: bv.Posterior, rng: np.random.Generator
) -> Iterator[Case]:
    weights = taken.options.get("row_weights", np.ones(len(taken.sample)))
    draws = bv.rank_correlation(post, draws=DRAWS)
    for (a, b), truth in true_rank_correlations(name).items():
        columns = taken.sample[[a, b]]
        others, freedom = resampled(taken, (columns.rank(pct=True) - 0.5).prod(axis=1).values, rng)
        found, *varied = np.arctanh(spearman(*columns.to_numpy().T, np.vstack([weights, others])))
        intervals = {
            "bayesvine": interval(draws.sel(variable=a, other=b)),
            "rival": np.tanh(found + np.std(varied, ddof=1) * special.stdtrit(freedom, ENDS)),
        }
        yield Case("rank correlations", truth, (1 - truth**2) / np.sqrt(len(columns)), intervals)


def replication(cell: str, rng: np.random.Generator) -> dict[str, Any]:
    taken, name = drawn(cell, rng), cell.split()[1]
    post = one_chain(taken.sample, rng, draws=2 * DRAWS, **taken.options)
    with warnings.catch_warnings(action="ignore", category=UserWarning), threads.using(1):
        cases = [*probabilities(name, taken, post, rng), *rank_correlations(name, taken, post, rng)]
    return {"lines": [line for case in cases for line in scored(case)]}


def summarised(results: pd.DataFrame) -> pd.DataFrame:
    """Return the coverage in percent, and the widths and scores as ratios to the rival's."""
    lines = pd.DataFrame(
        {"design": cell.split()[0], **line}
        for cell, of_sample in zip(results["cell"], results["lines"], strict=True)
        for line in of_sample
    )
    groups = lines.groupby(["design", "kind", "method"])
    means = groups.mean().unstack()
    table = {"cases": groups.size().unstack()["rival"]}
    for method in ("bayesvine", "rival"):
        table[f"coverage, {method}"] = (100 * means["covered", method]).round().astype(int)
    for measure in ("width", "score"):
        table[measure] = (means[measure, "bayesvine"] / means[measure, "rival"]).round(2)
    return pd.DataFrame(table)


def main() -> None:
    given = arguments(__doc__, 8, CELLS)
    cells = [cell for way in given.only for cell in CELLS[way]]
    print(markdown(summarised(run("design_intervals", replication, cells, given.replications))))


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.design_intervals").main()
