"""Rows of many numbers: cells that hold lists, sparse matrices, and Matrix Market and LIBSVM files."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import (
    BATCH_CELLS,
    MOST_SPARSE_COLUMNS,
    Batch,
    Cells,
    is_list,
    is_numeric,
    raw_bytes,
    shown,
)
from lloydsctl.formats.source import Origin, Source
from lloydsctl.formats.spelling import MISSING, PLAIN_NUMBER, matches
from lloydsctl.kernels.runtime.threads import row_blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_GAPS = pa.array(sorted(MISSING))
# An empty row takes no room in the file, but it does in memory.
FREE_ROWS = 1_000_000
MOST_ROWS_AN_ENTRY = 10
# A row's labels, of which it may have several or none, and its entries.
LIBSVM_LINE = re.compile(
    rf"([^\s:,#]+(?:,\s*[^\s:,#]+)*,?)?(?:\s+qid:\d+)?((?:(?:^|\s+)\d+:(?:{PLAIN_NUMBER}|nan))*)\s*(?:#.*)?"
)
# Files with several labels often start with their numbers of rows, features and labels.
LIBSVM_SIZES = re.compile(r"\d+ \d+ \d+")


class VectorReader:
    """Reads one column of lists, batch by batch. A missing list or entry becomes NaN."""

    def __init__(self, width: int | None = None) -> None:
        self.width = width
        self.fault: tuple[int, str] | None = None  # the first row that does not fit, and why
        self._blocks: list[np.ndarray] = []

    def read(self, cells: pa.Array, rows: np.ndarray) -> None:
        """Take the next batch of cells, whose rows have these numbers."""
        if self.fault:
            return
        typed = is_list(cells.type) and is_numeric(cells.type.value_type)
        lists = cells if typed else _split(as_text(cells))
        lengths = pc.fill_null(pc.list_value_length(lists), 0).to_numpy()
        filled = np.flatnonzero(lengths)
        if self.width is None and len(filled):
            self.width = int(lengths[filled[0]])
        if len(odd := filled[lengths[filled] != self.width]):
            self.fault = int(rows[odd[0]]), f"a list of {lengths[odd[0]]} numbers, not of {self.width}"
            return
        entries = _numbers(lists.flatten())
        if len(wrong := np.flatnonzero(np.isinf(entries))):
            row = filled[wrong[0] // (self.width or 1)]
            self.fault = int(rows[row]), "a list that holds something other than finite numbers"
            return
        block = np.full((len(rows), self.width or 0), np.nan)
        block[filled] = entries.reshape(len(filled), self.width or 0)
        self._blocks.append(block)

    def values(self) -> np.ndarray:
        """All lists that were read, of shape (rows, width)."""
        return stacked(self._blocks, self.width or 0)


def stacked(blocks: list[np.ndarray], width: int) -> np.ndarray:
    """The blocks' rows as one matrix, with NaN for a block that has no columns.

    Each block leaves the list once it is copied, so the numbers are never in memory twice.
    """
    end = sum(map(len, blocks))
    matrix = np.empty((end, width))
    while blocks:
        block = blocks.pop()
        matrix[end - len(block) : end] = block if block.shape[1] else np.nan
        end -= len(block)
    return matrix


def _split(text: pa.Array) -> pa.Array:
    """Each cell's entries. JSON and Python put commas between them, and NumPy only spaces."""
    if any(quote in raw_bytes(text) for quote in (b'"', b"'")):
        text = pc.replace_substring_regex(text, "[\"']", "")
    inner = pc.utf8_trim(text, "[]() \t\n")
    spaced = pc.if_else(pc.is_in(pc.utf8_lower(inner), _GAPS), None, pc.replace_substring(inner, ",", " "))
    return pc.ascii_split_whitespace(pc.utf8_trim_whitespace(spaced))


def _numbers(entries: pa.Array) -> np.ndarray:
    """The entries as floats, with infinity for each that is no number."""
    try:
        entries = entries.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        known = pc.if_else(matches(entries, PLAIN_NUMBER), entries, "inf")
        entries = pc.if_else(pc.is_in(pc.utf8_lower(entries), _GAPS), None, known).cast(pa.float64())
    return entries.to_numpy(zero_copy_only=False)


def _sparse_cells(matrix: "csr_array") -> pa.Array:
    """The matrix as a column, whose cells list each row's entries as (index, value)."""
    entries = pa.StructArray.from_arrays(
        [pa.array(matrix.indices), pa.array(matrix.data)], ["index", "value"]
    )
    return pa.LargeListArray.from_arrays(matrix.indptr.astype(np.int64), entries)


def sparse_rows(cells: pa.Array, width: int) -> "csr_array":
    """The matrix that a batch of a sparse column holds."""
    from scipy.sparse import csr_array

    indices, data = (part.to_numpy() for part in cells.flatten().flatten())
    starts = cells.offsets.to_numpy() - cells.offsets[0].as_py()
    if starts[-1] < 2**31:
        starts = starts.astype(indices.dtype)
    return csr_array((data, indices, starts), shape=(len(cells), width))


def check_shape(file: str, rows: int, columns: int, entries: int) -> None:
    """Refuse a declared size before anything is allocated for it."""
    most_rows = max(FREE_ROWS, MOST_ROWS_AN_ENTRY * entries)
    if not (0 < rows <= most_rows and 0 < columns <= MOST_SPARSE_COLUMNS):
        raise InputError(
            f"{file} declares {rows:,} rows and {columns:,} columns for {entries:,} entries. Such a matrix "
            f"may have 1 to {most_rows:,} rows and 1 to {MOST_SPARSE_COLUMNS:,} columns. Correct its size, "
            "or remove the empty rows and columns."
        )


