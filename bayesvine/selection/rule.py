"""`Selection`, the public rule for selecting a structure, and its measures of an edge's weight."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from bayesvine.design.sample_design import worth_of
from bayesvine.edge_fits.links import Link
from bayesvine.families.gaussian import tau_of_rho
from bayesvine.selection.trees import KINDS

_DEGREE = 4  # of the polynomials in the maximal correlation
_one_at_a_time = threading.Lock()  # a user's function need not be safe in threads


def _tail(link: Link) -> float:
    """Return the empirical tail dependence in whichever corner has the most.

    It is the share of one variable's outer sqrt(n) rows that are also among the other's.
    """
    ranks = stats.rankdata(link.representative_inputs, axis=1)
    n = len(link.inputs[0])
    first, second = np.stack([ranks <= n**0.5, n + 1 - ranks <= n**0.5], axis=1).astype(float)
    return (first @ second.T).max() / int(n**0.5)


def _maximal_correlation(link: Link) -> float:
    """Return the largest correlation between polynomials in the two variables' ranks.

    Unlike tau, it detects dependence that is not monotone. The part that noise alone would give is
    subtracted, and the rest is converted to the scale of Kendall's tau. The result is never less
    than the absolute value of tau.
    """
    weights = link.linker.weights
    centred = 2 * (stats.rankdata(link.inputs, axis=1) - 0.5) / len(weights) - 1
    powers = np.polynomial.legendre.legvander(centred, _DEGREE) * np.sqrt(weights)[:, None]
    first, second = map(linalg.orth, powers)
    correlations = linalg.svdvals(first.T @ second)[1:]  # skip the 1 that the constants give
    of_noise = 4 * _DEGREE / worth_of(weights)
    beyond_noise = np.clip(correlations.max(initial=0) ** 2 - of_noise, 0, 1)
    return max(abs(link.tau), float(tau_of_rho(np.sqrt(beyond_noise))))


def _inverse_nu(link: Link) -> float:
    """Return one over the degrees of freedom of the link's Student copula."""
    wiring = link.linker.wiring
    labels = [choice.label for choice in wiring.choices]
    if "student" not in labels:
        raise ValueError("the weight 'nu' needs 'student' among the families")
    return 1 / link.fit.parameters(wiring, labels.index("student"))[1]


def _minus_aic(link: Link) -> float:
    """Return minus the lowest AIC among the families, evaluated at their posterior modes."""
    loglik = link.fit.heights + (link.fit.modes**2).sum(axis=1) / 2
    return 2 * (loglik - [choice.size for choice in link.linker.wiring.choices]).max()


_WEIGHTS: dict[str, Callable[[Link], float]] = {
    "tau": lambda link: abs(link.tau),
    "rho": lambda link: abs(np.nan_to_num(stats.spearmanr(*link.representative_inputs)[0])),
    "mcor": _maximal_correlation,
    "tail": _tail,
    "nu": _inverse_nu,
    "aic": _minus_aic,
    "evidence": lambda link: link.fit.evidence,
}


@dataclass(frozen=True)
class Selection:
    """A rule that selects one vine structure from the data.

    Pass it to `fit` or `estimate` as `structure`. Every candidate edge gets a weight that measures
    its dependence. By default the trees are selected in turn, and each is the one with the greatest
    total weight. With the weight "tau", this is Dissmann's algorithm.

    Parameters
    ----------
    kind : {"rvine", "cvine", "dvine"}, default "rvine"
        The shape of the trees: any shape, stars or paths.
    weight : str or callable, default "tau"
        The weight of an edge.

        - "tau" or "rho": the absolute value of Kendall's tau or of Spearman's rho.
        - "mcor": the maximal correlation, which also detects dependence that is not monotone.
        - "tail": the empirical tail dependence, in whichever corner has the most.
        - "nu": one over the degrees of freedom of a Student copula, which must be a candidate.
        - "aic": minus the AIC of the best family.
        - "evidence": the log marginal likelihood, averaged over the families.
        - A function of the edge's two arrays of uniforms, which returns one finite number.
    exhaustive : bool, default False
        Whether to try every structure of that kind, and take the one with the greatest total weight
        over all its trees. This is possible for up to five variables.

    See Also
    --------
    Regression : A rule that selects a vine for predicting one variable.
    Structure : A structure that is given in advance.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-200:]
    >>> rule = bv.Selection("dvine", weight="rho")
    >>> fitted = bv.estimate(returns, margins="pseudo", structure=rule, families="gaussian")
    >>> sorted(str(edge) for edge in fitted.structure.edges)
    ['CAC,FTSE', 'DAX,CAC', 'DAX,FTSE|CAC']

    References
    ----------
    Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
    regular vine copulae and application to financial returns. Computational Statistics and Data
    Analysis 59, 52-69.
    """

    kind: str = "rvine"
    weight: str | Callable[[np.ndarray, np.ndarray], float] = "tau"
    exhaustive: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"kind must be one of {KINDS}, not {self.kind!r}")
        if not callable(self.weight) and self.weight not in _WEIGHTS:
            raise ValueError(
                f"weight must be a function or one of {tuple(_WEIGHTS)}, not {self.weight!r}"
            )

    def _weigh(self, link: Link) -> float:
        if not callable(self.weight):
            return _WEIGHTS[self.weight](link)
        with _one_at_a_time:
            weight = self.weight(*special.ndtr(link.representative_inputs))
        if np.ndim(weight) or not np.isfinite(weight):
            raise ValueError(f"the weight function must give one finite number, not {weight!r}")
        return weight
