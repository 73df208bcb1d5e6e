"""A table that has been read."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lloydsctl.columns.decision import Decision
from lloydsctl.columns.drift import Drift
from lloydsctl.columns.encoders.base import ColumnEncoder
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.features import Features, Origins
from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import Cells, counted, shown
from lloydsctl.formats.names import key_of
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.options import Key

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Table:
    """A table's features, and how they came about. Its arrays hold only the rows that are kept."""

    features: Any  # (rows, features), finite float64: an ndarray, or a scipy.sparse.csr_array
    encoder: TableEncoder
    origins: Origins = field(repr=False)
    has_header: bool
    labels: np.ndarray | None
    label_name: str | None
    unlabelled: int  # how many rows had no label, whether they are kept with "" or left out
    groups: np.ndarray | None
    group_name: str | None
    weights: np.ndarray | None
    kept: np.ndarray | None  # a mask over the input's rows, unless all are kept
    row_numbers: np.ndarray = field(repr=False)  # as an editor shows them, and as messages give them
    label_like: dict[str, np.ndarray]  # the columns of classes that were set aside, with "" for none
    is_plain: bool  # nothing but plain numbers, dense and with none missing
    lacks_blank_rows: bool  # whether `drop_blank` left any out
    # What is read as given, but is probably not what the user meant.
    doubts: list[str]
    role_lines: list[tuple[str, str]] = field(repr=False)
    insisted_on: set[int] = field(repr=False)  # the input columns that an option names as features
    repeated_ids: dict[str, int]  # the number of values in each id that was set aside and that repeats
    decisions: dict[int, Decision] = field(repr=False)  # for each input column
    widths: dict[int, int] = field(repr=False)  # the number of features from each column that gives any
    missing: dict[int, int] = field(repr=False)  # the number of gaps in each such column that has any
    drift: Drift | None = field(repr=False)  # from the fitted rows, if the encoder was given
    # The writer reads the input again through these, to copy its cells as they were typed.
    cells: Cells = field(repr=False)
    numbers: NumberReader = field(repr=False)
    number_columns: list[int] = field(repr=False)

    @property
    def data(self) -> Features:
        """The features, as the algorithms take them."""
        return Features(self.features, self.kinds, self.weights, self.origins)

    @property
    def kinds(self) -> np.ndarray:
        """Each feature's `Kind`."""
        return self.encoder.kinds

    @property
    def feature_names(self) -> list[str]:
        """A name for each feature."""
        return self.encoder.feature_names

    @property
    def input_rows(self) -> int:
        """The number of rows in the input, with those that are left out."""
        return self.features.shape[0] if self.kept is None else len(self.kept)

    def key_of(self, column: ColumnEncoder) -> Key:
        """What the user can type to name one of the encoder's columns."""
        return key_of(self.cells, self._source(column))

    def is_insisted_on(self, column: ColumnEncoder) -> bool:
        """Whether an option names one of the encoder's columns as a feature."""
        return self._source(column) in self.insisted_on

    def _source(self, column: ColumnEncoder) -> int:
        return list(self.widths)[list(self.encoder.columns).index(column)]

    def roles(self) -> "pd.DataFrame":
        """A row for each input column, with its `column`, `role`, `reason`, `features` and `missing`."""
        import pandas as pd

        rows = []
        for j, name in enumerate(self.cells.names):
            decision, width = self.decisions[j], self.widths.get(j, 0)
            rows.append(
                (name, decision.role.value, decision.why, width, self.missing.get(j, 0) if width else None)
            )
        frame = pd.DataFrame(rows, columns=["column", "role", "reason", "features", "missing"])
        return frame.astype({"missing": "Int64"})

    def describe(self) -> str:
        """A line on what was read and detected, and one for each role that is not plain."""
        lines = (line + hint for line, hint in self.role_lines)
        return "\n  ".join([f"{self.cells.file}: {self.facts()}", *lines])

    def facts(self) -> str:
        """A line on the table's size, its label and groups, and what was detected."""
        rows, features = self.features.shape
        facts = [counted(rows, "row"), counted(features, "feature")]
        if self.labels is not None:
            labelled = self.labels[self.labels != ""]
            classes = counted(len(np.unique(labelled)), "class", "es")
            some = f" in {counted(len(labelled), 'row')}" if len(labelled) < rows else ""
            facts.append(f"label {shown(self.label_name or '')} with {classes}{some}")
        if self.groups is not None:
            facts.append(f"{counted(len(np.unique(self.groups)), 'group')} by {shown(self.group_name or '')}")
        notes = self.cells.notes if self.has_header or self.cells.typed else ["no header", *self.cells.notes]
        return "; ".join([", ".join(facts), *notes])

    def announce(self, known: Collection[str] = ()) -> None:
        """Say what was read, and warn of each doubt that is not yet `known`."""
        log.info("%s", self.describe())
        for doubt in self.doubts:
            if doubt not in known:
                log.warning("%s: %s", self.cells.file, doubt)

    def cells_of(self, rows: Sequence[int] | np.ndarray) -> list[dict[str, str]]:
        """These of the kept rows as the user typed them, in all columns. Each call reads the input again."""
        wanted = np.asarray(rows, np.intp)
        wanted = (np.arange(self.input_rows) if self.kept is None else np.flatnonzero(self.kept))[wanted]
        names = self.cells.unique_names()
        found: list[dict[str, str]] = [{} for _ in wanted]
        start = 0
        for batch in self.cells.batches():
            here = np.flatnonzero((wanted >= start) & (wanted < start + len(batch.rows)))
            for column, cells in enumerate(batch.columns if len(here) else ()):
                taken = cells.take(wanted[here] - start)
                is_sparse = column in self.cells.sparse
                texts = map(_entries, taken.to_pylist()) if is_sparse else as_text(taken).to_pylist()
                for place, text in zip(here, texts, strict=True):
                    found[place][names[column]] = text
            start += len(batch.rows)
            if start > wanted.max(initial=-1):
                break
        return found


def _entries(entries: list[dict[str, Any]]) -> str:
    return " ".join(f"{entry['index']}:{entry['value']:g}" for entry in entries)
