"""Tables of a posterior, and of any draws derived from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.in_sample import residuals, typical_margins
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.analysis.noted_table import PRINTED_ATTRS, NotedTable
from bayesvine.analysis.tail_limits import UNDER_THE_MODEL, tail_dependence, where_known
from bayesvine.analysis.thinning import BY_QUANTITY
from bayesvine.arguments import interval_ends
from bayesvine.families.registry import is_registered
from bayesvine.families.rotation import CORNERS
from bayesvine.margins.checks import residual_checks
from bayesvine.margins.empirical.ranks import MODE_NAMES
from bayesvine.results.convergence import Diagnosis, diagnosed, mixing
from bayesvine.results.fitted import Fitted, checked_fit

_KEPT_ATTRS = (
    "method",
    "approximations",
    "as_of",
    *PRINTED_ATTRS,
    "warnings",
    "units",
    "tail_limits",
    "q",
)
_OF_THE_SAMPLE = ("rows_in_both", "rows_in_tail", "if_independent")  # of `joint_extremes`


def summary(draws: Fitted | xr.DataArray, /, prob: float = 0.95) -> pd.DataFrame:
    """Summarise a fit's edges, or any draws, by means and equal-tailed credible intervals.

    For a fit, the figures are averaged over the families. Past the first tree, they are conditional
    on the variables after the bar in the edge's label. They describe the model, and are never
    corrected for model error.

    Parameters
    ----------
    draws : Posterior, Estimate or DataArray
        A fit, or draws with the dimensions `chain` and `draw`, as `value_at_risk` and the other
        analyses return them.
    prob : float, default 0.95
        The probability of the intervals. Their columns are named after it, as in ArviZ: `eti95_lb`
        and `eti95_ub` are the lower and upper ends of a 95% interval.

    Returns
    -------
    DataFrame
        For a fit, there is one row for each edge, with these columns:

        - `tree`: the number of the edge's tree.
        - `family` and `family_prob`: the most probable family, and its probability.
        - `tau_mean`, `tau_sd` and the interval: Kendall's tau.
        - `lambda_lower_mean`, `lambda_upper_mean` and their intervals: tail dependence. These are
          limits that hold under the model, as `attrs["tail_limits"]` says: 0 means that the family
          has no such tail. `joint_extremes` gives what the data can tell. They are NaN if any of
          the edge's draws has a family of your own without `tails`.
        - `r_hat` and `ess_bulk`: tau's R-hat and bulk effective sample size. They are NaN unless
          the draws come from MCMC.
        - `edge_prob`, for a learnt structure: the probability that the vine has the edge. The other
          columns are conditional on that.
        - `moving`, for a fit with dynamics: whether the edge's dependence changes. Such an edge is
          described on the day after the sample, or under a regression at the covariates' means. See
          `dependence_path` and `dependence_slopes`.
        - Columns for `lambda_lower_upper` (the first variable low and the second high) and
          `lambda_upper_lower`, if any edge has tail dependence in those corners.

        For draws, there is one row for each quantity, with `mean`, `sd`, the interval, `r_hat`,
        `ess_bulk`, and any `simulation_error`. If the draws are corrected for model error,
        `moved_in_sds` says how far that moved them, in posterior sds. If any draws are NaN or
        infinite, the columns `failed` and `infinite` count them. Infinite draws make the mean and
        the sd infinite, but an end of the interval only if enough draws are infinite to reach it.
        The draws of `joint_extremes` add the sample's counts.

        If the figures are a forecast, the printed table ends by saying which day they are for.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=50, seed=1)
    >>> table = bv.summary(post)
    >>> table["tree"].tolist()
    [1, 1, 2]
    >>> round(float(table.loc["DAX,CAC", "tau_mean"]), 1)
    0.6
    >>> bv.summary(post.idata["posterior"]["tau"], prob=0.9).columns.tolist()
    ['mean', 'sd', 'eti90_lb', 'eti90_ub', 'r_hat', 'ess_bulk']
    """
    if isinstance(draws, Fitted):
        attrs = draws.contents.attrs() | {"tail_limits": UNDER_THE_MODEL}
        attrs |= draws.contents.forecast_attrs(of_copula=True)
        return _noted(_edge_table(draws, prob), attrs)
    if not isinstance(draws, xr.DataArray) or not {"chain", "draw"} <= set(draws.dims):
        raise TypeError(
            "summary takes a Posterior, or a DataArray with the dimensions chain and draw, "
            f"not {type(draws).__name__}"
        )
    table = _moments(draws, prob).join(_mixing(draws))
    for name in (name for name in (*BY_QUANTITY, *_OF_THE_SAMPLE) if name in draws.coords):
        entries = draws.coords[name].broadcast_like(draws).transpose(*draws.dims)
        table[name] = entries.isel(chain=0, draw=0).values.ravel()
    for name, is_counted in (("failed", np.isnan), ("infinite", np.isinf)):
        counts = is_counted(_flattened(draws)).sum(axis=(0, 1))
        if counts.any():
            table[name] = counts
    return _noted(table, draws.attrs)


def _noted(table: pd.DataFrame, attrs: Mapping[str, Any]) -> pd.DataFrame:
    """Return the table with those of the `attrs` that describe where it came from."""
    table = NotedTable(table) if attrs.keys() & PRINTED_ATTRS else table
    table.attrs = {key: attrs[key] for key in _KEPT_ATTRS if key in attrs}
    return table


def family_probabilities(post: Fitted) -> pd.DataFrame:
    """Return the posterior probability of each family on each edge.

    It is the share of the draws in which the edge has that family. With a learnt structure, it is
    conditional on the vine having that edge.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit`. An estimate gives 1 for its selected family.

    Returns
    -------
    DataFrame
        One row for each edge, which sums to 1. There is a column for each family and rotation, such
        as "gaussian" or "clayton_180".

    See Also
    --------
    plot_family_probabilities : Plot the probabilities.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 2).sample(300, seed=1)
    >>> families = ["gaussian", "clayton_0"]
    >>> post = bv.fit(u, margins="uniform", families=families, method="sequential", seed=1)
    >>> bv.family_probabilities(post).iloc[0].round(1).to_dict()
    {'gaussian': 0.0, 'clayton_0': 1.0}
    """
    contents = checked_fit(post).contents
    family_indices = contents.draws["family"].values
    labels = contents.dependence.candidates.labels
    shares = np.stack(
        [(family_indices == code).mean(axis=(0, 1)) for code in range(len(labels))], axis=1
    )
    shares /= (family_indices >= 0).mean(axis=(0, 1))[:, None]
    table = pd.DataFrame(shares, contents.draws.get_index("edge"), pd.Index(labels, name="family"))
    return _noted(table, contents.attrs())


def edge_probabilities(post: Fitted) -> pd.DataFrame:
    """Return the posterior probability that the first tree joins each pair of variables.

    Unless the fit has `structure="learn"`, every probability is 0 or 1. For the edges of later
    trees, see the column `edge_prob` of `summary`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.

    Returns
    -------
    DataFrame
        A symmetric table, with a row and a column for each variable and 0 on the diagonal.

    See Also
    --------
    plot_edge_probabilities : Plot the probabilities.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, structure="learn", method="sequential", draws=10, seed=1)
    >>> bool(bv.edge_probabilities(post).loc["DAX", "CAC"] > 0.5)
    True
    """
    names = pd.Index(checked_fit(post).structure.names)
    matrix = np.zeros((len(names), len(names)))
    presence = (post.contents.draws["family"].values >= 0).mean(axis=(0, 1))
    for (first, second, given), share in zip(post.contents.dependence.pairs, presence, strict=True):
        if not given:
            matrix[first, second] = matrix[second, first] = share
    return pd.DataFrame(matrix, names.rename("variable"), names.rename("other"))


def margin_summary(post: Fitted) -> pd.DataFrame:
    """Describe each variable's margin, with checks of its fit and with its parameters.

    The checks are made with the parameters at their posterior medians. A small p-value means that
    the margin misses something in its column. For a parameter's credible interval, use a call such
    as `summary(post.idata.posterior["beta"])`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.

    Returns
    -------
    DataFrame
        One row for each variable, with these columns:

        - `margin`: the margin's model.
        - `treatment`: how its uncertainty enters the fit, such as "joint", "cut" or "fixed".
        - `p_ljung_box`: the p-value of a Ljung-Box test for autocorrelation of the residuals, over
          ten lags.
        - `p_ljung_box_squares`: the same for their squares, which detects volatility clustering.
        - `p_uniform`: the p-value of a Kolmogorov-Smirnov test that the margin's cdf makes the data
          uniform. It is NaN where that test does not apply.
        - The posterior median of each of the margin's parameters.

    See Also
    --------
    plot_margins : Plot the same checks.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> table = bv.margin_summary(bv.estimate(returns, margins="normal", families="gaussian"))
    >>> table["sigma"].round(1).to_dict()
    {'DAX': 1.5, 'CAC': 1.3, 'FTSE': 1.0}

    References
    ----------
    Ljung, G. M. and Box, G. E. P. (1978). On a measure of lack of fit in time series models.
    Biometrika 65, 297-303.
    """
    rows = {}
    contents = checked_fit(post).contents
    names = contents.variables
    shown = contents.draws.keys() - MODE_NAMES
    for name, margin, params, remainders in zip(
        names, contents.margins, typical_margins(contents), residuals(post), strict=True
    ):
        is_cut = margin.traits.stands_alone and not contents.has_feedback
        approximated = contents.origin == "sequential" and margin.traits.treatment == "joint"
        treatment = margin.traits.treatment + " (normal approximation)" * approximated
        rows[name] = {
            "margin": margin.traits.description,
            "treatment": "cut" if is_cut and margin.traits.treatment == "joint" else treatment,
            **residual_checks(*remainders, contents.design.margin_inflation),
            **{key: value for key, value in params.items() if key in shown},
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("variable")


def diagnose(post: Fitted) -> Diagnosis:
    """Check whether a fit's draws can be trusted, and say what to do if not.

    The check passes if all of these hold:

    - Rank-normalised R-hat is at most 1.02, and the bulk effective sample size is at least 400, for
      every tau that varies and every parameter of the margins and the dynamics. After `from_pymc`,
      that includes the tail dependence coefficients and all the variables of your model.
    - Fewer than 0.1% of the draws diverged.
    - The chains agree on each edge's family.
    - Any integration over discrete, censored or missing values is accurate enough.
    - In a fit with feedback, the copula has not pulled any margin far from the fit to that column
      alone, unless the column's gaps explain that.

    A fit without MCMC chains, such as one by the sequential method, has only the last two checks.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit`.

    Returns
    -------
    Diagnosis
        Its attribute `ok` says whether the check passed, and `findings` lists any problems with
        their remedies. Print it for a summary.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("frank", 4).sample(100, seed=1)
    >>> post = bv.fit(u, margins="uniform", families="frank", cores=1, seed=1)
    >>> diagnosis = bv.diagnose(post)
    >>> diagnosis.ok, diagnosis.findings
    (True, ())

    References
    ----------
    Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021).
    Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of
    MCMC. Bayesian Analysis 16, 667-718.
    """
    return diagnosed(checked_fit(post).contents.groups, post.approximations)


def _edge_table(post: Fitted, prob: float) -> pd.DataFrame:
    families = family_probabilities(post)
    contents = post.contents
    table = pd.DataFrame(
        {
            "tree": [edge.tree for edge in contents.dependence.edges],
            "family": families.idxmax(axis=1),
            "family_prob": families.max(axis=1),
        }
    )
    for name, column in contents.description.edge_facts.items():
        table.insert(1, name, column)
    for name in ("tau", "lambda_lower", "lambda_upper"):
        moments = _moments(where_known(contents.draws[name], contents.draws["family"]), prob)
        kept = moments if name == "tau" else moments.drop(columns="sd")
        table = table.join(kept.add_prefix(f"{name}_"))
    table = table.join(_mixing(contents.draws["tau"].assign_attrs(method=contents.origin)))
    # The other corners need each family's formula.
    if not all(map(is_registered, contents.dependence.candidates.labels)):
        return table
    opposite = tail_dependence(post).sel(corner=list(CORNERS[2:]))
    for corner in CORNERS[2:] if (opposite > 0).any() else ():
        moments = _moments(opposite.sel(corner=corner), prob).drop(columns="sd")
        table = table.join(moments.add_prefix(f"lambda_{corner}_"))
    return table


def _flattened(draws: xr.DataArray) -> np.ndarray:
    """Return the draws as an array of shape (chains, draws, quantities)."""
    values = draws.transpose("chain", "draw", ...).values.astype(float)
    return values.reshape(*values.shape[:2], -1)


def _rows(draws: xr.DataArray) -> pd.Index:
    """Return a label for each quantity, in the order of `_flattened`."""
    indexes = [draws.get_index(dim) for dim in draws.dims if dim not in ("chain", "draw")]
    if len(indexes) > 1:
        return pd.MultiIndex.from_product(indexes)
    return indexes[0] if indexes else pd.Index([draws.name or "value"])


def _moments(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """Return each quantity's mean, sd and equal-tailed interval."""
    pooled = pd.DataFrame(np.concatenate(_flattened(draws)), columns=_rows(draws))
    interval = f"eti{100 * prob:g}"
    low, high = quantiles_of_draws(pooled, interval_ends(prob))
    with np.errstate(invalid="ignore"):
        return pd.DataFrame(
            {
                "mean": pooled.mean(),
                "sd": pooled.std().mask(np.isinf(pooled).any(), np.inf),
                f"{interval}_lb": low,
                f"{interval}_ub": high,
            }
        )


def _mixing(draws: xr.DataArray) -> pd.DataFrame:
    """Return R-hat and bulk ESS, which are NaN for draws that do not come from MCMC."""
    rhat, ess = (
        (np.nan,) * 2
        if draws.attrs.get("method") not in (None, "joint")
        else mixing(_flattened(draws))
    )
    return pd.DataFrame({"r_hat": rhat, "ess_bulk": ess}, _rows(draws))
