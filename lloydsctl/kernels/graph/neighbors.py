"""Exact nearest neighbours, a block of rows at a time.

Inner products in float32 bound every distance from both sides. Only the nodes that those bounds
leave in doubt are measured, by subtraction in float64. Distances that agree to nine digits tie, and
the earlier node wins.
"""

import math
import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, load
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.runtime.workspace import Workspace

# In units of a typical coordinate. Beyond it a row is simply far away, and float32 would overflow.
_FARTHEST = 1e15
_SAMPLE_ROWS = 15
_DROPPED_BITS = 22
_FEATURES_WORTH_MIRRORING = 200


class Neighbors(NamedTuple):
    """Each row's nearest nodes, as arrays of shape (rows, count) with the nearest first."""

    nodes: np.ndarray
    squares: np.ndarray  # in units of a typical coordinate


@inlined
def _square_distance(row: np.ndarray, node: np.ndarray) -> float:
    whole, squares = len(row) - len(row) % LANES, simd.full(0.0, np.float64, LANES)
    for start in range(0, whole, LANES):
        difference = load(row, start, LANES) - load(node, start, LANES)
        squares += difference * difference
    summed = simd.total(squares)
    for feature in range(whole, len(row)):
        summed += (row[feature] - node[feature]) ** 2
    return summed


@inlined
def _insert(node: int, square: float, nodes: np.ndarray, squares: np.ndarray) -> None:
    bits = np.float64(square).view(np.int64) + (1 << (_DROPPED_BITS - 1))
    square, place = np.int64(bits >> _DROPPED_BITS << _DROPPED_BITS).view(np.float64), len(nodes) - 1
    if square < squares[place]:
        while place and squares[place - 1] > square:
            nodes[place], squares[place] = nodes[place - 1], squares[place - 1]
            place -= 1
        nodes[place], squares[place] = node, square


@compiled
def _enough(products: np.ndarray, above: np.ndarray, count: int, lowest: np.ndarray) -> float:
    """A score that at least `count` nodes do not exceed. Each lane of `lowest` holds another node's."""
    for first in range(0, len(lowest), WORD):
        lanes = simd.full(np.inf, np.float32, WORD)
        for start in range(first, len(products), len(lowest)):
            lanes = simd.minimum(lanes, load(above, start, WORD) - load(products, start, WORD))
        simd.store(lowest, first, lanes)
    enough = np.inf
    for score in lowest:
        if score < enough:
            reached = 0
            for first in range(0, len(lowest), WORD):
                reached += simd.bit_count(simd.to_bits(load(lowest, first, WORD) <= score))
            enough = score if reached >= count else enough
    return enough


@kernel
def _select(
    products: np.ndarray,
    bounds: np.ndarray,
    slack: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    lowest: np.ndarray,
    found: Neighbors,
) -> None:
    """A node's score is its bound less the product: half the squared distance, less a term of the row's."""
    for row in range(len(products)):
        threshold = _enough(products[row], bounds[1], found.nodes.shape[1], lowest) + slack[row]
        found.squares[row, :] = np.inf
        for start in range(0, products.shape[1], WORD):
            near = simd.to_bits(load(bounds[0], start, WORD) - load(products[row], start, WORD) <= threshold)
            while near:
                node, near = start + simd.lowest_bit(near), near & (near - 1)
                if node < len(nodes):
                    _insert(
                        node, _square_distance(rows[row], nodes[node]), found.nodes[row], found.squares[row]
                    )


