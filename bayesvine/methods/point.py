"""`estimate` and `estimate_series`: from data to a classical or robust point estimate."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.classical.edge_rules import BY_TAU, EdgeRule
from bayesvine.classical.solutions import Solution, Task
from bayesvine.copulas.rivals.rival import Rival
from bayesvine.data import DataWarning
from bayesvine.data.categories import coded_table
from bayesvine.data.messages import kept_warnings, notes_of, warn_of
from bayesvine.data.series import as_series
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.model.blocks import Rows
from bayesvine.model.priors import ESTIMATION_RANGES, Priors
from bayesvine.model.recording import parametrised_draws
from bayesvine.model.specification import (
    Families,
    Specification,
    StructureLike,
    WholeCopula,
    checked_lags,
)
from bayesvine.model.tables import bind_series
from bayesvine.numerics import threads
from bayesvine.numerics.normal import to_uniforms
from bayesvine.results.convergence import edges_at_limit
from bayesvine.results.estimate import Estimate, SerialEstimate
from bayesvine.vines.serial import lag_names, windows
from bayesvine.vines.structure import Structure

_POINT = "This is a point estimate, which leaves out the uncertainty of its parameters."
_INTEGRATED = (
    "Cells that are intervals are integrated over fixed points. Families past the first tree are "
    "chosen with their conditioning cells at a guess, and then all edges are estimated together."
)
_OVERLAP = (
    "The rows of lags overlap, so the log-likelihood counts each value several times, and its "
    "criteria and tests lean toward large models."
)
_NEAREST = 1e-15  # to 0 or 1, for the probability of a wild value


@threads.using()
def estimate(
    u: Any,
    *,
    margins: Any = "uniform",
    structure: StructureLike = "rvine",
    families: Families = DEFAULT_FAMILIES,
    method: str = "sequential",
    criterion: str = "aic",
    truncation: int | None = None,
    independence_alpha: float | None = None,
    weights: Any = None,
    statistic: str = "IAD_1",
    lattice: int = 30,
    missing: str = "drop",
) -> Estimate:
    """Select one family for each edge, and estimate its parameters.

    Parameters
    ----------
    u : table
        On the uniform scale, unless `margins` says otherwise.
    margins, structure, families, truncation, missing
        As in `fit`, but for "learn" and "auto". Parametric margins are estimated first, except
        under "mle".
    method : {"sequential", "mle", "itau", "wmle", "wmde"}
        Maximum likelihood tree by tree; then jointly, with any parametric margins; inversion of
        Kendall's tau; and the robust weighted likelihood and weighted minimum distance.
    criterion : {"aic", "bic", "mbicv", "vuong"}
        What picks each edge's family.
    independence_alpha : float, optional
        Take an edge as independent unless Kendall's test rejects that at this size, such as 0.05.
    weights : array, optional
        One for each row of `u`; a Series goes by its labels. They do not change any ranks.
    statistic : {"IAD_1", "AD_1", "IAD_AK", "AD_AK", "W2", "K"}
        The distance that "wmde" minimises.
    lattice : int
        The cells along each side of that distance's lattice.

    Returns
    -------
    Estimate
    """
    rule = EdgeRule(method, criterion, independence_alpha, statistic, lattice)
    if method == "itau" and families is DEFAULT_FAMILIES and not isinstance(structure, WholeCopula):
        families = BY_TAU
    model = u, margins, structure, families, ESTIMATION_RANGES, truncation
    features = {"estimate", "robust"} if rule.robust else {"estimate"}
    features |= {"itau"} if method == "itau" else set()
    spec = Specification(*model, two_stage=True, missing=missing, method_features=features)
    fitted = list(map(EstimatedMargin.of, spec.margins.blocks))
    if weights is not None and any(len(margin.x) for margin in fitted):
        raise ValueError("weights are for the copula alone; use them with uniform or rank margins")
    given = coded_table(u, spec.columns.categories).index
    task = Task.of(fitted, _row_weights(weights, given, spec.table.index), rule)
    with spec.keeping_warnings():
        solution, saved_as = _solution(task, spec)
        draws = parametrised_draws(solution.copula, solution.x[None, None])["posterior"]
        warn_of(edges_at_limit(draws["tau"]))
    run = {"method": "estimate", "seed": 0, "tune": 0}
    settings = spec.settings(
        [_POINT] + [_INTEGRATED] * (task.intervals is not None), copula=saved_as, priors={}, **run
    )
    return Estimate._of(solution, spec.table, settings)


def _solution(task: Task, spec: Specification) -> tuple[Solution, dict[str, Any]]:
    """Return the estimate, and the kind of copula as a saved file names it."""
    if isinstance(spec.structure, Rival):
        form = spec.structure._on(spec.names, task.scores, ESTIMATION_RANGES.nu)
        return Solution.of_form(task, form), {"kind": "rival", **form.spec}
    if isinstance(spec.structure, WholeCopula):
        raise ValueError("only vines and a Rival have point estimates; use `fit` for this copula")
    others = {choice.family.name for choice in spec.choices} - set(BY_TAU)
    if task.rule.method == "itau" and others:
        raise ValueError(f"tau does not fix a parameter of {min(others)!r}; 'itau' takes {BY_TAU}")
    linker = spec.linker(Rows(task.scores, task.weights, task.intervals), rule=task.rule)
    return Solution.of_vine(task, linker, spec.rule, spec.trees), {"kind": "vine"}


def _row_weights(weights: Any, given: pd.Index, kept: pd.Index) -> np.ndarray:
    """Scaled to a mean of 1 over the rows that have any."""
    if weights is None:
        return np.ones(len(kept))
    weights = as_series(weights, gaps=True) if isinstance(weights, pd.Series) else weights
    if isinstance(weights, pd.Series) and not weights.index.equals(given):
        if not (weights.index.is_unique and given.isin(weights.index).all()):
            raise ValueError("a Series of weights must have the rows' labels; or give an array")
        weights = weights.loc[given]
    values = np.asarray(weights, dtype=float)
    if values.shape != (len(given),) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"weights must be {len(given):,} finite numbers, 0 or more: one for each row"
        )
    if not given.equals(kept):
        if not given.is_unique:
            raise ValueError("with weights and repeated row labels, drop the incomplete rows first")
        values = values[given.get_indexer(kept)]
    if np.count_nonzero(values) < 10:
        raise ValueError(f"only {np.count_nonzero(values)} rows have any weight; 10 are needed")
    return values / values[values > 0].mean()


def estimate_series(
    series: Any,
    lags: int = 3,
    margins: Any = "skewt",
    *,
    families: Families = DEFAULT_FAMILIES,
    method: str = "sequential",
    criterion: str = "aic",
    truncation: int | None = None,
    independence_alpha: float | None = None,
    statistic: str = "IAD_1",
    lattice: int = 30,
) -> Estimate:
    """A point estimate of the C-vine whose first tree joins a value with each of its lags.

    The margin is estimated first, by maximum likelihood. The vine then sees a table with the
    columns "t", "t-1", and so on, whose rows overlap. So the result has no standard errors, no
    bootstrap and no tests; `fit_series` gives intervals. `forecast` and `log_predictive` take it.

    Parameters
    ----------
    series, lags, margins
        As in `fit_series`.
    families, method, criterion, truncation, independence_alpha, statistic, lattice
        As in `estimate`. "wmle" and "wmde" are the robust methods.

    Returns
    -------
    Estimate
        Its edges join "t" with "t-1", "t-2", and so on.
    """
    lags = checked_lags(lags)
    names = lag_names(lags)
    with kept_warnings(notes_of(series)) as of_series:
        table, (block,) = bind_series(series, margins, Priors(), True, lags)
    margin = EstimatedMargin.of(block)
    u = windows(np.clip(to_uniforms(margin.scores), _NEAREST, 1 - _NEAREST), lags)
    with warnings.catch_warnings():  # the series has been checked, and its clustering is the point
        warnings.simplefilter("ignore", DataWarning)
        rows = pd.DataFrame(u.T, table.index[lags:], list(names))
        found = estimate(
            rows,
            structure=Structure.cvine(names),
            families=families,
            method=method,
            criterion=criterion,
            truncation=truncation,
            independence_alpha=independence_alpha,
            statistic=statistic,
            lattice=lattice,
        )
    groups = {**found.groups, "series": xr.Dataset({"values": ("time", block.values)})}
    settings = {
        **found.settings,
        "copula": {"kind": "lag_table"},
        "series": {"name": table.columns[0], "margin": block.spec, "parameters": margin.params},
        "options": found.settings["options"] | {"lags": lags},
        "warnings": of_series,
        "approximations": [*found.approximations, _OVERLAP],
    }
    return SerialEstimate(found.structure, groups, settings)
