"""The set of all regular vines: listing it, drawing from it, and walking through it.

A shape is a vine's edges, each with its lower variable first, in the order of `sorted_pairs`.

A vine grows by one variable at a time. The newcomer is joined to one of the two variables of
the top edge, given the rest; then likewise in the smaller vine that is left without that one.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from bayesvine.vines.edges import Pair, ordered, sorted_pairs

Shape: TypeAlias = tuple[Pair, ...]


def every_shape(variables: frozenset[int]) -> Iterator[Shape]:
    """Each once: the newcomer is the lower variable of its own top edge."""
    if len(variables) == 1:
        yield ()
        return
    for new in sorted(variables)[:-1]:
        for smaller in every_shape(variables - {new}):
            for sides in product((0, 1), repeat=len(variables) - 2):
                column = list(_joining(new, variables - {new}, smaller, sides))
                if column[0][0] == new:
                    yield sorted_pairs([*smaller, *column])


def random_shape(d: int, rng: np.random.Generator) -> Shape:
    """Uniform, because every vine can be grown in the same number of ways, 2^(d - 1)."""
    order, pairs = rng.permutation(d).tolist(), list[Pair]()
    for k in range(1, d):
        sides = rng.integers(2, size=k - 1).tolist()
        pairs += list(_joining(order[k], frozenset(order[:k]), pairs, sides))
    return sorted_pairs(pairs)


def _joining(
    new: int, variables: frozenset[int], pairs: Iterable[Pair], sides: Sequence[int]
) -> Iterator[Pair]:
    """The newcomer's edges, from the top down."""
    tops = {given | {first, second}: (first, second) for first, second, given in pairs}
    for side in sides:
        partner = tops[variables][side]
        variables -= {partner}
        yield ordered((new, partner, variables))
    yield ordered((new, min(variables), frozenset()))


def flips(shape: Shape) -> list[tuple[list[Pair], list[Pair]]]:
    """The edges that each smallest move takes out, and those that it puts in.

    Beside b,c|D, the edges a,b|D and a,c|D,b become a,c|D and a,b|D,c, provided that nothing else
    builds on a,b|D. The later trees keep their labels. Each flip undoes itself, and flips reach
    every vine: they move the last newcomer's edges anywhere, so also out of the way of any flip
    in the smaller vine. In the last tree of a truncated vine there is only the first exchange.
    """
    last, above = len(shape[-1][2]), defaultdict(list)
    for first, second, given in shape:
        above[given | {first}].append((second, first, given))
        above[given | {second}].append((first, second, given))
    moves = []
    for edges in list(above.values()):
        for (a, b, given), (c, pivot, _) in product(edges, repeat=2):
            if a == c or b != pivot:
                continue
            out, into = [ordered((a, b, given))], [ordered((a, c, given))]
            if len(given) == last:
                moves.append((out, into))
            elif above[given | {a, b}] == [(c, a, given | {b})]:
                moves.append(
                    ([*out, ordered((a, c, given | {b}))], [*into, ordered((a, b, given | {c}))])
                )
    return moves
