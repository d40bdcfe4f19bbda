"""`VineRegressor`: vine regression as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesvine.analysis.prediction.regression import checked_quantiles, predict
from bayesvine.arguments import count
from bayesvine.data.categories import Categories
from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.data.requirements import PERFECT_RANK_CORRELATION
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.numerics import threads
from bayesvine.selection.regression import Regression
from bayesvine.sklearn.fitting import cores_of, feature_names, fitted, seed_of, without_ties
from bayesvine.sklearn.index import RegressionIndex

_MOST_CANDIDATES = 20  # the vine selects among this many of the most important features
_FEW_LEVELS = 12  # a target with no more distinct values than this is discrete
_LARGEST_TIE = 0.25  # so is a target with more than this share of its rows at one value
_LEAST_NOISE = 0.005  # the first jitter of a predictor that copies the target, relative to its sd


class VineRegressor(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor that predicts means and quantiles with a Bayesian vine copula.

    It selects predictors one at a time, and fits a C-vine to them and the target. It does so by
    calling `bayesvine.fit` with a `Regression` structure, with the columns' ranks taken as known.
    Predictions come from the posterior predictive distribution of the target, given the features.
    It does not extrapolate: a feature beyond the range of the training rows is moved to the end of
    that range. If no training target is negative, no prediction is.

    The target is taken as discrete if it has at most 12 distinct values, or if over a quarter of
    its rows share one value. Otherwise it is taken as continuous, and any ties are broken by
    jitter, so that a prediction interval holds its nominal share of the rows.

    Features may have missing values. In a pandas DataFrame they may also be booleans, text or
    categories. Categories with no order enter only through the regression index. A level that the
    training rows do not have is treated as missing. New rows may be an array of the same labels.

    Parameters
    ----------
    families : sequence of str, optional
        The candidate families on every edge. The default is that of `bayesvine.fit`, and "spline".
    regression_index : bool, default True
        Whether to offer the vine one more predictor, the regression index. That is the fitted value
        of a ridge regression of the target's normal score on smooth functions of all the features.
        It helps most if many features matter, or if some are discrete.
    max_predictors : int, default 8
        The largest number of predictors that the vine selects.
    method : {"sequential", "joint"}, default "sequential"
        How the vine is fitted. "sequential" is a fast approximation, tree by tree. "joint" samples
        the exact posterior, and is far slower.
    draws : int, default 40
        How many posterior draws a prediction averages over.
    random_state : int or numpy.random.RandomState, optional
        The seed of the jitter, the regression index and the posterior draws.
    n_jobs : int, optional
        The number of cores. The default is one, and -1 means all.

    Attributes
    ----------
    posterior_ : Posterior
        The fit. In it the target is named "target", and the index "regression index".
    predictors_ : tuple of str
        The vine's predictors, in the order of their selection. The columns of an array are named
        "x0", "x1" and so on.
    n_features_in_ : int
        The number of features that were fitted.
    feature_names_in_ : ndarray of str
        Their names, if they were given as a DataFrame with strings for names.

    Examples
    --------
    The true means of the two new rows are 0 and 4.

    >>> import numpy as np
    >>> from bayesvine.sklearn import VineRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2))
    >>> y = X[:, 0] ** 2 + rng.normal(size=200)
    >>> model = VineRegressor(families=["gaussian"], draws=2, random_state=0).fit(X, y)
    >>> low, high = model.predict([[0, 0], [2, 0]])
    >>> bool(low < 1 and high > 2)
    True
    >>> model.predict_quantiles(X[:5], [0.1, 0.5, 0.9]).shape
    (5, 3)

    References
    ----------
    Kraus, D. and Czado, C. (2017). D-vine copula based quantile regression. Computational
    Statistics and Data Analysis 110, 1-18.

    Tepegjozova, M., Zhou, J., Claeskens, G. and Czado, C. (2022). Nonparametric C- and
    D-vine-based quantile regression. Dependence Modeling 10, 1-21.
    """

    def __init__(
        self,
        *,
        families: Sequence[str] | None = None,
        regression_index: bool = True,
        max_predictors: int = 8,
        method: str = "sequential",
        draws: int = 40,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.families = families
        self.regression_index = regression_index
        self.max_predictors = max_predictors
        self.method = method
        self.draws = draws
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """Select the predictors, and draw from the vine's posterior.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
            The features, with at least 10 rows. They may have missing values.
        y : array of shape (rows,)
            The target. It must be numeric and not constant, but it may be tied or discrete.

        Returns
        -------
        VineRegressor
            This estimator, fitted.
        """
        self._categories = _categories_of(X)
        checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": MIN_ROWS}
        X, y = validate_data(self, self._coded(X), y, dtype=float, y_numeric=True, **checks)
        y = y.astype(float)
        if not np.ptp(y):
            raise ValueError(f"y is constant ({y[0]:g} in all rows), so there is nothing to fit")
        self._lower_bound = 0.0 if y.min() >= 0 else -np.inf
        seed = seed_of(self.random_state)
        self._names = feature_names(self)
        self._target_name = _unused_name("target", self._names)
        self._index_name = _unused_name("regression index", self._names)

        with threads.using(cores_of(self)):
            table = self._training_table(X, y, np.random.default_rng(seed))
        self.posterior_ = fitted(
            self,
            table,
            seed,
            margins=dict.fromkeys(table.columns, "pseudo") | {self._target_name: "ranks"},
            two_stage=True,
            structure=Regression(self._target_name, kind="cvine"),
            families=(*DEFAULT_FAMILIES, "spline") if self.families is None else self.families,
            truncation=count(self.max_predictors, "max_predictors"),
            missing="impute",
        )
        structure: Any = self.posterior_.structure
        self.predictors_ = structure.parents[self._target_name]
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the mean of the target for each row.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
            The new rows, with the features that were fitted.

        Returns
        -------
        ndarray of shape (rows,)
            The means of the posterior predictive distribution.
        """
        return self._predicted(X, None)

    def predict_quantiles(self, X: Any, quantiles: float | Sequence[float]) -> np.ndarray:
        """Return quantiles of the target for each row.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
            The new rows, with the features that were fitted.
        quantiles : float or sequence of float
            The probabilities of the quantiles, such as `[0.1, 0.5, 0.9]`.

        Returns
        -------
        ndarray of shape (rows, quantiles)
            The quantiles of the posterior predictive distribution. They never cross.
        """
        return self._predicted(X, checked_quantiles(quantiles))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training_table(
        self, X: np.ndarray, y: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Fit the regression index, and return a table of the target and the candidate predictors.

        A feature that has the same ranks as an earlier column is left out. If that column is the
        target, and there is no index to stand in for the feature, it is jittered and kept instead.
        """
        unordered = [j for j, categories in self._categories.items() if not categories.has_order]
        if unordered and not self.regression_index:
            raise ValueError(
                f"the feature {self._names[unordered[0]]!r} has categories with no order, which "
                "need regression_index=True; or give them an order"
            )
        self._index = RegressionIndex.of(X, y, unordered, rng)
        best_first = np.argsort(-self._index.importances, kind="stable")
        columns = {self._names[j]: X[:, j] for j in best_first if j not in unordered}
        features = pd.DataFrame(columns)
        features = features.loc[:, features.count() >= MIN_ROWS]
        features = features.loc[:, features.nunique() > 1].iloc[:, :_MOST_CANDIDATES]
        table = pd.DataFrame({self._target_name: y if _is_discrete(y) else without_ties(y, rng)})
        if self.regression_index and self._index.helps:
            table[self._index_name] = _jittered_if_copy(self._index.in_sample, table, rng)
        for name, column in features.items():
            if not _is_copy(column, table):
                table[name] = column
            elif self._index_name not in table and _is_copy(column, table.iloc[:, :1]):
                table[name] = _jittered_if_copy(column.to_numpy(), table, rng)
        if table.shape[1] == 1:
            # A vine needs a predictor. Given pure noise, it predicts the target's own distribution.
            table[self._index_name] = rng.standard_normal(len(y))
        return table

    def _predicted(self, X: Any, quantiles: Any) -> np.ndarray:
        """Return the predictive quantiles at these probabilities, or the means if they are None."""
        check_is_fitted(self, "posterior_")
        X = validate_data(
            self, self._coded(X), reset=False, dtype=float, ensure_all_finite="allow-nan"
        )
        rows = pd.DataFrame(X, columns=self._names)
        rows[self._index_name] = self._index.at(X)
        sample = self.posterior_.contents.data[list(self.predictors_)]
        rows = rows[sample.columns].clip(sample.min(), sample.max(), axis=1)
        with threads.using(cores_of(self)):
            found = predict(
                self.posterior_,
                rows,
                self._target_name,
                quantiles,
                predictive=True,
                draws=self.draws,
            )
        return np.maximum(found.values, self._lower_bound)

    def _coded(self, X: Any) -> Any:
        """Return `X` with numeric codes in place of any categorical labels."""
        if not self._categories or sparse.issparse(X):
            return X
        if not isinstance(X, pd.DataFrame):
            rows = np.asarray(X, dtype=object)
            return self._coded_array(rows) if rows.ndim == 2 else X
        X = X.copy()
        for j, categories in self._categories.items():
            if j < X.shape[1]:  # `validate_data` will refuse a table with too few columns
                X.isetitem(j, _codes(X.iloc[:, j], categories))
        return X

    def _coded_array(self, rows: np.ndarray) -> np.ndarray:
        """Return an array with its labels coded as a table's are.

        If the levels are not numbers, a column of numbers is taken to hold their codes already.
        """
        rows = rows.copy()
        for j, categories in self._categories.items():
            if j < rows.shape[1]:
                column = pd.Series(rows[:, j]).infer_objects()
                if categories.are_numbers or column.dtype.kind not in "fiu":
                    rows[:, j] = _codes(column, categories)
        return np.where(pd.isna(rows), np.nan, rows)


def _codes(column: pd.Series, categories: Categories) -> np.ndarray:
    """Return the code of each label, with NaN for a level that the training rows do not have."""
    labels = column.astype(object)
    is_known = labels.isin(categories.levels) | labels.isin(list(map(str, categories.levels)))
    return categories.codes(labels.where(is_known))


def _categories_of(X: Any) -> dict[int, Categories]:
    """Return the categories of each column that has them, by the column's position."""
    columns = X.items() if isinstance(X, pd.DataFrame) else ()
    found = {j: Categories.of(column) for j, (_, column) in enumerate(columns)}
    return {j: categories for j, categories in found.items() if categories is not None}


def _is_discrete(y: np.ndarray) -> bool:
    """Return whether the ties are too heavy for the target to be taken as continuous."""
    counts = np.unique(y, return_counts=True)[1]
    return len(counts) <= _FEW_LEVELS or int(counts.max()) > _LARGEST_TIE * len(y)


def _unused_name(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _is_copy(column: pd.Series, table: pd.DataFrame) -> bool:
    """Return whether a column has (nearly) the same or the reversed ranks as one in the table.

    Such a pair is perfectly dependent, so it has no copula density.
    """
    ranks = pd.concat([table, column], axis=1).dropna().rank()
    ranks = ranks if len(ranks) >= MIN_ROWS else ranks[:0]
    return bool((ranks.corr().iloc[-1, :-1].abs() > PERFECT_RANK_CORRELATION).any())


def _jittered_if_copy(values: np.ndarray, table: pd.DataFrame, rng: np.random.Generator) -> Any:
    """Return a predictor with just enough noise added that it is not a copy of the target."""
    noise = _LEAST_NOISE * np.nanstd(values) * rng.standard_normal(len(values))
    while _is_copy(pd.Series(values), table):
        values = values + noise
        noise = 1.5 * rng.permutation(noise)
    return values
