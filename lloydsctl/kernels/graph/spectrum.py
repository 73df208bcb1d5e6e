"""A neighbour graph, and the points that it gives for any number of clusters."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from lloydsctl.kernels.geometry.scaling import unit_rows
from lloydsctl.kernels.graph.eigen import SPREAD, leading_vectors
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.runtime.jit import kernel


def rank_weights(count: int) -> np.ndarray:
    return 1 / np.arange(1, count + 1)


def other_nodes(index: Index, count: int) -> np.ndarray:
    """Each node's nearest nodes, without the node itself. Fewer would be the first columns of these."""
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
    """An edge to the r-th nearest node weighs 1 / r, and the two directions are added."""

    def __init__(self, nodes: Any, nearest: np.ndarray, manhattan: bool = False, vectors: int = 0) -> None:
        """`vectors` is the most that will be asked for, if that is known."""
        self._nodes, self._manhattan, self._wanted = nodes, manhattan, vectors
        self.edges = _undirected(nearest)
        self._vectors = np.empty((len(nearest), 0))

    @cached_property
    def pieces(self) -> tuple[int, np.ndarray]:
        # The edges go both ways, and this kind needs no transposed copy.
        return connected_components(self.edges, connection="strong")

    def embedding(self, k: int, extra: int) -> np.ndarray:
        """Unit rows of k + extra eigenvectors; in a graph of k or more pieces, a corner for each group."""
        if self.pieces[0] >= k:
            return np.eye(k)[self._groups(k)]
        return unit_rows(self._leading(k + extra))

    def _leading(self, count: int) -> np.ndarray:
        if self._vectors.shape[1] < min(count, self.edges.shape[0]):
            self._vectors = leading_vectors(self.edges, min(max(count, self._wanted), self.edges.shape[0]))
        return self._vectors[:, :count]

    def roughness(self, count: int) -> np.ndarray:
        """How much each leading eigenvector changes along the edges. It is near 0 for a clear split."""
        vectors, degrees = self._leading(count), self.edges.sum(axis=1)[:, None]
        values = vectors / np.sqrt(degrees + SPREAD * degrees.mean())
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
