"""`estimate` and `estimate_series`: from data to a classical or robust point estimate."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.classical.edge_rules import BY_TAU, EdgeRule
from bayesvine.classical.solutions import EstimationProblem, Solution
from bayesvine.data.sampling import Sampling
from bayesvine.design.recording import as_groups
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.messages import DataWarning, warn_of
from bayesvine.methods.truncation_check import check_truncation
from bayesvine.model.blocks import Rows
from bayesvine.model.candidates import Families
from bayesvine.model.combinations import check_combination
from bayesvine.model.copula_options import WholeCopula
from bayesvine.model.priors import ESTIMATION_RANGES
from bayesvine.model.recording import parametrised_draws
from bayesvine.model.specification import Specification, checked_lags
from bayesvine.model.structure_rules import StructureLike
from bayesvine.numerics import threads
from bayesvine.numerics.normal import to_uniforms
from bayesvine.results.convergence import edges_at_limit
from bayesvine.results.estimate import Estimate, SerialEstimate
from bayesvine.vines.serial import lag_names, windows
from bayesvine.vines.structure import Structure

_POINT = "This is a point estimate, which leaves out the uncertainty of its parameters."
_INTEGRATED = (
    "The likelihood of values that are known only within an interval is integrated numerically. "
    "Past the first tree, families are selected with one guess in place of each such conditioning "
    "value, and then all edges are estimated together."
)
_OVERLAP = (
    "The rows of lags overlap, so the log-likelihood counts each value several times, and "
    "information criteria and tests favour large models too much."
)
_NEAREST = 1e-15  # how near to 0 or 1 the cdf of an extreme value may come


@threads.using()
def estimate(
    u: Any,
    *,
    margins: Any = "uniform",
    structure: StructureLike = "rvine",
    families: Families = DEFAULT_FAMILIES,
    method: str = "sequential",
    criterion: str = "aic",
    truncation: int | None = None,
    independence_alpha: float | None = None,
    weights: Any = None,
    statistic: str = "IAD_1",
    lattice: int = 30,
    missing: str = "drop",
    dynamics: None = None,
    row_weights: Any = None,
    clusters: Any = None,
    serial: bool | None = None,
) -> Estimate:
    """Select one family for each edge of a vine, and estimate its parameters.

    This is the classical counterpart of `fit`. The result has standard errors and information
    criteria, and the functions for simulation, risk and portfolios accept it in place of a
    posterior.

    Parameters
    ----------
    u : DataFrame or array of shape (rows, variables)
        The data. They must lie between 0 and 1, unless `margins` is given.
    margins : str, Ranks, Law, Margin, or mapping of these by column, default "uniform"
        The model of each column, as in `fit`. Parametric margins are estimated before the copula,
        except that "mle" estimates everything together.
    structure : str, Structure, Dag, Selection, Regression, MarketVine or Rival, default "rvine"
        The vine's trees, or the rule that selects them, as in `fit`. "learn" is not available.
    families : str, sequence of str, or mapping, optional
        The candidate families on every edge, as in `fit`. "spline" is not available.
    method : {"sequential", "mle", "itau", "wmle", "wmde"}, default "sequential"
        The estimator.

        - "sequential": maximum likelihood, one tree after another.
        - "mle": the same, and then joint maximum likelihood over all edges and any parametric
          margins.
        - "itau": inversion of Kendall's tau.
        - "wmle": robust weighted maximum likelihood, which gives outlying rows no weight.
        - "wmde": robust weighted minimum distance from the empirical copula.
    criterion : {"aic", "bic", "mbicv", "vuong"}, default "aic"
        The rule that selects each edge's family. "mbicv" is a BIC that favours independence in
        later trees. "vuong" takes the family that does best in pairwise Vuong tests.
    truncation : int, optional
        The number of trees to fit, by default all. Edges in later trees are independent.
    independence_alpha : float, optional
        A significance level, such as 0.05. If given, an edge is independent unless the test based
        on Kendall's tau rejects independence at this level.
    weights : array or Series, optional
        A weight of 0 or more for each row of `u`. A Series is matched to the rows by its labels.
        These weights are for the copula alone: they do not change any ranks, and cannot be combined
        with parametric margins. For sampling weights, use `row_weights`.
    statistic : {"IAD_1", "AD_1", "IAD_AK", "AD_AK", "W2", "K"}, default "IAD_1"
        The distance that "wmde" minimises. "K" is Kolmogorov's and "W2" is Cramér-von Mises's. The
        others are Anderson-Darling distances, which give more weight to the tails.
    lattice : int, default 30
        The number of cells along each side of the grid on which that distance is computed.
    missing : {"drop", "impute"}, default "drop"
        Whether to drop incomplete rows, or to integrate over their missing values, as in `fit`.
    dynamics : None
        Changing dependence has no point estimate, so any other value is refused. Use `fit`.
    row_weights : str, array or Series, optional
        Sampling weights, as in `fit`. They apply to the margins as well as to the copula.
    clusters : str, array or Series, optional
        A column or an index level, or a label for each row, as in `fit`. Rows that share a value
        are dependent.
    serial : bool, optional
        Whether neighbouring rows are dependent, as in `fit`. With any of these three arguments, the
        log-likelihood is scaled to the effective number of rows, so that the criteria allow for the
        design. Serial dependence that is only found in dated rows changes the standard errors, the
        bootstrap and the tests. Without `independence_alpha`, it leaves the estimate as it is.

    Returns
    -------
    Estimate
        The selected families and their estimated parameters.

    See Also
    --------
    fit : The posterior of the same model.
    compare : Rank several estimates by BIC.
    goodness_of_fit : Test an estimate by the parametric bootstrap.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 2).sample(1000, seed=1)
    >>> found = bv.estimate(u, families=["gaussian", "clayton", "frank"])
    >>> bv.summary(found)["family"].tolist()
    ['clayton_0']
    >>> round(float(found.params.iloc[0]))
    2

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.

    Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
    regular vine copulae and application to financial returns. Computational Statistics and Data
    Analysis 59, 52-69.

    Mendes, B. V. M., Melo, E. F. L. and Nelsen, R. B. (2007). Robust fits for copula models.
    Communications in Statistics 36, 997-1017.

    Nagler, T., Bumann, C. and Czado, C. (2019). Model selection in sparse high-dimensional vine
    copula models with an application to portfolio risk. Journal of Multivariate Analysis 172,
    180-192.
    """
    check_combination({"estimate"} if dynamics is None else {"estimate", "dynamics"})
    rule = EdgeRule(method, criterion, independence_alpha, statistic, lattice)
    if method == "itau" and families is DEFAULT_FAMILIES and not isinstance(structure, WholeCopula):
        families = BY_TAU
    features = {"estimate", "robust"} if rule.robust else {"estimate"}
    if method in ("itau", "mle"):
        features.add(method)
    if independence_alpha is not None:
        features.add("independence test")
    spec = Specification(
        u,
        margins,
        structure,
        families,
        ESTIMATION_RANGES,
        truncation,
        two_stage=True,
        missing=missing,
        weights=weights,
        sampling=Sampling(row_weights, clusters, serial),
        method_features=features,
    )
    fitted_margins = list(map(EstimatedMargin.of, spec.margins.blocks))
    if any(len(margin.x) for margin in fitted_margins):
        spec.check_with("parametric margins")
    problem = EstimationProblem.of(fitted_margins, spec.rows.weights, rule)
    with spec.keeping_warnings():
        solution, saved_as = _solution(problem, spec)
        groups = parametrised_draws(solution.copula, solution.x[None, None])
        warn_of(edges_at_limit(groups["posterior"]["tau"]))
    notes = [_POINT] if problem.intervals is None else [_POINT, _INTEGRATED]
    settings = spec.settings(notes, copula=saved_as, priors={}, method="estimate", seed=0, tune=0)
    estimated = Estimate._of(solution, groups | as_groups(spec.design), spec.table, settings)
    check_truncation(estimated.contents)
    return estimated


def _solution(problem: EstimationProblem, spec: Specification) -> tuple[Solution, dict[str, Any]]:
    """Return the estimate, and the description of its kind of copula for a saved file."""
    if isinstance(spec.structure, WholeCopula):
        form = spec.structure._on(spec.names, problem.scores, ESTIMATION_RANGES.nu)
        return Solution.of_form(problem, form), {"kind": "rival", **form.spec}
    if beyond_tau := {choice.family.name for choice in spec.choices} - set(BY_TAU):
        spec.check_with("family beyond tau", family=repr(min(beyond_tau)), families=str(BY_TAU))
    linker = spec.linker(
        Rows(problem.scores, problem.weights, problem.intervals), rule=problem.rule
    )
    return Solution.of_vine(problem, linker, spec.rule, spec.trees), {"kind": "vine"}


def estimate_series(
    series: Any,
    lags: int = 3,
    margins: Any = "skewt",
    *,
    families: Families = DEFAULT_FAMILIES,
    method: str = "sequential",
    criterion: str = "aic",
    truncation: int | None = None,
    independence_alpha: float | None = None,
    statistic: str = "IAD_1",
    lattice: int = 30,
) -> Estimate:
    """Estimate a copula model of one time series, by a classical or a robust method.

    The margin is estimated first, by maximum likelihood. The series is then arranged as a table
    with the columns "t", "t-1", and so on. A C-vine is fitted to that table, whose first tree joins
    the current value with each of its lags. Use `forecast` and `log_predictive` to look ahead from
    the result.

    The rows of the table overlap, so they are not independent. The result therefore has no standard
    errors, bootstrap or tests. For intervals, use `fit_series`.

    Parameters
    ----------
    series : Series, array, or table of one column
        Evenly spaced values, oldest first.
    lags : int, default 3
        The number of earlier values on which each value may depend.
    margins : str, Ranks, Law or Margin, default "skewt"
        The distribution of a single value, as in `fit_series`.
    families : str or sequence of str, optional
        The candidate families on every edge, as in `fit`.
    method : {"sequential", "mle", "itau", "wmle", "wmde"}, default "sequential"
        The estimator, as in `estimate`. "wmle" and "wmde" are the robust ones.
    criterion : {"aic", "bic", "mbicv", "vuong"}, default "aic"
        The rule that selects each edge's family.
    truncation : int, optional
        The number of trees to fit, by default all.
    independence_alpha : float, optional
        The significance level of a test of independence on each edge, as in `estimate`.
    statistic : {"IAD_1", "AD_1", "IAD_AK", "AD_AK", "W2", "K"}, default "IAD_1"
        The distance that "wmde" minimises.
    lattice : int, default 30
        The number of cells along each side of the grid on which that distance is computed.

    Returns
    -------
    Estimate
        The edges of its first tree join "t" with "t-1", "t-2", and so on.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesvine as bv
    >>> noise = np.random.default_rng(0).normal(size=301)
    >>> series = noise[1:] + 0.8 * noise[:-1]
    >>> found = bv.estimate_series(series, 2, "normal", families="gaussian")
    >>> round(float(bv.summary(found).loc["t,t-1", "tau_mean"]), 1)
    0.3
    """
    lags = checked_lags(lags)
    names = lag_names(lags)
    alone = Specification(
        series, margins, "rvine", DEFAULT_FAMILIES, None, None, lags=lags, two_stage=True
    )
    table, (block,) = alone.table, alone.margins.blocks
    margin = EstimatedMargin.of(block)
    u = windows(np.clip(to_uniforms(margin.scores), _NEAREST, 1 - _NEAREST), lags)
    # The series has been checked already, and a warning about serial dependence would be wrong.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        rows = pd.DataFrame(u.T, table.index[lags:], list(names))
        found = estimate(
            rows,
            structure=Structure.cvine(names),
            families=families,
            method=method,
            criterion=criterion,
            truncation=truncation,
            independence_alpha=independence_alpha,
            statistic=statistic,
            lattice=lattice,
            serial=False,
        )
    groups = {**found.contents.groups, "series": xr.Dataset({"values": ("time", block.values)})}
    settings = {
        **found.contents.settings,
        "copula": {"kind": "lag_table"},
        "series": {"name": table.columns[0], "margin": block.spec, "parameters": margin.params},
        "options": found.contents.settings["options"] | {"lags": lags},
        "warnings": alone.warnings,
        "approximations": [*found.approximations, _OVERLAP],
    }
    return SerialEstimate(found.structure, groups, settings)
