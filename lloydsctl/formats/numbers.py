"""Turning cells into float64, exactly or not at all, with a decimal point or comma. A gap becomes NaN."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.formats.cell_text import EXACT_INTEGERS, as_text
from lloydsctl.formats.cells import Batch, Cells, is_numeric, is_text, raw_bytes, shown
from lloydsctl.formats.column_rules import Range
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.spelling import (
    ACCOUNTING,
    GROUP_MARKS,
    MINUS,
    MISSING,
    MISSING_WORDS,
    PLAIN_NUMBER,
    ascii_digits,
    first_true,
    matches,
    to_floats,
)
from lloydsctl.formats.times import READERS
from lloydsctl.formats.units import CURRENCY, without_unit

# The decimal mark is first sought in so many rows, and in no more cells than this.
VOTERS, VOTING_CELLS = 2000, 500_000
TRUTHS = "true and false read as 1 and 0"
MOST_STRAYS = 1000


@dataclass
class Strays:
    """The cells of a column that are neither numbers nor gaps."""

    row: int  # of the first
    cells: dict[str, None] = field(default_factory=dict)  # distinct and in order, up to MOST_STRAYS
    count: int = 0


class NumberReader:
    """Reads the number columns of one file, all with the same decimal mark.

    `usual_mark` settles it where the numbers could be read either way.
    """

    def __init__(self, cells: Cells, options: ReadOptions, usual_mark: str | None = None) -> None:
        self.cells = cells
        self.options = options
        self.decimal = options.decimal_mark() or cells.decimal
        self.usual_mark = usual_mark
        self.units: dict[int, str] = {}
        self.valid: dict[int, Range] = {}  # a number outside its column's range is a gap
        self.with_limits: set[int] = set()  # the columns that hold cells such as <0.5
        self.respelled: set[int] = set()
        self.strays: dict[int, Strays] = {}
        self.rounded: dict[int, tuple[int, str]] = {}  # the first whole number that float64 cannot hold
        named = [value.strip() for value in options.na]
        self._gaps = pa.array(sorted({*MISSING_WORDS, *named}))
        self._folded_gaps = pa.array(sorted({*MISSING, *map(str.lower, named)}))
        self._codes = [
            float(code) for each in named if re.fullmatch(PLAIN_NUMBER, code := each.replace(",", "."))
        ]
        self._with_gaps: set[int] = set()

    def read(self, batch: Batch, columns: Sequence[int]) -> np.ndarray:
        """These columns of the batch as numbers, of shape (rows, columns)."""
        cells = {j: without_unit(batch.columns[j], self.units.get(j, "")) for j in columns}
        if self.decimal is None:
            texts = {
                j: each for j, each in cells.items() if is_text(each) and self.units.get(j) not in READERS
            }
            self.decimal = _find_decimal_mark(
                self.cells, batch.rows, texts, self.units, self.options, self.usual_mark
            )
        values = np.empty((len(columns), len(batch.rows)))
        for place, column in enumerate(columns):
            values[place] = self._floats(cells[column], batch.rows, column)
        for place in np.flatnonzero((np.abs(values) >= EXACT_INTEGERS).any(axis=1)).tolist():
            self._check_large(cells[columns[place]], batch.rows, columns[place], values[place])
        for code in self._codes:
            values[values == code] = np.nan
        for place, column in enumerate(columns) if self.valid else ():
            low, high = self.valid.get(column, (-np.inf, np.inf))
            values[place, (values[place] < low) | (values[place] > high)] = np.nan
        return values.T

    def plain(self, text: pa.Array) -> pa.Array:
        """The same numbers with ASCII digits, a decimal point and no thousands marks."""
        decimal = self.decimal or "."
        marks = f"[{GROUP_MARKS}{'.' if decimal == ',' else ','}]"
        text = pc.utf8_trim_whitespace(text)
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = pa.array(map(ascii_digits, text.to_pylist()), pa.string())
        if pc.any(matches(text, ACCOUNTING)).as_py():
            self.cells.note("(5) or 5- read as -5")
            text = pc.replace_substring_regex(text, f"^(?:{ACCOUNTING})$", r"-\1\2")
        grouped = matches(text, rf"[+-]?[1-9]\d{{0,2}}(?:{marks}\d{{3}})+(?:[{decimal}]\d*)?")
        if pc.any(grouped).as_py():
            self.cells.note("thousands separators")
            text = pc.if_else(grouped, pc.replace_substring_regex(text, marks, ""), text)
        if decimal == ",":
            self.cells.note("decimal commas")
            # A point that is left marks no thousands, and must not pass for a decimal mark.
            text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
        return text

    def _floats(self, cells: pa.Array, rows: np.ndarray, column: int) -> np.ndarray:
        if read := READERS.get(self.units.get(column, "")):
            values = read(cells)
            self._note_strays(as_text(cells), rows, column, pa.array(np.isnan(values)))
            return values
        if pa.types.is_boolean(cells.type):
            self.cells.note(TRUTHS)
            cells = cells.cast(pa.int8())
        elif not is_numeric(cells.type):
            if self.cells.typed and is_text(cells):
                self.cells.note("numbers stored as text")
            cells = self._parse(cells, rows, column)
        return cells.to_numpy(zero_copy_only=False)

    def _parse(self, cells: pa.Array, rows: np.ndarray, column: int) -> pa.Array:
        text = as_text(cells)
        if column not in self.respelled and (self.decimal != "," or not is_text(cells)):
            if column not in self._with_gaps:
                with suppress(pa.ArrowInvalid):
                    return to_floats(text)
            self._with_gaps.add(column)
            with suppress(pa.ArrowInvalid):
                return to_floats(pc.if_else(pc.is_in(text, self._gaps), None, text))
        lower = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        gaps = pc.is_in(lower, self._folded_gaps)
        truths = pc.is_in(lower, pa.array(["true", "false"]))
        if pc.any(truths).as_py() and pc.all(pc.or_(truths, gaps)).as_py():
            self.cells.note(TRUTHS)
            return pc.if_else(gaps, None, pc.equal(lower, "true")).cast(pa.float64())
        self.respelled.add(column)
        below, above = (matches(lower, rf"[{signs}]=?\s*[\d.,]+") for signs in ("<\u2264", ">\u2265"))
        limits = pc.and_not(pc.or_(below, above), gaps)
        if has_limits := pc.any(limits).as_py():
            self.with_limits.add(column)
        plain = self.plain(
            pc.if_else(limits, pc.utf8_ltrim(lower, "<>=\u2264\u2265"), text) if has_limits else text
        )
        valid = pc.and_not(matches(plain, PLAIN_NUMBER), gaps)
        self._note_strays(text, rows, column, pc.invert(valid))
        numbers = pc.if_else(valid, plain, None).cast(pa.float64())
        # Laboratories commonly take half of the limit for what lies below it.
        return (
            pc.multiply(numbers, pc.if_else(below, 0.5, pc.if_else(above, 1.5, 1.0)))
            if has_limits
            else numbers
        )

    def _note_strays(self, text: pa.Array, rows: np.ndarray, column: int, unread: pa.Array) -> None:
        text = pc.utf8_trim_whitespace(text)
        stray = pc.and_not(unread, pc.is_in(pc.utf8_lower(text), self._folded_gaps))
        if pc.any(stray).as_py():
            found = self.strays.setdefault(column, Strays(int(rows[pc.index(stray, True).as_py()])))
            cells = text.filter(stray)
            found.count += len(cells)
            if len(found.cells) < MOST_STRAYS:
                found.cells.update(dict.fromkeys(cells.unique()[:MOST_STRAYS].to_pylist()))

    def _check_large(self, cells: pa.Array, rows: np.ndarray, column: int, values: np.ndarray) -> None:
        infinite = np.isinf(values)
        self._note_strays(as_text(cells), rows, column, pa.array(infinite))
        values[infinite] = np.nan
        if pa.types.is_floating(cells.type) or column in self.rounded:
            return
        large = np.flatnonzero(np.abs(values) >= EXACT_INTEGERS)
        for index, cell in zip(large, self.plain(as_text(cells.take(large))).to_pylist(), strict=True):
            if re.fullmatch(r"[+-]?\d+(\.0*)?", cell) and Decimal(cell) != Decimal(values[index]):
                self.rounded[column] = int(rows[index]), cell
                return


def _find_decimal_mark(
    cells: Cells,
    rows: np.ndarray,
    texts: dict[int, pa.Array],
    units: Mapping[int, str],
    options: ReadOptions,
    usual: str | None,
) -> str | None:
    """The mark that these columns of numbers show, or None while all are whole.

    If every number could be read with either mark, as 5.139 can, the `usual` one is taken.
    """
    texts = {column: text for column, text in texts.items() if _has_marks(text)}
    if not texts:
        return None
    for voters in min(VOTERS, VOTING_CELLS // len(texts)), len(rows):
        joined = pa.concat_arrays([as_text(text[:voters]) for text in texts.values()])
        votes = {mark: _votes(joined, mark) for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    if usual and pc.any(matches(joined, _either_way(".,"))).as_py():
        return usual
    decimal = None
    for column, text in texts.items():
        index = first_true(matches(text, _either_way(",")))
        point = first_true(matches(text, _either_way(".")))
        if index is not None and re.fullmatch(CURRENCY, units.get(column, "")):
            return "."  # money has no third decimal
        # 1,200 beside 35 is twelve hundred where commas separate cells, and so is 1.200 where semicolons do.
        if pc.any(matches(text, r"-?\d{1,3}")).as_py():
            if index is not None and cells.delimiter == ",":
                return "."
            if index is None and cells.delimiter == ";":
                index = point
        if index is not None:
            raise InputError(
                f"{cells.place(rows[index], column)}: {shown(text[index].as_py())} could "
                "hold a decimal mark or a thousands separator. Name the decimal mark with "
                f"{options.setting('decimal', ',')} or {options.setting('decimal', '.')}."
            )
        decimal = decimal if point is None else "."
    return decimal


def _has_marks(text: pa.Array) -> bool:
    """Whether any cell may hold a point or a comma. The bytes of a slice include its neighbours'."""
    raw = raw_bytes(text)
    return b"." in raw or b"," in raw


def _either_way(mark: str) -> str:
    return rf"[+\-{MINUS}]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _votes(text: pa.Array, mark: str) -> int:
    """How many cells make sense only if `mark` is the decimal mark."""
    other = "." if mark == "," else ","
    fraction = rf"[\d{other}{GROUP_MARKS}]*[{mark}]\d+(?:[eE][+-]?\d+)?"
    millions = rf"\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}"
    fits = matches(text, rf"[+\-{MINUS}]?(?:{fraction}|{millions})")
    return pc.sum(pc.and_not(fits, matches(text, _either_way(mark)))).as_py() or 0
