"""Backtests: one-day forecasts of the VaR and the ES from a rolling window, and their tests."""

import hashlib
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from bayesvine.arguments import count
from bayesvine.correction import scope
from bayesvine.data.preparation import prepare_table
from bayesvine.data.roles import Request, Role, Use
from bayesvine.data.table import as_table, warn_of_numbered_columns
from bayesvine.execution.jobs import run_jobs
from bayesvine.execution.progress import progress
from bayesvine.families.kernels import table_digest
from bayesvine.families.registry import DEFAULT_FAMILIES, expand, resolve
from bayesvine.messages import DataWarning, kept_warnings, notes_of, warn, warn_of
from bayesvine.methods.vine_model import VineModel, check_sampling, plug_in
from bayesvine.model.candidates import Families
from bayesvine.model.priors import Priors, describe_priors
from bayesvine.model.structure_rules import StructureLike
from bayesvine.numerics import cache as disk
from bayesvine.results.convergence import ConvergenceWarning
from bayesvine.results.posterior import Posterior
from bayesvine.risk import forecasters
from bayesvine.risk.holdings import checked_levels, checked_weights
from bayesvine.risk.scoring import diebold_mariano_test, quantile_losses, shortfall_test
from bayesvine.risk.signs import doubts_about_sign
from bayesvine.risk.units import Units
from bayesvine.risk.violations import traffic_light, violation_tests
from bayesvine.selection.rule import Selection
from bayesvine.vines.saved_structures import structure_as_json
from bayesvine.vines.structure import Structure

