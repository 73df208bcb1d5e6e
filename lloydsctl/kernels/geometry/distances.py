"""Kernels for distances between points.

Features are added in order and no product is fused, so a distance has the same bits on every
machine and by every route. Seeding sorts by distance, so the last bit can matter.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import (
    LANES,
    WORD,
    Vec,
    absolute,
    convert,
    full,
    load,
    pair_products,
    positions,
    sqrt,
    store,
    where,
)

# With fewer features, computing both halves of the matrix is quicker than copying one to the other.
_MIRROR_FROM_FEATURES = 12
# A matrix is compared with its mirror image in squares of this side, which stay in the cache.
_SQUARE = 128


class DistanceRows(NamedTuple):
    """Where seeding finds the distances from a point: the matrix, or the tiles if there are any."""

    n: int
    matrix: np.ndarray  # (n, width), 0 in the padding; with tiles, room for one row
    tiles: np.ndarray  # (width / LANES, features, LANES)


@kernel
def fill_tiles(points: np.ndarray, tiles: np.ndarray) -> None:
    """Regroup the rows so that one load brings one feature of `LANES` points."""
    n, features = points.shape
    for index in range(len(tiles)):
        for feature in range(features):
            for lane in range(LANES):
                point = index * LANES + lane
                tiles[index, feature, lane] = points[np.uint64(point), feature] if point < n else 0.0


@inlined
def _term(difference: Vec, manhattan: bool) -> Vec:
    return absolute(difference) if manhattan else difference * difference


@inlined
def _finish(row: np.ndarray, start: int, n: int, summed: Vec, manhattan: bool) -> None:
    store(row, start, where(positions(start, LANES) < n, summed if manhattan else sqrt(summed), 0.0))


@inlined
def _four_rows(
    points: np.ndarray, tile: np.ndarray, start: int, top: int, manhattan: bool, out: np.ndarray
) -> None:
    """Four rows share each load of the tile. At the end of the data, the last row is repeated."""
    n = len(points)
    a, b, c, d = top, min(top + 1, n - 1), min(top + 2, n - 1), min(top + 3, n - 1)
    sum_a = sum_b = sum_c = sum_d = full(0.0, np.float64, LANES)
    for feature in range(len(tile)):
        column = load(tile[feature], 0, LANES)
        sum_a += _term(column - points[a][feature], manhattan)
        sum_b += _term(column - points[b][feature], manhattan)
        sum_c += _term(column - points[c][feature], manhattan)
        sum_d += _term(column - points[d][feature], manhattan)
    _finish(out[a], start, n, sum_a, manhattan)
    _finish(out[b], start, n, sum_b, manhattan)
    _finish(out[c], start, n, sum_c, manhattan)
    _finish(out[d], start, n, sum_d, manhattan)


@kernel
def subtract_all(points: np.ndarray, tiles: np.ndarray, manhattan: bool, matrix: np.ndarray) -> None:
    """The Euclidean or Manhattan matrix, by plain subtraction."""
    n, features = points.shape
    mirror = features >= _MIRROR_FROM_FEATURES
    for top in range(0, n, 4):
        for tile in range(top // LANES if mirror else 0, len(tiles)):
            # Two calls, so that each is compiled with no branch in its loop.
            if manhattan:
                _four_rows(points, tiles[tile], tile * LANES, top, True, matrix)
            else:
                _four_rows(points, tiles[tile], tile * LANES, top, False, matrix)
    if mirror:
        _mirror(matrix)


@compiled
def _mirror(matrix: np.ndarray) -> None:
    """Fill in what lies below the tiles on the diagonal, a cache line at a time."""
    for left in range(0, len(matrix), 8):
        for row in range((left // LANES + 1) * LANES, len(matrix)):
            for column in range(8):
                matrix[np.uint64(row), np.uint64(left + column)] = matrix[
                    np.uint64(left + column), np.uint64(row)
                ]


@kernel
def is_sound(matrix: np.ndarray) -> bool:
    """Whether a square matrix is finite and exactly symmetric, with 0 on its diagonal and nothing below 0."""
    n, faults = len(matrix), 0
    for top in range(0, n, _SQUARE):
        for left in range(top, n, _SQUARE):
            for row in range(np.uint64(top), np.uint64(min(top + _SQUARE, n))):
                for column in range(np.uint64(left), np.uint64(min(left + _SQUARE, n))):
                    value = matrix[row, column]
                    faults += (value != matrix[column, row]) | (value < 0.0) | (value == np.inf)
    for row in range(n):
        faults += matrix[row, row] != 0.0
    return faults == 0


class Pairs(NamedTuple):
    """Rows of small whole numbers, two features to an int32, without the pairs that are 0."""

    ends: np.ndarray  # (n + 1,): row i is at ends[i] : ends[i + 1]
    columns: np.ndarray
    values: np.ndarray
    lengths: np.ndarray  # (width,): squared


@inlined
def _list_pairs(dense: np.ndarray, pairs: Pairs) -> float:
    """Fill in `pairs` from the dense rows, and return the greatest squared length."""
    count, longest = np.uint64(0), 0
    for row in range(len(dense)):
        for column in range(dense.shape[1]):
            pairs.columns[count], pairs.values[count] = column, dense[row, column]
            count += np.uint64(dense[row, column] != 0)
        length = 0
        for entry in range(pairs.ends[row], count):
            low, high = pairs.values[entry] & 0xFFFF, pairs.values[entry] >> 16
            length += low * low + high * high
        pairs.ends[row + 1], pairs.lengths[row], longest = count, length, max(longest, length)
    return longest


@kernel
def from_integers(
    dense: np.ndarray, pairs: Pairs, tile: np.ndarray, factor: float, matrix: np.ndarray
) -> bool:
    """The Euclidean matrix, times `factor`, from exact inner products. False if those might overflow.

    No value is negative, so by Cauchy-Schwarz no partial sum exceeds the greatest squared length.
    """
    n, width = matrix.shape
    if _list_pairs(dense, pairs) >= 2**31:
        return False
    for first in range(0, width, WORD):
        for column in range(len(tile)):
            store(tile[column], 0, full(0, np.int32, WORD))
        for point in range(first, min(first + WORD, n)):
            for entry in range(pairs.ends[point], pairs.ends[point + 1]):
                tile[pairs.columns[entry], np.uint64(point - first)] = pairs.values[entry]
        for row in range(min(first + WORD, n)):
            inner = full(0, np.int32, WORD)
            for entry in range(pairs.ends[row], pairs.ends[row + 1]):
                inner += pair_products(load(tile[pairs.columns[entry]], 0, WORD), pairs.values[entry])
            square = load(pairs.lengths, first, WORD) + pairs.lengths[row] - 2.0 * convert(inner, np.float64)
            store(matrix[row], first, sqrt(square) * factor)
    _mirror(matrix)
    for row in range(n):
        for padding in range(n, width):
            matrix[row, padding] = 0.0
    return True


@inlined
def subtract_tile(tile: np.ndarray, tiles: np.ndarray, point: int) -> Vec:
    """The squared distances from a tile's points to one of all the points."""
    own = tiles[np.uint64(point // LANES)]
    lane = np.uint64(point % LANES)
    summed = full(0.0, np.float64, LANES)
    for feature in range(len(tile)):
        summed += _term(load(tile[feature], 0, LANES) - own[feature, lane], False)
    return summed


@compiled
def _subtract_row(rows: DistanceRows, point: int, out: np.ndarray) -> None:
    for index in range(len(rows.tiles)):
        _finish(out, index * LANES, rows.n, subtract_tile(rows.tiles[index], rows.tiles, point), False)


@inlined
def row_for(rows: DistanceRows, point: int) -> int:
    """The row of `rows.matrix` that now holds the distances from `point`."""
    if len(rows.tiles) == 0:
        return point
    _subtract_row(rows, point, rows.matrix[0])
    return 0
