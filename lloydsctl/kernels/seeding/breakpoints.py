"""The values of alpha at which one draw moves from a candidate to the one before it.

It moves when the weight of the earlier candidates exceeds the draw times the total. That excess is
a sum of n exponentials in alpha. One pass over the points turns it into a Taylor polynomial with a
known range of accuracy, and every breakpoint in that range then costs only a few scalar operations.
"""

import math

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import LANES, load, where
from lloydsctl.kernels.seeding.candidates import Candidates, comes_before, previous_candidate, weigh
from lloydsctl.kernels.seeding.families import MIXTURE

_TERMS = 10
_ACCUMULATORS = _TERMS * LANES
_INVERSE_FACTORIALS = tuple(1 / math.factorial(order) for order in range(_TERMS + 1))
# The polynomial's error, relative to either side of the equation.
_ACCURACY = 1e-13


@compiled
def _expand(
    pool: Candidates, nearest: np.ndarray, weight: np.ndarray, draw: float, taken: int, excess: np.ndarray
) -> float:
    """Fill in the coefficients of `excess`, and return how far beyond the present alpha they hold."""
    moments = simd.local_floats(_ACCUMULATORS)
    earlier = everything = remainder = simd.full(0.0, np.float64, LANES)
    for start in range(0, len(nearest), LANES):
        own, shape = load(weight, start, LANES), load(pool.shape, start, LANES)
        before = where(comes_before(nearest, start, taken), own, 0.0)
        earlier, everything = earlier + before, everything + own
        term = simd.multiply_add(own, -draw, before)
        for order in range(1, _TERMS):
            term *= shape
            simd.store(moments, order * LANES, load(moments, order * LANES, LANES) + term)
        remainder += simd.absolute(term * shape)
    # Apart, these two sums are exact when all weights are equal, as the draw itself found them.
    excess[0] = simd.total(earlier) - draw * simd.total(everything)
    for order in range(1, _TERMS):
        excess[order] = simd.total(load(moments, order * LANES, LANES)) * _INVERSE_FACTORIALS[order]
    # Lagrange's remainder, as weights only shrink. A candidate that is passed changes its factor
    # from 1 - draw to draw, hence the second term.
    error = simd.total(remainder) * _INVERSE_FACTORIALS[_TERMS] * (1.0 + draw / (1.0 - draw))
    allowed = _ACCURACY * max(draw * (1.0 - draw), 1e-4) * simd.total(everything)
    return math.pow(allowed / error, 1.0 / _TERMS) if error > 0.0 else np.inf


@compiled
def _expand_line(
    pool: Candidates, nearest: np.ndarray, weight: np.ndarray, draw: float, taken: int, excess: np.ndarray
) -> float:
    """As `_expand`, for the mixture: its weights are linear in alpha."""
    earlier = everything = slope = simd.full(0.0, np.float64, LANES)
    for start in range(0, len(nearest), LANES):
        before, own = comes_before(nearest, start, taken), load(weight, start, LANES)
        earlier, everything = earlier + where(before, own, 0.0), everything + own
        # The total weight is constant, so only the earlier candidates give the slope.
        slope += where(before, load(pool.shape, start, LANES) - 1.0, 0.0)
    excess[:] = 0.0
    excess[0], excess[1] = simd.total(earlier) - draw * simd.total(everything), simd.total(slope)
    return np.inf


@inlined
def _leave_out(family: int, weight: float, shape: float, excess: np.ndarray) -> None:
    if family == MIXTURE:
        excess[0] -= weight
        excess[1] -= shape - 1.0
        return
    for order in range(_TERMS):
        excess[order] -= weight * _INVERSE_FACTORIALS[order]
        weight *= shape


@inlined
def _evaluate(excess: np.ndarray, step: float) -> tuple[float, float]:
    value, slope = excess[_TERMS - 1], 0.0
    for order in range(_TERMS - 2, -1, -1):
        value, slope = value * step + excess[order], slope * step + value
    return value, slope


@compiled
def _root(excess: np.ndarray, low: float, high: float, tolerance: float) -> float:
    """Newton's method, which halves the bracket whenever a step would leave it."""
    step = low
    for _ in range(200):
        value, slope = _evaluate(excess, step)
        if value > 0.0:
            high = step
        else:
            low = step
        following = step - value / slope
        if not low <= following <= high:
            following = (low + high) / 2
        if abs(following - step) <= tolerance:
            return following
        step = following
    return step


@compiled
def follow_draw(
    pool: Candidates,
    nearest: np.ndarray,
    draw: float,
    span: tuple[float, float, float],
    later_weight: np.ndarray,
    starts: np.ndarray,
    takes: np.ndarray,
) -> None:
    """List each alpha at which the draw takes a new candidate, and that candidate. Infinity ends the list.

    `span` is (first alpha, last alpha, tolerance). `takes[0]` and `pool.weight` are those at the first.
    """
    alpha, stop, tolerance = span
    excess = simd.local_floats(_TERMS)
    weight, taken, count = pool.weight, np.int64(takes[0]), 1
    while True:
        if pool.family == MIXTURE:
            reach = _expand_line(pool, nearest, weight, draw, taken, excess)
        else:
            reach = _expand(pool, nearest, weight, draw, taken, excess)
        step, last_step = 0.0, min(reach, stop - alpha)
        while _evaluate(excess, last_step)[0] > 0.0:
            taken = previous_candidate(nearest, taken)
            if taken < 0:
                break
            step = _root(excess, step, last_step, tolerance)
            starts[count], takes[count] = max(alpha + step, starts[count - 1]), taken
            count += 1
            _leave_out(pool.family, weight[taken], pool.shape[taken], excess)
        if taken < 0 or alpha + reach >= stop:
            starts[count] = np.inf
            return
        alpha, weight = alpha + reach, later_weight
        weigh(pool, nearest, alpha, weight)
