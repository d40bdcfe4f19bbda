"""The search for a vine's posterior mode, over the families as well as the parameters.

It starts from the tree-by-tree fits, in which each edge ignores the later trees. It ends with the
vine whitened around the mode of the whole posterior.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bayesvine.copulas.vine.couplings import PLAUSIBLE, couplings, early_edges
from bayesvine.copulas.vine.skewness import DISTANCES, Bends, fitted_bends
from bayesvine.copulas.vine.whitened import WhitenedVine
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.edge_fits.newton import drops_from_mode
from bayesvine.model.blocks import Join, Point, Rows, RowsAt
from bayesvine.model.joint import JointModel
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.wiring import NO_SHIFTS, VineWiring, floats

_REACH = 6  # how many later trees are included when an edge's family is fitted again
_MOST_ROUNDS = 8  # rounds of optimising and refitting, from one start
_RESTARTS = 8  # the number of starts from random families
_MOST_TRIALS = 40  # starts with one family changed, in a small vine
_MOST_OTHER_MODES = 7
_LARGE_GAIN = 3.0  # a gain in log-density, per edge or margin's coordinate, that calls for restarts
_RULED_OUT = 6.0  # the log odds against a family or a mode, beyond which it is dropped
_SELDOM = 7.0  # the log odds against a family, beyond which its skewness is not measured
_HEIGHT = attrgetter("height")


class _Peak(NamedTuple):
    """A local mode, with the vine whitened around it.

    `height` is its log posterior, and `gain` is how much the optimiser raised that from the start.
    """

    vine: WhitenedVine
    model: JointModel
    height: float
    gain: float


class _AtMode(NamedTuple):
    """What is needed to vary one edge, while the rest of the model stays at its mode.

    `part_below` takes an edge's index. It returns the wiring of that edge and its descendants,
    their indices with the edge's own first, and the scores that enter that wiring.
    """

    families: np.ndarray
    params: np.ndarray
    rows: Rows
    part_below: Callable[[int], tuple[VineWiring, list[int], np.ndarray]]

    @classmethod
    def of(cls, vine: WhitenedVine, mode: Point, rows_at: RowsAt) -> _AtMode:
        families = mode["family"]
        params = vine.decode(mode).params
        rows = rows_at(mode)
        part_below = vine.wiring.parts(families, params, rows.scores, _REACH)
        return cls(families, params, rows, part_below)


def highest_mode(vine: WhitenedVine, join: Join, rows_at: RowsAt) -> JointModel:
    """Return the model, whitened around the highest mode that the search finds.

    A later tree can be so strong that it changes which families are best in the earlier trees. The
    posterior then often has several modes. The sign of this is a large gain over the tree-by-tree
    fits, after which the search restarts from other families. In a small vine, the modes that are
    nearly as high as the best are kept for `ModeJumps`.
    """
    first_guess = join(vine)
    first_odds = vine.whitening.log_probabilities
    peaks = [_ascend(vine, first_guess, vine.fits, join, rows_at)]
    unknowns = len(vine.fits) + first_guess.margins.size
    # With intervals, restarts are costly. The gain is also large in any case, since the first fits
    # only guessed the scores.
    if first_guess.has_intervals:
        return peaks[0].model
    is_small = vine.is_small(first_guess)
    is_overturned = peaks[0].gain > (1 if is_small else _LARGE_GAIN) * unknowns
    rng = np.random.default_rng(0)
    for _ in range(_RESTARTS * is_overturned):
        families = np.argmax(first_odds / 2 + rng.gumbel(size=first_odds.shape), axis=1)
        peaks.append(_ascend(vine, first_guess.at(family=families), vine.fits, join, rows_at))

    worth_trying = is_overturned & (first_odds > -_RULED_OUT)
    tried: set[tuple] = set()
    for _ in range(_MOST_TRIALS * is_small):
        best = max(peaks, key=_HEIGHT)
        starts = _neighbours(best, worth_trying)
        if (start := next((s for s in starts if _first_tree(s) not in tried), None)) is None:
            break
        tried.add(_first_tree(start))
        peaks.append(_ascend(best.vine, start, vine.fits, join, rows_at))

    distinct = {_first_tree(peak.model): peak for peak in sorted(peaks, key=_HEIGHT)}
    best, *others = sorted(distinct.values(), key=_HEIGHT, reverse=True)[: 1 + _MOST_OTHER_MODES]
    close = [peak for peak in others if peak.height > best.height - _RULED_OUT]
    if not (close and is_small):
        bends = _bends(best.vine, best.model, rows_at)
        return join(replace(best.vine, bends=bends)).at(**best.model.mode)
    other_modes = tuple(_in_coordinates_of(best.vine, peak) for peak in close)
    return join(replace(best.vine, other_modes=other_modes)).at(**best.model.mode)


def _first_tree(model: JointModel) -> tuple:
    """Return the first tree's families at the model's mode, by which modes are told apart."""
    return tuple(model.mode["family"][: max(len(model.margins.blocks) - 1, 1)])


def _in_coordinates_of(vine: WhitenedVine, peak: _Peak) -> Point:
    """Return another peak's mode, expressed in this vine's whitened coordinates."""
    mode = peak.model.mode
    return mode | {"xi": vine.whitening.whitened(mode["family"], peak.vine.decode(mode).x)}


def _neighbours(peak: _Peak, worth_trying: np.ndarray) -> Iterator[JointModel]:
    """Yield starting points that differ from a peak in the family of one edge.

    First come the families that beat the present one once the other parameters adapt to them. Then
    come those of the first tree that are marked as `worth_trying`.
    """
    families = peak.model.mode["family"]
    changes = []
    for edge, candidates, _, odds in couplings(peak.vine, peak.model):
        winners = candidates[odds > odds[candidates == families[edge]] + 1]
        changes += [(edge, winner) for winner in winners]
    for edge, family in [*changes, *np.argwhere(worth_trying[: len(_first_tree(peak.model))])]:
        if family != families[edge]:
            yield peak.model.at(family=np.where(np.arange(len(families)) == edge, family, families))


def _ascend(
    vine: WhitenedVine, model: JointModel, fits: Sequence[EdgeFit], join: Join, rows_at: RowsAt
) -> _Peak:
    """Find a local mode, by optimising under fixed families and refitting each edge in turn.

    Stop when the families at the optimum are still probable, and the optimiser has gained little.
    """
    total_gain = 0.0
    for _ in range(_MOST_ROUNDS):
        top = vine.near_local_mode(model)
        height = top.log_posterior(top.mode)[0]
        gain = height - model.log_posterior(model.mode)[0]
        total_gain += gain
        moved_far = gain > len(fits) + model.margins.size
        every_family = vine.is_small(model) or (moved_far and not model.has_intervals)
        fits = _refitted(vine, top, rows_at, fits, every_family)
        vine = vine.refitted(fits)
        model = join(vine).at(eta=top.mode["eta"])
        odds_now = vine.whitening.log_probabilities[np.arange(len(fits)), top.mode["family"]]
        if (odds_now > -PLAUSIBLE / 4).all() and not moved_far:
            break
    return _Peak(vine, model, height, total_gain)


def _refitted(
    vine: WhitenedVine,
    model: JointModel,
    rows_at: RowsAt,
    fits: Sequence[EdgeFit],
    every_family: bool,
) -> list[EdgeFit]:
    """Fit each edge's plausible families again, with the rest of the model at its mode."""
    families, params, rows, part_below = _AtMode.of(vine, model.mode, rows_at)

    def refit(edge: int) -> EdgeFit:
        odds = PLAUSIBLE if edge < early_edges(model) else PLAUSIBLE / 2
        kept = np.flatnonzero(fits[edge].log_probabilities > (-np.inf if every_family else -odds))
        if rows.intervals is not None:
            whole = vine.wiring, families, params, rows.scores, kept, rows.weights
            return fits[edge].refitted(*whole, intervals=rows.intervals, edge=edge)
        wiring, edges, scores = part_below(edge)
        return fits[edge].refitted(
            wiring, families[edges], params[edges], scores, kept, rows.weights
        )

    return in_parallel(refit, range(len(fits)))


