"""What the two estimators share: reading their settings, breaking ties, and calling `fit`."""

import warnings
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from bayesvine.arguments import count
from bayesvine.messages import DataWarning
from bayesvine.methods.fitting import fit
from bayesvine.results.posterior import Posterior
from bayesvine.vines.structure import default_names

_CHAINS = 4


def seed_of(random_state: Any) -> int:
    """Return an integer seed, from a `random_state` in scikit-learn's sense."""
    return int(check_random_state(random_state).randint(2**31 - 1))


def feature_names(estimator: Any) -> list[str]:
    """Return the names of an estimator's features. Those of an array are "x0", "x1" and so on."""
    names = getattr(estimator, "feature_names_in_", default_names(estimator.n_features_in_))
    return list(map(str, names))


def cores_of(estimator: Any) -> int:
    return joblib.effective_n_jobs(estimator.n_jobs)


def without_ties(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the values, jittered over the smallest gap between them if any of them are tied."""
    levels = np.unique(values)
    if len(levels) == len(values):
        return values
    return values + np.diff(levels).min() * rng.uniform(-0.5, 0.5, len(values))


def fitted(estimator: Any, table: pd.DataFrame, seed: int, **model: Any) -> Posterior:
    """Call `fit` with the estimator's `method`, `draws` and `n_jobs`, and the options in `model`.

    Warnings about the data are not shown, since they would describe the transformed table and not
    the user's own. The posterior still lists them. There is no correction for model error: an
    estimator gives no credible intervals, and its samples must follow the density that it scores.
    """
    draws = count(estimator.draws, "draws")
    is_joint = estimator.method == "joint"
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return fit(
            table,
            **model,
            model_error=False,
            serial=False,
            method=estimator.method,
            draws=None if is_joint else draws,
            chains=_CHAINS if is_joint else 1,
            cores=cores_of(estimator),
            seed=seed,
            progressbar=False,
        )
