"""Two-sided p-values from the arrangements of the data, where the usual formulas do not hold.

Those formulas want many distinct values. In five animals, or in a measure that is zero in nearly
everyone, they give p-values that no arrangement of the data could.
"""

from functools import cache
from itertools import permutations

import numpy as np
from numpy.random import Generator

from ictus.core.image import Array
from ictus.core.jit import serial

MOST_RANKS = 60  # whose sums are counted exactly
_MOST_LISTED = 9  # 362,880 orders
_MOST_DRAWS, _ENOUGH_HITS = 200_000, 2000
_FEWEST_DISTINCT, _FEWEST_COINCIDING = 15, 5


def is_large(x: Array, y: Array) -> bool:
    """Whether enough values stand out from each variable's commonest, also in the same subjects."""
    a, b = (int(np.count_nonzero(_off_mode(own))) for own in (x, y))
    return min(a, b) >= _FEWEST_DISTINCT and a * b >= _FEWEST_COINCIDING * len(x)


def abounds(values: Array, share: float = 1 / 3) -> bool:
    """Whether one value makes up over this share of them, and is no mere pair."""
    return int(np.count_nonzero(_off_mode(values) == 0)) > max(share * len(values), 2)


def association_p(x: Array, y: Array) -> float:
    """The share of all pairings whose correlation is as far from zero; drawn, if they are too many."""
    x, y = x - x.mean(), y - y.mean()
    observed = abs(x @ y) - 1e-9 * np.linalg.norm(x) * np.linalg.norm(y)
    if len(x) <= _MOST_LISTED:
        return float(np.mean(np.abs(y[_orders(len(x))] @ x) >= observed))
    # Subjects at the commonest value need no place drawn. Sorted, the rows' order does not count.
    x, y = sorted((x, y), key=lambda own: np.count_nonzero(_off_mode(own)))
    weights = np.sort(_off_mode(x))
    return _drawn_p(weights[weights != 0], np.sort(y), observed, np.random.default_rng(0))


def rank_sum_p(ranks: Array, size: int) -> float:
    """For the sum of the first `size` ranks, over all choices of so many. Ranks may be tied."""
    doubled = np.rint(2 * ranks).astype(int)
    ways = np.zeros((size + 1, doubled.sum() + 1))
    ways[0, 0] = 1
    for rank in doubled:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    return _tails(ways[size], doubled[:size].sum(), size * doubled.mean())


def signed_rank_p(ranks: Array, positive: Array) -> float:
    """For the sum of the positive ranks, over all choices of signs."""
    doubled = np.rint(2 * ranks).astype(int)
    ways = np.zeros(doubled.sum() + 1)
    ways[0] = 1
    for rank in doubled:
        ways[rank:] += ways[:-rank].copy()
    return _tails(ways, doubled[positive].sum(), doubled.sum() / 2)


def _tails(ways: Array, observed: int, centre: float) -> float:
    beyond = np.abs(np.arange(len(ways)) - centre) >= abs(observed - centre) - 1e-6
    return min(float(ways[beyond].sum() / ways.sum()), 1.0)


def _off_mode(values: Array) -> Array:
    distinct, counts = np.unique(values, return_counts=True)
    return values - distinct[counts.argmax()]


@cache
def _orders(count: int) -> Array:
    return np.array(list(permutations(range(count))), np.int8)


@serial
def _drawn_p(weights: Array, values: Array, observed: float, random: Generator) -> float:
    """Drawing stops once p is known to about 2 %, so only small p-values cost much."""
    hits = 0
    for draw in range(1, _MOST_DRAWS):
        total = 0.0
        for i in range(len(weights)):
            j = i + int(random.random() * (len(values) - i))
            values[i], values[j] = values[j], values[i]
            total += weights[i] * values[i]
        hits += abs(total) >= observed
        if hits == _ENOUGH_HITS:
            return hits / draw
    return (hits + 1) / _MOST_DRAWS
