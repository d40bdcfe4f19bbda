"""`Dynamics`, with which users ask for changing dependence, and the block that it leads to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesvine import limits
from bayesvine.copulas.dynamics.autoregression import AutoregressiveVine
from bayesvine.copulas.dynamics.block import DynamicVine, StateVine
from bayesvine.copulas.dynamics.moving_edges import MovingEdges
from bayesvine.copulas.dynamics.regimes import SwitchingVine
from bayesvine.copulas.dynamics.regression.block import RegressionVine
from bayesvine.copulas.dynamics.score import ScoreDrivenVine
from bayesvine.data.table import column_name
from bayesvine.model.blocks import CopulaBlock, Rows
from bayesvine.model.copula_options import DynamicsOption
from bayesvine.model.regression_size import check_covariates
from bayesvine.model.specification import Specification
from bayesvine.vines.structure import Structure

_WITH_A_STATE: dict[str, type[StateVine]] = {
    "ar1": AutoregressiveVine,
    "regimes": SwitchingVine,
    "score": ScoreDrivenVine,
}
_FEATURES = {
    "ar1": {"hidden states"},
    "regimes": {"hidden states"},
    "score": {"driven state"},
    "regression": set(),
}
_KINDS = tuple(_FEATURES)


@dataclass(frozen=True)
class Dynamics(DynamicsOption):
    """A model for dependence that changes from row to row, to give to `fit` as `dynamics`.

    On each moving edge, arctanh of Kendall's tau is a constant level plus a shift that differs by
    row. The edge keeps one family throughout, and its other parameters stay fixed. The vine's
    structure must be fixed, and not learnt.

    `fit` also takes "score", "ar1" or "regimes" as a plain string, which moves the first tree. Use
    this class to choose other edges, or to name covariates.

    Parameters
    ----------
    kind : {"ar1", "regimes", "score", "regression"}, default "ar1"
        What the shifts follow.

        * "score": a state that past rows drive. Each edge in `edges` has its own state. By default,
          the whole first tree shares one. This is the usual choice for daily returns.
        * "ar1": a latent AR(1) process for each edge. It needs `method="joint"`.
        * "regimes": one Markov chain on two regimes, by which all the moving edges switch together.
          It needs `method="joint"`.
        * "regression": a linear function of the `covariates`. The rows need not be in any order.
    edges : sequence of str, optional
        The labels of the edges that move, in any tree. The default is the first tree. The exception
        is a covariate that is also a variable of the vine. By default it applies to every edge that
        is conditional on it, and it cannot apply to any other.
    covariates : sequence of str, optional
        For "regression" only: the names of columns of the data. A categorical column gets a slope
        for each level but the first. A covariate is not a variable of the vine, unless an explicit
        `Structure` contains it. In that case the vine is not simplified, and the slopes are a check
        of the simplifying assumption.

    Raises
    ------
    ValueError
        If `kind` is unknown, `edges` is empty, a regression has no covariates, another kind has
        some, or a covariate is named twice.
    TypeError
        If `covariates` is not a list of names.

    See Also
    --------
    dependence_path : Each moving edge's tau on every row.
    dependence_slopes : The slopes of a regression.
    regime_probabilities : Each row's probability of each regime.
    Priors : Its argument `dynamics` changes the priors of these models.

    References
    ----------
    Creal, D., Koopman, S. J. and Lucas, A. (2013). Generalized autoregressive score models with
    applications. Journal of Applied Econometrics 28, 777-795.

    Almeida, C. and Czado, C. (2012). Efficient Bayesian inference for stochastic time-varying
    copula models. Computational Statistics and Data Analysis 56, 1511-1527.

    Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time series and
    the business cycle. Econometrica 57, 357-384.

    Vatter, T. and Nagler, T. (2016). Generalized additive models for pair-copula constructions.
    arXiv:1608.01593.

    Examples
    --------
    >>> import bayesvine as bv
    >>> bv.Dynamics("regression", covariates=["age", "region"])
    Dynamics(kind='regression', edges=None, covariates=('age', 'region'))

    Let the dependence of two indices follow their past, and get its draws for every day:

    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> dynamics = bv.Dynamics("score", edges=["DAX,CAC"])
    >>> post = bv.fit(
    ...     returns, families="gaussian", dynamics=dynamics, method="sequential", draws=50, seed=1
    ... )
    >>> path = bv.dependence_path(post)
    >>> path["edge"].values.tolist(), path.sizes["row"]
    (['DAX,CAC'], 300)
    """

    kind: str = "ar1"
    edges: Sequence[str] | None = None
    covariates: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in _KINDS:
            raise ValueError(f"dynamics must be one of {_KINDS}, not {self.kind!r}")
        object.__setattr__(self, "covariates", _checked_covariates(self.kind, self.covariates))
        if self.edges is not None:
            edges = (self.edges,) if isinstance(self.edges, str) else tuple(map(str, self.edges))
            if not edges:
                raise ValueError("edges is empty; name some, or leave out `dynamics`")
            object.__setattr__(self, "edges", edges)

    @property
    def _features(self) -> set[str]:
        return {"dynamics", *_FEATURES[self.kind]}

    def _check_size(self, spec: Specification) -> None:
        moving = self._fewest_moving_edges(spec)
        if self.kind not in _WITH_A_STATE:
            of_every_edge = [name for name in self.covariates if name not in spec.names]
            check_covariates(spec.data, of_every_edge, "the dependence", moving)
        elif self != Dynamics("score"):
            limits.check_dynamics(len(spec.table), moving)

    def _fewest_moving_edges(self, spec: Specification) -> int:
        """Return how many edges are sure to move, whichever structure is selected."""
        if self.edges is not None:
            return len({frozenset(re.split("[,|]", label)) for label in self.edges})
        if isinstance(spec.rule, Structure):
            return sum(edge.tree == 1 for edge in spec.rule.edges)
        return 1 if "regression" in spec.features else len(spec.names) - 1

    def _block(self, vine: CopulaBlock, spec: Specification, rows: Rows) -> DynamicVine:
        if self.kind not in _WITH_A_STATE:
            terms = self.edges, self.covariates
            return RegressionVine.on_covariates(vine.structure, *terms, spec, rows)
        kind = _WITH_A_STATE[self.kind]
        moving = MovingEdges.of(vine.structure, self.edges, kind.laws(len(spec.table)), spec)
        shares_a_state = self == Dynamics("score")
        limits.check_dynamics(len(spec.table), 1 if shares_a_state else len(moving.numbers))
        return kind.around_constant(moving, rows)


def _checked_covariates(kind: str, covariates: object) -> tuple[str, ...]:
    """Return the covariates' names as a tuple, if they suit this kind of dynamics."""
    listed = () if covariates is None else covariates
    listed = [listed] if isinstance(listed, str) else listed
    if not isinstance(listed, Iterable) or isinstance(listed, pd.Series | pd.DataFrame):
        raise TypeError(
            f"covariates is a list of the names of columns in the data, not {type(listed).__name__}"
        )
    names = tuple(map(column_name, listed))
    if kind == "regression" and not names:
        raise ValueError(
            "a regression needs covariates; name their columns, as in "
            "Dynamics('regression', covariates=['age'])"
        )
    if kind != "regression" and names:
        raise ValueError(f"covariates are for the kind 'regression', not {kind!r}")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"covariates names {repeated[0]!r} twice")
    return names


def checked_dynamics(dynamics: Any) -> Dynamics | None:
    """Return the argument `dynamics` as a `Dynamics`, or None for constant dependence."""
    return dynamics if isinstance(dynamics, Dynamics | None) else Dynamics(dynamics)
