"""The sentences of the methods paragraph about the priors."""

from collections.abc import Iterator, Mapping
from typing import Any

from bayesvine.edge_fits.laplace import DEPENDENT
from bayesvine.families.base import MAX_TAU
from bayesvine.families.names import family_name, unrotated
from bayesvine.messages import listed
from bayesvine.report.paper.citations import Citations
from bayesvine.results.contents import FitContents

_WITH_NO_FURTHER_SHAPE = {"gaussian", "student", "clayton", "gumbel", "frank", "joe"}
_WITH_APPROXIMATE_TAU = {"bb7", "bb8", "tawn"}  # their first coordinate is only close to tau
_WITH_TAU = _WITH_NO_FURTHER_SHAPE | _WITH_APPROXIMATE_TAU | {"bb1", "bb6"}
_SCIPY = (
    "Our own priors are in SciPy's notation, in which uniform(a, w) runs from a to a + w. Each was "
    "truncated to its parameter's range."
)
_OVERRIDES = {
    "parameters": "single families' parameters",
    "edges": "single edges",
    "margins": "the margins",
    "dynamics": "the dynamics",
    "structure": "the factors by which edges make a structure more probable",
}


def sentences(contents: FitContents, cite: Citations) -> Iterator[str]:
    if contents.origin in ("estimate", "bootstrap"):
        return
    priors = contents.settings["priors"]
    if parts := list(_of_the_copula(contents, priors)):
        yield f"Under the prior, {'; '.join(parts)}."
    if parts := list(_with_defaults(contents)):
        yield f"The package's default priors were used for {listed(parts)}."
    for name, subject in _OVERRIDES.items():
        if name in priors:
            yield f"For {subject}, we set the following instead: {_in_words(priors[name])}."
    if "(" in str(priors):  # only a distribution is recorded with brackets
        yield _SCIPY
    if added := contents.settings.get("options", {}).get("added_in_pymc"):
        yield f"The model had further variables or terms, written in PyMC: {listed(added)}."


def _of_the_copula(contents: FitContents, priors: Mapping[str, Any]) -> Iterator[str]:
    labels = contents.dependence.candidates.labels
    if contents.abilities.has_pair_copulas:
        if contents.description.selects_families:
            yield from _of_families(contents, priors)
        yield from _of_tau(contents, priors)
    yield from contents.description.prior
    if "student" in labels:
        nu = "the Student copula's degrees of freedom"
        if "nu" in priors:
            yield f"{nu} were distributed as {priors['nu']}"
        else:
            yield f"2 divided by {nu} was Beta(1, 2)"
    if share := contents.settings.get("options", {}).get("outliers"):
        yield f"the share of outliers was Beta(1, {1 / share - 1:.4g})"
    if not contents.abilities.has_fixed_structure and "structure" not in priors:
        yield "all structures were equally probable"


def _of_families(contents: FitContents, priors: Mapping[str, Any]) -> Iterator[str]:
    labels = contents.dependence.candidates.labels
    if "independence" in labels:
        chance = priors.get("dependent", DEPENDENT)
        edge = "a constant edge" if contents.abilities.varies_by_row else "an edge"
        if isinstance(chance, list):
            by_tree = f"{listed(chance, len(chance))} in successive trees (the last repeating)"
            yield f"{edge} was dependent with probability {by_tree}"
        else:
            yield f"{edge} of tree t was dependent with probability {chance}^t"

    # A weight belongs to an entry of the argument `families`, which may be one rotation or all.
    entries = contents.settings.get("options", {}).get("families", labels)
    weights = "had equal weights"
    if "families" in priors:
        weights += f" except for {_in_words(priors['families'])}"
    dependent = "dependent " * ("independence" in labels)
    if set(entries) <= set(labels):
        yield f"the {dependent}candidates {weights}"
    else:
        count = sum(entry != "independence" for entry in entries)
        yield f"the {count} {dependent}families {weights}, shared equally among their rotations"


def _of_tau(contents: FitContents, priors: Mapping[str, Any]) -> Iterator[str]:
    families = _dependent_families(contents)
    if not families & _WITH_TAU:
        return
    scope = "" if families <= _WITH_TAU else "in the built-in parametric families, "
    tau = "Kendall's tau" + " (or its constant level)" * contents.abilities.varies_by_row
    law = f"uniform between -{MAX_TAU} and {MAX_TAU}"
    law = f"distributed as {priors['tau']}" if "tau" in priors else law
    if approximate := sorted(map(family_name, families & _WITH_APPROXIMATE_TAU)):
        law += f" (approximately so for {listed(approximate)})"
    yield f"{scope}{tau} was {law}, within the signs that its family allows"
    if shaped := sorted(map(family_name, (families & _WITH_TAU) - _WITH_NO_FURTHER_SHAPE)):
        yield f"the shape parameters of {listed(shaped)} were uniform, as bayesvine defines them"
    if "tau" in priors and contents.description.selects_families:
        yield "any rotation whose sign that excludes was dropped"


def _dependent_families(contents: FitContents) -> set[str]:
    """Return the names of the candidate families without their rotations, but for independence."""
    return {unrotated(label) for label in contents.dependence.candidates.labels} - {"independence"}


def _with_defaults(contents: FitContents) -> Iterator[str]:
    """Yield the parts whose priors are too many to state, and are left to the manual."""
    if others := sorted(map(family_name, _dependent_families(contents) - _WITH_TAU)):
        yield f"the parameters of {listed(others)} copulas"
    if any(_has_our_prior(margin.spec) for margin in contents.margins):
        yield "the margins' parameters (scaled to each variable's location and spread)"
    if contents.abilities.varies_by_row:
        yield "the parameters of the varying dependence"


def _has_our_prior(spec: Any) -> bool:
    """Return whether a margin has parameters that were sampled under a prior of the package's."""
    if not isinstance(spec, Mapping):
        return False
    is_fixed = spec.get("treatment", "").startswith("fixed")
    return ("law" in spec or "volatility" in spec) and not is_fixed


def _in_words(overrides: Any) -> str:
    if not isinstance(overrides, Mapping):
        return str(overrides)
    entries = (
        f"{name} ({_in_words(value)})" if isinstance(value, Mapping) else f"{name}: {value}"
        for name, value in overrides.items()
    )
    return ", ".join(entries)
