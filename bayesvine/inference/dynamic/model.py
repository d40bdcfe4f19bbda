"""`Dynamics`, as users write it, and the way from there to the sampler's target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesvine.classical.laplace import EdgePrior
from bayesvine.families.dynamic import can_move, with_moving
from bayesvine.inference import limits
from bayesvine.inference.dynamic.autoregression import AutoregressiveTarget
from bayesvine.inference.dynamic.regimes import SwitchingTarget
from bayesvine.inference.dynamic.target import DynamicTarget, Problem
from bayesvine.inference.locating import climb
from bayesvine.inference.specification import Specification
from bayesvine.numerics.quantiles import tabulate
from bayesvine.vines.edges import Edge
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure

_KINDS: dict[str, type[DynamicTarget]] = {"ar1": AutoregressiveTarget, "regimes": SwitchingTarget}
_ROUNDS = 2


@dataclass(frozen=True)
class Dynamics:
    """Which edges have a Kendall's tau that moves from row to row, and how.

    Parameters
    ----------
    kind : {"ar1", "regimes"}
        With "ar1", each edge's arctanh(tau) follows a latent AR(1) process of its own. With
        "regimes", all of them switch together between two regimes, by a Markov chain.
    edges : sequence of str, optional
        By label. The default is the first tree.

    Examples
    --------
    >>> Dynamics("regimes", ["DAX,CAC"])
    Dynamics(kind='regimes', edges=('DAX,CAC',))
    """

    kind: str = "ar1"
    edges: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in _KINDS:
            raise ValueError(f"dynamics must be one of {tuple(_KINDS)}, not {self.kind!r}")
        if self.edges is not None:
            edges = (self.edges,) if isinstance(self.edges, str) else tuple(map(str, self.edges))
            if not edges:
                raise ValueError("edges is empty; name some, or leave out `dynamics`")
            object.__setattr__(self, "edges", edges)


class MovingVine:
    """A vine's candidates come twice: as they are, and as a moving edge takes them."""

    def __init__(self, dynamics: Dynamics | str, structure: Structure, spec: Specification) -> None:
        dynamics = dynamics if isinstance(dynamics, Dynamics) else Dynamics(dynamics)
        edges, self.kind = structure.edges, _KINDS[dynamics.kind]
        labels = dynamics.edges or [edge for edge in edges if edge.tree == 1]
        moving = np.unique([structure._locate(label)[0] for label in labels])
        limits.check_dynamics(len(spec.table), len(moving))
        spec.options["dynamics"] = {"kind": dynamics.kind, "edges": [edges[e] for e in moving]}
        self.problem = Problem(
            Network.as_labelled(structure, with_moving(spec.choices)),
            [_doubled(spec, edge, e in moving) for e, edge in enumerate(edges)],
            [edge.tree for edge in edges],
            moving,
            self._tables(spec),
            spec.margins,
        )

    def _tables(self, spec: Specification) -> np.ndarray:
        given, laws = spec.priors.dynamics, self.kind.laws(len(spec.table))
        if unknown := set(given) - set(laws):
            raise ValueError(f"Priors(dynamics=...) names {min(unknown)!r}; this fit has {[*laws]}")
        tables = []
        for name, (default, low, high) in laws.items():
            if (table := tabulate(given.get(name, default), low, high)) is None:
                raise ValueError(f"the prior on {name} has no mass between {low:g} and {high:g}")
            tables.append(table)
        return np.stack(tables)

    def target(self) -> DynamicTarget:
        """Charted, climbed, and then charted again around that mode."""
        target = None
        with np.errstate(all="ignore"):  # the climb steps back from what overflows
            for _ in range(_ROUNDS):
                target = self.kind.near(self.problem, target)
                target = replace(target, peak=climb(target)[0])
        assert target
        return target


def _doubled(spec: Specification, edge: Edge, moves: bool) -> EdgePrior:
    log_weights, tables = spec.prior(edge, edge.tree)
    never = np.full_like(log_weights, -np.inf)
    if not moves:
        return EdgePrior(np.r_[log_weights, never], np.concatenate([tables, tables]))
    able = np.where(list(map(can_move, spec.choices)), log_weights, never)
    if not np.isfinite(able).any():
        raise ValueError(f"edge {edge!r} cannot move: it needs a built-in, dependent family")
    return EdgePrior(np.r_[never, special.log_softmax(able)], np.concatenate([tables, tables]))
