"""The graph stage: each row becomes its entries in the leading eigenvectors of the neighbour graph."""

from copy import copy

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lloydsctl.families.center_rules import COSINE, MANHATTAN
from lloydsctl.features import Arrays, Matrix, dense, from_arrays, is_sparse, to_arrays
from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import unit_factor, unit_rows
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.graph.spectrum import Graph, other_nodes, rank_weights
from lloydsctl.kernels.runtime.workspace import lazy

# The neighbours of each row, wherever lloydsctl itself chooses a graph.
USUAL_NEIGHBORS = 10
# Beyond this many distinct rows, a sample makes the graph, and the rest are placed as new rows are.
MOST_NODES, MOST_NODE_VALUES = 20_000, 2**25
# A row this near to a node, squared and in units of a typical coordinate, is that node.
_SAME = 1e-20
# A repost differs from its text by a word or two, and that is not much nearer than another text is.
_CLOSE_WORDS, _CLOSE_NUMBERS = 0.6, 0.01
_MOST_NEAR_COPIES, _PROBED_NODES, _SHARE_WITH_NEAR_COPIES = 40, 40, 0.15
_LEAST_GROUPS, _GROUPS_PER_CLUSTER = 40, 5
# A group is far if less than this share of its edges leaves it, and it is this many times as far from the
# rest of its cluster as two touching clusters are from each other.
_FAR_CUT, FAR_RATIO = 0.003, 2.0


def _placement(nodes: Matrix, values: Matrix, neighbors: int, metric: str) -> sparse.csr_array:
    """The weight of each node in each row's position."""
    count, rows = min(neighbors, nodes.shape[0]), values.shape[0]
    found = Index(nodes, metric == MANHATTAN).nearest(values, count)
    weights = found.squares
    is_node = weights[:, 0] <= _SAME
    weights[:] = rank_weights(count)
    weights[is_node, 1:] = 0
    parts = weights.ravel(), found.nodes.ravel(), np.arange(rows + 1, dtype=np.int64) * count
    return sparse.csr_array(parts, shape=(rows, nodes.shape[0]))


def _near_copies(nodes: Matrix, index: Index, closeness: float) -> np.ndarray | None:
    """For each node, the first of its near-copies; or None if few nodes have any.

    A node's near-copies are three or more nodes that are all nearer than `closeness` times the next one.
    """
    n = nodes.shape[0]
    if n < 3 * _LEAST_GROUPS:
        return None

    def copies(rows: Matrix, most: float) -> tuple[np.ndarray, np.ndarray]:
        found = index.nearest(rows, _MOST_NEAR_COPIES + 1)
        ratios = (found.squares[:, 3:-1] + _SAME) / (found.squares[:, 4:] + _SAME)
        return found.nodes, np.where(ratios.min(axis=1) < most**2, 4 + ratios.argmin(axis=1), 1)

    # The nodes come in no order, so the first are a fair sample.
    if (copies(nodes[:_PROBED_NODES], closeness)[1] > 1).mean() < _SHARE_WITH_NEAR_COPIES:
        return None
    # Where near-copies are common, a less marked step is likely to be one of theirs too.
    nearest, counts = copies(None, closeness**0.3)
    first = np.where(np.arange(nearest.shape[1]) < counts[:, None], nearest, n).min(axis=1)
    while (first[first] != first).any():
        first = first[first]
    return first if len(np.unique(first)) >= _LEAST_GROUPS else None


