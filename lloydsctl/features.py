"""Rows of numbers as the algorithms take them, and samples of rows that involve no chance."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

# A NumPy array, or a scipy.sparse.csr_array.
Matrix = Any
# All that a fitted stage keeps.
Arrays = dict[str, np.ndarray]


class Kind(IntEnum):
    """Where a feature came from."""

    NUMBER = 0
    CATEGORY = 1  # one value of a column, as 0 or 1
    WORD = 2  # a term's TF-IDF weight
    VECTOR = 3  # one entry of a list or of a text's embedding


class Origins(NamedTuple):
    """What the reading of a table knows of each feature, beyond its kind."""

    columns: np.ndarray  # the number of the column that it came from
    fills: np.ndarray  # the value that stands in its gaps and in no other cell, or else infinity
    are_asked: np.ndarray  # whether the user named its column as one to cluster on


class Features(NamedTuple):
    """Rows of numbers, with where each feature came from and how much each row counts."""

    values: Matrix  # (rows, features), finite; or the (rows, rows) distances
    kinds: np.ndarray | None = None  # of each feature; None if all are numbers
    weights: np.ndarray | None = None  # of each row; None if all count once
    origins: Origins | None = None  # None if each feature is a column, with no gaps

    @property
    def row_weights(self) -> np.ndarray:
        """Each row's weight, which is 1 where none was given."""
        return np.ones(self.values.shape[0]) if self.weights is None else self.weights

    def having(self, *kinds: Kind) -> np.ndarray:
        """A mask of the features that are of one of these kinds."""
        if self.kinds is None:
            return np.full(self.values.shape[1], Kind.NUMBER in kinds)
        return np.isin(self.kinds, kinds)

    def take(self, rows: np.ndarray) -> "Features":
        """These rows alone."""
        return self.with_rows(self.values[rows], None if self.weights is None else self.weights[rows])

    def with_rows(self, values: Matrix, weights: np.ndarray | None = None) -> "Features":
        """Other rows of the same features."""
        return Features(values, self.kinds, weights, self.origins)

    def only(self, features: np.ndarray) -> "Features":
        """These features alone."""
        kinds = None if self.kinds is None else self.kinds[features]
        origins = self.origins and Origins(*(each[features] for each in self.origins))
        return Features(self.values[:, features], kinds, self.weights, origins)


def is_sparse(values: Matrix) -> bool:
    """Whether the rows are a sparse matrix. It tells without importing SciPy."""
    return not isinstance(values, np.ndarray)


def dense(values: Matrix) -> np.ndarray:
    """The rows as a NumPy array."""
    return np.asarray(values.toarray() if is_sparse(values) else values)


def as_floats(values: Matrix) -> Matrix:
    """A copy in float64, for a user's function. Differences of uint8 pixels would wrap round."""
    return values.astype(np.float64)


def shape_in_use(values: Matrix) -> tuple[int, int]:
    """The shape that `dense_in_use` would give."""
    return values.shape[0], max(1, len(np.unique(values.indices))) if is_sparse(values) else values.shape[1]


def dense_in_use(values: Matrix) -> np.ndarray:
    """The rows as a dense array. Of sparse rows, it has only the columns that hold an entry."""
    return (
        values[:, np.unique(values.indices) if values.nnz else [0]].toarray() if is_sparse(values) else values
    )


def to_arrays(values: Matrix) -> Arrays:
    """Dense or sparse rows as plain arrays, which a file can hold."""
    if is_sparse(values):
        return {
            "data": values.data,
            "indices": values.indices,
            "indptr": values.indptr,
            "shape": np.array(values.shape),
        }
    return {"rows": values}


def from_arrays(arrays: Arrays) -> Matrix:
    """The reverse of `to_arrays`."""
    from scipy import sparse

    if "rows" in arrays:
        return arrays["rows"]
    values = sparse.csr_array(
        (arrays["data"], arrays["indices"], arrays["indptr"]), shape=tuple(arrays["shape"])
    )
    values.check_format()  # they may come from a file, and compiled code trusts the indices
    return values


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays under the names `prefix.NAME`."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that are named `prefix.NAME`, each by its NAME."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}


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
