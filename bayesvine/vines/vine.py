"""A vine copula with known parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesvine import limits
from bayesvine.arguments import Seed, count, on_scores, uniforms
from bayesvine.numerics.dominance import counts_below
from bayesvine.numerics.normal import to_scores, to_uniforms
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.pickling import PickledWithoutCaches
from bayesvine.vines import exchange
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.conditioning import conditional_sample, parse_given
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import VineWiring, floats

CDF_POINTS = 2**16


@dataclass(frozen=True, init=False, repr=False)
class Vine(PickledWithoutCaches):
    """A vine copula with known parameters.

    It puts a pair copula on each edge of a structure, and its density is the product of those pair
    copulas' densities. If the structure is a `Dag`, the copula is a pair-copula Bayesian network. A
    vine is immutable.

    The methods take points on the uniform scale. These are an array of shape (n, d), with its
    columns in the order of `names`, or a DataFrame, whose columns are matched by name. A single row
    will do too. The results are arrays.

    `vine["a,b"]` returns an edge's pair copula, whose first argument is the first name in the
    label.

    Parameters
    ----------
    structure : Structure or Dag
        The edges.
    pair_copulas : mapping or sequence of PairCopula
        A mapping has edge labels as its keys. The first name in a label is the copula's first
        argument, and an edge that is left out has the independence copula. A sequence follows the
        order of `structure.edges`, and may be flat or hold a list for each tree. Its copulas take
        their arguments in the order of each edge's `conditioned`.

    Attributes
    ----------
    structure : Structure or Dag
        The edges.
    pair_copulas : tuple of PairCopula
        One for each of `structure.edges`, with arguments in the order of the edge's `conditioned`.

    See Also
    --------
    Posterior.vine : The vine of one posterior draw.

    Examples
    --------
    >>> import bayesvine as bv
    >>> structure = bv.Structure.dvine(["a", "b", "c"])
    >>> copulas = {"a,b": bv.PairCopula("gumbel", 2), "b,c": bv.PairCopula("clayton", 3)}
    >>> vine = bv.Vine(structure, copulas)
    >>> vine["a,b"].tau
    0.5
    >>> u = vine.sample(1000, seed=1)
    >>> u.shape
    (1000, 3)
    >>> bool(vine.logpdf(u).mean() > 0)
    True

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.

    Bedford, T. and Cooke, R. M. (2002). Vines - a new graphical model for dependent random
    variables. Annals of Statistics 30, 1031-1068.

    Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
    regular vine copulae and application to financial returns. Computational Statistics and Data
    Analysis 59, 52-69.
    """

    structure: Structure
    pair_copulas: tuple[PairCopula, ...]

    def __init__(
        self, structure: Structure, pair_copulas: Mapping[str, PairCopula] | Iterable[Any]
    ) -> None:
        given = list(pair_copulas.values() if isinstance(pair_copulas, Mapping) else pair_copulas)
        copulas = [
            c for item in given for c in (item if isinstance(item, list | tuple) else [item])
        ]
        for copula in copulas:
            if not isinstance(copula, PairCopula):
                raise TypeError(f"each edge takes a PairCopula, not {copula!r}")
        if isinstance(pair_copulas, Mapping):
            copulas = [PairCopula("independence")] * len(structure.edges)
            places = [structure._locate(label) for label in pair_copulas]
            for (e, flipped), copula in zip(places, pair_copulas.values(), strict=True):
                if (e, not flipped) in places or places.count((e, flipped)) > 1:
                    raise ValueError(f"the edge {structure.edges[e]!r} is given twice")
                copulas[e] = copula.transposed() if flipped else copula
        if len(copulas) != len(structure.edges):
            raise ValueError(
                f"the structure has {len(structure.edges)} edges, but {len(copulas)} pair "
                "copulas were given; truncate the structure, or give a mapping by edge"
            )
        object.__setattr__(self, "structure", structure)
        object.__setattr__(self, "pair_copulas", tuple(copulas))

    @classmethod
    def from_pyvinecopulib(cls, vine: Any, names: Sequence[str] | None = None) -> Vine:
        """Convert a vine of the pyvinecopulib package.

        Parameters
        ----------
        vine : pyvinecopulib.Vinecop
            A vine with continuous variables and parametric pair copulas.
        names : sequence of str, optional
            The variables' names. The default is "x0", "x1", and so on.

        Returns
        -------
        Vine
            The same copula.

        Raises
        ------
        ValueError
            If the vine has a discrete variable or a nonparametric ("tll") pair copula.
        """
        return Vine(*exchange.from_pyvinecopulib(vine, names))

    def to_pyvinecopulib(self) -> Any:
        """Convert the vine for use with the pyvinecopulib package.

        Returns
        -------
        pyvinecopulib.Vinecop
            The same copula.

        Raises
        ------
        ValueError
            If the structure is a `Dag`, if pyvinecopulib lacks one of the families, or if a
            parameter is outside that package's narrower bounds.
        ImportError
            If pyvinecopulib is not installed.
        """
        return exchange.to_pyvinecopulib(self.structure, self.pair_copulas)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names, in the order of the columns of `u`."""
        return self.structure.names

    def __getitem__(self, label: str) -> PairCopula:
        """Return an edge's pair copula, whose first argument is the first name in `label`."""
        e, flipped = self.structure._locate(label)
        return self.pair_copulas[e].transposed() if flipped else self.pair_copulas[e]

    def truncate(self, trees: int) -> Vine:
        """Return the vine with independence copulas after its first trees.

        Parameters
        ----------
        trees : int
            The number of trees to keep, at least 1.

        Returns
        -------
        Vine
            The truncated vine.
        """
        structure = self.structure.truncate(trees)
        return Vine(structure, self.pair_copulas[: len(structure.edges)])

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """Return the logarithm of the copula's density.

        Parameters
        ----------
        u : array_like or DataFrame of shape (n, d)
            Points on the uniform scale.

        Returns
        -------
        ndarray of shape (n,)
            The log-density of each row. It is NaN for a row with a missing value.
        """
        return on_scores(self._at_parameters.log_density, self._uniforms(u))

    def loglik_and_grad(self, u: ArrayLike) -> tuple[float, np.ndarray]:
        """Return the log-likelihood of a sample, and its gradient in the parameters.

        Parameters
        ----------
        u : array_like or DataFrame of shape (n, d)
            The sample, on the uniform scale.

        Returns
        -------
        loglik : float
            The sum of the rows' log-densities.
        gradient : ndarray
            The derivatives of that sum, as one vector. It follows the order of `pair_copulas`, and
            within each copula the order of its `params`.

        Raises
        ------
        ValueError
            If `u` has a missing value.
        """
        wiring, family_indices, params = self._compiled
        values = self._uniforms(u)
        if np.isnan(values).any():
            raise ValueError(
                f"row {np.isnan(values).any(axis=1).argmax()} of u has a missing value"
            )
        result = wiring.evaluate(family_indices, params, to_scores(values.T), gradient=True)
        return result.loglik, result.by_param[~np.isnan(params)]

    def cdf(self, u: ArrayLike, *, points: int = CDF_POINTS, seed: Seed = 0) -> np.ndarray:
        """Estimate the distribution function, `P(U <= u)`, by quasi-Monte Carlo simulation.

        Parameters
        ----------
        u : array_like or DataFrame of shape (n, d)
            Points on the uniform scale.
        points : int, default 65536
            The number of Sobol points that are simulated. With the default, the error is about
            0.001.
        seed : int, numpy.random.Generator or None, default 0
            Seeds the randomisation of the Sobol points.

        Returns
        -------
        ndarray of shape (n,)
            For each row of `u`, the share of the simulated points that are below it in every
            variable.
        """
        return simulated_cdf(self._at_parameters.scores, self._uniforms(u), points, seed)

    def rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """Apply the Rosenblatt transform, which turns rows of this vine into independent uniforms.

        Each variable is replaced by its conditional distribution function, given the variables in
        later columns of the structure matrix's anti-diagonal. In a `Dag`, it is given its parents.

        Parameters
        ----------
        u : array_like or DataFrame of shape (n, d)
            Points on the uniform scale.

        Returns
        -------
        ndarray of shape (n, d)
            The transformed rows, with columns in the order of `names`.

        References
        ----------
        Rosenblatt, M. (1952). Remarks on a multivariate transformation. Annals of Mathematical
        Statistics 23, 470-472.
        """
        return special.ndtr(on_scores(self._at_parameters.rosenblatt, self._uniforms(u)).T)

    def inverse_rosenblatt(self, w: ArrayLike) -> np.ndarray:
        """Turn independent uniforms into rows that follow this vine. This inverts `rosenblatt`.

        Parameters
        ----------
        w : array_like or DataFrame of shape (n, d)
            Independent uniforms, or quasi-random points.

        Returns
        -------
        ndarray of shape (n, d)
            Rows on the uniform scale, with columns in the order of `names`.
        """
        return special.ndtr(on_scores(self._at_parameters.scores, self._uniforms(w)).T)

    def sample(
        self, n: int, given: Mapping[str, Any] | None = None, *, seed: Seed = None
    ) -> np.ndarray:
        """Draw a random sample from the vine, optionally given some of its variables.

        A conditional sample is exact if the structure allows the given variables to be drawn first,
        and at most one of them is an interval. Otherwise it is resampled from weighted rows, which
        is an approximation.

        Parameters
        ----------
        n : int
            The number of rows.
        given : mapping, optional
            Maps a variable's name to a value or to an interval `(low, high)`, on the uniform scale.
            None leaves an end of an interval open.
        seed : int or numpy.random.Generator, optional
            Makes the sample reproducible.

        Returns
        -------
        ndarray of shape (n, d)
            Rows on the uniform scale, with columns in the order of `names`. A conditional sample
            has the attribute `effective_sample_size`, which says how many independent rows it is
            worth.

        Warns
        -----
        UserWarning
            If the effective sample size is below `n / 2`.

        Examples
        --------
        >>> import bayesvine as bv
        >>> vine = bv.Vine(bv.Structure.dvine(["a", "b"]), [bv.PairCopula("clayton", 3)])
        >>> rows = vine.sample(1000, given={"a": (None, 0.05)}, seed=1)
        >>> bool(rows[:, 1].mean() < 0.1)  # b is low when a is
        True
        >>> rows.effective_sample_size
        1000
        """
        rng = np.random.default_rng(seed)
        n = count(n, "n", 0)
        limits.check_simulation(n, len(self.names))
        bounds = {} if given is None else parse_given(given, self.names, unit=True)
        if bounds and n:
            return conditional_sample(self._at_parameters, bounds, n, rng)
        return to_uniforms(self._at_parameters.scores(rng.standard_normal((len(self.names), n))).T)

    def _uniforms(self, u: ArrayLike) -> np.ndarray:
        return uniforms(u, len(self.names), self.names)

    @property
    def _at_parameters(self) -> VineAtParameters:
        return VineAtParameters(*self._compiled)

    @cached_property
    def _compiled(self) -> tuple[VineWiring, np.ndarray, np.ndarray]:
        """The vine as the kernels take it: its wiring, family indices and padded parameters."""
        choices = tuple(dict.fromkeys(copula._choice for copula in self.pair_copulas))
        wiring = VineWiring.as_matrix(self.structure, choices)
        family_indices = np.array(
            [choices.index(copula._choice) for copula in self.pair_copulas], np.int64
        )
        params = np.full((len(family_indices), wiring.width), np.nan)
        for row, copula in zip(params, self.pair_copulas, strict=True):
            row[: len(copula.params)] = copula.params
        return wiring, family_indices, params

    def _table(self) -> pd.DataFrame:
        rows = {}
        for edge in self.structure.edges:
            copula = self[edge]
            params = ", ".join(f"{p:.4g}" for p in copula.params)
            rows[str(edge)] = (edge.tree, copula.label, params, round(copula.tau, 3))
        table = pd.DataFrame.from_dict(rows, "index", columns=["tree", "family", "params", "tau"])
        return table.rename_axis("edge")

    def __repr__(self) -> str:
        return f"Vine on {len(self.names)} variables\n{self._table()}"

    def _repr_html_(self) -> str:
        return f"<p><b>Vine</b> on {len(self.names)} variables</p>" + self._table().to_html(
            max_rows=60
        )


def simulated_cdf(
    transform: Callable[[np.ndarray], np.ndarray], u: np.ndarray, points: int, seed: Seed
) -> np.ndarray:
    """Estimate a copula's distribution function at each row of `u`, from Sobol points.

    `transform` turns independent normal scores into scores that follow the copula.
    """
    noise = sobol_scores(u.shape[1], count(points, "points"), np.random.default_rng(seed))
    sample = floats(transform(noise))
    return on_scores(lambda scores: counts_below(sample, floats(scores)) / sample.shape[1], u)
