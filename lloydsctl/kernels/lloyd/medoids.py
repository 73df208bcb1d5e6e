"""Lloyd's method with medoids, from many seed sets and for many betas at once.

A cluster's medoid is the point with the least sum of distances**beta to its members. It is chosen for a
batch of betas at once, each in one lane of a vector. The shortlist's 8-bit bounds decide most choices. Sums
in float32 decide nearly all that are left, and the definition in float64 settles the rest.
"""

from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import OBJECTIVE, Scoring, current_cost, power_mean
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd import power_sums
from lloydsctl.kernels.lloyd.memo import Memo, Outcome
from lloydsctl.kernels.lloyd.power_sums import LARGEST_FLOAT32_BETA, winning_limits
from lloydsctl.kernels.lloyd.shortlist import (
    BETAS,
    BetaBatch,
    Coarse,
    Shortlists,
    begin_batch,
    make_shortlist,
    upper_sums,
)
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, Vec, full, load, store, where
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR

# Seed sets that go through all betas together: enough to share clusters, few enough to fit the memo.
_BLOCK = 128
# Raising all levels to a power costs about as much as it saves on the clusters of this many seeds.
_SEEDS_WORTH_POWERS = 32
_LARGEST_EXPONENT = 12.0
_WIDEST_BATCH = 4


class Choices(NamedTuple):
    """Each cluster's medoid at each beta of the batch, and scratch to choose them."""

    medoids: np.ndarray  # (clusters, BETAS), for the latest batch
    claims: np.ndarray  # for each of the shortlist, the betas at which it may win, as bits
    logs: np.ndarray
    room: np.ndarray


class MedoidSearch(NamedTuple):
    """All that the medoid steps keep for one instance, but for the memo."""

    coarse: Coarse
    batch: BetaBatch
    lists: Shortlists
    choices: Choices
    centers: np.ndarray  # (k, BETAS): the present medoids of each lane


@reused
def new_choices(work: Workspace, width: int, clusters: int) -> Choices:
    """An unfilled `Choices` for so many clusters, of points padded to `width`."""
    length = width + LANES
    return Choices(
        work.array("medoids", (clusters, BETAS), np.uint32),
        work.array("claims", length, np.int64),
        work.array("float32_logs", length, np.float32),
        work.array("power_room", (2, length)),
    )


@inlined
def _least_sums(sums: np.ndarray, count: int) -> Vec:
    """The least of the candidates' sums at each beta."""
    least = full(np.inf, np.float32, BETAS)
    for index in range(count):
        least = simd.minimum(load(sums[index], 0, BETAS), least)
    return least


@inlined
def _keep_within(
    lists: Shortlists, claims: np.ndarray, count: int, limits: Vec, lanes: int, medoids: np.ndarray
) -> tuple[int, int]:
    """Keep the candidates within the limits. Returns their number, and the lanes that several claim."""
    claimed = contested = kept = 0
    winners = load(medoids, 0, BETAS)
    for index in range(count):
        sums, candidate = load(lists.sums[index], 0, BETAS), lists.candidates[index]
        bits = simd.to_bits(sums <= limits) & lanes
        lists.candidates[np.uint64(kept)], claims[np.uint64(kept)] = candidate, bits
        store(lists.sums[np.uint64(kept)], 0, sums)
        kept += bits != 0
        contested |= claimed & bits
        claimed |= bits
    for index in range(kept):
        winners = where(simd.to_mask(claims[index], BETAS), lists.candidates[index], winners)
    store(medoids, 0, winners)
    return kept, contested


@inlined
def _sum_in_float32(search: MedoidSearch, members: np.ndarray, count: int, lanes: int, limits: Vec) -> Vec:
    """Sum each candidate's powers in the lanes where it may still win, and return the limits that follow.

    Its other lanes get NaN, which is within no limit.
    """
    coarse, batch, lists, choices, _ = search
    for index in range(count):
        bits = simd.to_bits(load(lists.sums[index], 0, BETAS) <= limits) & lanes
        sums = full(np.nan, np.float32, BETAS)
        if bits:
            length = power_sums.gather(coarse.matrix[lists.candidates[index]], members, choices.room[0])
            power_sums.float32_logs(choices.room[0], length, coarse.unit * coarse.scale, choices.logs)
            while bits:
                summed = power_sums.float32_sum(choices.logs, length, batch.betas[simd.lowest_bit(bits)])
                sums, bits = where(simd.to_mask(bits & -bits, BETAS), summed, sums), bits & (bits - 1)
            limits = simd.minimum(winning_limits(sums, load(batch.betas, 0, BETAS), len(members)), limits)
        store(lists.sums[index], 0, sums)
    return limits


