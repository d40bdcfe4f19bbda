"""A portfolio's simulated loss on each of many days, given only the days before it."""

from collections.abc import Iterator

import numpy as np

from bayesvine.analysis.thinning import Thinned
from bayesvine.risk.tails import Portfolio, TailSampler

_SETS = 128  # of Sobol points in all, so that the days do not share one set's error


def rolling_losses(
    thinned: Thinned,
    rows: np.ndarray | None,
    weights: np.ndarray,
    level: float,
    paths: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each draw's losses and their posterior predictive probabilities, by day and path.

    The days are those of `rows`, which follow the sample, or else the sample's own. `paths` is the
    number a day over all draws, and most of them are aimed at losses beyond the VaR at `level`.
    Where no edge moves, the same innovations serve every day.
    """
    sampler = TailSampler.aimed(Portfolio(weights, False), thinned, 1, level, rng)
    days = len(thinned.post.data if rows is None else rows)
    distinct = days if thinned.post.dependence.moving_edges else 1
    count = min(distinct, -(-_SETS // len(thinned)))
    size = max(paths // len(thinned), 64)
    for k in range(len(thinned)):
        noise, masses = zip(*(sampler.paths(size, rng) for _ in range(count)), strict=True)
        in_turn = np.arange(distinct) % count
        losses = -thinned[k].rolling(weights, np.concatenate(noise, axis=1)[:, in_turn], rows)
        yield losses, np.broadcast_to(np.array(masses)[in_turn] / len(thinned), losses.shape)
