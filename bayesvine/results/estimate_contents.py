"""What a point estimate holds beyond its one draw: its criteria, and the means to repeat it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesvine.classical.edge_rules import EdgeRule
from bayesvine.classical.likelihood_ratios import information_criteria
from bayesvine.classical.parametrised import FixedFamilies, labelled
from bayesvine.classical.solutions import EstimationProblem, Solution
from bayesvine.copulas.rivals.draws import RivalDraws
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.margins.registry import restore_margin
from bayesvine.messages import counted
from bayesvine.model.combinations import check_combination
from bayesvine.model.edge_priors import edge_priors
from bayesvine.model.priors import ESTIMATION_RANGES
from bayesvine.numerics import threads
from bayesvine.results.contents import FitContents


@dataclass(frozen=True, eq=False, repr=False)
class EstimateContents(FitContents):
    """The attribute `contents` of an `Estimate`, which documents `params` and the criteria."""

    @cached_property
    def rule(self) -> EdgeRule:
        return EdgeRule(**self.settings["estimate"]["rule"])

    @property
    def has_sandwich_errors(self) -> bool:
        return self.rule.method in ("sequential", "mle")

    @property
    def row_log_densities(self) -> np.ndarray:
        return self.groups["estimate"]["log_density"].values

    @property
    def row_weights(self) -> np.ndarray:
        return self.groups["estimate"]["weight"].values

    @property
    def loglik(self) -> float:
        return float(self.row_log_densities @ self.row_weights)

    @property
    def aic(self) -> float:
        return information_criteria(self.loglik, len(self.params), self.row_weights)["aic"]

    @property
    def bic(self) -> float:
        return information_criteria(self.loglik, len(self.params), self.row_weights)["bic"]

    @cached_property
    def params(self) -> pd.Series:
        entries = self.settings["estimate"]["parameters"]
        keys = [(edge, name) for edge, name, _ in entries]
        return labelled([value for *_, value in entries], keys).rename("estimate")

    @property
    def features(self) -> set[str]:
        is_weighted = not np.allclose(self.row_weights, self.design.powers)
        return super().features | ({"unequal weights"} if is_weighted else set())

    @cached_property
    @threads.using()
    def solution(self) -> Solution:
        """The estimate in the optimiser's coordinates.

        A file holds only the parameters, since a later release may use other coordinates. A loaded
        estimate is therefore optimised again here, with its structure and families fixed.
        """
        problem = EstimationProblem.of(
            list(map(EstimatedMargin.of, self.margins)), self.row_weights, self.rule
        )
        if isinstance(self.dependence, RivalDraws):
            return Solution.of_form(problem, self.dependence.form_under(ESTIMATION_RANGES.nu))
        choices = self.dependence.candidates.choices
        prior = edge_priors(ESTIMATION_RANGES, [list(choices)])(self.structure.edges[0], 1)
        families = self.dependence.arrays["family"][0, 0].astype(np.int64)
        return Solution.of_form(
            problem, FixedFamilies(self.structure, choices, families, prior.tables)
        )

    def simulated_again(self, rng: np.random.Generator) -> Solution:
        """Simulate a sample from this estimate, and return the estimate from that sample."""
        features = {"censoring" for margin in self.margins if margin.traits.is_censored}
        check_combination({"parametric bootstrap", *features})
        scores = self.draw().replicate_for_checks(len(self.data), rng)
        return self.estimated_from_scores(scores, self.row_weights / self.design.powers)

    def replicated(self, rng: np.random.Generator) -> Solution:
        """Return the estimate from one bootstrap sample.

        The model cannot simulate weights, clusters or serial dependence. With any of them, the
        sample itself is reweighted at random.
        """
        if self.design.is_simple:
            return self.simulated_again(rng)
        return self.solution.reweighted(self.design.factors(rng))

    def estimated_from_scores(self, scores: np.ndarray, weights: np.ndarray) -> Solution:
        """Return the estimate from the data that have these normal scores.

        If a margin has a filter, those data are one path in time that starts at the sample's end.
        """
        table = np.vstack([self.draw().as_sample(scores), self._others])
        return self.solution.refitted(table, weights)

    @property
    def facts(self) -> list[str]:
        return [
            f"Estimate of {self.description.subject}, by {self.rule.method!r}",
            f"log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; "
            f"{counted(len(self.params), 'parameter')}",
            *self.remarks,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class SerialEstimateContents(EstimateContents):
    """The contents of the result of `estimate_series`.

    Its data are the table of the series' lags, on the uniform scale. It also keeps the series
    itself and its margin, which forecasts need.
    """

    @cached_property
    def series(self) -> np.ndarray:
        return self.groups["series"]["values"].values.copy()

    @property
    def _forecast_variables(self) -> tuple[str, ...]:
        return (self.settings["series"]["name"],)

    def _forecasting_margins(self, chain: int, draw: int) -> tuple[list[MarginBlock], list[dict]]:
        saved = self.settings["series"]
        return [restore_margin(saved["margin"], self.series)], [saved["parameters"]]
