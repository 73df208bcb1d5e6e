"""Lloyd's method with means, from many seed sets at once.

A center is named by the cluster of which it is the mean; an empty cluster keeps its former name.
Rounded sums assign the clear cases, and the coordinates settle the rest in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import OBJECTIVE, Scoring, current_cost
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd.mean_sums import Sums, find_slots
from lloydsctl.kernels.lloyd.memo import ABSENT, Memo, Outcome
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, load
from lloydsctl.kernels.ties import TIE_FACTOR

# Each of two scores is off by at most 0.75 from rounding the squares and 0.6 from float32.
_MARGIN = 3.0


class Means(NamedTuple):
    """The present state's centers."""

    matrix: np.ndarray
    points: np.ndarray
    slots: np.ndarray
    position: np.ndarray  # (k, features), only where `located`
    located: np.ndarray
    distance: np.ndarray
    members: np.ndarray


def memo_capacity(k: int) -> int:
    return 3200 * k


def new_means(space: Space, k: int) -> Means:
    work = space.work
    return Means(
        space.matrix,
        space.points,
        work.array("slots", k, np.int64),
        work.array("position", (k, space.points.shape[1])),
        work.array("located", k, np.int64),
        work.array("mean_distance", k),
        work.array("members", space.n, np.int32),
    )


@compiled
def _locate(means: Means, memo: Memo, index: int) -> None:
    position = means.position[index]
    members = means.members[: memory.list_cluster(memo.clusters.keys[memo.centers[index]], means.members)]
    position[:] = 0.0
    for member in members:
        point = means.points[member]
        for feature in range(len(position)):
            position[feature] += point[feature]
    for feature in range(len(position)):
        position[feature] /= len(members)
    means.located[index] = True


@compiled
def _distance(point: np.ndarray, position: np.ndarray) -> float:
    whole = len(point) - len(point) % LANES
    squares = simd.full(0.0, np.float64, LANES)
    for start in range(0, whole, LANES):
        difference = load(point, start, LANES) - load(position, start, LANES)
        squares += difference * difference
    summed = simd.total(squares)
    for feature in range(whole, len(point)):
        summed += (point[feature] - position[feature]) ** 2
    return math.sqrt(summed)


@compiled
def _settle(means: Means, memo: Memo, count: int, word: int, doubtful: int) -> None:
    """Leave each doubtful point to just one of the centers that claim it."""
    while doubtful:
        point, bit = means.points[word * WORD + simd.lowest_bit(doubtful)], doubtful & -doubtful
        doubtful ^= bit
        lowest = np.inf
        for index in range(count):
            means.distance[index] = np.inf
            if memo.assigned[index, word] & bit:
                memo.assigned[index, word] ^= bit
                if not means.located[index]:
                    _locate(means, memo, index)
                means.distance[index] = _distance(point, means.position[index])
                lowest = min(lowest, means.distance[index])
        index = 0
        while means.distance[index] > lowest * TIE_FACTOR:
            index += 1
        memo.assigned[index, word] |= bit


@inlined
def _score(sums: Sums, slot: int, start: int) -> Vec:
    summed = simd.convert(load(sums.rows[slot], start, WORD), np.float32)
    return simd.multiply_add(summed, sums.share[slot], -sums.spread[slot])


@inlined
def _assign(means: Means, sums: Sums, memo: Memo, count: int) -> None:
    slots = means.slots[:count]
    find_slots(sums, memo, slots)
    means.located[:] = False
    for word in range(memo.assigned.shape[1]):
        lowest = simd.full(np.inf, np.float32, WORD)
        for slot in slots:
            lowest = simd.minimum(lowest, _score(sums, slot, word * WORD))
        threshold, real = lowest + _MARGIN, memory.real_points(len(means.points), word)
        claimed = doubtful = 0
        for index in range(count):
            near = simd.to_bits(_score(sums, slots[index], word * WORD) <= threshold) & real
            memo.assigned[index, word] = near
            doubtful |= claimed & near
            claimed |= near
        if doubtful:
            _settle(means, memo, count, word, doubtful)


@compiled
def _restart(memo: Memo, count: int) -> None:
    """Empty the memo of all but the present centers."""
    for index in range(count):
        for word in range(memo.assigned.shape[1]):
            memo.assigned[index, word] = memo.clusters.keys[memo.centers[index], word]
    memory.forget(memo)
    memory.number_clusters(memo, count, memo.centers)


@inlined
def _move_centers(memo: Memo, state: int, count: int) -> bool:
    moved = False
    for index in range(count):
        cluster = memo.partition[state, index]
        if memo.size[cluster] and cluster != memo.centers[index]:
            memo.centers[index], moved = cluster, True
    return moved


@compiled
def _cost(means: Means, memo: Memo, state: int, count: int, scoring: Scoring) -> float:
    if scoring.kind == OBJECTIVE:
        for index in range(count):
            _locate(means, memo, index)
            cluster = memo.clusters.keys[memo.partition[state, index]]
            for point in means.members[: memory.list_cluster(cluster, means.members)]:
                scoring.to_center[point] = _distance(means.points[point], means.position[index])
    else:
        memory.compare_with_target(memo, state, count, scoring)
    return current_cost(scoring)


@kernel
def run_means(
    means: Means, sums: Sums, memo: Memo, scoring: Scoring, seeds: np.ndarray, max_iter: int, out: Outcome
) -> None:
    """`max_iter` is at least 1."""
    memory.forget(memo)
    for run in range(len(seeds)):
        count = memory.begin_run(memo, seeds[run])
        # Seeds are distinct points, so none of their clusters is empty.
        memory.assign_to_points(means.matrix, memo.centers[:count], memo.assigned)
        memory.number_clusters(memo, count, memo.centers)
        steps_left = max_iter - 1
        while True:
            if memory.nearly_full(memo):
                _restart(memo, count)
            state = memory.number_state(memo)
            if memo.partition[state, 0] == ABSENT:
                _assign(means, sums, memo, count)
                memory.number_clusters(memo, count, memo.partition[state])
            if steps_left == 0 or not _move_centers(memo, state, count):
                break
            steps_left -= 1
        if np.isnan(memo.cost[state]):
            memo.cost[state] = _cost(means, memo, state, count, scoring)
        out.cost[run, 0] = memo.cost[state]
        if len(out.labels):
            memory.write_labels(memo, state, count, means.members, out.labels[run, 0])