class Index:
    """Finds the nearest of these nodes. Sparse nodes take sparse rows."""

    def __init__(self, nodes: Any, manhattan: bool = False) -> None:
        self.count, self._manhattan, self._is_dense = nodes.shape[0], manhattan, isinstance(nodes, np.ndarray)
        if self._is_dense:
            sample = nodes[:_SAMPLE_ROWS].astype(np.float64)
            self._origin = np.sort(sample, axis=0)[len(sample) // 2]
            sizes = np.abs(sample - self._origin).max(axis=1)
        else:
            sizes = np.abs(nodes.data[:_SAMPLE_ROWS])
        sizes = np.sort(sizes[sizes > 0])
        self._factor = (
            math.ldexp(1.0, min(1000, -math.frexp(sizes[len(sizes) // 2])[1])) if len(sizes) else 1.0
        )
        self._nodes, self._own = self._in_units(nodes), threading.local()

    def _in_units(self, rows: Any) -> Any:
        with np.errstate(over="ignore"):
            moved = np.subtract(rows, self._origin, order="C") if self._is_dense else rows.astype(np.float64)
            values = moved if self._is_dense else moved.data
            values *= self._factor
        np.clip(values, -_FARTHEST, _FARTHEST, out=values)
        return moved

    @cached_property
    def _rough(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The nodes in float32; half their squared lengths, rounded down and up; the relative error."""
        width, features = simd.padded(self.count), self._nodes.shape[1]
        rough, bounds = np.zeros((width, features), np.float32), np.full((2, width), np.inf, np.float32)
        rough[: self.count], error = self._nodes, (features + 8) * 2.0**-23
        bounds[:, : self.count] = np.outer([1 - error, 1 + error], _half_squares(self._nodes))
        return rough, bounds, error

    def nearest(self, rows: Any, count: int) -> Neighbors:
        """The `count` nearest nodes of each row, or of each node. There must be so many nodes."""
        given, rows = rows is not None, self._nodes if rows is None else rows
        found = Neighbors(np.zeros((rows.shape[0], count), np.int32), np.empty((rows.shape[0], count)))
        search = self._by_products if self._is_dense and not self._manhattan else self._by_distances

        def work(block: slice) -> None:
            search(
                self._in_units(rows[block]) if given else rows[block],
                Neighbors(found.nodes[block], found.squares[block]),
            )

        # Blocks of few rows would read all the nodes for little work.
        for_blocks("neighbours", rows.shape[0], min(max(self.count, rows.shape[1]), 2**15), work)
        return found

    def lengths(self, squares: np.ndarray) -> np.ndarray:
        """The distances that have these squares, in the nodes' own units."""
        return np.sqrt(squares) / self._factor

    def _by_products(self, rows: np.ndarray, found: Neighbors) -> None:
        rough, bounds, error = self._rough
        lowest = np.empty(simd.padded(2 * found.nodes.shape[1]), np.float32)
        slack = 2 * error * _half_squares(rows) + 1e-30
        # BLAS halves the work when both factors are one array, but must then mirror the result.
        are_all_nodes = len(rows) == self.count and rows.base is self._nodes
        is_wide = rows.shape[1] >= _FEATURES_WORTH_MIRRORING
        left = rough if are_all_nodes and is_wide else rows.astype(np.float32)
        # Fresh memory for each block would cost as much as the products do.
        work = vars(self._own).setdefault("work", Workspace())
        products = np.matmul(left, rough.T, out=work.array("products", (len(left), len(rough)), np.float32))
        _select(products[: len(rows)], bounds, slack, rows, self._nodes, lowest, found)

    def _by_distances(self, rows: Any, found: Neighbors) -> None:
        if not self._manhattan:
            squares = squares_by_products(rows, self._nodes)
        elif self._is_dense:
            squares = cdist(rows, self._nodes, "cityblock") ** 2
        else:
            from sklearn.metrics.pairwise import manhattan_distances

            squares = manhattan_distances(_with_short_indices(rows), _with_short_indices(self._nodes)) ** 2
        _select_known(np.ascontiguousarray(squares), found)


@kernel
def _select_known(squares: np.ndarray, found: Neighbors) -> None:
    for row in range(len(squares)):
        nodes, nearest = found.nodes[row], found.squares[row]
        nearest[:] = np.inf
        for node in range(squares.shape[1]):
            _insert(node, squares[row, node], nodes, nearest)


def _with_short_indices(rows: Any) -> Any:
    """The rows with 32-bit indices. scikit-learn takes no others, and SciPy may keep 64-bit ones."""
    parts = rows.data, rows.indices.astype(np.int32, copy=False), rows.indptr.astype(np.int32, copy=False)
    return type(rows)(parts, shape=rows.shape)


def _half_squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows) / 2
