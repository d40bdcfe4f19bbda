"""Simulated paths under a scenario, which gives some variables a value or an interval.

If the vine's structure allows it, the given variables are drawn first, and the others are drawn
exactly from their conditional distribution. Otherwise each path gets an importance weight, as in
`vines.conditioning`. The weighted paths are not resampled. They then stay a smooth function of the
noise, so posterior draws that share the noise also share most of their simulation error.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesvine.analysis.monte_carlo import sobol_noise
from bayesvine.analysis.thinning import Thinned
from bayesvine.messages import listed, quoted, warn
from bayesvine.numerics.sampling.importance import effective_size
from bayesvine.results.draw import Draw
from bayesvine.results.fitted import Fitted
from bayesvine.results.scenarios import Scenario
from bayesvine.vines.boxes import with_infinite_ends

Paths = tuple[np.ndarray, np.ndarray]
"""Noise of shape (variables, days, paths), and each path's mass."""

APPROXIMATION = (
    "The structure cannot condition on the scenario directly, so the paths are weighted by it; "
    "`simulation_error` includes the error from those weights."
)
_PILOT_DRAWS = 4
_PILOT_POINTS = 2048
_PILOT_ROUNDS = 4
_LEAST_EFFECTIVE_SHARE = 0.02  # of the paths; a smaller effective sample size gives a warning


@dataclass(frozen=True, eq=False)
class AtCovariates(Thinned):
    """Thinned draws whose coming rows have given values or intervals of the covariates."""

    covariates: Mapping[str, Any]

    def __getitem__(self, k: int) -> Draw:
        return super().__getitem__(k).at_covariates(self.covariates)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Turns noise into the outcomes of the coming days, with no condition on the variables."""

    @property
    def notes(self) -> list[str]:
        """Descriptions of any approximations that the outcomes rest on."""
        return []

    def outcomes(self, draw: Draw, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """Return each variable's sum over the days, by path, and each path's mass."""
        noise, masses = paths
        return draw.totals(noise), masses


@dataclass(frozen=True, eq=False)
class ScenarioOutlook(Outlook):
    """Turns noise into the outcomes of the coming days, given a scenario for the first day.

    Attributes
    ----------
    centre : ndarray or None
        The mean of the first day's noise given the scenario, by variable. Importance sampling
        shifts the noise by this much. It is None if the conditioning is exact, so that no weights
        are needed.
    """

    scenario: Scenario
    centre: np.ndarray | None = None

    @classmethod
    def of(cls, scenario: Scenario, thinned: Thinned, rng: np.random.Generator) -> ScenarioOutlook:
        """Return a scenario's outlook. If its paths need weights, pilot runs find `centre`."""
        guides = [thinned[k] for k in thinned.spread(_PILOT_DRAWS)]
        outlook = cls(scenario)
        if all(outlook.sampler(draw).has_equal_weights for draw in guides):
            return outlook
        size = len(scenario.columns.variables)
        centre = np.zeros(size)
        for _ in range(_PILOT_ROUNDS):
            noise = sobol_noise(size, 1, _PILOT_POINTS, rng)[:, 0]
            log_weights = [
                replace(outlook, centre=centre).first_day(draw, noise)[1] for draw in guides
            ]
            centre = centre + noise @ special.softmax(log_weights, axis=1).mean(axis=0)
        if min(map(effective_size, log_weights)) < _LEAST_EFFECTIVE_SHARE * _PILOT_POINTS:
            warn(
                "few simulated paths suit this scenario, so the error may be larger than "
                "`simulation_error` says; refit with the scenario's variables in `conditioning`",
                UserWarning,
            )
        return replace(outlook, centre=centre)

    @property
    def notes(self) -> list[str]:
        return [] if self.centre is None else [APPROXIMATION]

    def outcomes(self, draw: Draw, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        noise, masses = paths
        first, log_weights = self.first_day(draw, noise[:, 0])
        if np.ptp(log_weights):
            masses = special.softmax(np.log(masses) + log_weights)
        values = draw.margins.values(draw.scores_from(first, noise))
        for j, ends in self.scenario.bounds.items():
            values[j, 0] = np.clip(values[j, 0], *ends)
        return values.sum(axis=1), masses

    def first_day(self, draw: Draw, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first day's normal scores, and each path's log-weight up to a constant."""
        if self.centre is None:
            return self.sampler(draw).weighted(noise)
        scores, log_weights = self.sampler(draw).weighted(noise + self.centre[:, None])
        return scores, log_weights - self.centre @ noise

    def sampler(self, draw: Draw) -> Any:
        """Return a sampler of the draw's copula, conditional on the scenario.

        The scenario is in the data's units, so the draw's margins first turn it into normal scores.
        """
        cells = self.scenario.cells(draw.margins)[0]
        if varying := [j for j in self.scenario.bounds if np.ptp(cells[j], axis=1).any()]:
            name = quoted(self.scenario.columns.variables[varying[0]])
            covariates = listed(map(quoted, draw.margins.columns[varying[0]].predictors))
            raise ValueError(
                f"the margin of {name} depends on {covariates}, so its given value is a "
                "different quantile in each row; give a value for each of those covariates too"
            )
        return draw.copula.given(
            {j: tuple(with_infinite_ends(cells[j, :, 0])) for j in self.scenario.bounds}
        )


def under_scenario(
    post: Fitted, given: Mapping[str, Any] | None, draws: int, rng: np.random.Generator
) -> tuple[Thinned, Outlook]:
    """Return the thinned draws at any given covariates, and the outlook for any given variables."""
    thinned = Thinned.of(post, draws)
    if given is None:
        return thinned, Outlook()
    others = post.columns.others
    scenario = Scenario.of(given, "data", post.columns, post.table[list(others)].to_numpy().T)
    covariates = {name: value for name, value in given.items() if str(name) in others}
    thinned = AtCovariates(post, thinned.kept, covariates)
    return thinned, ScenarioOutlook.of(scenario, thinned, rng) if scenario.bounds else Outlook()
