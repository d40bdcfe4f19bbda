"""The standard set of results for a fit, as tables."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from bayesvine.analysis.paths import dependence_path, regime_probabilities
from bayesvine.analysis.summaries import (
    diagnose,
    edge_probabilities,
    family_probabilities,
    margin_summary,
    summary,
)
from bayesvine.results.convergence import Diagnosis
from bayesvine.results.estimate import Estimate
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.calibration import value_at_risk_calibration
from bayesvine.risk.measures import expected_shortfall, value_at_risk
from bayesvine.risk.portfolios import portfolio_weights

LEVEL = 0.99


@dataclass(frozen=True, eq=False)
class Findings:
    """`risk` is of the equally weighted portfolio.

    There is no risk and there are no weights for uniforms, categories or columns with covariates.
    """

    post: Fitted
    diagnosis: Diagnosis
    edges: pd.DataFrame
    families: pd.DataFrame
    risk: dict[str, xr.DataArray]
    weights: xr.DataArray | None

    @classmethod
    def of(cls, post: Fitted) -> "Findings":
        risk, weights, d = {}, None, len(checked_table_fit(post).structure.names)
        are_amounts = not (post.columns.categories or post.columns.required)
        if are_amounts and all(margin.spec != "uniform" for margin in post.margins):
            risk = {
                m.__name__: m(post, [1 / d] * d, LEVEL) for m in (value_at_risk, expected_shortfall)
            }
            weights = portfolio_weights(post, "min_variance")
        return cls(post, diagnose(post), summary(post), family_probabilities(post), risk, weights)

    @property
    def has_intervals(self) -> bool:
        """A point estimate has one draw, and so no intervals and no probabilities."""
        return self.post.origin != "estimate"

    @property
    def shown(self) -> pd.DataFrame:
        """Of a learnt structure, only the most visited one's edges."""
        return self.edges.loc[list(self.post.dependence.shown_edges)]

    @property
    def strongest(self) -> str:
        """The first tree's edge with the largest tau, of either sign."""
        return self.shown.loc[self.shown["tree"] == 1, "tau_mean"].abs().idxmax()

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"edges": self.edges, "family_probabilities": self.families}
        tables["margins"] = margin_summary(self.post)
        if isinstance(self.post, Estimate):
            tables["parameters"] = _parameters(self.post)
        if "edge_prob" in self.edges:
            tables["edge_probabilities"] = edge_probabilities(self.post)
        if self.post.dependence.moving_edges:
            paths = dependence_path(self.post)
            ends = paths.quantile([0.025, 0.975], ("chain", "draw"))
            columns = [each.to_series() for each in (paths.mean(("chain", "draw")), *ends)]
            tables["tau_path"] = pd.concat(columns, axis=1, keys=["mean", "eti95_lb", "eti95_ub"])
        if "regime" in self.post.draws.dims:
            tables["tau_by_regime"] = summary(self.post.draws["tau_by_regime"])
            tables["regime_probabilities"] = regime_probabilities(self.post)
        if self.weights is not None:
            tables["risk"] = pd.concat(map(summary, self.risk.values())).rename_axis("measure")
            tables["weights"] = summary(self.weights)
            d = len(self.post.variables)
            tables["calibration"] = value_at_risk_calibration(self.post, [1 / d] * d)
        return tables


def _parameters(estimate: Estimate) -> pd.DataFrame:
    """Standard errors that would take hundreds of refits are left for the user to ask for."""
    table = estimate.params.to_frame()
    return table.join(estimate.standard_errors) if estimate.has_sandwich_errors else table
