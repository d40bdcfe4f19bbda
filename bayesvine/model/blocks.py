"""The interface between a `JointModel` and its copula.

A *block* is one part of the model, with its own unknowns and its own term in the log posterior.
Each kind of copula in `copulas/` implements `CopulaBlock`. These terms are used throughout:

* A *score* is a normal score: the standard normal quantile of a value's cdf. The margins turn the
  data into scores, and the copula gives the scores a density.
* A *coordinate* is one continuous, unconstrained unknown. The parameters are functions of the
  coordinates, which are called `eta` for the margins and usually `xi` for the copula.
* Coordinates are *whitened* if they are centred and scaled so that their posterior is close to a
  standard normal distribution.
* An *indicator* is a discrete unknown, such as the family of an edge.
* In numerical code, `by_x` is the derivative of the quantity at hand with respect to `x`. The
  exception is `by_row`, which holds the log-density of each row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from bayesvine.families.rotation import Rotated
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.structure import Structure

Point: TypeAlias = dict[str, np.ndarray]
"""One value for each of the model's variables, keyed by the variable's name."""

Trace: TypeAlias = Mapping[str, np.ndarray]
"""The points that the chains visited. Each array has `chain` and `draw` as its first two axes."""

Groups: TypeAlias = dict[str, xr.Dataset]
"""Labelled arrays in ArviZ's groups, such as "posterior"."""

WholeModel: TypeAlias = Any
"""A `JointModel`. That class is built on this module, so only a block's own code can name it."""

Join: TypeAlias = Callable[["CopulaBlock"], WholeModel]
"""A function that builds the whole model from a copula block, with the margins and any wrapper."""

RowsAt: TypeAlias = Callable[[Point], "Rows"]
"""A function that gives the rows that a block receives at a point, through any wrapper."""

ROUGH: Point = {"rough": np.array(True)}
"""A flag that is merged into a point to ask for a faster but less precise ("rough") log-density.

A vine then works in single precision. See `Geometry.rough_from`.
"""


def as_trace(chains: Sequence[Sequence[Point]]) -> Trace:
    """Stack the points of several chains into arrays by chain and draw."""
    return {name: np.array([[p[name] for p in chain] for chain in chains]) for name in chains[0][0]}


class Variable(NamedTuple):
    """One of a block's unknowns.

    Attributes
    ----------
    start : ndarray
        A first guess at the variable's posterior mode.
    dims : tuple of str, optional
        The names of its axes in the PyMC model.
    probabilities : ndarray, optional
        For an indicator only: the probability of each category, along the last axis. They serve
        only to display the variable in PyMC. The sampler uses the prior in the block's
        `log_density`.
    is_recorded : bool
        Whether the chains keep its draws. A variable with a value for every row is too large to
        keep.
    is_given : bool
        Whether it is drawn by a separate sampler, and the log posterior is conditional on it. The
        margins of a cut posterior are given in this sense.
    is_standard_normal : bool
        Whether its prior is standard normal, so that PyMC can display it as such.
    """

    start: np.ndarray
    dims: tuple[str, ...] | None = None
    probabilities: np.ndarray | None = None
    is_recorded: bool = True
    is_given: bool = False
    is_standard_normal: bool = False


def starting_point(variables: Mapping[str, Variable]) -> Point:
    """Return the point at which each variable has its first guess."""
    return {name: variable.start for name, variable in variables.items()}


class Rows(NamedTuple):
    """The data as a copula receives them.

    Attributes
    ----------
    scores : ndarray
        The normal scores, of shape (variables, rows).
    weights : ndarray
        Each row's sampling weight, by which its log-density is multiplied. A block either honours
        them, or raises an error unless they are all 1.
    intervals : Intervals, optional
        Present if some values, such as counts, are known only to lie in an interval of scores. The
        likelihood then integrates over the intervals, and `scores` has only a guess for those
        values.
    """

    scores: np.ndarray
    weights: np.ndarray
    intervals: Intervals | None = None


