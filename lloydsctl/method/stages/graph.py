"""The graph stage: each row becomes its entries in the leading eigenvectors of the neighbour graph."""

import numpy as np
from scipy import sparse

from lloydsctl.kernels.geometry.scaling import unit_rows
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.graph.spectrum import Graph, other_nodes, rank_weights
from lloydsctl.method.center_rules import COSINE, MANHATTAN
from lloydsctl.method.features import Arrays, Matrix, dense, from_arrays, is_sparse, to_arrays

# Beyond this many distinct rows, a sample makes the graph, and the rest are placed as new rows are.
MOST_NODES = 20_000
_MOST_NODE_VALUES = 2**25
# A row this near to a node, squared and in units of a typical coordinate, is that node.
_SAME = 1e-20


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


class RowGraph:
    """The graph of some rows, which come in no order. Copies of a row are one node."""

    def __init__(
        self, values: Matrix, neighbors: int, metric: str, vectors: int = 0, are_distinct: bool = False
    ) -> None:
        """`vectors` is the most that will be asked for, if that is known."""
        values = unit_rows(values) if metric == COSINE else values
        first = self._node_of_row = np.arange(values.shape[0])
        if metric == COSINE or not are_distinct:
            first, inverse = distinct_rows(values)
            order = np.argsort(first)
            first, self._node_of_row = first[order], np.argsort(order)[inverse]
        most = (
            MOST_NODES
            if is_sparse(values)
            else min(MOST_NODES, max(1000, _MOST_NODE_VALUES // values.shape[1]))
        )
        self.node_rows = first[:most]
        self.nodes = values if len(self.node_rows) == values.shape[0] else values[self.node_rows]
        manhattan = metric == MANHATTAN
        nearest = other_nodes(Index(self.nodes, manhattan), neighbors)
        self.graph = Graph(self.nodes, nearest, manhattan, vectors)
        self._others = (
            _placement(self.nodes, values[first[most:]], neighbors, metric) if first[most:].size else None
        )

    def fit(self, k: int, extra: int) -> tuple[Arrays, np.ndarray]:
        """What `apply` needs, and the rows' positions."""
        positions = embedding = self.graph.embedding(min(k, len(self.node_rows)), extra)
        if self._others is not None:
            positions = np.vstack([embedding, unit_rows(self._others @ embedding)])
        return {**to_arrays(self.nodes), "embedding": embedding}, positions[self._node_of_row]


def apply(arrays: Arrays, values: Matrix, neighbors: int, metric: str) -> np.ndarray:
    nodes = from_arrays(arrays)
    values = sparse.csr_array(values) if is_sparse(nodes) else dense(values)
    values = unit_rows(values) if metric == COSINE else values
    return unit_rows(_placement(nodes, values, neighbors, metric) @ arrays["embedding"])
