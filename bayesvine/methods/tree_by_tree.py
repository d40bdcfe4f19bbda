"""Independent draws of a vine, in which each tree is drawn given the earlier trees' draws.

Each edge is updated for the draws of the earlier trees. That update is impossible if some data are
intervals, since the later trees' arguments are then unknown. It is too slow if a spline is among
the families. Such a vine is drawn from a normal approximation at the joint mode instead.

Two kinds of such vines skip the search for the joint mode: a learnt structure, and a `Regression`
whose margins have no free parameters. Their edges are drawn independently, from the approximations
by which they were selected.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import linalg

from bayesvine.copulas.vine.block import VineBlock
from bayesvine.edge_fits.links import Linker
from bayesvine.execution import interrupts
from bayesvine.execution.progress import Report
from bayesvine.messages import warn
from bayesvine.methods import laplace
from bayesvine.methods.method import Run, Sampled, Target
from bayesvine.methods.propagation import propagate
from bayesvine.model.blocks import Point, Trace, as_trace
from bayesvine.model.joint import JointModel
from bayesvine.numerics.sampling.importance import categories
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.convergence import ConvergenceWarning
from bayesvine.selection.sequential import fit_trees

APPROXIMATION = (
    "The draws come from the sequential approximation: each tree is a Laplace approximation "
    "given draws of the margins and of the earlier trees, and does not inform those trees."
)
_EDGES_APART = (
    "The draws come from the sequential approximation: each edge is a Laplace approximation given "
    "the earlier trees at their modes, so it leaves out the uncertainty of those trees."
)
_ROUND = 10  # draws in each chain between two updates of the progress bar
_CANDIDATES = 16  # families that are proposed on each edge, in each draw
_FEW_CANDIDATES = 4  # the same, in a vine with more than _MANY_EDGES
_MANY_EDGES = 200


def sample(target: Target, run: Run) -> Sampled:
    """Draw a vine around its tree-by-tree fits, for which only the margins' mode is needed."""
    if _needs_laplace(target):
        return laplace.sample(target, run)
    return _sampled(with_margins_at_mode(target)[0], run)


def sample_from_mode(target: Target, run: Run) -> Sampled:
    """Draw a vine around its posterior mode, as it must be if its edges share coordinates."""
    if _needs_laplace(target):
        return laplace.sample(target, run)
    return _sampled(target.first_guess.at_posterior_mode(), run)


def _vine_of(model: JointModel) -> VineBlock:
    """Return the model's copula. Only a vine names the approximations that call this."""
    return cast(VineBlock, model.copula)


def _can_update(model: JointModel) -> bool:
    """Return whether each edge can be updated for the draws of the earlier trees."""
    return not (model.has_intervals or _vine_of(model).has_spline)


def _needs_laplace(target: Target) -> bool:
    """Return whether the vine must be drawn from the normal approximation at the joint mode."""
    keeps_fits = "regression" in target.spec.features and not target.first_guess.margins.size
    return not (_can_update(target.first_guess) or keeps_fits)


def with_margins_at_mode(target: Target, remember: bool = False) -> tuple[JointModel, Linker]:
    """Return the model with its margins at their mode, and its trees fitted to their scores.

    Also return the `Linker` of those scores. With `remember`, it keeps every edge that it fits.
    """
    vine = _vine_of(target.first_guess)
    model = vine.with_margins_at_mode(target.first_guess)
    linker = target.spec.linker(model.rows(model.mode), remember=remember)
    if model.margins.size:  # the margins have moved since the trees were fitted
        vine = vine.refitted(fit_trees(linker, vine.structure, vine.structure.truncation)[1])
        model = model.joined(vine).at(eta=model.mode["eta"])
    return model, linker


def _sampled(model: JointModel, run: Run) -> Sampled:
    """Return the labelled draws around the model's `mode`."""
    assert run.draws is not None
    trace = drawn_trace(model, shared_root(model), run.seeds, run.draws, run.report)
    note = APPROXIMATION if _can_update(model) else _EDGES_APART
    return Sampled(model.record(trace, run.seeds[0]), [note])


def drawn_trace(
    model: JointModel,
    root: np.ndarray,
    seeds: Sequence[np.random.SeedSequence],
    draws: int,
    report: Report,
    keep_if_interrupted: bool = True,
) -> Trace:
    """Return one chain of draws for each seed.

    Each draw first takes the coordinates that all edges share, such as the margins', from a normal
    approximation. `root` is the Cholesky factor of its covariance, from `shared_root`.
    """
    vine = _vine_of(model)
    whitening = vine.whitening
    wiring = vine.wiring
    heights = np.stack([fit.heights for fit in vine.fits])
    fits = whitening.tables, whitening.table_of_edge, whitening.centres, whitening.roots, heights
    probabilities = np.exp(whitening.log_probabilities)
    count = _CANDIDATES if len(heights) <= _MANY_EDGES else _FEW_CANDIDATES

    shared = _shared_coordinates(model)
    can_update = _can_update(model)

    def draw(rng: np.random.Generator, given: Point) -> Point:
        position = model.position(model.mode)
        position[shared] += root @ rng.standard_normal(len(shared))
        point = model.mode | given | model.continuous(position)
        if not can_update:
            xi = rng.standard_normal(model.mode["xi"].shape)
            indicators = vine.drawn_indicators(rng, overdispersed=False)
            return model.recordable(point | indicators | {"xi": xi}, rng)
        systematic = (rng.random((len(heights), 1)) + np.arange(count)) / count
        candidates = categories(probabilities, systematic)
        scores, weights, _ = model.rows(point)
        work, home = vine.loaded_workspace(point, scores)
        families, xi = propagate(
            wiring.table,
            wiring.connections,
            work,
            home,
            scores,
            weights,
            fits,
            candidates,
            rng.gumbel(size=candidates.shape),
            rng.standard_normal(model.mode["xi"].shape),
        )
        return model.recordable(point | {"family": families, "xi": xi}, rng)

    given = [model.given_draws(np.random.default_rng(seed.generate_state(5))) for seed in seeds]
    made: list[Point] = []  # interleaved: the first draw of every chain, then the second, ...
    try:
        for done in range(0, draws, _ROUND):
            interrupts.check()
            report("Drawing", done, draws)
            streams = zip(*(seed.spawn(min(_ROUND, draws - done)) for seed in seeds), strict=True)
            jobs = [job for row in streams for job in zip(row, map(next, given), strict=True)]
            with interrupts.undisguised():
                made += in_parallel(lambda job: draw(np.random.default_rng(job[0]), job[1]), jobs)
            if keep_if_interrupted:
                interrupts.defer()
    except KeyboardInterrupt:
        if not (made and keep_if_interrupted):
            raise
        warn(f"drawing was interrupted; keeping {len(made):,} draws", ConvergenceWarning)
    return as_trace([made[chain :: len(seeds)] for chain in range(len(seeds))])


def _shared_coordinates(model: JointModel) -> np.ndarray:
    """Return the positions of the coordinates that belong to no edge, in `curvature`'s order."""
    places = [place for name, place in reversed(model.slices.items()) if name != "xi"]
    return np.concatenate([np.arange(place.start, place.stop) for place in places])


def shared_root(model: JointModel) -> np.ndarray:
    """Return a Cholesky factor of the shared coordinates' covariance in a Laplace approximation."""
    size = len(_shared_coordinates(model))
    if not size:
        return np.empty((0, 0))
    # The first edges' coordinates are included, so that they are integrated out and not held fixed.
    _, precision = model.curvature(size + 3 * len(model.margins.blocks))
    return linalg.cholesky(linalg.inv(precision)[:size, :size], lower=True)
