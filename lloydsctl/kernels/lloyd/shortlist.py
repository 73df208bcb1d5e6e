"""The candidates that may be a cluster's medoid at some beta of a batch, with lower bounds on their sums.

The bounds come from 8-bit copies of the distance matrix, which stay in the cache. A distance is rounded
down to one of 256 levels, which are finer for the distances within clusters. Adding the members' rows
bounds every candidate's sum of distances**beta at one beta. A power mean grows with beta, so a candidate's
value at the batch's first beta may rule it out for all of them.

For the candidates that are left, a table holds each level's powers for `BETAS` values of beta side by side,
so one addition for each member bounds the sum at all of them. Every sum starts from that of a similar
recent cluster, if there is one.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import (
    SLOTS_AT_ONCE,
    Recent,
    clear,
    four_rows,
    new_recent,
    replace,
    sum_of_four,
)
from lloydsctl.kernels.lloyd.power_sums import CLIP, LARGEST_FLOAT32_BETA, winning_limits
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT, list_few_members
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, convert, full, load, store
from lloydsctl.kernels.runtime.vector_math import exp2_float32, log2_float32
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR

# One register holds a float32 for each of so many betas.
BETAS = 16 if simd.IS_WIDE else 8
# Candidates that are summed side by side.
_GROUP = 4
# Longer distances share the top level.
_TOP_LEVEL = 255
# Distances up to twice the typical one get at least this many levels.
_FINE_LEVELS = 190
# The level at which the power of a typical distance within a cluster is put.
_TYPICAL_LEVEL = 32
# The total of padding, which no threshold reaches.
_NEVER = 2**31 - 1

_MOST_RINGS = 16


class Coarse(NamedTuple):
    """The distance matrix, its copy in 8-bit levels, and the numbers that turn a level into a distance."""

    matrix: np.ndarray
    levels: np.ndarray  # (n + 1, width) uint8, ending with a row of zeros
    unit: float  # the distance at which the top level starts
    typical: float  # a distance within a cluster, in units
    scale: float  # in units, the distance whose powers are 1: float32 holds large powers only near it
    fine: float  # the levels in a unit, up to the bend
    wide: float  # and beyond it
    powers: np.ndarray  # as `levels`, for the distances to some power: see `_raise_levels`


def new_coarse(space: Space, k: int) -> Coarse:
    """Round a space's distances down to levels. `k` tells which distances are likely within a cluster."""
    matrix, shape = space.matrix, (space.n + 1, space.width)
    # Outliers are clipped, which keeps bounds valid and leaves the 8 bits to the usual distances.
    sample = np.sort(matrix[:: max(1, space.n // 3), : space.n], axis=None)
    sample = sample[np.searchsorted(sample, 0.0, side="right") :] if sample[-1] else np.ones(1)
    unit = float(min(sample[-1], 4 * sample[len(sample) // 2]))
    typical = float(sample[(len(sample) - 1) // k]) / unit
    bend = max(2 * typical, 1e-3)
    fine = max(float(_TOP_LEVEL), _FINE_LEVELS / bend)
    wide = (_TOP_LEVEL - _FINE_LEVELS) / (1 - bend) if fine > _TOP_LEVEL else fine
    levels = space.work.lease("levels", shape, np.uint8)
    powers = space.work.array("raised_levels", shape, np.uint8)
    levels[-1] = 0
    per_unit = 1 / unit / TIE_FACTOR
    _round_down(matrix.reshape(-1), fine * per_unit, wide * per_unit, _TOP_LEVEL - wide, levels.reshape(-1))
    return Coarse(matrix, levels, unit, typical, max(typical, 1 / 8), fine, wide, powers)


@kernel
def _round_down(distances: np.ndarray, fine: float, wide: float, offset: float, levels: np.ndarray) -> None:
    for start in range(0, len(distances), LANES):
        distance = load(distances, start, LANES)
        level = simd.minimum(simd.minimum(distance * fine, distance * wide + offset), _TOP_LEVEL)
        store(levels, start, convert(convert(level, np.int32), np.uint8))


@inlined
def _lower_end(coarse: Coarse, level: int) -> float:
    """The least distance that has this level, in units."""
    return max(level / coarse.fine, 1 - (_TOP_LEVEL - level) / coarse.wide)


@inlined
def _power_level(coarse: Coarse, ratio: float, exponent: float) -> float:
    """The level in `coarse.powers`, before rounding, of a distance of `ratio` units.

    At exponent 1 it is that in `coarse.levels`, which is concave: a mean level is at most the mean's.
    """
    if exponent == 1.0:
        return min(coarse.fine * ratio, _TOP_LEVEL - coarse.wide * (1 - ratio))
    return max(
        _TYPICAL_LEVEL * math.pow(ratio / coarse.typical, exponent), _TOP_LEVEL * math.pow(ratio, exponent)
    )


@inlined
def _raise_levels(coarse: Coarse, exponent: float, codes: np.ndarray) -> None:
    """Fill in `coarse.powers` for this exponent. `codes` is room for each level's new value."""
    for level in range(_TOP_LEVEL + 1):
        codes[level] = int(min(_power_level(coarse, _lower_end(coarse, level), exponent), _TOP_LEVEL))
    for row in range(len(coarse.levels)):
        _translate(coarse.levels[row], codes, coarse.powers[row])


if simd.IS_WIDE:

    @inlined
    def _translate(levels: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
        for start in range(0, len(levels), WORD):
            places = load(levels, start, WORD)
            low = simd.look_up(load(codes, 0, WORD), load(codes, WORD, WORD), places)
            high = simd.look_up(load(codes, 2 * WORD, WORD), load(codes, 3 * WORD, WORD), places)
            store(out, start, simd.where(places < 2 * WORD, low, high))

else:

    @inlined
    def _translate(levels: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
        for point in range(len(levels)):
            out[point] = codes[levels[point]]


@inlined
def _add_rows(levels: np.ndarray, points: np.ndarray, count: int, sign: int, totals: np.ndarray) -> None:
    for first in range(0, count, 8):
        rows, more = four_rows(levels, points, first), four_rows(levels, points, first + 4)
        for start in range(0, len(totals), WORD):
            summed = sum_of_four(rows, start, np.int16) + sum_of_four(more, start, np.int16)
            store(totals, start, load(totals, start, WORD) + convert(summed * sign, np.int32))


@inlined
def _change_totals(
    levels: np.ndarray, recent: Recent, left: int, joined: int, known: np.ndarray, totals: np.ndarray
) -> int:
    """Make `totals` the `known` ones, less the rows that left and plus those that joined.

    Returns the candidate with the lowest total.
    """
    for start in range(0, len(totals), WORD):
        store(totals, start, load(known, start, WORD))
    _add_rows(levels, recent.left, left, np.int64(-1), totals)
    _add_rows(levels, recent.joined, joined, np.int64(1), totals)
    lowest = full(_NEVER, np.int32, WORD)
    for start in range(0, len(totals), WORD):
        lowest = simd.minimum(lowest, load(totals, start, WORD))
    least, start = simd.least(lowest), 0
    while not simd.to_bits(load(totals, start, WORD) == least):
        start += WORD
    return start + simd.lowest_bit(simd.to_bits(load(totals, start, WORD) == least))


@compiled
def _fill_table(coarse: Coarse, betas: np.ndarray, table: np.ndarray) -> None:
    """Fill in each level's powers. `table` is flat, and ends with a row for the top level's upper end."""
    for level in range(_TOP_LEVEL + 1):
        log = log2_float32(full(max(_lower_end(coarse, level) / coarse.scale, 2.0**-CLIP), np.float32, BETAS))
        store(
            table,
            level * BETAS,
            exp2_float32(simd.minimum(simd.maximum(log * load(betas, 0, BETAS), -CLIP), CLIP)),
        )
    store(table, (_TOP_LEVEL + 1) * BETAS, full(np.inf, np.float32, BETAS))


@compiled
def upper_sums(row: np.ndarray, members: np.ndarray, table: np.ndarray) -> Vec:
    """Upper bounds on a candidate's sums over the members, at each beta. `row` is its row of levels."""
    even = odd = full(0.0, np.float32, BETAS)
    for index in range(len(members)):
        even, odd = odd, even + load(table, (row[members[index]] + 1) * BETAS, BETAS)
    return even + odd


@compiled
def _lower_sums(
    levels: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    candidates: np.ndarray,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    """A row of `sums` for each of the candidates from `first` to `stop`, and up to `_GROUP` beyond."""
    for top in range(first, stop, _GROUP):
        a, b = levels[candidates[top]], levels[candidates[top + 1]]
        c, d = levels[candidates[top + 2]], levels[candidates[top + 3]]
        sum_a = sum_b = sum_c = sum_d = full(0.0, np.float32, BETAS)
        for index in range(len(points)):
            point = points[index]
            sum_a += load(table, a[point] * BETAS, BETAS)
            sum_b += load(table, b[point] * BETAS, BETAS)
            sum_c += load(table, c[point] * BETAS, BETAS)
            sum_d += load(table, d[point] * BETAS, BETAS)
        store(sums[top], 0, sum_a)
        store(sums[top + 1], 0, sum_b)
        store(sums[top + 2], 0, sum_c)
        store(sums[top + 3], 0, sum_d)


class BetaBatch(NamedTuple):
    """The betas that are handled side by side, and the table of each level's powers at them."""

    betas: np.ndarray  # (BETAS,) float32: capped, and the last one repeated
    exponent: np.ndarray  # (1,): that of the levels whose rows are added, at most the first beta
    table: np.ndarray
    codes: np.ndarray


class Shortlists(NamedTuple):
    """The latest shortlist, and those of recent clusters, for which each center has a ring of slots."""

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
    """Room for a batch of betas, which `begin_batch` fills in."""
    return BetaBatch(
        work.array("batch_betas", BETAS, np.float32),
        work.array("batch_exponent", 1),
        work.array("level_powers", (_TOP_LEVEL + 2) * BETAS, np.float32),
        work.array("level_codes", _TOP_LEVEL + 1, np.uint8),
    )


@reused
def new_shortlists(work: Workspace, n: int, k: int) -> Shortlists:
    """Room for the shortlists of k centers among n points."""
    width, rings = simd.padded(n), min(k, _MOST_RINGS)
    slots = rings * SLOTS_AT_ONCE
    return Shortlists(
        new_recent(work, n, slots),
        np.zeros(rings, np.int64),
        work.array("level_totals", (slots, width), np.int32),
        work.array("listed", (slots, width // WORD), np.int64),
        work.array("lower_sums", (slots, width, BETAS), np.float32),
        np.where(np.arange(width) < n, 0, _NEVER).astype(np.int32),
        work.array("shortlist", width + WORD, np.uint32),
        work.array("shortlist_sums", (width + LANES, BETAS), np.float32),
        work.array("lost_sums", (width + LANES, BETAS), np.float32),
    )


@inlined
def begin_batch(
    coarse: Coarse, batch: BetaBatch, lists: Shortlists, betas: np.ndarray, exponent: float
) -> None:
    """Set up for at most `BETAS` increasing betas, and forget the recent clusters.

    Candidates are first ruled out by sums of distances**`exponent`, which must not exceed the first beta.
    """
    for lane in range(BETAS):
        batch.betas[lane] = min(betas[min(lane, len(betas) - 1)], LARGEST_FLOAT32_BETA)
    _fill_table(coarse, batch.betas, batch.table)
    batch.exponent[0] = exponent
    if exponent > 1.0:
        _raise_levels(coarse, exponent, batch.codes)
    clear(lists.recent)


@inlined
def _threshold(coarse: Coarse, batch: BetaBatch, upper: Vec, size: int) -> int:
    """The most that a winner's total can be, given another candidate's sums."""
    limits = winning_limits(upper, load(batch.betas, 0, BETAS), size)
    last = simd.greatest(simd.where(simd.positions(0, BETAS) == BETAS - 1, limits, 0.0))
    mean = coarse.scale * math.pow(last / size, 1 / np.float64(batch.betas[BETAS - 1]))
    return int(min(_power_level(coarse, mean, batch.exponent[0]) * size + 1, _NEVER - 1))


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
    store(lists.candidates, count, full(0, np.uint32, _GROUP))
    return int(shared), int(count)


@inlined
def make_shortlist(
    coarse: Coarse, batch: BetaBatch, lists: Shortlists, center: int, cluster: np.ndarray, members: np.ndarray
) -> tuple[int, int, Vec]:
    """Fill in `lists.candidates` and their lower bounds, `lists.sums`, for the cluster of this center.

    `cluster` is its bit set, and `members` lists the same points. Returns the number of candidates, a
    likely medoid, and upper bounds on that one's sums.
    """
    ring, recent, levels, table = center % len(lists.turn), lists.recent, coarse.levels, batch.table
    lists.turn[ring] = (lists.turn[ring] + 1) % SLOTS_AT_ONCE
    first = ring * SLOTS_AT_ONCE
    slot = first + lists.turn[ring]
    base, left, joined = replace(recent, slot, cluster, len(members), first, first + SLOTS_AT_ONCE)
    rows = coarse.powers if batch.exponent[0] > 1.0 else levels
    known = lists.empty if base == ABSENT else lists.totals[base]
    favourite = _change_totals(rows, recent, left, joined, known, lists.totals[slot])
    upper = upper_sums(levels[favourite], members, table)
    shared, count = _list_candidates(lists, slot, base, _threshold(coarse, batch, upper, len(members)))
    _lower_sums(levels, recent.joined[:joined], table, lists.candidates, np.int64(0), shared, lists.sums)
    _lower_sums(levels, recent.left[:left], table, lists.candidates, np.int64(0), shared, lists.lost)
    _lower_sums(levels, members, table, lists.candidates, shared, count, lists.sums)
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
