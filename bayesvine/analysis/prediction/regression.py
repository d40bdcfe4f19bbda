"""`predict`: the conditional mean or quantiles of one variable, for many new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesvine.analysis import off_grid
from bayesvine.analysis.monte_carlo import Simulated, per_draw
from bayesvine.analysis.prediction.conditional import ConditionalLaw, TargetMargin
from bayesvine.analysis.prediction.mixtures import mixture_quantiles
from bayesvine.analysis.prediction.new_rows import NewRows
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed, count
from bayesvine.correction import scope
from bayesvine.correction.allowance import Allowance
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_at_parameters import ModelAtParameters

_RAREST = 1e-6  # the least probability below or above a quantile
_MOST_QUANTILES = 41 * 2**19  # rows times draws times levels, in memory at once
_INTEGRATED = (
    "The target's conditional distribution is integrated numerically, since the target is not a "
    "leaf of a vine or some predictors are tied, discrete, censored or missing."
)
_NEXT_DAY = "Each new row is a separate scenario for the next day."
_MOST_PREDICTOR_SETS = 8  # each needs a correction for model error of its own
_WITH_GAPS = "Rows that have different predictors have different corrections for model error."
_WITH_RARE_GAPS = f"Only the {_MOST_PREDICTOR_SETS} commonest patterns of gaps are corrected."


def predict(
    post: Fitted,
    new_data: Any,
    target: str,
    quantiles: float | Sequence[float] | None = None,
    predictive: bool = False,
    *,
    draws: int = DRAWS,
    points: int = 32,
    seed: Seed = None,
) -> xr.DataArray:
    """Predict the mean or quantiles of one variable, given the rest of each new row.

    This is regression by a copula. Any variable of a fit to a table can be the target. The result
    is exact, and fastest, if the predictors are continuous and known and the target is a leaf of
    the vine: no edge is conditional on it. `structure=Regression(target)` selects such a vine.
    Otherwise the target's conditional distribution is integrated numerically.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.
    new_data : DataFrame, array or mapping
        Rows with the fit's columns, in the same units. The target's column is ignored, and may be
        left out. A censoring flag that is left out counts as 0. A variable that is NaN is
        integrated out, but a row that lacks a covariate gives NaN, with a warning. If the fit has
        filters, or dynamics with a state, each row is a separate scenario for the day after the
        sample. Use `update` to move the fit on in time.
    target : str
        The variable to predict. If it has categories, the result is in their codes 0, 1 and so on.
        So the mean of a boolean variable is its probability of being true.
    quantiles : float or sequence of float, optional
        The probabilities of the quantiles to predict, such as `[0.1, 0.5, 0.9]`. The quantiles
        never cross. By default the result is the mean.
    predictive : bool, default False
        False gives posterior draws of the mean or quantile, from which a credible interval follows.
        True gives the single mean or quantile of the posterior predictive distribution, whose
        spread includes the uncertainty of the parameters.
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.
    points : int, default 32
        Roughly the number of integration points for each row and draw, where predictors are
        discrete, censored or missing.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `row`, and `quantile` if a sequence was given.
        `attrs["exact"]` is True if no numerical integration was needed, and
        `attrs["simulation_error"]` has the standard error of any that was. With `predictive`, there
        is no `chain`, `draw` or simulation error. For a target with categories, `attrs["levels"]`
        has the label of each code.

    See Also
    --------
    Regression : Select a vine that suits the prediction of one variable.
    plot_effects : Plot the prediction along each predictor.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesvine as bv
    >>> steps = np.random.default_rng(0).normal(10, 1, (300, 3))
    >>> table = pd.DataFrame(steps.cumsum(axis=1), columns=["a", "b", "c"])
    >>> fitted = bv.estimate(table, margins="normal", families="gaussian")
    >>> bv.predict(fitted, {"a": [10, 10], "b": [19, 21]}, "c").values.ravel().round()
    array([29., 31.])

    References
    ----------
    Kraus, D. and Czado, C. (2017). D-vine copula based quantile regression. Computational
    Statistics and Data Analysis 110, 1-18.
    """
    thinned = Thinned.of(checked_table_fit(post), draws)
    rows = NewRows.of(post, new_data, target)
    chances = None if quantiles is None else checked_quantiles(quantiles)
    contents = post.contents
    thinned[0].warn_of_far_conditions({j: np.array([x, x]) for j, x in enumerate(rows.table)})
    off_grid.check_predictors(contents, rows.table)
    plain = _Question(post, rows.table, rows.target, rows.ignored, chances, count(points, "points"))
    predictor_sets = rows.predictor_sets(len(contents.variables))
    allowances = [
        scope.for_prediction(contents, rows.target, predictors)
        for predictors in predictor_sets[:_MOST_PREDICTOR_SETS]
    ]
    allowance = allowances[0]
    question = replace(plain, allowances=allowances)
    rng = simulation_rng(contents, seed)

    is_exact = all(plain.law(thinned[k]).is_exact for k in thinned.spread(3))
    is_exact &= contents.abilities.has_fixed_structure
    notes = [_INTEGRATED] * (not is_exact) + [_NEXT_DAY] * contents.depends_on_past
    if allowance.is_applied:
        notes += [_WITH_GAPS] * (len(predictor_sets) > 1)
        notes += [_WITH_RARE_GAPS] * (len(predictor_sets) > _MOST_PREDICTOR_SETS)
    name = contents.variables[rows.target]
    attrs: dict[str, Any] = {"target": name, "exact": is_exact and not allowance.is_applied}
    attrs |= contents.forecast_attrs()
    if name in contents.columns.categories:
        attrs["levels"] = list(map(str, contents.columns.categories[name].levels))
    labels = rows.labels.map(str) if rows.labels.nlevels > 1 else rows.labels
    dims: dict[str, Any] = {"row": labels.to_numpy()}
    dims |= {"quantile": chances} if np.asarray(quantiles).ndim else {}
    shape = tuple(map(len, dims.values()))

    if predictive:
        pooled = rows.spread(_pooled(question, thinned, rng), 0).reshape(shape)
        attrs |= contents.attrs(*notes, allowance.note)
        if allowance.is_applied:
            attrs["uncorrected"] = rows.spread(_pooled(plain, thinned.a_few, rng), 0).reshape(shape)
        return xr.DataArray(pooled, dims, list(dims), name, attrs)
    found = _exactly(question, thinned) if is_exact else _integrated(question, thinned, rng)
    if allowance.is_applied:
        uncorrected = thinned.a_few.each(partial(plain.answer, seed=_seed(rng)))
        found = found._replace(uncorrected=uncorrected)
    found = Simulated(*(rows.spread(part, -2) for part in found))
    attrs |= found.attrs(shape) | allowance.attrs(found.values, found.uncorrected, shape, *notes)
    return thinned.labelled(found.values, name, dims, **attrs)


def checked_quantiles(quantiles: Any) -> np.ndarray:
    chances = np.atleast_1d(quantiles)
    if (
        not (chances.ndim == 1 and chances.size and chances.dtype.kind == "f")
        or not ((chances >= _RAREST) & (chances <= 1 - _RAREST)).all()
    ):
        raise ValueError(
            f"quantiles must be probabilities from {_RAREST:g} to 1 - {_RAREST:g}, such as "
            f"[0.1, 0.5, 0.9], not {quantiles!r}"
        )
    return chances.astype(float)


@dataclass(frozen=True, eq=False)
class _Question:
    """A checked request for predictions, which each draw answers.

    An answer has shape (rows, quantiles). If `chances` is None, its one column is the mean.
    """

    post: Fitted
    table: np.ndarray
    target: int
    ignored: list[int]
    chances: np.ndarray | None
    points: int
    allowances: Sequence[Allowance] = ()

    def law(self, draw: ModelAtParameters) -> ConditionalLaw:
        weights = [found for each in self.allowances if (found := each.under(draw))]
        return ConditionalLaw.of(draw, self.table, self.target, self.ignored, weights)

    def answer(self, draw: ModelAtParameters, seed: int) -> np.ndarray:
        if self.chances is None:
            margin, scores = self.tabulated(draw, seed)
            return margin.mean(scores, self.observed)[:, None]
        law = self.law(draw)
        return law.margin.values(law.scores(special.ndtri(self.chances), self.points, seed))

    def tabulated(self, draw: ModelAtParameters, seed: int) -> tuple[TargetMargin, np.ndarray]:
        """Return the target's margin, and the quantiles of its normal score on a grid."""
        law = self.law(draw)
        return law.margin, law.scores(law.grid, self.points, seed)

    def in_order(self, answer: np.ndarray) -> np.ndarray:
        """Return the answer with any quantiles that cross, through numerical error, sorted."""
        if self.chances is None:
            return answer
        return np.sort(answer, axis=1)[:, self.chances.argsort().argsort()]

    @cached_property
    def observed(self) -> np.ndarray:
        """The target's distinct values in the sample."""
        return np.unique(self.post.contents.data.iloc[:, self.target].dropna())


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))


