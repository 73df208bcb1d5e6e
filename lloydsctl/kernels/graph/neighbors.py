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
from lloydsctl.kernels.runtime.containers import list_few_members, real_points
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, load
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.runtime.workspace import Workspace

# In units of a typical coordinate. Beyond it a row is simply far away, and float32 would overflow.
_FARTHEST = 1e15
_SAMPLE_ROWS = 15
# A square drops its last bits to make room for the node's number. A graph has far fewer nodes than that.
_NODE_BITS, _NO_KEY = 22, 2**63 - 1
_FEATURES_WORTH_MIRRORING = 200

# Each thread keeps its room for a block of products. Fresh memory would cost as much as they do.
_own = threading.local()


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
def _key(node: int, square: float) -> int:
    """A number that sorts as the rounded square does, and then as the node. The node is in its low bits."""
    bits = np.float64(square).view(np.int64) + (1 << (_NODE_BITS - 1))
    return int(bits >> _NODE_BITS << _NODE_BITS | node)


@compiled
def _sort_keys(keys: np.ndarray, listed: int, count: int) -> None:
    """Put the least `count` of the listed keys first. Counting the lesser ones takes no branch."""
    given, ranked = keys[0], keys[1]
    simd.store(given, listed, simd.full(_NO_KEY, np.int64, LANES))
    for key in given[:listed]:
        rank = 0
        for start in range(0, listed, LANES):
            rank += simd.bit_count(simd.to_bits(load(given, start, LANES) < key))
        ranked[np.uint64(rank)] = key
    for start in range(0, count, LANES):
        simd.store(given, start, load(ranked, start, LANES))


@inlined
def _offer(key: int, keys: np.ndarray, listed: int, worst: int, count: int) -> tuple[int, int]:
    """List the key if it is below the worst. Returns how many are listed, and the new worst."""
    keys[0, np.uint64(listed)] = key
    listed += key < worst
    if listed + LANES < keys.shape[1]:
        return listed, worst
    _sort_keys(keys, listed, count)
    return count, keys[0, count - 1]


@inlined
def _report(keys: np.ndarray, listed: int, nodes: np.ndarray, squares: np.ndarray) -> None:
    _sort_keys(keys, listed, len(nodes))
    for rank in range(len(nodes)):
        nodes[rank] = keys[0, rank] & (2**_NODE_BITS - 1)
        squares[rank] = np.int64(keys[0, rank] - nodes[rank]).view(np.float64)


def _room_for_keys(count: int) -> np.ndarray:
    return np.zeros((2, 2 * count + 2 * LANES), np.int64)


@compiled
def _enough(products: np.ndarray, above: np.ndarray, count: int, lowest: np.ndarray) -> float:
    """A score that at least `count` nodes do not exceed. Each lane of `lowest` holds another node's."""
    for first in range(0, len(lowest), WORD):
        lanes = simd.full(np.inf, np.float32, WORD)
        for start in range(first, len(products), len(lowest)):
            lanes = simd.minimum(lanes, load(above, start, WORD) - load(products, start, WORD))
        simd.store(lowest, first, lanes)
    enough = simd.full(np.inf, np.float32, WORD)
    for first in range(0, len(lowest), WORD):
        lanes, reached = load(lowest, first, WORD), simd.full(0, np.int32, WORD)
        for score in lowest:
            reached = simd.where(lanes >= score, reached + 1, reached)
        enough = simd.minimum(enough, simd.where(reached >= count, lanes, np.inf))
    return simd.least(enough)


