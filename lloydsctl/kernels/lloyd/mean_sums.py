"""Scores for means from the matrix, without touching the coordinates: the way for many features.

|x - mean|**2 is the mean of |x - y|**2 over the members y, less half the mean over all pairs of
members. The squares are rounded to integers, so sums never drift: a cluster's sums are those of
the most similar recent cluster, plus and minus the rows in which the two differ.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.mean_scores import Scores
from lloydsctl.kernels.lloyd.memo import Memo, assign_word
from lloydsctl.kernels.lloyd.recent import Recent, new_recent, replace
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.bit_sets import real_points
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.numbering import ABSENT
from lloydsctl.kernels.runtime.simd import LANES, WORD, convert, full, load, store
from lloydsctl.kernels.runtime.workspace import Workspace, reused

# Small enough that float32 holds a score to a fraction of 1.
_LARGEST_SQUARE = 2**21
# Each of two scores is off by at most 0.75 from rounding the squares and 0.6 from float32.
MARGIN = 3.0

NO_SQUARES = np.empty((0, 0), np.int32)


class Sums(NamedTuple):
    squares: np.ndarray  # (n + 2, width) int32, ending with a row of zeros and the sum of all rows
    recent: Recent
    pairs: np.ndarray  # of each slot: the sum of squares over ordered pairs of members


def rounded_squares(space: Space) -> np.ndarray:
    squares = space.work.lease("squares", (space.n + 2, space.width), np.int32)
    squares[-2:] = 0
    _round_squares(space.matrix, float(min(_LARGEST_SQUARE, (2**31 - 1) // space.n)), squares)
    return squares


@reused
def _new_scratch(work: Workspace, width: int, slots: int) -> tuple[Recent, np.ndarray]:
    return new_recent(work, width, slots), work.array("pair_sums", slots, np.int64)


def new_sums(space: Space, squares: np.ndarray, slots: int) -> Sums:
    return Sums(squares, *_new_scratch(space.work, space.width, slots))


@kernel
def _round_squares(matrix: np.ndarray, largest_square: float, squares: np.ndarray) -> None:
    lanes, everything = full(0.0, np.float64, LANES), squares[len(matrix) + 1]
    for row in range(len(matrix)):
        for start in range(row - row % LANES, matrix.shape[1], LANES):
            lanes = simd.maximum(lanes, load(matrix[row], start, LANES))
    farthest = simd.greatest(lanes)
    factor = (largest_square - 1) / (farthest * farthest) if farthest > 0.0 else 0.0
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            distances = load(matrix[row], start, LANES)
            rounded = convert(distances * distances * factor + 0.5, np.int32)
            store(squares[row], start, rounded)
            store(everything, start, load(everything, start, LANES) + rounded)


@inlined
def assign_to_seeds(squares: np.ndarray, matrix: np.ndarray, seeds: np.ndarray, assigned: np.ndarray) -> None:
    """By the rounded squares, which are half the bytes of the matrix, wherever they leave no doubt."""
    for word in range(assigned.shape[1]):
        lowest = load(squares[seeds[0]], word * WORD, WORD)
        for index in range(1, len(seeds)):
            lowest = simd.minimum(lowest, load(squares[np.uint64(seeds[index])], word * WORD, WORD))
        threshold, real, claimed, doubtful = lowest + 2, real_points(len(matrix), word), 0, 0
        for index in range(len(seeds)):
            near = simd.to_bits(load(squares[np.uint64(seeds[index])], word * WORD, WORD) < threshold) & real
            assigned[index, word] = near
            doubtful |= claimed & near
            claimed |= near
        if doubtful:
            assign_word(matrix, seeds, word, assigned)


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
    """Returns the sum over pairs. By symmetry it changes by the old and the new sums at the changes."""
    first, slot, zeros = index * scores.ring, scores.slots[index], len(sums.squares) - 2
    base, left, joined = replace(sums.recent, slot, cluster, size, first, first + scores.ring)
    known, out = sums.squares[zeros] if base == ABSENT else scores.rows[base], scores.rows[slot]
    pairs = 0 if base == ABSENT else sums.pairs[base] + _over_changes(sums.recent, left, joined, known)
    for start in range(0, len(out), WORD):
        summed = load(known, start, WORD)
        for change in range(left):
            summed -= load(sums.squares[sums.recent.left[change]], start, WORD)
        for change in range(joined):
            summed += load(sums.squares[sums.recent.joined[change]], start, WORD)
        store(out, start, summed)
    return pairs + _over_changes(sums.recent, left, joined, out)


@inlined
def _sum_from_others(sums: Sums, scores: Scores, index: int, count: int, cluster: np.ndarray) -> int:
    """When the clusters share out all points, one's sums are what the others leave."""
    slot, pairs = scores.slots[index], full(0, np.int64, LANES)
    for start in range(0, sums.squares.shape[1], LANES):
        summed = load(sums.squares[len(sums.squares) - 1], start, LANES)
        for other in range(count):
            if other != index:
                summed -= load(scores.rows[np.uint64(scores.slots[other])], start, LANES)
        store(scores.rows[slot], start, summed)
        inside = simd.to_mask(cluster[start // WORD] >> (start % WORD), LANES)
        pairs += convert(simd.where(inside, summed, 0), np.int64)
    for word in range(len(cluster)):
        sums.recent.members[word, slot] = cluster[word]
    return simd.total(pairs)


@compiled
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
        if index == missing[last] and points == len(sums.squares) - 2 and size > 4 * count:
            pairs = _sum_from_others(sums, scores, index, count, cluster)
        else:
            pairs = _sum_from_similar(sums, scores, index, cluster, size)
        slot = scores.slots[index]
        sums.pairs[slot], scores.share[slot], scores.spread[slot] = (
            pairs,
            1.0 / size,
            pairs / (2.0 * size * size),
        )
