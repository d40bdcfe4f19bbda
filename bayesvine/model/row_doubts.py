"""Warnings about rows that seem to be dependent or unequal, in ways that the model ignores."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.data.doubts import looks_like_labels
from bayesvine.data.likeness import is_named_like, looks_like_returns, seems_financial
from bayesvine.data.preparation import PreparedTable
from bayesvine.data.table import as_dates, dates_of
from bayesvine.design.persistence import autocorrelations
from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.checks import FAILED_CHECK, clustering, median_scores
from bayesvine.messages import counted, listed, option, quoted

_FEWEST_UNITS = 15  # independent clusters or stretches of time, for a variance to be well known
_MOST_UNEVEN = 0.1  # weights dominate if they leave a smaller share of effective rows
_HEAVIEST = 0.1  # or if one row has a larger share of the weight
_FEWEST_TO_DOMINATE = 5  # times the average weight
# By the number of lags, a sum of autocorrelations that costs a third or more of the effective rows.
_PERSISTENT = {1: 0.2, 10: 0.5}
# In a sorted column, few steps go against the order, beside both a shuffled one and those along it.
_FEW_REVERSALS = 0.4  # which sorting within groups of five rows gives
_ONE_SIDED = 1.5
_TREND_WINDOWS = (11, 201)  # the least and the most rows in the moving median of a trend
_TIE_BREAKER = 1e-9
_TIME = re.compile("t|time|year|yr|month|week|day|date|hour|step|period|quarter")
_FEWEST_SUBJECTS = 10
_NOT_ALLOWED = "the options `serial` and `clusters` allow for that, but not in this model"
_SHIFTED = 0.02  # a change in the mean of uniform values that is large enough to matter


def weak_design(design: SampleDesign) -> Iterator[str]:
    """Yield a warning if the design has too few independent parts to measure its own variance."""
    weights = design.weights
    even_share, heaviest = 1 / np.mean(weights**2), weights.max() / len(design)
    if even_share < _MOST_UNEVEN or (heaviest > _HEAVIEST and weights.max() > _FEWEST_TO_DOMINATE):
        holding_half = int(np.searchsorted(np.sort(weights)[::-1].cumsum(), len(design) / 2)) + 1
        yield (
            f"a few weights dominate: half of all the weight is in {counted(holding_half, 'row')} "
            f"of {len(design):,}, and the heaviest has {heaviest:.0%}. The results rest on those "
            "rows, and intervals may be too narrow; check the largest weights, or cap them"
        )
        return
    if design.clusters is not None:
        clusters = design.groupings[0]
        if (worth := clusters.independent_units(weights)) < _FEWEST_UNITS:
            unequal = f", which are so unequal that they count as {worth:.0f}"
            yield (
                f"there are too few clusters to show well how clusters differ: {clusters.groups:,}"
                f"{unequal * (round(worth) < clusters.groups)}, where {_FEWEST_UNITS} or more are "
                "advisable. Intervals are widened for that, but are rough. If the question is "
                "about these clusters only, leave the option out"
            )
    if design.times is not None:
        worth = design.groupings[-1].independent_units(weights)
        fewest_effective = len(design) / max(design.effect, design.effect_on_means)
        if worth < _FEWEST_UNITS / 2 and fewest_effective < 2 * _FEWEST_UNITS:
            yield (
                f"the rows are so persistent that the record holds only about {worth:.0f} "
                "independent stretches, as when it has a trend or covers only a year or two of "
                "seasons. Intervals are widened for that, but are rough; use a longer record, or "
                "give a Law the trend or the season as covariates"
            )


def changing_spread(
    table: PreparedTable, blocks: Mapping[str, MarginBlock], design: SampleDesign
) -> Iterator[str]:
    """Yield a warning if large deviations come in runs, in columns that are to be forecast.

    Those are the columns with a filter, and financial returns, unless these have so many ties that
    no volatility filter would suit them.
    """
    is_financial = seems_financial(table.variables)
    p_values = {}
    for name, block in blocks.items():
        traits = block.traits
        is_like_returns = looks_like_returns(block.values) and not traits.has_intervals
        are_returns = is_financial and (is_like_returns or block.spec == "uniform")
        if (traits.has_filter or are_returns) and not traits.has_volatility_filter:
            is_adjusted = traits.has_filter or traits.has_covariates
            p_values[name] = clustering(
                median_scores(block.linearisation[0]) if is_adjusted else block.values
            )
    found = {name: p for name, p in p_values.items() if p < FAILED_CHECK / len(blocks)}
    if not found:
        return
    where = (
        f"{listed(map(quoted, found))} (Ljung-Box p = {max(*found.values(), 1e-99):.0e} or less)"
    )
    too_narrow = "intervals will be too narrow and " * (not design.has_dependent_rows)
    yield (
        f"the margins ignore volatility clustering in {where}, so {too_narrow}risk measures will "
        "not reflect current volatility; use margins='garch' or 'auto' on the returns"
        if is_financial
        else f"the margins ignore the clustering of large deviations in {where}, as when the "
        f"spread changes with the season, so {too_narrow}forecasts will not reflect the current "
        "spread; margins='auto' lets it change"
    )


def ignored_subjects(table: PreparedTable, scores: pd.DataFrame, is_allowed: bool) -> Iterator[str]:
    """Yield a warning if a level of the index seems to identify subjects who have several rows.

    `scores` are the normal scores after any filter or covariates, in the table's order.
    `is_allowed` says whether the model could take `serial` and `clusters`.
    """
    if level := _subjects_in_index(table.rows.index, scores):
        name, count = level
        advice = "use " + (option("clusters", name) if name else "clusters=table.index")
        if dates_of(table.rows.index) is not None:
            advice += f", and {option('serial', True)} for the dates"
        yield (
            f"the index{f' level {quoted(name)}' if name else ''} looks like an identifier of "
            f"{count:,} subjects or groups, but the rows are taken as independent, so intervals "
            f"may be too narrow; {advice if is_allowed else _NOT_ALLOWED}"
        )


def ignored_order(table: PreparedTable, scores: pd.DataFrame, is_allowed: bool) -> Iterator[str]:
    """Yield a warning if neighbouring rows are alike. The arguments are `ignored_subjects`'."""
    dates = dates_of(table.rows.index)
    keys = _sort_keys(table.rows) if dates is None else []
    if keys and not any(is_named_like(name, _TIME) for name in keys):
        return
    order = slice(None) if dates is None else np.argsort(dates, kind="stable")
    scores = _without_ties(scores.drop(columns=keys, errors="ignore"))
    signs = {"the values of {} are autocorrelated": scores}
    if not seems_financial(table.variables):  # or else `changing_spread` has spoken
        signs["the large deviations of {} come in runs"] = scores.abs()
    for sign, series in signs.items():
        names = _persistent(series.iloc[order])
        if names and dates is None:
            names = _persistent(_without_trend(series[names]))
        if names:
            yield (
                f"{sign.format(listed(map(quoted, names)))}, so neighbouring rows are alike. They "
                "are taken as independent, so intervals will be too narrow; "
                + (_advice(table) if is_allowed else _NOT_ALLOWED)
            )
            return


