"""Cells that each hold a list of numbers, dense or sparse."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import is_list, is_numeric, raw_bytes
from lloydsctl.formats.spelling import MISSING, PLAIN_NUMBER, matches

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_GAPS = pa.array(sorted(MISSING))


class VectorReader:
    """Reads one column of lists, batch by batch. A missing list or entry becomes NaN."""

    def __init__(self, width: int | None = None) -> None:
        self.width = width
        self.fault: tuple[int, str] | None = None  # the first row that does not fit, and why
        self._blocks: list[np.ndarray] = []

    def read(self, cells: pa.Array, rows: np.ndarray) -> None:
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


def sparse_cells(matrix: "csr_array") -> pa.Array:
    """The matrix as a column, whose cells list each row's entries as (index, value)."""
    entries = pa.StructArray.from_arrays(
        [pa.array(matrix.indices), pa.array(matrix.data)], ["index", "value"]
    )
    return pa.LargeListArray.from_arrays(matrix.indptr.astype(np.int64), entries)


def sparse_rows(cells: pa.Array, width: int) -> "csr_array":
    from scipy.sparse import csr_array

    indices, data = (part.to_numpy() for part in cells.flatten().flatten())
    starts = cells.offsets.to_numpy() - cells.offsets[0].as_py()
    if starts[-1] < 2**31:
        starts = starts.astype(indices.dtype)
    return csr_array((data, indices, starts), shape=(len(cells), width))
