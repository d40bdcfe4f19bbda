"""The multivariate Gaussian and t copulas, each computed as a C-vine.

The Gaussian copula is exactly a vine of Gaussian pair copulas, whose parameters are the partial
correlations. The t copula is a vine of t pair copulas in the same way, with degrees of freedom that
rise by 1 with each tree.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesvine.families.registry import resolve
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.steps import VineSteps
from bayesvine.vines.structure import Structure, checked_names, default_names
from bayesvine.vines.vine import Vine
from bayesvine.vines.wiring import VineWiring
from bayesvine.walk.steps import Steps


@cache
def _cvine(d: int, family: str) -> tuple[VineWiring, tuple[np.ndarray, np.ndarray]]:
    """Return a C-vine's wiring, and the place of each edge in a lower triangular matrix.

    An edge's column is the root of its tree, and its row is its other variable.
    """
    structure = Structure.cvine(default_names(d))
    variables, roots = np.array([pair[:2] for pair in structure._pairs]).T
    return VineWiring.as_matrix(structure, (resolve(family),)), (variables, roots)


def depths(d: int) -> np.ndarray:
    """Return the number of variables that each edge of the C-vine is conditional on."""
    return _cvine(d, "gaussian")[1][1]


def partials_of(correlation: np.ndarray) -> np.ndarray:
    """Return the partial correlations on the C-vine's edges, from a correlation matrix."""
    root = np.linalg.cholesky(correlation)
    left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
    places = _cvine(len(root), "gaussian")[1]
    return root[places] / left[places]


def correlation_of(partials: np.ndarray, d: int) -> np.ndarray:
    """Return the correlation matrix, from the partial correlations on the C-vine's edges."""
    lower = np.eye(d)
    lower[_cvine(d, "gaussian")[1]] = partials
    root = lower * np.c_[np.ones(d), np.sqrt(np.cumprod(1 - lower**2, axis=1))[:, :-1]]
    return root @ root.T


def as_vine(partials: np.ndarray, nu: np.ndarray, d: int) -> VineAtParameters:
    """Return the C-vine with these partial correlations.

    `nu` is an array that holds the t copula's degrees of freedom, or is empty for the Gaussian.
    """
    wiring = _cvine(d, "student" if len(nu) else "gaussian")[0]
    return _EllipticalVine(
        wiring, np.zeros(len(partials), np.int64), np.c_[partials, depths(d)[:, None] + nu]
    )


class _EllipticalVine(VineAtParameters):
    """The C-vine of an elliptical copula.

    The copula is a C-vine with its variables in any order. So it can draw any of them first.
    """

    def steps(self, first: Sequence[int]) -> Steps:
        if len(first) == 1:  # every vine can start from any one variable
            return super().steps(first)
        d = len(self.wiring.order)
        roots = (*first, *(j for j in range(d) if j not in first))
        params = self.params.copy()
        params[:, 0] = partials_of(correlation_of(params[:, 0], d)[np.ix_(roots, roots)])
        wiring = _rooted_at(roots, self.wiring.choices[0].label)
        return VineSteps(wiring, self.family_indices, params, self.shifts)


@lru_cache(256)
def _rooted_at(roots: tuple[int, ...], family: str) -> VineWiring:
    """Return the wiring of the C-vine whose trees have these roots. It draws them in turn."""
    wiring = _cvine(len(roots), family)[0]
    slots = np.r_[roots, len(roots) + np.arange(wiring.connections.size)]
    return VineWiring(slots[wiring.connections], wiring.choices, roots[::-1])


@dataclass(frozen=True, init=False, repr=False, eq=False)
class EllipticalCopula(Vine):
    """The multivariate Gaussian or t copula, with known parameters.

    Each of these is exactly a C-vine of its own pair copulas. So this class is a `Vine`, and has
    all its methods, such as `logpdf`, `cdf` and `sample`. A sample is exact given any values and
    at most one interval. To fit such a copula to data, use `Rival`.

    Parameters
    ----------
    correlation : array_like of shape (d, d), or DataFrame
        The correlation matrix. It must be symmetric and positive definite, with 1 on its diagonal.
    nu : float, optional
        The t copula's degrees of freedom, 2 or more. Leave it out for the Gaussian copula.
    names : sequence of str, optional
        The names of the variables. The default is a DataFrame's columns, or else "x0", "x1" and so
        on. If they are a DataFrame's columns in another order, the matrix is reordered to match.

    Attributes
    ----------
    correlation : DataFrame
        The correlation matrix, labelled by the names.
    nu : float or None
        The degrees of freedom, or None for the Gaussian copula.

    Raises
    ------
    ValueError
        If the matrix is not a valid correlation matrix, or its size does not match `names`.

    See Also
    --------
    Rival : Fit an elliptical or Archimedean copula.
    Vine : The methods that this class inherits.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. International
    Statistical Review 73, 111-129.

    Examples
    --------
    >>> import bayesvine as bv
    >>> copula = bv.EllipticalCopula([[1, 0.5424], [0.5424, 1]], nu=9.3448, names=["a", "b"])
    >>> pair = copula.pair("a", "b")
    >>> print(f"tau {pair.tau:.3f}, tail dependence {pair.tail_dependence['lower']:.3f}")
    tau 0.365, tail dependence 0.109
    """

    correlation: pd.DataFrame
    nu: float | None

    def __init__(
        self, correlation: ArrayLike, nu: float | None = None, names: Iterable[str] | None = None
    ) -> None:
        matrix = np.atleast_2d(np.asarray(correlation, dtype=float))
        d = len(matrix)
        names = checked_names(
            getattr(correlation, "columns", default_names(d)) if names is None else names
        )
        if isinstance(correlation, pd.DataFrame) and set(names) == set(correlation.columns):
            order = correlation.columns.get_indexer(names)
            matrix = matrix[np.ix_(order, order)] if d == len(order) else matrix
        if matrix.shape != (len(names),) * 2:
            raise ValueError(
                f"{len(names)} names need a square matrix of that size, not {matrix.shape}"
            )
        if not (
            np.allclose(matrix, matrix.T)
            and np.allclose(matrix.diagonal(), 1)
            and np.linalg.eigvalsh(matrix)[0] > 0
        ):
            raise ValueError(
                "correlation must be symmetric and positive definite, with 1 on its diagonal"
            )
        vine = as_vine(partials_of(matrix), np.array([] if nu is None else [nu]), d)
        family = vine.wiring.choices[0].label
        super().__init__(
            Structure.cvine(names), [PairCopula(family, params) for params in vine.params]
        )
        vars(self).update(correlation=pd.DataFrame(matrix, list(names), list(names)), nu=nu)

    def pair(self, first: str, second: str) -> PairCopula:
        """Return the unconditional copula of two of the variables.

        Parameters
        ----------
        first, second : str
            The names of two different variables.

        Returns
        -------
        PairCopula
            A Gaussian or Student copula, with the pair's entry of `correlation` and the same `nu`.
        """
        if first == second or not {first, second} <= set(self.names):
            raise ValueError(f"expected two of {list(self.names)}, not {first!r} and {second!r}")
        rho = self.correlation.loc[first, second]
        if self.nu is None:
            return PairCopula("gaussian", rho)
        return PairCopula("student", (rho, self.nu))

    @property
    def _at_parameters(self) -> VineAtParameters:
        return _EllipticalVine(*self._compiled)

    def __repr__(self) -> str:
        kind = "Gaussian copula" if self.nu is None else f"t copula, nu = {self.nu:.4g}"
        return f"{kind}\n{self.correlation.round(4)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{repr(self).splitlines()[0]}</b></p>{self.correlation.round(4).to_html()}"
