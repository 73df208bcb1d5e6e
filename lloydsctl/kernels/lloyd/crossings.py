"""The next beta at which another row's sum of distances**beta takes the lead.

Two such sums can cross many times, so a root is never just bracketed. Their difference is bounded
from below by a Taylor polynomial, and beta advances only as far as that stays positive. The steps
shrink toward a crossing, and stay long where two sums merely run side by side, as those of equal rows do.
"""

import math

import numpy as np

from lloydsctl.kernels.lloyd.power_sums import LARGEST_EXPONENT, exact_logs, radius, settle
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, load
from lloydsctl.kernels.runtime.vector_math import exp
from lloydsctl.kernels.ties import TIE_FACTOR

# Even. For x <= 0, exp's series to this order is above it; to the order before, it is below for any x.
_ORDER = 8
_TERMS = _ORDER + 1
_ACCUMULATORS = _TERMS * LANES
# A lead is lost only by more than rounding could explain, so that it is not won back at once.
_ROUNDING = 1e-13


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
def next_change(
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
    return next_change(rows, points, candidates, span, True, room)


def lowest_power_means(
    rows: np.ndarray, start: float, stop: float, tolerance: float
) -> list[tuple[float, int]]:
    """Where a row's power mean becomes the lowest, and which row that is. The first of equals wins."""
    candidates, points = (np.arange(count, dtype=np.uint32) for count in rows.shape)
    room, changes = np.empty((2, max(rows.shape) + LANES)), []
    while start < stop:
        winner, following = _next_lowest(rows, points, candidates, (start, stop, tolerance), room)
        changes.append((start, winner))
        start = following
    return changes
