"""Independent draws of a vine, in which each tree is drawn given the earlier trees' draws."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesvine.copulas.vine.block import VineBlock
from bayesvine.execution.progress import Report
from bayesvine.messages import warn
from bayesvine.methods.propagation import propagate
from bayesvine.model.blocks import Point, Trace, as_trace
from bayesvine.model.joint import JointModel
from bayesvine.numerics.sampling.importance import categories
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.convergence import ConvergenceWarning

APPROXIMATION = (
    "The draws come from the sequential approximation: each tree is a Laplace approximation "
    "given draws of the margins and of the earlier trees, and does not inform those trees."
)
_ROUND = 10  # draws in each chain between two updates of the progress bar
_CANDIDATES = 16  # families that are proposed on each edge, in each draw
_FEW_CANDIDATES = 4  # the same, in a vine with more than _MANY_EDGES
_MANY_EDGES = 200


def sample(
    vine: VineBlock,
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
    whitening = vine.whitening
    wiring = vine.wiring
    heights = np.stack([fit.heights for fit in vine.fits])
    fits = whitening.tables, whitening.table_of_edge, whitening.centres, whitening.roots, heights
    probabilities = np.exp(whitening.log_probabilities)
    count = _CANDIDATES if len(heights) <= _MANY_EDGES else _FEW_CANDIDATES

    shared = _shared_coordinates(model)

    def draw(rng: np.random.Generator, given: Point) -> Point:
        position = model.position(model.mode)
        position[shared] += root @ rng.standard_normal(len(shared))
        point = model.mode | given | model.continuous(position)
        if model.has_intervals or vine.has_spline:  # no update for the earlier trees' draws
            xi = rng.standard_normal(model.mode["xi"].shape)
            return model.recordable(point | vine.plausible(rng) | {"xi": xi}, rng)
        systematic = (rng.random((len(heights), 1)) + np.arange(count)) / count
        candidates = categories(probabilities, systematic)
        scores = model.rows(point).scores
        work, home = vine.loaded_workspace(point, scores)
        families, xi = propagate(
            wiring.table,
            wiring.connections,
            work,
            home,
            scores,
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
            report("Drawing", done, draws)
            streams = zip(*(seed.spawn(min(_ROUND, draws - done)) for seed in seeds), strict=True)
            jobs = [job for row in streams for job in zip(row, map(next, given), strict=True)]
            made += in_parallel(lambda job: draw(np.random.default_rng(job[0]), job[1]), jobs)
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
