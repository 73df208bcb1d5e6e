"""Encoders of numbers: one in each cell, a list in each cell, or a whole sparse matrix."""

from collections.abc import Collection
from typing import Any

import numpy as np

from lloydsctl.columns.content import Content
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, RowsToFit, Seen
from lloydsctl.columns.values import Values, cache_blocks, column_statistics
from lloydsctl.method.features import Kind

# A number that went through float32 or through text is still the same one.
ROUNDING = 2e-7


class NumberEncoder(ColumnEncoder):
    """A number is one feature, in its own units. The column's mean fills a gap."""

    role, kind, content = Role.NUMBER, Kind.NUMBER, Content.NUMBERS
    has_fitted = True

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        place, unit = examples.values.places[column], examples.units.get(column, "")
        mean = examples.statistics.means[place : place + 1]
        return 1, {"fitted": mean, "unit": unit, "seen": _range(examples, column)}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        return fill_gaps(values.number(source)[:, None], self.fitted)

    def seen_in(self, examples: RowsToFit, source: int) -> Seen | None:
        return _range(examples, source)

    def unfamiliar(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray | None:
        if self.seen is None:
            return None
        numbers, low, high = values.number(source), float(self.seen.low), float(self.seen.high)
        return (numbers < low - ROUNDING * abs(low)) | (numbers > high + ROUNDING * abs(high))

    def feature_names(self) -> list[str]:
        return [self.name]


class VectorEncoder(ColumnEncoder):
    """A list of numbers gives a feature for each entry. Each entry's mean fills a gap."""

    role, kind, content = Role.VECTOR, Kind.VECTOR, Content.VECTORS
    has_fitted = True

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        means = column_statistics(examples.values.vectors[column], examples.weights).means
        return len(means), {"fitted": means}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        return fill_gaps(values.vectors[source], self.fitted)


class MatrixEncoder(ColumnEncoder):
    """A sparse matrix is one column to the user, and many numbers to the method. A gap becomes 0."""

    role, kind, content = Role.VECTOR, Kind.NUMBER, Content.SPARSE
    is_matrix = is_sparse = True

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        return examples.selection.cells.sparse[column], {}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> Any:
        matrix = values.sparse[source]
        matrix.data[np.isnan(matrix.data)] = 0
        matrix.resize((matrix.shape[0], self.width))
        return matrix

    def feature_names(self) -> list[str]:
        return [f"x{entry}" for entry in range(self.width)]


def _range(examples: RowsToFit, column: int) -> Seen | None:
    place, (counts, _, least, most) = examples.values.places[column], examples.statistics
    # One more row would be the least or the greatest in 2 of its rows + 1 possible ranks.
    return Seen(counts[place], 2, least[place], most[place]) if counts[place] else None


def fill_gaps(matrix: np.ndarray, fills: np.ndarray) -> np.ndarray:
    """The matrix itself, with each NaN overwritten by its column's entry in `fills`."""
    for rows in cache_blocks(matrix):
        np.copyto(matrix[rows], fills, where=np.isnan(matrix[rows]))
    return matrix
