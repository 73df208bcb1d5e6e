"""What the cells of each column hold, and the one pass over a table that reads them in a compact form."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cell_text import as_text, unguarded
from lloydsctl.formats.cells import Batch, is_list, is_numeric, is_text
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.sparse import VectorReader, sparse_rows, stacked
from lloydsctl.formats.spelling import ACCOUNTING, DATE, MISSING, PLAIN_NUMBER, is_number, is_word, to_floats
from lloydsctl.formats.units import CAPTIONED, common_unit, have_captions
from lloydsctl.kernels.runtime.threads import row_blocks

SAMPLE_CELLS = 200
# The share of a sample that must fit a pattern: real columns have a few odd cells.
MOST = 0.9
CACHED_CELLS = 1 << 17


class Content(Enum):
    """The sorts of cell that are read in different ways."""

    NUMBERS = "numbers"
    TEXT = "text"
    VECTORS = "lists of numbers"
    SPARSE = "a sparse matrix"
    DATES = "dates or times"
    ADDRESSES = "e-mail or web addresses"
    NESTED = "nested records"
    BYTES = "binary data"


PATTERNS = {
    Content.DATES: DATE,
    Content.ADDRESSES: re.compile(r"[^@\s]+@[^@\s]+\.\w+|(?:https?://|www\.)\S+"),
    Content.VECTORS: re.compile(r"\[(?:[-+\d\s,.eE]|nan|NaN|null|None)*\]"),
    Content.NESTED: re.compile(r"""\{\s*["'].*\}|\[\s*["'{\[].*\]|\[\]|\{\}""", re.DOTALL),
}


def content_of(column: pa.Array, na: Collection[str] = ()) -> tuple[Content, str]:
    """The content, and the unit that follows or leads each number."""
    kind = column.type
    if is_numeric(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return Content.NUMBERS, ""
    if pa.types.is_temporal(kind):
        return Content.DATES, ""
    if pa.types.is_nested(kind):
        return Content.VECTORS if is_list(kind) and is_numeric(kind.value_type) else Content.NESTED, ""
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return Content.BYTES, ""
    text = as_text(column)
    try:
        to_floats(text[:: max(1, len(text) // SAMPLE_CELLS)])
    except pa.ArrowInvalid:
        return _text_content(sample_of(text, na))
    return Content.NUMBERS, ""


def sample_of(text: pa.Array, na: Collection[str] = ()) -> list[str]:
    """Some distinct cells that are no gaps."""
    distinct = unguarded(text.unique())
    cells = map(str.strip, distinct[:: max(1, len(distinct) // SAMPLE_CELLS)].to_pylist())
    return [cell for cell in cells if cell.lower() not in MISSING and cell not in na]


def _text_content(sample: list[str]) -> tuple[Content, str]:
    words = list(filter(is_word, sample))
    if any(map(is_number, sample)):
        words = [word for word in words if not re.fullmatch(ACCOUNTING, word)]
    if all(word.lower() in ("true", "false") for word in words):
        return Content.NUMBERS, ""
    numbers = sum(map(is_number, sample))
    if len(words) > max(1, numbers) and (unit := common_unit(words)):
        return Content.NUMBERS, unit
    if have_captions(words):
        return Content.NUMBERS, CAPTIONED
    if numbers >= len(words):
        return Content.NUMBERS, ""
    # Some programs quote every number. Whole ones in quotes are more likely to be codes.
    if any("." in word for word in words):
        words = [re.sub(rf"""(["'])({PLAIN_NUMBER})\1(?=\s*[,\]])""", r"\2", word) for word in words]
    for content, pattern in PATTERNS.items():
        if sum(pattern.fullmatch(word) is not None for word in words) >= MOST * len(words):
            return content, ""
    return Content.TEXT, ""


class Texts(NamedTuple):
    """A column of text, with each distinct cell once."""

    distinct: pa.Array
    codes: np.ndarray  # each row's position in `distinct`

    def among(self, cells: Iterable[str]) -> np.ndarray:
        """For each distinct cell, whether it is one of these."""
        return np.array(pc.is_in(self.distinct, pa.array(list(cells), pa.large_string())))

    def counts(self) -> np.ndarray:
        """For each distinct cell, the number of rows that hold it."""
        return np.bincount(self.codes, minlength=len(self.distinct))

    def documents(self, gaps: Collection[str]) -> list[str]:
        """The distinct cells, with an empty text for each spelling of a gap."""
        return ["" if cell in gaps else cell for cell in self.distinct.to_pylist()]


@dataclass
class Values:
    """The columns that were read, keyed by their position in the file. A missing number is NaN."""

    rows: np.ndarray  # as an editor numbers them
    numbers: np.ndarray
    places: dict[int, int]  # where each column of numbers is in `numbers`
    texts: dict[int, Texts] = field(default_factory=dict)
    vectors: dict[int, np.ndarray] = field(default_factory=dict)
    sparse: dict[int, Any] = field(default_factory=dict)
    vector_faults: dict[int, tuple[int, str]] = field(default_factory=dict)
    last_cells: list[str] = field(default_factory=list)  # the last row's text, in all columns

    def number(self, column: int) -> np.ndarray:
        """One column of numbers, by its position in the file."""
        return self.numbers[:, self.places[column]]

    def without_last(self) -> "Values":
        """The same columns, less the last row."""
        return self.only(np.arange(len(self.rows)) < len(self.rows) - 1)

    def only(self, kept: np.ndarray) -> "Values":
        """The same columns, with the rows of the mask `kept`."""
        return Values(
            self.rows[kept],
            self.numbers[kept],
            self.places,
            {j: Texts(texts.distinct, texts.codes[kept]) for j, texts in self.texts.items()},
            {j: vectors[kept] for j, vectors in self.vectors.items()},
            {j: matrix[np.flatnonzero(kept)] for j, matrix in self.sparse.items()},
            self.vector_faults,
        )


def read_values(
    batches: Iterable[Batch],
    contents: Mapping[int, Content],
    numbers: NumberReader,
    widths: Mapping[int, int] | None = None,
) -> Values:
    """Read each column in `contents`. `widths` gives the length of a column's lists, where that is known."""

    def holding(content: Content) -> list[int]:
        return [column for column, each in contents.items() if each is content]

    number_columns = holding(Content.NUMBERS)
    texts: dict[int, list[pa.Array]] = {column: [] for column in holding(Content.TEXT)}
    vectors = {column: VectorReader((widths or {}).get(column)) for column in holding(Content.VECTORS)}
    sparse: dict[int, list[Any]] = {column: [] for column in holding(Content.SPARSE)}
    rows, blocks = [], []
    for batch in batches:
        rows.append(batch.rows)
        blocks.append(numbers.read(batch, number_columns))
        for column, parts in texts.items():
            parts.append(_encoded(batch.columns[column]))
        for column, reader in vectors.items():
            reader.read(batch.columns[column], batch.rows)
        for column, matrices in sparse.items():
            matrices.append(sparse_rows(batch.columns[column], numbers.cells.sparse[column]))
    places = {column: place for place, column in enumerate(number_columns)}
    values = Values(np.concatenate(rows), stacked(blocks, len(places)), places)
    values.last_cells = [cells[-1].as_py() or "" for cells in batch.columns if is_text(cells)]
    values.texts = {column: _joined(texts.pop(column)) for column in list(texts)}
    values.vector_faults = {column: reader.fault for column, reader in vectors.items() if reader.fault}
    values.vectors = {column: reader.values() for column, reader in vectors.items() if not reader.fault}
    if sparse:
        from scipy.sparse import csr_array, vstack

        values.sparse = {column: csr_array(vstack(parts, "csr")) for column, parts in sparse.items()}
    pa.default_memory_pool().release_unused()
    return values


def cache_blocks(matrix: np.ndarray) -> list[slice]:
    """Slices of so few rows that temporaries stay in the processor's cache."""
    return row_blocks(len(matrix), matrix.shape[1], CACHED_CELLS)


class Statistics(NamedTuple):
    """For each column of a matrix, figures on the cells that it has."""

    counts: np.ndarray
    means: np.ndarray
    least: np.ndarray
    most: np.ndarray


def column_statistics(matrix: np.ndarray, weights: np.ndarray | None) -> Statistics:
    """Each column's figures. Only the mean is weighted, by shares so small that no sum overflows."""
    shares = np.ones(len(matrix)) if weights is None else weights / weights.max()
    shares = shares / shares.sum() / 2
    total, share, counts = np.zeros((3, matrix.shape[1]))
    for rows in cache_blocks(matrix):
        known = ~np.isnan(matrix[rows])
        total += np.einsum("i,ij->j", shares[rows], np.where(known, matrix[rows], 0))
        share += np.einsum("i,ij->j", shares[rows], known)
        counts += len(known) if known.all() else known.sum(axis=0)
    with np.errstate(over="ignore"):
        means = np.divide(total, share, out=np.zeros_like(total), where=share > 0)
    # Rounding must not give a constant column a second value.
    least, most = np.fmin.reduce(matrix, axis=0), np.fmax.reduce(matrix, axis=0)
    return Statistics(counts, np.fmin(np.fmax(means, least), most), least, most)


def texts_of(cells: pa.Array) -> Texts:
    """The cells of any type as trimmed text, with each distinct one once."""
    return _joined([_encoded(cells)])


def _encoded(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, pc.add(cells, pa.scalar(0, cells.type)))  # -0 is 0
    return pc.utf8_trim_whitespace(unguarded(as_text(cells))).cast(pa.large_string()).dictionary_encode()


def _joined(parts: list[pa.Array]) -> Texts:
    unified = pa.chunked_array(parts).unify_dictionaries().chunks
    return Texts(unified[0].dictionary, np.concatenate([part.indices.to_numpy() for part in unified]))
