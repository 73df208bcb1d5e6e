"""The medoids of one cluster, for a batch of betas at once.

The shortlist's 8-bit bounds decide most. Sums in float32 decide nearly all that are left, and the
definition in float64 settles the rest.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.lloyd import power_sums
from lloydsctl.kernels.lloyd.coarse import BETAS, Coarse, upper_sums
from lloydsctl.kernels.lloyd.power_sums import LARGEST_FLOAT32_BETA, winning_limits
from lloydsctl.kernels.lloyd.shortlist import BetaBatch, Shortlists, make_shortlist
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import LANES, Vec, full, load, store, where
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR


class Choices(NamedTuple):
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
    length = width + LANES
    return Choices(
        work.array("medoids", (clusters, BETAS), np.uint32),
        work.array("claims", length, np.int64),
        work.array("rough_logs", length, np.float32),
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
            power_sums.rough_logs(choices.room[0], length, coarse.unit * coarse.scale, choices.logs)
            while bits:
                summed = power_sums.rough_sum(choices.logs, length, batch.betas[simd.lowest_bit(bits)])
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
def choose_medoids(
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