class Nodes:
    """The nodes of some rows, which come in no order. Graphs of any number of neighbours share them."""

    def __init__(self, values: Matrix, metric: str, are_distinct: bool, has_words: bool) -> None:
        """Copies of a row are one node."""
        values = unit_rows(values) if metric == COSINE else values
        first = self._place_of_row = np.arange(values.shape[0])
        if metric == COSINE or not are_distinct:
            first, inverse = distinct_rows(values)
            order = np.argsort(first)
            first, self._place_of_row = first[order], np.argsort(order)[inverse]
        most = MOST_NODES
        if not is_sparse(values):
            most = min(most, max(1000, MOST_NODE_VALUES // values.shape[1]))
        self.metric, self.rows, self._values, self._other_rows = metric, first[:most], values, first[most:]
        # Later rows are placed among these. They are the nodes, and any near-copies that share a node.
        self.points = self.anchors = values if len(self.rows) == values.shape[0] else values[self.rows]
        self.of_anchor: np.ndarray | slice = slice(None)
        self._nearest = np.empty((len(self.rows), 0), np.int32)
        self._merged: Nodes | None = None
        self._index: Index | None = Index(self.points, metric == MANHATTAN)
        copies = _near_copies(self.points, self._index, _CLOSE_WORDS if has_words else _CLOSE_NUMBERS)
        if copies is not None:
            self._merge(copies)

    def _merge(self, first: np.ndarray) -> None:
        """Prepare nodes in which near-copies are one: they would be each other's only neighbours."""
        self._index = None
        merged = self._merged = copy(self)
        kept, group, sizes = np.unique(first, return_inverse=True, return_counts=True)
        averaging = sparse.csr_array((1 / sizes[group], (group, np.arange(len(group)))))
        merged.points, merged.rows, merged.of_anchor = averaging @ self.points, self.rows[kept], group
        merged._nearest = self._nearest[kept]

    def for_clusters(self, k: int) -> "Nodes":
        """The nodes to cut into k. Sets of near-copies stay unmerged if they may be the clusters."""
        return self._merged if self._merged and len(self._merged.rows) >= _GROUPS_PER_CLUSTER * k else self

    def nearest(self, count: int) -> np.ndarray:
        """Each node's nearest others. One search serves every later request for fewer."""
        if self._nearest.shape[1] < min(count, len(self.rows) - 1):
            # The index is larger than the nodes are, so it is not kept.
            index, self._index = self._index or Index(self.points, self.metric == MANHATTAN), None
            self._nearest = other_nodes(index, count)
        return self._nearest[:, :count]

    def placement(self, neighbors: int) -> sparse.csr_array | None:
        """The weight of each anchor in the position of each row that is none, if there are such rows."""
        others = self._other_rows
        return _placement(self.anchors, self._values[others], neighbors, self.metric) if others.size else None

    def of_rows(self, positions: np.ndarray) -> np.ndarray:
        """A position for each row, from those of the anchors and then of the other rows."""
        return positions[self._place_of_row]


class RowGraph:
    """The graph of some nodes, and the positions that it gives to their rows."""

    def __init__(self, nodes: Nodes, neighbors: int, vectors: int = 0) -> None:
        """`vectors` is the most that will be asked for, if that is known."""
        self._nodes, self.node_rows, self._neighbors = nodes, nodes.rows, neighbors
        self.graph = Graph(nodes.points, nodes.nearest(neighbors), nodes.metric == MANHATTAN, vectors)

    @lazy
    def _others(self) -> sparse.csr_array | None:
        return self._nodes.placement(self._neighbors)

    def fit(self, k: int, extra: int, apart: np.ndarray | None = None) -> tuple[Arrays, np.ndarray]:
        """The arrays for `apply`, and the rows' positions. The nodes `apart` get a last axis of their own."""
        embedding = self.graph.embedding(min(k, len(self.node_rows)), extra)
        if apart is not None:
            embedding = np.column_stack([embedding * ~apart[:, None], apart])
        positions = embedding = embedding[self._nodes.of_anchor]
        if self._others is not None:
            positions = np.vstack([embedding, unit_rows(self._others @ embedding)])
        return {**to_arrays(self._nodes.anchors), "embedding": embedding}, self._nodes.of_rows(positions)

    def far_group(self, labels: np.ndarray) -> np.ndarray | None:
        """The nodes of a far group that shares its cluster, while nearer clusters stay apart; or None.

        On the eigenvectors all separate groups are equally far apart, so Lloyd steps join the smallest.
        """
        edges = self.graph.edges
        source, target = np.repeat(np.arange(len(labels)), np.diff(edges.indptr)), edges.indices
        inside = labels[source] == labels[target]
        joined = sparse.csr_array((inside, target, edges.indptr), shape=edges.shape, copy=True)
        joined.eliminate_zeros()
        count, part = connected_components(joined, connection="strong")
        if count == labels.max() + 1 or inside.all():
            return None
        sizes, cluster = np.bincount(part), labels[np.unique(part, return_index=True)[1]]
        means, is_large = group_means(self._nodes.points, part, np.ones(len(part))), sizes > self._neighbors
        means = (means - means[0]) * unit_factor(means - means[0])
        squares = squares_by_products(means, means)
        touching = part[source[~inside]], part[target[~inside]]
        nearest = squares[touching][is_large[touching[0]] & is_large[touching[1]]].min(initial=np.inf)
        mates = (cluster[:, None] == cluster) & is_large & ~np.eye(count, dtype=bool)
        gaps = np.where(mates, squares, np.inf).min(axis=1)
        cuts = self.graph.cuts(part)
        is_far = is_large & mates.any(axis=1) & (cuts < _FAR_CUT) & (gaps > FAR_RATIO**2 * nearest)
        return part == np.flatnonzero(is_far)[cuts[is_far].argmin()] if is_far.any() else None


def apply(arrays: Arrays, values: Matrix, neighbors: int, metric: str) -> np.ndarray:
    """The positions of new rows: the weighted mean of their nearest nodes' positions, at length 1."""
    nodes = from_arrays(arrays)
    values = sparse.csr_array(values) if is_sparse(nodes) else dense(values)
    values = unit_rows(values) if metric == COSINE else values
    return unit_rows(_placement(nodes, values, neighbors, metric) @ arrays["embedding"])
