"""The candidates that may be a cluster's medoid at some beta of a batch, with lower bounds on their sums.

A power mean grows with beta, so a candidate's value at the batch's first beta may rule it out for
all of them. Every sum starts from that of a similar recent cluster, if it has one.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.lloyd import coarse as bounds
from lloydsctl.kernels.lloyd.coarse import BETAS, GROUP, NEVER, TOP_LEVEL, Coarse
from lloydsctl.kernels.lloyd.memo import SLOTS_AT_ONCE, Recent, clear, new_recent, replace
from lloydsctl.kernels.lloyd.power_sums import LARGEST_FLOAT32_BETA, winning_limits
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT, list_few_members
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, full, load, store
from lloydsctl.kernels.runtime.workspace import Workspace, reused

_MOST_RINGS = 16


class BetaBatch(NamedTuple):
    betas: np.ndarray  # (BETAS,) float32: capped, and the last one repeated
    exponent: np.ndarray  # (1,): that of the levels whose rows are added, at most the first beta
    table: np.ndarray
    codes: np.ndarray


class Shortlists(NamedTuple):
    """Each center has a ring of slots for its recent clusters."""

    recent: Recent
    turn: np.ndarray  # each ring's latest slot
    totals: np.ndarray  # (slots, width): the sum of the members' rows of levels
    listed: np.ndarray  # (slots, words): the shortlist as a bit set
    lower: np.ndarray  # (slots, width, BETAS): its sums, or a little less
    empty: np.ndarray  # the totals of the empty cluster
    candidates: np.ndarray  # the latest shortlist
    sums: np.ndarray  # (candidates, BETAS)
    lost: np.ndarray  # likewise, over the points that left


@reused
def new_batch(work: Workspace) -> BetaBatch:
    return BetaBatch(
        work.array("batch_betas", BETAS, np.float32),
        work.array("batch_exponent", 1),
        work.array("level_powers", (TOP_LEVEL + 2) * BETAS, np.float32),
        work.array("level_codes", TOP_LEVEL + 1, np.uint8),
    )


@reused
def new_shortlists(work: Workspace, n: int, k: int) -> Shortlists:
    width, rings = simd.padded(n), min(k, _MOST_RINGS)
    slots = rings * SLOTS_AT_ONCE
    return Shortlists(
        new_recent(work, n, slots),
        np.zeros(rings, np.int64),
        work.array("level_totals", (slots, width), np.int32),
        work.array("listed", (slots, width // WORD), np.int64),
        work.array("lower_sums", (slots, width, BETAS), np.float32),
        np.where(np.arange(width) < n, 0, NEVER).astype(np.int32),
        work.array("shortlist", width + WORD, np.uint32),
        work.array("shortlist_sums", (width + LANES, BETAS), np.float32),
        work.array("lost_sums", (width + LANES, BETAS), np.float32),
    )


@inlined
def begin_batch(
    coarse: Coarse, batch: BetaBatch, lists: Shortlists, betas: np.ndarray, exponent: float
) -> None:
    for lane in range(BETAS):
        batch.betas[lane] = min(betas[min(lane, len(betas) - 1)], LARGEST_FLOAT32_BETA)
    bounds.fill_table(coarse, batch.betas, batch.table)
    batch.exponent[0] = exponent
    if exponent > 1.0:
        bounds.raise_levels(coarse, exponent, batch.codes)
    clear(lists.recent)


@inlined
def _threshold(coarse: Coarse, batch: BetaBatch, upper: Vec, size: int) -> int:
    """The most that a winner's total can be, given another candidate's sums."""
    limits = winning_limits(upper, load(batch.betas, 0, BETAS), size)
    last = simd.greatest(simd.where(simd.positions(0, BETAS) == BETAS - 1, limits, 0.0))
    mean = coarse.scale * math.pow(last / size, 1 / np.float64(batch.betas[BETAS - 1]))
    return int(min(bounds.power_level(coarse, mean, batch.exponent[0]) * size + 1, NEVER - 1))


@inlined
def _list_candidates(lists: Shortlists, slot: int, base: int, threshold: int) -> tuple[int, int]:
    """List the candidates within the threshold, starting with those that the base cluster listed too.

    Returns the number of those, and the number of all.
    """
    shared = np.int64(0)
    for word in range(lists.listed.shape[1]):
        near = simd.to_bits(load(lists.totals[slot], word * WORD, WORD) <= threshold)
        known = 0 if base == ABSENT else near & lists.listed[base, word]
        shared = list_few_members(known, word, lists.candidates, shared)
        lists.listed[slot, word] = near ^ known
    count = shared
    for word in range(lists.listed.shape[1]):
        count = list_few_members(lists.listed[slot, word], word, lists.candidates, count)
    store(lists.candidates, count, full(0, np.uint32, GROUP))
    return int(shared), int(count)


@inlined
def make_shortlist(
    coarse: Coarse, batch: BetaBatch, lists: Shortlists, center: int, cluster: np.ndarray, members: np.ndarray
) -> tuple[int, int, Vec]:
    """Fill in `candidates` and `sums`. Returns their number, a likely winner, and its sums' ceilings."""
    ring, recent, levels, table = center % len(lists.turn), lists.recent, coarse.levels, batch.table
    lists.turn[ring] = (lists.turn[ring] + 1) % SLOTS_AT_ONCE
    first = ring * SLOTS_AT_ONCE
    slot = first + lists.turn[ring]
    base, left, joined = replace(recent, slot, cluster, len(members), first, first + SLOTS_AT_ONCE)
    rows, known = (
        coarse.powers if batch.exponent[0] > 1.0 else levels,
        lists.empty if base == ABSENT else lists.totals[base],
    )
    favourite = bounds.change_totals(rows, recent, left, joined, known, lists.totals[slot])
    upper = bounds.upper_sums(levels[favourite], members, table)
    shared, count = _list_candidates(lists, slot, base, _threshold(coarse, batch, upper, len(members)))
    bounds.lower_sums(
        levels, recent.joined[:joined], table, lists.candidates, np.int64(0), shared, lists.sums
    )
    bounds.lower_sums(levels, recent.left[:left], table, lists.candidates, np.int64(0), shared, lists.lost)
    bounds.lower_sums(levels, members, table, lists.candidates, shared, count, lists.sums)
    # Each result is taken down by what rounding may have added, so that it is a bound however it came about.
    rounding = 1.2e-7 * (left + joined + 4)
    for index in range(count):
        candidate, sums = lists.candidates[index], load(lists.sums[index], 0, BETAS)
        if index < shared:
            gained = (load(lists.lower[base, candidate], 0, BETAS) + sums) * (1 - rounding)
            sums = simd.maximum(gained - load(lists.lost[index], 0, BETAS) * (1 + rounding), 0.0)
        else:
            sums *= 1 - 1.2e-7 * len(members)
        store(lists.sums[index], 0, sums)
        store(lists.lower[slot, candidate], 0, sums)
        lists.listed[slot, candidate // WORD] |= 1 << (candidate % WORD)
    return count, favourite, upper
