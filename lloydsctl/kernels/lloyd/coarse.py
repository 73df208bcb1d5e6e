"""Bounds on sums of distances**beta, from 8-bit copies of the matrix that stay in the cache.

A distance is rounded down to one of 256 levels. Adding the members' rows bounds every candidate's
sum at one beta. For single candidates, a table holds each level's powers for `BETAS` values of
beta side by side, so one addition for each member bounds the sum at all of them.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.power_sums import CLIP
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, convert, full, load, store
from lloydsctl.kernels.runtime.vector_math import exp2_float32, log2_float32
from lloydsctl.kernels.ties import TIE_FACTOR

BETAS = 8
# Rows that are summed side by side.
GROUP = 4
# Longer distances share the top level.
TOP_LEVEL = 255
# The level at which the power of a typical distance within a cluster is put.
_TYPICAL_LEVEL = 32
_ROWS_IN_16_BITS = 256


class Coarse(NamedTuple):
    """Each array of levels ends with a row of zeros, which pads lists of members."""

    matrix: np.ndarray
    levels: np.ndarray  # (n + 1, width) uint8
    unit: float  # the distance of the top level
    typical: float  # a distance within a cluster, in units
    powers: np.ndarray  # as `levels`, for the distances to some power: see `raise_levels`


def new_coarse(space: Space, k: int) -> Coarse:
    matrix, shape = space.matrix, (space.n + 1, space.width)
    # Outliers are clipped, which keeps bounds valid and leaves the 8 bits to the usual distances.
    sample = np.sort(matrix[:: max(1, space.n // 3), : space.n], axis=None)
    sample = sample[np.searchsorted(sample, 0.0, side="right") :] if sample[-1] else np.ones(1)
    unit = float(min(sample[-1], 4 * sample[len(sample) // 2]))
    levels = space.work.lease("levels", shape, np.uint8)
    levels[-1] = 0
    _round_down(matrix.reshape(-1), TOP_LEVEL / unit / TIE_FACTOR, levels.reshape(-1))
    typical = float(sample[(len(sample) - 1) // k]) / unit
    return Coarse(matrix, levels, unit, typical, space.work.array("raised_levels", shape, np.uint8))


@kernel
def _round_down(distances: np.ndarray, factor: float, levels: np.ndarray) -> None:
    for start in range(0, len(distances), LANES):
        level = convert(simd.minimum(load(distances, start, LANES) * factor, TOP_LEVEL), np.int32)
        store(levels, start, convert(level, np.uint8))


@inlined
def power_level(coarse: Coarse, ratio: float, exponent: float) -> float:
    """The level in `coarse.powers`, before rounding, of a distance of `ratio` units."""
    if exponent == 1.0:
        return TOP_LEVEL * ratio
    return max(
        _TYPICAL_LEVEL * math.pow(ratio / coarse.typical, exponent), TOP_LEVEL * math.pow(ratio, exponent)
    )


@inlined
def raise_levels(coarse: Coarse, exponent: float, codes: np.ndarray) -> None:
    for level in range(TOP_LEVEL + 1):
        codes[level] = int(min(power_level(coarse, level / TOP_LEVEL, exponent), TOP_LEVEL))
    for row in range(len(coarse.levels)):
        levels, powers = coarse.levels[row], coarse.powers[row]
        for point in range(len(levels)):
            powers[point] = codes[levels[point]]


@compiled
def add_rows(
    levels: np.ndarray, points: np.ndarray, count: int, sign: int, part: np.ndarray, totals: np.ndarray
) -> None:
    """Add `sign` times the rows of the first `count` points. `part` is 0, and stays so."""
    store(points, count, full(len(levels) - 1, np.uint32, GROUP))
    for first in range(0, count, GROUP):
        a, b = levels[points[first]], levels[points[first + 1]]
        c, d = levels[points[first + 2]], levels[points[first + 3]]
        for start in range(0, len(part), WORD):
            summed = load(part, start, WORD) + convert(load(a, start, WORD), np.uint16)
            summed += convert(load(b, start, WORD), np.uint16) + convert(load(c, start, WORD), np.uint16)
            store(part, start, summed + convert(load(d, start, WORD), np.uint16))
        if (first + GROUP) % _ROWS_IN_16_BITS == 0 or first + GROUP >= count:
            for start in range(0, len(part), WORD):
                store(
                    totals,
                    start,
                    load(totals, start, WORD) + convert(load(part, start, WORD), np.int32) * sign,
                )
                store(part, start, full(0, np.uint16, WORD))


@inlined
def lowest_total(totals: np.ndarray) -> int:
    """Its index."""
    lanes = load(totals, 0, WORD)
    for start in range(WORD, len(totals), WORD):
        lanes = simd.minimum(lanes, load(totals, start, WORD))
    lowest, start = simd.least(lanes), 0
    while not simd.to_bits(load(totals, start, WORD) == lowest):
        start += WORD
    return start + simd.lowest_bit(simd.to_bits(load(totals, start, WORD) == lowest))


@compiled
def fill_table(betas: np.ndarray, table: np.ndarray) -> None:
    """`table` is flat, with a last row that stands for the upper end of the top level."""
    for level in range(TOP_LEVEL + 1):
        log = log2_float32(full(max(level / TOP_LEVEL, 2.0**-CLIP), np.float32, BETAS))
        store(table, level * BETAS, exp2_float32(simd.maximum(log * load(betas, 0, BETAS), -CLIP)))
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
