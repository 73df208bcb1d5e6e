"""Rows of numbers, as the method takes them."""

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


class Features(NamedTuple):
    values: Matrix  # (rows, features), finite; or the (rows, rows) distances
    kinds: np.ndarray | None = None  # of each feature; None if all are numbers
    weights: np.ndarray | None = None  # of each row; None if all count once

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(self.values.shape[0]) if self.weights is None else self.weights

    def having(self, *kinds: Kind) -> np.ndarray:
        """A mask of the features that are of one of these kinds."""
        if self.kinds is None:
            return np.full(self.values.shape[1], Kind.NUMBER in kinds)
        return np.isin(self.kinds, kinds)

    def take(self, rows: np.ndarray) -> "Features":
        return Features(self.values[rows], self.kinds, None if self.weights is None else self.weights[rows])


def is_sparse(values: Matrix) -> bool:
    return not isinstance(values, np.ndarray)


def dense(values: Matrix) -> np.ndarray:
    return np.asarray(values.toarray() if is_sparse(values) else values)


def to_arrays(values: Matrix) -> Arrays:
    if is_sparse(values):
        return {
            "data": values.data,
            "indices": values.indices,
            "indptr": values.indptr,
            "shape": np.array(values.shape),
        }
    return {"rows": values}


def from_arrays(arrays: Arrays) -> Matrix:
    from scipy import sparse

    if "rows" in arrays:
        return arrays["rows"]
    values = sparse.csr_array(
        (arrays["data"], arrays["indices"], arrays["indptr"]), shape=tuple(arrays["shape"])
    )
    values.check_format()  # they may come from a file, and compiled code trusts the indices
    return values


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
