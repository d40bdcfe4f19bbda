"""`outliers=True`: a mixture in which a small share of the rows follows the independence copula.

`Outliers` wraps any copula block. Each row has an indicator `clean`, which is 0 for an outlier and
1 otherwise. The wrapped block knows nothing of it, and sees a sample in which the outliers have no
weight. The share of outliers has a Beta(1, b) prior with mean `prior_share`, and is integrated out
of the density.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special, stats

from bayesvine.model.blocks import (
    CopulaBlock,
    CopulaTags,
    Density,
    Groups,
    Join,
    Move,
    Point,
    Rows,
    RowsAt,
    Trace,
    Variable,
    Wrapper,
)
from bayesvine.model.combinations import refusal
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import PRIOR_TERMS, with_log_prior_terms
from bayesvine.vines.mixture import chance_of_outlier
from bayesvine.vines.wiring import floats

_EM_STEPS = 20


def _share_law(prior_share: float, outliers: float, rows: int) -> tuple[float, float]:
    """Return the two parameters of the share's beta posterior, given the number of outliers.

    With no rows, they are those of the prior.
    """
    return 1 + outliers, 1 / prior_share - 1 + rows - outliers


def chances_of_clean(log_densities: np.ndarray, prior_share: float) -> np.ndarray:
    """Return each row's probability of not being an outlier, with the share fitted by EM."""
    share = prior_share
    for _ in range(_EM_STEPS):
        outliers = chance_of_outlier(log_densities, share).sum()
        a, b = _share_law(prior_share, outliers, len(log_densities))
        share = a / (a + b)
    return 1 - chance_of_outlier(log_densities, share)


def _clean_rows(rows: Rows, point: Point) -> Rows:
    """Return the sample that the wrapped block sees: that of the point's clean rows."""
    if np.count_nonzero(rows.weights != 1):
        raise refusal("outliers", "weights")
    return Rows(rows.scores, floats(point["clean"]), rows.intervals)


def _clean_rows_at(rows_at: RowsAt, point: Point) -> Rows:
    return _clean_rows(rows_at(point), point)


@dataclass(frozen=True, eq=False)
class Outliers(Wrapper):
    """A copula block whose rows may be outliers.

    Attributes
    ----------
    inner : CopulaBlock
        The copula of the rows that are not outliers.
    prior_share : float
        The prior mean of the share of outliers.
    likely_clean : ndarray
        A first guess at each row's probability of not being an outlier. It stands in for the row's
        indicator during the search for the mode.
    """

    inner: CopulaBlock
    prior_share: float
    likely_clean: np.ndarray

    @property
    def tags(self) -> CopulaTags:  # type: ignore[override]
        """The wrapped block's own approximation would take every row to be clean."""
        return self.inner.tags._replace(approximation="laplace")

    @property
    def variables(self) -> dict[str, Variable]:
        clean = Variable(self.likely_clean, ("row",), np.full(2, 0.5), is_recorded=False)
        return self.inner.variables | {"clean": clean}

    def share_law(self, point: Point) -> tuple[float, float]:
        """Return the parameters of the share's beta posterior, given the point's indicators."""
        rows = len(point["clean"])
        return _share_law(self.prior_share, rows - point["clean"].sum(), rows)

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        density = self.inner.log_density(point, _clean_rows(rows, point), gradient)
        return Density(density.value + special.betaln(*self.share_law(point)), *density[1:])

    def at_posterior_mode(self, join: Join, rows_at: RowsAt) -> JointModel:
        return self.inner.at_posterior_mode(
            lambda inner: join(replace(self, inner=inner)), partial(_clean_rows_at, rows_at)
        )

    def moves(self, model: JointModel, rows_at: RowsAt) -> list[Move]:
        of_inner = self.inner.moves(model, partial(_clean_rows_at, rows_at))
        return [_OutlierGibbs(self, rows_at), *of_inner]

    def by_products(self, point: Point, rows_at: RowsAt, rng: np.random.Generator) -> Point:
        return self.inner.by_products(point, partial(_clean_rows_at, rows_at), rng)

    def record(self, trace: Trace, rng: np.random.Generator) -> Groups:
        groups = _with_share(self.inner.record(trace, rng), trace["outlier_share"])
        if PRIOR_TERMS not in groups:
            return groups
        of_share = stats.beta.logpdf(trace["outlier_share"], *_share_law(self.prior_share, 0, 0))
        return with_log_prior_terms(groups, {"outlier_share": of_share})

    def prior_draws(self, draws: int, rng: np.random.Generator) -> Groups:
        groups = self.inner.prior_draws(draws, rng)
        return _with_share(groups, rng.beta(*_share_law(self.prior_share, 0, 0), (1, draws)))


def _with_share(groups: Groups, share: np.ndarray) -> Groups:
    """Add the draws of the share of outliers to the group "posterior"."""
    draws = groups["posterior"].assign(outlier_share=(("chain", "draw"), share))
    return groups | {"posterior": draws}


@dataclass(eq=False)
class _OutlierGibbs(Move):
    """A Gibbs step, which draws the share of outliers and then each row's indicator."""

    outliers: Outliers
    rows_at: RowsAt

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        density = self.outliers.log_density(point, self.rows_at(point))
        log_densities = density.given_states(rng) if density.given_states else density.by_row
        share = rng.beta(*self.outliers.share_law(point))
        clean = rng.random(len(log_densities)) > chance_of_outlier(log_densities, share)
        return point | {"clean": clean.astype(np.int64), "outlier_share": np.array(share)}
