"""Return periods of joint extremes, as posterior draws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.events.next_row import Chance, NextRow, between, parse_event
from bayesvine.analysis.events.probability import POINTS, Question
from bayesvine.analysis.events.runs import exceeding_rows, what_is_counted
from bayesvine.analysis.monte_carlo import sobol_noise
from bayesvine.analysis.thinning import DRAWS
from bayesvine.arguments import Seed
from bayesvine.data.spacing import Spacing
from bayesvine.messages import warn
from bayesvine.model.combinations import refusal
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.walk.boxes import Box
from bayesvine.walk.integration import WeightedScores

KINDS = ("and", "or", "kendall")
_SAME_RATE = 1.25  # numbers of rows in a year agree if their ratio is below this
_SHARED_DATES = 1.02  # rows for each date, above which the two are counted apart
_TIE = 1e-9  # a relative difference between two probabilities that is only rounding
_FEWEST_BELOW = 4  # expected points below a pair's thresholds, for an accurate Kendall period
_BLOCK = 256  # points that are compared with a whole sample at once


def return_period(
    post: Fitted,
    thresholds: Mapping[str, Any],
    kind: str = "and",
    rows_per_year: float = 1,
    *,
    given: Mapping[str, Any] | None = None,
    draws: int = DRAWS,
    points: int = POINTS,
    seed: Seed = None,
) -> xr.DataArray:
    """Return posterior draws of the mean time between rows that exceed some thresholds.

    The return period, in years, is `1 / (rows_per_year * p)`, where p is the probability that a row
    exceeds the thresholds. Exceedance is strict, so a count of 3 does not exceed a threshold of 3.

    Every exceeding row counts, so a storm that lasts three days counts three times. If the rows are
    serially dependent, `attrs["counted"]` says so. `attrs["rows_per_event"]` then has the mean
    length of the sample's spells, by which the period of separate events is longer.

    All rows must have the same distribution. So a fit with ARMA or GARCH filters, or with dynamics
    that have a state, is refused.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the median
    that the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.
    thresholds : mapping
        A value for each variable of interest, in the data's units, or the label of an ordered
        category.
    kind : {"and", "or", "kendall"}, default "and"
        What counts as exceeding. With "and", every variable is above its threshold. With "or", at
        least one is. With "kendall", the variables' joint cdf is higher at the row than at the
        thresholds. The Kendall period lies between the other two. It is always simulated, and its
        error grows with the number of variables.
    rows_per_year : float, default 1
        1 for annual maxima, 365.25 for daily rows, or the mean number of events in a year.
    given : mapping, optional
        Values or intervals of covariates. Those left out are averaged over the sample's rows.
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.
    points : int, default 1024
        The number of paths to simulate for each draw, as in `probability`.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    DataArray
        In years, with dimensions `chain` and `draw`, and with the attributes that `probability`
        gives. A draw is infinite if its margins cannot reach the thresholds. The draws are skewed,
        so report their median rather than their mean.

    Warns
    -----
    DataWarning
        If the rows have dates that imply another `rows_per_year`.
    UserWarning
        If the simulation error is more than 5% of the result, or if the thresholds are too low for
        an accurate Kendall period.

    See Also
    --------
    design_event : The likeliest pair of values that has a given return period.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pandas as pd
    >>> from scipy import stats
    >>> u = bv.PairCopula("gumbel", 2.0).sample(500, seed=1)  # simulated yearly flood peaks
    >>> peaks = pd.DataFrame(stats.gumbel_r(100, 20).ppf(u), columns=["east", "west"])
    >>> fit = bv.estimate(peaks, margins="gev", families="gumbel")
    >>> years = bv.return_period(fit, {"east": 150, "west": 150})
    >>> print(f"{years.item():.0f} {years.attrs['units']}")
    29 years

    References
    ----------
    Salvadori, G. and De Michele, C. (2004). Frequency analysis via copulas: theoretical aspects and
    applications to hydrological events. Water Resources Research 40, W12511.

    Salvadori, G., De Michele, C. and Durante, F. (2011). On the return period and design in a
    multivariate framework. Hydrology and Earth System Sciences 15, 3293-3305.
    """
    question = stationary_question(post, kind, rows_per_year, given, draws)
    levels = _parsed(thresholds, post.contents)
    is_kendall = kind == "kendall" and len(levels) > 1  # for one variable, the kinds agree
    if is_kendall:
        check_fixed_margins(question, levels, "a Kendall return period")
        _warn_if_too_low(question, levels, points)

    def log_chance(row: NextRow, noise: np.ndarray) -> Chance:
        scores = {j: row.cell(j, value)[1] for j, value in levels.items()}
        if is_kendall:
            return _kendall_exceedance(row, scores, noise)
        boxes = _any_above(scores) if kind == "or" else [_all_above(scores)]
        return row.log_probability(boxes, noise[0])

    def years(log_chances: np.ndarray) -> np.ndarray:
        return np.exp(-log_chances) / rows_per_year

    is_exceeded = None if given else exceeding_rows(post.contents, levels, kind)
    labels = {"kind": kind, "units": "years", **what_is_counted(post.contents, is_exceeded)}
    # The other kinds concern the rows that are not below all the thresholds.
    box = {j: (value, np.inf) if kind == "and" else (-np.inf, value) for j, value in levels.items()}
    question = question.about(box)
    return question.answered(log_chance, years, "return_period", points, seed, "median", **labels)


def stationary_question(
    post: Fitted, kind: str, rows_per_year: float, given: Mapping[str, Any] | None, draws: int
) -> Question:
    """Check the arguments that all functions of return periods share, and return the question."""
    contents = checked_table_fit(post).contents
    for name, margin in zip(contents.variables, contents.margins, strict=True):
        if margin.traits.has_filter:
            raise refusal("return period", "filter", name=name)
    contents.check("return period")
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {KINDS}, not {kind!r}")
    if not (isinstance(rows_per_year, Real) and 0 < float(rows_per_year) < np.inf):
        raise ValueError(f"rows_per_year must be a positive number, not {rows_per_year!r}")
    _warn_if_at_odds_with_dates(float(rows_per_year), contents.data.index)
    question = Question.of(post, given, draws)
    if question.scenario.bounds:
        name = contents.variables[min(question.scenario.bounds)]
        raise ValueError(
            f"given is for covariates here, but {name!r} is a variable of the copula; to condition "
            "on that, use `probability`"
        )
    return question


def _warn_if_at_odds_with_dates(rows_per_year: float, rows: pd.Index) -> None:
    """Warn if the rows' dates imply another number of rows in a year.

    Where the dates have gaps, any number from the sample's average to that without gaps can be
    right, since the gaps may be missing values or the seasons in which nothing happens. Rows
    that share a date may be separate events, or the same event at several sites.
    """
    if (spacing := Spacing.of(rows)) is None:
        return
    least, most = sorted([spacing.on_average, spacing.without_gaps])
    rates = rows_per_year, rows_per_year / spacing.rows_per_date
    if any(least / _SAME_RATE <= rate <= most * _SAME_RATE for rate in rates):
        return
    of_dates = f"{spacing.without_gaps:.{5 if spacing.step else 4}g}"
    of_rows = spacing.on_average * spacing.rows_per_date
    seen = spacing.adjective or f"dated, with about {of_rows:,.4g} in a year"
    advice = f"pass rows_per_year={of_dates}"
    if spacing.rows_per_date > _SHARED_DATES:
        seen += ", and several share a date"
        advice = (
            f"pass rows_per_year={of_rows:.4g} if each row is an event of its own, or {of_dates} "
            "if a date has a row for each site or subject, and the period is for one of those"
        )
    elif most > _SAME_RATE * least:
        advice += (
            f" if the gaps between the dates are missing values, or {spacing.on_average:.3g} if "
            "nothing of interest happens in them"
        )
    warn(
        f"the rows are {seen}, but rows_per_year is {rows_per_year:g}, so the periods are not in "
        f"years; {advice}"
    )


def check_fixed_margins(question: Question, variables: Iterable[int], purpose: str) -> None:
    """Raise a ValueError if a variable's margin depends on a covariate that is not fixed."""
    draw = question.thinned[0]
    for j in variables:
        if not_fixed := question.varying(draw.margins.columns[j].predictors):
            raise ValueError(
                f"{purpose} needs one margin for {draw.variables[j]!r}, which depends on "
                f"{not_fixed[0]!r}; put a value of that in `given`"
            )


