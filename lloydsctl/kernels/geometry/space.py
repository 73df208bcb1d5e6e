"""One instance's points and distances, in the forms that the kernels read."""

import math

import numpy as np

from lloydsctl.kernels.geometry import distances
from lloydsctl.kernels.geometry.scaling import magnitude, safe_exponent, unit_rows
from lloydsctl.kernels.runtime.jit import kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, padded
from lloydsctl.kernels.runtime.threads import CACHED_VALUES, row_blocks, side_by_side
from lloydsctl.kernels.runtime.workspace import Workspace, lazy

_NO_TILES = np.empty((0, 0, 0))
_PRODUCTS_FROM_FEATURES = 24

_ROWS_FOR_ORIGIN = 9


class Space:
    """One instance's points, with their copies and distances, each computed when it is first read.

    Lengths here are the user's times 2**`exponent`, and positions are relative to `origin`. `points` is (n,
    features), or the (n, n) distances when the metric is `precomputed`. With `keep_matrix` false, which
    needs the Euclidean metric, nothing of size n x n is built. Any number of spaces may share a workspace:
    each leases the arrays that it keeps.
    """

    def __init__(self, points: np.ndarray, metric: str, work: Workspace, keep_matrix: bool = True) -> None:
        self.given, self.metric, self.work, self.keep_matrix = points, metric, work, keep_matrix
        self.n = len(points)
        self.width = padded(self.n)
        self.exponent = safe_exponent(1.0 if metric == "cosine" else _magnitude_in_blocks(points))

    @lazy
    def origin(self) -> np.ndarray:
        return exact_origin(self.given)

    @lazy
    def points(self) -> np.ndarray:
        points = self.work.lease("points", self.given.shape)
        # Two steps, since a subtraction that also converts is several times slower.
        points[:] = self.given
        if self.origin.any():
            points -= self.origin
        return _times_two_to(self.exponent, points)

    @lazy
    def tiles(self) -> np.ndarray:
        """The points in tiles. With no matrix, `points` is seldom needed, so they are made without it."""
        if self.keep_matrix:
            return self._tile(self.points)
        tiles = self.work.lease("tiles", (self.width // LANES, self.given.shape[1], LANES))

        def fill(block: slice) -> None:
            rows = np.subtract(
                self.given[block.start * LANES : block.stop * LANES], origin, order="C", dtype=np.float64
            )
            distances.fill_tiles(_times_two_to(self.exponent, rows), tiles[block])

        origin = self.origin
        side_by_side(fill, row_blocks(len(tiles), tiles[0].size, CACHED_VALUES))
        return tiles

    @lazy
    def matrix(self) -> np.ndarray:
        matrix = self.work.lease("matrix", (self.n, self.width))
        if self.metric in ("precomputed", "cosine"):
            given = self._cosine(matrix) if self.metric == "cosine" else self.given

            def fill(rows: slice) -> None:
                matrix[rows, : self.n], matrix[rows, self.n :] = given[rows], 0.0
                _times_two_to(self.exponent, matrix[rows])

            side_by_side(fill, row_blocks(self.n, self.width, CACHED_VALUES))
        elif self.metric == "manhattan" or not self._from_integers(matrix):
            distances.subtract_all(self.points, self.tiles, self.metric == "manhattan", matrix)
        return matrix

    @property
    def rows(self) -> distances.DistanceRows:
        if self.keep_matrix:
            return distances.DistanceRows(self.n, self.matrix, _NO_TILES)
        return distances.DistanceRows(self.n, self.work.array("row", (1, self.width)), self.tiles)

    def _tile(self, points: np.ndarray) -> np.ndarray:
        tiles = self.work.lease("tiles", (self.width // LANES, points.shape[1], LANES))
        distances.fill_tiles(points, tiles)
        return tiles

    def _from_integers(self, matrix: np.ndarray) -> bool:
        """Fill in the matrix from exact inner products, if the points are whole numbers within 15 bits."""
        given, work, (n, features) = self.given, self.work, self.given.shape
        if features < _PRODUCTS_FROM_FEATURES or not _whole_numbers(given):
            return False
        half = (features + 1) // 2
        counts = work.array("counts", (n, 2 * half), np.int16)
        counts[:, features:] = 0
        if given.dtype == np.uint8:
            counts[:, :features] = given
        else:
            low, high = given.min(axis=0).astype(np.float64), given.max(axis=0)
            if max(magnitude(low), magnitude(high)) >= 2**53 or (high - low).max() >= 2**15:
                return False
            np.subtract(given, low, out=counts[:, :features], casting="unsafe")
        pairs = distances.Pairs(
            np.zeros(n + 1, np.uint64),
            work.array("pair_columns", n * half + 1, np.uint32),
            work.array("pair_values", n * half + 1, np.int32),
            np.zeros(self.width),
        )
        tile, factor = work.array("pair_tile", (half, WORD), np.int32), math.ldexp(1.0, self.exponent)
        return bool(distances.from_integers(counts.view(np.int32), pairs, tile, factor, matrix))

    def _cosine(self, spare: np.ndarray) -> np.ndarray:
        """One less the cosine of each pair. A zero row is at 1 from every row but another zero row."""
        counts = _small_integers(self.given)
        if counts is None:
            directions = unit_rows(self.given)
            distances.subtract_all(directions, self._tile(directions), False, spare)
            result = spare[:, : self.n] ** 2 / 2
        else:
            result = _cosine_of_integers(counts)
        zero = np.count_nonzero(self.given, axis=1) == 0
        result[zero], result[:, zero] = ~zero, ~zero[:, None]
        return result


def _magnitude_in_blocks(points: np.ndarray) -> float:
    """The largest absolute value. Large data go by blocks, so that the second reading is from the cache."""
    if points.size <= CACHED_VALUES:
        return magnitude(points)
    blocks = row_blocks(len(points), points.shape[1], 8 * CACHED_VALUES)
    return max(side_by_side(lambda rows: magnitude(points[rows]), blocks))


def _times_two_to(exponent: int, values: np.ndarray) -> np.ndarray:
    """Multiply in place by 2**exponent. That is far quicker than `ldexp`, but a factor must fit a float."""
    if exponent > 1000:
        values *= 2.0**1000
        exponent -= 1000
    values *= math.ldexp(1.0, exponent)
    return values


def _whole_numbers(values: np.ndarray) -> bool:
    return values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and all((part == np.floor(part)).all() for part in (values[0], values))
    )


def _small_integers(points: np.ndarray) -> np.ndarray | None:
    """The points up to a common factor, if then any two squared lengths multiply exactly."""
    enlarged = np.ldexp(points.astype(np.float64), 40 - math.frexp(magnitude(points))[1])
    if not _whole_numbers(enlarged):
        return None
    counts = enlarged / max(1, np.gcd.reduce(enlarged.astype(np.int64), axis=None))
    return counts if np.einsum("ij,ij->i", counts, counts).max() < 2**26 else None


def _cosine_of_integers(counts: np.ndarray) -> np.ndarray:
    """Cosine distances from ratios of exact integers, so that equal angles give equal distances."""
    result = counts @ counts.T
    lengths = np.maximum(result.diagonal(), 1.0)
    for row, length in zip(result, lengths, strict=True):
        both, squared = length * lengths, row * row
        one_plus = 1 + np.sqrt(squared / both)
        row[:] = np.where(row > 0, (both - squared) / both / one_plus, one_plus)
    return result


def exact_origin(points: np.ndarray) -> np.ndarray:
    """A point amid the data that can be subtracted from every row with no rounding; 0 where there is none.

    Means are more accurate near the origin. A column for which the subtraction would round spans
    its own magnitude, so it has little to gain.
    """
    sample = np.sort(points[:: -(-len(points) // _ROWS_FOR_ORIGIN)], axis=0)
    origin = sample[len(sample) // 2].astype(np.float64)
    if points.dtype.kind in "biu":
        return origin
    for rows in row_blocks(len(points), len(origin), CACHED_VALUES):
        if not _drop_inexact(np.array(points[rows], np.float64, order="C"), origin):
            break
    return origin


@kernel
def _drop_inexact(block: np.ndarray, origin: np.ndarray) -> bool:
    """Put 0 in place of each entry of `origin` whose subtraction would round. Returns whether any is left."""
    is_any_left = False
    for feature in range(len(origin)):
        for row in range(len(block) if origin[feature] else 0):
            value = block[row, feature]
            moved = value - origin[feature]
            if moved + origin[feature] != value or value - moved != origin[feature]:
                origin[feature] = 0.0
                break
        is_any_left |= origin[feature] != 0.0
    return is_any_left