def unweighted_margins(
    table: PreparedTable, blocks: Mapping[str, MarginBlock], scores: pd.DataFrame
) -> Iterator[str]:
    """Yield a warning if the rows' weights would clearly shift margins that do not follow them."""
    if np.ptp(table.weights) and (shifted := _shifted(table.weights, scores)):
        yield (
            "`weights` apply to the copula alone, and leave the margins unweighted, although the "
            f"heavier rows have other values of {shifted} than the lighter ones. Probabilities and "
            "quantiles are then not those of the weighted population; for sampling weights, use "
            "row_weights on the original values, with margins='ranks'"
        )
    # Uniform values that are the population's are not uniform in a sample that needs weights.
    uniform = scores[[name for name, block in blocks.items() if block.spec == "uniform"]]
    uniform = uniform.loc[:, (special.ndtr(uniform).mean() - 0.5).abs() < _SHIFTED / 2]
    if table.design.is_weighted and (shifted := _shifted(table.design.weights, uniform)):
        yield (
            f"the values of {shifted} are uniform without the weights but not with them, as "
            "unweighted ranks are, so the copula is biased; use margins='ranks', which ranks them "
            "under the weights"
        )


def _shifted(weights: np.ndarray, scores: pd.DataFrame) -> str:
    """Return the names of the variables whose mean rank the weights change, clearly and notably."""
    uniforms = special.ndtr(scores)
    relative = weights / weights.sum() - 1 / len(weights)
    limit = -special.ndtri(FAILED_CHECK / 2 / max(scores.shape[1], 1)) * np.linalg.norm(relative)
    is_shifted = (relative @ uniforms).abs() > np.maximum(limit * uniforms.std(), _SHIFTED)
    return listed(map(quoted, scores.columns[is_shifted])) if is_shifted.any() else ""