@inlined
def _exchange(lists: Shortlists, first: int, second: int) -> None:
    lists.candidates[first], lists.candidates[second] = lists.candidates[second], lists.candidates[first]
    sums = load(lists.sums[first], 0, BETAS)
    store(lists.sums[first], 0, load(lists.sums[second], 0, BETAS))
    store(lists.sums[second], 0, sums)


@inlined
def _choose_medoids(
    search: MedoidSearch,
    center: int,
    cluster: np.ndarray,
    members: np.ndarray,
    betas: np.ndarray,
    medoids: np.ndarray,
) -> None:
    """Fill in the `medoids` of this center's cluster, after `begin_batch` with the same betas."""
    coarse, batch, lists, choices, _ = search
    size, capped = len(members), load(batch.betas, 0, BETAS)
    count, favourite, upper = make_shortlist(coarse, batch, lists, center, cluster, members)
    least, leaders = _least_sums(lists.sums, count), 0
    for index in range(count):
        leads = load(lists.sums[index], 0, BETAS) == least
        if simd.to_bits(leads):
            if lists.candidates[index] != favourite:
                own = upper_sums(coarse.levels[lists.candidates[index]], members, batch.table)
                upper = simd.minimum(upper, own)
            # The leaders go first, since their sums in float32 spare most of the others'.
            _exchange(lists, leaders, index)
            least, leaders = where(leads, np.nan, least), leaders + 1
    limits = winning_limits(upper, capped, size)
    count, lanes = _keep_within(lists, choices.claims, count, limits, (1 << len(betas)) - 1, medoids)
    if lanes and betas[0] < LARGEST_FLOAT32_BETA:
        limits = _sum_in_float32(search, members, count, lanes, limits)
        count, lanes = _keep_within(lists, choices.claims, count, limits, lanes, medoids)
    while lanes:
        lane = simd.lowest_bit(lanes)
        lanes &= lanes - 1
        medoids[lane] = power_sums.settle(
            coarse.matrix, members, lists.candidates[:count], betas[lane], TIE_FACTOR, choices.room
        )[0]


def memo_capacity(k: int) -> int:
    """The most clusters that the memo of a search for k medoids should hold."""
    return 1600 * k


