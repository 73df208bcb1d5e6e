"""Lloyd's method with means, from many seed sets at once.

A center is named by the cluster of which it is the mean; an empty cluster keeps its former name.
Rounded scores assign the clear cases, and the coordinates settle the rest in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import OBJECTIVE, Scoring, current_cost, power_mean
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd.mean_scores import (
    Products,
    Scores,
    Sums,
    average_tiles,
    fill_from_products,
    fill_from_sums,
    find_slots,
    fine_score,
    has_few_features,
    product_score,
    score,
)
from lloydsctl.kernels.lloyd.memo import Memo, Outcome, clear, four_rows
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT, real_points
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, load
from lloydsctl.kernels.ties import TIE_FACTOR

_NO_MATRIX = np.empty((0, 0))


class Means(NamedTuple):
    """The present state's centers."""

    matrix: np.ndarray  # no rows where scores come from products
    points: np.ndarray
    position: np.ndarray  # (k, features), only where `located`
    located: np.ndarray
    distance: np.ndarray


def memo_capacity(k: int) -> int:
    """The memo is small, since neighbouring leaves share the most and a small table stays in the cache."""
    return max(4096, 64 * k)


def new_means(space: Space, k: int, use_matrix: bool) -> Means:
    """Room for k centers. With `use_matrix`, the space's distance matrix is built and used."""
    work = space.work
    return Means(
        space.matrix if use_matrix else _NO_MATRIX,
        space.points,
        work.array("position", (k, space.points.shape[1])),
        work.array("located", k, np.int64),
        work.array("mean_distance", k),
    )


@compiled
def _average(points: np.ndarray, members: np.ndarray, position: np.ndarray) -> None:
    features = len(position)
    whole = features - features % LANES
    for start in range(0, whole, LANES):
        simd.store(position, start, simd.full(0.0, np.float64, LANES))
    # Four points are fetched at once, but added in order.
    fours = len(members) - len(members) % 4
    for first in range(0, fours if whole else 0, 4):
        rows = four_rows(points, members, first)
        for start in range(0, whole, LANES):
            summed = load(position, start, LANES)
            for row in rows:
                summed += load(row, start, LANES)
            simd.store(position, start, summed)
    for index in range(fours, len(members) if whole else 0):
        point = points[members[index]]
        for start in range(0, whole, LANES):
            simd.store(position, start, load(position, start, LANES) + load(point, start, LANES))
    for start in range(0, whole, LANES):
        simd.store(position, start, load(position, start, LANES) / len(members))
    # Two at a time, as each addition must wait for the last.
    for first in range(whole, features, 2):
        a, b, sum_a, sum_b = np.uint64(first), np.uint64(min(first + 1, features - 1)), 0.0, 0.0
        for index in range(len(members)):
            sum_a, sum_b = sum_a + points[members[index], a], sum_b + points[members[index], b]
        position[a], position[b] = sum_a / len(members), sum_b / len(members)


@inlined
def _locate(means: Means, memo: Memo, index: int) -> None:
    _average(
        means.points, memo.members[: memory.list_cluster(memo, memo.centers[index])], means.position[index]
    )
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
        summed += (point[feature] - position[feature]) * (point[feature] - position[feature])
    return math.sqrt(summed)


@inlined
def _keep_claims(means: Means, memo: Memo, count: int, word: int, bit: int, limit: float) -> int:
    """Take the point from the centers whose `distance` is past the limit. Returns how many keep it."""
    kept = 0
    for index in range(count):
        if means.distance[index] > limit:
            memo.assigned[index, word] &= ~bit
        kept += means.distance[index] <= limit
    return kept


@compiled
def _settle(
    means: Means, sums: Sums, scores: Scores, memo: Memo, count: int, word: int, doubtful: int
) -> None:
    """Leave each doubtful point to one of the centers that claim it, by finer scores or by definition."""
    while doubtful:
        point, bit = word * WORD + simd.lowest_bit(doubtful), doubtful & -doubtful
        doubtful ^= bit
        if len(means.matrix):
            lowest = np.inf
            for index in range(count):
                claims = memo.assigned[index, word] & bit
                means.distance[index] = fine_score(sums, scores, memo, index, point) if claims else np.inf
                lowest = min(lowest, means.distance[index])
            if _keep_claims(means, memo, count, word, bit, lowest + scores.margin) == 1:
                continue
        lowest = np.inf
        for index in range(count):
            means.distance[index] = np.inf
            if memo.assigned[index, word] & bit:
                memo.assigned[index, word] ^= bit
                if not means.located[index]:
                    _locate(means, memo, index)
                means.distance[index] = _distance(means.points[point], means.position[index])
                lowest = min(lowest, means.distance[index])
        index = 0
        while means.distance[index] > lowest * TIE_FACTOR:
            index += 1
        memo.assigned[index, word] |= bit


