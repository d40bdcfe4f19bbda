"""The sentences of the methods paragraph about the copula."""

import re
from collections.abc import Iterator, Mapping

from bayesvine.messages import counted, listed
from bayesvine.report.paper.citations import Citations
from bayesvine.report.paper.names import family_name
from bayesvine.results.fitted import Fitted
from bayesvine.vines.dag import Dag

ELLIPTICAL = ("gaussian", "student")
_ROTATIONS = 4
_SIMPLIFIED = (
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


def sentences(post: Fitted, cite: Citations) -> Iterator[str]:
    if has_pair_copulas(post):
        yield from _series(post, cite) if post.lags else _structure(post, cite)
        yield from _families(post, cite)
        yield from _dynamics(post, cite)
    else:
        yield _whole_copula(post, cite)
    if "outlier_share" in post.draws:
        yield (
            "An unknown share of the rows could be outliers, drawn from the independence copula; "
            "the reported dependence is that of the other rows."
        )


def has_pair_copulas(post: Fitted) -> bool:
    """Return whether the copula is a vine or a network, as opposed to one of a single piece."""
    return bool(post.structure.edges)


def _whole_copula(post: Fitted, cite: Citations) -> str:
    name = family_name(post.dependence.families[0])
    nesting = post.settings["copula"].get("nesting", ())
    if any(isinstance(group, list) for group in nesting):
        is_selected = "nesting='auto'" in post.settings.get("options", {}).get("structure", "")
        origin = ", which were found by clustering on Kendall's tau" * is_selected
        return (
            f"Dependence was modelled by a nested {name} copula {cite('nested')}, with the groups "
            f"{_groups(nesting)}{origin}."
        )
    return f"Dependence was modelled by one {name} copula for all variables."


def _groups(nesting: list | str) -> str:
    return nesting if isinstance(nesting, str) else f"({', '.join(map(_groups, nesting))})"


def _series(post: Fitted, cite: Citations) -> Iterator[str]:
    if post.origin == "estimate":
        yield (
            f"Each value was joined to its {counted(post.lags, 'lag')} by a C-vine copula "
            f"{cite('pair copulas')}."
        )
    else:
        yield (
            f"The series was modelled as a stationary Markov process of order {post.lags}, through "
            f"a D-vine copula with one pair copula for each lag {cite('serial')}."
        )


def _structure(post: Fitted, cite: Citations) -> Iterator[str]:
    structure = post.structure
    rule = post.settings.get("options", {}).get("structure")
    if not isinstance(structure, Dag):
        yield from _vine(post, rule, cite)
    elif isinstance(rule, str):  # only a `Regression` selects a graph
        yield _regression(post, structure, rule, cite)
    else:
        yield (
            f"Dependence was modelled by a pair-copula Bayesian network {cite('network')} on a "
            f"given graph of {counted(len(structure.edges), 'arc')}."
        )
    has_conditional_edges = any(edge.tree > 1 for edge in structure.edges)
    if has_conditional_edges and not set(post.dependence.covariates) & set(post.variables):
        yield _SIMPLIFIED


def _regression(post: Fitted, graph: Dag, rule: str, cite: Citations) -> str:
    target = max(graph.parents, key=lambda name: len(graph.parents[name]))
    predictors = graph.parents[target]
    most = post.settings["options"]["truncation"]
    limit = f", up to {most}" * (most < len(graph.names) - 1)
    return (
        f"The variable {target} was modelled by a {_KINDS_OF_VINE[_argument(rule, 'kind')]} "
        f"regression {cite('regression')}. Predictors were added one at a time by conditional "
        f"{_argument(rule, 'criterion').upper()}{limit}. That selected "
        f"{listed(predictors, len(predictors))}, and the selection was then held fixed."
    )


def _vine(post: Fitted, rule: object, cite: Citations) -> Iterator[str]:
    options = post.settings.get("options", {})
    structure = post.structure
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
    yield _choice_of_structure(post, rule, cite)
    if conditioning := options.get("conditioning"):
        yield f"The selection was constrained to allow conditioning on {listed(conditioning)}."


def _choice_of_structure(post: Fitted, rule: object, cite: Citations) -> str:
    """Return how the structure was found. `rule` is the argument as the fit recorded it."""
    if rule is None:
        return "The vine's structure was held fixed."
    if not isinstance(rule, str):
        return "The vine's structure was specified in advance."
    if rule == "learn" and post.origin == "sequential":
        return "The structure was drawn tree by tree, from approximate marginal likelihoods."
    if rule == "learn":
        return f"The structure was unknown, and was sampled by reversible jumps {cite('learning')}."
    if rule.startswith("MarketVine("):
        return (
            f"The structure was the market model {_argument(rule, 'kind').upper()} "
            f"{cite('market')}. Only the edges to the market and the sectors had a choice of "
            "family; the others were Gaussian or independent, as that model prescribes."
        )

    if rule in _KINDS_OF_VINE:
        kind = rule
        weight = "tau" if post.dependence.has_spline is None else "mcor"
    else:
        kind = _argument(rule, "kind")
        weight = _argument(rule, "weight")
    if "exhaustive=True" in rule:
        search = "exhaustively"
    elif kind == "dvine":
        search = "by seeking the heaviest path for its first tree"
    else:
        search = f"tree by tree {cite('selection')}"
    return (
        f"The structure, a {_KINDS_OF_VINE.get(kind, 'vine')}, was selected {search}, with edges "
        f"weighted by {_WEIGHTS.get(weight, 'a function of our own')}, and was then held fixed."
    )


def _argument(call: str, name: str) -> str:
    """Return a string argument of a recorded call such as "Selection(kind='dvine')", or ""."""
    found = re.search(rf"\b{name}='(\w+)'", call)
    return found[1] if found else ""


def has_choice_of_family(post: Fitted) -> bool:
    """Return whether any edge has more than one candidate family or rotation."""
    is_fixed_by_edge = isinstance(post.settings.get("options", {}).get("families"), Mapping)
    return len(post.dependence.families) > 1 and not is_fixed_by_edge


def _families(post: Fitted, cite: Citations) -> Iterator[str]:
    labels = post.dependence.families
    if len(labels) == 1:
        yield f"Every pair copula was of the {family_name(labels[0])} family."
    elif not has_choice_of_family(post):
        yield "The family of each pair copula was specified in advance."
    else:
        yield f"The candidate families for each pair copula were {_candidates(labels)}."
    if post.dependence.has_spline is not None:
        yield f"The spline is a nonparametric density built from B-splines {cite('splines')}."


def _candidates(labels: list[str]) -> str:
    """Return a list in words, which names only once a family that has all its rotations."""
    names = [family_name(label) for label in labels]
    unrotated = [name.partition(" (")[0] for name in names]
    complete = [name for name in dict.fromkeys(unrotated) if unrotated.count(name) == _ROTATIONS]
    others = [name for name, own in zip(names, unrotated, strict=True) if own not in complete]
    if not complete:
        return listed(others, len(others))
    rotated = f"the four rotations of {listed(complete, len(complete))}"
    return f"{', '.join(others)}, and {rotated}" if others else rotated


def _dynamics(post: Fitted, cite: Citations) -> Iterator[str]:
    if not (dynamics := post.settings.get("options", {}).get("dynamics")):
        return
    if dynamics["kind"] == "regression":
        manner = f"was linear in {listed(post.dependence.covariates)}"
    elif dynamics["kind"] == "score":
        is_shared = post.draws["reaction"][0, 0].size < len(post.dependence.moving_edges)
        manner = (
            f"followed {'one shared' if is_shared else 'a'} score-driven recursion "
            f"{cite('score')}, which used the score of a Gaussian copula and a leverage term for "
            "joint falls"
        )
    elif dynamics["kind"] == "ar1":
        manner = f"followed a latent AR(1) process {cite('ar1')}"
    else:
        manner = f"switched between two hidden Markov regimes {cite('regimes')}"
    yield (
        f"On {counted(len(post.dependence.moving_edges), 'edge')}, the inverse hyperbolic tangent "
        f"of Kendall's tau {manner}; figures by edge are those {post.occasion}."
    )
    if has_choice_of_family(post):
        yield "Such an edge was never independent, and had a built-in parametric family."
