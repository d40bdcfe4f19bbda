"""A portfolio's simulated losses on each of many days, each given only the days before it."""

from collections.abc import Iterator

import numpy as np

from bayesvine.analysis.thinning import Thinned
from bayesvine.correction.allowance import Allowance
from bayesvine.risk.tails import Portfolio, TailSampler

# Sets of Sobol points over all draws. With a single set, every day would have the same error.
_SOBOL_SETS = 128


def rolling_losses(
    thinned: Thinned,
    rows: np.ndarray | None,
    weights: np.ndarray,
    level: float,
    paths: int,
    rng: np.random.Generator,
    allowance: Allowance,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each posterior draw, the simulated losses and their masses by day and path.

    The masses are divided by the number of draws, so all draws together give the posterior
    predictive distribution. The days are those of `rows`, which follow the sample. If `rows` is
    None, they are the sample's own days.

    `paths` is the number of paths a day, over all draws. Importance sampling aims most of them at
    losses beyond the VaR at `level`. If the dependence is constant, all days share the same
    simulated innovations.
    """
    sampler = TailSampler.aimed(Portfolio(weights, compound=False), thinned, 1, level, rng)
    days = len(thinned.contents.data if rows is None else rows)
    simulated_days = days if thinned.contents.abilities.varies_by_row else 1
    sets = min(simulated_days, -(-_SOBOL_SETS // len(thinned)))
    size = max(paths // len(thinned), 64)
    for k in range(len(thinned)):
        noise, masses = zip(*(sampler.paths(size, rng) for _ in range(sets)), strict=True)
        set_of_day = np.arange(simulated_days) % sets
        draw = thinned[k]
        noise_by_day = np.concatenate(noise, axis=1)[:, set_of_day]
        totals, scores = draw.rolling(weights, noise_by_day, rows)
        of_model = np.array(masses)[set_of_day] / len(thinned)
        # Each day is a path of its own, and not one step of a longer path.
        corrected = allowance.masses(draw, scores.reshape(len(scores), 1, -1), of_model.ravel())[0]
        yield -totals, np.broadcast_to(corrected.reshape(of_model.shape), totals.shape)
