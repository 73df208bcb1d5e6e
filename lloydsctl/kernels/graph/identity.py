"""Distinct rows, in an order that depends on their values alone."""

from typing import Any, NamedTuple

import numpy as np

from lloydsctl.kernels.runtime.jit import inlined, kernel

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


class Distinct(NamedTuple):
    """The distinct rows of a table, as indices: `points[first][inverse]` equals `points`."""

    first: np.ndarray  # a row of each value
    inverse: np.ndarray  # each row's place in `first`


@inlined
def _term(column: int, value: float) -> Any:
    """The SplitMix64 mixer. Zeros add nothing, so that a row has one hash, whether sparse or dense."""
    code = np.float64(value).view(np.uint64)
    code = (code ^ (code >> np.uint64(32))) * _GOLDEN + np.uint64(column) * _SECOND
    code = (code ^ (code >> np.uint64(30))) * _FIRST
    code = (code ^ (code >> np.uint64(27))) * _SECOND
    return code ^ (code >> np.uint64(31)) if value != 0.0 else np.uint64(0)


@kernel
def _hash_rows(values: np.ndarray, columns: np.ndarray, starts: np.ndarray, hashes: np.ndarray) -> None:
    """Hash each row to 64 bits. `columns` is empty for dense rows."""
    for row in range(len(hashes)):
        own, code = values[starts[row] : starts[row + 1]], np.uint64(0)
        if len(columns):
            for place in range(len(own)):
                code += _term(np.int64(columns[starts[row] + place]), own[place])
        else:
            for place in range(len(own)):
                code += _term(place, own[place])
        hashes[row] = code


def distinct_rows(points: Any) -> Distinct:
    """Find the distinct rows, in the order of a 64-bit hash, which looks random.

    Among a million rows, two collide with a chance of 3e-8.
    """
    rows, features = points.shape
    if isinstance(points, np.ndarray):
        parts = points.reshape(-1), np.empty(0), np.arange(rows + 1) * features
    else:
        parts = points.data, points.indices, points.indptr
    hashes = np.empty(rows, np.uint64)
    types = np.float64, np.int32, np.int64
    _hash_rows(*(np.require(part, kind, ["C", "W"]) for part, kind in zip(parts, types, strict=True)), hashes)
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return Distinct(first, inverse)
