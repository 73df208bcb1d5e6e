"""What the local search on one instance remembers, since its many runs keep meeting the same clusters.

In `Memo`, each distinct cluster (a bit set) and each distinct state (k centers) gets a number, and work on
it is done once. `Recent` holds the latest clusters, so that a sum over a new cluster can start from that of
a similar one, and visit only the points in which the two differ.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import Scoring, count_overlap
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import (
    ABSENT,
    RowTable,
    empty,
    list_few_members,
    list_members,
    new_numbering,
    number_of,
    real_points,
)
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import WORD, Vec, convert, full, load
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR

_HALF_WORD = WORD // 2

# Recent clusters are compared with a new one this many at a time.
SLOTS_AT_ONCE = 8
# The most rows that are added in one pass.
_PADDING = 8


class Memo(NamedTuple):
    """The clusters and the states that have been met, what is known of each, and the present state."""

    clusters: RowTable
    size: np.ndarray  # of each cluster
    visited: np.ndarray  # of each cluster: `ABSENT` when new, then for the search to use
    states: RowTable
    partition: np.ndarray  # (states, k): the clusters that the state's centers attract; ABSENT until known
    cost: np.ndarray  # of each state; NaN until known
    objective: np.ndarray  # of each state, if it is wanted
    assigned: np.ndarray  # (k, words): the latest assignment
    centers: np.ndarray  # (k,): a state being put together
    members: np.ndarray  # room for one cluster's points


class Outcome(NamedTuple):
    """The results of runs, by seed set and beta. Those that were not asked for have no rows."""

    cost: np.ndarray
    objective: np.ndarray  # the power mean, with exponent beta, of the distances to the centers
    labels: np.ndarray
    medoids: np.ndarray
    merged: np.ndarray  # whether a center ended with no points, as when two medoids meet


def new_outcome(runs: int, betas: int, n: int, k: int, detailed: bool, objective: bool) -> Outcome:
    """An unfilled `Outcome`. Labels and medoids get room if `detailed`, and objectives if `objective`."""
    rows = runs if detailed else 0
    return Outcome(
        np.empty((runs, betas)),
        np.empty((runs if objective else 0, betas)),
        np.empty((rows, betas, n), np.int32),
        np.empty((rows, betas, k), np.int32),
        np.empty((runs, betas), np.bool_),
    )


@reused
def new_memo(work: Workspace, width: int, k: int, capacity: int) -> Memo:
    """Room for `capacity` clusters and as many states, within 128 MB, but always enough for a step."""
    capacity = max(min(capacity, 2**27 // (16 * k + width // 8)), 4 * k)
    return Memo(
        new_numbering(work, "cluster", capacity, width // WORD),
        work.array("size", capacity, np.int64),
        work.array("visited", capacity, np.int64),
        new_numbering(work, "state", capacity, k),
        work.array("partition", (capacity, k), np.int64),
        work.array("state_cost", capacity),
        work.array("state_objective", capacity),
        work.array("assigned", (k, width // WORD), np.int64),
        work.array("centers", k, np.int64),
        work.array("members", width + WORD, np.uint32),
    )


@compiled
def forget(memo: Memo) -> None:
    """Empty the memo. All numbers of clusters and states become invalid."""
    empty(memo.clusters)
    empty(memo.states)


@inlined
def nearly_full(memo: Memo) -> bool:
    """Whether one more step might not fit."""
    return max(memo.clusters.used[0], memo.states.used[0]) + 2 * len(memo.centers) > len(memo.size)


@inlined
def number_clusters(memo: Memo, count: int, numbers: np.ndarray) -> None:
    """Number the first `count` bit sets of `memo.assigned`."""
    for index in range(count):
        cluster, is_new = number_of(memo.clusters, memo.assigned[index])
        numbers[index] = cluster
        if is_new:
            size = 0
            for bits in memo.assigned[index]:
                size += simd.bit_count(bits)
            memo.size[cluster], memo.visited[cluster] = size, ABSENT


@inlined
def number_state(memo: Memo) -> int:
    """Number the state in `memo.centers`."""
    state, is_new = number_of(memo.states, memo.centers)
    if is_new:
        memo.partition[state, 0], memo.cost[state] = ABSENT, np.nan
    return state


@inlined
def begin_run(memo: Memo, seeds: np.ndarray) -> int:
    """Put the seeds in `memo.centers`, and return how many there are."""
    count = np.int64(0)
    for index in range(len(seeds)):
        memo.centers[index] = seeds[index]
        count += seeds[index] >= 0
    return int(count)


@inlined
def list_cluster(memo: Memo, cluster: int) -> int:
    """Put the cluster's points at the front of `memo.members`, and return their number."""
    count = np.int64(0)
    for word in range(memo.assigned.shape[1]):
        count = list_members(memo.clusters.keys[cluster, word], word, memo.members, count)
    return int(count)


