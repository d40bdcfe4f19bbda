"""Draws from a normal approximation at the mode, with indicators from their own approximation."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesvine.model.blocks import Point, Trace, as_trace
from bayesvine.model.joint import JointModel

APPROXIMATION = (
    "The draws come from a normal approximation of the posterior, in its prior's coordinates."
)


def points(model: JointModel, rng: np.random.Generator, count: int) -> list[Point]:
    """Return independent points from the approximation, for a model that is at its mode."""
    dense, precision = model.precision
    mode = model.position(model.mode)
    noise = rng.standard_normal((count, len(mode)))
    noise[:, dense] = noise[:, dense] @ linalg.inv(linalg.cholesky(precision, lower=True))
    return [
        model.mode | model.continuous(mode + own) | model.copula.plausible(rng) for own in noise
    ]


def sample(model: JointModel, seeds: Sequence[np.random.SeedSequence], draws: int) -> Trace:
    """Return one chain of draws for each seed."""
    indicators = {name for name, own in model.variables.items() if own.probabilities is not None}
    if undrawn := indicators - set(model.copula.plausible(np.random.default_rng(0))):
        raise ValueError(f"a copula with the indicator {min(undrawn)!r} needs method='joint'")
    chains = []
    for rng in map(np.random.default_rng, seeds):
        pairs = zip(points(model, rng, draws), model.given_draws(rng), strict=False)
        chains.append([model.recordable(model.carried(*pair), rng) for pair in pairs])
    return as_trace(chains)
