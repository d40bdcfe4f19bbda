"""Contours of equal return period for a pair of variables, and the likeliest event on each.

That event is the most-likely design realisation of Salvadori, De Michele and Durante (2011).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.analysis.events.contours import COMMONEST, RAREST, STEP, PairContours
from bayesvine.analysis.events.probability import Question
from bayesvine.analysis.events.return_periods import check_fixed_margins, stationary_question
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted
from bayesvine.results.model_at_parameters import ModelAtParameters

CONTOUR_DRAWS = 200
_FEWEST_LEVELS = 20  # for a discrete variable to be treated as if it had a density
# Half-widths, in normal scores, of the differences that give a margin's density.
_SMOOTH_REACH = 0.01
_ROUGH_REACH = 0.3  # for ranks and discrete margins
_ON_GRID = f"Contours are interpolated on a grid whose step is {STEP} normal scores."
_SMOOTHED = f"A ranked or discrete margin's density is smoothed over {2 * _ROUGH_REACH} scores."


def design_event(
    post: Fitted,
    period: float | Sequence[float],
    kind: str = "and",
    rows_per_year: float = 1,
    *,
    variables: Sequence[str] | None = None,
    given: Mapping[str, Any] | None = None,
    draws: int = CONTOUR_DRAWS,
) -> xr.DataArray:
    """Return posterior draws of the likeliest pair of values that has a given return period.

    Many pairs of thresholds have the same return period, and together they form a contour. The
    design event is the point of that contour at which the joint density of the data is highest. It
    is found on a grid, without simulation.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`, without filters and without dynamics that have a state.
    period : float or sequence of float
        The return period, in years.
    kind : {"and", "or", "kendall"}, default "and"
        What counts as exceeding the thresholds, as in `return_period`.
    rows_per_year : float, default 1
        1 for annual maxima, 365.25 for daily rows, or the mean number of events in a year.
    variables : pair of str, optional
        The two variables, which must be named if the fit has more. In a vine, the first tree must
        join them. A discrete one must have at least 20 levels in the sample, so that a density can
        approximate it.
    given : mapping, optional
        A value for each covariate that the two margins or the copula depend on.
    draws : int, default 200
        How many posterior draws to use in all. They are evenly spaced within each chain.

    Returns
    -------
    DataArray
        In the data's units, with dimensions `chain`, `draw`, `period` (if a sequence was given) and
        `variable`.

    Warns
    -----
    DataWarning
        If the rows have dates that imply another `rows_per_year`.

    See Also
    --------
    plot_return_periods : Plot the contours, with their design events.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pandas as pd
    >>> from scipy import stats
    >>> u = bv.PairCopula("gumbel", 2.0).sample(500, seed=1)  # simulated yearly flood peaks
    >>> peaks = pd.DataFrame(stats.gumbel_r(100, 20).ppf(u), columns=["east", "west"])
    >>> fit = bv.estimate(peaks, margins="gev", families="gumbel")
    >>> bv.design_event(fit, 50).values.round(-1).ravel().tolist()
    [160.0, 160.0]

    References
    ----------
    Salvadori, G., De Michele, C. and Durante, F. (2011). On the return period and design in a
    multivariate framework. Hydrology and Earth System Sciences 15, 3293-3305.
    """
    contours = Contours.of(post, period, kind, rows_per_year, variables, given, draws)
    contours.check_densities("a design event")
    events = contours.found()[1]
    dims: dict[str, list] = {"period": contours.periods.tolist()} if np.ndim(period) else {}
    dims["variable"] = contours.names
    question = contours.question
    notes = [_ON_GRID, *[_SMOOTHED] * any(contours.is_rough), *question.notes]
    uncorrected = contours.uncorrected_events() if question.allowance.is_applied else events
    attrs = question.allowance.attrs(events, uncorrected, tuple(map(len, dims.values())), *notes)
    return question.thinned.labelled(events, "design_event", dims, kind=kind, **attrs)


@dataclass(frozen=True, eq=False)
class Contours:
    """A checked request for contours.

    `chances` has the probability that one row exceeds the thresholds, for each of the `periods`.
    """

    question: Question
    pair: tuple[int, int]
    kind: str
    periods: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(
        cls,
        post: Fitted,
        periods: float | Sequence[float],
        kind: str,
        rows_per_year: float,
        variables: Sequence[str] | None,
        given: Mapping[str, Any] | None,
        draws: int,
    ) -> Contours:
        question = stationary_question(post, kind, rows_per_year, given, draws)
        pair = _pair(post.contents.variables, variables)
        check_fixed_margins(question, pair, "a contour")
        if not_fixed := question.varying(post.contents.abilities.covariates):
            raise ValueError(
                f"a contour needs one copula, but dependence follows {not_fixed[0]!r}; put a "
                "value of that in `given`"
            )
        years = np.ravel(periods).astype(float)
        shortest, longest = 1 / (rows_per_year * np.array([COMMONEST, RAREST]))
        if not (len(years) and ((years >= shortest) & (years <= longest)).all()):
            raise ValueError(
                f"with {rows_per_year:g} rows a year, periods must be from {shortest:.3g} to "
                f"{longest:.3g} years, not {periods!r}"
            )
        contours = cls(
            question.about(dict.fromkeys(pair, (-np.inf, np.inf))),
            pair,
            kind,
            years,
            1 / (rows_per_year * years),
        )
        if kind == "kendall":
            contours.check_densities("a Kendall contour")
        return contours

    @property
    def names(self) -> list[str]:
        return [self.question.thinned.contents.variables[j] for j in self.pair]

    @cached_property
    def is_rough(self) -> list[bool]:
        """For each variable, whether its quantiles are too uneven to be differentiated."""
        thinned = self.question.thinned
        laws = thinned[0].margins.columns
        return [
            thinned.contents.margins[j].traits.is_ranked or laws[j].is_discrete for j in self.pair
        ]

    @property
    def coarse(self) -> list[str]:
        """The variables that have too few levels to be treated as continuous."""
        thinned = self.question.thinned
        laws = thinned[0].margins.columns
        discrete = [thinned.contents.variables[j] for j in self.pair if laws[j].is_discrete]
        return [name for name in discrete if thinned.contents.data[name].nunique() < _FEWEST_LEVELS]

    def check_densities(self, purpose: str) -> None:
        """Raise a ValueError if a variable has too few levels to be given a density."""
        if coarse := self.coarse:
            raise ValueError(
                f"{purpose} needs variables with a density, but {coarse[0]!r} has fewer than "
                f"{_FEWEST_LEVELS} levels; use `return_period` at the levels of interest"
            )

    def found(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the contours and their design events, in the data's units.

        The contours have shape (draws, periods, 2, points), and the events (draws, periods, 2).
        """
        thinned = self.question.thinned
        by_draw = in_parallel(lambda k: self.under(thinned[k]), range(len(thinned)))
        curves, events = zip(*by_draw, strict=True)
        return np.array(curves), np.array(events)

    def uncorrected_events(self) -> np.ndarray:
        """Return a few draws of the design events, without the correction for model error."""
        plain = replace(self, question=self.question.uncorrected)
        return self.question.thinned.a_few.each(lambda draw: plain.under(draw)[1])

    def under(self, draw: ModelAtParameters) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return one draw's part of `found`."""
        half_widths = np.where(self.is_rough, _ROUGH_REACH, _SMOOTH_REACH)
        contours = PairContours.of(self.question.next_row(draw), self.pair)
        curves = [contours.curve(self.kind, chance) for chance in self.chances]
        events = [contours.likeliest(curve, half_widths) for curve in curves]
        return list(map(contours.values, curves)), events


def _pair(names: Sequence[str], variables: Sequence[str] | None) -> tuple[int, int]:
    wanted = list(names) if variables is None else np.ravel(variables).astype(str).tolist()
    if len(wanted) != 2 or wanted[0] == wanted[1] or not set(wanted) <= set(names):
        raise ValueError(f"variables must be two of {list(names)}, not {variables!r}")
    return names.index(wanted[0]), names.index(wanted[1])
