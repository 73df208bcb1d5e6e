"""Excel workbooks."""

import datetime
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.utils import column_index_from_string, get_column_letter

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, Row, counted, fold, listed, shown
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.source import Source
from lloydsctl.formats.spelling import is_number
from lloydsctl.formats.text.layout import SAMPLE_ROWS, BlankRows, find_layout, laid_out

UNSAVED = "formulas with no saved value"
OPEN_AND_SAVE = "Open the workbook in a spreadsheet and save it"
# openpyxl's streaming reader passes over these three.
HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s(?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")
MERGED_CELLS = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d+):[A-Z]+(\d+)""")
CONTROL_CHARACTER = re.compile(r"_x(00[01][0-9A-Fa-f])_")


class _Fraction(str):
    """A number cell's text. Its decimal mark is known, so 1.234 never passes for thousands."""


class _Sheet(NamedTuple):
    rows: list[Row]  # those that are not blank
    # The row and column of each cell that is stored with no value or with 0, as an unsaved formula is.
    hollow: set[tuple[int, int]]
    hidden: set[int]  # the numbers of the rows that a filter or the user hides
    merged: list[tuple[int, int, int]]  # the first column, first row and last row of each merged range


def read_excel(source: Source, expected: set[str], options: ReadOptions) -> Cells:
    """The cells of the one sheet with data, or of the chosen one. `expected` is as in `read_cells`."""
    decimal = options.decimal_mark() or "."
    with _workbook(source, formulas=False) as book:
        names = book.sheetnames
        wanted = [each for each in book.worksheets if each.sheet_state == "visible"]
        if options.sheet is not None:
            wanted = [each for each in book.worksheets if fold(each.title) == fold(options.sheet)]
        sheets = {each.title: _read_sheet(each, decimal) for each in wanted}
    if not names:
        raise InputError(
            f"{source.name} has no sheet that can be read, as happens in the format Strict Open XML. "
            "Save it as an ordinary Excel Workbook (.xlsx), or as CSV."
        )
    name = _choose_sheet(source, {name: sheet.rows for name, sheet in sheets.items()}, names, options)
    file, sheet = f"{source.name}, sheet {shown(name)}", sheets[name]
    unsaved = _unsaved_formulas(source, name, sheet)
    width = max((len(row.cells) for row in sheet.rows), default=0)
    rows = [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in sheet.rows]
    if unsaved and len(rows) < 2:
        raise InputError(f"{file} holds {UNSAVED}. {OPEN_AND_SAVE}.")
    layout = find_layout(file, rows[:SAMPLE_ROWS], expected, options)
    body = [row for row in rows if row.number >= layout.first_row]
    _fill_merged(body, sheet.merged)
    batch = Batch.from_rows([row.number for row in body], [row.cells for row in body])
    notes = [f"one of {len(names)} sheets"] if len(names) > 1 else []
    cells = laid_out(file, layout, lambda: iter([batch]), notes)
    if hidden := sheet.hidden.intersection(batch.rows.tolist()):
        cells.note(f"read {counted(len(hidden), 'hidden row')} too")
    blanks = BlankRows()
    blanks.add(batch.rows, np.setdiff1d(np.arange(body[0].number, body[-1].number), batch.rows).tolist())
    blanks.report(cells.notes, cells.doubts)
    if any(isinstance(cell, _Fraction) for row in body for cell in row.cells):
        cells.decimal = decimal
    if unsaved:
        row, column = min(unsaved)
        count, address = counted(len(unsaved), "cell"), f"{get_column_letter(column + 1)}{row}"
        cells.doubts.append(f"there are {UNSAVED} in {count}, such as {address}. {OPEN_AND_SAVE}")
        for place, column in enumerate(layout.kept):
            if all((row.number, column) in unsaved for row in body):
                cells.set_aside[place] = f"{UNSAVED}: {OPEN_AND_SAVE.lower()}"
    return cells


@contextmanager
def _workbook(source: Source, formulas: bool) -> Iterator[Any]:
    """The workbook, whose cells give their `formulas` or else their saved values."""
    with source.open() as stream, source.parsing("xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(stream.read()), read_only=True, data_only=not formulas)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs store too small a range
        yield book


def _read_sheet(sheet: Any, decimal: str) -> _Sheet:
    with sheet._get_source() as stream:
        xml = stream.read()
    found = _Sheet([], set(), set(map(int, HIDDEN_ROW.findall(xml))), [])
    for letters, top, bottom in MERGED_CELLS.findall(xml):
        found.merged.append((column_index_from_string(letters.decode()) - 1, int(top), int(bottom)))
    del xml
    for number, cells in enumerate(sheet.rows, 1):
        row = Row(number, [_text(cell.value, decimal) for cell in cells])
        if any(row.cells):
            found.rows.append(_trimmed(row))
        stored = (cell for cell in cells if not cell.value and cell is not EMPTY_CELL)
        found.hollow.update((number, cell.column - 1) for cell in stored if cell.data_type == "n")
    return found


def _fill_merged(body: list[Row], merged: list[tuple[int, int, int]]) -> None:
    """Copy each merged cell's value into the rows that it spans. One that starts above the body is a name."""
    rows = {row.number: row for row in body}
    for column, top, bottom in merged:
        if top in rows and (value := rows[top].cell(column)):
            for number in rows.keys() & range(top + 1, min(bottom, body[-1].number) + 1):
                rows[number].cells[column] = value


def _unsaved_formulas(source: Source, name: str, sheet: _Sheet) -> set[tuple[int, int]]:
    """The cells whose formulas no spreadsheet has worked out. A program leaves them empty, or all 0."""
    rows = {row.number: row for row in sheet.rows}
    empty = {(row, column) for row, column in sheet.hollow if row not in rows or not rows[row].cell(column)}
    zeros = Counter(column for _, column in sheet.hollow - empty)
    # The second reading is spared unless a cell is empty, or a column is nearly all 0.
    if not empty and max(zeros.values(), default=0) <= max(1, 0.9 * (len(rows) - 1) - 1):
        return set()
    with _workbook(source, formulas=True) as book:
        cells = (cell for row in book[name].rows for cell in row if cell.data_type == "f")
        formulas = {(cell.row, cell.column - 1) for cell in cells}
    return formulas if formulas <= sheet.hollow else formulas & empty


def _choose_sheet(
    source: Source, sheets: dict[str, list[Row]], names: list[str], options: ReadOptions
) -> str:
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if sum(any(map(is_number, row.cells)) for row in sheets[name]) > 1]
    candidates = tables or filled or list(sheets)[:1]
    if len(candidates) == 1:
        return candidates[0]
    problem = "several sheets with data" if candidates else f"no sheet {shown(options.sheet or 'in view')}"
    raise InputError(
        f"{source.name} has {problem}. Choose one of {listed(candidates or names)} "
        f"with {options.setting('sheet')}."
    )


def _trimmed(row: Row) -> Row:
    """The row without the formatted empty cells at its end, which can reach over thousands of columns."""
    while not row.cells[-1]:
        row.cells.pop()
    return row


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return _Fraction(text.replace(".", decimal)) if "." in text else text
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str) and "_x00" in value:
        value = CONTROL_CHARACTER.sub(lambda code: chr(int(code[1], 16)), value).replace("\r\n", "\n")
    return "" if value is None else str(value).strip()