@kernel
def _select(
    products: np.ndarray,
    bounds: np.ndarray,
    slack: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    found: Neighbors,
) -> None:
    """Write each row's nearest nodes to `found`: shortlist them by rounded scores, and rank by distance.

    A node's score is its bound less the product: half the squared distance, less a term of the row's.
    """
    (lowest, near, keys), count = room, found.nodes.shape[1]
    for row in range(len(products)):
        threshold, doubtful = _enough(products[row], bounds[1], count, lowest) + slack[row], np.int64(0)
        for word in range(products.shape[1] // WORD):
            scores = load(bounds[0], word * WORD, WORD) - load(products[row], word * WORD, WORD)
            bits = simd.to_bits(scores <= threshold) & real_points(len(nodes), word)
            doubtful = list_few_members(bits, word, near, doubtful)
        listed, worst = np.int64(0), np.int64(_NO_KEY)
        for node in near[:doubtful]:
            key = _key(np.int64(node), _square_distance(rows[row], nodes[node]))
            listed, worst = _offer(key, keys, listed, worst, count)
        _report(keys, listed, found.nodes[row], found.squares[row])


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
        self._nodes = self._in_units(nodes)

    def _in_units(self, rows: Any) -> Any:
        with np.errstate(over="ignore"):
            moved = np.subtract(rows, self._origin, order="C") if self._is_dense else rows.astype(np.float64)
            values = moved if self._is_dense else moved.data
            values *= self._factor
        np.clip(values, -_FARTHEST, _FARTHEST, out=values)
        return moved

    @cached_property
    def _in_float32(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The nodes in float32; half their squared lengths, rounded down and up; the relative error."""
        width, features = simd.padded(self.count), self._nodes.shape[1]
        nodes32, bounds = np.zeros((width, features), np.float32), np.full((2, width), np.inf, np.float32)
        nodes32[: self.count], error = self._nodes, (features + 8) * 2.0**-23
        bounds[:, : self.count] = np.outer([1 - error, 1 + error], _half_squares(self._nodes))
        return nodes32, bounds, error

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
        nodes32, bounds, error = self._in_float32
        count = found.nodes.shape[1]
        lowest, near = np.empty(simd.padded(2 * count), np.float32), np.empty(len(nodes32) + WORD, np.uint32)
        slack = 2 * error * _half_squares(rows) + 1e-30
        # BLAS halves the work when both factors are one array, but must then mirror the result.
        are_all_nodes = len(rows) == self.count and rows.base is self._nodes
        is_wide = rows.shape[1] >= _FEATURES_WORTH_MIRRORING
        left = nodes32 if are_all_nodes and is_wide else rows.astype(np.float32)
        work = vars(_own).setdefault("work", Workspace())
        products = np.matmul(
            left, nodes32.T, out=work.array("products", (len(left), len(nodes32)), np.float32)
        )
        _select(
            products[: len(rows)],
            bounds,
            slack,
            rows,
            self._nodes,
            (lowest, near, _room_for_keys(count)),
            found,
        )

    def _by_distances(self, rows: Any, found: Neighbors) -> None:
        if not self._manhattan:
            squares = squares_by_products(rows, self._nodes)
        elif self._is_dense:
            squares = cdist(rows, self._nodes, "cityblock") ** 2
        else:
            from sklearn.metrics.pairwise import manhattan_distances

            squares = manhattan_distances(_with_short_indices(rows), _with_short_indices(self._nodes)) ** 2
        _select_known(np.ascontiguousarray(squares), _room_for_keys(found.nodes.shape[1]), found)


@kernel
def _select_known(squares: np.ndarray, keys: np.ndarray, found: Neighbors) -> None:
    for row in range(len(squares)):
        listed, worst = np.int64(0), np.int64(_NO_KEY)
        for node in range(squares.shape[1]):
            listed, worst = _offer(_key(node, squares[row, node]), keys, listed, worst, found.nodes.shape[1])
        _report(keys, listed, found.nodes[row], found.squares[row])


def _with_short_indices(rows: Any) -> Any:
    """The rows with 32-bit indices. scikit-learn takes no others, and SciPy may keep 64-bit ones."""
    parts = rows.data, rows.indices.astype(np.int32, copy=False), rows.indptr.astype(np.int32, copy=False)
    return type(rows)(parts, shape=rows.shape)


def _half_squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows) / 2
