"""The nearest center of each of a tile's points, and its lead: how much nearer it is than any other."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import LANES, Vec, full, load, store, where
from lloydsctl.kernels.ties import TIE_FACTOR

# Leads are cut, and moves lengthened, by this share, which is well beyond both rounding and a tie.
CAUTION = 1e-8
# The squares of shorter distances than this lose digits.
SHORTEST = 1e-150
# This brings the coordinates of a `Space` from 2**256 to 2**40, whose squares float32 can add up.
_TO_FLOAT32 = 2.0**-216
# Centers are measured this many at a time.
GROUP = 4


class Found(NamedTuple):
    """What is found for the points of one tile, and room to find it."""

    labels: np.ndarray  # (LANES,)
    lead: np.ndarray  # (LANES,): a lower bound
    squares: np.ndarray  # (k, LANES)
    rough_tile: np.ndarray  # (features, LANES) float32
    rough_centers: np.ndarray  # (groups, features + 1, GROUP) float32: -2 times each center, then its square


@inlined
def add_square(column: Vec, coordinate: Vec | float, summed: Vec) -> Vec:
    difference = column - coordinate
    return simd.multiply_add(difference, difference, summed)


@inlined
def _measure_exactly(tile: np.ndarray, centers: np.ndarray, found: Found) -> None:
    """Measure by subtraction in float64, as the definition does."""
    squares = found.squares
    lowest = second = full(np.inf, np.float64, LANES)
    for center in range(len(centers)):
        own = full(0.0, np.float64, LANES)
        for feature in range(len(tile)):
            own = add_square(load(tile[feature], 0, LANES), centers[center, feature], own)
        store(squares[center], 0, own)
        lowest, second = simd.minimum(lowest, own), simd.minimum(second, simd.maximum(lowest, own))
    threshold = square = lowest * TIE_FACTOR**2
    label = full(0, np.int32, LANES)
    for center in range(len(centers) - 1, -1, -1):
        own = load(squares[center], 0, LANES)
        label, square = where(own <= threshold, center, label), where(own <= threshold, own, square)
    store(found.labels, 0, label)
    store(found.lead, 0, simd.sqrt(second) * (1 - CAUTION) - simd.sqrt(square) * (1 + CAUTION) - SHORTEST)


@inlined
def round_centers(centers: np.ndarray, middle: np.ndarray, found: Found) -> None:
    """Get ready for `measure`. The last group is filled up with centers that are infinitely far."""
    for center in range(len(found.rough_centers) * GROUP):
        group, square = found.rough_centers[center // GROUP], 0.0 if center < len(centers) else np.inf
        for feature in range(len(middle)):
            value = (centers[min(center, len(centers) - 1), feature] - middle[feature]) * _TO_FLOAT32
            group[feature, center % GROUP] = -2 * value
            square += value * value
        group[len(middle), center % GROUP] = square


@inlined
def _rank(score: Vec, center: int, ranking: tuple[Vec, Vec, Vec]) -> tuple[Vec, Vec, Vec]:
    label, lowest, second = ranking
    second = simd.minimum(second, simd.maximum(lowest, score))
    return where(score < lowest, center, label), simd.minimum(lowest, score), second


@inlined
def _measure_roughly(tile: np.ndarray, middle: np.ndarray, found: Found) -> bool:
    """Measure by products in float32, about a `middle` near the points. Returns whether every label is sure.

    With e the rounding of one sum, the square of a distance d from x is off by e (|x| + |center|)**2,
    and that is at most e (8 |x|**2 + 2 d**2).
    """
    rough, length = found.rough_tile, full(0.0, np.float32, LANES)
    for feature in range(len(tile)):
        column = simd.convert((load(tile[feature], 0, LANES) - middle[feature]) * _TO_FLOAT32, np.float32)
        store(rough[feature], 0, column)
        length = simd.multiply_add(column, column, length)
    ranking = full(0, np.int32, LANES), full(np.inf, np.float32, LANES), full(np.inf, np.float32, LANES)
    for index in range(len(found.rough_centers)):
        group = found.rough_centers[index]
        a = b = c = d = length
        for feature in range(len(tile)):
            column, values = load(rough[feature], 0, LANES), group[feature]
            a, b = simd.multiply_add(column, values[0], a), simd.multiply_add(column, values[1], b)
            c, d = simd.multiply_add(column, values[2], c), simd.multiply_add(column, values[3], d)
        squares, first = group[len(tile)], index * GROUP
        ranking = _rank(b + squares[1], first + 1, _rank(a + squares[0], first, ranking))
        ranking = _rank(d + squares[3], first + 3, _rank(c + squares[2], first + 2, ranking))
    label, lowest, second = ranking
    rounding = min((2 * len(tile) + 12) * 2.0**-24, 0.25)
    error = length * (8 * rounding) + 2.0**-60
    near = simd.sqrt(simd.maximum(lowest + error, 0.0) * (1 + 4 * rounding))
    lead = simd.sqrt(simd.maximum(second - error, 0.0) * (1 - 4 * rounding)) - near
    store(found.labels, 0, label)
    store(found.lead, 0, simd.convert(lead, np.float64) * (1 / _TO_FLOAT32))
    return simd.to_bits(lead > 0.0) == 2**LANES - 1


@compiled
def measure(tile: np.ndarray, middle: np.ndarray, centers: np.ndarray, found: Found) -> None:
    """Fill in the labels and the leads. `round_centers` must have been called with these centers."""
    if not _measure_roughly(tile, middle, found):
        _measure_exactly(tile, centers, found)
