"""The leading eigenvectors of a normalised graph, by subspace iteration with Chebyshev filters.

ARPACK works on one vector at a time, and so misses repeated eigenvalues, which a graph in pieces has.
LOBPCG has too much overhead for small tasks. Here one edge is one vector operation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import kernel
from lloydsctl.kernels.runtime.simd import LANES, load, store

# This share of the edges' total weight is spread over all pairs, so that small loose groups do not
# claim an eigenvector each.
SPREAD = 0.01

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
    each_pair = SPREAD * degrees.sum() / n**2
    scale = 1 / np.sqrt(degrees + n * each_pair)
    weights = edges.data * scale[edges.indices] * np.repeat(scale, np.diff(edges.indptr))
    columns, starts = edges.indices.astype(np.int32, copy=False), edges.indptr.astype(np.int64)
    return _Operator(starts, columns, weights, math.sqrt(each_pair) * scale)


def _times(operator: _Operator, block: np.ndarray) -> np.ndarray:
    product = np.zeros_like(block)
    _recur(operator, block, product, 1.0, 0.0, 1)
    return product


def leading_vectors(edges: Any, count: int) -> np.ndarray:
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
