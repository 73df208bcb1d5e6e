"""The fitted encoding of a table's columns as features."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from lloydsctl.columns.encoders.categories import category_codes
from lloydsctl.columns.encoders.words import weigh_words
from lloydsctl.columns.values import Values
from lloydsctl.formats.spelling import MISSING_WORDS
from lloydsctl.method.features import Kind

NUMBER, CATEGORY, VECTOR, WORDS, EMBEDDING = "number", "category", "vector", "words", "embedding"
KINDS = {
    NUMBER: Kind.NUMBER,
    CATEGORY: Kind.CATEGORY,
    VECTOR: Kind.VECTOR,
    WORDS: Kind.WORD,
    EMBEDDING: Kind.VECTOR,
}
BLOCK_CELLS = 1 << 17


@dataclass(frozen=True, eq=False)
class Column:
    """An input column that is used. A sparse matrix is one column, a vector whose entries are numbers."""

    name: str
    role: str
    position: int  # in the table that the encoder was fitted on
    span: slice  # of the features
    # For each feature: what fills a gap, or for words the inverse document frequency. Otherwise empty.
    fitted: np.ndarray = field(repr=False)
    values: Sequence[str] = ()
    unit: str = ""
    is_matrix: bool = False

    @property
    def width(self) -> int:
        return self.span.stop - self.span.start

    def feature_names(self) -> list[str]:
        if self.role == NUMBER:
            return [self.name]
        if self.is_matrix:
            return [f"x{entry}" for entry in range(self.width)]
        if self.role in (CATEGORY, WORDS):
            return [f"{self.name}{'=' if self.role == CATEGORY else ':'}{value}" for value in self.values]
        return [f"{self.name}[{entry}]" for entry in range(self.width)]


@dataclass(frozen=True, eq=False)
class TableEncoder:
    """Once fitted, it encodes each row without regard to any other."""

    columns: Sequence[Column] = field(repr=False)
    named: bool  # whether the columns had names
    input_width: int
    sparse: bool = False
    na: Sequence[str] = ()
    model: str | None = None  # the sentence model of the embeddings
    first_index: int | None = None  # the number of a LIBSVM file's first feature

    @property
    def width(self) -> int:
        return self.columns[-1].span.stop

    @cached_property
    def kinds(self) -> np.ndarray:
        kinds = [Kind.NUMBER if column.is_matrix else KINDS[column.role] for column in self.columns]
        return np.repeat(np.array(kinds, np.int8), [column.width for column in self.columns])

    @cached_property
    def feature_names(self) -> list[str]:
        return [name for column in self.columns for name in column.feature_names()]

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Strict JSON and plain arrays, which `from_state` takes."""
        from lloydsctl.columns.encoders.state import to_state

        return to_state(self)

    @staticmethod
    def from_state(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "TableEncoder":
        """Raises ValueError if the state is damaged."""
        from lloydsctl.columns.encoders.state import from_state

        return from_state(description, arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return TableEncoder.from_state, self.to_state()

    def encode(self, values: Values, sources: Sequence[int]) -> Any:
        """The features. `sources` gives each column's key in `values`, whose numbers may be overwritten."""
        pairs = list(zip(self.columns, sources, strict=True))
        if self.sparse:
            return self._sparse(values, pairs)
        if [values.places.get(source) for source in sources] == list(range(values.numbers.shape[1])):
            return _filled(values.numbers, np.concatenate([column.fitted for column in self.columns]))
        if len(pairs) == 1 and pairs[0][0].role in (VECTOR, EMBEDDING):
            return self._block(values, *pairs[0])
        features = np.zeros((len(values.rows), self.width))
        _copy_numbers(values, [pair for pair in pairs if pair[0].role == NUMBER], features, 0)
        for column, source in pairs:
            if column.role == CATEGORY:
                rows, codes = self._ones(values, column, source)
                features[rows, column.span.start + codes] = 1
            elif column.role != NUMBER:
                features[:, column.span] = self._block(values, column, source)
        return features

    def _sparse(self, values: Values, pairs: list[tuple[Column, int]]) -> Any:
        from scipy.sparse import csr_array, hstack

        blocks = []
        for are_numbers, group in groupby(pairs, lambda pair: pair[0].role == NUMBER):
            run = list(group)
            if are_numbers:
                blocks.append(np.empty((len(values.rows), len(run))))
                _copy_numbers(values, run, blocks[-1], run[0][0].span.start)
            else:
                blocks += [self._block(values, *pair) for pair in run]
        matrices = list(map(csr_array, blocks))
        return matrices[0] if len(matrices) == 1 else csr_array(hstack(matrices, "csr"))

    def _ones(self, values: Values, column: Column, source: int) -> tuple[np.ndarray, np.ndarray]:
        codes = category_codes(values.texts[source], column.values, {*MISSING_WORDS, *self.na})
        rows = np.flatnonzero(codes >= 0).astype(np.int32)
        return rows, codes[rows]

    def _block(self, values: Values, column: Column, source: int) -> Any:
        if column.is_matrix:
            matrix = values.sparse[source]
            matrix.data[np.isnan(matrix.data)] = 0
            matrix.resize((matrix.shape[0], column.width))
            return matrix
        if column.role == VECTOR:
            return _filled(values.vectors[source], column.fitted)
        if column.role == CATEGORY:
            from scipy.sparse import csr_array

            ones = self._ones(values, column, source)
            return csr_array((np.ones(len(ones[0])), ones), shape=(len(values.rows), column.width))
        texts, gaps = values.texts[source], {*MISSING_WORDS, *self.na}
        documents = ["" if cell in gaps else cell for cell in texts.distinct.to_pylist()]
        if column.role == WORDS:
            return weigh_words(documents, column.values, column.fitted)[texts.codes]

        from lloydsctl.columns.encoders.sentences import embed

        assert self.model is not None
        return embed(self.model, documents, column.width).astype(np.float64)[texts.codes]


def row_blocks(matrix: np.ndarray) -> list[slice]:
    """Few enough rows at a time that temporaries stay in the processor's cache."""
    step = max(1, BLOCK_CELLS // max(1, matrix.shape[1]))
    return [slice(start, start + step) for start in range(0, len(matrix), step)]


def _filled(matrix: np.ndarray, fills: np.ndarray) -> np.ndarray:
    for rows in row_blocks(matrix):
        np.copyto(matrix[rows], fills, where=np.isnan(matrix[rows]))
    return matrix


def _copy_numbers(values: Values, pairs: list[tuple[Column, int]], out: np.ndarray, first: int) -> None:
    """`out` starts at the feature `first`."""
    places = np.array([values.places[source] for _, source in pairs], np.intp)
    targets = np.array([column.span.start - first for column, _ in pairs], np.intp)
    fills = np.array([column.fitted[0] for column, _ in pairs])
    for rows in row_blocks(out):
        out[rows, targets] = _filled(values.numbers[rows, places], fills)
