"""Independent draws of a vine, in which each tree is drawn given the draws of those below it."""

import threading
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesvine.copulas.vine.block import VineBlock
from bayesvine.data.messages import warn
from bayesvine.execution.progress import Report
from bayesvine.methods.propagation import propagate
from bayesvine.model.blocks import Point, Trace
from bayesvine.model.joint import JointModel
from bayesvine.numerics.importance import categories
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.convergence import ConvergenceWarning
from bayesvine.vines import jumps

APPROXIMATION = (
    "The draws come from the sequential approximation: each tree is a Laplace approximation "
    "given draws of the margins and the trees below it, and does not inform those trees."
)
_ROUND = 10  # draws a chain between reports
_CANDIDATES = 16  # families that a draw weighs on each edge
_FEW_CANDIDATES = 4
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
    """Return one chain of draws for each seed. `root` is that of `margins_root`."""
    whitening, network, margins = vine.whitening, vine.network, model.margins
    heights = np.stack([fit.heights for fit in vine.fits])
    fits = whitening.tables, whitening.table_of_edge, whitening.centres, whitening.roots, heights
    probabilities = np.exp(whitening.log_probabilities)
    count = _CANDIDATES if len(heights) <= _MANY_EDGES else _FEW_CANDIDATES
    this_thread = threading.local()

    def draw(rng: np.random.Generator) -> Point:
        if not hasattr(this_thread, "workspace"):
            this_thread.workspace = jumps.workspace(network.wiring, *margins.scores.shape)
        eta = model.mode["eta"] + root @ rng.standard_normal(margins.size)
        systematic = (rng.random((len(heights), 1)) + np.arange(count)) / count
        candidates = categories(probabilities, systematic)
        work, home = this_thread.workspace
        families, xi = propagate(
            network.table,
            network.wiring,
            work,
            home,
            margins.forward(eta)[0],
            fits,
            candidates,
            rng.gumbel(size=candidates.shape),
            rng.standard_normal(model.mode["xi"].shape),
        )
        return {"family": families, "xi": xi, "eta": eta}

    made: list[Point] = []  # the chains take turns
    try:
        for done in range(0, draws, _ROUND):
            report("Drawing", done, draws)
            streams = zip(*(seed.spawn(min(_ROUND, draws - done)) for seed in seeds), strict=True)
            made += in_parallel(draw, [np.random.default_rng(s) for row in streams for s in row])
    except KeyboardInterrupt:
        if not (made and keep_if_interrupted):
            raise
        warn(f"drawing was interrupted; keeping {len(made):,} draws", ConvergenceWarning)
    chains = [made[chain :: len(seeds)] for chain in range(len(seeds))]
    return {name: np.array([[p[name] for p in chain] for chain in chains]) for name in made[0]}


def margins_root(model: JointModel) -> np.ndarray:
    """Return a Cholesky factor of the margins' covariance in the joint Laplace approximation."""
    size = model.margins.size
    if not size:
        return np.empty((0, 0))
    _, precision = model.curvature(size + 3 * len(model.margins.blocks))  # and the first edges
    return linalg.cholesky(linalg.inv(precision)[:size, :size], lower=True)
