"""A neighbour graph, its leading eigenvectors, and the spectral embedding for any number of clusters.

The eigenvectors are those of the normalised graph, found by subspace iteration with Chebyshev filters.
ARPACK works on one vector at a time, and so misses repeated eigenvalues, which a graph in pieces has.
LOBPCG has too much overhead for small tasks. Here one edge is one vector operation.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from lloydsctl.kernels.geometry.scaling import unit_rows
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import kernel
from lloydsctl.kernels.runtime.simd import LANES, load, store

# This share of the edges' total weight is spread over all pairs, so that small loose groups do not
# claim an eigenvector each.
_SPREAD = 0.01

_RESIDUAL = 1e-8
# Vectors beyond those wanted: they set the gap on which convergence depends.
_SPARE = 5
# A filter may raise one direction this far above another before the block is made orthogonal again.
_GROWTH = 1e5
_HIGHEST_DEGREE, _MOST_STEPS = 200, 4000


class _Operator(NamedTuple):
    """A sparse matrix, plus the outer product of `even` with itself."""

    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    even: np.ndarray


@kernel
def _recur(
    operator: _Operator, present: np.ndarray, other: np.ndarray, factor: float, shift: float, steps: int
) -> None:
    """other = factor * (operator - shift) @ present - other; then the two change places, and so on."""
    for _ in range(steps):
        for start in range(0, present.shape[1], LANES):
            shared = simd.full(0.0, np.float64, LANES)
            for node in range(len(present)):
                shared += load(present[node], start, LANES) * operator.even[node]
            for node in range(len(present)):
                summed = shared * operator.even[node] - load(present[node], start, LANES) * shift
                for edge in range(np.uint64(operator.starts[node]), np.uint64(operator.starts[node + 1])):
                    neighbor = load(present[np.uint32(operator.columns[edge])], start, LANES)
                    summed = simd.multiply_add(neighbor, operator.weights[edge], summed)
                store(other[node], start, summed * factor - load(other[node], start, LANES))
        present, other = other, present


def _normalised(edges: Any) -> _Operator:
    n = edges.shape[0]
    degrees = np.add.reduceat(edges.data, edges.indptr[:-1])
    each_pair = _SPREAD * degrees.sum() / n**2
    scale = 1 / np.sqrt(degrees + n * each_pair)
    weights = edges.data * scale[edges.indices] * np.repeat(scale, np.diff(edges.indptr))
    columns, starts = edges.indices.astype(np.int32, copy=False), edges.indptr.astype(np.int64)
    return _Operator(starts, columns, weights, math.sqrt(each_pair) * scale)


def _times(operator: _Operator, block: np.ndarray) -> np.ndarray:
    product = np.zeros_like(block)
    _recur(operator, block, product, 1.0, 0.0, 1)
    return product


def _leading_vectors(edges: Any, count: int) -> np.ndarray:
    """The leading eigenvectors, as columns. `edges` is symmetric CSR, and every node has an edge."""
    n, operator = edges.shape[0], _normalised(edges)
    width = -(-(count + _SPARE) // LANES) * LANES
    if n < 5 * width:
        dense = _times(operator, np.eye(n, -(-n // LANES) * LANES))[:, :n]
        return np.linalg.eigh(dense)[1][:, ::-1][:, :count]
    block, steps = np.random.default_rng(0).random((n, width)) - 0.5, 0
    while True:
        values, block, product = _ritz_pairs(operator, block)
        residuals = (product - block * values)[:, :count]
        if steps >= _MOST_STEPS or np.einsum("ij,ij->j", residuals, residuals).max() <= _RESIDUAL**2:
            return block[:, :count]
        # The filter damps the eigenvalues from -1 to the block's lowest.
        radius = (1 + min(values[-1], 1 - 1e-9)) / 2
        middle = radius - 1
        degree = int(min(max(math.acosh(_GROWTH) / math.acosh((1 - middle) / radius), 2), _HIGHEST_DEGREE))
        latest = (product - middle * block) / radius
        _recur(operator, latest, block, 2 / radius, middle, degree - 1)
        block, steps = latest if degree % 2 else block, steps + degree


def _ritz_pairs(operator: _Operator, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best eigenvalues within the block's span, falling; their vectors; and the operator times those.

    The block need not be orthogonal, since its Gram matrix is part of the small problem.
    """
    product = _times(operator, block)
    values, turn, failed = lapack.dsygvd(block.T @ product, block.T @ block)
    # A failure, or a value that no eigenvalue can have, shows that the columns are too nearly parallel.
    if failed or not np.abs(values).max() <= 1 + _RESIDUAL:
        block = np.ascontiguousarray(np.linalg.qr(block)[0])
        product = _times(operator, block)
        values, turn = np.linalg.eigh(block.T @ product)
    turn = np.ascontiguousarray(turn[:, ::-1])
    return values[::-1], block @ turn, product @ turn


