"""The exact search over beta: every outcome of the medoid steps from fixed seeds.

The steps are run at the first beta. For each cluster that they meet, the search finds the next beta at
which its medoid changes. The outcome holds until the least of those, and the steps are run again from
there.

A medoid changes where another row's sum of distances**beta becomes the lowest. Two such sums can cross many
times, so a root is never just bracketed. Their difference is bounded from below by a Taylor polynomial, and
beta advances only as far as that stays positive. The advances shrink toward a crossing, and stay long where
two sums merely run side by side, as those of equal rows do.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.costs import Scoring
from lloydsctl.kernels.lloyd import memo as memory
from lloydsctl.kernels.lloyd.medoids import assigned_state, state_cost
from lloydsctl.kernels.lloyd.memo import Memo
from lloydsctl.kernels.lloyd.power_sums import (
    CLIP,
    LARGEST_EXPONENT,
    exact_logs,
    radius,
    settle,
    winning_limits,
)
from lloydsctl.kernels.lloyd.shortlist import (
    BETAS,
    BetaBatch,
    Coarse,
    Shortlists,
    begin_batch,
    make_shortlist,
)
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, Vec, load
from lloydsctl.kernels.runtime.vector_math import exp, log2_float32
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR

# The order must be even: exp's series to this order is then an upper bound for x <= 0, and the series to
# the order before is a lower bound for any x.
_ORDER = 8
_TERMS = _ORDER + 1
_ACCUMULATORS = _TERMS * LANES
# A lead is lost only by more than rounding could explain, so that it is not won back at once.
_ROUNDING = 1e-13

# The number of betas that cut the range into parts. Each part gets bounds of its own.
PARTS = 8


@compiled
def _expand(logs: np.ndarray, length: int, shift: float, beta: float, series: np.ndarray) -> None:
    """The Taylor coefficients at beta of the sum of exp(beta * (logs + shift)), with huge terms cut down."""
    moments = simd.local_floats(_ACCUMULATORS)
    for start in range(0, length, LANES):
        log = simd.minimum(load(logs, start, LANES) + shift, LARGEST_EXPONENT / beta)
        term = exp(log * beta)
        for order in range(_TERMS):
            simd.store(moments, order * LANES, load(moments, order * LANES, LANES) + term)
            term *= log
    factorial = 1.0
    for order in range(_TERMS):
        series[order] = simd.total(load(moments, order * LANES, LANES)) / factorial
        factorial *= order + 1


@inlined
def _is_positive(gap: np.ndarray, step: float) -> bool:
    value = 0.0
    for order in range(_ORDER, 0, -1):
        value = (value + min(gap[order], 0.0)) * step
    return gap[0] + value > 0.0


@inlined
def _safe_step(gap: np.ndarray, shortest: float, longest: float) -> float:
    """A step that goes nearly as far as the polynomial stays positive without its rising terms."""
    step = longest
    while step > shortest and not _is_positive(gap, step):
        step /= 2
    extra = step
    for _ in range(6):
        extra /= 2
        if _is_positive(gap, step + extra):
            step += extra
    return max(step, shortest)


@compiled
def _next_change(
    matrix: np.ndarray,
    members: np.ndarray,
    candidates: np.ndarray,
    span: tuple[float, float, float],
    ties_in_means: bool,
    room: np.ndarray,
) -> tuple[int, float]:
    """The winner among the rows at the first beta, and a later beta up to which it stays so.

    `span` is (first beta, last beta, tolerance). Ties are between the sums, or else between their
    power means. A later row must beat the winner by more than a tie; an earlier one has only to tie
    with the lowest.
    """
    beta, until, tolerance = span
    tie = math.pow(TIE_FACTOR, beta) if ties_in_means else TIE_FACTOR
    winner, lowest = settle(matrix, members, candidates, beta, tie, room)
    gap, ahead, loaded, base = simd.local_floats(_TERMS), simd.local_floats(_TERMS), -1, 0.0
    for rival in candidates:
        if rival == winner:
            continue
        leader, allowance = (lowest, 1 / TIE_FACTOR) if rival < winner else (winner, TIE_FACTOR)
        factor, shift = (1.0, math.log(allowance)) if ties_in_means else (allowance, 0.0)
        if leader != loaded:
            loaded, base = leader, radius(matrix[leader], members)
            if base == 0.0:
                break
            exact_logs(matrix[leader], members, base, room[0])
        length, reached = exact_logs(matrix[rival], members, base, room[1]), beta
        while reached < until:
            _expand(room[0], length, 0.0, reached, ahead)
            _expand(room[1], length, shift, reached, gap)
            gap[_ORDER] = 0.0
            for order in range(_TERMS):
                gap[order] = factor * gap[order] - (1 - _ROUNDING) * ahead[order]
            if gap[0] < 0.0 and reached > beta:
                until = reached
            else:
                reached += _safe_step(gap, max(tolerance, 1e-15 * reached), until - reached)
    return winner, until


@kernel
def _next_lowest(
    rows: np.ndarray,
    points: np.ndarray,
    candidates: np.ndarray,
    span: tuple[float, float, float],
    room: np.ndarray,
) -> tuple[int, float]:
    return _next_change(rows, points, candidates, span, True, room)


def lowest_power_means(
    rows: np.ndarray, start: float, stop: float, tolerance: float
) -> list[tuple[float, int]]:
    """Each beta in [start, stop) from which a row has the lowest power mean, with that row's index.

    Of rows that tie, the first wins.
    """
    candidates, points = (np.arange(count, dtype=np.uint32) for count in rows.shape)
    room, changes = np.empty((2, max(rows.shape) + LANES)), []
    while start < stop:
        winner, following = _next_lowest(rows, points, candidates, (start, stop, tolerance), room)
        changes.append((start, winner))
        start = following
    return changes


class BetaLeaves(NamedTuple):
    """Leaf i holds from `starts[i]` to the next start. Neighbours end with different medoids."""

    starts: np.ndarray
    medoids: np.ndarray  # (leaves, k)
    costs: np.ndarray


class Lasting(NamedTuple):
    """Each cluster's medoid, the beta up to which it stays the medoid, and scratch to find them."""

    medoid: np.ndarray
    until: np.ndarray
    ceilings: np.ndarray  # (BETAS + 1,) float32
    room: np.ndarray


@reused
def new_lasting(work: Workspace, width: int, clusters: int) -> Lasting:
    """An unfilled `Lasting` for so many clusters, of points padded to `width`."""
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
                    lasting.medoid[cluster], lasting.until[cluster] = _next_change(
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
    """Merge the restarts' leaves: at each beta, take the first restart with the least objective.

    The objective is the power mean of the distances to the medoids.
    """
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
