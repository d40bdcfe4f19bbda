"""The registry of families by name, and the parsing of labels such as "clayton_90"."""

import difflib
import re
from collections.abc import Iterable

import numpy as np

from bayesvine.execution.shipping import REGISTRIES
from bayesvine.families.base import Family
from bayesvine.families.bb1 import BB1
from bayesvine.families.bb6 import BB6
from bayesvine.families.bb7 import BB7
from bayesvine.families.bb8 import BB8
from bayesvine.families.clayton import Clayton
from bayesvine.families.frank import Frank
from bayesvine.families.gaussian import Gaussian
from bayesvine.families.gumbel import Gumbel
from bayesvine.families.independence import Independence
from bayesvine.families.joe import Joe
from bayesvine.families.rotation import TURNS, Rotated
from bayesvine.families.spline.family import Spline
from bayesvine.families.student import Student
from bayesvine.families.tawn import Tawn
from bayesvine.numerics.tracing.compiler import vectorize

_DEFAULT = (Independence, Gaussian, Student, Clayton, Gumbel, Frank, Joe, BB1, BB7)
_OPTIONAL = (BB6, BB8, Tawn, Spline)
_BUILT_IN: dict[str, Family] = {kind.name: kind() for kind in (*_DEFAULT, *_OPTIONAL)}
_registered = dict(_BUILT_IN)

DEFAULT_FAMILIES = tuple(kind.name for kind in _DEFAULT)
INDEPENDENCE = Rotated(_BUILT_IN["independence"])


def _users_families() -> dict[str, Family]:
    """Return the families that the user has registered, to be sent to worker processes."""
    return {name: family for name, family in _registered.items() if family != _BUILT_IN.get(name)}


def _add_families(families: dict[str, Family]) -> None:
    """Register families from another process. One that is here already keeps its compiled loops."""
    for name, family in families.items():
        if type(_registered.get(name)) is not type(family):
            _registered[name] = family


REGISTRIES["families"] = _users_families, _add_families


def register_family(family: type[Family]) -> type[Family]:
    """Make a family of your own available by its name.

    Use this as a class decorator. The name then works in `PairCopula` and in the argument
    `families` of `fit`. Registering a name again replaces the earlier family, so a notebook cell
    can be run more than once.

    The cdf is checked at one value of the parameters: its margins must be uniform, and it must
    agree with `transpose`. Whether the density is positive is not checked.

    Parameters
    ----------
    family : type
        A subclass of `Family`, not an instance of one.

    Returns
    -------
    type
        The same class, unchanged.

    Raises
    ------
    TypeError
        If `family` is not a subclass of `Family`, or its `cdf` uses an unsupported function.
    ValueError
        If the name is malformed or belongs to a built-in parametric family, a parameter has no
        valid range, or the cdf fails the checks.

    Examples
    --------
    The Farlie-Gumbel-Morgenstern copula has a Kendall's tau of 2 theta / 9.

    >>> import bayesvine as bv
    >>> @bv.register_family  # doctest: +SKIP
    ... class FarlieGumbelMorgenstern(bv.Family):
    ...     name = "fgm"
    ...     parameters = {"theta": (-1, 1)}
    ...
    ...     def cdf(self, u, v, theta):
    ...         return u * v * (1 + theta * (1 - u) * (1 - v))
    >>> round(float(bv.PairCopula("fgm", 0.9).tau), 3)  # doctest: +SKIP
    0.2
    """
    if not (isinstance(family, type) and issubclass(family, Family)):
        raise TypeError(f"register_family takes a subclass of bayesvine.Family, not {family!r}")
    name = getattr(family, "name", None)
    if not isinstance(name, str) or not re.fullmatch("[a-z][a-z0-9]*", name):
        raise ValueError(f"a family's name is lower-case letters and digits, not {name!r}")
    # "spline" may be replaced, because users' code may have registered it before it was built in.
    if name in _BUILT_IN and name != Spline.name:
        raise ValueError(f"{name!r} is a built-in family; choose another name")
    instance = family()
    _check(instance)
    _registered[name] = instance
    return family


def _check(family: Family) -> None:
    """Check a family's ranges and, at one interior parameter value, its margins and transpose."""
    if not family.parameters or type(family).cdf is Family.cdf:
        raise ValueError(f"family {family.name!r} needs `parameters` and a `cdf` method")
    for name, bounds in family.parameters.items():
        if not (isinstance(bounds, tuple | list) and len(bounds) > 1 and bounds[0] < bounds[1]):
            raise ValueError(
                f"{family.name}'s {name} needs a range (low, high) with low < high, not {bounds!r}"
            )
    params = []
    for k, (low, high, _) in enumerate(family._ranges.values()):
        low = low if np.isfinite(low) else min(high, 1.0) - 1
        params.append(low + (0.7 - 0.5 * k / len(family.parameters)) * min(high - low, 2))
    cdf = vectorize(family.cdf)
    u = np.array([0.2, 0.5, 0.9])
    almost_one = np.full(3, 1 - 1e-9)
    if not np.allclose([cdf(u, almost_one, *params), cdf(almost_one, u, *params)], u, atol=1e-5):
        raise ValueError(
            f"family {family.name!r} is not a copula at parameters {np.round(params, 3).tolist()}: "
            "C(u, 1) and C(1, u) must equal u"
        )
    if not np.allclose(cdf(u, u[::-1], *params), cdf(u[::-1], u, *family.transpose(*params))):
        raise ValueError(
            f"family {family.name!r} is not exchangeable; give it a `transpose` method that "
            "returns the parameters of C(v, u)"
        )


def is_registered(label: str) -> bool:
    return label.partition("_")[0] in _registered


def rotations_of(entry: str) -> list[Rotated]:
    """Return the rotations that a label means: four for "clayton", and one for "clayton_90"."""
    name, separator, angle = str(entry).partition("_")
    if name not in _registered:
        close = difflib.get_close_matches(name.lower(), _registered, 1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise ValueError(f"unknown family {entry!r}{hint}; choose from {', '.join(_registered)}")
    family = _registered[name]
    angles = list(TURNS) if family.rotatable else [0]
    if separator and angle not in map(str, angles):
        raise ValueError(
            f"family {name!r} has no rotation {angle}; choose from {', '.join(map(str, angles))}"
        )
    return [Rotated(family, rotation) for rotation in ([int(angle)] if separator else angles)]


def resolve(label: str, rotation: int = 0) -> Rotated:
    """Return one family at one rotation. A label without an angle takes it from `rotation`."""
    if rotation and "_" in label:
        raise ValueError(f"{label!r} already names its rotation; leave out rotation={rotation}")
    return rotations_of(f"{label}_{rotation}" if rotation else label)[0]


def expand(entries: str | Iterable[str]) -> list[list[Rotated]]:
    """Return a list of rotations for each entry of a `families` argument."""
    groups = [rotations_of(entry) for entry in ([entries] if isinstance(entries, str) else entries)]
    labels = [rotated.label for group in groups for rotated in group]
    if not labels:
        raise ValueError(f"families is empty; choose from {', '.join(_registered)}")
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"families names {label!r} twice; list each family once")
    return groups
