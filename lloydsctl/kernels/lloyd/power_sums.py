"""Sums of distances**beta from one candidate to a cluster: quickly in float32, or by the definition."""

import math

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import LANES, Vec, full, load, store, where
from lloydsctl.kernels.runtime.vector_math import exp, exp2_float32, log2_float32, log_ratio

# In float32, powers are clipped to 2**-CLIP and 2**CLIP.
CLIP = 100.0
LARGEST_FLOAT32_BETA = 100.0
# A sum with a term of e**40 ties with none that matters: the best is at most the cluster's size.
LARGEST_EXPONENT = 40.0
# Stands for the logarithm of 0. Its power is 0, and unlike infinity it can be multiplied by that.
_LOG_OF_ZERO = -1e4


@compiled
def gather(row: np.ndarray, members: np.ndarray, out: np.ndarray) -> int:
    """The members' distances, then zeros up to a whole number of vectors. Returns that length."""
    for index in range(len(members)):
        out[index] = row[members[index]]
    store(out, len(members), full(0.0, np.float64, LANES))
    return (len(members) + LANES - 1) & -LANES


@inlined
def float32_logs(distances: np.ndarray, length: int, unit: float, logs: np.ndarray) -> None:
    """Fill in `logs` with log2(distance / unit), clipped to `CLIP` either way, for `length` distances."""
    for start in range(0, length, LANES):
        ratio = simd.convert(load(distances, start, LANES) * (1 / unit), np.float32)
        store(logs, start, log2_float32(simd.minimum(simd.maximum(ratio, 2.0**-CLIP), 2.0**CLIP)))


@inlined
def float32_sum(logs: np.ndarray, length: int, beta: float) -> float:
    """The sum of 2**(beta * log) over the first `length` logs, with each exponent clipped."""
    summed = full(0.0, np.float32, LANES)
    for start in range(0, length, LANES):
        summed += exp2_float32(simd.minimum(simd.maximum(load(logs, start, LANES) * beta, -CLIP), CLIP))
    return simd.total(summed)


@inlined
def winning_limits(sums: Vec, betas: Vec, size: int) -> Vec:
    """The most that a winner's float32 sums can be, given another candidate's.

    A capped beta stands for any larger one. There the winner's power mean is within the other's
    radius, whose power is one term of the other's sum.
    """
    # A power of up to 2**100 is off by 4e-5, and each addition by 6e-8. Clipping adds the floor.
    slack, floor = 1 + 4e-5 + 6e-8 * (size + LANES), (size + LANES) * 2.0 ** (1 - CLIP)
    limits = where(betas < LARGEST_FLOAT32_BETA, sums, sums * size) * (slack * slack) + floor
    return where(sums < 2.0 ** (CLIP - 1), limits, np.inf)


@compiled
def radius(row: np.ndarray, members: np.ndarray) -> float:
    """The largest of a row's distances to the members."""
    even = odd = 0.0
    for index in range(len(members)):
        even, odd = odd, row[members[index]] if row[members[index]] > even else even
    return max(even, odd)


@compiled
def exact_logs(row: np.ndarray, members: np.ndarray, base: float, logs: np.ndarray) -> int:
    """Fill in ln(distance / base) for each member, and return the length to sum over."""
    length = gather(row, members, logs)
    for start in range(0, length, LANES):
        distance = load(logs, start, LANES)
        store(logs, start, where(distance > 0.0, log_ratio(distance, base), _LOG_OF_ZERO))
    return length


@compiled
def _exact_sum(logs: np.ndarray, length: int, beta: float) -> float:
    summed = full(0.0, np.float64, LANES)
    for start in range(0, length, LANES):
        summed += exp(simd.minimum(load(logs, start, LANES) * beta, LARGEST_EXPONENT))
    return simd.total(summed)


@compiled
def settle(
    matrix: np.ndarray, members: np.ndarray, candidates: np.ndarray, beta: float, tie: float, room: np.ndarray
) -> tuple[int, int]:
    """The first candidate whose sum is within a factor of `tie` of the least, and one with the least.

    Distances are divided by the least radius. The best sum is then between 1 and the cluster's
    size, whatever beta is. `room` has two rows.
    """
    sums, logs = room[0], room[1]
    least_radius, lowest = np.inf, 0
    for index in range(len(candidates)):
        sums[index] = radius(matrix[candidates[index]], members)
        least_radius = min(least_radius, sums[index])
    # Beyond this radius, one term is more than any sum that could tie.
    reach = least_radius * math.pow(2 * len(members) * tie, 1 / beta)
    for index in range(len(candidates)):
        if beta < np.inf and least_radius > 0.0:
            if sums[index] > reach:
                sums[index] = np.inf
            else:
                length = exact_logs(matrix[candidates[index]], members, least_radius, logs)
                sums[index] = _exact_sum(logs, length, beta)
        if sums[index] < sums[lowest]:
            lowest = index
    first = best = np.int64(candidates[lowest])
    for index in range(len(candidates)):
        if sums[index] <= sums[lowest] * tie:
            first = min(first, np.int64(candidates[index]))
    return int(first), int(best)
