"""The sentences about a vine's structure and families, for the methods section of a paper."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bayesvine.families.names import family_name
from bayesvine.messages import counted, listed
from bayesvine.model.copula_parts import Cite
from bayesvine.model.recorded_families import RecordedFamilies
from bayesvine.model.recorded_rule import StructureRule
from bayesvine.vines.dag import Dag
from bayesvine.vines.structure import Structure

_ROTATIONS = 4
SIMPLIFIED = (
    "No pair copula varied with the values it was conditioned on (the simplifying assumption)."
)
_KINDS_OF_VINE = {"rvine": "regular vine", "cvine": "C-vine", "dvine": "D-vine"}
_WEIGHTS = {
    "tau": "the absolute value of Kendall's tau",
    "rho": "the absolute value of Spearman's rho",
    "mcor": "maximal correlation",
    "tail": "empirical tail dependence",
    "nu": "the inverse of the Student copula's degrees of freedom",
    "aic": "AIC",
    "evidence": "the marginal likelihood",
}


def of_graph(graph: Dag, rule: StructureRule, options: Mapping[str, Any], cite: Cite) -> str:
    """Return how a graph was used, and how it was found."""
    if not rule.criterion:  # only a `Regression` selects a graph
        return (
            f"Dependence was modelled by a pair-copula Bayesian network {cite('network')} on a "
            f"given graph of {counted(len(graph.edges), 'arc')}."
        )
    target = max(graph.parents, key=lambda name: len(graph.parents[name]))
    predictors = graph.parents[target]
    most = options["truncation"]
    limit = f", up to {most}" * (most < len(graph.names) - 1)
    return (
        f"The variable {target} was modelled by a {_KINDS_OF_VINE[rule.kind]} "
        f"regression {cite('regression')}. Predictors were added one at a time by conditional "
        f"{rule.criterion.upper()}{limit}. That selected "
        f"{listed(predictors, len(predictors))}, and the selection was then held fixed."
    )


def of_trees(
    structure: Structure, origin: Callable[[], str], options: Mapping[str, Any], cite: Cite
) -> Iterator[str]:
    """Yield the sentences about a vine's trees. `origin` gives the one on how they were found."""
    if len(structure.names) == 2:
        yield f"Dependence was modelled by a bivariate copula {cite('copulas')}."
        return
    truncation = ""
    if structure.truncation < len(structure.names) - 1:
        trees = counted(structure.truncation, "tree")
        truncation = f", truncated after {trees} {cite('truncation')}"
    yield (
        f"Dependence was modelled by a vine copula {cite('vines', 'pair copulas')} of "
        f"{len(structure.edges):,} pair copulas{truncation}."
    )
    if options.get("truncation") == "auto":
        yield "The number of trees was that of the greatest approximate marginal likelihood."
    yield origin()
    if conditioning := options.get("conditioning"):
        yield f"The selection was constrained to allow conditioning on {listed(conditioning)}."


def of_truncation(structure: Structure) -> str:
    """Return the approximation that a truncated vine makes."""
    return (
        f"The vine is truncated after {structure.truncation} of its {len(structure.names) - 1} "
        "trees, so any dependence that those do not carry is taken as absent."
    )


def of_selection(rule: StructureRule, candidates: RecordedFamilies, cite: Cite) -> str:
    """Return how a fixed structure was found."""
    if not rule.name:
        return "The vine's structure was held fixed."
    if rule.name == "given":
        return "The vine's structure was specified in advance."
    if rule.name == "MarketVine":
        return (
            f"The structure was the market model {rule.kind.upper()} "
            f"{cite('market')}. Only the edges to the market and the sectors had a choice of "
            "family; the others were Gaussian or independent, as that model prescribes."
        )

    if rule.name in _KINDS_OF_VINE:
        kind = rule.name
        weight = "tau" if candidates.has_spline is None else "mcor"
    else:
        kind = rule.kind
        weight = rule.weight
    if rule.exhaustive:
        search = "exhaustively"
    elif kind == "dvine":
        search = "by seeking the heaviest path for its first tree"
    else:
        search = f"tree by tree {cite('selection')}"
    return (
        f"The structure, a {_KINDS_OF_VINE.get(kind, 'vine')}, was selected {search}, with edges "
        f"weighted by {_WEIGHTS.get(weight, 'a function of our own')}, and was then held fixed."
    )


def selects_families(candidates: RecordedFamilies, options: Mapping[str, Any]) -> bool:
    """Return whether any edge has more than one candidate family or rotation."""
    is_fixed_by_edge = isinstance(options.get("families"), Mapping)
    return len(candidates.labels) > 1 and not is_fixed_by_edge


def of_families(
    candidates: RecordedFamilies, options: Mapping[str, Any], cite: Cite
) -> Iterator[str]:
    """Yield the sentences about the families that the edges could have."""
    labels = candidates.labels
    if len(labels) == 1:
        yield f"Every pair copula was of the {family_name(labels[0])} family."
    elif not selects_families(candidates, options):
        yield "The family of each pair copula was specified in advance."
    else:
        yield f"The candidate families for each pair copula were {_in_words(labels)}."
    if candidates.has_spline is not None:
        yield f"The spline is a nonparametric density built from B-splines {cite('splines')}."


def _in_words(labels: list[str]) -> str:
    """Return a list in words, which names only once a family that has all its rotations."""
    names = [family_name(label) for label in labels]
    unrotated = [name.partition(" (")[0] for name in names]
    complete = [name for name in dict.fromkeys(unrotated) if unrotated.count(name) == _ROTATIONS]
    others = [name for name, stem in zip(names, unrotated, strict=True) if stem not in complete]
    if not complete:
        return listed(others, len(others))
    rotated = f"the four rotations of {listed(complete, len(complete))}"
    return f"{', '.join(others)}, and {rotated}" if others else rotated
