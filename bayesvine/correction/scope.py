"""Which summaries each kind of question is corrected on.

One correction of many variables would leave few simulated rows with any weight. So a question is
corrected on the few summaries of a row that it depends on. Questions that have the same summaries
share a correction, which is computed once for a fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache, partial, wraps
from typing import Concatenate, ParamSpec

import numpy as np

from bayesvine.correction.allowance import Allowance
from bayesvine.correction.reference import Reference
from bayesvine.correction.reweighting import Correction
from bayesvine.correction.summaries import Ranking, Summaries, rank_scores
from bayesvine.messages import listed, quoted
from bayesvine.results.contents import FitContents

MOST_JOINED = 12
"""The most variables whose joint distribution is corrected as a whole."""
_KEPT_CORRECTIONS = 256
_MOST_VARIANCE = 2.0  # of a path's log weight, which adds up over its days
_CORRECTED = "Corrected for model error in {}, by an approximate Gaussian process."

Arguments = ParamSpec("Arguments")


def reference_of(contents: FitContents) -> Reference:
    """Return the sample and the simulated rows that all of a fit's corrections share."""
    return contents.memo.setdefault("reference", Reference(contents))


def correction_of(contents: FitContents, summaries: Summaries) -> Correction:
    """Return the correction of these summaries. The latest ones are kept with the fit."""
    if "corrections" not in contents.memo:
        make = partial(Correction.of, reference_of(contents))
        contents.memo["corrections"] = lru_cache(_KEPT_CORRECTIONS)(make)
    return contents.memo["corrections"](summaries)


def of_variables(contents: FitContents, variables: Iterable[int]) -> Correction:
    """Return the correction of some variables, or of two principal components if they are many."""
    chosen = tuple(sorted(set(variables)))
    if len(chosen) <= MOST_JOINED:
        return correction_of(contents, Summaries(chosen))
    components = np.linalg.eigh(np.cov(_rank_scores(contents, chosen)))[1][:, [-1, -2]].T
    return correction_of(contents, Summaries.linear(chosen, components, of_ranks=True))


def _if_wanted(
    choose: Callable[Concatenate[FitContents, Arguments], Allowance],
) -> Callable[Concatenate[FitContents, Arguments], Allowance]:
    """Make a function choose a correction only for a fit that wants one, and can have one."""

    @wraps(choose)
    def allowance(
        contents: FitContents, /, *arguments: Arguments.args, **keywords: Arguments.kwargs
    ) -> Allowance:
        if not contents.wants_correction:
            return Allowance()
        if contents.why_uncorrected:
            return _uncorrected(contents.why_uncorrected)
        return choose(contents, *arguments, **keywords)

    return allowance


@_if_wanted
def for_variables(contents: FitContents, variables: Iterable[int]) -> Allowance:
    """Return the allowance for an event of these variables, including any that are given."""
    correction = of_variables(contents, variables)
    if len(correction.variables) > MOST_JOINED:
        count = len(correction.variables)
        return _corrected(f"two principal components of the {count} variables", correction)
    names = listed([quoted(contents.variables[j]) for j in correction.variables])
    return _corrected(f"the distribution of {names}", correction)


@_if_wanted
def for_whole_rows(contents: FitContents, days: int = 1) -> Allowance:
    """Return the allowance for an answer that needs all the variables at once, over some days."""
    if len(contents.variables) > MOST_JOINED:
        return _uncorrected(
            f"it needs one correction of all {len(contents.variables)} variables, and the limit "
            f"is {MOST_JOINED}"
        )
    correction = of_variables(contents, range(len(contents.variables)))
    return _over_days(_corrected("the distribution of all the variables", correction), days)


@_if_wanted
def for_each_set(contents: FitContents, what: str = "each pair's distribution") -> Allowance:
    """Return the allowance for an answer whose entries each take their own `of_variables`."""
    return _corrected(what, None)


@_if_wanted
def for_sum(
    contents: FitContents, weights: np.ndarray, given: Iterable[int] = (), days: int = 1
) -> Allowance:
    """Return the allowance for a weighted sum of the variables, when some of them are given.

    Its summaries are the sum, and the part of the sum that the given variables explain.
    """
    given = sorted(given)
    variables = tuple(sorted({*np.flatnonzero(weights).tolist(), *given}))
    if len(variables) <= 1 + bool(given):
        return _over_days(for_variables(contents, variables or [0]), days)
    rows = [_on_residuals(contents, weights)[list(variables)]]
    if given:
        sample = reference_of(contents).samples(variables)
        rows.append(_regression(rows[0] @ sample, sample, np.isin(variables, given)))
    summaries = Summaries.linear(variables, np.array(rows), of_ranks=False)
    what = "the distribution of the total" + " and of the condition" * bool(given)
    return _over_days(_corrected(what, correction_of(contents, summaries)), days)


def of_share_in_sum(contents: FitContents, weights: np.ndarray, j: int) -> Correction:
    """Return the correction of a weighted sum together with one of its terms."""
    variables = tuple(np.flatnonzero(weights).tolist())
    rows = [_on_residuals(contents, weights)[list(variables)], np.equal(variables, j)]
    return correction_of(contents, Summaries.linear(variables, np.array(rows), of_ranks=False))


@_if_wanted
def for_prediction(contents: FitContents, target: int, predictors: Iterable[int]) -> Allowance:
    """Return the allowance for one variable given the values of others.

    With several predictors, its summaries are a linear prediction of the target's normal score, and
    the error of that prediction.
    """
    variables = tuple(sorted({target, *predictors}))
    if len(variables) <= 2:
        return for_variables(contents, variables)
    scores = _rank_scores(contents, variables)
    is_target = np.equal(variables, target)
    prediction = _regression(is_target @ scores, scores, ~is_target)
    rows = np.array([prediction, is_target - prediction])
    correction = correction_of(contents, Summaries.linear(variables, rows, of_ranks=True))
    return _corrected("the distribution of a linear prediction and its error", correction)


def _corrected(what: str, correction: Correction | None) -> Allowance:
    return Allowance(_CORRECTED.format(what), True, correction)


def _uncorrected(reason: str) -> Allowance:
    return Allowance(f"Not corrected for model error, since {reason}.")


def _over_days(allowance: Allowance, days: int) -> Allowance:
    """Return the allowance, unless the product of this many days' weights would be too uneven."""
    assert allowance.correction is not None
    if days == 1 or days <= (most := max(int(_MOST_VARIANCE / allowance.correction.variance), 1)):
        return allowance
    return _uncorrected(f"few simulated paths keep any weight over a horizon beyond {most}")


def _rank_scores(contents: FitContents, variables: tuple[int, ...]) -> np.ndarray:
    reference = reference_of(contents)
    sample = reference.sample(variables)
    return rank_scores(sample, [Ranking.of(values, reference.rows) for values in sample])


def _on_residuals(contents: FitContents, weights: np.ndarray) -> np.ndarray:
    """Return the weights on the residuals that stand for these weights on the next row's values."""
    return weights * reference_of(contents).scales


def _regression(response: np.ndarray, rows: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Return the least-squares slopes on the rows that are used, and 0 for the others."""
    design = rows[is_used] - rows[is_used].mean(axis=1, keepdims=True)
    slopes = np.zeros(len(rows))
    slopes[is_used] = np.linalg.lstsq(design.T, response - response.mean(), rcond=None)[0]
    return slopes