@lru_cache(maxsize=64)
def batch_edges(betas: tuple[float, ...]) -> np.ndarray:
    """The indices that cut increasing betas into batches, from 0 to their number.

    A batch spans a factor of 4 at most, since a wider one has loose bounds. Betas within such a span are
    shared evenly among batches of up to `BETAS`.
    """
    edges = [0]
    while (first := edges[-1]) < len(betas):
        count = bisect_right(betas, _WIDEST_BATCH * betas[first]) - first
        parts = -(-count // BETAS)
        edges += [first + count * (part + 1) // parts for part in range(parts)]
    return np.array(edges, np.int64)


@inlined
def assigned_state(matrix: np.ndarray, memo: Memo, count: int) -> int:
    """The number of the state in `memo.centers`, with its partition known."""
    if memory.nearly_full(memo):
        memory.forget(memo)
    state = memory.number_state(memo)
    if memo.partition[state, 0] == ABSENT:
        for word in range(memo.assigned.shape[1]):
            memory.assign_word(matrix, memo.centers[:count], word, memo.assigned)
        memory.number_clusters(memo, count, memo.partition[state])
    return state


@compiled
def _find_distances(matrix: np.ndarray, memo: Memo, state: int, count: int, to_center: np.ndarray) -> None:
    for index in range(count):
        for point in memo.members[: memory.list_cluster(memo, memo.partition[state, index])]:
            to_center[point] = matrix[memo.centers[index], point]


@inlined
def state_cost(matrix: np.ndarray, memo: Memo, state: int, count: int, scoring: Scoring) -> float:
    """The cost of a state, whose `count` medoids are in `memo.centers` and whose partition is known."""
    if scoring.kind == OBJECTIVE:
        _find_distances(matrix, memo, state, count, scoring.to_center)
    else:
        memory.compare_with_target(memo, state, count, scoring)
    return current_cost(scoring)


@inlined
def _take_group(centers: np.ndarray, lanes: int, memo: Memo) -> int:
    """Put the first lane's centers in `memo.centers`, and return all of the lanes that have the same."""
    lane = simd.lowest_bit(lanes)
    for index in range(len(centers)):
        memo.centers[index] = centers[index, lane]
        lanes &= simd.to_bits(load(centers[index], 0, BETAS) == centers[index, lane])
    return lanes


@inlined
def _move(
    search: MedoidSearch, memo: Memo, state: int, count: int, turn: int, betas: np.ndarray, group: int
) -> int:
    """Move a group of lanes to the medoids of the state's clusters, and return the lanes that moved."""
    moved = 0
    for index in range(count):
        cluster = memo.partition[state, index]
        if memo.size[cluster] == 0:
            continue
        medoids = search.choices.medoids[cluster]
        if memo.visited[cluster] != turn:
            members = memo.members[: memory.list_cluster(memo, cluster)]
            _choose_medoids(search, index, memo.clusters.keys[cluster], members, betas, medoids)
            memo.visited[cluster] = turn
        old, new = load(search.centers[index], 0, BETAS), simd.reinterpret(load(medoids, 0, BETAS), np.int32)
        moved |= ~simd.to_bits(old == new) & group
        simd.store(search.centers[index], 0, simd.where(simd.to_mask(group, BETAS), new, old))
    return moved


@kernel
def run_medoids(
    search: MedoidSearch,
    memo: Memo,
    scoring: Scoring,
    seeds: np.ndarray,
    betas: np.ndarray,
    edges: np.ndarray,
    max_iter: int,
    out: Outcome,
) -> None:
    """Run medoid steps for increasing betas, which `edges` cut into batches. Objectives need a single beta.

    `seeds` is (runs, betas, k), or (runs, 1, k) if all betas start alike. Each beta of a batch has a lane,
    and lanes with the same centers take a step together.
    """
    is_large, matrix = len(seeds) * seeds.shape[2] >= _SEEDS_WORTH_POWERS, search.coarse.matrix
    for first in range(0, len(seeds), _BLOCK):
        memory.forget(memo)
        for turn in range(len(edges) - 1):
            offset, own = edges[turn], betas[edges[turn] : edges[turn + 1]]
            exponent = min(own[0], _LARGEST_EXPONENT) if is_large else 1.0
            begin_batch(search.coarse, search.batch, search.lists, own, exponent)
            for run in range(first, min(first + _BLOCK, len(seeds))):
                count = memory.begin_run(memo, seeds[run, 0])
                for lane in range(len(own)):
                    start = seeds[run, min(offset + lane, seeds.shape[1] - 1)]
                    for index in range(len(start)):
                        search.centers[index, lane] = start[index]
                # Of the lanes that are still running, those that are waiting have yet to take this step.
                running = waiting = (1 << len(own)) - 1
                steps = 0
                while running:
                    ended = group = _take_group(search.centers, waiting, memo)
                    state = assigned_state(matrix, memo, count)
                    if steps < max_iter:
                        ended &= ~_move(search, memo, state, count, turn, own, group)
                    running, waiting = running & ~ended, waiting & ~group
                    if not waiting:
                        steps, waiting = steps + 1, running
                    if ended and np.isnan(memo.cost[state]):
                        memo.cost[state] = state_cost(matrix, memo, state, count, scoring)
                        if len(out.objective):
                            _find_distances(matrix, memo, state, count, scoring.to_center)
                            memo.objective[state] = power_mean(scoring.to_center, betas[0])
                    while ended:
                        memory.record(memo, state, count, out, run, offset + simd.lowest_bit(ended))
                        ended &= ended - 1
