"""The pairs of features that cannot be combined, each with the reason that the user is given.

Every pair that is not listed here works. A feature is an option of the call, a property of the
data, a method, an analysis, or an option that the copula does not accept. A reason may have blanks,
such as {copula}, which the caller fills.
"""

from collections.abc import Collection

NEED_EXACT_CELLS = frozenset({"series", "robust", "itau"})
"""The features that cannot integrate over intervals of scores.

With any of them, tied values share one score, and a column with many ties gets a warning.
"""

_EXACT_CELLS = "so it cannot take counts, censored values or gaps as intervals"
_FOR_TABLES = "is for a table; leave it out for a series, whose vine has one edge for each lag"
_ONE_FAMILY = "is for vines; leave it out with a {copula}, which has one family"
_NO_TREES = "is for vines; leave it out with a {copula}, which has no trees"
_JOINT_ONLY = "need method='joint': the sequential method fits each edge alone, and assumes"
_POSTERIORS_ONLY = "is for `fit`: it averages or compares marginal likelihoods, which need a prior"
_NO_ADDITIONS = "cannot count what was added to pymc_model ({added})"
_ONE_STRUCTURE = "add_vine takes one vine structure; a Rival and 'learn' are for `fit`"

_AMONG_OPTIONS = {
    ("covariates", "spillover"): (
        "spillover cannot be combined with a Law that has covariates: the market's move is a mean "
        "of returns over all the variables"
    ),
    ("dynamics", "learn"): (
        "dynamics cannot be combined with structure='learn': a path belongs to one edge, and a "
        "learnt structure has different edges in each draw; fit with a fixed structure"
    ),
    ("regression", "conditioning"): (
        "conditioning cannot be combined with a Regression, which already makes conditioning on "
        "all the target's predictors exact"
    ),
    ("regression", "automatic truncation"): (
        "truncation='auto' cannot be combined with a Regression, which already stops when no "
        "predictor helps; a number limits how many it selects"
    ),
    ("outliers", "weights"): (
        "outliers cannot be combined with sampling weights: a row of weight 2 would have one "
        "indicator, where two equal rows have one each"
    ),
    ("two_stage", "feedback"): (
        "feedback=True cannot be combined with two_stage, which holds the margins fixed"
    ),
}

_IN_TIME = {
    "filter": "a margin that has a filter, or may get one under 'auto'",
    "hidden states": "dynamics that have a state",
    "driven state": "dynamics that have a state",
    "series": "lags",
}
_OF_THE_DESIGN = {"row weights": "row_weights", "clusters": "clusters", "serial": "serial=True"}
_BY_THE_DESIGN = {
    **{
        (feature, other): (
            f"{argument} cannot be combined with {what}, under which the rows are one unbroken "
            "series, and each depends on those before it"
            + "; use margins without a filter, such as 'ranks' or a Law"
            * (other == "filter")
        )
        for feature, argument in _OF_THE_DESIGN.items()
        for other, what in _IN_TIME.items()
        if (feature, other) != ("serial", "filter")
    },
    **{
        (feature, "outliers"): (
            f"{argument} cannot be combined with outliers: each row's indicator takes that row as "
            "one independent observation"
        )
        for feature, argument in _OF_THE_DESIGN.items()
    },
    ("row weights", "weights"): (
        "give row_weights or weights, and not both: row_weights are sampling weights, for the "
        "margins and the copula, and weights are for the copula alone"
    ),
}

_BY_THE_COPULA = {
    ("without dynamics", "dynamics"): (
        "dynamics is for vines, whose edges can move freely; leave it out with a {copula}, whose "
        "pairs constrain each other"
    ),
    ("without families", "families"): f"families {_ONE_FAMILY}",
    ("without families", "edge priors"): f"a prior other than `nu` and `margins` {_ONE_FAMILY}",
    ("without trees", "truncation"): f"truncation {_NO_TREES}",
    ("without trees", "conditioning"): f"conditioning {_NO_TREES}",
    ("without trees", "robust"): (
        "'wmle' and 'wmde' reject rows pair by pair, so they are for pairs and vines; a {copula} "
        "takes the other methods"
    ),
    ("without intervals", "intervals"): (
        "this copula cannot take ties, counts, censored values or gaps as intervals; use a vine or "
        "a Rival, or margins='pseudo'"
    ),
    ("without point_estimates", "estimate"): (
        "only vines and a Rival have point estimates; use `fit` for this copula"
    ),
}

_FOR_A_SERIES = {
    ("series", "intervals"): (
        f"each value of a series is a lag of the next ones, {_EXACT_CELLS}; use a continuous law, "
        "or 'ranks', under which ties share a score"
    ),
    ("series", "other columns"): (
        "the margin of a stationary series can have no covariates, exposure or censoring"
    ),
    ("series", "filter"): (
        "a serial vine models the dependence in time itself, so its margin has no filter; use "
        "'skewt', 'normal' or 'ranks', or give it a filter's residuals"
    ),
    ("series", "outliers"): (
        "outliers cannot be combined with lags: an outlying value is also a lag of the next "
        "values, so it cannot be set aside alone; estimate_series has robust methods"
    ),
    ("series", "dynamics"): (
        "dynamics cannot be combined with lags: a serial vine's margin holds only if its copula "
        "is the same at all times"
    ),
    ("series", "weights"): (
        "the rows of a series cannot have weights, since each is also a lag of the next ones"
    ),
    ("series", "model error"): (
        "model_error=True cannot be combined with lags: the correction compares the model with "
        "rows that are independent of each other"
    ),
    ("series", "given"): "a series has no other variable to be given; use `update` for its past",
    ("series", "structure"): f"structure {_FOR_TABLES}",
    ("series", "truncation"): f"truncation {_FOR_TABLES}",
    ("series", "conditioning"): f"conditioning {_FOR_TABLES}",
    ("series", "cut"): (
        "feedback=False cannot be combined with lags: fitting the margin without the copula would "
        "treat the series' dependent values as independent"
    ),
}

