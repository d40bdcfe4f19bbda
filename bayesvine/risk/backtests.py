"""`backtest`: one-day forecasts of the VaR and the ES from a rolling window, with checkpoints."""

import hashlib
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from bayesvine.arguments import count
from bayesvine.data.preparation import prepare_table
from bayesvine.data.roles import Request, Role, Use
from bayesvine.data.table import as_table, warn_of_numbered_columns
from bayesvine.execution.jobs import run_jobs
from bayesvine.execution.progress import progress
from bayesvine.families.kernels import table_digest
from bayesvine.families.registry import DEFAULT_FAMILIES, expand, resolve
from bayesvine.messages import DataWarning, kept_warnings, notes_of, warn, warn_of
from bayesvine.methods.vine_model import check_sampling
from bayesvine.model.candidates import Families
from bayesvine.model.priors import Priors, describe_priors
from bayesvine.model.structure_rules import StructureLike
from bayesvine.numerics import cache as disk
from bayesvine.results.convergence import ConvergenceWarning
from bayesvine.risk.backtest_results import Backtest
from bayesvine.risk.holdings import checked_levels, checked_weights
from bayesvine.risk.signs import doubts_about_sign
from bayesvine.risk.units import Units
from bayesvine.risk.windows import MODELS, forecast_window
from bayesvine.selection.rule import Selection
from bayesvine.vines.saved_structures import structure_as_json
from bayesvine.vines.structure import Structure

_WARNINGS = {kind.__name__: kind for kind in (ConvergenceWarning, DataWarning)}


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
        held = checked_weights(weights, tuple(assets.columns))
        warn_of(doubts_about_sign(assets, held))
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
        results = run_jobs(forecast_window, jobs, folder, cores, client, report)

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
