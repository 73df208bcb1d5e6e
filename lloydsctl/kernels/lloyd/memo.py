"""Memory of the local search on one instance.

Its thousands of runs keep meeting the same clusters and the same centers. Each distinct cluster (a
bit set) and each distinct state (k centers) gets a number, and work on it is done once.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import Scoring, count_overlap
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.bit_sets import list_members, real_points
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.row_table import ABSENT, RowTable, empty, new_numbering, number_of
from lloydsctl.kernels.runtime.simd import WORD, load
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR

_HALF_WORD = WORD // 2


class Memo(NamedTuple):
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
    for index in range(len(memo.centers)):
        count_overlap(
            scoring, index, memo.clusters.keys[memo.partition[state, min(index, count - 1)]], index < count
        )


@inlined
def record(memo: Memo, state: int, count: int, out: Outcome, run: int, column: int) -> None:
    """The end of a run, in the state of `memo.centers`, whose cost is known."""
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
