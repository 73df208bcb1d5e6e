"""Excel workbooks."""

import datetime
import io
import warnings

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import BLANK_ROWS, Batch, Cells, Row, fold, listed, shown
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.source import Source
from lloydsctl.formats.spelling import is_number
from lloydsctl.formats.text.layout import SAMPLE_ROWS, find_layout, laid_out


class _Fraction(str):
    """A number cell's text. Its decimal mark is known, so 1.234 never passes for thousands."""


def read_excel(source: Source, expected: set[str], options: ReadOptions) -> Cells:
    decimal = options.decimal_mark() or "."
    sheets, names = _read_sheets(source, options.sheet, decimal)
    name = _choose_sheet(source, sheets, names, options)
    file = f"{source.name}, sheet {shown(name)}"
    width = max((len(row.cells) for row in sheets[name]), default=0)
    rows = [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in sheets[name]]
    layout = find_layout(file, rows[:SAMPLE_ROWS], expected, options)
    body = [row for row in rows if row.number >= layout.first_row]
    batch = Batch.from_rows([row.number for row in body], [row.cells for row in body])
    notes = [f"one of {len(names)} sheets"] if len(names) > 1 else []
    if body[-1].number - body[0].number >= len(body):
        notes.append(BLANK_ROWS)
    cells = laid_out(file, layout, lambda: iter([batch]), notes)
    if any(isinstance(cell, _Fraction) for row in body for cell in row.cells):
        cells.decimal = decimal
    return cells


def _read_sheets(source: Source, wanted: str | None, decimal: str) -> tuple[dict[str, list[Row]], list[str]]:
    """The rows of the wanted sheet, or else of each visible one; and the names of all."""
    import openpyxl

    sheets = {}
    with source.open() as stream, source.parsing("xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(stream.read()), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible" if wanted is None else fold(sheet.title) == fold(wanted):
                sheet.reset_dimensions()  # some programs store too small a range
                rows = (
                    Row(n, [_text(value, decimal) for value in values])
                    for n, values in enumerate(sheet.values, 1)
                )
                sheets[sheet.title] = [_trimmed(row) for row in rows if any(row.cells)]
        return sheets, book.sheetnames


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
    """Formatted empty cells can reach thousands of columns past the table."""
    while not row.cells[-1]:
        row.cells.pop()
    return row


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return _Fraction(text.replace(".", decimal)) if "." in text else text
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
