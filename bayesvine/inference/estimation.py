"""`estimate`: from a table to a classical or robust point estimate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesvine.classical.edge_rules import BY_TAU, EdgeRule
from bayesvine.classical.rivals.rival import Rival
from bayesvine.classical.solutions import Solution, Task
from bayesvine.data import as_table
from bayesvine.data.series import as_series
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.inference.estimates import Estimate, estimates_dataset
from bayesvine.inference.priors import Priors
from bayesvine.inference.recording import data_groups
from bayesvine.inference.specification import Families, Specification, StructureLike
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.numerics import threads

_RANGES = Priors(nu=stats.truncpareto(1, 25, scale=2))  # only its range counts: nu from 2 to 50
_POINT = "This is a point estimate, which leaves out the uncertainty of its parameters."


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
) -> Estimate:
    """Select one family for each edge, and estimate its parameters.

    Parameters
    ----------
    u : table
        On the uniform scale, unless `margins` says otherwise.
    margins, structure, families, truncation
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
    """
    rule = EdgeRule(method, criterion, independence_alpha, statistic, lattice)
    if truncation == "auto" or (isinstance(structure, str) and structure == "learn"):
        raise ValueError("truncation='auto' and structure='learn' are for `fit`")
    if isinstance(structure, Rival) and rule.robust:
        raise ValueError(f"{method!r} is for pairs and vines; a Rival takes the other methods")
    if method == "itau" and families is DEFAULT_FAMILIES and not isinstance(structure, Rival):
        families = BY_TAU
    spec = Specification(u, margins, structure, families, _RANGES, truncation, two_stage=True)
    fitted = [EstimatedMargin.of(model) for model in spec.margins.models]
    if weights is not None and any(len(margin.x) for margin in fitted):
        raise ValueError("weights are for the copula alone; use them with uniform or rank margins")
    task, more = Task(fitted, _row_weights(weights, as_table(u).index, spec.table.index), rule), {}
    if isinstance(structure, Rival):
        rival = structure._on(spec.names, task.scores, _RANGES.nu)
        solution, more = Solution.of_rival(task, rival), {"rival": rival.spec}
    elif method == "itau" and (others := {c.family.name for c in spec.choices} - set(BY_TAU)):
        raise ValueError(f"tau does not fix a parameter of {min(others)!r}; 'itau' takes {BY_TAU}")
    else:
        linker = spec.linker(task.scores, weights=task.weights, rule=rule)
        solution = Solution.of_vine(task, linker, spec.rule, spec.trees)

    draws = estimates_dataset(solution, solution.x[None], [[m.params for m in solution.margins]])
    groups = {"posterior": draws} | data_groups(spec.table, solution.copula.choices)
    settings = spec.settings([_POINT], method="estimate", seed=0, tune=0, priors={}, **more)
    return Estimate(solution.copula.structure, groups, settings, _solution=solution)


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
