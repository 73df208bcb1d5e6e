"""What there is to write, in either format."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from lloydsctl.formats.cells import Batch, Cells, shown
from lloydsctl.formats.numbers import NumberReader

log = logging.getLogger(__name__)

CLUSTER = "cluster"
ADDED_NAMES = ("cluster_name", "confidence", "outlier", CLUSTER)  # all that a command may add
CLUSTER_ONLY = pa.schema({CLUSTER: pa.int64()})


@dataclass(frozen=True)
class Rows:
    """A table's own cells, followed by the `added` columns."""

    cells: Cells
    numbers: NumberReader
    number_columns: list[int]
    # The added columns of a batch, given how many rows came before it.
    values: Callable[[Batch, int], Sequence[pa.Array]]
    added: pa.Schema = field(default_factory=lambda: CLUSTER_ONLY)

    @property
    def copied(self) -> list[int]:
        """The input columns to write: all but a sparse matrix, whose zeros a table would spell out."""
        return [column for column in range(self.cells.width) if column not in self.cells.sparse]

    def names(self) -> list[str]:
        """The names to write for the input columns. One that has an added column's name is renamed."""
        names = self.cells.unique_names(self.added.names)
        for old, new in zip(self.cells.header or [], names, strict=False):
            if old and old != new:
                log.warning("the input's column %s is written as %s", shown(old), shown(new))
        return names

    def extended_batches(self) -> Iterator[tuple[Batch, list[pa.Array], list[pa.Array]]]:
        """Each batch, with its row index if there is one, and its added columns."""
        start = 0
        for batch in self.cells.filled_batches():
            index = []
            if self.cells.row_index:
                _, first, step = self.cells.row_index
                index = [pa.array(first + step * np.arange(start, start + len(batch.rows)))]
            added = self.values(batch, start)
            yield batch, index, [each.cast(kind) for each, kind in zip(added, self.added.types, strict=True)]
            start += len(batch.rows)

    def index_name(self) -> list[str]:
        if self.cells.row_index is None:
            return []
        name = self.cells.row_index[0]
        return [f"{name}_index" if name in (*self.cells.names, *self.added.names) else name]