def rank_weights(count: int) -> np.ndarray:
    """The weights of the edges to a node's `count` nearest nodes: 1, 1/2, 1/3 and so on."""
    return 1 / np.arange(1, count + 1)


def other_nodes(index: Index, count: int) -> np.ndarray:
    """Each node's `count` nearest other nodes, as (nodes, count) with the nearest first."""
    count = min(count, index.count - 1)
    found, own = index.nearest(None, count + 1).nodes, np.arange(index.count)
    if (found[:, 0] == own).all():
        return found[:, 1:]
    keep = found != own[:, None]
    # Among nodes too close to tell apart, one may not have found itself.
    keep[keep.all(axis=1), -1] = False
    return found[keep].reshape(index.count, count)


@kernel
def _list_both_ways(
    nearest: np.ndarray, starts: np.ndarray, ends: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> int:
    """Fill in the first rows of `columns` and `weights` as CSR has them, and return the number of entries.

    `starts` comes in with room for each edge under both its nodes. The second rows hold them unsorted.
    """
    for node in range(len(nearest)):
        ends[0, node] = ends[1, node] = starts[node]
    for node in range(len(nearest)):
        for rank in range(nearest.shape[1]):
            for own, other in (node, np.int64(nearest[node, rank])), (np.int64(nearest[node, rank]), node):
                columns[1, ends[1, own]], weights[1, ends[1, own]] = other, 1 / (rank + 1)
                ends[1, own] += 1
    # The matrix is symmetric, so transposing it sorts each row, and brings mutual neighbours together.
    for node in range(len(nearest)):
        for entry in range(starts[node], starts[node + 1]):
            other = columns[1, entry]
            is_mutual = (ends[0, other] > starts[other]) & (columns[0, ends[0, other] - 1] == node)
            place = ends[0, other] - is_mutual
            columns[0, place], ends[0, other] = node, place + 1
            weights[0, place] += weights[1, entry]
    count = 0
    for node in range(len(nearest)):
        first, starts[node] = starts[node], count
        for entry in range(first, ends[0, node]):
            columns[0, count], weights[0, count] = columns[0, entry], weights[0, entry]
            count += 1
    starts[-1] = count
    return count


def _undirected(nearest: np.ndarray) -> sparse.csr_array:
    """The matrix of `rank_weights` plus its transpose. SciPy's own sum is slow on a small graph."""
    nearest, n = np.ascontiguousarray(nearest), len(nearest)
    starts, shape = np.zeros(n + 1, np.int32), (2, 2 * nearest.size)
    starts[1:] = (nearest.shape[1] + np.bincount(nearest.ravel(), minlength=n)).cumsum()
    columns, weights = np.zeros(shape, np.int32), np.zeros(shape)
    count = _list_both_ways(nearest, starts, np.empty((2, n), np.int32), columns, weights)
    return sparse.csr_array((weights[0, :count].copy(), columns[0, :count].copy(), starts), shape=(n, n))


class Graph:
    """An undirected neighbour graph. `nearest` lists each node's neighbours, as `other_nodes` gives them.

    An edge to the r-th nearest node weighs 1 / r, and the two directions are added.
    """

    def __init__(self, nodes: Any, nearest: np.ndarray, manhattan: bool = False, vectors: int = 0) -> None:
        """`vectors` is the most that will be asked for, if that is known."""
        self._nodes, self._manhattan, self._wanted = nodes, manhattan, vectors
        self.edges = _undirected(nearest)
        self._vectors = np.empty((len(nearest), 0))

    @cached_property
    def pieces(self) -> tuple[int, np.ndarray]:
        """The number of connected components, and each node's component."""
        # The edges go both ways, and this kind needs no transposed copy.
        return connected_components(self.edges, connection="strong")

    def embedding(self, k: int, extra: int) -> np.ndarray:
        """A point for each node: its entries in the k + extra leading eigenvectors, scaled to length 1.

        If the graph has k or more pieces, they are joined into k groups, and a node gets its group's
        one-hot row.
        """
        if self.pieces[0] >= k:
            return np.eye(k)[self._groups(k)]
        return unit_rows(self._leading(k + extra))

    def _leading(self, count: int) -> np.ndarray:
        if self._vectors.shape[1] < min(count, self.edges.shape[0]):
            self._vectors = _leading_vectors(self.edges, min(max(count, self._wanted), self.edges.shape[0]))
        return self._vectors[:, :count]

    def roughness(self, count: int) -> np.ndarray:
        """How much each leading eigenvector changes along the edges. It is near 0 for a clear split."""
        vectors, degrees = self._leading(count), self.edges.sum(axis=1)[:, None]
        values = vectors / np.sqrt(degrees + _SPREAD * degrees.mean())
        own = degrees * values
        return np.maximum((values * (own - self.edges @ values)).sum(axis=0) / (values * own).sum(axis=0), 0)

    def _groups(self, k: int) -> np.ndarray:
        """Join the nearest pieces into groups, since eigenvectors cannot tell which belong together."""
        count, piece = self.pieces
        if k == 1 or count == k:
            return piece % k
        groups = DisjointSet(range(count))
        for first, second in self._shortest_gaps[: count - k]:
            groups.merge(first, second)
        return np.unique([groups[each] for each in range(count)], return_inverse=True)[1][piece]

    @cached_property
    def _shortest_gaps(self) -> list[tuple[int, int]]:
        """The pairs of pieces in a minimum spanning tree, the nearest first."""
        count, piece = self.pieces
        order = np.argsort(piece, kind="stable")
        starts = np.searchsorted(piece[order], np.arange(count + 1))
        nodes, gaps = self._nodes[order], np.zeros((count, count))
        for own in range(count - 1):
            later = starts[own + 1 : -1]
            index = Index(nodes[starts[own] : later[0]], self._manhattan)
            squares = index.nearest(nodes[later[0] :], 1).squares[:, 0]
            gaps[own, own + 1 :] = index.lengths(np.minimum.reduceat(squares, later - later[0]))
        # Ranks, since the tree would read a tiny gap as none.
        upper = np.triu_indices(count, 1)
        gaps[upper] = 1 + np.argsort(np.argsort(gaps[upper], kind="stable"))
        tree = minimum_spanning_tree(gaps).tocoo()
        return [(int(tree.row[edge]), int(tree.col[edge])) for edge in np.argsort(tree.data)]

    def cuts(self, labels: np.ndarray) -> np.ndarray:
        """For each cluster, the share of its edges' weight that leaves it."""
        own = np.repeat(labels, np.diff(self.edges.indptr))
        volume = np.bincount(own, self.edges.data)
        leaving = np.bincount(own, self.edges.data * (own != labels[self.edges.indices]))
        return leaving[volume > 0] / volume[volume > 0]