def _parsed(thresholds: Mapping[str, Any], contents: FitContents) -> dict[int, float]:
    """Return the checked thresholds by column number, with categories as their codes."""
    for name, value in thresholds.items() if hasattr(thresholds, "items") else ():
        if value is None or np.ndim(value):
            raise ValueError(f"thresholds[{name!r}] must be one value, not {value!r}")
        categories = contents.columns.categories.get(str(name))
        if categories and not categories.has_order:
            raise ValueError(f"the levels of {name!r} have no order, so none exceeds another")
    bounds = parse_event(thresholds, contents.columns, "thresholds")
    return {j: value for j, (value, _) in sorted(bounds.items())}


def _all_above(scores: Mapping[int, Any]) -> Box:
    """Return the box in which every variable is above its score."""
    return {j: between(score, MAX_SCORE) for j, score in scores.items()}


def _any_above(scores: Mapping[int, np.ndarray]) -> list[Box]:
    """Return disjoint boxes whose union is the event that some variable is above its score.

    Each box is for the first variable that exceeds. Adding their probabilities avoids the
    cancellation in 1 - C. The variable likeliest to exceed comes first, since the first box's
    probability is exact.
    """
    boxes = []
    below: Box = {}
    for j in sorted(scores, key=lambda j: scores[j].mean()):
        boxes.append(below | {j: between(scores[j], MAX_SCORE)})
        below[j] = between(-MAX_SCORE, scores[j])
    return boxes


