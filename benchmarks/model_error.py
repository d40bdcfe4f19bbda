"""Whether 90% intervals hold the truth on real data, with and without the correction.

A large real table stands for a population. A random sample of at most a twentieth of it is fitted
with the default model, and its intervals are compared with the whole table's values. The rival
uses the sample alone: Jeffreys's interval for a probability, the bootstrap for a rank correlation,
and order statistics for a quantile.

An interval's score is its width plus 20 times any miss (Gneiting and Raftery, 2007), in standard
errors. Lower is better. The parts, which `--only` selects, are the two lists of populations.
"""

import importlib
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bayesvine as bv
from bayesvine.analysis.events.next_row import parse_event
from bayesvine.analysis.events.probability import POINTS, Question
from bayesvine.analysis.monte_carlo import per_draw, sobol_noise
from bayesvine.numerics import threads
from benchmarks.populations import FOR_REPORTING, FOR_TUNING, population
from benchmarks.replications import arguments, markdown, one_chain, run

SIZES = (100, 500, 2000)
DRAWS = 200
ENDS = (0.05, 0.95)
VAR_LEVEL = 0.95
_LARGEST_SHARE = 1 / 20
_PAIRS = 3  # of each sample's variables, chosen at random
_RESAMPLES = 400
_MOST_TIES = 0.01  # the chance that two rows tie, above which a rank correlation is not scored
# For each kind of event: its share of each variable, and the least probability that is scored.
_KINDS = {"quartiles": (0.25, 0.003), "tails": (0.05, 0.001), "three variables": (0.25, 0.003)}

Event = dict[str, tuple[float | None, float | None]]


class Case(NamedTuple):
    """A true value, its standard error, and each method's interval by the method's name."""

    kind: str
    truth: float
    unit: float
    intervals: dict[str, Any]


def inside(table: pd.DataFrame, event: Event) -> np.ndarray:
    """Return which rows have every named variable in its interval."""
    holds = np.ones(len(table), bool)
    for name, (low, high) in event.items():
        holds &= table[name].to_numpy() >= low if high is None else table[name].to_numpy() <= high
    return holds


def corners(name: str, variables: tuple[str, ...], kind: str) -> Iterator[Event]:
    """Yield the events in which each variable is low or high, unless they are too rare."""
    table = population(name)
    share, least = _KINDS[kind]
    lows, highs = (quantiles(name, q) for q in (share, 1 - share))
    for sides in product(*([(None, lows[v]), (highs[v], None)] for v in variables)):
        event = dict(zip(variables, sides, strict=True))
        if inside(table, event).mean() >= least:
            yield event


@cache
def quantiles(name: str, q: float) -> pd.Series:
    return population(name).quantile(q, interpolation="nearest")


def chances(post: bv.Posterior, events: list[Event], given: Event | None) -> np.ndarray:
    """Return draws of `probability` by event, corrected and not, for events of the same variables.

    This is what `probability` computes, but each draw is prepared once for all the events.
    """
    bounds = [parse_event(event, post.contents.columns, "event") for event in events]
    question = Question.of(post, given, DRAWS).about(bounds[0])

    def log_chances(draw: Any, noise: np.ndarray) -> np.ndarray:
        row = question.next_row(draw)
        return np.array([row.log_probability([row.box(each)], noise)[::2] for each in bounds])

    def noise(rng: np.random.Generator) -> np.ndarray:
        return sobol_noise(len(post.structure.names) + 1, 1, POINTS, rng)[:, 0]

    with np.errstate(invalid="ignore"):
        return np.exp(per_draw(question.thinned, log_chances, noise, np.random.default_rng(0))[0])


def interval(draws: Any) -> np.ndarray:
    """Return the central interval. This rule has the right coverage for any number of draws."""
    return np.quantile(np.ravel(draws), ENDS, method="weibull")


