"""Every kind of margin, put through the checks that all of them must pass."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from known_laws import TRUTHS
from margin_checks import CHECKS, MarginCase
from scipy import special

import bayesvine as bv
from bayesvine.data.columns import Columns
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.empirical.pseudo import Pseudo
from bayesvine.margins.external import External
from bayesvine.margins.filters.block import FilteredRanks, FirstStage, Joint
from bayesvine.margins.laws.block import LawMargin
from bayesvine.margins.laws.registry import LAWS
from bayesvine.margins.uniform import Uniform

N = 203  # not a multiple of the length of a compiled loop's vectors
RETURNS = 100 * bv.log_returns(bv.datasets.eu_stocks()).to_numpy()[-N:, :3].T.copy()
DAX = RETURNS[0]


def ranks(values):
    return MarginCase(bv.Ranks()._block("y", pd.DataFrame({"y": values}), Columns(("y",))))


def censored_ranks(values):
    below, above = np.random.default_rng(2).uniform([-2, 0.5], [-0.5, 3], (N, 2)).round(1).T
    rows = pd.DataFrame({"y": values.clip(below, above), "b": values < below, "a": values > above})
    rows = rows.sort_values(["b", "a"], kind="stable").astype(float)
    margin = bv.Ranks(left_censored="b", right_censored="a")
    table = rows.to_numpy().T
    block = margin._block("y", rows, Columns(("y",), ("b", "a")))
    return MarginCase(block.with_table(table, 1), table)


def series(kind, *parts, **options):
    block = kind(DAX, bv.Margin(*parts, **options))
    return MarginCase(block.with_table(RETURNS, len(RETURNS)), RETURNS)


def law(name, has_options=True):
    """Return a `Law` with no option, or with every one that its distribution allows."""
    rng = np.random.default_rng(2)
    values = TRUTHS[name][0].rvs(size=N, random_state=1).astype(float)
    side = np.append(0, rng.choice(3, N - 1, p=[0.8, 0.1, 0.1]))
    columns = {"age": rng.normal(50, 10, N), "region": rng.choice(3, N)}
    columns |= {"years": rng.uniform(0.5, 3, N), "above": side == 1, "below": side == 2}
    options = {"covariates": ["age", "region"]}
    options |= {"exposure": "years"} if LAWS[name].link == "log" else {}
    if name != "bernoulli":
        options |= {"right_censored": "above", "left_censored": "below"}
        if has_options and LAWS[name].support.low == 0:
            options["zero_inflated"] = True
            values *= rng.random(N) > 0.3
    model = bv.Law(name, **options) if has_options else bv.Law(name)
    table = np.array(list(columns.values()), float)
    levels = {"region": ["east", "north/south", "west"]}
    block = LawMargin(values, model, "y", list(columns), levels, table=table)
    return MarginCase(block, table, has_exact_gradient=False)


def in_two_stages(name):
    sampled = case_of(name)
    return MarginCase(sampled.block.held_fixed(), sampled.table)


def weighted(name):
    plain = case_of(name)
    weights = np.random.default_rng(0).uniform(0.1, 1, len(plain.block.values))
    return replace(plain, block=plain.block.weighted(weights))


def external(by_row):
    params = {"df": 5.0, "loc": np.linspace(-1, 1, N) if by_row else 0.1, "scale": 1.2}
    return MarginCase(External(DAX, "t", by_row), np.arange(N)[None], params)


CASES = {
    "uniform": lambda: MarginCase(Uniform(special.ndtr(DAX / 2))),
    "pseudo": lambda: MarginCase(Pseudo(DAX + np.arange(N) * 1e-6)),
    "ranks": partial(ranks, DAX + np.arange(N) * 1e-6),
    "ranks of levels": partial(ranks, DAX.round().clip(-2, 2)),
    "ranks with zeros": partial(ranks, np.maximum(DAX, 0)),
    "ranks of few rows": partial(ranks, DAX[:25] + np.arange(25) * 1e-6),
    "levels in few rows": partial(ranks, DAX[:25].round().clip(-1, 1)),
    "censored ranks": partial(censored_ranks, DAX + np.arange(N) * 1e-6),
    "censored levels": partial(censored_ranks, DAX.round()),
    "no filter": partial(series, Joint, "zero"),
    "gjr": partial(series, Joint, "ar1", "gjr", "skewt"),
    "garch in mean": partial(series, Joint, "arma(2,2)", "garch", "student", in_mean=True),
    "egarch in mean": partial(series, Joint, "ma1", "egarch", "skewt", in_mean=True),
    "garch with spillover": partial(series, Joint, "ar1", "garch", "skewt", spillover=True),
    "gjr with spillover": partial(series, Joint, "ar1", "gjr", "skewt", spillover=True),
    "first stage": partial(series, FirstStage, innovations="ged"),
    "filtered ranks": partial(series, FilteredRanks, "ar1", "garch", "ranks"),
    "plain law": partial(law, "gamma", has_options=False),
    **{name: partial(law, name) for name in LAWS},
    "external": partial(external, False),
    "external by row": partial(external, True),
}
FIXED = ["ranks", "censored ranks", "ranks of levels", "gjr", "filtered ranks", "poisson"]
CASES |= {f"{name}, in two stages": partial(in_two_stages, name) for name in FIXED}
WEIGHTED = ["pseudo", "ranks", "ranks of levels", "ranks of few rows", "censored ranks", "poisson"]
WEIGHTED += ["no filter", "first stage", "filtered ranks", "ranks of levels, in two stages"]
CASES |= {f"{name}, weighted": partial(weighted, name) for name in WEIGHTED}


@cache
def case_of(name):
    return CASES[name]()


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("name", CASES)
def test_margin(name, check):
    check(case_of(name))


@pytest.mark.parametrize("name", FIXED)
def test_a_margin_in_two_stages_has_no_unknowns_and_says_so(name):
    block = case_of(f"{name}, in two stages").block
    assert block.size == 0
    assert any("too narrow" in note for note in block.traits.notes)


def test_every_kind_of_block_has_a_case():
    def descendants(kind):
        return {each for child in kind.__subclasses__() for each in {child, *descendants(child)}}

    kinds = {
        kind
        for kind in descendants(MarginBlock)
        if kind.__module__.startswith("bayesvine") and not kind.__name__.startswith("_")
    }
    covered = {kind for name in CASES for kind in type(case_of(name).block).__mro__}
    assert kinds <= covered
