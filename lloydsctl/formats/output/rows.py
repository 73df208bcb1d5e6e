"""What there is to write, in either format."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lloydsctl.formats.cells import Batch, Cells, shown
from lloydsctl.formats.numbers import NumberReader

log = logging.getLogger(__name__)

CLUSTER = "cluster"


@dataclass(frozen=True)
class Rows:
    cells: Cells
    numbers: NumberReader
    number_columns: list[int]
    clusters: Callable[[Batch, int], pa.Array]  # of a batch, given how many rows came before it

    @property
    def copied(self) -> list[int]:
        """A sparse matrix is not copied, since a table would have to spell out its zeros."""
        return [column for column in range(self.cells.width) if column not in self.cells.sparse]

    def names(self) -> list[str]:
        """Of all input columns. `cluster` always means the new clusters, so an old one is renamed."""
        names = self.cells.unique_names(CLUSTER)
        for old, new in zip(self.cells.header or [], names, strict=False):
            if old and old != new:
                log.warning("the input's column %s is written as %s", shown(old), shown(new))
        return names

    def batches(self) -> Iterator[tuple[Batch, list[pa.Array], pa.Array]]:
        """Each batch, with its row index if there is one, and its clusters."""
        start = 0
        for batch in self.cells.filled_batches():
            index = []
            if self.cells.row_index:
                _, first, step = self.cells.row_index
                index = [pa.array(first + step * np.arange(start, start + len(batch.rows)))]
            yield batch, index, self.clusters(batch, start)
            start += len(batch.rows)

    def index_name(self) -> list[str]:
        if self.cells.row_index is None:
            return []
        name = self.cells.row_index[0]
        return [f"{name}_index" if name in (*self.cells.names, CLUSTER) else name]
