"""Lloyd's method with medoids, from many seed sets and for many betas at once."""

from functools import lru_cache

import numpy as np

from lloydsctl.kernels.costs import OBJECTIVE, Scoring, current_cost, power_mean
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd.coarse import BETAS, Coarse
from lloydsctl.kernels.lloyd.medoid_choice import Choices, choose_medoids
from lloydsctl.kernels.lloyd.memo import Memo, Outcome
from lloydsctl.kernels.lloyd.shortlist import Batch, Shortlists, begin_batch
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.numbering import ABSENT

# Seed sets that go through all betas together: enough to share clusters, few enough to fit the memo.
_BLOCK = 128
# Raising all levels to a power costs about as much as it saves on the clusters of this many seeds.
_SEEDS_WORTH_POWERS = 32
_LARGEST_EXPONENT = 12.0
_WIDEST_BATCH = 3


def memo_capacity(k: int) -> int:
    return 1600 * k


@lru_cache(maxsize=64)
def batch_edges(betas: tuple[float, ...]) -> np.ndarray:
    """Cut increasing betas evenly, and again where a batch would be so wide that its bounds are loose."""
    count = -(-len(betas) // BETAS)
    even, edges = {turn * len(betas) // count for turn in range(count)}, [0]
    for index in range(1, len(betas)):
        if index in even or betas[index] > _WIDEST_BATCH * betas[edges[-1]]:
            edges.append(index)
    return np.array([*edges, len(betas)], np.int64)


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


@compiled
def state_cost(matrix: np.ndarray, memo: Memo, state: int, count: int, scoring: Scoring) -> float:
    if scoring.kind == OBJECTIVE:
        _find_distances(matrix, memo, state, count, scoring.to_center)
    else:
        memory.compare_with_target(memo, state, count, scoring)
    return current_cost(scoring)


@kernel
def run_medoids(
    coarse: Coarse,
    batch: Batch,
    lists: Shortlists,
    choices: Choices,
    memo: Memo,
    scoring: Scoring,
    seeds: np.ndarray,
    betas: np.ndarray,
    edges: np.ndarray,
    max_iter: int,
    out: Outcome,
) -> None:
    """`betas` increase, and `edges` cut them into batches. An objective is given only for a single beta.

    `seeds` is (runs, betas, k), or (runs, 1, k) if all betas start alike.
    """
    is_large = len(seeds) * seeds.shape[2] >= _SEEDS_WORTH_POWERS
    for first in range(0, len(seeds), _BLOCK):
        memory.forget(memo)
        for turn in range(len(edges) - 1):
            offset, own = edges[turn], betas[edges[turn] : edges[turn + 1]]
            exponent = min(own[0], _LARGEST_EXPONENT) if is_large else 1.0
            begin_batch(coarse, batch, lists, own, exponent)
            for cell in range(first * len(own), min(first + _BLOCK, len(seeds)) * len(own)):
                run, lane = cell // len(own), cell % len(own)
                count = memory.begin_run(memo, seeds[run, min(offset + lane, seeds.shape[1] - 1)])
                steps_left = max_iter
                while True:
                    state, moved = assigned_state(coarse.matrix, memo, count), False
                    for index in range(count if steps_left else 0):
                        cluster = memo.partition[state, index]
                        if memo.size[cluster] == 0:
                            continue
                        if memo.visited[cluster] != turn:
                            members = memo.members[: memory.list_cluster(memo, cluster)]
                            choose_medoids(
                                coarse,
                                batch,
                                lists,
                                choices,
                                index,
                                memo.clusters.keys[cluster],
                                members,
                                own,
                                choices.medoids[cluster],
                            )
                            memo.visited[cluster] = turn
                        moved |= memo.centers[index] != choices.medoids[cluster, lane]
                        memo.centers[index] = choices.medoids[cluster, lane]
                    if not moved:
                        break
                    steps_left -= 1
                if np.isnan(memo.cost[state]):
                    memo.cost[state] = state_cost(coarse.matrix, memo, state, count, scoring)
                    if len(out.objective):
                        _find_distances(coarse.matrix, memo, state, count, scoring.to_center)
                        memo.objective[state] = power_mean(scoring.to_center, betas[0])
                memory.record(memo, state, count, out, run, offset + lane)
