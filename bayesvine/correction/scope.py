"""Which summaries each kind of question is corrected on.

One correction of many variables would leave few simulated rows with any weight. So a question is
corrected on the few summaries of a row that it depends on. Questions that have the same summaries
share a correction, which is computed once for a fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache, partial, wraps
from typing import Concatenate, ParamSpec

import numpy as np

from bayesvine.correction.allowance import Allowance
from bayesvine.correction.reference import Reference
from bayesvine.correction.reweighting import Correction
from bayesvine.correction.summaries import (
    Depths,
    Quadratics,
    Ranking,
    Summaries,
    WeightedSums,
)
from bayesvine.messages import listed, quoted
from bayesvine.model.combinations import UNCORRECTED
from bayesvine.results.contents import FitContents
from bayesvine.vines.conditioning import Given

_MOST_JOINED = 12  # variables whose joint distribution can be corrected as a whole
_MOST_IN_EVENT = 5  # with more variables, an event depends too much on their joint behaviour
_KEPT_CORRECTIONS = 256
_MOST_VARIANCE = 2.0  # of a path's log weight, which adds up over its days
_CORRECTED = "Corrected for model error in {}, by an approximate Gaussian process."
_SAME_FOR_COVARIATES = "The correction is the same for all values of the covariates."
_IMPUTED = "The correction reweights the model's own imputations of censored and missing values."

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
    """Return the correction of the joint distribution of some variables."""
    return correction_of(contents, Summaries(tuple(sorted(set(variables)))))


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
        chosen = choose(contents, *arguments, **keywords)
        return _with_caveats(contents, chosen) if chosen.is_applied else chosen

    return allowance


def _for_variables(contents: FitContents, variables: Iterable[int]) -> Allowance:
    """Return the allowance for an answer about a few variables."""
    correction = of_variables(contents, variables)
    names = listed([quoted(contents.variables[j]) for j in correction.variables])
    return _corrected(f"the distribution of {names}", correction)


@_if_wanted
def for_event(contents: FitContents, event: Given, given: Given) -> Allowance:
    """Return the allowance for the probability of one box given another, in the data's units.

    With many variables, its summaries are the depths of a row inside those boxes.
    """
    variables = tuple(sorted({*event, *given}))
    if len(variables) <= _MOST_IN_EVENT:
        return _for_variables(contents, variables)
    reference = reference_of(contents)
    boxes = tuple(
        tuple(reference.as_residuals(j, box.get(j, (-np.inf, np.inf))) for j in variables)
        for box in (event, given)
        if box
    )
    correction = correction_of(contents, Depths(variables, boxes))
    return _corrected("how far a row is inside the event", correction)


@_if_wanted
def for_whole_rows(contents: FitContents, days: int = 1) -> Allowance:
    """Return the allowance for an answer that needs all the variables at once, over some days."""
    if len(contents.variables) > _MOST_JOINED:
        return _too_many(len(contents.variables))
    correction = of_variables(contents, range(len(contents.variables)))
    return _over_days(_corrected("the distribution of all the variables", correction), days)


@_if_wanted
def for_each_set(contents: FitContents, size: int = 2) -> Allowance:
    """Return the allowance for an answer whose entries each take their own `of_variables`."""
    if size > _MOST_JOINED:
        return _too_many(size)
    return _corrected(f"the distribution of each {'pair' if size == 2 else 'set'}", None)


def for_pairs_in_sample(contents: FitContents) -> Allowance:
    """Return `for_each_set` for an answer about a row of the sample, and not about the next row.

    The sample shows the distribution of such a row even if dependence moves.
    """
    if contents.wants_correction and contents.features & UNCORRECTED.keys() == {"ordered rows"}:
        return _with_caveats(contents, _corrected("the distribution of each pair", None))
    return for_each_set(contents)


@_if_wanted
def for_sum(
    contents: FitContents, weights: np.ndarray, given: Iterable[int] = (), days: int = 1
) -> Allowance:
    """Return the allowance for a weighted sum of the variables, when some of them are given.

    Its summaries are the sum, and the part of the sum that the given variables explain.
    """
    given = sorted(given)
    variables = _involved(weights, given)
    if len(variables) <= 1 + bool(given):
        return _over_days(_for_variables(contents, variables or [0]), days)
    rows = _sum_and_condition(contents, weights, given)
    what = "the distribution of the total" + " and of the condition" * bool(given)
    correction = correction_of(contents, WeightedSums.of(variables, rows))
    return _over_days(_corrected(what, correction), days)


def of_share_in_sum(
    contents: FitContents, weights: np.ndarray, given: Iterable[int], j: int
) -> Correction:
    """Return the correction of the summaries in `for_sum`, together with one term of the sum."""
    given = sorted(given)
    variables = _involved(weights, given)
    if len(variables) <= 2 + bool(given):
        return of_variables(contents, variables)
    rows = _sum_and_condition(contents, weights, given)
    return correction_of(contents, WeightedSums.of(variables, [*rows, np.equal(variables, j)]))


def _involved(weights: np.ndarray, given: list[int]) -> tuple[int, ...]:
    """Return the variables that are in a weighted sum, or are given."""
    return tuple(sorted({*np.flatnonzero(weights).tolist(), *given}))


def _sum_and_condition(
    contents: FitContents, weights: np.ndarray, given: list[int]
) -> list[np.ndarray]:
    """Return the weights that turn the residuals of the variables involved into summaries.

    The first summary is the sum. If some variables are given, the second is its regression on them.
    """
    reference = reference_of(contents)
    variables = _involved(weights, given)
    rows = [(weights * reference.scales)[list(variables)]]
    if given:
        sample = reference.samples(variables)
        rows.append(_regression(rows[0] @ sample, sample, np.isin(variables, given)))
    return rows


@_if_wanted
def for_prediction(contents: FitContents, target: int, predictors: Iterable[int]) -> Allowance:
    """Return the allowance for one variable given the values of others.

    With many predictors, its summaries are a rough prediction of the target's normal score, and the
    error of that prediction.
    """
    variables = tuple(sorted({target, *predictors}))
    if len(variables) <= _MOST_JOINED:
        return _for_variables(contents, variables)
    reference = reference_of(contents)
    sample = reference.sample(variables)
    terms = Quadratics.terms(sample, [Ranking.of(values, reference.weights) for values in sample])
    response = np.arange(len(terms)) == variables.index(target)
    prediction = _regression(response @ terms, terms, np.tile(variables, 2) != target)
    summaries = Quadratics.of(variables, [prediction, response - prediction])
    return _corrected("a rough prediction and its error", correction_of(contents, summaries))


def _with_caveats(contents: FitContents, allowance: Allowance) -> Allowance:
    """Add a sentence to the note for each way in which this fit's corrections fall short."""
    traits = [margin.traits for margin in contents.margins]
    has_covariates = contents.abilities.covariates or any(each.has_covariates for each in traits)
    has_unknowns = any(each.is_censored or each.has_gaps for each in traits)
    caveats = [_SAME_FOR_COVARIATES] * bool(has_covariates) + [_IMPUTED] * has_unknowns
    return replace(allowance, note=" ".join([allowance.note, *caveats]))


def _corrected(what: str, correction: Correction | None) -> Allowance:
    return Allowance(_CORRECTED.format(what), True, correction)


def _uncorrected(reason: str) -> Allowance:
    return Allowance(f"Not corrected for model error, since {reason}.")


def _too_many(count: int) -> Allowance:
    return _uncorrected(
        f"it needs one correction of all {count} variables, and the limit is {_MOST_JOINED}"
    )


def _over_days(allowance: Allowance, days: int) -> Allowance:
    """Return the allowance, unless the product of this many days' weights would be too uneven."""
    assert allowance.correction is not None
    if days == 1 or days <= (most := max(int(_MOST_VARIANCE / allowance.correction.variance), 1)):
        return allowance
    return _uncorrected(f"few simulated paths keep any weight over a horizon beyond {most}")


def _regression(response: np.ndarray, rows: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Return the least-squares slopes on the rows that are used, and 0 for the others."""
    design = rows[is_used] - rows[is_used].mean(axis=1, keepdims=True)
    slopes = np.zeros(len(rows))
    slopes[is_used] = np.linalg.lstsq(design.T, response - response.mean(), rcond=None)[0]
    return slopes
