"""Samples of rows that involve no chance."""

import numpy as np

from lloydsctl.method.features import Matrix, is_sparse

_GOLDEN = (5**0.5 - 1) / 2
_ODD = np.uint64(0x9E3779B97F4A7C15)


def evenly_spaced(weights: np.ndarray, most: int, order: np.ndarray | None = None) -> np.ndarray:
    """Rows at even steps along the running weight. A few rows are all taken, each as often as it occurs."""
    if order is not None:
        return np.asarray(order[evenly_spaced(weights[order], most)])
    running = np.cumsum(weights)
    count = min(most, max(len(weights), round(running[-1])))
    return running.searchsorted((np.arange(count) + 0.5) * running[-1] / count)


def scattered(weights: np.ndarray, most: int) -> np.ndarray:
    """As `evenly_spaced`, but from a varying place in each step, for rows that are in the file's order.

    Where groups take turns in a file, even steps could meet the same group every time.
    """
    running = np.cumsum(weights)
    if max(len(weights), running[-1]) <= most:
        return evenly_spaced(weights, most)
    steps = np.arange(most)
    return running.searchsorted((steps + (steps + 1) * _GOLDEN % 1) * running[-1] / most)


def _mixed(codes: np.ndarray) -> np.ndarray:
    for _ in range(2):
        codes = (codes ^ (codes >> np.uint64(31))) * _ODD
    return codes


def _bits(values: np.ndarray) -> np.ndarray:
    """Single precision hides the last digits of a filled gap, which depend on the order of the rows."""
    with np.errstate(over="ignore"):
        return np.add(values, 0, dtype=np.float32, casting="unsafe").view(np.uint32)


def shuffled(values: Matrix) -> np.ndarray:
    """The rows in an order that looks random, and is the same for any order of the rows or the columns."""
    if is_sparse(values):
        bits = type(values)((_bits(values.data), values.indices, values.indptr), shape=values.shape)
    else:
        bits = _bits(values)
    # A column is known by its cells, and a row by its cells and their columns. The second round tells
    # apart the columns that hold the same values in other rows.
    codes = np.ones(values.shape[0], np.uint64)
    for _ in range(2):
        codes = _mixed(_product(bits, _mixed(_product(bits.T, codes))))
    return np.argsort(codes)


def _product(bits: Matrix, codes: np.ndarray) -> np.ndarray:
    """The product modulo 2**64, which is exact, and so the same in any order."""
    return np.asarray(bits @ codes if is_sparse(bits) else np.einsum("ij,j->i", bits, codes))
