"""`method="sequential"`: independent draws, tree by tree, from Laplace approximations."""

import threading
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import linalg

from bayesvine.classical.laplace import EdgeFit
from bayesvine.data.messages import warn
from bayesvine.inference.convergence import ConvergenceWarning
from bayesvine.inference.progress import Report
from bayesvine.inference.propagation import propagate
from bayesvine.inference.target import Target
from bayesvine.numerics.importance import categories
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines import jumps
from bayesvine.vines.structure import Structure

APPROXIMATION = (
    "The draws come from the sequential approximation: each tree is a Laplace approximation "
    "given draws of the margins and the trees below it, and does not inform those trees."
)
DRAWS = 1000  # over all chains, by default
_ROUND = 10  # draws a chain between reports
_CANDIDATES, _FEW_CANDIDATES, _MANY_EDGES = 16, 4, 200


def sample(
    target: Target,
    root: np.ndarray,
    fits: Sequence[EdgeFit],
    structure: Structure,
    seeds: Sequence[np.random.SeedSequence],
    draws: int,
    report: Report,
    keep: bool = True,
) -> xr.Dataset:
    """`target` is charted on `fits`, and `root` is `margins_root`. Ctrl-C may `keep` the draws."""
    chart, margins, network = target.chart, target.margins, target.chart.network
    arrays = (
        chart.tables,
        chart.variant,
        chart.centres,
        chart.roots,
        np.stack([f.heights for f in fits]),
    )
    edges, slots = len(fits), _CANDIDATES if len(fits) <= _MANY_EDGES else _FEW_CANDIDATES
    probabilities, local = np.exp(chart.log_probabilities), threading.local()

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not hasattr(local, "workspace"):
            local.workspace = jumps.workspace(network.wiring, *margins.scores.shape)
        eta = target.eta + root @ rng.standard_normal(margins.size)
        systematic = (rng.random((edges, 1)) + np.arange(slots)) / slots
        candidates = categories(probabilities, systematic)
        randomness = candidates, rng.gumbel(size=candidates.shape), rng.standard_normal(chart.shape)
        (work, home), scores = local.workspace, margins.forward(eta)[0]
        codes, xi = propagate(
            network.table, network.wiring, work, home, scores, arrays, *randomness
        )
        return codes, xi, eta

    made: list[tuple[np.ndarray, ...]] = []
    try:
        for done in range(0, draws, _ROUND):
            report("Drawing", done, draws)
            streams = zip(*(seed.spawn(min(_ROUND, draws - done)) for seed in seeds), strict=True)
            made += in_parallel(draw, [np.random.default_rng(s) for row in streams for s in row])
    except KeyboardInterrupt:
        if not made or not keep:
            raise
        warn(f"drawing was interrupted; keeping {len(made):,} draws", ConvergenceWarning)
    codes, xi, eta = (
        np.swapaxes(np.reshape(part, (len(made) // len(seeds), len(seeds), *part[0].shape)), 0, 1)
        for part in zip(*made, strict=True)
    )
    return target.record(structure, codes, xi, eta, seeds[0])


def margins_root(target: Target) -> np.ndarray:
    """A factor of the margins' covariance in the joint Laplace approximation."""
    size = target.margins.size
    if not size:
        return np.empty((0, 0))
    _, precision = target.curvature(size + 3 * len(target.margins.models))  # margins come first
    return linalg.cholesky(linalg.inv(precision)[:size, :size], lower=True)