_BY_SAMPLING_METHODS = {
    ("sequential", "outliers"): f"outliers {_JOINT_ONLY} that no row is an outlier",
    ("sequential", "hidden states"): (
        f"dynamics with hidden states {_JOINT_ONLY} that each row's state is known; "
        "dynamics='score' works with either method"
    ),
    ("sequential", "series"): f"lags {_JOINT_ONLY} that the rows are independent",
    ("sequential", "additions"): f"the sequential method {_NO_ADDITIONS}; use method='joint'",
    ("sequential", "client"): (
        "client is for the MCMC chains of method='joint', and 'sequential' has none; leave client "
        "out"
    ),
    ("prior predictive", "additions"): (
        f"prior_predictive {_NO_ADDITIONS}; call it before you add to the model"
    ),
    ("cut posterior", "additions"): (
        f"the cut posterior {_NO_ADDITIONS}; make the VineModel with feedback=True"
    ),
}

_BY_POINT_ESTIMATES = {
    ("estimate", "dynamics"): (
        "dynamics is for `fit`: a point estimate has one copula for all rows. For a quick fit with "
        "dynamics='score' or a regression, use fit(..., method='sequential')"
    ),
    ("estimate", "spline"): (
        "the family 'spline' is for `fit`: its smoothness comes from its prior, and a point "
        "estimate has none; method='sequential' is the quick way to fit it"
    ),
    ("estimate", "learn"): f"structure='learn' {_POSTERIORS_ONLY}",
    ("estimate", "automatic truncation"): f"truncation='auto' {_POSTERIORS_ONLY}",
    ("weights", "parametric margins"): (
        "weights are for the copula alone; use them with uniform or rank margins, or give "
        "sampling weights as row_weights"
    ),
    ("robust", "intervals"): (
        f"a robust method rejects rows by their scores, {_EXACT_CELLS}; use method='mle'"
    ),
    ("itau", "intervals"): f"'itau' inverts the scores' own tau, {_EXACT_CELLS}; use method='mle'",
    ("itau", "family beyond tau"): (
        "method='itau' cannot estimate {family}, since Kendall's tau does not determine any one of "
        "its parameters; choose among {families}"
    ),
}

_IN_A_PYMC_MODEL = {
    ("add_vine", "whole copula"): _ONE_STRUCTURE,
    ("add_vine", "learn"): _ONE_STRUCTURE,
    ("tensor", "selected structure"): (
        "a structure cannot be selected from a tensor; give a Structure"
    ),
    **{
        ("add_vine", f"prior on {part}"): (
            f"add_vine does not take Priors({part}=...); write that part in PyMC"
        )
        for part in ("margins", "structure", "dynamics")
    },
}

_NO_RETURN_PERIOD = (
    "a return period needs rows that all have the same distribution, but {cause} in this fit; fit "
    "without that, or use `probability` for the next row"
)

_BY_ANALYSES: dict[tuple[str, str], str | Exception] = {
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
    ("tests of fit", "row weights"): (
        "the tests would reject a right model too often if the rows have sampling weights; use "
        "`fit`, whose predictive checks follow them"
    ),
    ("rolling VaR", "covariates"): (
        "a VaR from day to day needs margins without covariates; fit without them"
    ),
    ("return period", "ordered rows"): _NO_RETURN_PERIOD.format(cause="dependence moves"),
    ("return period", "filter"): _NO_RETURN_PERIOD.format(
        cause="the margin of {name!r} has a filter"
    ),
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

REFUSED: dict[tuple[str, str], str | Exception] = {
    **_BY_POINT_ESTIMATES,
    **_AMONG_OPTIONS,
    **_FOR_A_SERIES,
    **_BY_THE_DESIGN,
    **_BY_THE_COPULA,
    **_BY_SAMPLING_METHODS,
    **_IN_A_PYMC_MODEL,
    **_BY_ANALYSES,
}
"""The reason for each refusal. It is an exception if the error is not a ValueError."""


UNCORRECTED = {
    "ordered rows": "dependence moves, so the sample does not have the next row's distribution",
    "outliers": "the answers leave out the outliers, which a correction would bring back",
}
"""The features under which no answer is corrected for model error, each with the reason."""


def check_combination(features: Collection[str], **words: str) -> None:
    """Raise an error, with the reason, if any two of these features do not go together."""
    for one, other in REFUSED:
        if one in features and other in features:
            raise refusal(one, other, **words)


def can_add(feature: str, features: Collection[str]) -> bool:
    """Return whether a feature goes with all of these."""
    return not any((feature, other) in REFUSED or (other, feature) in REFUSED for other in features)


def refusal(one: str, other: str, **words: str) -> Exception:
    """Return the error for a pair of features in the table. `words` fill its reason's blanks."""
    reason = REFUSED[one, other]
    kind = ValueError if isinstance(reason, str) else type(reason)
    return kind(str(reason).format(**words))
