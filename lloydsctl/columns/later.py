"""Encoding later rows with a fitted encoder, a batch at a time, so that a table of any size will do."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lloydsctl.columns.checks import check_features
from lloydsctl.columns.drift import Drift
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import Reading, open_cells
from lloydsctl.columns.summary import note_limits, role_lines
from lloydsctl.formats.cells import Batch, counted
from lloydsctl.formats.options import DETECT, Key, ReadOptions, as_keys

log = logging.getLogger(__name__)


class LaterRows:
    """A table whose columns are matched to a fitted encoder's. `source` is any that `open_cells` takes.

    `cells`, `numbers` and `number_columns` are what the writer needs, as in a `Table`.
    """

    def __init__(
        self, source: Any, encoder: TableEncoder, *, ignore: Sequence[Key] = (), options: ReadOptions = DETECT
    ) -> None:
        ignore = as_keys(ignore)
        self.cells = open_cells(source, ignore, options, encoder)
        reading = Reading(self.cells, None, False, None, ignore, options, encoder)
        self._selection, self.numbers = reading.selection, reading.numbers
        self._match, self._roles = reading.match()
        self.number_columns = self._roles.numbers
        self.drift = Drift(self._match)
        self._missing: Counter[int] = Counter()
        self._rows = self._incomplete = 0

    def encode(self, batch: Batch) -> tuple[Any, np.ndarray | None]:
        """The features of one of `cells.filled_batches()`, and a mask of its rows unless all are kept.

        If `missing: drop` leaves no row, the features are an array with no rows.
        """
        match = self._match
        values = match.read([batch], self.numbers, {})
        gaps = check_features(self._selection, self._roles, values, self.numbers)
        self._missing.update(gaps.counts)
        self._rows += len(batch.rows)
        self._incomplete += int(gaps.rows.sum())
        kept = ~gaps.rows if self._selection.options.missing == "drop" and gaps.counts else None
        self.drift.add(values)
        values = values if kept is None else values.only(kept)
        if not len(values.rows):
            return np.empty((0, match.encoder.width)), kept
        return match.encoder.encode(values, match.sources), kept

    @property
    def has_filled_gaps(self) -> bool:
        """Whether any row so far had a gap that was filled."""
        return self._incomplete > 0 and self._selection.options.missing == "fill"

    def announce(self) -> None:
        """After the last batch, say what was read and warn of each doubt. The caller warns of `drift`."""
        cells = self.cells
        note_limits(cells, self.numbers)
        lines = role_lines(
            self._selection, self._roles, self._match.encoder, self._missing, self._incomplete, fitted=True
        )
        facts = "; ".join([f"{cells.file}: {counted(self._rows, 'row')}", *cells.notes])
        log.info("%s", "\n  ".join([facts, *(line + hint for line, hint in lines)]))
        for doubt in cells.doubts:
            log.warning("%s: %s", cells.file, doubt)
