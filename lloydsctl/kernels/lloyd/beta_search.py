"""The exact search over beta: every outcome of the medoid steps from fixed seeds.

The steps are run at the first beta. Each cluster that they meet says how long its medoid lasts, so
the whole run lasts until the soonest of those. It is then run again from there.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import Scoring
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd.coarse import BETAS, Coarse
from lloydsctl.kernels.lloyd.crossings import lowest_power_means, next_change
from lloydsctl.kernels.lloyd.medoids import assigned_state, state_cost
from lloydsctl.kernels.lloyd.memo import Memo
from lloydsctl.kernels.lloyd.power_sums import CLIP, winning_limits
from lloydsctl.kernels.lloyd.shortlist import BetaBatch, Shortlists, begin_batch, make_shortlist
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.row_table import ABSENT
from lloydsctl.kernels.runtime.simd import LANES, Vec, load
from lloydsctl.kernels.runtime.vector_math import log2_float32
from lloydsctl.kernels.runtime.workspace import Workspace, reused

# So many betas cut the range into parts, each with bounds of its own.
PARTS = 8


class BetaLeaves(NamedTuple):
    """Leaf i holds from `starts[i]` to the next start. Neighbours end with different medoids."""

    starts: np.ndarray
    medoids: np.ndarray  # (leaves, k)
    costs: np.ndarray


class Lasting(NamedTuple):
    """Each cluster's medoid, and the beta at which it ends."""

    medoid: np.ndarray
    until: np.ndarray
    ceilings: np.ndarray  # (BETAS + 1,) float32
    room: np.ndarray


@reused
def new_lasting(work: Workspace, width: int, clusters: int) -> Lasting:
    return Lasting(
        work.array("lasting_medoid", clusters, np.int64),
        work.array("lasting_until", clusters),
        work.array("ceilings", BETAS + 1, np.float32),
        work.array("power_room", (2, width + LANES)),
    )


@inlined
def _log_means(sums: Vec, size: int, betas: Vec) -> Vec:
    return log2_float32(simd.maximum(sums * (1 / size), 2.0 ** (-CLIP - 20))) / betas


@inlined
def _list_rivals(
    coarse: Coarse,
    batch: BetaBatch,
    lists: Shortlists,
    lasting: Lasting,
    center: int,
    cluster: np.ndarray,
    members: np.ndarray,
) -> int:
    """Put all that may be the medoid in `lists.candidates`. The batch's betas cut the range into parts.

    Power means grow with beta. So a candidate is out of a part if it starts above where another ends.
    """
    count, _, upper = make_shortlist(coarse, batch, lists, center, cluster, members)
    betas, size, kept = load(batch.betas, 0, BETAS), len(members), 0
    limits = winning_limits(upper, betas, size)
    simd.store(
        lasting.ceilings, 0, simd.where(limits < np.inf, _log_means(limits, size, betas) + 1e-4, np.inf)
    )
    lasting.ceilings[BETAS] = -np.inf
    for index in range(count):
        lists.candidates[kept] = lists.candidates[index]
        # Clipping may have added this much.
        floors = _log_means(load(lists.sums[index], 0, BETAS) - size * 2.0 ** (1 - CLIP), size, betas)
        is_tiny = load(lists.sums[index], 0, BETAS) < size * 2.0 ** (2 - CLIP)
        kept += simd.to_bits(is_tiny | (floors <= load(lasting.ceilings, 1, BETAS))) != 0
    return kept


@kernel
def sweep(
    coarse: Coarse,
    batch: BetaBatch,
    lists: Shortlists,
    lasting: Lasting,
    memo: Memo,
    scoring: Scoring,
    seeds: np.ndarray,
    parts: np.ndarray,
    tolerance: float,
    max_iter: int,
    leaves: BetaLeaves,
) -> int:
    """List the leaves over the range that `parts` span. Returns their number, or -1 if they do not fit."""
    memory.forget(memo)
    begin_batch(coarse, batch, lists, parts, 1.0)
    beta, stop, found = parts[0], parts[-1], 0
    while beta < stop:
        count, steps_left, following = memory.begin_run(memo, seeds), max_iter, stop
        while True:
            state, moved = assigned_state(coarse.matrix, memo, count), False
            for index in range(count if steps_left else 0):
                cluster = memo.partition[state, index]
                if memo.size[cluster] == 0:
                    continue
                if memo.visited[cluster] == ABSENT or lasting.until[cluster] <= beta:
                    members = memo.members[: memory.list_cluster(memo, cluster)]
                    rivals = _list_rivals(
                        coarse, batch, lists, lasting, index, memo.clusters.keys[cluster], members
                    )
                    lasting.medoid[cluster], lasting.until[cluster] = next_change(
                        coarse.matrix,
                        members,
                        lists.candidates[:rivals],
                        (beta, stop, tolerance),
                        False,
                        lasting.room,
                    )
                    memo.visited[cluster] = 0
                following = min(following, lasting.until[cluster])
                moved |= memo.centers[index] != lasting.medoid[cluster]
                memo.centers[index] = lasting.medoid[cluster]
            if not moved:
                break
            steps_left -= 1
        if found == len(leaves.starts):
            return -1
        is_new = found == 0
        for index in range(len(seeds)):
            leaves.medoids[found, index] = memo.centers[index]
            is_new |= leaves.medoids[max(found - 1, 0), index] != memo.centers[index]
        if is_new:
            leaves.starts[found] = beta
            leaves.costs[found] = state_cost(coarse.matrix, memo, state, count, scoring)
            found += 1
        beta = following
    return found


def best_of(restarts: list[BetaLeaves], matrix: np.ndarray, stop: float, tolerance: float) -> BetaLeaves:
    """At each beta, the first of the restarts with the least power mean of distances to the medoids."""
    edges = np.unique(np.concatenate([each.starts for each in restarts]))
    found: list[tuple[float, np.ndarray, float]] = []
    for low, high in zip(edges.tolist(), [*edges[1:].tolist(), stop], strict=True):
        leaves = [each.starts.searchsorted(low, "right") - 1 for each in restarts]
        medoids = [each.medoids[leaf] for each, leaf in zip(restarts, leaves, strict=True)]
        to_center = np.array([matrix[each[each >= 0], : len(matrix)].min(axis=0) for each in medoids])
        for start, winner in lowest_power_means(to_center, low, high, tolerance):
            if not found or not np.array_equal(found[-1][1], medoids[winner]):
                found.append((start, medoids[winner], restarts[winner].costs[leaves[winner]]))
    return BetaLeaves(*map(np.array, zip(*found, strict=True)))
