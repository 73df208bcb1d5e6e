"""Scores for means from the matrix, without touching the coordinates: the way for many features.

|x - mean|**2 is the mean of |x - y|**2 over the members y, less half the mean over all pairs of
members. The squares are rounded to integers, so sums never drift: a cluster's sums are those of
the most similar recent cluster, plus and minus the rows in which the two differ.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.mean_scores import Scores
from lloydsctl.kernels.lloyd.memo import (
    Memo,
    Recent,
    four_rows,
    list_cluster,
    new_recent,
    replace,
    sum_of_four,
)
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, convert, full, load, store
from lloydsctl.kernels.runtime.workspace import Workspace, reused

# A square is rounded to 24 bits. Scores use the upper 16 only, so that the rows stay in the cache.
_LARGEST_SQUARE, _FINE_BITS = 2**24 - 1024, 8
# In either precision, rounding the squares moves a score within a range of 1.5. The rest is for float32.
MARGIN = 1.6
_UNKNOWN = -1


class Squares(NamedTuple):
    upper: np.ndarray  # (n + 1, width) uint16, ending with a row of zeros
    fine: np.ndarray  # (n, width) uint8: the bits below those
    totals: np.ndarray  # (2, width) int32: the sum of all rows of `upper`, and that of none


NO_SQUARES = Squares(np.empty((0, 0), np.uint16), np.empty((0, 0), np.uint8), np.empty((0, 0), np.int32))


class Sums(NamedTuple):
    squares: Squares
    recent: Recent
    pairs: np.ndarray  # of each slot: the sum of `upper` over ordered pairs of members
    fine_pairs: np.ndarray  # the same of `fine`, or `_UNKNOWN` until a close call needs it


def rounded_squares(space: Space) -> Squares:
    squares = Squares(
        space.work.lease("upper_squares", (space.n + 1, space.width), np.uint16),
        space.work.lease("fine_squares", (space.n, space.width), np.uint8),
        np.zeros((2, space.width), np.int32),
    )
    squares.upper[-1] = 0
    _round_squares(space.matrix, squares)
    return squares


@reused
def _new_scratch(work: Workspace, n: int, slots: int) -> tuple[Recent, np.ndarray, np.ndarray]:
    pairs = work.array("pair_sums", (2, slots), np.int64)
    return new_recent(work, n, slots), pairs[0], pairs[1]


def new_sums(space: Space, squares: Squares, slots: int) -> Sums:
    return Sums(squares, *_new_scratch(space.work, space.n, slots))


@kernel
def _round_squares(matrix: np.ndarray, squares: Squares) -> None:
    lanes, everything = full(0.0, np.float64, LANES), squares.totals[0]
    for row in range(len(matrix)):
        for start in range(row - row % LANES, matrix.shape[1], LANES):
            lanes = simd.maximum(lanes, load(matrix[row], start, LANES))
    farthest = simd.greatest(lanes)
    factor = _LARGEST_SQUARE / (farthest * farthest) if farthest > 0.0 else 0.0
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            distances = load(matrix[row], start, LANES)
            rounded = convert(distances * distances * factor + 0.5, np.int32)
            store(squares.upper[row], start, convert(rounded >> _FINE_BITS, np.uint16))
            store(squares.fine[row], start, convert(rounded, np.uint8))
            store(everything, start, load(everything, start, LANES) + (rounded >> _FINE_BITS))


@inlined
def _over_changes(recent: Recent, left: int, joined: int, row: np.ndarray) -> int:
    summed = 0
    for index in range(joined):
        summed += row[recent.joined[index]]
    for index in range(left):
        summed -= row[recent.left[index]]
    return summed


@inlined
def _sum_from_similar(sums: Sums, scores: Scores, index: int, cluster: np.ndarray, size: int) -> int:
    """Fill in a cluster's sums from those of a similar one, and return its sum over pairs.

    By symmetry, that changes by the old and the new sums at the points that left or joined.
    """
    first, slot, upper = index * scores.ring, scores.slots[index], sums.squares.upper
    base, left, joined = replace(sums.recent, slot, cluster, size, first, first + scores.ring)
    known, out = sums.squares.totals[1] if base == ABSENT else scores.rows[base], scores.rows[slot]
    pairs = 0 if base == ABSENT else sums.pairs[base] + _over_changes(sums.recent, left, joined, known)
    for start in range(0, len(out), WORD):
        store(out, start, load(known, start, WORD))
    for first in range(0, left, 4):
        rows = four_rows(upper, sums.recent.left, first)
        for start in range(0, len(out), WORD):
            store(out, start, load(out, start, WORD) - sum_of_four(rows, start, np.int32))
    for first in range(0, joined, 4):
        rows = four_rows(upper, sums.recent.joined, first)
        for start in range(0, len(out), WORD):
            store(out, start, load(out, start, WORD) + sum_of_four(rows, start, np.int32))
    return pairs + _over_changes(sums.recent, left, joined, out)


@inlined
def _sum_from_others(sums: Sums, scores: Scores, index: int, count: int, cluster: np.ndarray) -> int:
    """When the clusters share out all points, one's sums are what the others leave."""
    slot, pairs = scores.slots[index], full(0, np.int64, LANES)
    for start in range(0, scores.rows.shape[1], LANES):
        summed = load(sums.squares.totals[0], start, LANES)
        for other in range(count):
            if other != index:
                summed -= load(scores.rows[np.uint64(scores.slots[other])], start, LANES)
        store(scores.rows[slot], start, summed)
        inside = simd.to_mask(cluster[start // WORD] >> (start % WORD), LANES)
        pairs += convert(simd.where(inside, summed, 0), np.int64)
    for word in range(len(cluster)):
        sums.recent.members[word, slot] = cluster[word]
    return simd.total(pairs)


@inlined
def fill_from_sums(sums: Sums, scores: Scores, memo: Memo, count: int, missing: np.ndarray) -> None:
    points = largest = 0
    for index in range(count):
        points += memo.size[memo.centers[index]]
    for turn in range(len(missing)):
        if memo.size[memo.centers[missing[turn]]] > memo.size[memo.centers[missing[largest]]]:
            largest = turn
    # The largest goes last, to be found from the others.
    last = len(missing) - 1
    missing[largest], missing[last] = missing[last], missing[largest]
    for index in missing:
        cluster, size = memo.clusters.keys[memo.centers[index]], memo.size[memo.centers[index]]
        if index == missing[last] and points == len(sums.squares.fine) and size > 4 * count:
            pairs = _sum_from_others(sums, scores, index, count, cluster)
        else:
            pairs = _sum_from_similar(sums, scores, index, cluster, size)
        slot = scores.slots[index]
        sums.fine_pairs[slot] = _UNKNOWN
        sums.pairs[slot], scores.share[slot], scores.spread[slot] = (
            pairs,
            1.0 / size,
            pairs / (2.0 * size * size),
        )


@inlined
def _fine_sum(fine: np.ndarray, points: np.ndarray, cluster: np.ndarray) -> int:
    """The sum of `fine` from these points to the cluster's members."""
    summed = full(0, np.int32, WORD)
    # Sixteen bits hold the sum of this many bytes.
    for first in range(0, len(points), 256):
        for word in range(len(cluster)):
            if cluster[word]:
                columns = full(0, np.uint16, WORD)
                for point in points[first : first + 256]:
                    columns += convert(load(fine[point], word * WORD, WORD), np.uint16)
                summed += convert(simd.where(simd.to_mask(cluster[word], WORD), columns, 0), np.int32)
    return simd.total(convert(summed, np.int64))


@inlined
def fine_score(sums: Sums, scores: Scores, memo: Memo, index: int, point: int) -> float:
    """A point's score for one of the present centers, by all 24 bits, in units of the last."""
    slot, cluster, fine = scores.slots[index], memo.centers[index], sums.squares.fine
    members, size = memo.clusters.keys[cluster], memo.size[cluster]
    if sums.fine_pairs[slot] == _UNKNOWN:
        sums.fine_pairs[slot] = _fine_sum(fine, memo.members[: list_cluster(memo, cluster)], members)
    memo.members[0] = point
    own = (np.int64(scores.rows[slot, point]) << _FINE_BITS) + _fine_sum(fine, memo.members[:1], members)
    return own / size - ((sums.pairs[slot] << _FINE_BITS) + sums.fine_pairs[slot]) / (2 * size * size)
