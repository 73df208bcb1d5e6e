"""What the encoder of one column offers, and the encoders of numbers, vectors and sparse matrices."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Content, Statistics, Values, cache_blocks, column_statistics
from lloydsctl.features import Kind

# A number that went through float32 or through text is still the same one.
ROUNDING = 2e-7


@dataclass(frozen=True, eq=False)
class RowsToFit:
    """The rows that encoders are fitted on."""

    selection: ColumnSelection
    values: Values
    units: Mapping[int, str]
    weights: np.ndarray | None

    @cached_property
    def statistics(self) -> Statistics:
        """The figures on all columns of numbers, which are far cheaper together than one by one."""
        return column_statistics(self.values.numbers, self.weights)

    def spelling_of(self, column: int) -> dict[str, Any]:
        """The fields that say how a column of numbers is read: its unit, and its valid range."""
        valid = self.selection.valid.get(column)
        return {"unit": self.units.get(column, ""), "valid": valid and np.nan_to_num(valid).tolist()}

    def copies(self, column: int) -> np.ndarray:
        """How much each distinct cell of a column of text counts. A gap counts for nothing."""
        texts = self.values.texts[column]
        return np.asarray(
            np.bincount(texts.codes, self.weights, len(texts.distinct)) * ~texts.among(self.selection.gaps)
        )


class Seen(NamedTuple):
    """What fitting saw of a column of numbers or categories, by which later rows are judged."""

    rows: float  # that had a value
    novel: float  # a row like them is unfamiliar with the chance novel / (rows + 1)
    low: float = 0
    high: float = 0


@dataclass(frozen=True, eq=False)
class ColumnEncoder(ABC):
    """Turns the cells of one input column into features. Each role has a subclass.

    The methods that take `values` read its column `source`, in which `gaps` are the spellings of a gap.
    """

    role: ClassVar[Role]
    kind: ClassVar[Kind]  # how the method treats its features
    content: ClassVar[Content]  # how its cells are read
    is_matrix: ClassVar[bool] = False
    is_sparse: ClassVar[bool] = False  # whether it makes the features of the whole table sparse
    has_values: ClassVar[bool] = False  # whether `values` has an entry for each feature
    has_fitted: ClassVar[bool] = False  # whether `fitted` has an entry for each feature
    fixed_width: ClassVar[int] = 0  # 0 if it depends on the column
    settings: ClassVar[tuple[str, ...]] = ()  # further fields that a file holds, as plain values

    name: str
    position: int  # in the table that the encoder was fitted on
    span: slice  # where its features stand among those of the table
    # The means that fill gaps, or the inverse document frequencies of words.
    fitted: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    values: Sequence[str] = ()  # the categories, or the terms
    unit: str = ""
    seen: Seen | None = None
    valid: Sequence[float] | None = None  # a number outside this range is a gap

    @property
    def width(self) -> int:
        """The number of features."""
        return self.span.stop - self.span.start

    @classmethod
    @abstractmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        """The number of features that this column gives, and the fields that are learned from it."""

    @abstractmethod
    def encode(self, values: Values, source: int, gaps: Collection[str]) -> Any:
        """The features, dense or sparse, of shape (rows, width)."""

    def is_sound(self) -> bool:
        """Whether the `settings`, which may come from a damaged file, are ones that `fit` could give."""
        return self.valid is None or (len(self.valid) == 2 and float(self.valid[0]) <= self.valid[1])

    def encode_into(self, features: np.ndarray, values: Values, source: int, gaps: Collection[str]) -> None:
        """Write the features at their place among a whole table's, which start as zeros."""
        features[:, self.span] = self.encode(values, source, gaps)

    def fills(self, values: Values, source: int) -> np.ndarray:
        """For each feature, the value by which its gaps are known once they are filled, or else infinity."""
        return np.full(self.width, np.inf)

    def seen_in(self, examples: RowsToFit, source: int) -> Seen | None:
        """What `seen` would be, had these been the fitted rows."""
        return None

    def unfamiliar(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray | None:
        """Whether each row's cell is unlike all that fitting saw, or None if that cannot be told."""
        return None

    def feature_names(self) -> list[str]:
        """A name for each feature."""
        return [f"{self.name}[{entry}]" for entry in range(self.width)]


class NumberEncoder(ColumnEncoder):
    """A number is one feature, in its own units. The column's mean fills a gap."""

    role, kind, content = Role.NUMBER, Kind.NUMBER, Content.NUMBERS
    has_fitted, fixed_width, settings = True, 1, ("valid",)

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        place = examples.values.places[column]
        mean = examples.statistics.means[place : place + 1]
        return 1, {"fitted": mean, "seen": cls.seen_in(examples, column), **examples.spelling_of(column)}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        return fill_gaps(values.number(source)[:, None], self.fitted)

    def fills(self, values: Values, source: int) -> np.ndarray:
        return telling_fills(values.number(source)[:, None], self.fitted)

    @classmethod
    def seen_in(cls, examples: RowsToFit, source: int) -> Seen | None:
        place, (counts, _, least, most) = examples.values.places[source], examples.statistics
        # One more row would be the least or the greatest in 2 of its rows + 1 possible ranks.
        return Seen(counts[place], 2, least[place], most[place]) if counts[place] else None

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

    def fills(self, values: Values, source: int) -> np.ndarray:
        return telling_fills(values.vectors[source], self.fitted)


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


def telling_fills(matrix: np.ndarray, fills: np.ndarray) -> np.ndarray:
    """The fill of each column with gaps, or infinity. A fill that a real cell equals cannot mark them."""
    return np.where(np.isnan(matrix).any(axis=0) & ~(matrix == fills).any(axis=0), fills, np.inf)


def fill_gaps(matrix: np.ndarray, fills: np.ndarray) -> np.ndarray:
    """The matrix itself, with each NaN overwritten by its column's entry in `fills`."""
    for rows in cache_blocks(matrix):
        np.copyto(matrix[rows], fills, where=np.isnan(matrix[rows]))
    return matrix
