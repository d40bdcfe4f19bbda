"""The posterior predictive checks of the copula that every report runs, and their verdict."""

from math import comb

from bayesvine.analysis.checks import regions
from bayesvine.analysis.checks.goodness import goodness_of_fit
from bayesvine.analysis.checks.predictive_checks import ALL_PAIRS, PredictiveChecks, pooled_misses
from bayesvine.messages import listed
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import parse_label

_REPLICATIONS = 100
_TAIL = 0.05
_OVERALL_LEVEL = 0.025  # for each check of the whole copula, or of all pairs together
# Beyond these sizes the checks would take longer than the rest of the report.
_MOST_ROWS = 5000
_MOST_ROWS_TIMES_PAIRS = 150_000


def quick_checks(post: Fitted) -> PredictiveChecks | None:
    """Return the checks of a posterior, or None if there is none or they would take too long."""
    rows, variables = post.contents.data.shape
    is_quick = rows <= _MOST_ROWS and rows * comb(variables, 2) <= _MOST_ROWS_TIMES_PAIRS
    if post.contents.origin not in ("joint", "sequential") or not is_quick:
        return None
    checks = goodness_of_fit(post, replications=_REPLICATIONS, q=_TAIL, progressbar=False)  # type: ignore[arg-type]
    assert isinstance(checks, PredictiveChecks)
    return checks


def misfit(checks: PredictiveChecks, rows: int, is_corrected: bool = False) -> str:
    """Return a warning if the checks show a clear misfit, and otherwise an empty string.

    Among many pairs some small p-values arise by chance. So a pair counts only if its statistic is
    further from the simulated mean than the whole width of its 95% interval, or about four sds.
    A tail's statistic is a count of few rows, so one row is added to its width.
    """
    by_pair = checks.table.drop(["all", ALL_PAIRS], level="variables", errors="ignore")
    width = by_pair["eti95_ub"] - by_pair["eti95_lb"]
    width += (by_pair.index.get_level_values("check") != "tau") / (_TAIL * rows)
    distance = (by_pair["observed"] - by_pair["mean"]).abs() / width
    failed = [
        f"the {check} of {listed(parse_label(pair)[0])}"
        for check, pair in distance[distance > 1].sort_values(ascending=False).index
    ]
    if pooled := pooled_misses(checks.table, _OVERALL_LEVEL):
        failed.insert(0, "the tails of all pairs together")
    if checks.table.xs("all", level="variables")["p_value"].min() < _OVERALL_LEVEL:
        failed.append("the copula as a whole")
    misses = regions.missed(checks.regions)
    if not failed and misses.empty:
        return ""
    failed = failed or [f"the regions of {listed(parse_label(misses.index[0][0])[0])}"]
    consequence = (
        "The correction for model error allows for that where the sample has rows, but the edges' "
        "figures and answers beyond the sample may be wrong."
        if is_corrected
        else "Results that depend on that may be wrong, whatever their intervals say."
    )
    return " ".join(
        [
            f"Samples simulated from the fit do not look like the data, in {listed(failed, 4)}.",
            *pooled[:1],
            *regions.sentences(misses[:1]),
            consequence,
            "Try more families, such as the nonparametric 'spline'.",
        ]
    )
