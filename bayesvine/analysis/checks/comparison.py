"""`compare`: a ranking of several fits to the same data."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.analysis.checks.stages import first_stage, staged_rows
from bayesvine.classical.likelihood_ratios import clarke, information_criteria, vuong
from bayesvine.design.sample_design import SampleDesign
from bayesvine.messages import warn
from bayesvine.results.arviz_versions import leave_one_out
from bayesvine.results.contents import FitContents
from bayesvine.results.estimate import Estimate
from bayesvine.results.estimate_contents import EstimateContents
from bayesvine.results.pointwise import with_log_likelihood
from bayesvine.results.posterior import Posterior

_FILTERS = (
    "Under filters, a row that is left out still affects the next days' volatility. So LOO scores "
    "one-day forecasts with parameters from the whole sample, and is not a test on future days."
)
_STAGES = (
    "This is a {} fit, whose margins are learnt first. Each row is left out of both the margins' "
    "stage and the copula's, to first order."
)
_DESIGN = (
    "The posterior has the spread of the sample's design, so LOO estimates the score on a separate "
    "sample, to first order, and p_loo is the number of parameters times their design effect."
)
_RANKS = (
    "Under ranks, LOO scores the copula alone, at the ranks' expected normal scores. It is "
    "approximate, since a row that is left out still affects the other rows' ranks."
)


def compare(models: Mapping[str, Posterior] | Mapping[str, Estimate]) -> pd.DataFrame:
    """Rank several fits to the same data, best first.

    Posteriors are ranked by their expected log predictive density (elpd), which ArviZ estimates by
    leave-one-out cross-validation with Pareto-smoothed importance sampling (PSIS-LOO). In a cut or
    a two-stage fit, each row is left out of the margins' stage as well as the copula's. Point
    estimates are ranked by BIC, and each is tested against the best.

    With sampling weights, the rows' scores are weighted. With those, clusters or serial dependence,
    the standard errors and the tests follow the design.

    Parameters
    ----------
    models : mapping of str to Posterior, or of str to Estimate
        Two or more fits, by name. They must be fitted to the same data, with likelihoods on the
        same scale. So a fit with rank margins cannot be compared with one that has parametric
        margins.

    Returns
    -------
    DataFrame
        One row for each model. For posteriors, the columns are:

        - `elpd_loo` and `se`: the elpd and its standard error. Higher is better.
        - `p_loo`: the effective number of parameters.
        - `elpd_diff` and `dse`: the difference from the best model, and its standard error.
        - `weight`: the model's stacking weight.
        - `unreliable`: the number of rows whose Pareto k is above ArviZ's limit, which is `min(1 -
          1 / log10(draws), 0.7)`, or that sway a first-stage margin too much.
        - `note`: what LOO means, if a model has filters, lags, dynamics, rank margins or stages.

        For estimates, the columns are:

        - `loglik`, `parameters`, `aic` and `bic`.
        - `vuong` and `p_vuong`: Vuong's z statistic against the best model, and its p-value.
        - `clarke` and `p_clarke`: the share of rows that favour this model over the best in
          Clarke's test, and its p-value.

        Estimates of one series get no tests, since their rows are not independent.

    Raises
    ------
    TypeError
        If posteriors and estimates are mixed, or if a model is a bootstrap.
    ValueError
        If the fits differ in their data, their weights, or the scale of their likelihoods.

    Warns
    -----
    UserWarning
        If LOO is unreliable for any row.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 2).sample(300, seed=1)
    >>> fits = {name: bv.estimate(u, families=name) for name in ["gaussian", "clayton"]}
    >>> bv.compare(fits).index.tolist()
    ['clayton', 'gaussian']

    References
    ----------
    Clarke, K. A. (2007). A simple distribution-free test for nonnested model selection. Political
    Analysis 15, 347-363.

    Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
    leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432.

    Vuong, Q. H. (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
    Econometrica 57, 307-333.

    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions. Bayesian Analysis 13, 917-1007.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise TypeError("compare takes a mapping of two or more fits by name")
    estimates = {name: m.contents for name, m in models.items() if isinstance(m, Estimate)}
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
        _check_alike(first.contents, model.contents, f"{name!r} and {other!r}")
    return (_by_criteria(estimates) if estimates else _by_loo(posteriors)).rename_axis("model")


def _check_alike(one: FitContents, other: FitContents, which: str) -> None:
    """Raise a ValueError unless two fits' likelihoods can be compared. `which` names the two."""
    ours, theirs = (fit.groups["observed_data"]["data"].sortby("variable") for fit in (one, other))
    if not (
        ours["variable"].equals(theirs["variable"]) and np.array_equal(ours, theirs, equal_nan=True)
    ):
        raise ValueError(f"{which} are not fitted to the same rows, columns and units")
    scales = [
        {
            name: m.traits.likelihood_scale
            for name, m in zip(fit.variables, fit.margins, strict=True)
        }
        for fit in (one, other)
    ]
    for name in scales[0]:
        if scales[0][name] != scales[1][name]:
            raise ValueError(
                f"the likelihoods of {which} are not on the same scale: for {name!r}, one is on "
                f"{scales[0][name]}, and the other on {scales[1][name]}"
            )
    weights = [
        fit.row_weights / fit.design.tempering
        if isinstance(fit, EstimateContents)
        else fit.design.weights
        for fit in (one, other)
    ]
    if not np.allclose(weights[0], weights[1]):
        raise ValueError(f"{which} give the rows different weights")


def _common_design(fits: Iterable[FitContents]) -> SampleDesign:
    """Return the most cautious of the fits' designs. Their margins may leave other dependence."""
    return max((fit.design for fit in fits), key=lambda each: (not each.is_simple, each.effect))


def _by_loo(models: Mapping[str, Posterior]) -> pd.DataFrame:
    scored = {
        name: (post if "log_likelihood" in post.contents.groups else with_log_likelihood(post))
        for name, post in models.items()
    }
    design = _common_design(post.contents for post in models.values())
    groups = {}
    in_sample = {}
    sways_margin = {}
    for name, post in scored.items():
        group = post.contents.groups["log_likelihood"]
        values = group["data"].values
        in_sample[name] = special.logsumexp(values, (0, 1), 1 / np.prod(values.shape[:2]))
        staged, sways_margin[name] = staged_rows(post, values)
        groups[name] = group.copy(data={"data": staged})
    elpd, pareto_k, weights = leave_one_out(groups)
    if design.is_weighted:  # ArviZ stacks rows of equal weight
        rows = design.representative_rows()
        equal = {name: group.isel(row=rows).drop_vars("row") for name, group in groups.items()}
        weights = leave_one_out(equal).weights
    draws = pd.Series({name: np.prod(post.contents.shape) for name, post in models.items()})
    k_limit = np.minimum(1 - 1 / np.log10(draws), 0.7)

    def total(by_row: pd.DataFrame) -> pd.Series:
        return by_row.mul(design.weights, axis=0).sum()

    def error(by_row: pd.DataFrame) -> pd.Series:
        return pd.Series(design.standard_errors(by_row.to_numpy().T), by_row.columns)

    differences = elpd.sub(elpd[total(elpd).idxmax()], axis=0)
    table = pd.DataFrame(
        {
            "elpd_loo": total(elpd),
            "se": error(elpd),
            "p_loo": total(pd.DataFrame(in_sample) - elpd),
            "elpd_diff": total(differences),
            "dse": error(differences),
            "weight": weights,
            "unreliable": ((pareto_k > k_limit) | pd.DataFrame(sways_margin)).sum(),
        }
    ).sort_values("elpd_loo", ascending=False)
    if table["unreliable"].any():
        warn(
            f"LOO is unreliable for up to {table['unreliable'].max()} of the rows, since leaving "
            "one of those out would change a fit too much; see the column `unreliable`",
            UserWarning,
        )
    notes = {name: _loo_caveats(post.contents) for name, post in models.items()}
    return table.assign(note=pd.Series(notes)) if any(notes.values()) else table


def _loo_caveats(contents: FitContents) -> str:
    """Return the caveats on what LOO measures for this fit, or an empty string."""
    notes = [
        _FILTERS * any(margin.traits.has_filter for margin in contents.margins),
        contents.description.leave_one_out_note,
        *map(_STAGES.format, sorted(set(first_stage(contents).values()))),
        _DESIGN * (not contents.design.is_simple),
        _RANKS * any(margin.traits.is_ranked for margin in contents.margins),
    ]
    return " ".join(filter(None, notes))


def _by_criteria(models: Mapping[str, EstimateContents]) -> pd.DataFrame:
    design = _common_design(models.values())
    # Each fit measures the design effect for itself, but their likelihoods need one scale.
    tempering = min(model.design.tempering for model in models.values())
    first = next(iter(models.values()))
    weights = first.row_weights * (tempering / first.design.tempering)
    rows: dict[str, dict[str, float]] = {}
    for name, model in models.items():
        loglik, size = float(model.row_log_densities @ weights), len(model.params)
        rows[name] = {"loglik": loglik, "parameters": size}
        rows[name] |= information_criteria(loglik, size, weights)
    rows = dict(sorted(rows.items(), key=lambda item: item[1]["bic"]))
    best, *others = (models[name] for name in rows)
    for name, model in zip(list(rows)[1:], others, strict=True):
        # The rows of a series' lags overlap, which the tests cannot allow for.
        if not model.abilities.is_ordered:
            log_ratios = model.row_log_densities - best.row_log_densities
            extra_parameters = len(model.params) - len(best.params)
            z = vuong(log_ratios, extra_parameters, weights, design)
            share, p = clarke(log_ratios, extra_parameters, weights > 0, design)
            rows[name] |= {
                "vuong": z,
                "p_vuong": 2 * special.ndtr(-abs(z)),
                "clarke": share,
                "p_clarke": p,
            }
    return pd.DataFrame.from_dict(rows, "index")