def _bends(vine: WhitenedVine, model: JointModel, rows_at: RowsAt) -> Bends:
    """Measure the skewness of each edge's likelier families, with all else at the mode."""
    whitening = vine.whitening
    families, params, rows, part_below = _AtMode.of(vine, model.mode, rows_at)
    is_used = whitening.used(np.arange(len(vine.wiring.choices)))
    is_parametric = [not choice.is_nonparametric for choice in vine.wiring.choices]
    is_bent = ((whitening.log_probabilities > -_SELDOM) & is_parametric)[..., None] & is_used

    def falls_of(edge: int) -> list[np.ndarray]:
        """Return how far the log posterior falls along each coordinate that is to be bent."""
        wiring, edges, scores = part_below(edge)
        data = floats(scores), NO_SHIFTS, floats(rows.weights), wiring.lagged
        falls = []
        for family in np.flatnonzero(is_bent[edge, :, 0]):
            family_indices = np.append(family, families[edges[1:]])
            part = wiring.table, wiring.connections, family_indices, params[edges], 0, *data
            mode = whitening.centres[edge, family, is_used[family]]
            tables = vine.fits[edge].prior.tables[family]
            falls += list(
                drops_from_mode(part, tables, mode, whitening.roots[edge, family], DISTANCES)
            )
        return falls

    falls = [fall for edge in in_parallel(falls_of, range(len(families))) for fall in edge]
    bends = Bends(np.zeros(is_bent.shape), np.ones(is_bent.shape), np.zeros((*is_bent.shape, 2)))
    if falls:
        for whole, fitted in zip(bends, fitted_bends(np.array(falls)), strict=True):
            whole[is_bent] = fitted
    return bends
