"""Which of some fits to the same data is best."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.classical.likelihood_ratios import clarke, vuong
from bayesvine.data.messages import warn
from bayesvine.results.arviz_versions import leave_one_out
from bayesvine.results.estimate import Estimate
from bayesvine.results.fitted import Fitted
from bayesvine.results.pointwise import with_log_likelihood
from bayesvine.results.posterior import Posterior

_FILTERS = (
    "Under filters, a row that is left out still moves the next days' volatility, so this scores "
    "one-day forecasts with parameters from the whole sample. It is not a test on future days."
)
_RANKS = (
    "Under ranks, this scores the copula alone, at the ranks' expected scores. A row that is left "
    "out still counts in the others' ranks, so it is an approximation."
)


def compare(models: Mapping[str, Posterior] | Mapping[str, Estimate]) -> pd.DataFrame:
    """Rank posteriors by PSIS-LOO, or point estimates by BIC, best first.

    Parameters
    ----------
    models : mapping
        By name, two or more posteriors or two or more estimates. They must be on the same data,
        with likelihoods on the same scale.

    Returns
    -------
    DataFrame
        For posteriors: `elpd_loo` with its `se` and `p_loo`; `elpd_diff` from the best, with its
        `dse`; the stacking `weight`; and how many rows are `unreliable` (Pareto k above
        1 - 1 / log10(draws), or 0.7 if that is less, as in ArviZ). Under
        filters, lags, dynamics or ranks, a last column says what LOO then means.
        For estimates: `loglik`, `parameters`, `aic` and `bic`, and against the best, Vuong's z
        and the share of rows that Clarke's test gives to this model, with their p-values. Estimates
        of one series get no tests.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise TypeError("compare takes a mapping of two or more fits by name")
    estimates = {name: m for name, m in models.items() if isinstance(m, Estimate)}
    posteriors = {
        name: m
        for name, m in models.items()
        if isinstance(m, Posterior) and m.method != "bootstrap"
    }
    if len(models) not in (len(estimates), len(posteriors)):
        raise TypeError(
            "compare takes either all posteriors or all point estimates, and no bootstrap"
        )
    (name, first), *others = models.items()
    for other, model in others:
        _check_alike(first, model, f"{name!r} and {other!r}")
    return (_by_criteria(estimates) if estimates else _by_loo(posteriors)).rename_axis("model")


def _check_alike(one: Fitted, other: Fitted, which: str) -> None:
    ours, theirs = (fit.groups["observed_data"]["data"].sortby("variable") for fit in (one, other))
    if not (
        ours["variable"].equals(theirs["variable"]) and np.array_equal(ours, theirs, equal_nan=True)
    ):
        raise ValueError(f"{which} are not fitted to the same rows, columns and units")
    scales = [
        {name: m.likelihood_scale for name, m in zip(fit.variables, fit.margins, strict=True)}
        for fit in (one, other)
    ]
    for name in scales[0]:
        if scales[0][name] != scales[1][name]:
            raise ValueError(
                f"the likelihoods of {which} are not on the same scale: for {name!r}, one is on "
                f"{scales[0][name]}, and the other on {scales[1][name]}"
            )
    weighted = [fit.row_weights for fit in (one, other) if isinstance(fit, Estimate)]
    if weighted and not np.allclose(weighted[0], weighted[1]):
        raise ValueError(f"{which} give the rows different weights")


def _by_loo(models: Mapping[str, Posterior]) -> pd.DataFrame:
    scored = {
        k: (p if "log_likelihood" in p.groups else with_log_likelihood(p))
        for k, p in models.items()
    }
    rows, shapes, fitted, weights = leave_one_out(
        {k: post.groups["log_likelihood"] for k, post in scored.items()}
    )
    draws = pd.Series({name: np.prod(post.shape) for name, post in models.items()})
    reliable = np.minimum(1 - 1 / np.log10(draws), 0.7)
    gaps, root = rows.sub(rows[rows.sum().idxmax()], axis=0), len(rows) ** 0.5
    table = pd.DataFrame(
        {
            "elpd_loo": rows.sum(),
            "se": rows.std(ddof=0) * root,
            "p_loo": fitted,
            "elpd_diff": gaps.sum(),
            "dse": gaps.std(ddof=0) * root,
            "weight": weights,
            "unreliable": (shapes > reliable).sum(),
        }
    ).sort_values("elpd_loo", ascending=False)
    if table["unreliable"].any():
        warn(
            f"LOO is unreliable for up to {table['unreliable'].max()} rows: each sways a fit",
            UserWarning,
        )
    notes = {name: _meaning(post) for name, post in models.items()}
    return table.assign(note=pd.Series(notes)) if any(notes.values()) else table


def _meaning(post: Posterior) -> str:
    notes = [
        _FILTERS * any(margin.has_filter for margin in post.margins),
        post.dependence.leave_one_out_note,
        _RANKS * any(margin.is_ranked for margin in post.margins),
    ]
    return " ".join(filter(None, notes))


def _by_criteria(models: Mapping[str, Estimate]) -> pd.DataFrame:
    ranked = sorted(models, key=lambda name: models[name].bic)
    best = models[ranked[0]]
    rows = {}
    for name in ranked:
        model = models[name]
        rows[name] = {
            "loglik": model.loglik,
            "parameters": len(model.params),
            "aic": model.aic,
            "bic": model.bic,
        }
        if name != ranked[0] and not model.lags:  # the tests take rows as independent
            gaps = model.row_log_densities - best.row_log_densities
            extra = len(model.params) - len(best.params)
            z = vuong(gaps, extra, model.row_weights)
            share, p = clarke(gaps[model.row_weights > 0], extra)
            rows[name] |= {
                "vuong": z,
                "p_vuong": 2 * special.ndtr(-abs(z)),
                "clarke": share,
                "p_clarke": p,
            }
    return pd.DataFrame.from_dict(rows, "index")
