"""The weights that `estimate` gives to the rows of a table in the copula alone."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.data.series import as_series


def copula_weights(weights: Any, labels: pd.Index, kept: np.ndarray) -> np.ndarray:
    """Return the checked weights of the kept rows, scaled so that the positive ones average 1.

    `labels` are those of all the user's rows, and `kept` has the positions of the fitted ones.
    """
    if weights is None:
        return np.ones(len(kept))
    weights = as_series(weights, gaps=True) if isinstance(weights, pd.Series) else weights
    if isinstance(weights, pd.Series) and not weights.index.equals(labels):
        if not (weights.index.is_unique and labels.isin(weights.index).all()):
            raise ValueError("a Series of weights must have the rows' labels; or give an array")
        weights = weights.loc[labels]
    values = np.asarray(weights, dtype=float)
    if values.shape != (len(labels),) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"weights must be {len(labels):,} finite numbers, 0 or more: one for each row"
        )
    values = values[kept]
    if (positive := np.count_nonzero(values)) < MIN_ROWS:
        raise ValueError(f"only {positive} rows have any weight; {MIN_ROWS} are needed")
    return values / values[values > 0].mean()
