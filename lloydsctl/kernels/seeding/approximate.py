"""Seeding weights in float32, with bounds on their errors.

They decide which candidate most draws take, and prove that most draws keep their candidate over a range of
alpha. What they leave in doubt goes to `candidates`, which works in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import list_few_members
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import WORD, load, store, where
from lloydsctl.kernels.runtime.vector_math import LN2, exp2_float32, log2_float32
from lloydsctl.kernels.seeding.candidates import NOT_CLEAR, Candidates, pick
from lloydsctl.kernels.seeding.rules import MIXTURE, POWER

_LANES = 32
# The search for a draw stops when this few candidates are left, or, since they may tie, after so many passes.
_FEW, _MOST_PASSES = 5, 10


class Weighing(NamedTuple):
    """The candidates' total weight at one alpha, and the numbers that bound its error and its change."""

    total: float
    error: float  # of any running share
    least_ratio: float
    mean: float  # weighted, of -shape; no less than the truth
    deviation: float  # likewise


@inlined
def _share_error(n: int, alpha: float) -> float:
    """An exponent is off by 2e-7 of alpha and 2.4e-7 of itself, and each addition by 6e-8.

    Weighted, the exponents average at most log2(n), which is below 16 wherever this is used.
    """
    return 5e-6 + 2e-7 * alpha + 1.2e-7 * n / _LANES


@inlined
def may_decide(pool: Candidates, extent: tuple[float, float], alpha: float) -> bool:
    """Whether float32 holds the distances' ratios, with an error well below a usual candidate's share."""
    in_range = extent[0] > max(extent[1] * 2.0**-100, 1e-300)
    return in_range and pool.rule != MIXTURE and _share_error(pool.n, alpha) * pool.n < 0.25


@inlined
def find_shapes(pool: Candidates, nearest: np.ndarray, farthest: float) -> None:
    """Fill in `pool.ratio32` and `pool.shape32` from each point's distance to its nearest seed."""
    for start in range(0, len(nearest), _LANES):
        ratio = simd.convert(load(nearest, start, _LANES) * (1 / farthest), np.float32)
        store(pool.ratio32, start, ratio)
        store(
            pool.shape32,
            start,
            log2_float32(ratio) if pool.rule == POWER else (ratio - 1.0) * (1 / LN2),
        )


@compiled
def weigh(pool: Candidates, extent: tuple[float, float], alpha: float) -> Weighing:
    """Weigh the candidates in float32. `find_shapes` must have been called for this round."""
    weights = firsts = seconds = simd.full(0.0, np.float32, _LANES)
    for start in range(0, len(pool.ratio32), _LANES):
        ratio = load(pool.ratio32, start, _LANES)
        shape = load(pool.shape32, start, _LANES)
        weight = where(ratio > 0.0, exp2_float32(simd.maximum(shape * alpha, -60.0)), 0.0)
        store(pool.weight32, start, weight)
        weights, firsts = weights + weight, simd.multiply_add(weight, shape, firsts)
        seconds = simd.multiply_add(weight * shape, shape, seconds)
    total = np.float64(simd.total(weights))
    mean, square = -simd.total(firsts) / total, simd.total(seconds) / total
    deviation = math.sqrt(1.01 * square - mean * mean)
    return Weighing(
        total,
        _share_error(pool.n, alpha),
        extent[0] / extent[1],
        LN2 * (1.01 * mean + 1e-6),
        LN2 * (deviation + 1e-6),
    )


@inlined
def _beyond(pool: Candidates, ratio: float) -> tuple[float, int]:
    """The weight and the number of the candidates that are farther than this."""
    weight, count = simd.full(0.0, np.float32, _LANES), simd.full(0, np.int32, _LANES)
    for start in range(0, len(pool.ratio32), _LANES):
        farther = load(pool.ratio32, start, _LANES) > ratio
        weight += where(farther, load(pool.weight32, start, _LANES), 0.0)
        count = where(farther, count + 1, count)
    return np.float64(simd.total(weight)), int(np.int64(simd.total(count)))


@compiled
def take(pool: Candidates, nearest: np.ndarray, weighing: Weighing, draw: float) -> tuple[int, int, float]:
    """The draw's candidate or `NOT_CLEAR`, and the number and the share of those before it.

    A bracket of distances closes in on it by interpolation, and what is left inside is put in order.
    """
    target, low, high = draw * weighing.total, 0.99 * weighing.least_ratio, 1.0
    low_weight, low_count, high_weight, high_count = weighing.total, pool.n, 0.0, 0
    # The first guess is as if the shapes were spread evenly, with a short series for exp(-guess).
    guess = weighing.mean + 1.4 * (2 * draw - 1) * weighing.deviation
    middle = 1 / (1 + guess * (1 + guess / 2))
    for _ in range(_MOST_PASSES):
        if low_count - high_count <= _FEW:
            break
        if not low < middle < high:
            # Leaning toward the middle moves both ends in.
            middle = high + (low - high) * (0.08 + 0.84 * (target - high_weight) / (low_weight - high_weight))
        weight, count = _beyond(pool, middle)
        if weight > target:
            low, low_weight, low_count = middle, weight, count
        else:
            high, high_weight, high_count = middle, weight, count
    count = np.int64(0)
    for word in range(len(nearest) // WORD):
        ratio = load(pool.ratio32, word * WORD, WORD)
        count = list_few_members(simd.to_bits((ratio > low) & (ratio <= high)), word, pool.order, count)
    margin = weighing.error * weighing.total
    place, before = pick(nearest, pool.weight32, pool.order, count, high_weight, target, margin)
    taken = NOT_CLEAR if place == NOT_CLEAR else np.int64(pool.order[place])
    return int(taken), high_count + place, before / weighing.total


@inlined
def steady_for(weighing: Weighing, draw: float, share: float) -> float:
    """How far alpha can grow before `share`, that of the earlier candidates, reaches the draw.

    A share s grows at its covariance with the shape: at most sqrt(s (1 - s)) deviations. Over a
    step t, the variance grows by at most exp(t * mean), as weights only shrink, and their total
    by no more than that.
    """
    if share == 0.0:
        return np.inf
    step = (draw - share - weighing.error) / (
        math.sqrt(draw * (1.0 - share + weighing.error)) * weighing.deviation
    )
    return step / (1.0 + step * weighing.mean / 2)