class Density(NamedTuple):
    """A block's term in the log posterior: its weighted log-likelihood plus its log prior.

    Attributes
    ----------
    value : float
        The term, up to a constant.
    by_row : ndarray, optional
        Each row's log-density, without its weight. It may be None if the gradient was asked for.
    gradient : dict, optional
        The gradient of `value` in each of the block's continuous variables.
    by_score : ndarray, optional
        The gradient of `value` in the scores.
    by_end : ndarray, optional
        The gradient of `value` in the ends of any intervals.
    given_states : callable, optional
        Only for a block that sums hidden states out of its likelihood. It takes a random generator,
        draws the states, and returns each row's log-density given them. Like `by_row`, it may be
        None if the gradient was asked for.
    """

    value: float
    by_row: Any = None
    gradient: Any = None
    by_score: Any = None
    by_end: Any = None
    given_states: Callable[[np.random.Generator], np.ndarray] | None = None


class PairCopulas(NamedTuple):
    """The pair copula on each edge.

    `families` indexes the candidates in `choices`. `params` has a row for each edge, padded to a
    common width.
    """

    choices: Sequence[Rotated]
    families: np.ndarray
    params: np.ndarray


class Move(ABC):
    """A Markov kernel that leaves the posterior invariant.

    Moves update the indicators, which NUTS cannot. Each chain has its own shallow copy of a move,
    so that it can tune its own proposals.
    """

    is_long: ClassVar[bool] = False
    """Whether the move also changes continuous variables, and so runs only as often as NUTS."""
    is_reversible: ClassVar[bool] = False
    """Whether the move satisfies detailed balance, which it needs to run on a `ROUGH` density."""

    def reset(self) -> None:  # noqa: B027  (most moves learn nothing)
        """Set up whatever this chain's copy will learn during warm-up."""

    def learn_from(self, warm_up: Sequence[Point]) -> None:  # noqa: B027
        """Tune the move with the other chains' warm-up points. Called once, as warm-up ends."""

    @abstractmethod
    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        """Return the next point. Any extra entries that the move adds to it are recorded too."""


class CopulaTags(NamedTuple):
    """How the methods should treat a kind of copula.

    Attributes
    ----------
    warm_up : int
        The default number of warm-up iterations.
    approximation : str
        How the sequential method draws from it: a key of `methods.sequential.APPROXIMATIONS`.
    """

    warm_up: int = 100
    approximation: str = "laplace"


class Geometry(NamedTuple):
    """What a block knows of its posterior's shape. It changes the speed of a fit, not its target.

    Attributes
    ----------
    is_whitened : bool
        Whether the posterior of the continuous variables is already near a standard normal.
    has_walls : bool
        Whether the posterior may fall so steeply in places that NUTS must shorten its step.
    rough_from : float
        The number of rows from which the flag `ROUGH` makes `log_density` much faster.
    curvature_weights : dict
        By variable, a weight from 0 to 1 for each coordinate. It says how well the curvature at the
        mode describes the rest of the posterior. A variable that is left out has weights of 1. In
        the mass matrix, a coordinate with weight 0 is uncorrelated with the others and has unit
        variance.
    coordinate_variables : ndarray, optional
        A boolean matrix whose rows mark the data's variables that each coordinate involves. It
        tells which entries of the Hessian are zero. In a vine, a row marks the variables in the
        edge's label, on both sides of the bar. An edge's term in the log-density depends only on
        the edges and margins whose variables are all among its own.
    places : callable, optional
        For a structure that is sampled. It takes a point, and returns the index there of each
        continuous coordinate of the mode, or -1 if the point's structure lacks that edge.
    """

    is_whitened: bool = False
    has_walls: bool = False
    rough_from: float = np.inf
    curvature_weights: Point = {}
    coordinate_variables: np.ndarray | None = None
    places: Callable[[Point], np.ndarray] | None = None


