"""Checks for signs that columns have the wrong role in a model, or are coded in the wrong way.

Each check yields the text of its warnings. None of them changes the model.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesvine.data.categories import categories_in
from bayesvine.data.doubts import gross_errors, looks_like_labels, without_codes
from bayesvine.data.likeness import is_named_like
from bayesvine.data.preparation import PreparedTable
from bayesvine.data.stray_values import wild_values
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.checks import FAILED_CHECK, median_scores
from bayesvine.messages import listed, quoted

_LEAST_SHARE = 0.02  # of the scores' variance; a smaller effect of a covariate hardly moves tau
_LEAST_SHARE_OF_LEVELS = 0.05
_ROWS_PER_LEVEL = 5
_FEWEST_LEVELS = 4  # a parabola goes through the means of any three
_HIGHEST_DEGREE = 6  # of a trend that counts as smooth
_EVENT = re.compile(
    "status|event|delta|death|dead|died|fail(ed|ure)?|relapsed?|recurrence|observed|uncensored"
)
_CENSORING = re.compile("cens(or(ed|ing)?)?|alive|lost|no|not|free|above")
_MANY_TIES = 0.1  # of the rows
_FEW_FLAGS = 0.25  # of their share in all the rows


def unordered_numbers(frame: pd.DataFrame, variables: Collection[str]) -> Iterator[str]:
    """Yield a warning for each variable that is an unordered categorical of numbers."""
    for name, levels in categories_in(frame.select_dtypes("category")).items():
        if name in variables and levels.are_numbers and not levels.has_order:
            yield (
                f"{quoted(name)} has {len(levels.levels):,} categories with no order "
                f"({listed(levels.levels, 4)}), but is fitted as if their numbers ordered them. If "
                "they do, make it an ordered categorical; if they are only labels, make it a "
                "covariate of a Law, or leave it out"
            )


def numeric_covariates(table: PreparedTable, scores: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Yield a warning for each covariate that has a wild value, or whose numbers may be labels.

    `scores` has, for each covariate, the normal scores of the variables whose margins follow it.
    """
    for name in scores:
        if name in table.columns.categories or name in table.columns.variables:
            continue
        column = without_codes(table.rows[name])
        yield from gross_errors(column, wild_values(column.to_numpy()))
        if looks_like_labels(name, column):
            sign = "is named like a label"
        elif uneven := [j for j, z in scores[name].items() if _is_uneven(z, column)]:
            sign = f"the level of {listed(map(quoted, uneven))} jumps from one to the next"
        else:
            continue
        yield (
            f"the covariate {quoted(name)} takes {column.nunique():,} whole numbers and {sign}, "
            "but it gets a single slope, as an amount would. If the numbers stand for groups, give "
            f"each its own effect with table.astype({{{name!r}: 'category'}})"
        )


def shifted_margins(
    table: PreparedTable, covariate: str, scores: pd.DataFrame, followers: Collection[str]
) -> Iterator[str]:
    """Yield a warning if a covariate of the dependence moves margins that do not allow for it.

    `scores` has the variables' normal scores. The margins of the `followers` have the covariate.
    """
    column = table.rows[covariate]
    is_label = covariate in table.columns.categories
    terms = _indicators(column) if is_label else _parabola(column)
    constant = terms[:, :0]
    level = FAILED_CHECK / max(scores.shape[1], 1)

    def follows(values: pd.Series) -> bool:
        share, p_value = _explained(values.to_numpy(), terms, constant)
        return share > _LEAST_SHARE and p_value < level

    shifted = [str(name) for name, z in scores.items() if follows(z)]
    spread = [name for name, z in scores.items() if name not in shifted and follows(z.abs())]
    if curved := [name for name in shifted if name in followers]:
        yield (
            f"the effect of {quoted(covariate)} on {listed(map(quoted, curved))} is more curved "
            "than the margins allow. The rest is taken for dependence, so tau and its slopes can "
            "be wrong; give those margins a further covariate, such as a column of its square, or "
            "for any other shape, of its bands from pandas.qcut"
        )
    if shifted := [name for name in shifted if name not in followers]:
        yield (
            f"the covariate {quoted(covariate)} of the dependence also shifts the values of "
            f"{listed(map(quoted, shifted))}, and the margins do not allow for that. The shift "
            "is then taken for dependence, so tau and its slopes can be wrong, even in sign; give "
            "each of these margins the covariate too, with a law that suits it, as in "
            f"margins={{{shifted[0]!r}: Law('normal', covariates=[{covariate!r}])}}"
        )
    if spread:
        yield (
            f"the spread of {listed(map(quoted, spread))} changes with the covariate "
            f"{quoted(covariate)} of the dependence, and the margins do not allow for that. The "
            "change is then taken for one of dependence, so the slopes of tau can be wrong; divide "
            f"each deviation by its spread at that value of {quoted(covariate)} before the fit"
        )


