"""`Priors`, with which users change the default prior over families and parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy import stats

from bayesvine.edge_fits.laplace import DEPENDENT
from bayesvine.messages import listed

_WHOLE_MODEL = ("edges", "margins", "structure", "dynamics")  # the fields that one edge cannot set


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Changes to the default prior, to give to `fit` or `VineModel` as `priors`.

    Whatever you leave out keeps its default. A *distribution* below is a frozen continuous
    distribution of `scipy.stats`, such as `stats.norm(0, 0.4)`. Each is truncated to the range that
    its quantity can take, so a normal prior on tau is allowed. All arguments are keyword-only.

    Parameters
    ----------
    tau : distribution, optional
        The prior of each edge's Kendall's tau, with its sign. The default is uniform on (-0.99,
        0.99). If the prior has no mass on one side of 0, the rotations that have only that sign are
        left out. It does not apply to a family of your own, which takes `parameters`.
    nu : distribution, optional
        The prior of the Student copula's degrees of freedom. By default, 2 / nu is Beta(1, 2).
    dependent : float or sequence of float, optional
        The prior probability that an edge is not the independence copula. With a number p, it is `p
        ** t` in tree t; the default is p = 0.9. A sequence gives the probability for each tree, and
        its last entry serves for all later trees. It applies only if independence is among the
        candidate families.
    families : mapping of str to float, optional
        The relative prior weights of the dependent families in `fit`'s `families`, such as
        `{"student": 3}`. A family that is left out has weight 1. A family's weight is shared among
        its rotations.
    parameters : mapping of str to distribution, optional
        Priors for one family only, under keys such as "gumbel.tau" or "bb1.share". The manual's
        page on families lists the names.
    margins : mapping, optional
        Priors of the margins' parameters, in the data's units. Write `{"nu": distribution}` for
        every column, or `{"DAX": {"nu": distribution}}` for one. The defaults are scaled to each
        column's mean and sd.
    edges : mapping of str to Priors, optional
        Priors for single edges, keyed by label. Each may set `tau`, `nu`, `dependent`, `families`
        and `parameters`, and takes the rest from this object. There, a number for `dependent` is
        the edge's own probability, whatever its tree.
    structure : mapping of str to float, optional
        For `structure="learn"`, whose prior is otherwise uniform over structures. Each edge's label
        maps to a factor, which multiplies the prior probability of every structure that has that
        edge.
    dynamics : mapping of str to distribution, optional
        For a fit with `dynamics`. The keys, and their default priors, depend on the kind:

        * "ar1" has "persistence", Beta(20, 1); and "spread", half-normal with scale 0.3.
        * "regimes" has "persistence", Beta(20, 1) times 1 - 4 / rows; and "gap", normal with sd
          0.5.
        * "score" has "persistence", Beta(20, 1); "reaction", half-normal with scale 0.08; and
          "leverage", normal with sd 0.02.
        * "regression" has "slope", normal with sd 0.5. That is the change in arctanh(tau) for one
          sd of a numeric covariate, or for a level of a categorical one. A key such as "slope[age]"
          sets the prior of one covariate's slope, for one of its own units.

    Raises
    ------
    TypeError
        If a prior is not a frozen continuous distribution, or an edge's `Priors` sets something
        that belongs to the whole model.
    ValueError
        If a distribution has invalid parameters, or a probability, weight or factor is out of
        range. Names that the model does not have are refused later, by the fit.

    See Also
    --------
    VineModel.prior_predictive : Simulate from the prior, to see what it implies.

    Examples
    --------
    Expect moderate, positive dependence, and rule out independence on one edge:

    >>> import bayesvine as bv
    >>> from scipy import stats
    >>> priors = bv.Priors(tau=stats.uniform(0.2, 0.4), edges={"DAX,CAC": bv.Priors(dependent=1.0)})
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> model = bv.VineModel(returns, families=["independence", "gaussian"], priors=priors)
    >>> tau = model.prior_predictive(100, seed=1)["prior"]["tau"]
    >>> bool(tau.min() > 0.19), bool(tau.max() < 0.61)
    (True, True)
    """

    tau: Any = None
    nu: Any = None
    dependent: float | Sequence[float] | None = None
    families: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    margins: Mapping[str, Any] = field(default_factory=dict)
    edges: Mapping[str, Priors] = field(default_factory=dict)
    structure: Mapping[str, float] = field(default_factory=dict)
    dynamics: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self)["margins"] = {str(name): given for name, given in self.margins.items()}
        for name, law in [*self._laws.items(), *self.dynamics.items()]:
            _check_law(name, law)
        for name, given in self.margins.items():
            for law in given.values() if isinstance(given, Mapping) else [given]:
                _check_law(name, law)
        chances = np.asarray(0.5 if self.dependent is None else self.dependent, dtype=float)
        if not (chances.size and ((chances >= 0) & (chances <= 1)).all()):
            raise ValueError(f"dependent must be probabilities, not {self.dependent!r}")
        for name, weight in self.families.items():
            if not 0 <= weight < np.inf:
                raise ValueError(f"the weight of {name!r} must be 0 or more, not {weight!r}")
        for label, factor in self.structure.items():
            if not 0 < factor < np.inf:
                raise ValueError(f"the factor of edge {label!r} must be above 0, not {factor!r}")
        for label, priors in self.edges.items():
            if not isinstance(priors, Priors) or any(
                _is_set(priors, name) for name in _WHOLE_MODEL
            ):
                raise TypeError(f"edge {label!r} takes a Priors without {listed(_WHOLE_MODEL)}")

    @property
    def _laws(self) -> dict[str, Any]:
        """The priors of the pair copulas' parameters, with `tau` and `nu` among them."""
        shared = {"tau": self.tau, "student.nu": self.nu}
        return {key: law for key, law in shared.items() if law is not None} | dict(self.parameters)

    def _chance(self, tree: int) -> float:
        """Return the prior probability that an edge of this tree is dependent."""
        chances = np.asarray(DEPENDENT if self.dependent is None else self.dependent)
        return float(chances[min(tree, len(chances)) - 1] if chances.ndim else chances**tree)

    def _under(self, general: Priors) -> Priors:
        """Return one edge's priors, with whatever they leave out taken from the general ones."""
        return replace(
            general,
            dependent=general.dependent
            if self.dependent is None
            else np.ravel(self.dependent).tolist(),
            families={**general.families, **self.families},
            parameters=general._laws | self._laws,
            edges={},
        )


