"""The sentences of the methods paragraph about the computation and its approximations."""

from collections.abc import Iterator

import numpy as np

from bayesvine.classical.edge_rules import EdgeRule
from bayesvine.design.recording import bootstrap_kind
from bayesvine.messages import counted
from bayesvine.model.priors import ESTIMATION_RANGES
from bayesvine.report import model_error
from bayesvine.report.paper.citations import Citations
from bayesvine.results.contents import FitContents
from bayesvine.results.convergence import diagnosed
from bayesvine.results.estimate_contents import EstimateContents

_ESTIMATORS = {
    "sequential": "maximum likelihood",
    "mle": "joint maximum likelihood",
    "itau": "inversion of Kendall's tau (and any second parameter by maximum likelihood)",
    "wmle": "weighted maximum likelihood, which rejects outlying rows",
    "wmde": "weighted minimum distance",
}
_CRITERIA = {"aic": "AIC", "bic": "BIC", "mbicv": "the modified BIC", "vuong": "Vuong's tests"}


def sentences(contents: FitContents, cite: Citations) -> Iterator[str]:
    if isinstance(contents, EstimateContents):
        yield from _estimate(contents, contents.rule, cite)
        if "unequal weights" in contents.features:
            yield "The rows had unequal weights."
    elif contents.origin == "bootstrap":
        if "estimator" in contents.settings:
            yield from _estimate(contents, EdgeRule(**contents.settings["estimator"]), cite)
        yield (
            f"Uncertainty was assessed by {np.prod(contents.shape):,} replications of a "
            f"{bootstrap_kind(contents.design)} bootstrap (seed {contents.settings['seed']})."
        )
    else:
        yield from _posterior(contents, cite)

    yield from _design(contents, cite)
    if contents.approximations:
        yield "The following approximations apply."
        yield from contents.approximations
    else:
        yield "The chains target the exact posterior of this model, with no approximation."
    yield from _model_error(contents, cite)
    yield f"We used bayesvine {contents.settings['versions']['bayesvine']}."


def _model_error(contents: FitContents, cite: Citations) -> Iterator[str]:
    if reason := model_error.why_not(contents):
        yield f"Results were not corrected for model error, since {reason}."
        yield "They hold under the model, as do tail dependence coefficients, which are limits."
        return
    yield (
        "Probabilities, predictions and other results about the observations were corrected for "
        "model error. Each posterior draw's distribution was multiplied by exp(g), where g is a "
        "smooth function of the ranks of the few quantities that a result depends on. This is a "
        f"logistic Gaussian process centred on the model {cite('logistic gaussian process')}. It "
        f"was fitted to the sample as an exponential family {cite('exponential tilt')}, with a "
        "normal approximation to the posterior of g."
    )
    yield (
        "The copula's parameters, its tail dependence coefficients, which are limits, and the "
        "checks of fit describe the model itself, and were not corrected."
    )


def _estimate(estimate: FitContents, rule: EdgeRule, cite: Citations) -> Iterator[str]:
    estimator = _ESTIMATORS[rule.method]
    if rule.robust:
        estimator += f" {cite('robust')}"
    if rule.method != "mle" and len(estimate.structure.edges) > 1:
        has_intervals = any(margin.traits.has_intervals for margin in estimate.margins)
        estimator += ", jointly over all edges" if has_intervals else ", tree by tree"
    yield f"The copula's parameters were estimated by {estimator}."
    if "student" in estimate.dependence.candidates.labels:
        least, most = ESTIMATION_RANGES.nu.support()
        yield f"The Student copula's degrees of freedom were kept between {least:g} and {most:g}."
    if any(margin.likelihood is not None for margin in estimate.margins):
        when = "with the copula's" if rule.method == "mle" else "first, by maximum likelihood"
        yield f"The margins' parameters were estimated {when}."
    if estimate.description.selects_families:
        source = f" {cite(rule.criterion)}" if rule.criterion in ("mbicv", "vuong") else ""
        yield f"Each edge's family was selected by {_CRITERIA[rule.criterion]}{source}."
    if rule.independence_alpha:
        yield (
            "An edge was taken as independent unless a test of Kendall's tau rejected that at the "
            f"level {rule.independence_alpha:g}."
        )


