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
    """The least of the candidates' sums at each beta, passing over NaN."""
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
        bits, candidate = (
            simd.to_bits(load(lists.sums[index], 0, BETAS) <= limits) & lanes,
            lists.candidates[index],
        )
        lists.candidates[np.uint64(kept)], claims[np.uint64(kept)] = candidate, bits
        kept += bits != 0
        contested |= claimed & bits
        claimed |= bits
    for index in range(kept):
        winners = where(simd.to_mask(claims[index], BETAS), lists.candidates[index], winners)
    store(medoids, 0, winners)
    return kept, contested


@inlined
def _sum_in_float32(
    coarse: Coarse,
    batch: BetaBatch,
    lists: Shortlists,
    choices: Choices,
    members: np.ndarray,
    count: int,
    lanes: int,
) -> None:
    """Sum each candidate's powers in the lanes that it claims. The rest get NaN, which is within no limit."""
    for index in range(count):
        store(lists.sums[index], 0, full(np.nan, np.float32, BETAS))
        bits = choices.claims[index] & lanes
        if bits:
            length = power_sums.gather(coarse.matrix[lists.candidates[index]], members, choices.room[0])
            power_sums.rough_logs(choices.room[0], length, coarse.unit * coarse.scale, choices.logs)
            while bits:
                lane = simd.lowest_bit(bits)
                bits &= bits - 1
                lists.sums[index, lane] = power_sums.rough_sum(choices.logs, length, batch.betas[lane])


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
    least = _least_sums(lists.sums, count)
    for index in range(count):
        leads = load(lists.sums[index], 0, BETAS) == least
        if simd.to_bits(leads) and lists.candidates[index] != favourite:
            upper = simd.minimum(
                upper, upper_sums(coarse.levels[lists.candidates[index]], members, batch.table)
            )
            least = where(leads, np.nan, least)
    limits = winning_limits(upper, capped, size)
    count, lanes = _keep_within(lists, choices.claims, count, limits, (1 << len(betas)) - 1, medoids)
    if lanes and betas[0] < LARGEST_FLOAT32_BETA:
        _sum_in_float32(coarse, batch, lists, choices, members, count, lanes)
        limits = winning_limits(_least_sums(lists.sums, count), capped, size)
        count, lanes = _keep_within(lists, choices.claims, count, limits, lanes, medoids)
    while lanes:
        lane = simd.lowest_bit(lanes)
        lanes &= lanes - 1
        medoids[lane] = power_sums.settle(
            coarse.matrix, members, lists.candidates[:count], betas[lane], TIE_FACTOR, choices.room
        )[0]
