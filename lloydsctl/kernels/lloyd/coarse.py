"""Bounds on sums of distances**beta, from 8-bit copies of the matrix that stay in the cache.

A distance is rounded down to one of 256 levels, which are finer for the distances within clusters.
Adding the members' rows bounds every candidate's sum at one beta. For single candidates, a table
holds each level's powers for `BETAS` values of beta side by side, so one addition for each member
bounds the sum at all of them.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import Recent, four_rows, sum_of_four
from lloydsctl.kernels.lloyd.power_sums import CLIP
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, convert, full, load, store
from lloydsctl.kernels.runtime.vector_math import exp2_float32, log2_float32
from lloydsctl.kernels.ties import TIE_FACTOR

# One register holds a float32 for each of so many betas.
BETAS = 16 if simd.IS_WIDE else 8
# Candidates that are summed side by side.
GROUP = 4
# Longer distances share the top level.
TOP_LEVEL = 255
# Distances up to twice the typical one get at least this many levels.
_FINE_LEVELS = 190
# The level at which the power of a typical distance within a cluster is put.
_TYPICAL_LEVEL = 32
# The total of padding, which no threshold reaches.
NEVER = 2**31 - 1


class Coarse(NamedTuple):
    matrix: np.ndarray
    levels: np.ndarray  # (n + 1, width) uint8, ending with a row of zeros
    unit: float  # the distance at which the top level starts
    typical: float  # a distance within a cluster, in units
    scale: float  # in units, the distance whose powers are 1: float32 holds large powers only near it
    fine: float  # the levels in a unit, up to the bend
    wide: float  # and beyond it
    powers: np.ndarray  # as `levels`, for the distances to some power: see `raise_levels`


def new_coarse(space: Space, k: int) -> Coarse:
    matrix, shape = space.matrix, (space.n + 1, space.width)
    # Outliers are clipped, which keeps bounds valid and leaves the 8 bits to the usual distances.
    sample = np.sort(matrix[:: max(1, space.n // 3), : space.n], axis=None)
    sample = sample[np.searchsorted(sample, 0.0, side="right") :] if sample[-1] else np.ones(1)
    unit = float(min(sample[-1], 4 * sample[len(sample) // 2]))
    typical = float(sample[(len(sample) - 1) // k]) / unit
    bend = max(2 * typical, 1e-3)
    fine = max(float(TOP_LEVEL), _FINE_LEVELS / bend)
    wide = (TOP_LEVEL - _FINE_LEVELS) / (1 - bend) if fine > TOP_LEVEL else fine
    levels, powers = (
        space.work.lease("levels", shape, np.uint8),
        space.work.array("raised_levels", shape, np.uint8),
    )
    levels[-1] = 0
    per_unit = 1 / unit / TIE_FACTOR
    _round_down(matrix.reshape(-1), fine * per_unit, wide * per_unit, TOP_LEVEL - wide, levels.reshape(-1))
    return Coarse(matrix, levels, unit, typical, max(typical, 1 / 8), fine, wide, powers)


@kernel
def _round_down(distances: np.ndarray, fine: float, wide: float, offset: float, levels: np.ndarray) -> None:
    for start in range(0, len(distances), LANES):
        distance = load(distances, start, LANES)
        level = simd.minimum(simd.minimum(distance * fine, distance * wide + offset), TOP_LEVEL)
        store(levels, start, convert(convert(level, np.int32), np.uint8))


@inlined
def _lower_end(coarse: Coarse, level: int) -> float:
    """The least distance that has this level, in units."""
    return max(level / coarse.fine, 1 - (TOP_LEVEL - level) / coarse.wide)


@inlined
def power_level(coarse: Coarse, ratio: float, exponent: float) -> float:
    """The level in `coarse.powers`, before rounding, of a distance of `ratio` units.

    At exponent 1 it is that in `coarse.levels`, which is concave: a mean level is at most the mean's.
    """
    if exponent == 1.0:
        return min(coarse.fine * ratio, TOP_LEVEL - coarse.wide * (1 - ratio))
    return max(
        _TYPICAL_LEVEL * math.pow(ratio / coarse.typical, exponent), TOP_LEVEL * math.pow(ratio, exponent)
    )


@inlined
def raise_levels(coarse: Coarse, exponent: float, codes: np.ndarray) -> None:
    for level in range(TOP_LEVEL + 1):
        codes[level] = int(min(power_level(coarse, _lower_end(coarse, level), exponent), TOP_LEVEL))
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
def change_totals(
    levels: np.ndarray, recent: Recent, left: int, joined: int, known: np.ndarray, totals: np.ndarray
) -> int:
    """Make `totals` the `known` ones, less the rows that left and plus those that joined.

    Returns the candidate with the lowest total.
    """
    for start in range(0, len(totals), WORD):
        store(totals, start, load(known, start, WORD))
    _add_rows(levels, recent.left, left, np.int64(-1), totals)
    _add_rows(levels, recent.joined, joined, np.int64(1), totals)
    lowest = full(NEVER, np.int32, WORD)
    for start in range(0, len(totals), WORD):
        lowest = simd.minimum(lowest, load(totals, start, WORD))
    least, start = simd.least(lowest), 0
    while not simd.to_bits(load(totals, start, WORD) == least):
        start += WORD
    return start + simd.lowest_bit(simd.to_bits(load(totals, start, WORD) == least))


@compiled
def fill_table(coarse: Coarse, betas: np.ndarray, table: np.ndarray) -> None:
    """Fill in each level's powers. `table` is flat, and ends with a row for the top level's upper end."""
    for level in range(TOP_LEVEL + 1):
        log = log2_float32(full(max(_lower_end(coarse, level) / coarse.scale, 2.0**-CLIP), np.float32, BETAS))
        store(
            table,
            level * BETAS,
            exp2_float32(simd.minimum(simd.maximum(log * load(betas, 0, BETAS), -CLIP), CLIP)),
        )
    store(table, (TOP_LEVEL + 1) * BETAS, full(np.inf, np.float32, BETAS))


@compiled
def upper_sums(row: np.ndarray, members: np.ndarray, table: np.ndarray) -> Vec:
    even = odd = full(0.0, np.float32, BETAS)
    for index in range(len(members)):
        even, odd = odd, even + load(table, (row[members[index]] + 1) * BETAS, BETAS)
    return even + odd


@compiled
def lower_sums(
    levels: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    candidates: np.ndarray,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    """A row of `sums` for each of the candidates from `first` to `stop`, and up to `GROUP` beyond."""
    for top in range(first, stop, GROUP):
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