def of_events(
    name: str,
    post: bv.Posterior,
    kinds: list[str],
    events: list[Event],
    given: Event | None = None,
) -> Iterator[Case]:
    whole, sample = (
        table[inside(table, given or {})] for table in (population(name), post.contents.data)
    )
    rows = len(post.contents.data) * len(whole) / len(population(name))
    drawn = chances(post, events, given).swapaxes(0, 1) if events else []
    for kind, event, draws in zip(kinds, events, drawn, strict=True):
        truth, hits = inside(whole, event).mean(), inside(sample, event).sum()
        intervals = {
            "corrected": interval(draws[:, 0]),
            "uncorrected": interval(draws[:, 1]),
            "rival": stats.beta.ppf(ENDS, hits + 0.5, len(sample) - hits + 0.5),
        }
        if truth < 1:
            yield Case(kind, truth, np.sqrt(truth * (1 - truth) / rows), intervals)


def probabilities(name: str, post: bv.Posterior, rng: np.random.Generator) -> Iterator[Case]:
    pairs = [
        tuple(pair) for pair in rng.permutation([*combinations(post.contents.data, 2)])[:_PAIRS]
    ]
    for pair in pairs:
        asked = [(k, event) for k in ("quartiles", "tails") for event in corners(name, pair, k)]
        yield from of_events(name, post, *map(list, zip(*asked, strict=True)))

    triple = tuple(rng.choice(post.contents.data.columns, 3, replace=False))
    events = list(rng.permutation([*corners(name, triple, "three variables")])[:4])
    yield from of_events(name, post, ["three variables"] * len(events), events)

    first, second = rng.permutation(pairs[0])
    either = list(corners(name, (first, second), "quartiles"))
    side = either[rng.integers(len(either))][second]
    events = [{first: event[first]} for event in either if event[second] == side]
    yield from of_events(name, post, ["conditional"] * len(events), events, {second: side})


@cache
def true_rank_correlations(name: str) -> dict[tuple[str, str], float]:
    return untied_rank_correlations(population(name))


def untied_rank_correlations(table: pd.DataFrame) -> dict[tuple[str, str], float]:
    """Return Spearman's correlation of each pair of the columns that have few ties."""
    few_ties = [v for v in table if (table[v].value_counts(normalize=True) ** 2).sum() < _MOST_TIES]
    rho = table[few_ties].corr("spearman")
    return {pair: rho.loc[pair] for pair in combinations(few_ties, 2)}


def rank_correlations(
    name: str, fits: dict[str, bv.Posterior], rng: np.random.Generator
) -> Iterator[Case]:
    if not (truths := true_rank_correlations(name)):
        return
    sample = fits["corrected"].contents.data
    drawn = {method: bv.rank_correlation(post, draws=DRAWS) for method, post in fits.items()}
    resamples = rng.integers(len(sample), size=(_RESAMPLES, len(sample)))
    pairs = list(truths)
    for a, b in (pairs[k] for k in rng.permutation(len(pairs))[: 2 * _PAIRS]):
        intervals = {m: interval(rho.sel(variable=a, other=b)) for m, rho in drawn.items()}
        ranks = [stats.rankdata(sample[v].to_numpy()[resamples], axis=1) for v in (a, b)]
        intervals["rival"] = interval(stats.pearsonr(*ranks, axis=1).statistic)
        unit = (1 - truths[a, b] ** 2) / np.sqrt(len(sample))
        yield Case("rank correlations", truths[a, b], unit, intervals)


def joint_extremes(name: str, fits: dict[str, bv.Posterior]) -> Iterator[Case]:
    """Yield the cases of the chance of a joint extreme, for the pairs that have few ties."""
    if not (pairs := list(true_rank_correlations(name))[: 2 * _PAIRS]):
        return
    drawn = {m: bv.joint_extremes(post, pairs=pairs, draws=DRAWS) for m, post in fits.items()}
    found = drawn["corrected"]
    q = found.attrs["q"]
    ranks = population(name).rank(pct=True)
    in_tail = {"lower": ranks <= q, "upper": ranks > 1 - q}
    for (k, pair), corner in product(enumerate(pairs), in_tail):
        place = {"variables": found["variables"].values[k], "corner": corner}
        truth = in_tail[corner][list(pair)].all(axis=1).mean() / q
        hits, rows = (found[count].sel(place).item() for count in ("rows_in_both", "rows_in_tail"))
        intervals = {method: interval(draws.sel(place)) for method, draws in drawn.items()}
        intervals["rival"] = stats.beta.ppf(ENDS, hits + 0.5, rows - hits + 0.5)
        if truth * q >= _KINDS["tails"][1]:
            yield Case("joint extremes", truth, np.sqrt(truth * (1 - truth) / rows), intervals)


