"""From tree-by-tree fits to the joint posterior's mode, over families as well as parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.target import PLAUSIBLE, Target
from bayesvine.margins.collection import Margins
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.network import Network

_REACH = 6  # trees of descendants that count when a family is centred
_MOST_ROUNDS, _RESTARTS = 8, 8
_UPSET = 3.0  # a gain in log-density, for each edge or coordinate, that calls for restarts


def locate(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> Target:
    """The target, charted around the highest mode that is found.

    A later tree can be so strong that it overturns the earlier ones. Then there are often
    several modes, and the search starts again from other families.
    """
    rough = Target.of(network, fits, margins)
    chart, (found, gain) = rough.chart, _ascend(rough, fits)
    if gain > (1 if found.small else _UPSET) * (len(fits) + margins.size):
        rivals, rng = [found], np.random.default_rng(0)
        for _ in range(_RESTARTS):
            shaken = chart.log_probabilities / 2 + rng.gumbel(size=chart.log_probabilities.shape)
            start = replace(rough, chart=replace(chart, log_probabilities=shaken))
            rivals.append(_ascend(start, fits)[0])
        found = max(rivals, key=_height)
    for _ in range(_MOST_ROUNDS if found.small else 0):
        rival = _best_carried(found, fits)
        if rival is None or _height(rival) < _height(found) + 1:
            break
        found = rival
    return found


def _height(target: Target) -> float:
    return target.log_density(target.codes, _climb(target)[0])


def _best_carried(target: Target, fits: Sequence[EdgeFit]) -> Target | None:
    """The mode reached from a family that wins once the rest may move with it, if there is one."""
    codes, preferred = target.codes, target.chart.log_probabilities.copy()
    odds = [
        c.log_probabilities - c.log_probabilities[c.candidates == codes[c.edge]]
        for c in target.couplings
    ]
    if max((o.max() for o in odds), default=0) < 1:
        return None
    coupling, best = max(zip(target.couplings, odds, strict=True), key=lambda pair: pair[1].max())
    preferred[coupling.edge, coupling.candidates[best.argmax()]] = 1
    chart = replace(target.chart, log_probabilities=preferred)
    return _ascend(replace(target, chart=chart), fits)[0]


def _ascend(target: Target, fits: Sequence[EdgeFit]) -> tuple[Target, float]:
    """Alternate between the likeliest families' joint mode, and each edge's families there."""
    network, margins, total = target.chart.network, target.margins, 0.0
    for _ in range(_MOST_ROUNDS):
        (position, gain), codes = _climb(target), target.codes
        surprised, total = gain > len(fits) + margins.size, total + gain
        fits = _centred(target, fits, position, everything=surprised or target.small)
        target = Target.of(network, fits, margins, target.split(position)[1])
        still_likely = target.chart.log_probabilities[np.arange(len(fits)), codes] > -PLAUSIBLE / 4
        if still_likely.all() and not surprised:
            break
    return target, total


def margins_mode(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> np.ndarray:
    target = Target.of(network, fits, margins)
    return target.split(_climb(target)[0])[1]


def _climb(target: Target) -> tuple[np.ndarray, float]:
    """The mode under the likeliest families, and how much higher it is than the chart's centre."""
    options = {"maxiter": 60, "gtol": 0.05, "ftol": 0.0}
    found = optimize.minimize(
        target.loss, target.mode, jac=True, method="L-BFGS-B", options=options
    )
    return found.x, target.loss(target.mode)[0] - found.fun


def _centred(
    target: Target, fits: Sequence[EdgeFit], position: np.ndarray, everything: bool
) -> list[EdgeFit]:
    """Each edge's plausible families fitted again, with the rest of the vine at `position`."""
    network, codes, (xi, eta) = target.chart.network, target.codes, target.split(position)
    params = target.chart.decode(codes, xi).params
    slots = network.slots(codes, params, target.margins.forward(eta)[0])

    def centred(e: int) -> EdgeFit:
        part, edges, inputs = network.downstream(e, _REACH)
        odds = np.inf if everything else PLAUSIBLE if e < target.early_edges else PLAUSIBLE / 2
        plausible = np.flatnonzero(fits[e].log_probabilities > -odds)
        return fits[e].refitted(part, codes[edges], params[edges], slots[inputs], plausible)

    return in_parallel(centred, range(len(fits)))
