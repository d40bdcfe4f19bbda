"""The standard set of results for a fit, as tables."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.checks.predictive_checks import PredictiveChecks
from bayesvine.analysis.dynamics.paths import dependence_path, regime_probabilities
from bayesvine.analysis.dynamics.slopes import dependence_slopes
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.analysis.levels import marginal_quantiles
from bayesvine.analysis.summaries import (
    diagnose,
    edge_probabilities,
    family_probabilities,
    margin_summary,
    summary,
)
from bayesvine.data.likeness import looks_like_returns, may_be_financial, seems_financial
from bayesvine.families.rotation import CORNERS
from bayesvine.margins.checks import FAULTS
from bayesvine.messages import kept_warnings, listed
from bayesvine.report import fit_checks, model_error, tails
from bayesvine.results.contents import FitContents
from bayesvine.results.convergence import Diagnosis
from bayesvine.results.estimate import Estimate
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk.calibration import value_at_risk_calibration
from bayesvine.risk.measures import expected_shortfall, value_at_risk
from bayesvine.risk.portfolios import portfolio_weights

LEVEL = 0.99
MOST_EDGES = 120
"""The report's tables list only the first tree of a vine with more edges than this."""
NOTABLE_TAIL = 0.02
"""The mean coefficient from which a tail in an opposite corner is shown."""
CORNER_LABELS = {
    "lower": "lower",
    "upper": "upper",
    "lower_upper": "low with high",
    "upper_lower": "high with low",
}
# A table is taken as a portfolio if over this share of its columns look like returns. Some, such as
# cash, never do.
_MOSTLY = 0.6
_QUANTILES = [0.01, 0.5, 0.9, 0.99]
_TIED_END = 0.05  # a larger share of rows on the least or the greatest value hides that tail


@dataclass(frozen=True, eq=False)
class Findings:
    """The results that the report and the command line show for a fit.

    For returns, `risk` and `weights` describe the equally weighted and the minimum-variance
    portfolios. For other data, `risk` is empty and `weights` is None.
    """

    post: Fitted
    diagnosis: Diagnosis
    edges: pd.DataFrame
    families: pd.DataFrame
    risk: dict[str, xr.DataArray]
    weights: xr.DataArray | None
    warnings: list[str]

    @classmethod
    def of(
        cls,
        post: Fitted,
        portfolio: bool | None = None,
        units: str | None = None,
        value: float | None = None,
    ) -> "Findings":
        """Compute the results. The arguments are those of `write_report`."""
        d = len(checked_table_fit(post).structure.names)
        risk = {}
        weights = None
        with kept_warnings(post.warnings) as warnings:
            if _is_portfolio(post.contents, portfolio, units is not None or value is not None):
                for measure in (value_at_risk, expected_shortfall):
                    draws = measure(post, [1 / d] * d, LEVEL, units=units, value=value)
                    risk[measure.__name__] = draws
                weights = portfolio_weights(post, "min_variance")
        tables = summary(post), family_probabilities(post)
        return cls(post, diagnose(post), *tables, risk, weights, warnings)

    @property
    def contents(self) -> FitContents:
        return self.post.contents

    @property
    def corners(self) -> list[str]:
        """The corners whose tail dependence is shown."""
        return notable_corners(self.shown)

    @property
    def next_period(self) -> str:
        return self.contents.coming_rows() if self.post.as_of else "the next period"

    @property
    def clustering(self) -> str:
        """The name for autocorrelation in the squared residuals that suits this table."""
        is_financial = self.weights is not None or seems_financial(self.contents.data)
        return "volatility clustering" if is_financial else FAULTS["p_ljung_box_squares"]

    @property
    def risk_units(self) -> str:
        value = self.risk["value_at_risk"].attrs.get("value")
        return "in the data's units" if value is None else f"in money, of a worth of {value:,.10g}"

    @property
    def has_intervals(self) -> bool:
        """Whether there are intervals to show. A point estimate has only one draw, and so none."""
        return self.contents.origin != "estimate"

    @property
    def shown(self) -> pd.DataFrame:
        """The summary's rows to show. If the structure was learnt, the likeliest one's edges."""
        return self.edges.loc[list(self.contents.dependence.shown_edges)]

    @property
    def strongest(self) -> str:
        """The first tree's edge with the largest tau, of either sign."""
        return self.shown.loc[self.shown["tree"] == 1, "tau_mean"].abs().idxmax()

    @cached_property
    def checks(self) -> PredictiveChecks | None:
        """The posterior predictive checks of the copula, if they are quick to run."""
        return fit_checks.quick_checks(self.post)

    @property
    def misfit(self) -> str:
        """A warning if those checks clearly fail, and otherwise an empty string."""
        if self.checks is None:
            return ""
        is_corrected = not model_error.why_not(self.contents)
        return fit_checks.misfit(self.checks, len(self.contents.data), is_corrected)

    @property
    def extremes(self) -> xr.DataArray:
        """The draws of the pairs' joint extremes."""
        extremes = tails.extremes_of(self.post)
        assert extremes is not None  # the fit is of a table
        return extremes

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"edges": self.edges, "family_probabilities": self.families}
        tables["margins"] = margin_summary(self.post)
        tables["joint_extremes"] = summary(self.extremes)
        if self.checks:
            tables["regions"] = self.checks.regions
        if isinstance(self.post, Estimate):
            tables["parameters"] = _parameters(self.post)
        if "edge_prob" in self.edges:
            tables["edge_probabilities"] = edge_probabilities(self.post)
        contents = self.contents
        if contents.dependence.slopes:
            tables["tau_slopes"] = dependence_slopes(self.post)
        elif contents.dependence.paths:
            paths = dependence_path(self.post)
            table = paths.mean(("chain", "draw")).to_series().to_frame("mean")
            ends = quantiles_of_draws(np.concatenate(paths.values), [0.025, 0.975])
            tables["tau_path"] = table.assign(eti95_lb=ends[0].ravel(), eti95_ub=ends[1].ravel())
        if "regime" in contents.draws.dims:
            tables["tau_by_regime"] = summary(contents.draws["tau_by_regime"])
            tables["regime_probabilities"] = regime_probabilities(self.post)
        if self.weights is not None:
            tables["risk"] = pd.concat(map(summary, self.risk.values())).rename_axis("measure")
            tables["weights"] = summary(self.weights)
            d = len(contents.variables)
            tables["calibration"] = value_at_risk_calibration(self.post, [1 / d] * d)
        elif (quantiles := marginal_quantiles(self.post, _QUANTILES)) is not None:
            tables["quantiles"] = summary(quantiles)
        return tables