_SIMPLE_MODELS = {
    "dcc_garch": forecasters.dcc,
    "historical": forecasters.historical,
    "portfolio_garch": forecasters.portfolio_garch,
}
MODELS = ("bayesian_vine", "plug_in_vine", *_SIMPLE_MODELS)
_WARNINGS = {kind.__name__: kind for kind in (ConvergenceWarning, DataWarning)}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`: each model's daily forecasts, and the losses that followed.

    All figures are losses in the data's units, or in money if `value` was given. Printing the
    result shows its `table` of tests.

    Attributes
    ----------
    losses : Series
        The portfolio's loss on each day that was forecast. A gain is negative.
    value_at_risk : DataFrame
        The forecasts of the VaR, with a row for each day and columns by `model` and `level`.
    expected_shortfall : DataFrame
        The forecasts of the ES, with the same rows and columns.
    approximations : tuple of str
        The ways in which the Bayesian vine's fits differ from the exact posterior.
    warnings : tuple of str
        The warnings about the data, and a summary of those from the windows' fits.
    """

    losses: pd.Series
    value_at_risk: pd.DataFrame
    expected_shortfall: pd.DataFrame
    approximations: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def violations(self) -> pd.DataFrame:
        """Whether each day's loss exceeded each VaR, in the shape of `value_at_risk`."""
        return self.value_at_risk.lt(self.losses, axis=0)

    @property
    def table(self) -> pd.DataFrame:
        """The tests of the forecasts, as a DataFrame with a row for each model and level.

        A small p-value is evidence against the model. The columns are:

        - `violations`: the number of days on which the loss exceeded the VaR.
        - `expected`: the number of violations that the level implies.
        - `p_kupiec`: the p-value of `kupiec_test`, which compares those two numbers.
        - `p_christoffersen`: the p-value of `christoffersen_test` for conditional coverage, which
          also detects clusters of violations.
        - `zone`: the zone of the Basel traffic light, which is "green", "yellow" or "red".
        - `quantile_loss`: the VaR's mean quantile (pinball) loss. Lower is better.
        - `loss_over_es`: the mean ratio of the loss to the ES, on the days of violations. It should
          be near 1.
        - `p_diebold_mariano`: the two-sided p-value for the hypothesis that the model's expected
          quantile loss equals the Bayesian vine's. It is NaN for that vine itself, and if that vine
          was not among the models.
        - `p_es`: the p-value of a variant of McNeil and Frey's test, which is small if
          `loss_over_es` is too far above 1. They divide the loss's excess over the ES by the
          forecast volatility, and this divides it by the ES. It is NaN with fewer than four
          violations.
        """
        losses = self.losses.to_numpy()
        scores = {
            (model, level): quantile_losses(losses, var.to_numpy(), level)
            for (model, level), var in self.value_at_risk.items()
        }
        rows = []
        for (model, level), of_model in scores.items():
            hits = self.violations[model, level].to_numpy()
            ratios = (self.losses / self.expected_shortfall[model, level])[hits]
            of_vine = scores.get(("bayesian_vine", level), of_model)
            rows.append(
                violation_tests(hits, level)
                | {
                    "zone": traffic_light(hits.sum(), len(hits), level),
                    "quantile_loss": of_model.mean(),
                    "loss_over_es": ratios.mean(),
                    "p_diebold_mariano": diebold_mariano_test(of_model - of_vine),
                    "p_es": shortfall_test(ratios.to_numpy() - 1),
                }
            )
        return pd.DataFrame(rows, self.value_at_risk.columns)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        notes = [f"Note: {note}" for note in self.approximations]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([f"Backtest over {len(self.losses):,} days", table, *notes])


def backtest(
    returns: Any,
    weights: Any,
    *,
    window: int = 900,
    refit_every: int = 50,
    levels: float | Sequence[float] = (0.95, 0.99),
    models: Sequence[str] = MODELS,
    margins: Any = "garch",
    structure: StructureLike = "rvine",
    families: Families = DEFAULT_FAMILIES,
    priors: Priors | None = None,
    truncation: int | str | None = None,
    dynamics: Any = None,
    feedback: bool | None = None,
    model_error: bool | None = None,
    method: str = "sequential",
    checkpoints: str | os.PathLike | bool = True,
    cores: int | None = None,
    client: Any = None,
    seed: int = 0,
    progressbar: bool = True,
    units: str | None = None,
    value: float | None = None,
) -> Backtest:
    """Forecast each day's VaR and ES from the days before it, and test the forecasts.

    Each model is fitted to a rolling window of past days. It then forecasts the portfolio's one-day
    value at risk (VaR) and expected shortfall (ES), for each day until the next fit. Between fits
    the parameters stay fixed, but the means, the volatilities and any moving dependence are updated
    with each day's returns. Simpler models are run beside the Bayesian vine, for comparison.

    Parameters
    ----------
    returns : DataFrame or array
        The assets' returns, oldest first. Every day after the first `window` is forecast.
    weights : mapping or sequence of float
        The holdings, by column name or in column order. Names that are left out have weight 0.
    window : int, default 900
        The number of past days to which each model is fitted. It must be at least 50.
    refit_every : int, default 50
        The number of days between fits.
    levels : float or sequence of float, default (0.95, 0.99)
        The confidence levels of the VaR and the ES.
    models : sequence of str, optional
        The models to compare. By default they are all of these:

        - "bayesian_vine": the posterior predictive distribution of the vine.
        - "plug_in_vine": a two-stage point estimate of the vine.
        - "dcc_garch": Gaussian dynamic conditional correlations, on GARCH(1, 1) margins.
        - "historical": the portfolio's own losses over the last `window` days.
        - "portfolio_garch": GJR-GARCH with skew-t innovations, on the portfolio's own returns.
    margins : str, Ranks, Law, Margin or mapping, default "garch"
        The margins of the two vines, as in `fit`. For daily returns, "market_garch" is recommended.
    structure : str, Structure or Selection, default "rvine"
        The structure of the two vines, or any other value that `fit` accepts. A structure that is
        selected from the data is selected again in each window.
    families : sequence of str or mapping, optional
        The candidate families on each edge. The default is that of `fit`.
    priors : Priors, optional
        The priors of the two vines, as in `fit`.
    truncation : int or "auto", optional
        The number of trees, as in `fit`.
    dynamics : str or Dynamics, optional
        How the dependence changes over time, as in `fit`. For daily returns, "score" is
        recommended. Columns that are only covariates of a `Dynamics` are not assets. A day's
        forecast uses that day's covariates, so lag any that are not known the evening before.
    feedback : bool, optional
        Whether the copula informs the margins of the Bayesian vine, as in `fit`.
    model_error : bool, optional
        Whether the Bayesian vine's forecasts are corrected for model error, as in `fit`.
    method : {"sequential", "joint"}, default "sequential"
        How the Bayesian vine is fitted. Unlike in `fit`, the default is the fast approximation.
    checkpoints : path or bool, default True
        A folder in which finished windows are kept, so that a stopped run can resume. True means
        the package's cache folder, and False keeps nothing. A window is reused only if its data,
        every setting and the package's source code are the same.
    cores : int, optional
        How many windows to run at once. By default all cores are used.
    client : distributed.Client, optional
        A Dask client, to run the windows on a cluster. On processors of the same kind, the results
        are the same.
    seed : int, default 0
        The seed from which each window's random numbers are derived.
    progressbar : bool, default True
        Whether to show the progress.
    units : {"fraction", "percent"}, optional
        The units of the returns, for `value`. By default they are fractions.
    value : float, optional
        The portfolio's value at the start of every day. If it is given, all figures are in money.

    Returns
    -------
    Backtest
        The daily forecasts and losses, and a `table` of their tests.

    See Also
    --------
    value_at_risk_calibration : A much quicker check, on the rows that were fitted.
    plot_backtest : A plot of the result.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "FTSE"]].iloc[-400:]
    >>> result = bv.backtest(
    ...     returns,
    ...     {"DAX": 0.6, "FTSE": 0.4},
    ...     window=300,
    ...     levels=0.95,
    ...     models=["historical", "portfolio_garch"],
    ...     checkpoints=False,
    ...     cores=1,
    ...     progressbar=False,
    ... )
    >>> result.value_at_risk.shape
    (100, 2)
    >>> int(result.table.loc[("historical", 0.95), "violations"])  # 5 are expected
    6

    References
    ----------
    Basel Committee on Banking Supervision (1996). Supervisory framework for the use of
    "backtesting" in conjunction with the internal models approach to market risk capital
    requirements. Bank for International Settlements.

    Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic Review
    39, 841-862.

    Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. Journal of Business
    and Economic Statistics 13, 253-263.

    Engle, R. F. (2002). Dynamic conditional correlation: a simple class of multivariate
    generalized autoregressive conditional heteroskedasticity models. Journal of Business and
    Economic Statistics 20, 339-350.

    Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models.
    Journal of Derivatives 3, 73-84.

    McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for
    heteroscedastic financial time series: an extreme value approach. Journal of Empirical
    Finance 7, 271-300.
    """
    with kept_warnings(notes_of(returns)) as data_warnings:
        prepared = prepare_table(as_table(returns), _request(structure, dynamics))
        table, assets = prepared.rows, prepared.variables
        warn_of_numbered_columns(returns)
        scale = Units.of(assets, units, value)
    window = count(window, "window", 50)
    step = count(refit_every, "refit_every")
    if len(table) < window + 2:
        raise ValueError(
            f"a window of {window:,} days leaves too few of the {len(table):,} rows; lower `window`"
        )
    models = tuple(dict.fromkeys([models] if isinstance(models, str) else models))
    if not models or set(models) - set(MODELS):
        raise ValueError(f"models must be among {MODELS}, not {models}")
    check_sampling(method, None, None, 1, cores, 0.8)
    held = checked_weights(weights, tuple(assets.columns))
    warn_of(doubts_about_sign(assets, held))
    sorted_levels = np.unique(checked_levels(levels))
    vine = {
        "margins": margins,
        "structure": structure,
        "families": families,
        "priors": priors,
        "truncation": truncation,
        "dynamics": dynamics,
        "feedback": feedback,
        "model_error": model_error,
    }
    seed = count(seed, "seed", 0)
    # A window's checkpoint is found by a key, which must hold all that its forecasts depend on.
    settings = repr(
        [
            list(table.columns),
            window,
            held.tolist(),
            sorted_levels.tolist(),
            models,
            method,
            seed,
            _settings_in_full(vine),
        ]
    )

    jobs = {}
    for start in range(window, len(table), step):
        rows = table.iloc[start - window : start + step]
        content = hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()
        key = f"{start} {rows.index[0]} {content} {settings}"
        jobs[key] = (rows, window, start, vine, held, sorted_levels, models, method, seed)
    folder = _checkpoint_folder(checkpoints)
    with progress(progressbar) as report:
        results = run_jobs(_forecast_window, jobs, folder, cores, client, report)

    window_warnings = _pass_on_warnings(results)
    figures = scale.of_loss(np.concatenate([result["figures"] for result in results]))
    columns = pd.MultiIndex.from_product([models, sorted_levels], names=["model", "level"])
    losses = scale.of_loss(-(assets.iloc[window:] @ held)).rename("loss")
    var, shortfall = (
        pd.DataFrame(figures[:, k].reshape(len(losses), -1), losses.index, columns) for k in (0, 1)
    )
    notes = dict.fromkeys(note for result in results for note in result["approximations"])
    return Backtest(losses, var, shortfall, tuple(notes), (*data_warnings, *window_warnings))


def _request(structure: Any, dynamics: Any) -> Request:
    """Return what a backtest asks of its table: assets, and any covariates of the dependence."""
    uses = [Use(name, Role.COVARIATE, "Dynamics") for name in getattr(dynamics, "covariates", ())]
    return Request(uses, getattr(structure, "names", ()), is_in_time_order=True)


def _forecast_window(
    rows: pd.DataFrame,
    window: int,
    start: int,
    vine: Mapping[str, Any],
    weights: np.ndarray,
    levels: np.ndarray,
    models: Sequence[str],
    method: str,
    seed: int,
) -> dict[str, Any]:
    """Fit each model to the first `window` rows, and forecast each of the remaining rows.

    The result can be written as JSON. Its "figures" go by day, measure (the VaR and then the ES),
    model and level. `start` is the first forecast's position in the whole table, which gives each
    window its own random numbers.
    """
    past = rows.to_numpy()[:window]
    future = rows.to_numpy()[window:]
    figures = []
    approximations: tuple[str, ...] = ()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for model in models:
            if model in _SIMPLE_MODELS:
                d = len(weights)  # any covariates follow the assets' columns
                figures.append(_SIMPLE_MODELS[model](past[:, :d], future[:, :d], weights, levels))
                continue
            rng = np.random.default_rng([seed, start, MODELS.index(model)])
            post = fitted_vine(model, rows.iloc[:window], vine, method, rng)
            figures.append(forecasters.vine(post, future, weights, levels, rng))
            if model == "bayesian_vine":
                note = scope.for_sum(post.contents, weights).note
                approximations = (*post.approximations, *filter(None, [note]))
    return {
        "figures": np.stack(figures, axis=2).tolist(),
        "approximations": approximations,
        "warnings": {
            w.category.__name__: str(w.message)
            for w in caught
            if issubclass(w.category, UserWarning)
        },
    }


def fitted_vine(
    model: str, rows: pd.DataFrame, vine: Mapping[str, Any], method: str, rng: np.random.Generator
) -> Posterior:
    """Fit the model "bayesian_vine" or "plug_in_vine" to one window, with the options in `vine`."""
    vine = {"serial": False, **vine}  # the outcomes test the forecasts, whatever the rows are
    if model == "plug_in_vine":
        options: dict[str, Any] = {**vine, "two_stage": True, "feedback": None}
        return plug_in(VineModel(rows, **options))
    sampling: dict[str, Any] = (
        {"chains": 1, "draws": forecasters.DRAWS} if method == "sequential" else {}
    )
    return VineModel(rows, **vine).fit(method=method, seed=rng, progressbar=False, **sampling)


def _settings_in_full(vine: Mapping[str, Any]) -> list[Any]:
    """Return the vines' settings for a checkpoint's key, with the details that their reprs omit."""
    structure = vine["structure"]
    priors = vine["priors"]
    by_edge = dict(vine["families"]) if isinstance(vine["families"], Mapping) else {}
    groups = [[resolve(f)] for f in by_edge.values()] or expand(vine["families"])
    return [
        list(by_edge),
        vine["margins"],
        vine["truncation"],
        vine["dynamics"],
        vine["feedback"],
        vine["model_error"],
        structure_as_json(structure) if isinstance(structure, Structure) else structure,
        cloudpickle.dumps(structure.weight) if isinstance(structure, Selection) else None,
        describe_priors(priors) if isinstance(priors, Priors) else priors,
        [table_digest(tuple(group)) for group in groups],
    ]


def _checkpoint_folder(checkpoints: str | os.PathLike | bool) -> Path | None:
    if checkpoints is False:
        return None
    if checkpoints is True:
        with suppress(OSError):  # a full disk only means that a stopped run cannot resume
            if cache := disk.directory():
                (cache / "backtests").mkdir(exist_ok=True)
                return cache / "backtests"
        return None
    folder = Path(checkpoints).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _pass_on_warnings(results: Sequence[Mapping[str, Any]]) -> list[str]:
    """Give one warning for each kind that the windows gave, and return the warnings' texts."""
    messages = []
    kinds = Counter(kind for result in results for kind in result["warnings"])
    for kind, windows in kinds.items():
        example = next(r["warnings"][kind] for r in results if kind in r["warnings"])
        messages.append(f"{windows} of {len(results)} windows gave a {kind}, such as: {example}")
        warn(messages[-1], _WARNINGS.get(kind, UserWarning))
    return messages