def _advice(table: PreparedTable) -> str:
    if dates_of(table.rows.index) is not None:
        return f"use {option('serial', True)}"
    return (
        f"use {option('serial', True)} if the rows are in time order, or name their subjects or "
        f"groups with {option('clusters')}. If they are only sorted, serial=False says so"
    )


def _subjects_in_index(index: pd.Index, scores: pd.DataFrame) -> tuple[str, int] | None:
    """Return the name and the count of the first index level whose repeats seem to be subjects."""
    for k, name in enumerate(index.names):
        labels = index.get_level_values(k)
        if labels.is_unique or labels.hasnans or as_dates(labels.to_series()) is not None:
            continue
        numbers, distinct = pd.factorize(labels)
        is_named = name is not None and looks_like_labels(name, pd.Series(numbers + 1))
        if is_named or (len(distinct) >= _FEWEST_SUBJECTS and _are_alike(numbers, scores)):
            return "" if name is None else str(name), len(distinct)
    return None


def _are_alike(clusters: np.ndarray, scores: pd.DataFrame) -> bool:
    """Return whether some variable's mean has a clear and notable design effect."""
    design = SampleDesign(np.ones(len(clusters)), clusters)
    effect = design.effects(scores.to_numpy().T).max()
    return replace(design, effect_on_means=effect).has_alike_values


def _sort_keys(rows: pd.DataFrame) -> list[str]:
    """Return the columns that the rows seem to be sorted by, perhaps within groups."""
    keys = []
    for name, column in rows.items():
        steps = column.dropna().diff()
        against, along = sorted([(steps > 0).sum(), (steps < 0).sum()])
        if_shuffled = len(steps) * (1 - (column.value_counts(normalize=True) ** 2).sum()) / 2
        if against < _FEW_REVERSALS * if_shuffled and along > _ONE_SIDED * against:
            keys.append(str(name))
    return keys


def _without_ties(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the normal scores of the ranks, with ties broken at random.

    A moving median of tied values jumps between them, which would look like autocorrelation.
    """
    noise = _TIE_BREAKER * np.random.default_rng(0).random(scores.shape)
    return special.ndtri((scores + noise).rank() / (len(scores) + 1))


def _persistent(series: pd.DataFrame) -> list[str]:
    """Return the columns whose first autocorrelation, or the sum of the first few, is large."""
    if series.empty:
        return []
    correlations = autocorrelations(series.to_numpy().T)[:, 1:]
    noise = -special.ndtri(FAILED_CHECK / 4 / series.shape[1]) / np.sqrt(len(series))
    is_found = np.zeros(series.shape[1], bool)
    for lags, least in _PERSISTENT.items():
        is_found |= correlations[:, :lags].sum(axis=1) > max(noise * np.sqrt(lags), least)
    return list(series.columns[is_found])


def _without_trend(series: pd.DataFrame) -> pd.DataFrame:
    """Return the series less a moving median, which follows what sorting by anything else gives."""
    window = int(np.clip(len(series) // 10, *_TREND_WINDOWS))
    return series - series.rolling(window, min_periods=1, center=True).median()
