"""What every format is turned into: columns of cells, in batches, before any has a role."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.kernels.runtime.threads import row_blocks

BATCH_CELLS = 500_000
MOST_COLUMNS = 500_000
MOST_SPARSE_COLUMNS = 1 << 24


class Row(NamedTuple):
    """One row of text, with its number as an editor shows it."""

    number: int
    cells: list[str]

    @property
    def last_line(self) -> int:
        """The line on which the row ends, since a quoted cell may hold line breaks."""
        return self.number + sum(cell.count("\n") for cell in self.cells)

    def cell(self, column: int) -> str:
        """The cell in this column, or "" if the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""


class Batch(NamedTuple):
    """Some neighbouring rows of a table, by column."""

    columns: list[pa.Array]
    rows: np.ndarray  # each row's number as an editor or a spreadsheet shows it, from 1

    @classmethod
    def from_rows(cls, numbers: Sequence[int], rows: Sequence[Sequence[str]]) -> "Batch":
        """The batch of these rows of text, which have these numbers."""
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        return cls(columns, np.array(numbers, dtype=np.int64))

    @classmethod
    def at(cls, rows: slice, columns: list[pa.Array]) -> "Batch":
        """The batch of these rows, counted from 0, in a format that has no lines."""
        return cls(columns, np.arange(rows.start, rows.stop) + 1)

    @classmethod
    def empty(cls, width: int) -> "Batch":
        """A batch with no rows."""
        return cls([pa.array([], pa.string())] * width, np.empty(0, dtype=np.int64))


@dataclass
class Cells:
    """A table that is read again on each call of `batches`, so that its text is never all in memory."""

    file: str
    header: list[str] | None
    width: int
    batches: Callable[[], Iterator[Batch]]
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # warnings, where notes only inform
    lower_header: list[str] | None = None  # of a header of two rows, whose names alone serve too
    typed: bool = False  # the format stores types; otherwise every cell is text
    delimiter: str | None = None
    decimal: str | None = None  # the decimal mark, if the format settles it
    set_aside: dict[int, str] = field(default_factory=dict)  # columns that are no features, and why
    declared_label: int | None = None
    declared_weight: int | None = None
    keeps_totals: bool = False  # a last row of totals is read like any other
    nominal: set[int] = field(default_factory=set)  # the columns that the format declares as categories
    categories: set[str] = field(default_factory=set)  # the values that it declares, which are no gaps
    # A sparse matrix is one column, with a list of (index, value) in each cell. This gives its width.
    sparse: dict[int, int] = field(default_factory=dict)
    # LIBSVM declares neither its width nor whether it counts from 0 or 1. A fitted encoder may correct this.
    first_index: int | None = None
    # Arrow data as they were stored, for the writer: `batches` simplifies their types.
    stored: Callable[[], Iterator[pa.RecordBatch]] | None = None
    row_index: tuple[str, int, int] | None = None  # name, start and step of an index that no column holds

    def __post_init__(self) -> None:
        check_width(self.file, self.width)

    @cached_property
    def names(self) -> list[str]:
        """Each column's name. One that has none is called by its position, as x0."""
        return [name or f"x{column}" for column, name in enumerate(self.header or [""] * self.width)]

    def unique_names(self, reserved: Collection[str] = ()) -> list[str]:
        """The names, with a number after each that comes again or is `reserved`."""
        names = list(self.names)
        if self.header and not self.header[0] and 0 in self.set_aside:
            names[0] = "index"
        taken, used = {fold(name) for name in names}, set()
        for column, name in enumerate(names):
            if name in used or fold(name) in reserved:
                names[column] = next(f"{name}_{n}" for n in count(1) if fold(f"{name}_{n}") not in taken)
                taken.add(fold(names[column]))
            used.add(name)
        return names

    def filled_batches(self) -> Iterator[Batch]:
        """A pass over the batches that have rows."""
        return (batch for batch in self.batches() if len(batch.rows))

    def column(self, column: int) -> str:
        """How a message names this column."""
        if self.header and self.header[column]:
            return f"column {shown(self.header[column])}"
        return f"column {column} (counted from 0)"

    def place(self, row: int, column: int) -> str:
        """How a message names this cell."""
        return f"{self.file}, row {row}, {self.column(column)}"

    def note(self, remark: str) -> None:
        """Add a remark to the notes, unless they have it."""
        if remark not in self.notes:
            self.notes.append(remark)


def check_width(place: str, columns: int) -> None:
    """Refuse a table, or the row at `place`, that has too many columns."""
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{place} has {columns:,} columns, and a table may have {MOST_COLUMNS:,}. Put each point on a "
            "row of its own, or save the points as a sparse matrix or as a Parquet column of lists."
        )


def batch_rows(width: int) -> int:
    """The number of rows in a batch of a table with so many columns."""
    # Each column of each batch has a fixed cost, so wide tables still get some rows.
    return max(256, BATCH_CELLS // max(width, 1))


def batch_slices(rows: int, width: int) -> list[slice]:
    """The rows of each batch of a table that is in memory."""
    return row_blocks(rows, 1, batch_rows(width))


def is_text(column: pa.Array) -> bool:
    """Whether the column's type is a string."""
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def raw_bytes(text: pa.Array) -> bytes:
    """The bytes of all cells together, which are many times faster to search than the cells one by one."""
    data = text.buffers()[2]
    return data.to_pybytes() if data else b""


def is_list(kind: pa.DataType) -> bool:
    """Whether the type is one of the lists."""
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def is_numeric(kind: pa.DataType) -> bool:
    """Whether the type holds integers, floats or booleans."""
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def fold(name: str) -> str:
    """The form in which column names are compared."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def shown(text: str, most: int = 40) -> str:
    """A user's text for a message: quoted, short and free of control characters."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def printable(text: object) -> str:
    """Text that may repeat a file's bytes, such as a library's error, with control characters spelled out."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))


def listed(texts: Sequence[str], most: int = 8) -> str:
    """The first `most` of a user's texts, quoted for a message."""
    return first_few(texts, most, shown)


def first_few(items: Sequence[str], most: int, spell: Callable[[str], str] = str) -> str:
    """The first `most` items with commas between them, and how many more there are."""
    return ", ".join(map(spell, items[:most])) + (f" and {len(items) - most:,} more" if items[most:] else "")


def counted(number: int, noun: str, plural: str = "s") -> str:
    """The number with its noun, as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else plural}"