def _kendall_exceedance(
    row: NextRow, scores: Mapping[int, np.ndarray], noise: np.ndarray
) -> Chance:
    """Return the log of 1 - K(t): the probability that the joint cdf at a row is above t.

    The level t is the joint cdf at the thresholds. A joint cdf is never above any of its margins,
    so a row that exceeds t has every variable above its own t-quantile. Candidate rows are sampled
    from that box.

    One minus the cdf at a candidate is the probability that some variable is higher than at the
    candidate. It is estimated from samples of each variable's upper tail.
    """
    log_level = row.log_probability(_any_above(scores), noise[0]).log_value
    if log_level == -np.inf:
        return Chance(-np.inf, False)
    quantiles = {j: row.score_below_tail(j, log_level, noise[1]) for j in scores}
    floors = {j: min(_cell_around(row, j, np.array([z]))[0, 0], z) for j, z in quantiles.items()}
    candidates = row.sample(_all_above(floors), noise[0])

    # The thresholds are appended to the candidates, so that all their cdfs have the same error.
    points = {j: np.r_[_cell_around(row, j, candidates.scores[j])[1], scores[j]] for j in scores}
    first, *later = scores
    one_minus_cdf = row.chances_above(first, points[first], noise[1])
    earlier = {first: between(-MAX_SCORE, MAX_SCORE)}
    for j in later:
        tail = row.sample(earlier | _all_above({j: floors[j]}), noise[1])
        one_minus_cdf += _chance_of_being_first_above(j, tail, points)
        earlier[j] = between(-MAX_SCORE, MAX_SCORE)
    chance = candidates.weights @ (one_minus_cdf[:-1] < one_minus_cdf[-1] * (1 - _TIE))
    return Chance(np.log(chance) if chance > 0 else -np.inf, True)


def _warn_if_too_low(question: Question, levels: Mapping[int, float], points: int) -> None:
    """Warn if the joint cdf at the thresholds is too small for an accurate Kendall period.

    The cdf at a candidate is 1 minus a simulated probability, so a tiny one is lost in the error.
    """
    row = question.next_row(question.thinned[0])
    below = {j: between(-MAX_SCORE, row.cell(j, value)[1]) for j, value in levels.items()}
    noise = sobol_noise(len(row.draw.variables) + 1, 1, points, np.random.default_rng(0))
    level = np.exp(row.log_probability([below], noise[:, 0]).log_value)
    if level * points < _FEWEST_BELOW * (len(levels) - 1) ** 2:
        warn(
            f"the joint cdf at the thresholds is only {level:.1g}, so the Kendall period may be "
            "off by more than its simulation error; raise the thresholds or `points`",
            UserWarning,
        )


def _cell_around(row: NextRow, j: int, scores: np.ndarray) -> np.ndarray:
    """Return the interval of variable j's scores that give the same value as each of these."""
    if not row.draw.has_intervals(j):
        return between(scores, scores)
    law = row.law(j)
    return np.clip(law.ends(law.values(scores[None])[0]), -MAX_SCORE, MAX_SCORE)


def _chance_of_being_first_above(
    j: int, tail: WeightedScores, points: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Return the probability that j exceeds each point, and no other variable of `tail` does."""
    chances = np.empty(len(points[j]))
    for start in range(0, len(chances), _BLOCK):
        block = slice(start, start + _BLOCK)
        counts = tail.scores[j] > points[j][block, None]
        for other in tail.scores.keys() - {j}:
            counts &= tail.scores[other] <= points[other][block, None]
        chances[block] = counts @ tail.weights
    return chances