def scores_of(blocks: Mapping[str, MarginBlock], table: PreparedTable) -> pd.DataFrame:
    """Return each variable's normal scores under its own margin, with NaN in its gaps."""
    scores = pd.DataFrame(np.nan, range(len(table.rows)), list(blocks))
    for name, block in blocks.items():
        scores.loc[table.rows[name].notna().to_numpy(), name] = median_scores(
            block.linearisation[0]
        )
    return scores


def _is_uneven(scores: pd.Series, column: pd.Series) -> bool:
    """Return whether the scores differ between whole numbers by far more than a smooth trend."""
    levels = column.nunique()
    if (column.dropna() % 1).any() or not _FEWEST_LEVELS <= levels <= len(column) / _ROWS_PER_LEVEL:
        return False
    degree = np.clip(levels // _FEWEST_LEVELS, 2, _HIGHEST_DEGREE)
    places = column.rank(method="dense", pct=True).fillna(0.5).to_numpy()
    trend = np.vander(places - 0.5, degree + 1)
    share, p_value = _explained(scores.to_numpy(), _indicators(column), trend)
    return share > _LEAST_SHARE_OF_LEVELS and p_value < FAILED_CHECK / 10


def _indicators(column: pd.Series) -> np.ndarray:
    return pd.get_dummies(column).to_numpy(float)


def _parabola(column: pd.Series) -> np.ndarray:
    """Return a linear and a quadratic term in the ranks, on which no single row has much pull."""
    ranks = column.rank(pct=True).fillna(0.5).to_numpy()
    return np.column_stack([ranks, ranks**2])


def _explained(values: np.ndarray, terms: np.ndarray, simpler: np.ndarray) -> tuple[float, float]:
    """Return the partial adjusted R^2 of some terms over simpler ones, and the F test's p-value."""
    is_known = np.isfinite(values)
    squares, freedom = [], []
    for columns in (simpler, terms):
        design = np.column_stack([np.ones(len(values)), columns])[is_known]
        slopes, _, rank, _ = np.linalg.lstsq(design, values[is_known])
        squares.append(np.sum((values[is_known] - design @ slopes) ** 2))
        freedom.append(len(design) - rank)
    if not (0 < freedom[1] < freedom[0] and squares[0] > 0):
        return 0.0, 1.0
    left = max(squares[1], 1e-12 * squares[0]) / freedom[1]
    statistic = (squares[0] - squares[1]) / (freedom[0] - freedom[1]) / left
    p_value = stats.f.sf(statistic, freedom[0] - freedom[1], freedom[1])
    return 1 - left / (squares[0] / freedom[0]), float(p_value)


def reversed_flags(rows: pd.DataFrame, margins: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning for each flag of right censoring that seems to mark the events instead."""
    flags = {
        name: flag
        for name, margin in margins.items()
        if (flag := getattr(margin, "right_censored", None)) is not None
    }
    signs = {}
    for first, second in combinations(flags, 2):
        are_exact = (rows[flags[first]] == 0) & (rows[flags[second]] == 0)
        are_flagged = (rows[flags[first]] == 1) & (rows[flags[second]] == 1)
        are_equal = rows[first] == rows[second]
        if are_equal[are_exact].mean() > max(0.8, 2 * are_equal[are_flagged].mean()):
            signs[flags[first]] = signs[flags[second]] = (
                f"{quoted(first)} equals {quoted(second)} in most rows where neither is flagged, "
                "as if follow-up had ended there"
            )
    for name, flag in flags.items():
        at_end = rows.loc[rows[name] == rows[name].max(), flag]
        is_rare_there = at_end.mean() < _FEW_FLAGS * rows[flag].mean()
        if len(at_end) > max(3, _MANY_TIES * len(rows)) and is_rare_there:
            signs[flag] = (
                f"{(at_end == 0).sum():,} of the {len(at_end):,} rows at the greatest value of "
                f"{quoted(name)} are not flagged, although follow-up seems to have ended there"
            )
        elif is_named_like(flag, _EVENT) and not is_named_like(flag, _CENSORING):
            signs.setdefault(flag, "its name suggests that 1 marks an event, as in R's survival")
    for flag, sign in signs.items():
        yield (
            f"is the flag {quoted(flag)} the wrong way round? right_censored takes 1 as censored, "
            f"which makes {rows[flag].mean():.0%} of the rows censored, but {sign}. If 1 marks an "
            f"event, use a column of 1 - table[{flag!r}], with a name such as 'censored'"
        )