@inlined
def assign_word(matrix: np.ndarray, centers: np.ndarray, word: int, assigned: np.ndarray) -> None:
    """Give each of a word's points to the first of its nearest centers, which are points themselves."""
    start = word * WORD
    low = high = simd.full(np.inf, np.float64, _HALF_WORD)
    for center in centers:
        low = simd.minimum(low, load(matrix[center], start, _HALF_WORD))
        high = simd.minimum(high, load(matrix[center], start + _HALF_WORD, _HALF_WORD))
    low, high, free = low * TIE_FACTOR, high * TIE_FACTOR, real_points(len(matrix), word)
    for index in range(len(centers)):
        row = matrix[centers[index]]
        near = simd.to_bits(load(row, start, _HALF_WORD) <= low)
        near |= simd.to_bits(load(row, start + _HALF_WORD, _HALF_WORD) <= high) << _HALF_WORD
        assigned[index, word] = near & free
        free &= ~near


@inlined
def compare_with_target(memo: Memo, state: int, count: int, scoring: Scoring) -> None:
    """Fill in `scoring.overlap`: how many points of each class are in each of the state's clusters."""
    for index in range(len(memo.centers)):
        count_overlap(
            scoring, index, memo.clusters.keys[memo.partition[state, min(index, count - 1)]], index < count
        )


@inlined
def record(memo: Memo, state: int, count: int, out: Outcome, run: int, column: int) -> None:
    """Write a finished run into `out[run, column]`. Its state is in `memo.centers`, with its cost known."""
    merged = False
    for index in range(count):
        merged |= memo.size[memo.partition[state, index]] == 0
    out.cost[run, column], out.merged[run, column] = memo.cost[state], merged
    if len(out.objective):
        out.objective[run, column] = memo.objective[state]
    if len(out.labels):
        for index in range(len(memo.centers)):
            out.medoids[run, column, index] = memo.centers[index]
        for index in range(count):
            for point in memo.members[: list_cluster(memo, memo.partition[state, index])]:
                out.labels[run, column, point] = index


class Recent(NamedTuple):
    """A recent cluster in each slot, and the points that left and joined in the latest `replace`."""

    members: np.ndarray  # (words, slots): the bit sets, laid out for a search over slots
    zero_row: int  # the lists below are padded with this number, that of a row of zeros
    left: np.ndarray
    joined: np.ndarray


def new_recent(work: Workspace, n: int, slots: int) -> Recent:
    """Room for so many clusters of n points. Call `clear` before its first use."""
    width = simd.padded(n)
    return Recent(
        work.array("recent_members", (width // WORD, slots + SLOTS_AT_ONCE), np.int64),
        n,
        work.array("left", width + WORD, np.uint32),
        work.array("joined", width + WORD, np.uint32),
    )


@inlined
def clear(recent: Recent) -> None:
    """Put the empty cluster in every slot."""
    for word in range(recent.members.shape[0]):
        for slot in range(recent.members.shape[1]):
            recent.members[word, slot] = 0


@inlined
def _most_similar(recent: Recent, cluster: np.ndarray, first: int, stop: int) -> tuple[int, int]:
    best = full(2**62, np.int64, SLOTS_AT_ONCE)
    for start in range(first, stop, SLOTS_AT_ONCE):
        differing = full(0, np.int64, SLOTS_AT_ONCE)
        for word in range(len(cluster)):
            differing += simd.bit_counts(load(recent.members[word], start, SLOTS_AT_ONCE) ^ cluster[word])
        best = simd.minimum(best, (differing << 32) + simd.positions(start, SLOTS_AT_ONCE))
    packed = simd.least(best)
    return packed & (2**32 - 1), packed >> 32


@inlined
def replace(
    recent: Recent, slot: int, cluster: np.ndarray, size: int, first: int, stop: int
) -> tuple[int, int, int]:
    """Put the cluster in the slot, and list how it differs from the closest in about that range of slots.

    Returns that slot, or `ABSENT` for the empty cluster, and how many points left and joined.
    """
    base, differing = _most_similar(recent, cluster, first, stop)
    if differing >= size:
        base = ABSENT
    left = joined = np.int64(0)
    for word in range(len(cluster)):
        bits, known = cluster[word], 0 if base == ABSENT else recent.members[word, base]
        recent.members[word, slot] = bits
        left = list_few_members(known & ~bits, word, recent.left, left)
        joined = list_few_members(bits & ~known, word, recent.joined, joined)
    simd.store(recent.left, left, full(recent.zero_row, np.uint32, _PADDING))
    simd.store(recent.joined, joined, full(recent.zero_row, np.uint32, _PADDING))
    return base, int(left), int(joined)


@inlined
def four_rows(matrix: np.ndarray, points: np.ndarray, first: int) -> tuple[np.ndarray, ...]:
    """The rows of the four points from `first` on."""
    own = points[first:]
    return matrix[own[0]], matrix[own[1]], matrix[own[2]], matrix[own[3]]


@inlined
def sum_of_four(rows: tuple[np.ndarray, ...], start: int, dtype: type) -> Vec:
    """Add up `WORD` columns of four rows, in a wider type."""
    a, b = convert(load(rows[0], start, WORD), dtype), convert(load(rows[1], start, WORD), dtype)
    c, d = convert(load(rows[2], start, WORD), dtype), convert(load(rows[3], start, WORD), dtype)
    return (a + b) + (c + d)
