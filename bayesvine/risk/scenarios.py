"""Simulated paths under a scenario, which gives some variables a value or an interval.

If the vine's structure allows it, the given variables are drawn first, and the others are drawn
exactly from their conditional distribution. Otherwise each path gets an importance weight, as in
`walk.ghk`. The weighted paths are not resampled. They then stay a smooth function of the
noise, so posterior draws that share the noise also share most of their simulation error.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.analysis.monte_carlo import sobol_noise
from bayesvine.analysis.thinning import Thinned
from bayesvine.correction.allowance import Allowance
from bayesvine.messages import listed, quoted, warn
from bayesvine.numerics.sampling.importance import effective_size
from bayesvine.results.fitted import Fitted
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.results.scenarios import Scenario
from bayesvine.walk.boxes import Box, narrowest_first
from bayesvine.walk.ghk import Walk
from bayesvine.walk.importance import PathSampler

Paths = tuple[np.ndarray, np.ndarray]
"""Noise of shape (variables, days, paths), and each path's mass."""

APPROXIMATION = (
    "The structure cannot condition on the scenario directly, so the paths are weighted by it; "
    "`simulation_error` includes the error from those weights."
)
_PILOT_DRAWS = 4
_TRIAL_POINTS = 2048
_LEAST_EFFECTIVE_SHARE = 0.02  # of the paths; a smaller effective sample size gives a warning


class Outcomes(NamedTuple):
    """Each variable's sum over the days by path, the paths' normal scores, and their masses."""

    totals: np.ndarray
    scores: np.ndarray
    masses: np.ndarray


@dataclass(frozen=True, eq=False)
class AtCovariates(Thinned):
    """Thinned draws whose coming rows have given values or intervals of the covariates."""

    covariates: Mapping[str, Any]

    def __getitem__(self, k: int) -> ModelAtParameters:
        return super().__getitem__(k).at_covariates(self.covariates)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Turns noise into the outcomes of the coming days, with no condition on the variables.

    `is_conditional` says whether the outcomes are only those of a scenario, or of some covariates.
    """

    is_conditional: bool = field(default=False, kw_only=True)

    @property
    def notes(self) -> list[str]:
        """Descriptions of any approximations that the outcomes rest on."""
        return []

    def outcomes(self, draw: ModelAtParameters, paths: Paths) -> Outcomes:
        """Return the outcomes that this noise leads to."""
        noise, masses = paths
        scores = draw.scores(noise)
        return Outcomes(draw.margins.values(scores).sum(axis=1), scores, masses)

    def corrected_and_not(
        self, draw: ModelAtParameters, outcomes: Outcomes, allowance: Allowance
    ) -> np.ndarray:
        """Return the paths' masses with any correction for model error, and then without."""
        masses = allowance.masses(draw, outcomes.scores, outcomes.masses)
        if not self.is_conditional:  # a correction's weights average 1 only over all outcomes
            return masses
        return masses * (outcomes.masses.sum() / masses.sum(axis=1, keepdims=True))

    @property
    def given(self) -> list[int]:
        """The variables that are conditioned on."""
        return []


@dataclass(frozen=True, eq=False)
class ScenarioOutlook(Outlook):
    """Turns noise into the outcomes of the coming days, given a scenario for the first day.

    Attributes
    ----------
    first : list of int
        The given variables, in the order in which they are reached. It is the same in all draws, so
        that the same noise gives similar paths.
    centre : ndarray or None
        The mean of the first day's noise given the scenario, by variable. Importance sampling
        shifts the noise by this much. It is None if the conditioning is exact, so that no weights
        are needed.
    """

    scenario: Scenario
    first: list[int]
    centre: np.ndarray | None = None

    @classmethod
    def of(cls, scenario: Scenario, thinned: Thinned, rng: np.random.Generator) -> ScenarioOutlook:
        """Return a scenario's outlook. If its paths need weights, pilot runs find `centre`."""
        guides = [thinned[k] for k in thinned.spread(_PILOT_DRAWS)]
        outlook = cls(scenario, narrowest_first(_box(scenario, guides[0])), is_conditional=True)
        walks = [outlook.walk(draw) for draw in guides]
        if all(walk.exact for walk in walks):
            return outlook
        centres = [PathSampler(walk, np.zeros(walk.row_count)).centre for walk in walks]
        outlook = replace(outlook, centre=np.mean(centres, axis=0))
        noise = sobol_noise(len(scenario.columns.variables), 1, _TRIAL_POINTS, rng)[:, 0]
        least = min(effective_size(outlook.first_day(draw, noise)[1]) for draw in guides)
        if least < _LEAST_EFFECTIVE_SHARE * _TRIAL_POINTS:
            warn(
                "few simulated paths suit this scenario, so the error may be larger than "
                "`simulation_error` says; refit with the scenario's variables in `conditioning`",
                UserWarning,
            )
        return outlook

    @property
    def notes(self) -> list[str]:
        return [] if self.centre is None else [APPROXIMATION]

    @property
    def given(self) -> list[int]:
        return self.first

    def outcomes(self, draw: ModelAtParameters, paths: Paths) -> Outcomes:
        noise, masses = paths
        first, log_weights = self.first_day(draw, noise[:, 0])
        if np.ptp(log_weights):
            masses = special.softmax(np.log(masses) + log_weights)
        scores = draw.scores_from(first, noise)
        values = draw.margins.values(scores)
        for j, ends in self.scenario.bounds.items():
            values[j, 0] = np.clip(values[j, 0], *ends)
        return Outcomes(values.sum(axis=1), scores, masses)

    def first_day(
        self, draw: ModelAtParameters, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the first day's normal scores, and each path's log-weight up to a constant."""
        if self.centre is None:
            return self.walk(draw).weighted(noise)
        scores, log_weights = self.walk(draw).weighted(noise + self.centre[:, None])
        return scores, log_weights - self.centre @ noise

    def walk(self, draw: ModelAtParameters) -> Walk:
        """Return the walk of the draw's copula through the scenario."""
        return Walk(draw.copula.steps(self.first), _box(self.scenario, draw))


def _box(scenario: Scenario, draw: ModelAtParameters) -> Box:
    """Return the scenario as normal scores, which must be the same for all rows of covariates."""
    box = scenario.box(draw.margins)[0]
    if varying := [j for j, ends in box.items() if ends.shape[1] > 1]:
        name = quoted(scenario.columns.variables[varying[0]])
        covariates = listed(map(quoted, draw.margins.columns[varying[0]].predictors))
        raise ValueError(
            f"the margin of {name} depends on {covariates}, so its given value is a "
            "different quantile in each row; give a value for each of those covariates too"
        )
    return box


def under_scenario(
    post: Fitted, given: Mapping[str, Any] | None, draws: int, rng: np.random.Generator
) -> tuple[Thinned, Outlook]:
    """Return the thinned draws at any given covariates, and the outlook for any given variables."""
    thinned = Thinned.of(post, draws)
    if given is None:
        return thinned, Outlook()
    others = post.contents.columns.others
    scenario = thinned[0].scenario(given, "data")
    covariates = {name: value for name, value in given.items() if str(name) in others}
    thinned = AtCovariates(post.contents, thinned.kept, covariates)
    if scenario.bounds:
        return thinned, ScenarioOutlook.of(scenario, thinned, rng)
    return thinned, Outlook(is_conditional=bool(post.contents.abilities.covariates))