def _exactly(question: _Question, thinned: Thinned) -> Simulated:
    """Return each draw's answer, where no numerical integration is needed."""
    values = thinned.each(lambda draw: question.in_order(question.answer(draw, 0)))
    return Simulated(values, np.zeros(values.shape[1:]), np.zeros(values.shape[1:]), values)


def _integrated(question: _Question, thinned: Thinned, rng: np.random.Generator) -> Simulated:
    """Return each draw's answer by numerical integration, with its errors.

    All draws use the same points, so that the integration does not widen an interval. The error
    that they then have in common is removed, except from the quantiles of a target with point
    masses, which must stay at values that it can take.
    """
    law = thinned[0].margins.columns[question.target]
    has_atoms = law.is_discrete or thinned.contents.margins[question.target].traits.has_intervals
    low, high = law.support

    def finish(answer: np.ndarray) -> np.ndarray:
        return question.in_order(np.clip(answer, low, high))

    keep_offset = has_atoms and question.chances is not None
    return per_draw(thinned, question.answer, _seed, rng, finish, keep_offset)


def _pooled(question: _Question, thinned: Thinned, rng: np.random.Generator) -> np.ndarray:
    """Return the mean or the quantiles of the posterior predictive distribution.

    Each draw has its own integration points here, so that their errors average out.
    """
    seeds = [_seed(rng) for _ in range(len(thinned))]

    def of_draw(function: Any, k: int) -> Any:
        return function(thinned[k], seeds[k])

    every = range(len(thinned))
    if question.chances is None:
        return np.mean(in_parallel(partial(of_draw, question.answer), every), axis=0)
    parts = []
    step = max(_MOST_QUANTILES // (len(thinned) * len(question.law(thinned[0]).grid)), 1)
    for start in range(0, question.table.shape[1], step):
        part = replace(question, table=question.table[:, start : start + step])
        laws = in_parallel(partial(of_draw, part.tabulated), every)
        parts.append(mixture_quantiles(laws, question.chances))
    return question.in_order(np.vstack(parts))
