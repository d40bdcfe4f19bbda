"""`JointModel`, which adds up the log posterior, and finds its mode and its curvature there."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, ClassVar, Self

import numpy as np
from scipy import optimize

from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.collection import Margins
from bayesvine.model import spreads
from bayesvine.model.blocks import (
    CopulaBlock,
    Geometry,
    Groups,
    Move,
    Point,
    Rows,
    Trace,
    Variable,
    starting_point,
)
from bayesvine.model.feedback import agreement_with_columns
from bayesvine.model.recording import PRIOR_TERMS, with_log_prior_terms, with_margins
from bayesvine.numerics.curvature import made_positive, whitened_floor
from bayesvine.numerics.differences import are_subsets, hessian_of
from bayesvine.vines.cells.intervals import split
from bayesvine.vines.wiring import floats

_MOST_DENSE = 1200  # the most whitened coordinates in the dense part of the precision matrix
# The least eigenvalue of the precision if the copula is not whitened; the prior alone gives 1.
_LEAST_CURVATURE = 0.1
_WIDER = 6  # about how much the latent ranks of few rows multiply the variance of a strong tau
_TO_CONVERGENCE = {"maxiter": 500}
_RULES = 4  # random shifts of the integration rule that are compared, to measure its error
PROBES = 12  # the number of points at which the error of integration is measured


@dataclass(frozen=True, eq=False)
class JointModel:
    """The margins and a copula, together with the best point found so far.

    The margins turn their coordinates `eta` into normal scores, and the copula gives those scores a
    density. A *point* is a dict with a value for each variable. A *position* is one flat vector of
    a point's continuous variables, with the copula's first, as optimisers and NUTS need it.

    Attributes
    ----------
    margins : Margins
        One margin block for each column.
    copula : CopulaBlock
        The copula, inside any wrapper.
    mode : Point
        A first guess, or the posterior mode in a model that `at_posterior_mode` has returned.
    design : SampleDesign
        How the rows were sampled. The margins already have the weights that it gives them.
    """

    margins: Margins
    copula: CopulaBlock
    mode: Point
    design: SampleDesign

    sweeps: ClassVar[int] = 1
    """How many rounds of moves a chain makes for each draw of the given variables (see `cut`)."""
    approximations: ClassVar[tuple[str, ...]] = ()
    """Sentences for the result, which say how this model differs from the exact posterior."""

    @classmethod
    def of(
        cls, margins: Margins, copula: CopulaBlock, design: SampleDesign | None = None
    ) -> JointModel:
        """Return the model of these margins and this copula, with each at its first guess.

        Without a `design`, the rows are a simple random sample.
        """
        design = design or SampleDesign.simple(margins.cells.shape[-1])
        return cls(margins, copula, {}, design).joined(copula)

    def joined(self, copula: CopulaBlock) -> Self:
        """Return the model with another copula, and with every variable at its first guess."""
        model = replace(self, copula=copula)
        return replace(model, mode=starting_point(model.variables))

    def at(self, **values: np.ndarray) -> JointModel:
        """Return the model with some of its mode's variables changed."""
        return replace(self, mode=self.mode | values)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """All of the model's unknowns, by name."""
        return self.copula.variables | {"eta": Variable(np.zeros(self.margins.size))}

    @cached_property
    def indicators(self) -> list[str]:
        """The names of the discrete variables."""
        each = self.variables.items()
        return [name for name, variable in each if variable.probabilities is not None]

    @cached_property
    def geometry(self) -> Geometry:
        """What the copula knows of its posterior's shape, and whether the margins add walls."""
        geometry = self.copula.geometry
        return geometry._replace(has_walls=True) if self.margins.has_no_mode.any() else geometry

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each continuous variable lies in a position."""
        slices = {}
        end = 0
        for name, variable in self.variables.items():
            if variable.probabilities is None and not variable.is_given:
                slices[name] = slice(end, end + variable.start.size)
                end += variable.start.size
        return slices

    def position(self, point: Point) -> np.ndarray:
        """Return a point's continuous variables as one flat vector."""
        return np.concatenate([point[name].ravel() for name in self.slices])

    def continuous(self, position: np.ndarray) -> Point:
        """Split a position into its variables. Any leading axes, such as draws, are kept."""
        return {
            name: position[..., place].reshape(position.shape[:-1] + self.mode[name].shape)
            for name, place in self.slices.items()
        }

    def rows(self, point: Point) -> Rows:
        """Return the scores, the sampling weights and any intervals at this point."""
        return self._as_rows(self._forward(point)[0])

    def _forward(self, point: Point) -> tuple[np.ndarray, float, Any]:
        """Return the margins' scores or intervals, their log-density, and the gradient's tapes."""
        return self.margins.forward(point["eta"])

    def _as_rows(self, cells: np.ndarray) -> Rows:
        """Return the margins' output as `Rows`."""
        scores, intervals = split(cells, self.margins.intervals)
        return Rows(scores, self.design.powers, intervals)

    @property
    def has_intervals(self) -> bool:
        """Whether some values are known only to lie in an interval, as counts and gaps are."""
        return self.margins.intervals is not None

    @property
    def has_rough_density(self) -> bool:
        """Whether the log posterior is much faster at a point that has the flag `ROUGH`."""
        return not self.has_intervals and self.margins.cells.shape[-1] >= self.geometry.rough_from

    def with_rule(self, points: int, seed: int = 0) -> Self:
        """Return the model with another rule of integration over its intervals.

        The rule has this many `points`, and `seed` sets its random shift.
        """
        return replace(self, margins=self.margins.with_rule(points, seed))

    def integration_error(self, points: Sequence[Point]) -> float:
        """Return the sd of the error that integrating over intervals makes in the log posterior.

        The log posterior is evaluated at each of these points under several random shifts of the
        rule. An error that is the same at all points does not change the posterior, so it is not
        counted.
        """
        assert self.margins.intervals is not None
        size = self.margins.intervals.layout.points
        models = [self, *(self.with_rule(size, seed) for seed in range(1, _RULES))]
        values = np.array([[model.log_posterior(point)[0] for point in points] for model in models])
        return float(np.sqrt((values - values.mean(axis=0)).var(axis=1).sum() / (_RULES - 1)))

    def log_posterior(self, point: Point, gradient: bool = False) -> tuple[float, Any]:
        """Return the log posterior up to a constant and, if asked, its gradient as a vector."""
        cells, of_margins, tapes = self._forward(point)
        rows = self._as_rows(cells)
        of_copula = self.copula.log_density(point, rows, gradient)
        of_additions, added_slopes = self.added(point, gradient)
        value = of_margins + of_copula.value + of_additions
        if not gradient:
            return value, None
        by_cell = of_copula.by_score
        if rows.intervals is not None:
            by_cell = rows.intervals.by_cell(by_cell, of_copula.by_end)
        by_eta = self.margins.backward(point["eta"], tapes, floats(by_cell))
        by_name = of_copula.gradient | {"eta": by_eta}
        by_name |= {name: by_name.get(name, 0) + slope for name, slope in added_slopes.items()}
        slopes = self.position(by_name)
        if np.isfinite(value + slopes.sum()):
            return value, slopes
        # An optimiser or a sampler can step back from a huge loss, but not from NaN.
        return np.nan_to_num(value, nan=-1e300, neginf=-1e300), np.nan_to_num(slopes)

    def added(self, point: Point, gradient: bool = False) -> tuple[float, Point]:
        """Return the sum of any terms that a user has added and, if asked, its gradient."""
        return 0.0, {}

    @property
    def added_reads(self) -> Collection[str]:
        """The names of the variables that a user's added terms depend on."""
        return ()

    def moves(self) -> list[Move]:
        """Return the moves that update the discrete variables, which NUTS cannot."""
        return self.copula.moves(self, self.rows)

    def loss(self, position: np.ndarray, **indicators: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log posterior and its gradient, for a minimiser.

        The variables that are not in the position are those of `mode`, unless they are passed as
        keywords.
        """
        point = self.mode | indicators | self.continuous(position)
        value, slopes = self.log_posterior(point, gradient=True)
        return -value, -slopes

    def at_posterior_mode(self) -> JointModel:
        """Return the model at its posterior mode, found in the way that suits its copula."""
        return self.copula.at_posterior_mode(self.joined, self.rows)

    def at_local_mode(self, options: Mapping[str, Any] = _TO_CONVERGENCE) -> JointModel:
        """Return the model at the nearest local mode, found by L-BFGS with the indicators fixed."""
        start = self.position(self.mode)

        def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
            value, slopes = self.loss(position)
            return value, slopes * ~self._has_no_mode

        with np.errstate(all="ignore"):  # the search steps back from what overflows
            found = optimize.minimize(
                loss, start, jac=True, method="L-BFGS-B", options={"maxcor": 40, **options}
            )
        return self.at(**self.continuous(found.x))

    def hessian(self, point: Point, among: np.ndarray) -> np.ndarray:
        """Return the Hessian of `loss` at a point, in the position's coordinates `among`."""
        pattern = self.interactions(among, among)
        return hessian_of(
            lambda at: self.loss(at, **point)[1], self.position(point), among, pattern
        )

    def interactions(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return a block of the Hessian's sparsity pattern: which coordinates may share a term.

        The whole pattern of a large vine of splines would take gigabytes.
        """
        of_copula = self.geometry.coordinate_variables
        # A row's intervals are integrated together, and a user's terms may involve any coordinates.
        if of_copula is None or self.has_intervals or self.added_reads:
            return np.broadcast_to(True, (len(first), len(second)))
        sizes = [block.size for block in self.margins.blocks]
        of_margins = np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=0)
        variables, terms = np.vstack([of_copula, of_margins]), np.unique(of_copula, axis=0)
        in_first, in_second = (are_subsets(variables[each], terms) for each in (first, second))
        return in_first.astype(np.float32) @ in_second.T > 0

    @cached_property
    def precision(self) -> tuple[np.ndarray, np.ndarray]:
        """The precision of the normal approximation at the mode, as `curvature` returns it."""
        return self.curvature(_MOST_DENSE)

    @cached_property
    def mass_matrix(self) -> tuple[np.ndarray, np.ndarray]:
        """The `precision`, as it suits NUTS.

        Where margins' coordinates have no mode, the curvature says little. They get their prior's
        precision. The others vary more than they do while those are fixed, so they get less.
        """
        dense, precision = self.precision
        if not self._has_no_mode.any():
            return dense, precision
        has_mode = ~self._has_no_mode[dense]
        return dense, np.diag(1.0 - has_mode) + precision * np.outer(has_mode, has_mode) / _WIDER

    @cached_property
    def _has_no_mode(self) -> np.ndarray:
        """For each coordinate of a position, whether it belongs to a margin with that trait."""
        found = np.zeros(len(self.position(self.mode)), bool)
        found[self.slices["eta"]] = self.margins.has_no_mode
        return found

    @cached_property
    def trust(self) -> np.ndarray:
        """For each coordinate, a weight from 0 to 1 for its curvature at the mode.

        See `Geometry.curvature_weights`.
        """
        ones = {name: np.ones(self.mode[name].shape) for name in self.slices}
        return self.position(ones | self.geometry.curvature_weights)

    def places(self, point: Point) -> np.ndarray:
        """Return the index in this point's position of each correlated coordinate of the mode.

        The index is -1 for a coordinate of an edge that the point's structure lacks.
        """
        dense = self.precision[0]
        if self.geometry.places is None:
            return dense
        of_copula = self.geometry.places(point)
        return np.append(of_copula, np.arange(len(of_copula), len(self.trust)))[dense]

    def curvature(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the correlated coordinates, and their precision matrix.

        The matrix is the Hessian of `loss` at the mode. It is shrunk toward the identity by the
        weights in `trust`, and made positive definite. The margins' coordinates come first. If the
        copula is whitened, only the first `most` coordinates are kept, and the rest are taken as
        uncorrelated with unit precision.
        """
        trust = self.trust
        dense = np.concatenate(
            [place.start + np.flatnonzero(trust[place]) for place in reversed(self.slices.values())]
        )
        dense = dense[:most] if self.geometry.is_whitened else dense
        excess = self.hessian(self.mode, dense) - np.eye(len(dense))
        values, vectors = np.linalg.eigh(excess * np.outer(trust[dense], trust[dense]))
        floor = whitened_floor(1 + values) if self.geometry.is_whitened else _LEAST_CURVATURE
        return dense, (vectors * made_positive(1 + values, floor)) @ vectors.T

    @property
    def origin(self) -> Point:
        """The mode, with its indicators rounded to integers so that a chain can start there."""
        rounded = {name: np.round(self.mode[name]).astype(np.int64) for name in self.indicators}
        return self.mode | rounded

    def dispersed(self, rng: np.random.Generator) -> Point:
        """Return overdispersed starting values of the variables that NUTS does not update."""
        return self.copula.drawn_indicators(rng, overdispersed=True)

    def refreshed(self, point: Point, rng: np.random.Generator) -> Point:
        """Return the point with a new draw of the given variables. Only `CutModel` has any."""
        return point

    def carried(self, point: Point, given: Point) -> Point:
        """Return the point with other values of the given variables.

        The continuous variables are shifted as far as their mode shifts, to first order.
        """
        return point

    def given_draws(self, rng: np.random.Generator) -> Iterator[Point]:
        """Yield draws of the given variables alone, for a method that runs no other chain."""
        return repeat({})

    def recordable(self, point: Point, rng: np.random.Generator) -> Point:
        """Return the parts of a point that `record` needs, with the copula's by-products."""
        unrecorded = {name for name, variable in self.variables.items() if not variable.is_recorded}
        kept = {name: value for name, value in point.items() if name not in unrecorded}
        return kept | self.copula.by_products(point, self.rows, rng)

    def record(self, trace: Trace, seed: np.random.SeedSequence) -> Groups:
        """Convert a trace to labelled draws of the parameters, with the model's diagnostics."""
        rng = np.random.default_rng(seed.generate_state(4))
        as_sampled = trace
        if not self.design.is_simple and trace["eta"].shape[:2] != (1, 1):
            trace = spreads.rescaled(trace, self.spread_factors)
        groups = self.copula.record(trace, rng)
        # Interleave the chains, so that a draw's random numbers do not depend on the run's length.
        chains, draws = trace["eta"].shape[:2]
        margins, eta = self._all_margins(
            {name: values.swapaxes(0, 1) for name, values in trace.items()}
        )
        interleaved = margins.parameters(eta, rng, self.design)
        by_chain = np.arange(chains * draws).reshape(draws, chains).T.ravel()
        parameters = {name: values[by_chain] for name, values in interleaved.items()}
        groups["posterior"] = with_margins(groups["posterior"], parameters)
        if PRIOR_TERMS in groups:
            each = margins.log_prior_terms(eta[by_chain]).items()
            terms = {name: term.reshape(chains, draws) for name, term in each}
            groups = with_log_prior_terms(groups, terms)
        blocks = self.margins.blocks
        # One series is not checked: a fit of its margin alone would ignore the serial dependence.
        if len(blocks) > 1 and any(block.traits.stands_alone for block in blocks):
            p_values = agreement_with_columns(self.margins, np.concatenate(as_sampled["eta"]))
            groups["constant_data"]["p_feedback"] = "column", p_values
        if self.has_intervals:
            error = self.integration_error([self.mode | point for point in _spread_over(trace)])
            groups["constant_data"]["integration_error"] = (), error
        return groups

    @cached_property
    def spread_factors(self) -> Point:
        """By how much the draws of each variable are spread out to suit the design."""
        is_learnt = self.geometry.places is not None  # a coordinate is then no one edge's
        return {} if is_learnt else spreads.of_position(self)

    def _all_margins(self, trace: Trace) -> tuple[Margins, np.ndarray]:
        """Return the margins, with their coordinates in a row for each draw."""
        return self.margins, np.concatenate(trace["eta"])


def _spread_over(trace: Trace) -> list[Point]:
    """Return up to `PROBES` points that are evenly spaced through a trace."""
    shape = trace["eta"].shape[:2]
    numbers = np.unique([k * shape[0] * shape[1] // PROBES for k in range(PROBES)])
    places = zip(*np.unravel_index(numbers, shape), strict=True)
    return [{name: values[place] for name, values in trace.items()} for place in places]
