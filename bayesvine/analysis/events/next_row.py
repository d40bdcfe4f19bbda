"""The probability of an event in the next row, under one draw.

An event gives an interval for some variables, in the data's units. The margins turn it into a box
of normal scores, over which the copula is integrated.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.data.columns import Columns
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.adaptive_importance import log_sum
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.results.scenarios import Scenario, coded
from bayesvine.vines.conditioning import Given, parse_given
from bayesvine.walk.boxes import Box, collapsed, is_unbounded, is_value
from bayesvine.walk.ghk import Walk
from bayesvine.walk.integration import Integral, WeightedScores, integrated, weighted_scores

_SMALLEST_CAP = 1.0  # no margin caps its normal scores at less than this
_SEARCH_POINTS = 2049


class Chance(NamedTuple):
    """The log of a probability, and whether it has Monte Carlo error.

    `log_uncorrected` is its log without any correction for model error, or NaN if not known.
    """

    log_value: float
    is_simulated: bool
    log_uncorrected: float = np.nan


def parse_event(event: Mapping[str, Any], columns: Columns, argument: str) -> Given:
    """Return an event's bounds by column number, with categories as their codes.

    `argument` is the name of the user's argument, for error messages.
    """
    if not hasattr(event, "items"):
        raise TypeError(f"{argument} must be a mapping by variable, not {type(event).__name__}")
    if not len(event):
        raise ValueError(f"{argument} is empty; name at least one of {list(columns.variables)}")
    if covariates := [name for name, _ in event.items() if str(name) in columns.others]:
        raise ValueError(
            f"{argument} names {covariates[0]!r}, which is not a variable of the copula, so the "
            "model has no distribution for it; put a covariate in `given`, and in place of a "
            "censoring flag, name an interval of its variable"
        )
    in_codes = {name: coded(str(name), value, columns) for name, value in event.items()}
    return parse_given(in_codes, columns.variables, False, argument)


def cell(law: MarginAtParameters, value: float, rows: int = 1) -> np.ndarray:
    """Return the normal scores of P(X < value) and of P(X <= value), with shape (2, rows)."""
    if law.grid is None:
        return _unrounded_cell(law, value, rows)
    return np.array([_unrounded_cell(law, end, rows)[0] for end in law.grid.borders(value, value)])


def _unrounded_cell(law: MarginAtParameters, value: float, rows: int) -> np.ndarray:
    if not (np.isfinite(value) and law.support[0] <= value <= law.support[1]):
        return np.full((2, rows), -MAX_SCORE if value <= law.support[0] else MAX_SCORE)
    ends = np.clip(law.ends(np.full(rows, value)), -MAX_SCORE, MAX_SCORE)
    if law.predictors or law.is_discrete or not is_value(ends):
        return ends
    return np.full((2, rows), _uncapped(law, value, ends[0, 0]))


def _uncapped(law: MarginAtParameters, value: float, score: float) -> float:
    """Return a value's normal score without the cap that a rank margin puts on it.

    The cap exists so that an extreme value that is conditioned on cannot rule a draw out. An event
    is different: if it lies beyond the end of a draw's tail, its probability in that draw is 0.
    """
    if not _SMALLEST_CAP <= abs(score) < MAX_SCORE:
        return score
    side = np.sign(score)
    shortfall = side * (value - law.values(np.array([[score]]))[0, 0])
    if not shortfall > 1e-7 * abs(value):
        return score
    further = np.linspace(abs(score), MAX_SCORE, _SEARCH_POINTS)
    return side * np.interp(side * value, side * law.values(side * further[None])[0], further)


@dataclass(frozen=True, eq=False)
class NextRow:
    """The distribution of the next row under one draw, given a scenario.

    Attributes
    ----------
    copula_varies : bool
        Whether the copula differs between the scenario's rows of covariates.
    """

    draw: ModelAtParameters
    scenario: Scenario
    copula_varies: bool

    def law(self, j: int) -> MarginAtParameters:
        """Return variable j's margin, which cycles through the scenario's rows of covariates."""
        return self.scenario.law_of(j, self.draw.margins.columns[j], self._table)

    def cell(self, j: int, value: float) -> np.ndarray:
        """Return a value's lower and upper score, as one column unless covariates change them."""
        law = self.law(j)
        return collapsed(cell(law, value, self._table.shape[1] if law.predictors else 1))

    def box(self, bounds: Given) -> Box:
        """Return the box of normal scores for intervals that include both of their ends."""
        box = {}
        for j, (low, high) in bounds.items():
            box[j] = between(self.cell(j, low)[0], self.cell(j, high)[1])
            law = self.law(j)
            if low == high and not (law.is_discrete or law.grid) and is_value(box[j]):
                raise ValueError(
                    f"{self.draw.variables[j]!r} is continuous at {low:g}, so that single value "
                    "has probability 0; give a (low, high) interval"
                )
        return box

    def log_probability(self, boxes: Sequence[Box], noise: np.ndarray) -> Chance:
        """Return the log-probability of the union of disjoint boxes, given the scenario."""
        log_parts, whole = self._integrals(boxes, noise)
        log_ratio = log_sum(log_parts) - whole.log_value
        return Chance(log_ratio, whole.is_simulated, log_ratio)

    def score_below_tail(self, j: int, log_chance: float, noise: np.ndarray) -> float:
        """Return a score that variable j exceeds with this log-probability, or a little more."""
        return float(np.clip(-special.ndtri_exp(min(log_chance, 0)), -MAX_SCORE, MAX_SCORE))

    def chances_above(self, j: int, scores: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the probability that variable j exceeds each of these scores."""
        return special.ndtr(-scores)

    def sample(self, box: Box, noise: np.ndarray) -> WeightedScores:
        """Return an importance sample from a box. The scenario must concern only covariates."""
        box, others, log_weights = self._by_row(box)
        return weighted_scores(self.draw.copula_simulating(others).given(box), log_weights, noise)

    def walk(self, box: Box) -> Walk:
        """Return the copula's walk through boxes, at fixed values of the covariates."""
        return self.draw.copula_simulating(self.scenario.others[:, :1]).given(box)

    @cached_property
    def _table(self) -> np.ndarray:
        return self.scenario.table(self.scenario.others)

    @cached_property
    def _given(self) -> tuple[Box, np.ndarray]:
        """The scenario's own box, and a log weight for each row of covariates.

        The weight is the margins' density of the given values, under that row's covariates.
        """
        return self.scenario.box(self.draw.margins)

    def _integrals(self, boxes: Sequence[Box], noise: np.ndarray) -> tuple[np.ndarray, Integral]:
        """Return each box's `_integral`, and the scenario's, which says if any was simulated."""
        parts = [self._integral(box, noise) for box in boxes]
        whole = self._integral({}, noise)
        is_simulated = any(part.is_simulated for part in (*parts, whole))
        log_parts = np.array([part.log_value for part in parts])
        return log_parts, Integral(whole.log_value, is_simulated)

    def _integral(self, event: Box, noise: np.ndarray) -> Integral:
        """Return the log-probability of the event and the scenario together, up to a constant."""
        box, others, log_weights = self._by_row(event)
        if not len(log_weights):
            return Integral(-np.inf, False)
        box = {j: ends for j, ends in box.items() if not is_unbounded(ends)}
        if not box:
            return Integral(log_sum(log_weights), False)
        return integrated(self.draw.copula_simulating(others).given(box), log_weights, noise)

    def _by_row(self, event: Box) -> tuple[Box, np.ndarray, np.ndarray]:
        """Return the intersection of the event and the scenario, for each row of covariates.

        The results are the box, the covariates and their log weights. Rows of covariates under
        which the event is impossible are left out.
        """
        given, log_weights = self._given
        box = dict(given)
        for j, ends in event.items():
            low, high = given.get(j, ends)
            box[j] = between(np.maximum(ends[0], low), np.minimum(ends[1], high))
        varies = any(by_row.shape[-1] > 1 for by_row in (*box.values(), log_weights))
        others = self.scenario.others[:, : None if varies or self.copula_varies else 1]
        rows = others.shape[1]
        log_weights = np.broadcast_to(log_weights - np.log(rows), rows)
        kept = np.isfinite(log_weights)
        for j in event:
            kept = kept & (box[j][0] < box[j][1])
        if rows > 1 or not kept.all():
            box = {j: np.broadcast_to(ends, (2, rows))[:, kept] for j, ends in box.items()}
        return box, others[:, kept], log_weights[kept]


def between(low: Any, high: Any) -> np.ndarray:
    """Return intervals of normal scores as an array of shape (2, rows)."""
    return np.array(np.broadcast_arrays(low, high), float).reshape(2, -1)
