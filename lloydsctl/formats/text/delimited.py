"""CSV, TSV and whitespace-separated text."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, Row, counted, listed, shown
from lloydsctl.formats.options import DELIMITER_NAMES, ReadOptions
from lloydsctl.formats.source import Source
from lloydsctl.formats.text.charset import open_text
from lloydsctl.formats.text.delimiter import (
    DOS_END,
    LONGEST_CELL,
    WHOLE_LINES,
    RowReader,
    find_delimiter,
    has_inner_quote,
    has_quoted_lines,
    single_spaced,
    unquoted_line,
)
from lloydsctl.formats.text.layout import SAMPLE_ROWS, BlankRows, Layout, find_layout, laid_out, usual_width

BLOCK_CHARACTERS = 4 << 20
# Each column of each block has a fixed cost, so a block grows by its size for every so many columns.
COLUMNS_A_BLOCK, MOST_BLOCKS = 2000, 32
# The first lines and rows show the dialect and the layout. A very wide table shows them in a few.
HEAD_CHARACTERS, SAMPLE_CELLS, LEAST_SAMPLE = 8 << 20, 1_000_000, 20
SPACES = " \t\v\f\x1c\x1d\x1e\x1f"
EXCEL_HINT = re.compile(r'"?sep=([ -~\t])"?\s*', re.IGNORECASE)

Item = TypeVar("Item")


def read_delimited(
    source: Source, encoding: str, expected: set[str], options: ReadOptions, notes: list[str], spaces: bool
) -> Cells:
    """The cells of a text file. `spaces` says whether spaces may separate them, as they may not in labels."""
    with open_text(source, encoding, options) as stream:
        head, _ = _first(islice(stream, 2 * SAMPLE_ROWS), len, HEAD_CHARACTERS)
        if spaces and has_quoted_lines(head, options.delimiter_character()):
            source.replace("".join(map(unquoted_line, chain(head, stream))).encode(encoding))
            notes.append("each line is in quotes")
            return read_delimited(source, encoding, expected, options, notes, spaces)
        hint = EXCEL_HINT.fullmatch(head[0]) if head else None
        delimiter = options.delimiter_character() or (hint[1] if hint else find_delimiter(head, spaces))
        text = _Text(source, encoding, delimiter, options, notes)
        rows = text.rows(chain(head[bool(hint) :], stream), first=1 + bool(hint))
        filled = (row for row in rows if any(row.cells) and not _is_rule(row, delimiter))
        sample, is_cut = _first(islice(filled, SAMPLE_ROWS), lambda row: len(row.cells), SAMPLE_CELLS)
    if delimiter == "\t" and sample:
        width = usual_width([row.cells for row in sample])
        sample = [text.without_doubled_tabs(row, width) for row in sample]
    layout = find_layout(source.name, sample, expected, options, is_cut)
    if options.delimiter is None and delimiter == ",":
        _refuse_lone_decimal_commas(source.name, layout, sample, options)
    cells = laid_out(source.name, layout, lambda: text.batches(layout), notes)
    cells.delimiter, cells.doubts = delimiter, text.doubts
    if delimiter == WHOLE_LINES and any(re.search("[,;]", row.cells[0]) for row in sample):
        cells.note("each line read as one text")
    elif delimiter != "," and layout.width > 1:
        names = {character: f"{name}s" for name, character in DELIMITER_NAMES.items()}
        cells.note(f"separated by {names.get(delimiter, repr(delimiter))}")
    return cells


def _first(items: Iterable[Item], size: Callable[[Item], int], room: int) -> tuple[list[Item], bool]:
    """The first items, until there are enough and their sizes exceed `room`, and whether they did."""
    taken = []
    for item in items:
        taken.append(item)
        room -= size(item)
        if room < 0 and len(taken) >= LEAST_SAMPLE:
            return taken, True
    return taken, False


def _is_rule(row: Row, delimiter: str) -> bool:
    """Whether this is the row of dashes below the header of a Markdown table."""
    return delimiter == "|" and all(re.fullmatch(r"(:?-{3,}:?|:-+:?|-+:)?", cell) for cell in row.cells)


def _refuse_lone_decimal_commas(file: str, layout: Layout, sample: list[Row], options: ReadOptions) -> None:
    body = [",".join(row.cells) for row in sample if row.number >= layout.first_row]
    one_name = layout.title and layout.title[-1].number == layout.first_row - 1
    if (one_name or options.decimal == ",") and all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in body):
        raise InputError(
            f"{file}, row {layout.first_row}: {shown(body[0])} could be one number or two. Use "
            f"{options.setting('delimiter', 'semicolon')} for one, or "
            f"{options.setting('delimiter', 'comma')} for two."
        )


@dataclass
class _Text:
    source: Source
    encoding: str
    delimiter: str
    options: ReadOptions
    notes: list[str]
    doubts: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)

    def batches(self, layout: Layout) -> Iterator[Batch]:
        """The rows in blocks. Arrow parses a regular one, and the csv module one with ragged or long rows."""
        with open_text(self.source, self.encoding, self.options) as stream:
            number = 1 + sum(1 for _ in islice(stream, layout.first_row - 1))
            ahead: list[str] = []
            blanks = BlankRows()
            size = BLOCK_CHARACTERS * min(1 + layout.width // COLUMNS_A_BLOCK, MOST_BLOCKS)
            while lines := ahead or stream.readlines(size):
                batch, ahead = self._regular_block(lines, number, layout.width, blanks), []
                if batch is None:
                    reader = self.rows(chain(lines, stream), number)
                    batch = self._irregular_block(reader, number + len(lines), layout, blanks)
                    number, ahead = reader.number, list(reader.ahead)
                else:
                    number += len(lines)
                yield batch
        blanks.report(self.notes, self.doubts)

    def rows(self, lines: Iterable[str], first: int) -> RowReader:
        return RowReader(self.source.name, lines, self.delimiter, first, self._warn)

    def _warn(self, message: str, rows: str) -> None:
        """Warn with this message, unless it was given for earlier rows."""
        if message not in self.warned:
            self.warned.add(message)
            self.doubts.append(message.format(rows))

    def without_doubled_tabs(self, row: Row, width: int) -> Row:
        """The row less any tabs that only line up columns: where it is too long, and no value is missing."""
        values = [cell for cell in row.cells if cell]
        if self.delimiter != "\t" or len(row.cells) <= width or len(values) != width:
            return row
        if (note := "repeated tabs read as one") not in self.notes:
            self.notes.append(note)
        return Row(row.number, values)

    def _regular_block(self, lines: list[str], number: int, width: int, blanks: BlankRows) -> Batch | None:
        block = "".join(map(single_spaced, lines) if self.delimiter == " " else lines)
        quoted = '"' in block
        if "\0" in block or (quoted and (' "' in block or block.count('"') % 2 or lines[-1].count('"') % 2)):
            return None
        if DOS_END in block or has_inner_quote(block, self.delimiter) or max(map(len, lines)) > LONGEST_CELL:
            return None
        data = block.encode()
        names = [str(column) for column in range(width)]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        columns = table.combine_chunks().to_batches()[0].columns
        if not block.isascii() or any(each in block for each in SPACES if each != self.delimiter or quoted):
            columns = list(map(pc.utf8_trim_whitespace, columns))
        rows, filled = np.arange(number, number + len(lines)), np.zeros(len(lines), bool)
        for column in columns:
            filled |= pc.binary_length(column).to_numpy() > 0
            if filled.all():
                break
        blank = rows[~filled].tolist()
        blanks.add(rows[filled], blank, [row for row in blank if lines[row - number].strip()])
        if blank:
            columns = pa.record_batch(columns, names).filter(filled).columns
        return Batch(columns, rows[filled])

    def _irregular_block(self, reader: RowReader, end: int, layout: Layout, blanks: BlankRows) -> Batch:
        """The rows that start before line `end`. A quoted cell may run past it."""
        numbers, rows, blank = [], [], []
        reader.previous = [""] * layout.width
        for row in reader:
            if any(row.cells):
                numbers.append(row.number)
                rows.append(self._fitted(self.without_doubled_tabs(row, layout.width), layout))
            else:
                blank.append(row)
            if reader.number >= end:
                break
        with_cells = [row.number for row in blank if row.cells[1:]]
        blanks.add(np.array(numbers), [row.number for row in blank], with_cells)
        return Batch.from_rows(numbers, rows) if rows else Batch.empty(layout.width)

    def _fitted(self, row: Row, layout: Layout) -> list[str]:
        if len(row.cells) <= layout.kept[-1] or any(row.cells[layout.width :]):
            raise InputError(
                f"{self.source.name}, row {row.number}: {counted(len(row.cells), 'cell')} "
                f"({listed(row.cells, 4)}) where other rows have {layout.width}. Complete or delete the "
                f"row, quote any text that holds the delimiter, or set {self.options.setting('delimiter')}."
            )
        return (row.cells + [""] * layout.width)[: layout.width]
