"""Bayesian vine copulas.

The names in `__all__`, with the modules `bayesvine.datasets`, `bayesvine.ops` and
`bayesvine.sklearn`, are the public interface. Everything else is private. Each name loads on first
use, so importing is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bayesvine.pickling import answer_for_former_modules as _answer_for_former_modules

if TYPE_CHECKING:
    from bayesvine import datasets, ops
    from bayesvine.analysis.checks.comparison import compare
    from bayesvine.analysis.checks.for_arviz import to_arviz, with_log_prior, with_predictive
    from bayesvine.analysis.checks.goodness import goodness_of_fit
    from bayesvine.analysis.checks.outliers import outlier_probabilities, robustness
    from bayesvine.analysis.checks.splines import spline_sensitivity
    from bayesvine.analysis.dependence import rank_correlation, tail_concentration
    from bayesvine.analysis.dynamics.paths import dependence_path, regime_probabilities
    from bayesvine.analysis.dynamics.slopes import dependence_curve, dependence_slopes
    from bayesvine.analysis.events.probability import probability
    from bayesvine.analysis.events.return_contours import design_event
    from bayesvine.analysis.events.return_periods import return_period
    from bayesvine.analysis.joint_extremes import joint_extremes
    from bayesvine.analysis.prediction.forecasting import forecast
    from bayesvine.analysis.prediction.imputation import imputed
    from bayesvine.analysis.prediction.predictive import log_predictive, simulate
    from bayesvine.analysis.prediction.regression import predict
    from bayesvine.analysis.prediction.updating import update
    from bayesvine.analysis.summaries import (
        diagnose,
        edge_probabilities,
        family_probabilities,
        margin_summary,
        summary,
    )
    from bayesvine.analysis.tail_limits import tail_dependence
    from bayesvine.backend.distribution import VineCopula
    from bayesvine.copulas.dynamics.specification import Dynamics
    from bayesvine.copulas.rivals.archimedean import ArchimedeanCopula
    from bayesvine.copulas.rivals.bounds import FrechetBound
    from bayesvine.copulas.rivals.elliptical import EllipticalCopula
    from bayesvine.copulas.rivals.rival import Rival
    from bayesvine.data.markets.returns import log_returns
    from bayesvine.data.reading.read import read_table
    from bayesvine.families.base import Family
    from bayesvine.families.registry import register_family
    from bayesvine.margins.empirical.specification import Ranks
    from bayesvine.margins.filters.specification import Margin
    from bayesvine.margins.laws.specification import Law
    from bayesvine.messages import DataError, DataWarning
    from bayesvine.methods.embedded.adding import add_vine
    from bayesvine.methods.embedded.reading import from_pymc
    from bayesvine.methods.fitting import fit, fit_series
    from bayesvine.methods.point import estimate, estimate_series
    from bayesvine.methods.vine_model import VineModel
    from bayesvine.model.priors import Priors
    from bayesvine.report.page import write_report
    from bayesvine.report.paper.intervals import interval_table
    from bayesvine.report.paper.methods import methods_text
    from bayesvine.report.plots.checks import plot_goodness_of_fit
    from bayesvine.report.plots.curves import plot_dependence_curves
    from bayesvine.report.plots.densities import plot_contours, plot_density, plot_pairs
    from bayesvine.report.plots.edges import (
        plot_family_probabilities,
        plot_tail_dependence,
        plot_tau,
    )
    from bayesvine.report.plots.effects import plot_effects
    from bayesvine.report.plots.margins import plot_margins, plot_pp, plot_qq
    from bayesvine.report.plots.pairs import (
        plot_copula_fit,
        plot_correlations,
        plot_tail_concentration,
    )
    from bayesvine.report.plots.paths import plot_dependence_path, plot_regime_probabilities
    from bayesvine.report.plots.portfolios import plot_frontier, plot_frontier_weights, plot_weights
    from bayesvine.report.plots.return_periods import plot_return_periods
    from bayesvine.report.plots.risks import plot_backtest, plot_stress, plot_value_at_risk
    from bayesvine.report.plots.trees import plot_edge_probabilities, plot_vine
    from bayesvine.report.plots.volatility import plot_volatility
    from bayesvine.results.convergence import ConvergenceWarning
    from bayesvine.results.draw import Draw
    from bayesvine.results.estimate import Estimate
    from bayesvine.results.loading import load
    from bayesvine.results.pointwise import with_log_likelihood
    from bayesvine.results.posterior import Posterior
    from bayesvine.risk.backtests import backtest
    from bayesvine.risk.calibration import value_at_risk_calibration
    from bayesvine.risk.frontier import efficient_frontier
    from bayesvine.risk.measures import expected_shortfall, risk_contributions, value_at_risk
    from bayesvine.risk.portfolios import portfolio_weights
    from bayesvine.risk.questions import asset_helps, portfolios_equivalent, worth_rebalancing
    from bayesvine.risk.realized import realized_volatility
    from bayesvine.risk.stress import stress
    from bayesvine.risk.violations import christoffersen_test, kupiec_test
    from bayesvine.risk.volatility import forecast_volatility, realized_value_at_risk
    from bayesvine.selection.regression import Regression
    from bayesvine.selection.rule import Selection
    from bayesvine.vines.dag import Dag
    from bayesvine.vines.markets import MarketVine
    from bayesvine.vines.pair import PairCopula
    from bayesvine.vines.structure import Structure
    from bayesvine.vines.vine import Vine

_HOMES = {
    "ArchimedeanCopula": "copulas.rivals.archimedean",
    "ConvergenceWarning": "results.convergence",
    "DataError": "messages",
    "DataWarning": "messages",
    "Draw": "results.draw",
    "Dag": "vines.dag",
    "Dynamics": "copulas.dynamics.specification",
    "EllipticalCopula": "copulas.rivals.elliptical",
    "Estimate": "results.estimate",
    "Family": "families.base",
    "FrechetBound": "copulas.rivals.bounds",
    "Law": "margins.laws.specification",
    "Margin": "margins.filters.specification",
    "MarketVine": "vines.markets",
    "PairCopula": "vines.pair",
    "Posterior": "results.posterior",
    "Priors": "model.priors",
    "Ranks": "margins.empirical.specification",
    "Regression": "selection.regression",
    "Rival": "copulas.rivals.rival",
    "Selection": "selection.rule",
    "Structure": "vines.structure",
    "Vine": "vines.vine",
    "VineCopula": "backend.distribution",
    "VineModel": "methods.vine_model",
    "add_vine": "methods.embedded.adding",
    "asset_helps": "risk.questions",
    "backtest": "risk.backtests",
    "christoffersen_test": "risk.violations",
    "compare": "analysis.checks.comparison",
    "dependence_curve": "analysis.dynamics.slopes",
    "dependence_path": "analysis.dynamics.paths",
    "dependence_slopes": "analysis.dynamics.slopes",
    "design_event": "analysis.events.return_contours",
    "diagnose": "analysis.summaries",
    "edge_probabilities": "analysis.summaries",
    "efficient_frontier": "risk.frontier",
    "estimate": "methods.point",
    "estimate_series": "methods.point",
    "expected_shortfall": "risk.measures",
    "family_probabilities": "analysis.summaries",
    "fit": "methods.fitting",
    "fit_series": "methods.fitting",
    "forecast": "analysis.prediction.forecasting",
    "forecast_volatility": "risk.volatility",
    "from_pymc": "methods.embedded.reading",
    "goodness_of_fit": "analysis.checks.goodness",
    "imputed": "analysis.prediction.imputation",
    "interval_table": "report.paper.intervals",
    "joint_extremes": "analysis.joint_extremes",
    "kupiec_test": "risk.violations",
    "load": "results.loading",
    "log_predictive": "analysis.prediction.predictive",
    "log_returns": "data.markets.returns",
    "margin_summary": "analysis.summaries",
    "methods_text": "report.paper.methods",
    "outlier_probabilities": "analysis.checks.outliers",
    "plot_backtest": "report.plots.risks",
    "plot_contours": "report.plots.densities",
    "plot_copula_fit": "report.plots.pairs",
    "plot_correlations": "report.plots.pairs",
    "plot_density": "report.plots.densities",
    "plot_dependence_curves": "report.plots.curves",
    "plot_dependence_path": "report.plots.paths",
    "plot_edge_probabilities": "report.plots.trees",
    "plot_effects": "report.plots.effects",
    "plot_family_probabilities": "report.plots.edges",
    "plot_frontier": "report.plots.portfolios",
    "plot_frontier_weights": "report.plots.portfolios",
    "plot_goodness_of_fit": "report.plots.checks",
    "plot_margins": "report.plots.margins",
    "plot_pairs": "report.plots.densities",
    "plot_pp": "report.plots.margins",
    "plot_qq": "report.plots.margins",
    "plot_regime_probabilities": "report.plots.paths",
    "plot_return_periods": "report.plots.return_periods",
    "plot_stress": "report.plots.risks",
    "plot_tail_concentration": "report.plots.pairs",
    "plot_tail_dependence": "report.plots.edges",
    "plot_tau": "report.plots.edges",
    "plot_value_at_risk": "report.plots.risks",
    "plot_vine": "report.plots.trees",
    "plot_volatility": "report.plots.volatility",
    "plot_weights": "report.plots.portfolios",
    "portfolio_weights": "risk.portfolios",
    "portfolios_equivalent": "risk.questions",
    "predict": "analysis.prediction.regression",
    "probability": "analysis.events.probability",
    "rank_correlation": "analysis.dependence",
    "read_table": "data.reading.read",
    "realized_value_at_risk": "risk.volatility",
    "realized_volatility": "risk.realized",
    "regime_probabilities": "analysis.dynamics.paths",
    "register_family": "families.registry",
    "return_period": "analysis.events.return_periods",
    "risk_contributions": "risk.measures",
    "robustness": "analysis.checks.outliers",
    "simulate": "analysis.prediction.predictive",
    "spline_sensitivity": "analysis.checks.splines",
    "stress": "risk.stress",
    "summary": "analysis.summaries",
    "tail_concentration": "analysis.dependence",
    "tail_dependence": "analysis.tail_limits",
    "to_arviz": "analysis.checks.for_arviz",
    "update": "analysis.prediction.updating",
    "value_at_risk": "risk.measures",
    "value_at_risk_calibration": "risk.calibration",
    "with_log_likelihood": "results.pointwise",
    "with_log_prior": "analysis.checks.for_arviz",
    "with_predictive": "analysis.checks.for_arviz",
    "worth_rebalancing": "risk.questions",
    "write_report": "report.page",
}
_MODULES = ("datasets", "ops")
__all__ = [*_HOMES, *_MODULES]


def _imported(module: str) -> Any:
    if module.startswith(("backend", "methods.embedded", "ops")):  # these load PyTensor
        return _imported("execution.home").imported(f"bayesvine.{module}")
    return importlib.import_module(f"bayesvine.{module}")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_imported(_HOMES[name]), name)
    if name in _MODULES or name == "sklearn":  # that needs an extra, so it is not in __all__
        return _imported(name)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("bayesvine")
    raise AttributeError(f"module 'bayesvine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


_answer_for_former_modules(__getattr__)
