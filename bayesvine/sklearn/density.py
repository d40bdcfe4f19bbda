"""`VineDensity`: a vine copula as a scikit-learn density estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesvine.analysis.prediction.predictive import log_predictive, simulate
from bayesvine.arguments import count
from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.numerics import threads
from bayesvine.sklearn.fitting import cores_of, feature_names, fitted, seed_of, without_ties
from bayesvine.sklearn.kernel_margins import KernelMargin

_EDGE_MARGIN = 1e-15  # the cdf of an extreme value is kept this far from 0 and 1


class VineDensity(DensityMixin, BaseEstimator):
    """A scikit-learn density estimator, made of kernel margins and a Bayesian vine copula.

    Each column's density is estimated by kernels first, and is then taken as known. A vine copula
    is fitted to the columns on the uniform scale. The joint density is the product of the margins'
    densities and the copula's posterior predictive density.

    The distribution is continuous. So if a column has ties, each of its values is first jittered
    uniformly, over the smallest gap between its distinct values. For whole numbers, the density at
    a value is then roughly that value's probability.

    Parameters
    ----------
    families : sequence of str, optional
        The candidate families on every edge. The default is that of `bayesvine.fit`.
    structure : str or Selection, default "rvine"
        How the vine's structure is chosen, as in `bayesvine.fit`.
    truncation : int or "auto", optional
        The number of trees. By default the vine has all of them.
    method : {"sequential", "joint"}, default "sequential"
        How the vine is fitted. "sequential" is a fast approximation, tree by tree. "joint" samples
        the exact posterior, and is far slower.
    draws : int, default 40
        How many posterior draws the density averages over.
    random_state : int or numpy.random.RandomState, optional
        The seed of the jitter, the cross-validation of the kernels, and the posterior draws.
    n_jobs : int, optional
        The number of cores. The default is one, and -1 means all.

    Attributes
    ----------
    posterior_ : Posterior or None
        The vine's fit, on the uniform scale. It is None if there is only one column.
    n_features_in_ : int
        The number of columns that were fitted.
    feature_names_in_ : ndarray of str
        Their names, if they were given as a DataFrame with strings for names.

    Examples
    --------
    >>> import numpy as np
    >>> from bayesvine.sklearn import VineDensity
    >>> X = np.random.default_rng(0).normal(size=(200, 2)).cumsum(axis=1)
    >>> model = VineDensity(families=["gaussian"], draws=2, random_state=0).fit(X)
    >>> along, against = model.score_samples([[1, 1], [1, -1]])  # the columns rise together
    >>> bool(along > against)
    True
    >>> model.sample(3, random_state=1).shape
    (3, 2)
    """

    def __init__(
        self,
        *,
        families: Sequence[str] | None = None,
        structure: Any = "rvine",
        truncation: int | str | None = None,
        method: str = "sequential",
        draws: int = 40,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.families = families
        self.structure = structure
        self.truncation = truncation
        self.method = method
        self.draws = draws
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the margins, and draw from the vine's posterior.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
            Numbers, with at least 10 rows, no missing values and no constant column.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        VineDensity
            This estimator, fitted.
        """
        X = validate_data(self, X, dtype=float, ensure_min_samples=MIN_ROWS)
        self._names = feature_names(self)
        for name, column in zip(self._names, X.T, strict=True):
            if not np.ptp(column):
                raise ValueError(f"column {name!r} is constant, so it has no density; drop it")
        seed = seed_of(self.random_state)
        rng = np.random.default_rng(seed)
        X = np.column_stack([without_ties(column, rng) for column in X.T])
        self._margins = [KernelMargin.of(column, rng) for column in X.T]
        model = {
            "margins": "uniform",
            "structure": self.structure,
            "truncation": self.truncation,
            "families": DEFAULT_FAMILIES if self.families is None else self.families,
        }
        self.posterior_ = fitted(self, self._uniforms(X), seed, **model) if X.shape[1] > 1 else None
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log-density of each row.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
            The rows to score, with the columns that were fitted.

        Returns
        -------
        ndarray of shape (rows,)
            The natural log of the joint density, on the data's scale.
        """
        check_is_fitted(self, "posterior_")
        X = validate_data(self, X, reset=False, dtype=float)
        pairs = zip(self._margins, X.T, strict=True)
        of_margins = np.sum([margin.logpdf(column) for margin, column in pairs], axis=0)
        if self.posterior_ is None:
            return of_margins
        with threads.using(cores_of(self)):
            of_copula = log_predictive(self.posterior_, self._uniforms(X), draws=self.draws)
        return of_margins + of_copula.values

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-density of the rows.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
            The rows to score, with the columns that were fitted.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        float
            The mean of `score_samples`. Higher is better.
        """
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Return random rows from the fitted distribution.

        Parameters
        ----------
        n_samples : int, default 1
            The number of rows.
        random_state : int or numpy.random.RandomState, optional
            The seed. The default is the estimator's own `random_state`.

        Returns
        -------
        ndarray of shape (n_samples, features)
            The rows, in the data's units.
        """
        check_is_fitted(self, "posterior_")
        n = count(n_samples, "n_samples")
        seed = seed_of(self.random_state if random_state is None else random_state)
        if self.posterior_ is None:
            uniforms = np.random.default_rng(seed).random((1, n))
        else:
            with threads.using(cores_of(self)):
                uniforms = simulate(self.posterior_, n, draws=self.draws, seed=seed).to_numpy().T
        pairs = zip(self._margins, uniforms, strict=True)
        return np.column_stack([margin.quantiles(column) for margin, column in pairs])

    def _uniforms(self, X: np.ndarray) -> pd.DataFrame:
        """Return the rows on the uniform scale, by each margin's cdf."""
        columns = [margin.cdf(column) for margin, column in zip(self._margins, X.T, strict=True)]
        inside = np.clip(np.transpose(columns), _EDGE_MARGIN, 1 - _EDGE_MARGIN)
        return pd.DataFrame(inside, columns=self._names)
