"""The recorded draws of a vine whose taus follow covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.copulas.dynamics.draws import DynamicDraws
from bayesvine.copulas.dynamics.regression.at_parameters import TauRegression
from bayesvine.copulas.dynamics.regression.design import Design
from bayesvine.copulas.dynamics.regression.state import RegressionState
from bayesvine.families.dynamic import signs_of
from bayesvine.messages import counted, listed
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
    TauSlopes,
)
from bayesvine.model.recording import table_of
from bayesvine.numerics.sampling.streams import Streams


class RegressionDraws(DynamicDraws):
    """The draws of a regression of tau.

    The recorded `tau`, `params` and tail dependence are those at the covariates' means.
    """

    _group_of_levels = "levels"
    _occasion = "at the covariates' means"

    @property
    def abilities(self) -> Abilities:
        covariates = tuple(dict.fromkeys(term.covariate for term in self._design.terms))
        return replace(super().abilities, covariates=covariates)

    @property
    def slopes(self) -> TauSlopes:
        terms = {term.label: (term.covariate, term.unit) for term in self._design.terms}
        return TauSlopes(self.paths.edges, terms, self._on_rows)

    @cached_property
    def _design(self) -> Design:
        return Design.from_json(self.saved_as["terms"])

    @cached_property
    def _sample(self) -> np.ndarray:
        """The fitted table, as an array by column and row."""
        return table_of(self.groups["observed_data"]).to_numpy().T

    def _regression(self, chain: int, draw: int) -> TauRegression:
        """Return the regression under one draw. A slope that an edge lacks becomes 0."""
        signs = signs_of(self.candidates.choices, self.arrays["family"][chain, draw, self._moving])
        slopes = signs[:, None] * np.nan_to_num(self.arrays["tau_slope"][chain, draw])
        return TauRegression(self._level(chain, draw), self._moving, slopes, self._design)

    def _state(self, chain: int, draw: int, streams: Streams) -> RegressionState:
        at_means = self._at_parameters(chain, draw)
        return RegressionState(at_means, self._regression(chain, draw), self._sample)

    def _sample_shifts(self, chain: int, draw: int) -> np.ndarray:
        return self._regression(chain, draw).shifts(self._sample)

    def _on_rows(self, chain: int, draw: int, measure: int, table: np.ndarray) -> np.ndarray:
        return self._measured(chain, draw, self._regression(chain, draw).shifts(table), measure)

    def describe(self, settings: Mapping[str, Any]) -> Description:
        description = super().describe(settings)
        remark = (
            f"On {counted(len(self._moving), 'edge')}, arctanh(tau) is linear in "
            f"{listed(self.abilities.covariates, 6)}; `dependence_slopes` gives the slopes. "
            "Figures by edge are those at the covariates' means."
        )
        return replace(description, remarks=[*description.remarks, remark])

    def _movement_in_words(self, cite: Cite) -> str:
        return f"was linear in {listed(self.abilities.covariates)}"