def values_at_risk(
    name: str, fits: dict[str, bv.Posterior], rng: np.random.Generator
) -> Iterator[Case]:
    """Yield the cases of the standardised columns' sum, with all signs equal and at random."""
    table, sample = population(name), fits["corrected"].contents.data
    rows = len(sample)
    error = np.sqrt(VAR_LEVEL * (1 - VAR_LEVEL) / rows)
    ranks = stats.binom.ppf(ENDS, rows, VAR_LEVEL).astype(int) - [1, 0]
    for signs in (rng.choice([-1, 1]), rng.choice([-1, 1], table.shape[1])):
        weights = signs / table.std()
        low, truth, high = np.quantile(-table @ weights, VAR_LEVEL + error * np.array([-1, 0, 1]))
        intervals = {
            method: interval(bv.value_at_risk(post, weights, VAR_LEVEL, draws=DRAWS))
            for method, post in fits.items()
        }
        intervals["rival"] = np.sort(-sample @ weights)[ranks]
        yield Case("VaR of a sum", truth, (high - low) / 2, intervals)


def with_option(post: bv.Posterior, model_error: bool) -> bv.Posterior:
    """Return the same draws, as a new fit with this `model_error` would have them."""
    settings = post.contents.settings
    options = settings["options"] | {"model_error": model_error}
    return bv.Posterior(post.structure, post.contents.groups, {**settings, "options": options})


def scored(case: Case) -> Iterator[dict[str, Any]]:
    for method, (low, high) in case.intervals.items():
        miss = max(low - case.truth, case.truth - high, 0)
        yield {
            "kind": case.kind,
            "method": method,
            "covered": bool(miss == 0),
            "width": (high - low) / case.unit,
            "score": (high - low + 20 * miss) / case.unit,
        }


def replication(cell: str, rng: np.random.Generator, **options: Any) -> dict[str, Any]:
    name, rows = cell.split()
    sample = population(name).sample(int(rows), random_state=rng).reset_index(drop=True)
    post = one_chain(sample, rng, draws=2 * DRAWS, **options)
    fits = {"corrected": post, "uncorrected": with_option(post, False)}
    with warnings.catch_warnings(action="ignore", category=UserWarning), threads.using(1):
        cases = [*probabilities(name, post, rng), *rank_correlations(name, fits, rng)]
        cases += [*values_at_risk(name, fits, rng), *joint_extremes(name, fits)]
    return {"lines": [line for case in cases for line in scored(case)]}


def summarised(results: pd.DataFrame) -> pd.DataFrame:
    """Return the coverage in percent, and the widths and scores as ratios to the rival's."""
    lines = pd.DataFrame(
        {"rows": int(cell.split()[1]), **line}
        for cell, of_sample in zip(results["cell"], results["lines"], strict=True)
        for line in of_sample
    )
    groups = lines.groupby(["kind", "rows", "method"])
    means = groups.mean().unstack()
    table = {"cases": groups.size().unstack()["rival"]}
    for method in ("corrected", "uncorrected", "rival"):
        table[f"coverage, {method}"] = (100 * means["covered", method]).round().astype(int)
    table["width"] = (means["width", "corrected"] / means["width", "rival"]).round(2)
    for method in ("corrected", "uncorrected"):
        table[f"score, {method}"] = (means["score", method] / means["score", "rival"]).round(2)
    return pd.DataFrame(table)


def main() -> None:
    parts = {"reporting": FOR_REPORTING, "tuning": FOR_TUNING}
    given = arguments(__doc__, 3, parts)
    for part in given.only:
        cells = [
            f"{name} {rows}"
            for name, rows in product(parts[part], SIZES)
            if rows <= _LARGEST_SHARE * len(population(name))
        ]
        print(
            markdown(summarised(run(f"model_error_{part}", replication, cells, given.replications)))
        )


if __name__ == "__main__":
    # By its own name, so that workers import the module rather than unpickle its contents.
    importlib.import_module("benchmarks.model_error").main()