class CoordinatePrior(NamedTuple):
    """The prior of the edges' coordinates, given the indicators in a point.

    `log_density` returns each edge's log prior and its gradient. `from_standard` also takes values
    that are standard normal under the prior, and returns the coordinates at those values.
    """

    log_density: Callable[[Point], tuple[np.ndarray, np.ndarray]]
    from_standard: Callable[[Point, np.ndarray], np.ndarray]


class Display(NamedTuple):
    """What a block adds to a result's description, and to its model in PyMC.

    Attributes
    ----------
    options : dict
        The choices that the block made itself, which are saved with the user's options.
    summary_structure : callable, optional
        For draws that differ in structure, it returns the one by which summaries show them.
    pair_copulas : callable, optional
        It returns each edge's pair copula at a point, if they are the same in every row.
    coordinate_prior : CoordinatePrior, optional
        For a block whose coordinates belong to edges.
    """

    options: dict[str, Any] = {}
    summary_structure: Callable[[xr.Dataset], Structure] | None = None
    pair_copulas: Callable[[Point], PairCopulas] | None = None
    coordinate_prior: CoordinatePrior | None = None


class CopulaBlock(ABC):
    """A copula with unknown parameters, as a part of a `JointModel`.

    A new kind needs `structure` and the five abstract members. The others have defaults that suit a
    copula with continuous parameters only.
    """

    structure: Structure
    """The names of the data's variables and, if the copula is a vine, its edges."""

    tags: ClassVar[CopulaTags] = CopulaTags()
    """How the methods should treat this kind of copula."""

    @property
    @abstractmethod
    def variables(self) -> dict[str, Variable]:
        """The block's unknowns, by name."""

    @property
    @abstractmethod
    def saved_as(self) -> dict[str, Any]:
        """The block's description in a saved fit, as JSON.

        Its "kind" is the key in `copulas.registry.KINDS` of the class that reads the draws.
        """

    @abstractmethod
    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        """Return the block's term in the log posterior."""

    @abstractmethod
    def record(self, trace: Trace, rng: np.random.Generator) -> Groups:
        """Convert a trace of coordinates to labelled draws of the parameters.

        Use `recording.edge_draws` to build the group "posterior". If the log prior is a sum of
        independent terms, `recording.with_log_prior_terms` adds them for sensitivity analysis.
        """

    @abstractmethod
    def prior_draws(self, draws: int, rng: np.random.Generator) -> Groups:
        """Return one chain of draws from the prior, in the form that `record` gives."""

    @property
    def edges(self) -> Sequence[str]:
        """The labels of the edges in one draw."""
        return self.structure.edges

    @property
    def geometry(self) -> Geometry:
        """What the block knows of its posterior's shape."""
        return Geometry()

    @property
    def display(self) -> Display:
        """What the block adds to a result's description, and to its model in PyMC."""
        return Display()

    def at_posterior_mode(self, join: Join, rows_at: RowsAt) -> WholeModel:
        """Find the posterior mode, and return the whole model with that point as its `mode`."""
        return join(self).at_local_mode()

    def moves(self, model: WholeModel, rows_at: RowsAt) -> list[Move]:
        """Return the moves that update the indicators. They run before NUTS in each iteration."""
        return []

    def drawn_indicators(self, rng: np.random.Generator, overdispersed: bool) -> Point:
        """Draw the indicators from an approximation of their posterior.

        Chains start from `overdispersed` draws, which are spread more widely.
        """
        return {}

    def by_products(self, point: Point, rows_at: RowsAt, rng: np.random.Generator) -> Point:
        """Return any extra quantities that `record` needs, computed at the end of an iteration."""
        return {}


class Wrapper(CopulaBlock):
    """A block that changes another, `inner`. Any member that it does not define is that block's."""

    inner: CopulaBlock
    saved_as: Any

    def __init_subclass__(cls) -> None:
        for name in {"structure", *vars(CopulaBlock)} - {*vars(cls)}:
            if not name.startswith("_"):
                setattr(cls, name, property(attrgetter(f"inner.{name}")))
