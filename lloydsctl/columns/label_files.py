"""Labels in a file of their own. They are always text, so that `01`, `no` and `NA` stay what they are."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lloydsctl.columns.ids import index_columns
from lloydsctl.columns.label import label_array
from lloydsctl.columns.values import Content, read_values
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, counted, fold, listed, shown
from lloydsctl.formats.detection import read_cells
from lloydsctl.formats.names import LABEL_NAMES, LIKELY_LABEL_NAMES, POSSIBLE_LABEL_NAMES
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.options import DETECT, ReadOptions

log = logging.getLogger(__name__)


def labels_of(cells: Cells, batches: Sequence[Batch], column: int) -> np.ndarray:
    """One column's cells as labels. An empty one is refused."""
    values = read_values(batches, {column: Content.TEXT}, NumberReader(cells, DETECT))
    labels = label_array(values.texts[column])
    if (labels == "").any():
        place = cells.place(values.rows[np.argmax(labels == "")], column)
        raise InputError(f"{place}: the value is missing. Fill it in or delete the row.")
    return labels


def read_labels(path: Path, options: ReadOptions = DETECT, *, rows: int | None = None) -> np.ndarray:
    """The labels in a file. `rows`, the number expected, settles whether the first is a header."""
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
    batches = list(cells.filled_batches())
    if not batches:
        raise InputError(f"{path} has no labels. Export it again.")
    if cells.header is None and len(batches) == len(batches[0].rows) == 1:
        return np.concatenate([labels_of(cells, batches, j) for j in range(cells.width)]), cells
    column = _label_column(cells, batches[0])
    return labels_of(cells, batches, column), cells


def _label_column(cells: Cells, first: Batch) -> int:
    aside = {**index_columns(cells, first), **cells.set_aside}
    known = LABEL_NAMES | LIKELY_LABEL_NAMES | POSSIBLE_LABEL_NAMES
    named = [j for j, name in enumerate(cells.names) if fold(name) in known]
    candidates = named or [j for j in range(cells.width) if j not in aside]
    if len(candidates) != 1:
        raise InputError(
            f"{cells.file} has {cells.width} columns ({listed(cells.names)}). "
            "Keep only the labels, or call their column `label`."
        )
    return candidates[0]
