"""Strays, which are the cells in a column of numbers that are neither numbers nor gaps."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from lloydsctl.columns.ids import are_whole, known
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Values
from lloydsctl.formats.cells import counted, fold, listed, shown
from lloydsctl.formats.names import key_of
from lloydsctl.formats.numbers import NumberReader, Strays
from lloydsctl.formats.spelling import INFINITE, is_number, is_word
from lloydsctl.formats.times import DATE, READERS

# Up to so many spellings may each stand for a gap. More make a column of codes.
MOST_SPELLINGS = 5
MOST_LEVELS = 20
TOTALS = {"total", "totals", "grand total", "sum", "average", "mean", "summe", "gesamt", "合计", "合計"}
LEAST_ROWS_WITH_TOTALS = 4
# Totals are rounded, or were taken before the cells were.
TOTALS_TOLERANCE = 1e-3


def rows_of_words(selection: ColumnSelection, numbers: NumberReader, values: Values) -> set[int]:
    """The rows that hold units, or the header again."""
    names = selection.cells.names
    firsts = Counter(strays.row for strays in numbers.strays.values() if len(strays.cells) == 1)
    rows = {row for row, count in firsts.items() if count > max(1, len(values.places) / 2)}
    return rows | {each.row for j, each in numbers.strays.items() if next(iter(each.cells)) == names[j]}


def ends_with_totals(values: Values, numbers: NumberReader) -> bool:
    """Whether the last row is called a total, and its numbers bear that out. Its word is then no stray.

    Such a row would be a cluster of its own.
    """
    words = [cell for cell in values.last_cells if fold(cell).removesuffix(":") in TOTALS]
    if numbers.cells.keeps_totals or not words or len(values.rows) < LEAST_ROWS_WITH_TOTALS:
        return False
    above, last, row = values.numbers[:-1], values.numbers[-1], values.rows[-1]
    with np.errstate(all="ignore"):
        sums = np.nansum(above, axis=0)
        means = sums / np.count_nonzero(~np.isnan(above), axis=0)
        varies = np.fmax.reduce(above, axis=0) > np.fmin.reduce(above, axis=0)
        fits = varies & np.isclose(last, [sums, means], TOTALS_TOLERANCE, 0)
    if not fits.any():
        return False
    for column in [j for j, strays in numbers.strays.items() if strays.row == row]:
        del numbers.strays[column]
    numbers.cells.doubts.append(f"row {row} holds totals ({shown(words[0])}), so it is left out")
    return True


def is_text_after_all(strays: Strays, numbers: np.ndarray) -> bool:
    """Whether a column has more words than numbers, or a few levels such as 1, 2 and `3+`."""
    words, distinct = sum(map(is_word, strays.cells)), np.unique(known(numbers))
    levels = len(distinct) + words
    few_levels = levels <= min(MOST_LEVELS, len(numbers) / 2) and are_whole(distinct)
    return words > len(distinct) or (words == len(strays.cells) and few_levels)


def are_few_levels(numbers: np.ndarray) -> bool:
    """Whether a column has a few whole values, but for one at either end."""
    distinct = np.unique(known(numbers))
    return len(distinct) <= min(MOST_LEVELS, len(numbers) / 2) and are_whole(distinct[1:-1])


def holds_codes(strays: Strays, numbers: np.ndarray) -> bool:
    """Whether a column has many different words, or whole numbers of which some have a letter, as 136A."""
    lettered = all(re.fullmatch(r"[A-Za-z]{1,3}-?\d+|\d+[A-Za-z]", cell) for cell in strays.cells)
    return sum(map(is_word, strays.cells)) > MOST_SPELLINGS or (lettered and are_whole(known(numbers)))


def add_number_problems(
    selection: ColumnSelection, numbers: NumberReader, values: Values, columns: Iterable[int]
) -> None:
    """Add a problem, with its cure, for each of these columns that has strays or would be rounded."""
    cells, options, problems = selection.cells, selection.options, selection.problems
    odd_rows = rows_of_words(selection, numbers, values)
    for column in (j for j in columns if j in numbers.rounded or j in numbers.strays):
        way_out = selection.way_out(column)
        leave_out = f", or {way_out}" if way_out else ""
        ignoring = "ignore" if selection.can_ignore(column) else None
        if column in numbers.rounded:
            row, cell = numbers.rounded[column]
            problems.add(
                f"{cells.place(row, column)}: {cell} has too many digits for a 64-bit float and would be "
                f"rounded. Subtract a constant from the column{leave_out}.",
                ignoring,
                key_of(cells, column),
            )
        if strays := numbers.strays.get(column):
            cell, *others = strays.cells
            more = f" ({counted(strays.count, 'such cell')}{', also ' * bool(others)}{listed(others, 3)})"
            expected = _expected(cell, column, numbers)
            start = f"{cells.place(strays.row, column)}: {shown(cell)} is not {expected}"
            start += more if strays.count > 1 else ""
            if strays.row in odd_rows:
                cure = f"Delete the row if it holds units, totals or a second header{leave_out}"
                problems.add(f"{start}. {cure}.")
            elif "decimal" in expected:
                problems.add(f"{start}. Spell all numbers one way, or set {options.setting('decimal')}.")
            elif len(strays.cells) <= MOST_SPELLINGS and column != selection.weight:
                cure = f"Correct it, or call it missing with {options.setting('na')}{leave_out}"
                problems.add(f"{start}. {cure}.", "na", *strays.cells)
            else:
                problems.add(f"{start}. Correct such cells{leave_out}.", ignoring, key_of(cells, column))


def _expected(cell: str, column: int, numbers: NumberReader) -> str:
    if numbers.units.get(column) == DATE:
        return "a date such as 2024-05-31"
    if (unit := numbers.units.get(column)) in READERS:
        return f"spelled as the column's other times are ({unit})"
    if fold(cell) in INFINITE or re.fullmatch(r"[+-]?[\d.,]+[eE]\+?\d{3,}", cell):
        return "a finite number"
    return f"a number with the decimal mark {numbers.decimal or '.'!r}" if is_number(cell) else "a number"