def notable_corners(edges: pd.DataFrame) -> list[str]:
    """Return both tails, and any opposite corner that is notable in these rows of a summary."""
    opposite = CORNERS[2:]
    means = edges.reindex(columns=[f"lambda_{corner}_mean" for corner in opposite]).max()
    return [*CORNERS[:2], *compress(opposite, means >= NOTABLE_TAIL)]


def hidden_tails(contents: FitContents) -> dict[str, list[str]]:
    """Return the variables whose "lower" or "upper" tail is hidden, as many rows share that end."""
    data = contents.data[list(contents.variables)]
    most_rows = (_TIED_END * data.count()).clip(lower=1)
    ends = {"lower": data.min(), "upper": data.max()}
    return {side: list(data.columns[data.eq(end).sum() > most_rows]) for side, end in ends.items()}


def hidden_tails_note(contents: FitContents) -> str:
    """Return a caution about the tail coefficients that ties hide, or else an empty string."""
    ends = [
        f"the {'lowest' if side == 'lower' else 'highest'} value of {listed(names, 5)}"
        for side, names in hidden_tails(contents).items()
        if names
    ]
    if not ends:
        return ""
    return (
        f"Many rows share {', and '.join(ends)}. A tail coefficient that involves such an end is "
        "an extrapolation, which the data cannot show."
    )


def _is_portfolio(contents: FitContents, asked: bool | None, has_risk_options: bool) -> bool:
    """Return whether to show a portfolio's risk: as the user asked, or as the data suggest."""
    of_dependence = set(contents.abilities.covariates)
    are_amounts = not set(contents.columns.categories) & set(contents.variables)
    are_amounts &= set(contents.columns.required) <= of_dependence
    are_amounts &= not any(law.predictors for law in contents.draw().margins.columns)
    are_amounts &= all(margin.spec != "uniform" for margin in contents.margins)
    if asked is False and has_risk_options:
        raise ValueError("units and value are for a portfolio's risk, which was turned off")
    if (asked or has_risk_options) and not are_amounts:
        raise ValueError("a portfolio needs returns, and not uniforms, categories or covariates")
    if asked is not None or has_risk_options:
        return asked is not False
    is_financial = seems_financial(contents.data)  # temperatures can have a volatility filter too
    each = (
        (is_financial and margin.traits.has_volatility_filter) or looks_like_returns(margin.values)
        for margin in contents.margins
    )
    are_like_returns = sum(each) > _MOSTLY * len(contents.margins)
    return are_amounts and are_like_returns and may_be_financial(contents.data)


def _parameters(estimate: Estimate) -> pd.DataFrame:
    """Return the estimated parameters, with standard errors unless those need a bootstrap."""
    table = estimate.params.to_frame()
    return table.join(estimate.standard_errors) if estimate.contents.has_sandwich_errors else table
