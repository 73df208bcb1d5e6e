"""Lloyd's method with medoids, from many seed sets and for many betas at once."""

import numpy as np

from lloydsctl.kernels.costs import OBJECTIVE, Scoring, current_cost
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd.medoid_choice import MedoidBuffers, choose_medoid
from lloydsctl.kernels.lloyd.memo import ABSENT, Memo, Outcome
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel

# Seed sets that go through all betas together: enough to share clusters, few enough to fit the memo.
_BLOCK = 128


def memo_capacity(width: int, k: int) -> int:
    """Each cluster has a row of 16-bit bounds; together they stay under 128 MB."""
    return max(min(1600 * k, 2**26 // width), 4 * k)


@inlined
def _assigned_state(buffers: MedoidBuffers, memo: Memo, count: int) -> int:
    """The number of the state in `memo.centers`, with its partition known."""
    if memory.nearly_full(memo):
        memory.forget(memo)
    state = memory.number_state(memo)
    if memo.partition[state, 0] == ABSENT:
        memory.assign_to_points(buffers.matrix, memo.centers[:count], memo.assigned)
        memory.number_clusters(memo, count, memo.partition[state])
    return state


@inlined
def _move_centers(
    buffers: MedoidBuffers, memo: Memo, state: int, count: int, column: int, beta: float
) -> bool:
    moved = False
    for index in range(count):
        cluster = np.int64(memo.partition[state, index])
        if memo.size[cluster] == 0:
            continue
        if memo.visited[cluster] != column:
            members, is_new = memo.clusters.keys[cluster], memo.visited[cluster] == ABSENT
            buffers.medoid[cluster] = choose_medoid(
                buffers, cluster, members, memo.size[cluster], is_new, beta
            )
            memo.visited[cluster] = column
        moved |= memo.centers[index] != buffers.medoid[cluster]
        memo.centers[index] = buffers.medoid[cluster]
    return moved


@compiled
def _cost(buffers: MedoidBuffers, memo: Memo, state: int, count: int, scoring: Scoring) -> float:
    if scoring.kind == OBJECTIVE:
        for index in range(count):
            cluster = memo.clusters.keys[memo.partition[state, index]]
            for point in buffers.members[: memory.list_cluster(cluster, buffers.members)]:
                scoring.to_center[point] = buffers.matrix[memo.centers[index], point]
    else:
        memory.compare_with_target(memo, state, count, scoring)
    return current_cost(scoring)


@kernel
def run_medoids(
    buffers: MedoidBuffers,
    memo: Memo,
    scoring: Scoring,
    seeds: np.ndarray,
    betas: np.ndarray,
    max_iter: int,
    out: Outcome,
) -> None:
    """`betas` must increase: the bounds of one serve the next."""
    for first in range(0, len(seeds), _BLOCK):
        memory.forget(memo)
        for column in range(len(betas)):
            if first == 0 or len(betas) > 1:
                buffers.powers.value_zones[:] = 0
            for run in range(first, min(first + _BLOCK, len(seeds))):
                count, steps_left = memory.begin_run(memo, seeds[run]), max_iter
                while True:
                    state = _assigned_state(buffers, memo, count)
                    if steps_left == 0 or not _move_centers(
                        buffers, memo, state, count, column, betas[column]
                    ):
                        break
                    steps_left -= 1
                if np.isnan(memo.cost[state]):
                    memo.cost[state] = _cost(buffers, memo, state, count, scoring)
                out.cost[run, column] = memo.cost[state]
                if len(out.labels):
                    memory.write_labels(memo, state, count, buffers.members, out.labels[run, column])
                    for index in range(len(memo.centers)):
                        out.medoids[run, column, index] = memo.centers[index]