def matrix_cells(source: Origin, matrix: Any, beside: Mapping[str, pa.Array]) -> Cells:
    """The columns `beside`, which have a cell for each row, and then the matrix as one column."""
    matrix = _canonical(source, matrix)
    rows, column = matrix.shape[0], len(beside)

    def batches() -> Iterator[Batch]:
        for part in row_blocks(rows, -(-matrix.nnz // rows), BATCH_CELLS):
            entries = _sparse_cells(matrix[part, cells.first_index or 0 :])
            yield Batch.at(part, [*(each[part] for each in beside.values()), entries])

    cells = Cells(source.name, [*beside, "x"], column + 1, batches, typed=True)
    cells.sparse, cells.row_index = {column: matrix.shape[1]}, ("row", 0, 1)
    cells.note(f"sparse, with {matrix.nnz:,} entries")
    return cells


def _canonical(source: Origin, matrix: Any) -> Any:
    from scipy.sparse import csr_array

    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{source.name} holds {matrix.dtype}. Save real numbers.")
    with source.parsing("sparse matrix"):
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy's loops trust the indices
        matrix = csr_array(matrix.astype(np.float64, copy=False))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if np.isinf(matrix.data).any():
        row = np.searchsorted(matrix.indptr, np.isinf(matrix.data).argmax(), "right")
        raise InputError(f"{source.name}, row {row}: an entry is not a finite number. Correct it.")
    if matrix.nnz < 2**31:  # scikit-learn takes only such indices
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def read_matrix_market(source: Source) -> Any:
    """The file's matrix: a sparse one, or an array if the file lists every entry."""
    from scipy.io import mmread

    with source.open() as stream, source.parsing("Matrix Market file"):
        data = stream.read().removeprefix(b"\xef\xbb\xbf")
        size = re.search(rb"^[ \t]*(\d+)[ \t]+(\d+)(?:[ \t]+(\d+))?\s*$", data, re.MULTILINE)
        if size is None or b"\0" in data:
            raise ValueError("it has no line of sizes, or is not text")
        rows, columns = int(size[1]), int(size[2])
        # A symmetric array lists about half of its entries.
        entries = int(size[3]) if size[3] else rows * (columns - 1) // 2
        if 2 * entries > len(data):
            raise InputError(
                f"{source.name} declares more entries than its {len(data):,} bytes can hold. Copy it again."
            )
        check_shape(source.name, rows, columns, entries if size[3] else min(rows * columns, len(data)))
        # SciPy's parser takes as much of a cell as looks like a number, and so would read 1,5 as 1.
        body = data[size.end() :]
        if odd := body.translate(None, b"0123456789+-.eE \t\r\nnNaAiIfF"):
            raise ValueError(f"{chr(odd[0])!r} stands among its numbers")
        del body
        return mmread(io.BytesIO(data + b"\n"))


def is_libsvm(lines: Iterable[str]) -> bool:
    """Whether a file that starts with these lines is in LIBSVM's format."""
    found = [LIBSVM_LINE.fullmatch(line) for _, line in islice(_libsvm_lines(lines), 20)]
    entries = [match[2].split() for match in found if match]
    if not found or not all(found):
        return False
    # A number or a name with one or two times of day would fit too, and so would a match's score.
    only_times = all(re.fullmatch(r"\d\d?:[0-5]\d", entry) for row in entries for entry in row)
    if all(re.fullmatch(r"[-+\d.,eE]+", match[1] or "") for match in found if match):
        return not (only_times and len(set(map(len, entries))) <= 1)
    return not only_times and max(map(len, entries)) > 1


def _libsvm_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that hold a row, each with its number."""
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith("#") and not (number == 1 and LIBSVM_SIZES.fullmatch(line)):
            yield number, line


def _with_text_labels(source: Source) -> tuple[Any, list[str]]:
    """The matrix and the labels as typed, of a LIBSVM file whose labels are not one number a row."""
    from sklearn.datasets import load_svmlight_file

    labels, rows = [], io.BytesIO()
    with source.open() as stream:
        for number, line in _libsvm_lines(io.TextIOWrapper(stream, "utf-8-sig")):
            if not (found := LIBSVM_LINE.fullmatch(line)):
                raise InputError(f"{source.name}, row {number}: {shown(line)} is no LIBSVM row. Correct it.")
            labels.append(found[1] or "")
            rows.write(f"0 {found[2]}\n".encode())
    rows.seek(0)
    return load_svmlight_file(rows, zero_based=True)[0], labels


def read_libsvm(source: Source) -> Cells:
    """The cells of a LIBSVM file: a column of labels, and the matrix."""
    from sklearn.datasets import load_svmlight_file

    with source.open() as stream, source.parsing("LIBSVM file"):
        stream.seek(3 * source.head(3).startswith(b"\xef\xbb\xbf"))
        try:
            matrix, labels = load_svmlight_file(stream, zero_based=True)
        except ValueError:
            matrix, labels = _with_text_labels(source)
    check_shape(source.name, len(labels), matrix.shape[1], max(matrix.nnz, len(labels)))
    cells = matrix_cells(source, matrix, {"label": pa.array(labels)})
    cells.first_index = int(matrix.shape[1] > 1 and matrix.indices.min(initial=1) > 0)
    cells.sparse[1] -= cells.first_index
    cells.set_aside, cells.declared_label = {0: "the file's label"}, 0
    return cells
