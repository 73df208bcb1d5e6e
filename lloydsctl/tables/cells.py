"""What every format is turned into: columns of cells, in batches, before any has a role."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

BATCH_CELLS = 500_000
BLANK_ROWS = "skipped blank rows"


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Batch(NamedTuple):
    columns: list[pa.Array]
    rows: np.ndarray  # each row's number as an editor or a spreadsheet shows it, from 1

    @classmethod
    def from_rows(cls, numbers: Sequence[int], rows: Sequence[Sequence[str]]) -> "Batch":
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        return cls(columns, np.array(numbers, dtype=np.int64))

    @classmethod
    def empty(cls, width: int) -> "Batch":
        return cls([pa.array([], pa.string())] * width, np.empty(0, dtype=np.int64))


@dataclass
class Cells:
    """A table that is read again on each call of `batches`, so that its text is never all in memory."""

    file: str
    header: list[str] | None
    width: int
    batches: Callable[[], Iterator[Batch]]
    notes: list[str] = field(default_factory=list)
    typed: bool = False  # the format stores types; otherwise every cell is text
    delimiter: str | None = None
    decimal: str | None = None  # the decimal mark, if the format settles it
    set_aside: dict[int, str] = field(default_factory=dict)  # columns that are no features, and why
    declared_label: int | None = None

    @property
    def names(self) -> list[str]:
        return [name or f"x{column}" for column, name in enumerate(self.header or [""] * self.width)]

    def column(self, column: int) -> str:
        if self.header and self.header[column]:
            return f"column {shown(self.header[column])}"
        return f"column {column} (counted from 0)"

    def place(self, row: int, column: int) -> str:
        return f"{self.file}, row {row}, {self.column(column)}"

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)


def batch_rows(width: int) -> int:
    # Each column of each batch has a fixed cost, so wide tables still get some rows.
    return max(256, BATCH_CELLS // max(width, 1))


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def as_text(column: pa.Array) -> pa.Array:
    """Cells of any type as text, with whole numbers free of a decimal point and nulls empty."""
    try:
        text = column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        text = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())
    return pc.fill_null(text, "")


def fold(name: str) -> str:
    """The form in which column names are compared."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def shown(text: str) -> str:
    """A user's text for a message: quoted, short and free of control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: Sequence[str], most: int = 8) -> str:
    return ", ".join(map(shown, texts[:most])) + (", ..." if len(texts) > most else "")


def counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{'' if count == 1 else plural}"
