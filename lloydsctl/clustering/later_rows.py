"""Giving later rows their clusters, a batch at a time, so that a file of any size will do."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.clustering.output import cluster_cells
from lloydsctl.columns.checks import check_features
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import Reading, open_cells
from lloydsctl.columns.summary import role_lines
from lloydsctl.formats.cells import Batch, counted
from lloydsctl.formats.options import Key, ReadOptions
from lloydsctl.formats.output.rows import Rows

log = logging.getLogger(__name__)


class LaterRows:
    """`rows` does the work as it is written, and `announce` then says what was read."""

    def __init__(
        self,
        data: Any,
        encoder: TableEncoder,
        predict: Callable[[Any], np.ndarray],
        ignore: Sequence[Key],
        options: ReadOptions,
    ) -> None:
        cells = open_cells(data, ignore, options, encoder)
        self._reading = Reading(cells, None, False, None, ignore, options, encoder)
        self._match, self._roles = self._reading.match()
        self._predict, self._gaps = predict, Counter[int]()
        self._total = self._incomplete = 0
        self.rows = Rows(cells, self._reading.numbers, self._roles.numbers, self._clusters)

    def _clusters(self, batch: Batch, start: int) -> pa.Array:
        reading, match = self._reading, self._match
        values = match.read([batch], reading.numbers, {})
        gaps = check_features(reading.request, self._roles, values, reading.numbers)
        self._gaps.update(gaps.counts)
        self._total, self._incomplete = start + len(batch.rows), self._incomplete + int(gaps.rows.sum())
        kept = ~gaps.rows if reading.options.missing == "drop" and gaps.counts else None
        values = values if kept is None else values.only(kept)
        found = (
            self._predict(match.encoder.encode(values, match.sources)) if len(values.rows) else np.empty(0)
        )
        return cluster_cells(found, kept)

    def announce(self) -> None:
        request, cells = self._reading.request, self._reading.cells
        lines = role_lines(
            request, self._roles, self._match.encoder, self._gaps, self._incomplete, fitted=True
        )
        facts = "; ".join([f"{cells.file}: {counted(self._total, 'row')}", *cells.notes])
        log.info("%s", "\n  ".join([facts, *lines]))
        for doubt in cells.doubts:
            log.warning("%s: %s", cells.file, doubt)
