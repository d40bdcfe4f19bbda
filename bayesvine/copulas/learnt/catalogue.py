"""A best-first search for likely structures, from which the sampler makes its proposals."""

import heapq
from collections.abc import Callable

import numpy as np

from bayesvine.copulas.learnt.candidate_edges import CandidateEdges, EdgeNumbers

_RANDOM_STARTS = 12
_ROUGHLY_SCORED = 1200  # structures, from each start
_CLOSELY_SCORED = 2500
_LISTED = 1000

Score = Callable[[EdgeNumbers], float]


def likely_structures(
    candidates: CandidateEdges, greedy: EdgeNumbers, close_score: Score
) -> dict[EdgeNumbers, float]:
    """Return the likeliest structures found, best first, with a guess at their log probability.

    A wide search adds up each edge's own evidence. A narrower one then uses `close_score`.
    """
    evidence = candidates.evidence
    rng = np.random.default_rng(0)
    found: dict[EdgeNumbers, float] = {}
    for start in [greedy, *(candidates.random(rng) for _ in range(_RANDOM_STARTS))]:
        found |= _search(candidates, [start], lambda s: evidence[list(s)].sum(), _ROUGHLY_SCORED)
    return _best(_search(candidates, [greedy, *_best(found)], close_score, _CLOSELY_SCORED))


def _best(scored: dict[EdgeNumbers, float]) -> dict[EdgeNumbers, float]:
    return dict(sorted(scored.items(), key=lambda item: -item[1])[:_LISTED])


def _search(
    candidates: CandidateEdges, starts: list[EdgeNumbers], score: Score, most: int
) -> dict[EdgeNumbers, float]:
    """Score the neighbours of the best structure not yet expanded, again and again."""
    scored: dict[EdgeNumbers, float] = {}
    waiting: list[tuple[float, EdgeNumbers]] = []
    new = starts
    while len(scored) < most:
        for structure in new:
            if structure not in scored:
                scored[structure] = score(structure)
                heapq.heappush(waiting, (-scored[structure], structure))
        if not waiting:
            break
        new = candidates.neighbours(heapq.heappop(waiting)[1])
    return scored
