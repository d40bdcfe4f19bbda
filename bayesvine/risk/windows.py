"""One window of a backtest: each model is fitted to it, and forecasts the days that follow."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.correction import scope
from bayesvine.methods.vine_model import VineModel, plug_in
from bayesvine.results.posterior import Posterior
from bayesvine.risk import forecasters

_SIMPLE_MODELS = {
    "dcc_garch": forecasters.dcc,
    "historical": forecasters.historical,
    "portfolio_garch": forecasters.portfolio_garch,
}
MODELS = ("bayesian_vine", "plug_in_vine", *_SIMPLE_MODELS)


def forecast_window(
    rows: pd.DataFrame,
    window: int,
    start: int,
    vine: Mapping[str, Any],
    weights: np.ndarray,
    levels: np.ndarray,
    models: Sequence[str],
    method: str,
    seed: int,
) -> dict[str, Any]:
    """Fit each model to the first `window` rows, and forecast each of the remaining rows.

    The result can be written as JSON. Its "figures" go by day, measure (the VaR and then the ES),
    model and level. `start` is the first forecast's position in the whole table, which gives each
    window its own random numbers.
    """
    past = rows.to_numpy()[:window]
    future = rows.to_numpy()[window:]
    figures = []
    approximations: tuple[str, ...] = ()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for model in models:
            if model in _SIMPLE_MODELS:
                d = len(weights)  # any covariates follow the assets' columns
                figures.append(_SIMPLE_MODELS[model](past[:, :d], future[:, :d], weights, levels))
                continue
            rng = np.random.default_rng([seed, start, MODELS.index(model)])
            post = fitted_vine(model, rows.iloc[:window], vine, method, rng)
            figures.append(forecasters.vine(post, future, weights, levels, rng))
            if model == "bayesian_vine":
                note = scope.for_sum(post.contents, weights).note
                approximations = (*post.approximations, *filter(None, [note]))
    return {
        "figures": np.stack(figures, axis=2).tolist(),
        "approximations": approximations,
        "warnings": {
            w.category.__name__: str(w.message)
            for w in caught
            if issubclass(w.category, UserWarning)
        },
    }


def fitted_vine(
    model: str, rows: pd.DataFrame, vine: Mapping[str, Any], method: str, rng: np.random.Generator
) -> Posterior:
    """Fit the model "bayesian_vine" or "plug_in_vine" to one window, with the options in `vine`."""
    vine = {"serial": False, **vine}  # the outcomes test the forecasts, whatever the rows are
    if model == "plug_in_vine":
        options: dict[str, Any] = {**vine, "two_stage": True, "feedback": None}
        return plug_in(VineModel(rows, **options))
    sampling: dict[str, Any] = (
        {"chains": 1, "draws": forecasters.DRAWS} if method == "sequential" else {}
    )
    return VineModel(rows, **vine).fit(method=method, seed=rng, progressbar=False, **sampling)