def describe_priors(priors: Priors) -> dict[str, Any]:
    """Return the overrides in words and numbers, for a saved fit."""
    names = [field.name for field in fields(priors) if _is_set(priors, field.name)]
    return {name: _described(getattr(priors, name)) for name in names}


def _is_set(priors: Priors, name: str) -> bool:
    value = getattr(priors, name)
    return bool(value) if isinstance(value, Mapping) else value is not None


def _described(value: Any) -> Any:
    """Return a prior, or a mapping of priors, in a form that JSON can hold."""
    if isinstance(value, Priors):
        return describe_priors(value)
    if isinstance(value, Mapping):
        return {str(key): _described(item) for key, item in value.items()}
    if hasattr(value, "dist"):
        arguments = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        if not hasattr(stats, value.dist.name):  # a histogram's name, say, does not identify it
            arguments.append(f"deciles={value.ppf(np.linspace(0.1, 0.9, 9)).tolist()}")
        return f"{value.dist.name}({', '.join(arguments)})"
    return np.asarray(value).tolist()


def _check_law(name: str, law: Any) -> None:
    if not isinstance(getattr(law, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"the prior on {name} must be a frozen continuous distribution of scipy.stats, "
            f"such as scipy.stats.norm(0, 0.5), not {law!r}"
        )
    if np.ndim(law.median()) or not np.isfinite(law.median()):
        raise ValueError(f"the prior on {name}, {_described(law)}, has invalid parameters")


ESTIMATION_RANGES = Priors(nu=stats.truncpareto(1, 25, scale=2))
"""Bounds for point estimates, which use only this prior's support: Student's nu is from 2 to 50."""


def checked_priors(priors: Any) -> Priors:
    """Return the argument `priors`, or the default priors if it is None."""
    if not isinstance(priors, Priors | None):
        raise TypeError(f"priors must be a bayesvine.Priors, not {priors!r}")
    return Priors() if priors is None else priors
