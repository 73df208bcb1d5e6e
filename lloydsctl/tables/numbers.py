"""Turning cells into float64, exactly or not at all."""

import re
from decimal import Decimal
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Batch, Cells, as_text, fold, is_text, shown
from lloydsctl.tables.options import ReadOptions

MINUS = "\u2212"
GROUP_MARKS = " '\xa0\u202f\u2019"
PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
ANY_NUMBER = re.compile(
    rf"[+\-{MINUS}]?(?:(?:\d{{1,3}}(?:[.,{GROUP_MARKS}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
)
MISSING = {"", "?", "-", ".", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none"}
INFINITE = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
EXACT_INTEGERS = 2.0**53
TRUTHS = "true and false read as 1 and 0"


def is_number(cell: str) -> bool:
    """Whether the cell is a number in some country's spelling."""
    return ANY_NUMBER.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number nor what programs write in place of one."""
    stand_in = cell.lower() in MISSING or cell.lower() in INFINITE or SPREADSHEET_ERROR.fullmatch(cell)
    return not stand_in and not is_number(cell)


def holds_truths(text: pa.Array) -> bool:
    return bool(pc.all(matches(text, "(?i:true|false)")).as_py())


def holds_numbers(column: pa.Array) -> bool:
    """Whether the column is meant as numbers, though a few cells may be wrong."""
    sample = [cell.strip() for cell in as_text(column[:: max(1, len(column) // 50)]).to_pylist()]
    return pa.types.is_boolean(column.type) or sum(map(is_word, sample)) <= sum(map(is_number, sample))


def matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^(?:{pattern})$")


def first_true(mask: pa.Array) -> int | None:
    index = pc.index(mask, True).as_py()
    return None if index < 0 else index


class NumberReader:
    """Reads the feature columns of one file, all with the same decimal mark."""

    def __init__(self, cells: Cells, columns: list[int], options: ReadOptions) -> None:
        self.cells = cells
        self.columns = columns
        self.options = options
        self.decimal = options.decimal_mark() or cells.decimal
        self.respelled: set[int] = set()

    def read(self, batch: Batch) -> np.ndarray:
        """The batch's features, of shape (rows, columns)."""
        self.decimal = self.decimal or self._find_decimal(batch)
        values = np.empty((len(self.columns), len(batch.rows)))
        for place, column in enumerate(self.columns):
            values[place] = self._floats(batch, column)
            self._check(batch, column, values[place])
        return values.T

    def plain(self, text: pa.Array) -> pa.Array:
        """The same numbers with a decimal point and no thousands marks."""
        decimal = self.decimal or "."
        marks = f"[{GROUP_MARKS}{'.' if decimal == ',' else ','}]"
        text = pc.replace_substring(pc.utf8_trim_whitespace(text), MINUS, "-")
        grouped = matches(text, rf"[+-]?[1-9]\d{{0,2}}(?:{marks}\d{{3}})+(?:[{decimal}]\d*)?")
        if pc.any(grouped).as_py():
            self.cells.note("thousands separators")
            text = pc.if_else(grouped, pc.replace_substring_regex(text, marks, ""), text)
        if decimal == ",":
            self.cells.note("decimal commas")
            # A point that is left marks no thousands, and must not pass for a decimal mark.
            text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
        return text

    def _floats(self, batch: Batch, column: int) -> np.ndarray:
        cells = batch.columns[column]
        if pa.types.is_boolean(cells.type):
            self.cells.note(TRUTHS)
        elif pa.types.is_temporal(cells.type):
            # Durations would pass for counts of some hidden unit.
            raise InputError(
                f"{self.cells.place(batch.rows[0], column)}: a date or time is not a number. Turn the "
                f"column into numbers, or leave it out with {self.options.setting('ignore')}."
            )
        elif not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            if self.cells.typed and is_text(cells):
                self.cells.note("numbers stored as text")
            cells = self._parse(batch, column)
        return cells.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)

    def _parse(self, batch: Batch, column: int) -> pa.Array:
        text = as_text(batch.columns[column])
        if self.decimal != "," or not is_text(batch.columns[column]):
            try:
                return text.cast(pa.float64())
            except pa.ArrowInvalid:
                pass
        if holds_truths(text):
            self.cells.note(TRUTHS)
            return pc.equal(pc.utf8_lower(text), "true")
        self.respelled.add(column)
        text = self.plain(text)
        wrong = first_true(pc.invert(matches(text, PLAIN_NUMBER)))
        if wrong is not None:
            self._refuse(batch, column, wrong)
        return text.cast(pa.float64())

    def _check(self, batch: Batch, column: int, values: np.ndarray) -> None:
        suspects = np.flatnonzero(~(np.abs(values) < EXACT_INTEGERS))
        if not len(suspects):
            return
        cells = batch.columns[column].take(suspects)
        for index, cell in zip(suspects, self.plain(as_text(cells)).to_pylist(), strict=True):
            if not np.isfinite(values[index]):
                self._refuse(batch, column, int(index))
            spelled_whole = not pa.types.is_floating(cells.type) and re.fullmatch(r"[+-]?\d+(\.0*)?", cell)
            if spelled_whole and Decimal(cell) != Decimal(values[index]):
                raise InputError(
                    f"{self.cells.place(batch.rows[index], column)}: {cell} has too many digits for a "
                    "64-bit float and would be rounded. Subtract a constant from the column, or leave "
                    f"it out with {self.options.setting('ignore')}."
                )

    def _find_decimal(self, batch: Batch) -> str | None:
        """The mark that the numbers show, or None while all are whole."""
        texts = {column: batch.columns[column] for column in self.columns if is_text(batch.columns[column])}
        votes = {mark: sum(_decimal_votes(text, mark) for text in texts.values()) for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        decimal = None
        for column, text in texts.items():
            index = first_true(matches(text, _either_way(",")))
            point = first_true(matches(text, _either_way(".")))
            # Semicolons come from countries where 1.200 beside 35 is twelve hundred.
            if index is None and self.cells.delimiter == ";" and pc.any(matches(text, r"-?\d{1,3}")).as_py():
                index = point
            if index is not None:
                raise InputError(
                    f"{self.cells.place(batch.rows[index], column)}: {shown(text[index].as_py())} could "
                    "hold a decimal mark or a thousands separator. Name the decimal mark with "
                    f"{self.options.setting('decimal', repr(','))} or "
                    f"{self.options.setting('decimal', repr('.'))}."
                )
            decimal = decimal if point is None else "."
        return decimal

    def _refuse(self, batch: Batch, column: int, index: int) -> NoReturn:
        cell = as_text(batch.columns[column][index : index + 1])[0].as_py().strip()
        leave_out = f"leave the column out with {self.options.setting('ignore')}"
        if fold(cell) in MISSING:
            found = f" ({shown(cell)})" if cell else ""
            problem = f"the value is missing{found}. Fill it in, delete the row, or {leave_out}"
        elif fold(cell) in INFINITE or re.fullmatch(r"[+-]?[\d.,]+[eE]\+?\d{3,}", cell):
            problem = f"{shown(cell)} is not a finite number. Correct it, delete the row, or {leave_out}"
        elif is_number(cell) and cell.isascii():
            problem = (
                f"{shown(cell)} is not a number with the decimal mark {self.decimal or '.'!r}. "
                f"Spell all numbers one way, or set {self.options.setting('decimal')}"
            )
        elif not holds_numbers(batch.columns[column]):
            problem = f"{shown(cell)} is not a number. Turn the column into numbers, or {leave_out}"
        else:
            problem = (
                f"{shown(cell)} is not a number. Write a plain number, delete the row if it holds "
                f"units, totals or a second header, or {leave_out}"
            )
        raise InputError(f"{self.cells.place(batch.rows[index], column)}: {problem}.")


def _either_way(mark: str) -> str:
    return rf"[+\-{MINUS}]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _decimal_votes(text: pa.Array, mark: str) -> int:
    """How many cells make sense only if `mark` is the decimal mark."""
    other = "." if mark == "," else ","
    if not any(pc.any(pc.match_substring(text, each)).as_py() for each in ".,"):
        return 0
    fraction = rf"[\d{other}{GROUP_MARKS}]*[{mark}]\d+(?:[eE][+-]?\d+)?"
    millions = rf"\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}"
    fits = matches(text, rf"[+\-{MINUS}]?(?:{fraction}|{millions})")
    return pc.sum(pc.and_not(fits, matches(text, _either_way(mark)))).as_py() or 0
