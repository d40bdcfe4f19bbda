"""`Dynamics`, as users write it, and the way from there to a block that wraps a vine."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesvine.copulas.dynamics.autoregression import AutoregressiveVine
from bayesvine.copulas.dynamics.block import DynamicVine
from bayesvine.copulas.dynamics.moving_edges import MovingEdges
from bayesvine.copulas.dynamics.regimes import SwitchingVine
from bayesvine.copulas.dynamics.score import ScoreDrivenVine
from bayesvine.model import limits
from bayesvine.model.blocks import CopulaBlock, Rows
from bayesvine.model.specification import Specification

_KINDS: dict[str, type[DynamicVine]] = {
    "ar1": AutoregressiveVine,
    "regimes": SwitchingVine,
    "score": ScoreDrivenVine,
}


@dataclass(frozen=True)
class Dynamics:
    """Which edges have a Kendall's tau that moves from row to row, and how.

    Parameters
    ----------
    kind : {"ar1", "regimes", "score"}
        With "ar1", each edge's arctanh(tau) follows a latent AR(1) process of its own. With
        "regimes", all of them switch together between two regimes, by a Markov chain. With "score",
        past rows drive a state: one for each edge that is named, or else one for the first tree.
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


def with_dynamics(vine: CopulaBlock, spec: Specification, rows: Rows) -> DynamicVine:
    """Return the same vine with the edges that `spec.dynamics` names set in motion."""
    dynamics = spec.dynamics if isinstance(spec.dynamics, Dynamics) else Dynamics(spec.dynamics)
    kind = _KINDS[dynamics.kind]
    moving = MovingEdges.of(vine.structure, dynamics.edges, kind.laws(len(spec.table)), spec)
    shares_a_state = dynamics == Dynamics("score")
    limits.check_dynamics(len(spec.table), 1 if shares_a_state else len(moving.numbers))
    return kind.around_constant(moving, rows)
