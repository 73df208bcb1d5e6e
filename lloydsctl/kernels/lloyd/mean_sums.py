"""Squared distances from every point to a cluster's mean, without touching the coordinates.

|x - mean|**2 is the mean of |x - y|**2 over the members y, less half the mean over all pairs of
members. The squares are rounded to integers, so sums never drift: a cluster's sums are those of
the most similar recent cluster, plus and minus the rows in which the two differ.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import ABSENT, Memo, list_members
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, convert, full, load, store

# Small enough that float32 holds a score to a fraction of 1.
_LARGEST_SQUARE = 2**21
_RECENT = 128


class Sums(NamedTuple):
    """A ring of slots, each with one recent cluster. `memo.visited` gives a cluster's slot."""

    squares: np.ndarray  # (n, width) int32
    everything: np.ndarray  # the sum of all rows
    rows: np.ndarray  # (slots, width): the sum of the members' rows
    share: np.ndarray  # 1 / the number of members
    spread: np.ndarray  # half the mean over pairs of members
    owner: np.ndarray
    members: np.ndarray  # (words, slots): the bit sets, laid out for a search over all slots
    next_slot: np.ndarray
    joined: np.ndarray
    left: np.ndarray


def new_sums(space: Space, k: int) -> Sums:
    work, slots = space.work, max(_RECENT, simd.padded(2 * k))
    sums = Sums(
        work.array("squares", space.matrix.shape, np.int32),
        work.array("all_squares", space.width, np.int32),
        work.array("sum_rows", (slots, space.width), np.int32),
        work.array("share", slots, np.float32),
        work.array("spread", slots, np.float32),
        np.full(slots, ABSENT),
        work.array("slot_members", (space.width // WORD, slots), np.int64),
        np.zeros(1, np.int64),
        work.array("joined", space.n, np.int32),
        work.array("left", space.n, np.int32),
    )
    # Every slot starts as the empty cluster.
    sums.members[:] = 0
    _round_squares(
        space.matrix, float(min(_LARGEST_SQUARE, (2**31 - 1) // space.n)), sums.squares, sums.everything
    )
    return sums


@kernel
def _round_squares(
    matrix: np.ndarray, largest_square: float, squares: np.ndarray, everything: np.ndarray
) -> None:
    lanes = full(0.0, np.float64, LANES)
    for row in range(len(matrix)):
        for start in range(row - row % LANES, matrix.shape[1], LANES):
            lanes = simd.maximum(lanes, load(matrix[row], start, LANES))
    farthest = simd.greatest(lanes)
    factor = (largest_square - 1) / farthest**2 if farthest > 0.0 else 0.0
    everything[:] = 0
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            distances = load(matrix[row], start, LANES)
            rounded = convert(distances * distances * factor + 0.5, np.int32)
            store(squares[row], start, rounded)
            store(everything, start, load(everything, start, LANES) + rounded)


@inlined
def _most_similar(sums: Sums, cluster: np.ndarray) -> tuple[int, int]:
    """The slot whose cluster differs from this one in the fewest points, and in how many."""
    best = full(2**62, np.int64, WORD)
    for start in range(0, len(sums.owner), WORD):
        differing = full(0, np.int64, WORD)
        for word in range(len(cluster)):
            differing += simd.bit_counts(load(sums.members[word], start, WORD) ^ cluster[word])
        best = simd.minimum(best, (differing << 32) + simd.positions(start, WORD))
    packed = simd.least(best)
    return packed & (2**32 - 1), packed >> 32


@inlined
def _sum_from_similar(sums: Sums, cluster: np.ndarray, size: int, out: np.ndarray) -> None:
    base, differing = _most_similar(sums, cluster)
    afresh, joined, left = differing >= size, 0, 0
    for word in range(len(cluster)):
        known = 0 if afresh else sums.members[word, base]
        joined = list_members(cluster[word] & ~known, word, sums.joined, joined)
        left = list_members(known & ~cluster[word], word, sums.left, left)
    for start in range(0, len(out), WORD):
        summed = full(0, np.int32, WORD) if afresh else load(sums.rows[base], start, WORD)
        for point in sums.joined[:joined]:
            summed += load(sums.squares[np.uint32(point)], start, WORD)
        for point in sums.left[:left]:
            summed -= load(sums.squares[np.uint32(point)], start, WORD)
        store(out, start, summed)


@inlined
def _sum_from_others(sums: Sums, slots: np.ndarray, index: int) -> None:
    """When the clusters share out all points, one's sums are what the others leave."""
    for start in range(0, len(sums.everything), WORD):
        summed = load(sums.everything, start, WORD)
        for other in range(len(slots)):
            if other != index:
                summed -= load(sums.rows[slots[other]], start, WORD)
        store(sums.rows[slots[index]], start, summed)


@inlined
def _free_slot(sums: Sums, in_use: np.ndarray) -> int:
    while True:
        slot = sums.next_slot[0]
        sums.next_slot[0] = slot + 1 if slot + 1 < len(sums.owner) else 0
        taken = False
        for other in in_use:
            taken |= other == slot
        if not taken:
            return slot


@inlined
def _finish_slot(sums: Sums, slot: int, cluster: np.ndarray, size: int) -> None:
    pairs = full(0, np.int64, LANES)
    for start in range(0, len(sums.everything), LANES):
        inside = simd.to_mask(cluster[start // WORD] >> (start % WORD), LANES)
        pairs += convert(simd.where(inside, load(sums.rows[slot], start, LANES), 0), np.int64)
    sums.share[slot], sums.spread[slot] = 1.0 / size, simd.total(pairs) / (2.0 * size * size)
    for word in range(len(cluster)):
        sums.members[word, slot] = cluster[word]


@inlined
def find_slots(sums: Sums, memo: Memo, slots: np.ndarray) -> None:
    """Bring each cluster of `memo.centers` into a slot."""
    largest, points = ABSENT, 0
    for index in range(len(slots)):
        cluster = memo.centers[index]
        slots[index] = memo.visited[cluster]
        points += memo.size[cluster]
        if slots[index] == ABSENT or sums.owner[slots[index]] != cluster:
            slots[index] = ABSENT
            if largest == ABSENT or memo.size[cluster] > memo.size[memo.centers[largest]]:
                largest = index
    if largest == ABSENT:
        return
    # The largest goes last, to be found from the others.
    for turn in range(len(slots)):
        index = (largest + 1 + turn) % len(slots)
        if slots[index] != ABSENT:
            continue
        cluster = memo.centers[index]
        members, size = memo.clusters.keys[cluster], memo.size[cluster]
        slot = slots[index] = _free_slot(sums, slots)
        if index == largest and points == len(sums.squares):
            _sum_from_others(sums, slots, index)
        else:
            _sum_from_similar(sums, members, size, sums.rows[slot])
        _finish_slot(sums, slot, members, size)
        sums.owner[slot], memo.visited[cluster] = cluster, slot
