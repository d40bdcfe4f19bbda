"""Turns the user's `Priors` into each edge's prior over its families and their parameters."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayesvine.edge_fits.laplace import EdgePrior
from bayesvine.families.coordinates import tabulate_prior, takes_prior_on_tau
from bayesvine.families.rotation import Rotated
from bayesvine.messages import warn
from bayesvine.model.priors import Priors
from bayesvine.vines.edges import Pair, edge_key, ordered, pair_of


def edge_priors(priors: Priors, groups: list[list[Rotated]]) -> Callable[[str, int], EdgePrior]:
    """Return a function that gives an edge's prior, from the edge's label and its tree.

    `groups` has one list of rotations for each entry of the user's `families`. An entry's weight is
    shared equally among its rotations. The prior is over all the rotations, in that order.
    """
    choices = [choice for group in groups for choice in group]
    width = max(1, *(choice.size for choice in choices))
    independent = np.array([choice.size == 0 for choice in choices])
    variants = {None: priors} | {
        edge_key(k): of_edge._under(priors) for k, of_edge in priors.edges.items()
    }
    _warn_of_unused_tau(list(variants.values()), choices)

    @cache
    def tabulated(key: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the dependent families' probabilities, and their priors' quantile tables."""
        variant = variants[key]
        _check_keys(variant, choices)
        tables = [tabulate_prior(choice, variant._laws, width) for choice in choices]
        weights = np.array(
            [_weight(variant, choice) / len(group) for group in groups for choice in group]
        )
        weights[independent | [table is None for table in tables]] = 0
        if not weights.any():
            raise ValueError(
                "no dependent family is left; add one to `families`, or widen any prior on tau"
            )
        blank = np.zeros_like(next(table for table in tables if table is not None))
        return weights / weights.sum(), np.stack([blank if t is None else t for t in tables])

    def prior(label: str, tree: int) -> EdgePrior:
        key = edge_key(label) if edge_key(label) in variants else None
        weights, tables = tabulated(key)
        chance = variants[key]._chance(tree) if independent.any() else 1.0
        with np.errstate(divide="ignore"):
            return EdgePrior(np.log(np.where(independent, 1 - chance, chance * weights)), tables)

    return prior


def with_fixed_families(
    prior: Callable[[str, int], EdgePrior], fixed: Mapping[str, str], choices: Sequence[Rotated]
) -> Callable[[str, int], EdgePrior]:
    """Return the same prior, except that each edge in `fixed` has its named family for certain."""
    labels = [choice.label for choice in choices]
    by_key = {edge_key(edge): label for edge, label in fixed.items()}
    if missing := set(fixed.values()) - set(labels):
        raise ValueError(f"this model needs {min(missing)!r} among the families")

    def restricted(label: str, tree: int) -> EdgePrior:
        free = prior(label, tree)
        if only := by_key.get(edge_key(label)):
            return free._replace(log_weights=np.where(np.equal(labels, only), 0, -np.inf))
        return free

    return restricted


def check_orientation(priors: Priors, names: Sequence[str]) -> None:
    """Refuse an edge's label that is not in column order, if its prior is not symmetric.

    Swapping an edge's two variables changes the meaning of a rotation by 90 or 270 degrees, and of
    the Tawn family's parameters.
    """
    for label, of_edge in priors.edges.items():
        first, second, _ = pair_of(label, names)
        keys = [*of_edge.families, *of_edge.parameters]
        if first > second and any(k.endswith(("_90", "_270")) or "tawn." in k for k in keys):
            raise ValueError(f"write the edge {label!r} in column order, to which rotations refer")


def structure_prior(priors: Priors, names: Sequence[str]) -> Callable[[Pair], float]:
    """Return the function that gives an edge's term in a structure's log prior."""
    terms = {ordered(pair_of(label, names)): np.log(f) for label, f in priors.structure.items()}
    return lambda pair: terms.get(pair, 0.0)


def _weight(priors: Priors, choice: Rotated) -> float:
    """Return a family's relative prior weight. A rotation's own weight overrides its family's."""
    return float(priors.families.get(choice.label, priors.families.get(choice.family.name, 1.0)))


def _warn_of_unused_tau(variants: Sequence[Priors], choices: Sequence[Rotated]) -> None:
    """Warn of each family that the prior on tau cannot reach, unless it has a prior of its own."""
    unreached = {c.family.name: c.family for c in choices if c.size and not takes_prior_on_tau(c)}
    for name, family in unreached.items():
        keys = [f"{name}.{coordinate}" for coordinate in family._coordinates()]
        if any("tau" in each._laws and not each._laws.keys() & keys for each in variants):
            warn(
                f"the prior on tau does not apply to the family {name!r}, whose prior is on its "
                "own parameters. To say what you expect of that family, add "
                f"Priors(parameters={{{keys[0]!r}: ...}})",
                UserWarning,
            )


def _check_keys(priors: Priors, choices: Sequence[Rotated]) -> None:
    """Refuse a prior on a family or a parameter that is not among the candidates."""
    families = [choice.family for choice in choices]
    labels = {name for c in choices if c.size for name in (c.label, c.family.name)}
    coordinates = {f"{family.name}.{name}" for family in families for name in family._coordinates()}
    for what, given, known in [
        ("families", priors.families, labels),
        ("parameters", priors.parameters, coordinates | {"tau", "student.nu"}),
    ]:
        if unknown := set(given) - known:
            raise ValueError(
                f"Priors({what}=...) names {min(unknown)!r}; this fit has {sorted(known)}"
            )