@inlined
def _assign(means: Means, sums: Sums, products: Products, scores: Scores, memo: Memo, count: int) -> None:
    for word in range(memo.assigned.shape[1]):
        lowest = simd.full(np.inf, np.float32, WORD)
        for index in range(count):
            own = (
                product_score(products, index, word)
                if has_few_features(products)
                else score(scores, index, word)
            )
            simd.store(scores.word[index], 0, own)
            lowest = simd.minimum(lowest, own)
        threshold, real = lowest + scores.margin, real_points(len(means.points), word)
        claimed = doubtful = np.int64(0)
        for index in range(count):
            near = simd.to_bits(load(scores.word[index], 0, WORD) <= threshold) & real
            memo.assigned[index, word] = near
            doubtful |= claimed & near
            claimed |= near
        if doubtful:
            _settle(means, sums, scores, memo, count, word, doubtful)


@inlined
def _update_scores(
    means: Means, sums: Sums, products: Products, scores: Scores, memo: Memo, count: int
) -> None:
    for index in range(count):
        means.located[index] = False
    if has_few_features(products):
        for index in range(count):
            cluster = memo.centers[index]
            average_tiles(products, index, memo.clusters.keys[cluster], memo.size[cluster])
        return
    missing = scores.missing[: find_slots(scores, memo, count)]
    if len(products.tiles):
        for index in missing:
            _locate(means, memo, index)
        fill_from_products(products, scores, means.position, missing)
    elif len(missing):
        fill_from_sums(sums, scores, memo, count, missing)


@inlined
def _first_clusters(means: Means, memo: Memo, count: int) -> int:
    """Turn the seeds in `memo.centers` into clusters. Returns how many iterations that amounts to."""
    if len(means.matrix):
        # Seeds are distinct points, so none of their clusters is empty.
        for word in range(memo.assigned.shape[1]):
            memory.assign_word(means.matrix, memo.centers[:count], word, memo.assigned)
        return 1
    for index in range(count):
        for word in range(memo.assigned.shape[1]):
            memo.assigned[index, word] = 0
        memo.assigned[index, memo.centers[index] // WORD] = 1 << (memo.centers[index] % WORD)
    return 0


@inlined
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
def _find_distances(means: Means, memo: Memo, state: int, count: int, to_center: np.ndarray) -> None:
    for index in range(count):
        _locate(means, memo, index)
        for point in memo.members[: memory.list_cluster(memo, memo.partition[state, index])]:
            to_center[point] = _distance(means.points[point], means.position[index])


@inlined
def _judge(means: Means, memo: Memo, state: int, count: int, scoring: Scoring, beta: float) -> None:
    """Fill in the state's cost, and its objective unless `beta` is NaN."""
    if scoring.kind == OBJECTIVE or not np.isnan(beta):
        _find_distances(means, memo, state, count, scoring.to_center)
    if scoring.kind != OBJECTIVE:
        memory.compare_with_target(memo, state, count, scoring)
    memo.cost[state] = current_cost(scoring)
    if not np.isnan(beta):
        memo.objective[state] = power_mean(scoring.to_center, beta)


@kernel
def run_means(
    means: Means,
    sums: Sums,
    products: Products,
    scores: Scores,
    memo: Memo,
    scoring: Scoring,
    seeds: np.ndarray,
    beta: float,
    max_iter: int,
    out: Outcome,
) -> None:
    """Run Lloyd steps from each row of seeds. An objective has the exponent `beta`.

    Scores come from `products` if it has tiles. Else they come from `sums`, and `max_iter` is not 0.
    """
    memory.forget(memo)
    clear(sums.recent)
    for run in range(len(seeds)):
        count = memory.begin_run(memo, seeds[run])
        steps_left = max_iter - _first_clusters(means, memo, count)
        memory.number_clusters(memo, count, memo.centers)
        while True:
            if memory.nearly_full(memo):
                _restart(memo, count)
            state = memory.number_state(memo)
            if memo.partition[state, 0] == ABSENT:
                _update_scores(means, sums, products, scores, memo, count)
                _assign(means, sums, products, scores, memo, count)
                memory.number_clusters(memo, count, memo.partition[state])
            if steps_left == 0 or not _move_centers(memo, state, count):
                break
            steps_left -= 1
        if np.isnan(memo.cost[state]):
            _judge(means, memo, state, count, scoring, beta if len(out.objective) else np.nan)
        memory.record(memo, state, count, out, run, 0)
