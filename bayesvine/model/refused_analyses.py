"""The analyses that some fits cannot serve, each with the reason that the user is given.

A key is the name of an analysis and a feature of a fit, as `FitContents.features` names it. A value
is the message of a ValueError, or else an exception of another type.
"""

from collections.abc import Collection

NO_RETURN_PERIOD = (
    "a return period needs rows that all have the same distribution, but {cause} in this fit; fit "
    "without that, or use `probability` for the next row"
)

REFUSED_ANALYSES: dict[tuple[str, str], str | Exception] = {
    ("analysis of a table", "series"): (
        "this is for a fit of several variables; a fit of one series has `forecast`, "
        "`log_predictive` and `realized_value_at_risk`"
    ),
    ("analysis of a series", "no past"): TypeError(
        "expected the result of fit_series or estimate_series; to look ahead from a fit of "
        "several variables, use `simulate`"
    ),
    ("history", "no past"): (
        "history is for a fit of one series; for a table, put the earlier rows at the top of "
        "new_data"
    ),
    ("quantile plot", "series"): (
        "the values of one series depend on each other, so the band would be too narrow; "
        "`plot_margins` checks the residuals of a fit of one series"
    ),
    ("errors of an estimate", "series"): (
        "the rows of lags overlap, so errors that take them as independent would be wrong; "
        "use fit_series for intervals"
    ),
    ("parametric bootstrap", "censoring"): (
        "a sample like a censored one cannot be simulated, since the model does not say "
        "where each row would be censored; use `standard_errors`, or `fit`"
    ),
    ("tests of fit", "unequal weights"): (
        "the tests are for rows of equal weight; estimate without `weights`"
    ),
    ("rolling VaR", "covariates"): (
        "a VaR from day to day needs margins without covariates; fit without them"
    ),
    ("return period", "ordered rows"): NO_RETURN_PERIOD.format(cause="dependence moves"),
    ("vine of a draw", "rival"): (
        "a rival copula's draws are not vines; see `idata` for its parameters"
    ),
    ("dependence path", "no paths"): (
        "this fit has constant dependence; fit with dynamics='score', 'ar1' or 'regimes', or "
        "with a Dynamics"
    ),
    ("regime probabilities", "no regimes"): "this fit has no regimes; fit with dynamics='regimes'",
    ("dependence slopes", "no slopes"): (
        "this fit's dependence follows no covariates; fit with "
        "dynamics=Dynamics('regression', covariates=[...])"
    ),
    ("outlier probabilities", "no outliers"): (
        "this fit has no outlying component; fit with outliers=True"
    ),
    ("spline sensitivity", "no spline"): "this fit has no spline; add 'spline' to its families",
    ("imputation", "dropped gaps"): (
        "this fit dropped any incomplete rows; fit with missing='impute'"
    ),
    ("log prior", "no prior terms"): (
        "this result has no log prior. It is not recorded for a bootstrap, for a Rival, for "
        "dynamics with hidden states, or in files of format 1"
    ),
}


def check_combination(features: Collection[str]) -> None:
    """Raise an error, with the reason, if any two of these features do not go together."""
    for (one, other), reason in REFUSED_ANALYSES.items():
        if one in features and other in features:
            raise ValueError(reason) if isinstance(reason, str) else type(reason)(*reason.args)
