"""Labels: always text, so that `01`, `no` and `NA` stay what they are."""

import logging
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Batch, Cells, as_text, counted, fold, listed, shown
from lloydsctl.tables.formats import read_cells
from lloydsctl.tables.numbers import first_true
from lloydsctl.tables.options import DETECT, ReadOptions
from lloydsctl.tables.roles import LABEL_NAMES, POSSIBLE_LABEL_NAMES, index_columns

log = logging.getLogger(__name__)


def label_text(cells: Cells, batch: Batch, column: int) -> pa.Array:
    values = batch.columns[column]
    text = pc.utf8_trim_whitespace(as_text(values))
    missing = first_true(pc.or_(pc.equal(text, ""), pc.is_null(values, nan_is_null=True)))
    if missing is not None:
        raise InputError(
            f"{cells.place(batch.rows[missing], column)}: the value is missing. Fill it in or delete the row."
        )
    if pa.types.is_floating(values.type):
        # Arrow would write large whole numbers with an exponent.
        return pa.array([repr(value + 0.0).removesuffix(".0") for value in text.cast("double").to_pylist()])
    return text


def label_array(parts: list[pa.Array]) -> np.ndarray:
    """Accents are composed, since macOS and Windows store the same word differently."""
    encoded = pa.concat_arrays(parts).dictionary_encode()
    distinct = [unicodedata.normalize("NFC", label) for label in encoded.dictionary.to_pylist()]
    return np.array(distinct, dtype=str)[encoded.indices.to_numpy()]


def read_labels(path: Path, options: ReadOptions = DETECT, *, rows: int | None = None) -> np.ndarray:
    """A file of labels alone. `rows`, the number expected, settles whether the first is a header."""
    labels, cells = _read(path, options)
    if rows is not None and options.header is None and not cells.typed:
        if cells.header is None and len(labels) == rows + 1:
            # A value that comes again is a label, except the 0 that pandas calls an unnamed column.
            if labels[0] == "0" or labels[0] not in labels[1:]:
                log.warning("%s: %s is read as a header, not as a label", path, shown(str(labels[0])))
                labels = labels[1:]
        elif cells.header and len(labels) == rows - 1 and fold(cells.header[-1]) not in LABEL_NAMES:
            labels, _ = _read(path, replace(options, header=False))
    if rows is not None and len(labels) != rows:
        raise InputError(
            f"{path} has {counted(len(labels), 'label')} for {counted(rows, 'row')} of data. Give one label "
            "for each row, below the header `label` or no header."
        )
    return labels


def _read(path: Path, options: ReadOptions) -> tuple[np.ndarray, Cells]:
    cells = read_cells(path, LABEL_NAMES, options, spaces=False)
    batches = [batch for batch in cells.batches() if len(batch.rows)]
    if not batches:
        raise InputError(f"{path} has no labels. Export it again.")
    if cells.header is None and len(batches) == len(batches[0].rows) == 1:
        return label_array([label_text(cells, batches[0], j) for j in range(cells.width)]), cells
    column = _label_column(cells, batches[0])
    return label_array([label_text(cells, batch, column) for batch in batches]), cells


def _label_column(cells: Cells, first: Batch) -> int:
    aside = {**index_columns(cells, first), **cells.set_aside}
    named = [j for j, name in enumerate(cells.names) if fold(name) in LABEL_NAMES | POSSIBLE_LABEL_NAMES]
    candidates = named or [j for j in range(cells.width) if j not in aside]
    if len(candidates) != 1:
        raise InputError(
            f"{cells.file} has {cells.width} columns ({listed(cells.names)}). "
            "Keep only the labels, or call their column `label`."
        )
    return candidates[0]