def _posterior(contents: FitContents, cite: Citations) -> Iterator[str]:
    settings = contents.settings
    chains, draws = contents.shape
    if _is_cut(contents):
        yield f"Feedback from the copula to the parametric margins was cut {cite('cut')}."

    if contents.origin == "sequential":
        yield (
            f"We made {chains * draws:,} draws from an approximate posterior, built from Laplace "
            f"approximations {cite('laplace')}, with the seed {settings['seed']}."
        )
    elif settings.get("sampler") == "pymc":
        yield (
            f"The copula was part of a larger model, which was sampled with PyMC {cite('pymc')}: "
            f"{counted(chains, 'chain')} of {draws:,} draws. That model's own terms may add to "
            "the priors above, and the diagnostics below cover only the copula and its margins."
        )
    else:
        yield from _sampler(contents, cite)
    if contents.origin == "joint":
        yield from _diagnostics(contents, cite)
    if contents.description.selects_families:
        yield "Results average over the families, weighted by their posterior probabilities."


def _is_format_1(contents: FitContents) -> bool:
    """Return whether the fit comes from a file of the first format, which lists no columns."""
    return "columns" not in contents.settings


def _is_cut(contents: FitContents) -> bool:
    return not contents.settings.get("options", {}).get("feedback", True)


def _sampler(contents: FitContents, cite: Citations) -> Iterator[str]:
    settings = contents.settings
    chains, draws = contents.shape
    integrator = "" if _is_format_1(contents) else f" with a split integrator {cite('split hmc')}"
    subject = "Continuous parameters"
    if _is_cut(contents):
        yield "Each of those margins was sampled by its own Hamiltonian Monte Carlo chain."
        subject = "Given each draw of them, the other continuous parameters"
    yield f"{subject} were sampled by the No-U-Turn sampler {cite('nuts')}{integrator}."
    if contents.description.selects_families:
        yield (
            "Families were sampled by Metropolis-Hastings moves on a product space "
            f"{cite('product space')}, with delayed acceptance {cite('delayed acceptance')}."
        )
    yield (
        f"We ran {counted(chains, 'chain')} of {draws:,} draws, after {settings['tune']:,} "
        f"warm-up iterations each (seed {settings['seed']})."
    )


def _diagnostics(contents: FitContents, cite: Citations) -> Iterator[str]:
    diagnosis = diagnosed(contents.groups, contents.approximations)
    if not np.isnan(diagnosis.max_rhat):
        yield (
            f"The largest rank-normalised R-hat was {diagnosis.max_rhat:.3f}, and the smallest "
            f"bulk effective sample size {diagnosis.min_ess:,.0f} {cite('r-hat')}."
        )
    if diagnosis.divergences is not None:
        count = diagnosis.divergences
        yield f"{counted(count, 'transition')} diverged." if count else "No transition diverged."
    if not diagnosis.ok:
        yield "The fit failed the package's diagnostic checks, so its results are provisional."


def _design(contents: FitContents, cite: Citations) -> Iterator[str]:
    """Yield how any weights, clusters and serial dependence were allowed for."""
    design = contents.design
    if design.is_simple:
        return
    yield contents.design_in_words
    if design.clusters is not None:
        yield f"Variances were estimated from the clusters' totals {cite('clusters')}."
    if design.times is not None:
        yield f"Serial dependence entered through dependent multipliers {cite('multipliers')}."
    if contents.origin in ("joint", "sequential"):
        yield f"Each parameter's draws were scaled by its design effect {cite('pseudo-posterior')}."
