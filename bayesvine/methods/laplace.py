"""Draws from the Laplace approximation: a normal distribution at the posterior mode.

See Tierney and Kadane (1986). Discrete indicators, such as the families, are drawn from the
copula's own approximation of their probabilities.
"""

from functools import partial

import numpy as np
from scipy import linalg

from bayesvine.methods.costs import announce_if_long
from bayesvine.methods.method import Run, Sampled, Target
from bayesvine.model.blocks import Point, as_trace
from bayesvine.model.joint import JointModel

_NOTE = (
    "The draws come from a normal approximation of the posterior, on a transformed scale on which "
    "the parameters are unbounded."
)


def points(model: JointModel, rng: np.random.Generator, count: int) -> list[Point]:
    """Return independent draws from the approximation. The model must be at its mode."""
    dense, precision = model.precision
    mode = model.position(model.mode)
    noise = rng.standard_normal((count, len(mode)))
    noise[:, dense] = noise[:, dense] @ linalg.inv(linalg.cholesky(precision, lower=True))
    indicators = partial(model.copula.drawn_indicators, rng, overdispersed=False)
    return [model.mode | model.continuous(mode + step) | indicators() for step in noise]


def sample(target: Target, run: Run) -> Sampled:
    """Return one chain of draws for each seed."""
    assert run.draws is not None
    announce_if_long(target)
    model = target.at_mode()
    drawn = model.copula.drawn_indicators(np.random.default_rng(0), overdispersed=False)
    if undrawn := set(model.indicators) - set(drawn):
        raise ValueError(f"a copula with the indicator {min(undrawn)!r} needs method='joint'")
    chains = []
    for rng in map(np.random.default_rng, run.seeds):
        pairs = zip(points(model, rng, run.draws), model.given_draws(rng), strict=False)
        chains.append([model.recordable(model.carried(*pair), rng) for pair in pairs])
    return Sampled(model.record(as_trace(chains), run.seeds[0]), [_NOTE])
