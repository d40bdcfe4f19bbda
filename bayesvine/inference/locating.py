"""From tree-by-tree fits to the joint posterior's mode, over families as well as parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.target import PLAUSIBLE, Target
from bayesvine.margins.collection import Margins
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.network import Network

_REACH = 6  # trees of descendants that count when a family is centred
_MOST_ROUNDS, _RESTARTS, _MOST_TRIALS, _MOST_RIVALS = 8, 8, 40, 7
_UPSET = 3.0  # a gain in log-density, for each edge or coordinate, that calls for restarts
_OWN_ODDS = 6.0  # log odds against a family on its own edge, or a mode, that rule it out
_HEIGHT = attrgetter("height")


class _Peak(NamedTuple):
    """A mode, its log-density, and how far above the search's start it is."""

    target: Target
    height: float
    gain: float


def locate(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> Target:
    """The target, charted around the highest mode that is found.

    A later tree can be so strong that it overturns the earlier ones. Then there are often
    several modes: the search starts again from other families, and keeps those nearly as high.
    """
    rough = Target.of(network, fits, margins)
    own, peaks = rough.chart.log_probabilities, [_ascend(rough, fits)]
    upset = peaks[0].gain > (1 if rough.small else _UPSET) * (len(fits) + margins.size)
    rng = np.random.default_rng(0)
    for _ in range(_RESTARTS * upset):
        peaks.append(_ascend(_preferring(rough, own / 2 + rng.gumbel(size=own.shape)), fits))

    worth_trying, tried = upset & (own > -_OWN_ODDS), set[tuple]()
    for _ in range(_MOST_TRIALS * rough.small):
        starts = _neighbours(max(peaks, key=_HEIGHT).target, worth_trying)
        if (start := next((s for s in starts if _first_tree(s) not in tried), None)) is None:
            break
        tried.add(_first_tree(start))
        peaks.append(_ascend(start, fits))

    highest = {_first_tree(peak.target): peak for peak in sorted(peaks, key=_HEIGHT)}
    best, *others = sorted(highest.values(), key=_HEIGHT, reverse=True)[: 1 + _MOST_RIVALS]
    close = [peak.target for peak in others if peak.height > best.height - _OWN_ODDS]
    return replace(best.target, other_modes=tuple(close)) if close and rough.small else best.target


def _first_tree(target: Target) -> tuple:
    return tuple(target.codes[: max(len(target.margins.models) - 1, 1)])


def _preferring(target: Target, log_probabilities: np.ndarray) -> Target:
    return replace(target, chart=replace(target.chart, log_probabilities=log_probabilities))


def _neighbours(target: Target, worth_trying: np.ndarray) -> Iterator[Target]:
    """Starts with one family changed: first those that win once the rest may move with them."""
    changes = []
    for edge, candidates, _, odds in target.couplings:
        winners = candidates[odds > odds[candidates == target.codes[edge]] + 1]
        changes += [(edge, code) for code in winners]
    for edge, code in [*changes, *np.argwhere(worth_trying[: len(_first_tree(target))])]:
        if code != target.codes[edge]:
            preferred = target.chart.log_probabilities.copy()
            preferred[edge, code] = 1
            yield _preferring(target, preferred)


def _ascend(target: Target, fits: Sequence[EdgeFit]) -> _Peak:
    """Alternate between the likeliest families' joint mode, and each edge's families there."""
    network, margins, total = target.chart.network, target.margins, 0.0
    for _ in range(_MOST_ROUNDS):
        (position, gain), codes = climb(target), target.codes
        surprised, total = gain > len(fits) + margins.size, total + gain
        height = target.log_density(codes, position)
        fits = _centred(target, fits, position, everything=surprised or target.small)
        target = Target.of(network, fits, margins, target.split(position)[1])
        still_likely = target.chart.log_probabilities[np.arange(len(fits)), codes] > -PLAUSIBLE / 4
        if still_likely.all() and not surprised:
            break
    return _Peak(target, height, total)


def margins_mode(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> np.ndarray:
    target = Target.of(network, fits, margins)
    return target.split(climb(target)[0])[1]


def climb(target: Target) -> tuple[np.ndarray, float]:
    """The mode under the likeliest families, and how much higher it is than the chart's centre."""
    options = {"maxiter": 250 if target.small else 60, "maxcor": 40, "gtol": 0.05, "ftol": 0.0}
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
    parts = network.parts(codes, params, target.margins.forward(eta)[0], _REACH)

    def centred(e: int) -> EdgeFit:
        part, edges, scores = parts(e)
        odds = np.inf if everything else PLAUSIBLE if e < target.early_edges else PLAUSIBLE / 2
        plausible = np.flatnonzero(fits[e].log_probabilities > -odds)
        return fits[e].refitted(
            part, codes[edges], params[edges], scores, plausible, target.margins.weights
        )

    return in_parallel(centred, range(len(fits)))
